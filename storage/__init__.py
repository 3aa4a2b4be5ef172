"""What is on disk: input tables, the parameter store, published runs, and the lookup.

    storage.load("inputs", "mccm-data")
    storage.load({"valuations": frame}, "mccm-data")

`load` is imported on first use, so that `storage.lookup` starts without a database.
"""

from typing import TYPE_CHECKING

from mccm._lazy import lazy_exports

if TYPE_CHECKING:
    from storage.parameters.store.loading import Loaded, load

__all__ = ["Loaded", "load"]

__getattr__ = lazy_exports(__name__, {"parameters.store.loading": ["Loaded", "load"]})

"""What a person or a schedule starts. The public Python API is the Prefect flows in `__all__`."""

from typing import TYPE_CHECKING

from flows.orchestration import set_private_defaults
from mccm._lazy import lazy_exports

if TYPE_CHECKING:
    from flows.learning.flow import fit_run
    from flows.nightly.flow import nightly_run

__all__ = ["fit_run", "nightly_run"]

__getattr__ = lazy_exports(
    __name__, {"learning.flow": ["fit_run"], "nightly.flow": ["nightly_run"]}
)

set_private_defaults()  # here, so that it precedes every import of Prefect in this package

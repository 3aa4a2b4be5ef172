"""Estimate markets from a shopping log, and say when not to trust them.

docs/fitting.md describes the method. The names in `__all__` are the public API.
"""

from typing import TYPE_CHECKING

from mccm._lazy import lazy_exports

if TYPE_CHECKING:
    from mccm.estimation.fitting import fit
    from mccm.estimation.markets import Fit
    from mccm.estimation.simulation import simulate

__all__ = ["Fit", "fit", "simulate"]

__getattr__ = lazy_exports(
    __name__, {"fitting": ["fit"], "markets": ["Fit"], "simulation": ["simulate"]}
)

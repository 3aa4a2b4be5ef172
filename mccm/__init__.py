"""The Markov chain choice model of Wang, Wittman and Fiig (2023), with exact set selection.

    >>> import mccm
    >>> best = mccm.best_set(mccm.paper_market(), "business")
    >>> dict(best.prices), round(best.revenue, 2)
    ({'seat': 17.19, 'seat+meal': 32.41}, 12.37)

The names in `__all__` are the public API; docs/python.md describes them. They load on first use,
so that the shop-time lookup can share this package's errors without loading a compiler.
"""

from typing import TYPE_CHECKING

from mccm._lazy import lazy_exports

if TYPE_CHECKING:
    from mccm.calibration import calibrate
    from mccm.errors import ConvergenceError, InputError, MccmError
    from mccm.market import Ancillary, Bundle, Market, Rule, Segment, paper_market
    from mccm.pricing import PricedSet, buy_probability, evaluate, myopic_prices, optimal_prices
    from mccm.selection import RankedSet, best_set, best_sets

__all__ = [
    "Ancillary",
    "Bundle",
    "ConvergenceError",
    "InputError",
    "Market",
    "MccmError",
    "PricedSet",
    "RankedSet",
    "Rule",
    "Segment",
    "best_set",
    "best_sets",
    "buy_probability",
    "calibrate",
    "evaluate",
    "myopic_prices",
    "optimal_prices",
    "paper_market",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "calibration": ["calibrate"],
        "errors": ["ConvergenceError", "InputError", "MccmError"],
        "market": ["Ancillary", "Bundle", "Market", "Rule", "Segment", "paper_market"],
        "pricing": ["PricedSet", "buy_probability", "evaluate", "myopic_prices", "optimal_prices"],
        "selection": ["RankedSet", "best_set", "best_sets"],
    },
)

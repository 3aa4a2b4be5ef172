"""Numbers as a reader wants them. One that does not exist is a dash."""

import math
from functools import partial

from flows.terminal import percent

MISSING = "–"

share = partial(percent, signed=False, missing=MISSING)
change = partial(percent, missing=MISSING)


def amount(value: float | None, decimals: int = 2) -> str:
    """Such as 1,234.50."""
    return MISSING if value is None or not math.isfinite(value) else f"{value:z,.{decimals}f}"


def count(value: float | None) -> str:
    """Such as 1,234."""
    return amount(value, 0)

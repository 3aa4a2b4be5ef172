"""Numbers as a reader wants them. One that does not exist is a dash."""

import math

MISSING = "–"


def amount(value: float | None, decimals: int = 2) -> str:
    """1,234.50"""
    return _written(value, f"z,.{decimals}f")


def count(value: float | None) -> str:
    """1,234"""
    return _written(value, "z,.0f")


def percent(share: float | None, decimals: int = 1) -> str:
    """12.3%"""
    return _written(share, f"z,.{decimals}%")


def change(share: float | None, decimals: int = 1) -> str:
    """+12.3%"""
    return _written(share, f"+z,.{decimals}%")


def _written(value: float | None, form: str) -> str:
    return MISSING if value is None or not math.isfinite(value) else format(value, form)

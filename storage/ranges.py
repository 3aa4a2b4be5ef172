"""How attribute values are compared: as text, and as ranges of numbers or dates.

The input tables' selectors and the lookup both use this module, so that they always agree.
"""

import math
import re
from dataclasses import dataclass
from datetime import date

LOOKUP_ARGUMENTS = ("segment", "unavailable", "currency")
"""A lookup has arguments of these names, so no attribute can have one."""

_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
_DATE = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
# A space may stand before an offset, because a URL turns + into one.
_TIME = r"[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)? ?(?:Z|UTC|[-+ ][0-9:]{2,5})?"
_PLAIN = re.compile(_NUMBER)
_DAY = re.compile(f"({_DATE})(?:{_TIME})?", re.IGNORECASE)
_NUMBERS = re.compile(rf"({_NUMBER})\s*(?:\+|[-–—]\s*({_NUMBER}))")
# A spreadsheet may turn dots into an ellipsis.
_DATES = re.compile(rf"({_DATE})?\s*(?:\.\.|…)\s*({_DATE})?")


@dataclass(frozen=True)
class Range:
    """All from `low` to `high`, both included. A date is its day's number, as from `toordinal`."""

    low: float
    high: float
    of_dates: bool = False

    def holds(self, other: "Range") -> bool:
        return self.of_dates == other.of_dates and self.low <= other.low and other.high <= self.high


def parse_range(text: str) -> Range | None:
    """Read `4-21`, `22+` or `2027-06-01..2027-08-31`, of whose dates either may be left out.

    Any other text gives None, as does a falling pair like `2026-12`.
    """
    if found := _NUMBERS.fullmatch(text.strip()):
        read = Range(float(found[1]), float(found[2] or math.inf))
    elif (found := _DATES.fullmatch(text.strip())) and any(found.groups()):
        low, high = found.groups()
        read = Range(_day(low) if low else -math.inf, _day(high) if high else math.inf, True)
    else:
        return None
    return read if read.low <= read.high else None


def parse_point(text: str) -> Range | None:
    """Read a plain number, a date, or the date of a time as it is written, whatever its zone."""
    if _PLAIN.fullmatch(text.strip()):
        return Range(float(text), float(text))
    if (found := _DAY.fullmatch(text.strip())) and not math.isnan(day := _day(found[1])):
        return Range(day, day, True)
    return None


def folded(text: str) -> str:
    """The form in which two values are equal if they differ only in case or outer spaces."""
    return text.strip().casefold()


def _day(text: str) -> float:
    """A date's number, or NaN if the calendar has no such day."""
    try:
        return date.fromisoformat(text).toordinal()
    except ValueError:
        return math.nan

"""Which days are in the past, present and future. The log is its own clock."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta

import numpy as np

from storage.logs.counting.options import LogOptions
from storage.logs.counting.rows import UNDATED

_SLIVER = 0.1
"""A day with less than this share of a usual day's requests may be made of wrong clocks."""

_FAR = timedelta(days=31)
_NEXT = timedelta(days=1)


def is_in_window(day: date, newest: date, options: LogOptions) -> bool:
    """Whether a day is among those that are measured. Rows without a time always are."""
    return options.measure_days is None or (newest - day).days < options.measure_days


def stray_days(sizes: Mapping[date, int]) -> dict[date, bool]:
    """The days that cannot belong to the log, and whether each is only a sliver of a day.

    The real date only ever speaks for a day, or against one that is far from the others. So a
    rehearsal may run ahead of it.
    """
    days = sorted(day for day, size in sizes.items() if size and day != UNDATED)
    if not days:
        return {}
    ordered = np.sort([sizes[day] for day in days])
    usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    is_sliver = {day: bool(sizes[day] < _SLIVER * usual) for day in days}
    full, today = [day for day in days if not is_sliver[day]], datetime.now(UTC).date()

    strays = {day: True for day in days if full[0] - day > _FAR}
    last = last_full = full[0]
    for day in (day for day in days if day > full[0]):
        if not is_sliver[day] and (day - last <= _FAR or day - today <= _NEXT):
            last = last_full = day
        elif is_sliver[day] and (
            day - last_full <= _NEXT or (day - last <= _NEXT and day <= today)
        ):
            last = day
    return strays | {day: is_sliver[day] for day in days if day > last}

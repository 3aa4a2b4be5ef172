"""How a log is to be read, and which of its days count."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from mccm.errors import InputError
from storage.logs.counting.tables import headings
from storage.reading.cells import check_currency_option
from storage.reading.faults import quoted


@dataclass(frozen=True)
class LogOptions:
    """The options of the commands that read a log, under the same names.

    `columns` are words such as `request=visit_id`. With no `measure_days`, every day is measured.
    """

    purchases: Path | None = None
    bookings: Path | None = None
    columns: Sequence[str] = ()
    encoding: str | None = None
    currency: str | None = None
    ignore_days: Sequence[str] = ()
    settle_days: int = 7
    measure_days: int | None = 28

    def __post_init__(self) -> None:
        headings(self.columns)
        check_currency_option(self.currency)
        self.ignored_ranges()

    def ignored_ranges(self) -> list[tuple[date, date]]:
        """The first and last day of each range that is to be left out."""
        return [_day_range(word) for word in self.ignore_days]

    def reads_as(self, other: "LogOptions") -> bool:
        """Whether both make the same rows of the same file."""
        own, others = (
            (headings(each.columns), each.encoding, each.currency) for each in (self, other)
        )
        return own == others


def _day_range(word: str) -> tuple[date, date]:
    first, dots, last = (part.strip() for part in word.partition(".."))
    try:
        if not dots:
            return date.fromisoformat(first), date.fromisoformat(first)
        start = date.fromisoformat(first) if first or not last else date.min
        end = date.fromisoformat(last) if last else date.max
    except ValueError:
        raise InputError(
            f"--ignore-days {quoted(word)}: give a day, such as 2026-11-04, or a range, such as "
            "2026-11-04..2026-11-06."
        ) from None
    if end < start:
        raise InputError(f"--ignore-days {quoted(word)} ends before it starts. Swap its days.")
    return start, end

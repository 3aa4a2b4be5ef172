"""Why part of a log is set aside, and the list that says so."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Literal

Kind = Literal["rows", "purchases", "shoppers", "file", "day", "ignored"]

MOST_FAULTY = 0.05
"""With more than this share of faulty requests, the others cannot be trusted either."""


class Reason(StrEnum):
    """The values are stored in a home's counts, and shown in `daily_sales`."""

    BAD_ROW = auto()
    REUSED_REQUEST = auto()
    CONFLICTING_ROWS = auto()
    NO_CONTEXT = auto()
    WRONG_CURRENCY = auto()
    UNPUBLISHED_PRICE = auto()
    CENTS = auto()
    FAR_FROM_STORED = auto()
    MISTYPED_PRICE = auto()
    STRAY_TIME = auto()
    BAD_PURCHASE = auto()

    DELIVERED_TWICE = auto()
    NO_CURRENCY = auto()
    AWAITING_PURCHASES = auto()
    NOT_A_SALE = auto()
    REFUND = auto()
    REPEATED_PURCHASE = auto()
    UNMATCHED_PURCHASE = auto()
    UNMATCHED_BOOKING = auto()
    PLACEHOLDER = auto()
    ROBOT = auto()
    BAD_FILE = auto()
    LATE_FILE = auto()
    GAP_IN_SALES = auto()
    SALES_FELL = auto()
    SALES_JUMPED = auto()
    STRAY_DAY = auto()
    FAULTY_DAY = auto()
    IGNORED = auto()


_FAULTS: dict[Reason, tuple[Kind, str]] = {
    Reason.BAD_ROW: ("rows", "A row cannot be used"),
    Reason.REUSED_REQUEST: ("rows", "One request id stands for several visits"),
    Reason.CONFLICTING_ROWS: ("rows", "The rows of one page disagree"),
    Reason.NO_CONTEXT: ("rows", "The context is blank, though others have one"),
    Reason.WRONG_CURRENCY: ("rows", "A price is not written as its currency is"),
    Reason.UNPUBLISHED_PRICE: ("rows", "A price is not one that its run published"),
    Reason.CENTS: ("rows", "Prices seem to be in cents"),
    Reason.FAR_FROM_STORED: ("rows", "A price is far from the stored one"),
    Reason.MISTYPED_PRICE: ("rows", "A price seems mistyped"),
    Reason.STRAY_TIME: ("rows", "The time is in the future, or far from the rest of the log"),
    Reason.BAD_PURCHASE: ("purchases", "A purchase or booking cannot be used"),
}
_WORDS: dict[Reason, tuple[Kind, str]] = _FAULTS | {
    Reason.DELIVERED_TWICE: ("rows", "Rows that were delivered twice count once"),
    Reason.NO_CURRENCY: ("rows", "The context is not stored, so its currency is unknown"),
    Reason.AWAITING_PURCHASES: ("rows", "The newest visits have no purchases yet"),
    Reason.NOT_A_SALE: ("purchases", "Failed and test purchases are not sales"),
    Reason.REFUND: ("purchases", "Refunded and cancelled purchases are not sales"),
    Reason.REPEATED_PURCHASE: ("purchases", "Purchases that repeat another count once"),
    Reason.UNMATCHED_PURCHASE: ("purchases", "Purchases match no quote"),
    Reason.UNMATCHED_BOOKING: ("purchases", "Bookings match no quote"),
    Reason.PLACEHOLDER: ("shoppers", "The shopper id is a placeholder for many people"),
    Reason.ROBOT: ("shoppers", "One shopper id is a robot, or many people"),
    Reason.BAD_FILE: ("file", "A file cannot be read"),
    Reason.LATE_FILE: ("file", "A file came after others of its day were archived"),
    Reason.GAP_IN_SALES: ("day", "Sales stopped for part of {day}, while visits went on"),
    Reason.SALES_FELL: ("day", "Sales vanished or fell on {day}, while visits did not"),
    Reason.SALES_JUMPED: ("day", "Sales jumped on {day}, while visits did not"),
    Reason.STRAY_DAY: ("day", "{day} is in the future, and far from the rest of the log"),
    Reason.FAULTY_DAY: ("day", f"Over {MOST_FAULTY:.0%} of the requests of {{day}} are faulty"),
    Reason.IGNORED: ("ignored", "The day is among --ignore-days"),
}

FAULTS = frozenset(_FAULTS)
"""The reasons that are faults in a request's own rows."""


@dataclass(frozen=True)
class Omission:
    """Some of one day's or one file's requests that were left out for one reason."""

    reason: Reason
    requests: int
    example: str

    @property
    def kind(self) -> Kind:
        return _WORDS[self.reason][0]

    def words(self, day: str = "") -> str:
        return _WORDS[self.reason][1].format(day=day)


@dataclass(frozen=True)
class SetAside:
    """A part of the log that was left out.

    `requests` is 0 for a file that cannot be read, and counts rows if the kind is `purchases`.
    """

    reason: str
    requests: int
    example: str
    kind: Kind

    def describe(self) -> str:
        noun = "row" if self.kind == "purchases" else "request"
        size = f" ({self.requests:,} {noun}{'s' * (self.requests != 1)})" if self.requests else ""
        return f"{self.reason}{size}. {self.example}"


def set_aside(omissions: Iterable[tuple[str, Omission]]) -> list[SetAside]:
    """List the omissions of named days: each file and doubted day, then the rest by size."""
    found: dict[tuple[str, str], SetAside] = {}
    for day, omission in omissions:
        reason, kind = omission.words(day), omission.kind
        key = reason, omission.example if kind == "file" else ""
        first = found.get(key, SetAside(reason, 0, omission.example, kind))
        found[key] = SetAside(reason, first.requests + omission.requests, first.example, kind)
    alarms = [each for each in found.values() if each.kind in ("file", "day")]
    others = (each for each in found.values() if each not in alarms and each.requests)
    return alarms + sorted(others, key=lambda each: -each.requests)

"""What a lookup gives back. A quote is a dataclass, so that it can gain fields."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from storage.lookup.visits import request_id


class Offer(NamedTuple):
    """One thing to show. `offer` is written like `bag+seat`; `probability` is per shopper."""

    offer: str
    ancillaries: tuple[str, ...]
    price: Decimal
    probability: float


class BestSet(NamedTuple):
    """The offers to show, and how they were found."""

    context: str
    segment: str
    """The price list used: `*` if the segment asked for was absent or unknown."""
    offers: tuple[Offer, ...]
    currency: str
    expected_revenue: float
    """Per shopper, net of tax and cost, summed over `offers`."""
    run_id: str
    published_at: datetime
    segment_fallback: bool
    """Whether `*` stands in for an absent or unknown segment."""
    unavailable: tuple[str, ...]
    """The context's ancillaries that were left out."""
    not_priced_ahead: tuple[str, ...]
    """Those of them that the prices do not allow for, as they are not `removable`."""
    dropped_offers: tuple[str, ...]
    """The offers taken out of the set for holding one of those."""


@dataclass(frozen=True, kw_only=True)
class QuotedOffer:
    """One thing to show. `names` and `codes` are in the order of `ancillaries`."""

    offer: str
    ancillaries: tuple[str, ...]
    names: tuple[str, ...]
    """What to call each ancillary. One that was given no name has its key here."""
    codes: tuple[str | None, ...]
    price: Decimal
    parts_price: Decimal | None
    """What a bundle's ancillaries cost alone on this page, if the page sells them all alone."""
    name: str = field(default="", compare=False)
    """What to call the offer. A bundle that has no name of its own has `names`, joined by +."""
    code: str | None = field(default=None, compare=False)
    """The booking system's code for the ancillary or the bundle, if it has one."""


@dataclass(frozen=True, kw_only=True)
class Quote:
    """The page shown to one shopper. `OfferBook.recall(id)` gives it again."""

    id: str
    context: str
    segment: str
    """The price list used: `*` if the segment asked for was absent or unknown."""
    currency: str
    run_id: str
    arm: str
    arm_share: float
    """The chance that this shopper had of this arm. It is 1 outside a price test."""
    unmatched: tuple[str, ...] = field(compare=False)
    """The attributes given that the context does not state. Equal pages may differ in this."""
    offers: tuple[QuotedOffer, ...]

    # The shopper is remembered for the log. It is not a field, because an id does not carry it.
    _shopper = ""

    def log_rows(self, request: str, *, time: datetime | None = None) -> list[dict[str, Any]]:
        """A row of the shopping log for each offer. `request` is the site's id for this page."""
        request_id(request)
        return [
            {
                "request": request,
                "context": self.context,
                "segment": self.segment,
                "offer": offer.offer,
                "price": offer.price,
                "currency": self.currency,
                "shopper": self._shopper or request,
                "arm": self.arm,
                "arm_share": self.arm_share,
                "available": True,
                "run_id": self.run_id,
                "quote": self.id,
                **({} if time is None else {"time": time}),
            }
            for offer in self.offers
        ]


# A lookup takes a few microseconds, and the classes' own constructors would add half to that.
new_tuple = tuple.__new__
"""Builds a named tuple, as in `new_tuple(Offer, (every, field, in, order))`."""

new_blank = object.__new__
"""Builds a dataclass with no fields set, whose `__dict__` the caller must then fill."""

set_attribute = object.__setattr__
"""Sets an attribute of a frozen dataclass, such as its whole `__dict__`."""

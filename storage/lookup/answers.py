"""What a lookup gives back. Named tuples, because they are the quickest frozen values to build."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from mccm.errors import InputError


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
    """Per shopper, net of cost: the sum of probability × (price − cost) over `offers`."""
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


class UnknownContextError(InputError, LookupError):
    """The run has no context of that name, or none that the attributes match."""


class AmbiguousMatchError(InputError, LookupError):
    """Several contexts match the attributes equally well."""

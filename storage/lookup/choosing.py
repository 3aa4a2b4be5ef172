"""Which published page answers a request, and which of its offers are shown."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from mccm.errors import InputError
from mccm.limits import MAX_OFFERS
from mccm.offers import UNSEGMENTED
from storage.lookup.answers import new_tuple
from storage.lookup.arms import CONTROL
from storage.lookup.catalogue import Catalogue, Unavailable
from storage.lookup.pages import PageIndex
from storage.lookup.part import LoadedPart


class Limits(NamedTuple):
    """What a request leaves out, and how much room the page has. None is no limit."""

    unavailable: Unavailable = Unavailable()
    max_offers: int | None = None
    max_bundles: int | None = None

    def allow(self, pages: PageIndex, shown: Sequence[int]) -> bool:
        return (self.max_offers is None or len(shown) <= self.max_offers) and (
            self.max_bundles is None or sum(map(pages.is_bundle, shown)) <= self.max_bundles
        )


NO_LIMITS = Limits()


class Choice(NamedTuple):
    """A page, the segment whose price list has it, and the offers of it that are shown."""

    segment: str
    pages: PageIndex
    page: int | None
    """None if there is nothing to sell."""
    shown: Sequence[int]


def usual_page(part: LoadedPart, row: int, segment: str, limits: Limits) -> Choice:
    """The best set within the limits, less the offers that hold something not priced ahead."""
    sets, max_offers, max_bundles = part.sets, limits.max_offers, limits.max_bundles
    priced_ahead, absent = limits.unavailable.priced_ahead, limits.unavailable.not_priced_ahead
    price_list = sets.price_list(row, segment, priced_ahead)
    if price_list is None:
        price_list = sets.price_list(row, UNSEGMENTED, priced_ahead)
        if price_list is None:
            known = segment in part.segments_of(row)
            return Choice(segment if known else UNSEGMENTED, sets, None, ())
        segment = UNSEGMENTED
    if max_offers is None and max_bundles is None:
        page = sets.best_page[price_list]
    elif part.is_a_la_carte[row]:
        page = sets.best_up_to(price_list, _a_la_carte_size(part.catalogue(row), limits))
    else:
        page = sets.best_up_to(price_list, max_offers or MAX_OFFERS)
    shown = sets.without(page, absent) if absent else sets.offers_of(page)
    is_short = max_bundles is None and (max_offers is None or len(shown) <= max_offers)
    if is_short or limits.allow(sets, shown):
        return new_tuple(Choice, (segment, sets, page, shown))
    other = sets.best_remainder(price_list, absent, max_offers, max_bundles)
    if other is None:
        raise _no_room(part.contexts[row], len(shown), limits)
    return Choice(segment, sets, other, sets.without(other, absent))


def quoted_page(part: LoadedPart, row: int, segment: str, limits: Limits) -> Choice:
    """The usual page if it is whole, and otherwise the set whose remaining offers earn most.

    The unsegmented price list stands in if none of the segment's sets has anything left.
    """
    usual = usual_page(part, row, segment, limits)
    absent = limits.unavailable.not_priced_ahead
    if not absent or usual.page is None or len(usual.shown) == part.sets.size[usual.page]:
        return usual
    sets, (unavailable, max_offers, max_bundles) = part.sets, limits
    for listed in (usual.segment, UNSEGMENTED):
        price_list = sets.price_list(row, listed, unavailable.priced_ahead)
        if price_list is not None:
            page = sets.best_remainder(price_list, absent, max_offers, max_bundles)
            if page is not None:
                return Choice(listed, sets, page, sets.without(page, absent))
    return usual


def arm_page(part: LoadedPart, row: int, arm: int, best: Choice, limits: Limits) -> Choice:
    """The arm's page beside the `best` one, cut to the same limits.

    An exploring arm with nothing left shows the best page. The control never does.
    """
    arms, absent = part.arms, limits.unavailable.not_priced_ahead
    price_list = arms.price_list(row, best.segment, limits.unavailable.priced_ahead)
    page = None if price_list is None else arms.page_of(price_list, arm)
    shown: Sequence[int] = ()
    if page is not None:
        shown = arms.without(page, absent) if absent else arms.offers_of(page)
    if limits is not NO_LIMITS and not limits.allow(arms, shown):
        # The best page's offers come first, since they include all that the rules always show.
        favoured = set() if arm == CONTROL else set(map(best.pages.name, best.shown))
        shown = _cut(arms, shown, favoured, limits)
    if not shown and arm != CONTROL:
        return best
    return new_tuple(Choice, (best.segment, arms, page, shown))


def checked_limit(name: str, limit: object, least: int) -> int:
    if isinstance(limit, bool) or not isinstance(limit, Integral) or int(limit) < least:
        raise InputError(f"{name} is {limit!r}. Give a whole number from {least} up.")
    return int(limit)


def _a_la_carte_size(catalogue: Catalogue, limits: Limits) -> int:
    """The largest size of à la carte page that fits the limits.

    A published page still has the unavailable singles that were not priced ahead. They will be
    taken off it, so they take up no room.
    """
    unavailable, max_offers, max_bundles = limits
    singles = len(catalogue.ancillaries) - len(unavailable.ancillaries)
    room = min(
        max_offers or MAX_OFFERS, MAX_OFFERS if max_bundles is None else singles + max_bundles
    )
    return room + len(unavailable.not_priced_ahead)


def _cut(pages: PageIndex, offers: Sequence[int], favoured: set[str], limits: Limits) -> list[int]:
    """As many offers as fit: the favoured ones, and then those that earn most."""
    ranked = sorted(offers, key=lambda at: (pages.name(at) not in favoured, -pages.earnings[at]))
    if limits.max_bundles is not None:
        spare = list(filter(pages.is_bundle, ranked))[limits.max_bundles :]
        ranked = [offer for offer in ranked if offer not in spare]
    return sorted(ranked[: limits.max_offers])


def _no_room(context: str, fewest: int, limits: Limits) -> InputError:
    if limits.max_offers is not None and fewest > limits.max_offers:
        return InputError(
            f"max_offers is {limits.max_offers}, but the rules of context {context!r} call for "
            f"{fewest} offers. Allow that many, or change the rules."
        )
    return InputError(
        f"max_bundles is {limits.max_bundles}, but every set that context {context!r} could show "
        "has more bundles. Allow more, or change the context's rules or its kind of page."
    )

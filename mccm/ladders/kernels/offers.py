"""Adding an offer to the pages of members that show the same offers, and dropping it from them.

The members in scope are one page group, so the rules say the same in each of whether an offer is
shown. A member leaves out only the offers with a part that it does not sell.
"""

import numpy as np

from mccm.batch import ALWAYS, NEVER
from mccm.kernels.jit import Record, inlined, int64, kernel
from mccm.ladders.kernels.layout import BASE, Family, in_scope, search_of
from mccm.rules.offers import has, is_allowed
from mccm.search.kernels.candidates import list_candidates
from mccm.search.kernels.objective import rule_of
from mccm.search.kernels.pages import ABSENT, add_offer, copy_page, drop_offer

_MOST_ASKED = 4
"""Prospects are judged by this many of the busiest members."""


@kernel
def copy_pages(f: Family, source: int, target: int) -> None:
    for member in in_scope(f):
        copy_page(f.drafts[member, source], f.drafts[member, target])


@kernel
def slot_of(page: Record, offer: int) -> int:
    for slot in range(page.size):
        if page.offers[slot] == offer:
            return slot
    return ABSENT


@kernel
def price_of_parts(state: Record, page: Record, offer: int) -> float:
    """What an offer's parts ask: on the page if it is à la carte, and otherwise if sold alone."""
    total = 1e-9
    for slot in range(state.singles):
        total += page.asks[slot] if page.offers[slot] & offer else 0.0
    for k in range(0 if state.singles else len(state.myopic)):
        total += has(offer, k) * state.myopic[k]
    return total


@inlined
def largest_page(f: Family, member: int) -> int:
    settings, singles = f.batch.settings[f.members[member].market], f.states[member].singles
    return (
        min(settings.max_offers, singles + settings.max_bundles) if singles else settings.max_offers
    )


@kernel
def is_required(f: Family, member: int, offer: int) -> bool:
    return rule_of(search_of(f, member), offer)[0] == ALWAYS


@kernel
def add_to_all(f: Family, draft: int, offer: int, share: float) -> bool:
    """Show an offer wherever it is sold, asking a share of its parts' price.

    Returns False, and changes nothing, if it is shown already, is not allowed or finds no room."""
    for member in in_scope(f):
        s, page = search_of(f, member), f.drafts[member, draft]
        if not offer & ~s.state.on_sale and (
            page.size >= largest_page(f, member)
            or slot_of(page, offer) != ABSENT
            or rule_of(s, offer)[0] == NEVER
            or not is_allowed(s.market.ancillaries, int64(0), offer)
        ):
            return False
    for member in in_scope(f):
        state, page = f.states[member], f.drafts[member, draft]
        if not offer & ~state.on_sale:
            add_offer(page, offer, share * price_of_parts(state, page, offer))
    return True


@kernel
def drop_from_all(f: Family, draft: int, offer: int) -> None:
    for member in in_scope(f):
        page = f.drafts[member, draft]
        slot = slot_of(page, offer)
        if slot != ABSENT and not is_required(f, member, offer):
            drop_offer(page, slot)


@kernel
def next_optional(f: Family, draft: int, after: int) -> int:
    """The lowest mask above `after` of an offer that is shown and may be left out, or 0."""
    lowest = 0
    for member in in_scope(f):
        page = f.drafts[member, draft]
        for offer in page.offers[: page.size]:
            is_next = after < offer and (offer < lowest or not lowest)
            if is_next and not is_required(f, member, offer):
                lowest = offer
    return lowest


@kernel
def list_prospects(f: Family) -> None:
    """Fill `f.prospects` with what each offer would add to the base pages, were it priced apart.

    A member's gains are counted from its worst candidate's, which stands for any it did not try."""
    for prospect in f.prospects[: 1 << f.catalogues[0].size]:
        prospect.gain = prospect.share = prospect.weight = 0.0
    for member in in_scope(f):
        if _busier_members(f, member) >= _MOST_ASKED:
            continue
        s, page = search_of(f, member), f.drafts[member, BASE]
        list_candidates(s, page)
        candidates, weight, worst = (
            s.candidates[: s.state.candidates],
            f.members[member].weight,
            np.inf,
        )
        for candidate in candidates:
            s.listed[candidate.offer] = False  # the next member uses the same memory
            worst = min(worst, candidate.gain) if candidate.gain > -np.inf else worst
        for candidate in candidates:
            if candidate.gain > -np.inf:
                prospect, parts = (
                    f.prospects[candidate.offer],
                    price_of_parts(s.state, page, candidate.offer),
                )
                prospect.gain += weight * (candidate.gain - worst)
                prospect.share += weight * candidate.price / parts
                prospect.weight += weight
        s.state.candidates = 0


@inlined
def _busier_members(f: Family, member: int) -> int:
    count, weight = 0, f.members[member].weight
    for other in in_scope(f):
        count += f.members[other].weight > weight or (
            f.members[other].weight == weight and other < member
        )
    return count


@kernel
def take_prospect(f: Family) -> tuple[int, float]:
    """The best offer left among the prospects, or 0, and its price as a share of its parts'."""
    best = f.prospects[0]
    offer, share = 0, 0.0
    for mask, prospect in enumerate(f.prospects[: 1 << f.catalogues[0].size]):
        if prospect.weight > 0 and (not offer or prospect.gain > best.gain):
            best, offer, share = prospect, mask, prospect.share / prospect.weight
    best.weight = 0.0
    return offer, share

"""Ladders and rules that cannot all hold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Integers
from mccm.batch import ALWAYS, NEVER, NO_CAP, PRICED_OFFER, PRICED_SET, MarketBatch, PricedBatch
from mccm.bounds import rule_bounds, rules_of
from mccm.conflicts import find_conflicts
from mccm.implied_rules import with_implied_rules
from mccm.ladders.chains import Ladders
from mccm.ladders.conforming import nearest_tied
from mccm.ladders.rules import rules_in_force, spread, with_shared_rules
from mccm.subsets import take_sets

_MOST_EXPLAINED = 20
"""How many families' price bounds are traced to their rules. Each takes a search."""


class LadderConflict(NamedTuple):
    """Offers whose rules cannot all hold in these tied markets."""

    markets: list[int]
    offers: list[int]
    reason: str


def find_ladder_conflicts(batch: MarketBatch, ladders: Ladders) -> list[LadderConflict]:
    """The conflicts of the first kind that has any. No market may have a conflict of its own."""
    batch = with_implied_rules(batch)
    if found := list(_shown_and_hidden(batch, ladders)):
        return found
    shared = with_shared_rules(batch, ladders)
    return list(_too_much_to_show(shared, ladders)) or list(_no_prices(shared, ladders))


def _shown_and_hidden(batch: MarketBatch, ladders: Ladders) -> Iterator[LadderConflict]:
    owner, rules = rules_in_force(batch)
    keys = ladders.page_group[owner] << 32 | rules["offer"]
    always, never = (np.flatnonzero(rules["show"] == show) for show in (ALWAYS, NEVER))
    _, shown, hidden = np.intersect1d(keys[always], keys[never], return_indices=True)
    for one, other in zip(always[shown], never[hidden], strict=True):
        yield LadderConflict(
            [int(owner[one]), int(owner[other])],
            [int(rules["offer"][one])],
            "the first always shows it and the second never does, but a ladder gives them the same "
            "offers. Give both the same rule, or tie single offers and not the whole page.",
        )


def _too_much_to_show(shared: MarketBatch, ladders: Ladders) -> Iterator[LadderConflict]:
    owner, rules = rules_in_force(shared)
    conflicts = {ladders.page_group[c.market]: c for c in reversed(find_conflicts(shared))}
    for group, conflict in sorted(conflicts.items()):
        others = [m for m in np.flatnonzero(ladders.page_group == group) if m != conflict.market]
        required = rules["offer"][(owner == conflict.market) & (rules["show"] == ALWAYS)]
        yield LadderConflict(
            [conflict.market, *map(int, others)],
            list(conflict.offers or required.tolist()),
            "a ladder gives each the offers that any of them must show, and none that any of them "
            f"must not. In the first of them, {conflict.reason}",
        )


def _no_prices(shared: MarketBatch, ladders: Ladders) -> Iterator[LadderConflict]:
    """Bounds that leave an offer no price along its ladder, or else leave a page none that are
    logical."""
    owner, rules = rules_in_force(shared)
    capped, required = rules["max_price"] != NO_CAP, rules["show"] == ALWAYS
    market, sold = spread(shared, ladders.family, owner[capped], rules[capped])
    alone = _pages(market, np.ones(len(market), int), sold["offer"])
    alone = take_sets(alone, np.flatnonzero(rules_of(shared, alone)["show"] != NEVER))
    together = _pages(*np.unique(owner[required], return_counts=True), rules["offer"][required])
    for pages, key, reason in (
        (alone, alone.offers["offer"], "no prices within their limits follow the ladder."),
        (
            together,
            np.zeros(len(together.sets), int),
            "no prices within their limits both follow the ladder and are logical.",
        ),
    ):
        low, high = rule_bounds(shared, pages)
        if np.isinf(high).all():  # prices can always rise to meet the floors
            continue
        failed = ~nearest_tied(shared, ladders, pages, low, high, key)[1]
        cases = ladders.family[pages.sets["market"]] << 32 | key
        for case in np.unique(cases[failed])[:_MOST_EXPLAINED]:
            own = take_sets(pages, np.flatnonzero(cases == case))
            needed = _bounds_to_blame(shared, ladders, own)
            markets = np.repeat(own.sets["market"], own.sets["set_size"])[needed]
            yield LadderConflict(
                np.unique(markets).tolist(),
                np.unique(own.offers["offer"][needed]).tolist(),
                f"{reason} Loosen a rule or max_from_current, or remove the ladder.",
            )
        if failed.any():
            return


def _pages(markets: Integers, sizes: Integers, offers: Integers) -> PricedBatch:
    pages = PricedBatch(np.zeros(len(markets), PRICED_SET), np.zeros(len(offers), PRICED_OFFER))
    pages.sets["market"], pages.sets["set_size"], pages.offers["offer"] = markets, sizes, offers
    return pages


def _bounds_to_blame(batch: MarketBatch, ladders: Ladders, pages: PricedBatch) -> Flags:
    """Flag a smallest group of the offers whose bounds leave these pages no prices."""
    low, high = rule_bounds(batch, pages)
    needed = (low > 0) | np.isfinite(high)
    for line in np.flatnonzero(needed):
        needed[line] = False
        bounds = np.where(needed, low, 0), np.where(needed, high, np.inf)
        needed[line] = nearest_tied(batch, ladders, pages, *bounds)[1].all()
    return needed

"""What each business rule costs: the revenue gained by lifting it alone and pricing again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccm.batch import ALL_SEGMENTS, MarketBatch, pack
from mccm.conflicts import find_conflicts
from mccm.market import Market, Rule
from mccm.selection import price_batch
from mccm.study.gain import uplift
from mccm.study.menus import menu_size, on_sale, todays_offers, without_rules
from mccm.workload import workload

MAX_LIFTED_ALONE = 200
"""With more offer rules than this, those of one kind are lifted together."""
MAX_LIFTED_ALONE_IF_SLOW = 32
SLOW = 200_000
"""The effort × segments from which pricing a market takes a noticeable time."""

ALL_TOGETHER = "Together: offer rules, price points and logical prices"

Lifted = Iterator[tuple[str, Market]]


@dataclass(frozen=True)
class RuleCost:
    """The revenue per shopper that a rule gives up, also as a share of that under all the rules."""

    rule: str
    segmented: float
    segmented_share: float | None
    unsegmented: float
    unsegmented_share: float | None


def rule_costs(market: Market) -> tuple[RuleCost, ...]:
    """Each rule's cost, dearest first, and last that of all which the paper's scenarios ignore.

    Lifting a rule of the catalogue can bring other rules into conflict; that rule is left out.
    """
    ignored_by_paper = [*_offer_rules(market), *_own_bundles(market), *_price_rules(market)]
    shares, ruled = list(market.shares.values()), _best_revenues(pack([market]))

    def costs(lifts: Iterable[tuple[str, Market]]) -> Iterator[RuleCost]:
        for rule, lifted in lifts:
            if not find_conflicts(batch := pack([lifted])):
                # The sets found under the rule are still allowed, even if a search misses them.
                best = np.maximum(_best_revenues(batch), ruled)
                yield RuleCost(
                    rule,
                    *_cost(float(best[:-1] @ shares), float(ruled[:-1] @ shares)),
                    *_cost(best[ALL_SEGMENTS], ruled[ALL_SEGMENTS]),
                )

    found = sorted(
        costs([*ignored_by_paper, *_page_size(market), *_catalogue_rules(market)]),
        key=lambda cost: (-cost.segmented, -cost.unsegmented),
    )
    if len(ignored_by_paper) > 1:
        found += costs([(ALL_TOGETHER, without_rules(market))])
    return tuple(found)


def _best_revenues(batch: MarketBatch) -> NDArray[np.float64]:
    """The revenue of each price list's best set, with `*` last; 0 where nothing may be shown."""
    sets = price_batch(batch).sets
    best = sets[sets["is_best"]]
    revenue = np.zeros(len(batch.segments) + 1)
    revenue[best["segment"]] = best["expected_revenue"]
    return revenue


def _cost(lifted: float, ruled: float) -> tuple[float, float | None]:
    return float(lifted - ruled), uplift(float(lifted), float(ruled))


def _offer_rules(market: Market) -> Lifted:
    def lifted(field: str, applies: Callable[[Rule], bool]) -> Market:
        blank: dict[str, Any] = dict.fromkeys(field.split())
        return replace(
            market, rules=[replace(r, **blank) if applies(r) else r for r in market.rules]
        )

    stated = [(r, *part) for r in market.rules for part in _parts(r, market.decimals)]
    is_slow = workload(pack([market]))["effort"][0] * len(market.segments) > SLOW
    if len(stated) <= (MAX_LIFTED_ALONE_IF_SLOW if is_slow else MAX_LIFTED_ALONE):
        for rule, field, text in stated:
            yield f"{market.offer(rule.offer)} {text}", lifted(field, rule.__eq__)
        return
    kinds: dict[str, tuple[str, Callable[[Rule], bool]]] = {
        "always shown": ("show", lambda r: r.show == "always"),
        "never shown": ("show", lambda r: r.show == "never"),
        "with a min_price": ("min_price", lambda r: r.min_price is not None),
        "with a max_price": ("max_price", lambda r: r.max_price is not None),
    }
    for text, (field, applies) in kinds.items():
        if count := sum(map(applies, market.rules)):
            yield f"Offers {text} ({count:,})", lifted(field, applies)


def _parts(rule: Rule, decimals: int) -> Iterator[tuple[str, str]]:
    """Each thing that a rule asks: the fields that say it, and its words."""
    if rule.show:
        yield "show", f"{rule.show} shown"
    if rule.max_price is not None and rule.min_price == rule.max_price:
        yield "min_price max_price", f"pinned at {rule.max_price:,.{decimals}f}"
        return
    if rule.min_price:
        yield "min_price", f"at least {rule.min_price:,.{decimals}f}"
    if rule.max_price is not None:
        yield "max_price", f"at most {rule.max_price:,.{decimals}f}"


def _own_bundles(market: Market) -> Lifted:
    """A bundle that is sold today stays on the page, where it takes the place of another."""
    today, ruled = todays_offers(market), {market.offer(r.offer) for r in market.rules if r.show}
    for bundle in market.bundles:
        if (offer := market.offer(bundle.offer)) in today and offer not in ruled:
            others = [other for other in market.bundles if other != bundle]
            yield f"{offer} kept from today's page", replace(market, bundles=others)


def _price_rules(market: Market) -> Lifted:
    if market.price_step is not None:
        first = market.price_ending or market.price_step
        points = (f"{first + k * market.price_step:,.{market.decimals}f}" for k in range(2))
        yield (
            f"Price points {' / '.join(points)} / …",
            replace(market, price_step=None, price_ending=0.0),
        )
    if market.logical_prices:
        yield "Logical prices", replace(market, logical_prices=False)
    if market.max_from_current is not None:
        yield (
            f"Prices within {100 * market.max_from_current:g}% of today's",
            replace(market, max_from_current=None),
        )


def _page_size(market: Market) -> Lifted:
    offers, bundles = market.largest_set, market.max_bundles
    if offers >= menu_size(market):
        return
    if bundles is None or offers < len(on_sale(market)) + bundles:
        yield (
            f"max_offers {offers} rather than {offers + 1}",
            replace(market, max_offers=offers + 1),
        )
    else:
        yield (
            f"max_bundles {bundles} rather than {bundles + 1}",
            replace(market, max_bundles=bundles + 1, max_offers=len(on_sale(market)) + bundles + 1),
        )


def _catalogue_rules(market: Market) -> Lifted:
    groups: dict[str | None, list[str]] = {}
    for a in market.ancillaries:
        groups.setdefault(a.group, []).append(a.name)
        if not a.sold:
            sold = [replace(b, sold=True) if b == a else b for b in market.ancillaries]
            yield f"{a.name} not sold", replace(market, ancillaries=sold)
    # Tiers, and the groups of an à la carte page, are alternatives: nobody would buy two of them.
    tiered = {a.group for a in market.ancillaries if a.tier is not None}
    for group, names in groups.items():
        if group not in (None, *tiered) and len(names) > 1 and market.max_bundles is None:
            free = [replace(a, group=None) if a.name in names else a for a in market.ancillaries]
            yield f"One of {', '.join(names)} in a bundle", replace(market, ancillaries=free)

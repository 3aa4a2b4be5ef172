"""What each business rule costs: the revenue gained by lifting it alone and pricing again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mccm.batch import ALL_SEGMENTS, pack
from mccm.conflicts import find_conflicts
from mccm.market import Market, Rule
from mccm.selection import price_batch
from mccm.study.menus import uplift, without_rules

MAX_LIFTED_ALONE = 150
"""With more offer rules than this, those of one kind are lifted together."""

Lifted = Iterator[tuple[str, Market]]


@dataclass(frozen=True)
class RuleCost:
    """Revenue per shopper that a rule gives up, and its share of what the rules leave."""

    rule: str
    segmented: float
    segmented_share: float | None
    unsegmented: float
    unsegmented_share: float | None


def rule_costs(market: Market) -> tuple[RuleCost, ...]:
    """Each rule's cost, dearest first, and last that of all which the paper's scenarios ignore.

    Lifting a rule of the catalogue can bring other rules into conflict; that rule is left out.
    """
    alone = [*_offer_rules(market), *_settings(market), *_catalogue(market)]
    if market != without_rules(market):
        together = [("All offer rules, price points and logical prices", without_rules(market))]
    else:
        together = []
    segmented, unsegmented = _best_revenues(market)

    def cost(rule: str, lifted: Market) -> RuleCost:
        by_segment, for_all = _best_revenues(lifted)
        return RuleCost(
            rule,
            by_segment - segmented,
            uplift(by_segment, segmented),
            for_all - unsegmented,
            uplift(for_all, unsegmented),
        )

    costs = [cost(rule, lifted) for rule, lifted in alone if not find_conflicts(pack([lifted]))]
    costs.sort(key=lambda c: (-c.segmented, -c.unsegmented))
    return (*costs, *(cost(*lift) for lift in together if len(alone) > 1))


def _best_revenues(market: Market) -> tuple[float, float]:
    """What all shoppers spend on their segments' own best sets, and on the unsegmented one."""
    sets = price_batch(pack([market])).sets
    best = sets[sets["is_best"]]
    revenue = np.zeros(len(market.segments) + 1)
    revenue[best["segment"]] = best["expected_revenue"]
    return float(revenue[:-1] @ list(market.shares.values())), float(revenue[ALL_SEGMENTS])


def _offer_rules(market: Market) -> Lifted:
    def lifted(field: str, applies: Callable[[Rule], bool]) -> Market:
        blank = dict.fromkeys(field.split())
        return replace(market, rules=[replace(r, **blank) if applies(r) else r for r in market.rules])

    stated = [(r, *part) for r in market.rules for part in _parts(r, market.decimals)]
    if len(stated) <= MAX_LIFTED_ALONE:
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


def _settings(market: Market) -> Lifted:
    if market.price_step is not None:
        first = market.price_ending or market.price_step
        points = (f"{first + k * market.price_step:,.{market.decimals}f}" for k in range(2))
        yield (
            f"Price points {'; '.join(points)}; …",
            replace(market, price_step=None, price_ending=0.0),
        )
    if market.logical_prices:
        yield "Logical prices", replace(market, logical_prices=False)
    if market.max_offers < len(market.offers()):
        yield (
            f"max_offers {market.max_offers}, against {market.max_offers + 1}",
            replace(market, max_offers=market.max_offers + 1),
        )


def _catalogue(market: Market) -> Lifted:
    groups: dict[str | None, list[str]] = {}
    for a in market.ancillaries:
        groups.setdefault(a.group, []).append(a.name)
        if not a.sold:
            sold = [replace(b, sold=True) if b == a else b for b in market.ancillaries]
            yield f"{a.name} not sold", replace(market, ancillaries=sold)
    for group, names in groups.items():
        if group is not None and len(names) > 1:
            free = [replace(a, group=None) if a.name in names else a for a in market.ancillaries]
            yield f"One of {', '.join(names)} in a bundle", replace(market, ancillaries=free)

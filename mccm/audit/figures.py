"""Costs, probabilities, revenues and baselines, worked out again from the published prices."""

import numpy as np

from mccm.arrays import Flags, Floats
from mccm.audit import walkers
from mccm.audit.claims import RELATIVE, Claim, judge
from mccm.audit.findings import Findings
from mccm.audit.myopic import myopic_prices
from mccm.audit.shown import Shown, list_keys
from mccm.batch import MarketBatch, Records

_ABSOLUTE = 1e-9

_MYOPIC = 1e-4
"""The relative tolerance for baselines, which move with the last digits of the myopic prices."""


def check_pages(
    batch: MarketBatch, shown: Shown, pages: Records, offers: Records, findings: Findings
) -> Floats:
    """Check the figures that sets and arms share. Returns what walkers would spend on each page."""
    published, margin = offers["probability"].copy(), shown.margins
    revenue, conversion = pages["expected_revenue"].copy(), pages["conversion"].copy()
    share = batch.settings["comparers"][shown.pages["market"]]
    bought = walkers.purchases(batch, shown)
    from_walkers, scale = shown.total(bought * margin), 1 + shown.total(np.abs(margin))
    if share.any():
        bought *= shown.spread(1 - share)
    claim = Claim(
        revenue - (1 - share) * from_walkers,
        RELATIVE * np.abs(from_walkers) + _ABSOLUTE * scale,
        published - bought,
        conversion - shown.total(bought),
    )
    wrong, total = judge(batch, shown, claim), shown.total(published)
    takes_one = ~shown.pages["a_la_carte"] | (share == 0)
    impossible = ~((published >= 0) & (published <= 1 + RELATIVE))
    for fault, found in {
        "a cost is not the sum of its parts'": shown.any(_apart(offers["cost"], shown.costs)),
        "a probability is outside 0 to 1": shown.any(impossible),
        "the probabilities do not add up to the conversion": np.where(
            takes_one, _apart(conversion, total), conversion > total + RELATIVE
        ),
        "conversion is not what the prices give": wrong.conversion,
        "a probability is not what the prices give": wrong.probability,
        "expected_revenue is not what the prices earn": wrong.revenue,
        "expected_revenue is not what the probabilities and margins add up to": _apart(
            revenue, shown.total(published * margin), scale
        ),
    }.items():
        findings.add(fault, found)
    return from_walkers


def check_sets(batch: MarketBatch, sets: Records, from_walkers: Floats, findings: Findings) -> None:
    """Check a set's bound, and how its revenue divides between the two kinds of shopper."""
    revenue, bound = sets["expected_revenue"].copy(), sets["upper_bound"].copy()
    amounts = ["expected_revenue", "conversion", "baseline_revenue", "full_menu_revenue"]
    finite = np.logical_and.reduce([np.isfinite(sets[name]) for name in amounts])
    findings.add("a figure is not a finite number", ~finite | np.isinf(bound))
    off_bound = finite & _apart(bound, revenue)
    findings.add("expected_revenue is above upper_bound", off_bound & (revenue > bound))
    findings.add("the set is optimal, but not at its upper_bound", off_bound & sets["optimal"])

    share = batch.settings["comparers"][sets["market"]]
    walking, comparing, mixed = sets["walker_revenue"], sets["comparer_revenue"], share > 0
    given = ~np.isnan(walking) | ~np.isnan(comparing)
    findings.add("revenue is given by kind of shopper, but there are no comparers", given & ~mixed)
    if mixed.any():
        scale = 1 + np.abs(from_walkers) + np.abs(revenue)
        for fault, found in {
            "the set is simulated, so it cannot be optimal": sets["optimal"],
            "walker_revenue is not what the prices earn": _apart(walking, from_walkers, scale),
            "expected_revenue is not the mix of walker_revenue and comparer_revenue": _apart(
                (1 - share) * walking + share * comparing, revenue, scale
            ),
        }.items():
            findings.add(fault, found & mixed)


def check_baselines(batch: MarketBatch, shown: Shown, sets: Records, findings: Findings) -> None:
    """Check the two baselines that a price list's sets share, and each set's own.

    At myopic prices a bundle is only the sum of its parts, and has no appeal."""
    plain = batch._replace(starts=batch.starts.copy())
    plain.starts["appeals"] = 0
    prices, first = myopic_prices(batch, shown.pages)
    starts_list = np.diff(list_keys(shown.pages), prepend=-1) != 0
    leading, owner = np.flatnonzero(starts_list), np.cumsum(starts_list) - 1
    singles = Shown.singles(batch, shown.pages[leading])

    def check_shared(
        name: str, meaning: str, batch: MarketBatch, pages: Shown, from_walkers: Floats | None
    ) -> Claim:
        claimed = sets[name][leading]
        claim = _baseline_claim(batch, pages, claimed, from_walkers)
        wrong = judge(batch, pages, claim, among=pages.is_priced).revenue[owner]
        findings.add(f"{name} is not what {meaning}", wrong | ~_same(sets[name], claimed[owner]))
        return claim

    on_menu = check_shared(
        "full_menu_revenue",
        "every offer earns at myopic prices",
        plain,
        singles.priced_at(prices, first[leading]),
        walkers.full_menu_revenue(batch, singles.pages, prices, first[leading]),
    )
    today = Shown.today(batch, singles.pages)
    stated = ~np.isnan(sets["current_revenue"])
    findings.add(
        "current_revenue is given without today's prices", stated & ~today.is_priced[owner]
    )
    if today.is_priced.any():
        check_shared("current_revenue", "today's page earns", batch, today, None)

    # Bundles at the sum of their parts add nothing to an à la carte page for comparers, who spend
    # there what they spend on the full menu. A claim that says so needs no simulation of its own.
    myopic = shown.priced_at(prices, first)
    claim = _baseline_claim(batch, myopic, sets["baseline_revenue"])
    as_on_menu = np.abs(claim.revenue - on_menu.revenue[owner]) <= claim.rounding
    as_on_menu &= shown.pages["a_la_carte"]
    wrong = judge(plain, myopic, claim, among=myopic.is_priced & ~as_on_menu).revenue
    findings.add("baseline_revenue is not what the offers earn at myopic prices", wrong)


def _baseline_claim(
    batch: MarketBatch, shown: Shown, revenue: Floats, from_walkers: Floats | None = None
) -> Claim:
    """The claim that these pages earn `revenue`. By default walkers see the same pages."""
    margin = shown.margins
    if from_walkers is None:
        from_walkers = shown.total(walkers.purchases(batch, shown) * margin)
    share = batch.settings["comparers"][shown.pages["market"]]
    rounding = _MYOPIC * np.abs(from_walkers) + RELATIVE * shown.total(np.abs(margin)) + _ABSOLUTE
    return Claim(revenue - (1 - share) * from_walkers, rounding)


def _apart(found: Floats, expected: Floats, scale: Floats | float = 1.0) -> Flags:
    """Whether they differ by more than rounding, or either is not a number."""
    with np.errstate(invalid="ignore"):
        return ~(np.abs(found - expected) <= RELATIVE * np.abs(expected) + _ABSOLUTE * scale)


def _same(one: Floats, other: Floats) -> Flags:
    return (one == other) | (np.isnan(one) & np.isnan(other))

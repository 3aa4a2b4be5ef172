"""The closed loop, by real nights: price, sell to shoppers who do not obey the model, and learn.

Each site starts from today's prices and take rates alone. Revenue is the true expected revenue of
the best pages on sale, which the shoppers' own simulator gives.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure
from mccm.arrays import Floats
from mccm.measuring.retreat import Arm, Cells, shortfalls
from tests.support.shoppers import market, network
from tests.support.sites import Site

NIGHTS, SHOPPERS, NETWORK_SHOPPERS = 4, 8_000, 40_000
FIRST_SEED = 100
"""Seeds below this were used while the method was being chosen."""
CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD", "SGD", "PLN", "BRL")
"""One for each market of a kind. Currencies are fitted apart, so one home can learn them all."""
REQUIRED_KINDS = ("plain", "careless", "alike", "logit")


def measure(scratch: Path) -> Iterator[Figure]:
    for kind in (*REQUIRED_KINDS, "budgeted"):
        yield from kind_of_shopper(scratch, kind)
    yield losing_pages(scratch)
    yield from thin_network(scratch)
    yield false_retreats()


def kind_of_shopper(scratch: Path, kind: str, first_seed: int = FIRST_SEED) -> Iterator[Figure]:
    site, gains = _gains_by_night(scratch, kind, first_seed)
    pairs = zip(site.truths, site.best_pages(), strict=True)
    best = np.mean([t.revenue(*t.best_page(page)) / t.revenue() - 1 for t, page in pairs])
    by_night, is_held = 100 * gains.mean(axis=1), kind in REQUIRED_KINDS
    yield Figure(
        f"Share of the gain that {NIGHTS} nights find, {len(CURRENCIES)} markets, {kind} shoppers",
        by_night[-1] / best,
        "%",
        at_least=90 if is_held else None,
        detail=f"gain on day one and by night {_listed(by_night)}, of {best:.1%}",
    )
    yield Figure(
        f"Worst night that learned, against today's prices, {kind} shoppers",
        100 * gains[1:].min(),
        "%",
        at_least=-1 if is_held else None,
        detail=f"worst day one {gains[0].min():+.1%}",
    )


def losing_pages(scratch: Path) -> Figure:
    gains = _gains_by_night(scratch, "wary", FIRST_SEED)[1]
    return Figure(
        f"Days of a loss of over 1%, in the worst of {len(CURRENCIES)} markets, wary shoppers",
        (gains < -0.01).sum(axis=0).max(),
        "days",
        at_most=2,
        detail=f"gain on day one and by night {_listed(100 * gains.mean(axis=1))}",
    )


def thin_network(scratch: Path, seed: int = FIRST_SEED, routes: int = 40) -> Iterator[Figure]:
    truths = network(seed, routes)
    site = Site(scratch / f"network-{seed}", truths, seed, control_share=0.1)
    shoppers, work = NETWORK_SHOPPERS * routes // 40, f"{len(truths)} thin contexts"
    site.night()
    earned, churn = [site.revenue()], []
    for _ in range(6):
        before = site.best_pages()
        earned.append(_next_night(site, shoppers))
        pairs = zip(before, site.best_pages(), strict=True)
        churn.append(100 * np.mean([{*old[0]} != {*new[0]} for old, new in pairs]))
    best = [truth.best_page(page) for truth, page in zip(truths, site.best_pages(), strict=True)]
    shares = 100 * np.array(earned) / site.revenue(best)
    detail = f"day one and by night {_listed(shares)}"
    yield Figure(
        f"Share of the best revenue on night 3, {work}", shares[3], "%", None, 98.5, detail
    )
    yield Figure(
        "Contexts whose bundles change on night 6", churn[5], "%", 10, None, _listed(churn)
    )
    for parameter in ("mean", "sd", "relevance"):
        low, high = (
            np.array([r[end] for r in site.learned(parameter)], float) for end in ("low", "high")
        )
        true = np.concatenate([getattr(truth, parameter) for truth in truths])
        covered = 100 * np.mean((low <= true) & (true <= high))
        yield Figure(f"95% intervals that cover the true {parameter}", covered, "%", at_least=90)

    site.truths = [truth.scaled(1.2) for truth in truths]
    earned = [site.revenue(), *(_next_night(site, shoppers) for _ in range(4))]
    rivals = zip(site.truths, best, site.best_pages(), strict=True)
    best = [
        max(t.polished(old[0], 1.2 * old[1]), t.polished(*new), key=lambda page: t.revenue(*page))
        for t, old, new in rivals
    ]
    shares = 100 * np.array(earned) / site.revenue(best)
    work, detail = "The same, four nights after values jump by a fifth", _listed(shares)
    yield Figure(work, shares[-1], "%", at_least=98.5, detail=f"that day and by night {detail}")


def false_retreats(networks: int = 60, nights: int = 100, window: int = 28) -> Figure:
    """The hardest case of no loss: both arms show the same page."""
    truths, rng = network(FIRST_SEED), np.random.default_rng(FIRST_SEED)
    baskets = np.arange(64)[:, None] >> np.arange(6) & 1
    amounts = np.array([baskets @ (truth.today - truth.cost) for truth in truths])
    bought = [t.shop(t.singles, t.today, 20_000, rng) @ t.singles for t in truths]
    chances = np.array([np.bincount(each, minlength=64) / len(each) for each in bought])
    traffic = NETWORK_SHOPPERS * np.array([truth.share for truth in truths])
    values = ([truth.attributes[name] for truth in truths] for name in truths[0].attributes)
    labels = [np.unique(own, return_inverse=True)[1] for own in values]
    groupings = [np.zeros(len(truths), int), *labels, np.arange(len(truths))]

    def sees_a_retreat() -> bool:
        shoppers = rng.poisson(np.multiply.outer([0.7, 0.1], np.tile(traffic, (nights, 1))))
        counts = rng.multinomial(shoppers, chances)
        day, context = np.nonzero(shoppers.all(axis=0))
        sums = np.stack([shoppers, (counts * amounts).sum(-1), (counts * amounts**2).sum(-1)], 1)
        for today in range(nights):
            seen = slice(*np.searchsorted(day, [today + 1 - window, today + 1]))
            arms = (Arm(*arm[:, day[seen], context[seen]]) for arm in sums)
            cells = Cells(context[seen], today - day[seen], *arms)
            if shortfalls(cells, groupings, np.ones(len(truths), bool)):
                return True
        return False

    share = 100 * np.mean([sees_a_retreat() for _ in range(networks)])
    work = f"Of {networks} networks with no loss, those that see a retreat in {nights} nights"
    return Figure(work, share, "%", at_most=5)


def _gains_by_night(scratch: Path, kind: str, first_seed: int) -> tuple[Site, Floats]:
    """Each market's gain on today's prices, on day one and after each night."""
    truths = [
        replace(market(kind, seed), attributes={"currency": currency})
        for seed, currency in enumerate(CURRENCIES, first_seed)
    ]
    site, gains = Site(scratch / f"{kind}-{first_seed}", truths, first_seed), []
    for night in range(NIGHTS + 1):
        if night:
            site.day(SHOPPERS * len(truths))
        site.night()
        pairs = zip(truths, site.best_pages(), strict=True)
        gains.append([truth.revenue(*page) / truth.revenue() - 1 for truth, page in pairs])
    return site, np.array(gains)


def _next_night(site: Site, shoppers: int) -> float:
    site.day(shoppers)
    site.night()
    return site.revenue()


def _listed(percentages: object) -> str:
    return ", ".join(f"{each:.1f}" for each in np.array(percentages)) + "%"

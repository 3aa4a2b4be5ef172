"""Inputs for nightly runs, and their tables worked out without Prefect."""

import numpy as np

from mccm import Ancillary, Market, Rule, Segment
from mccm.arms import price_arms
from mccm.batch import pack
from mccm.conflicts import find_conflicts
from mccm.offers import START, bankers_order, offer_name
from mccm.retreat import retreat
from mccm.selection import price_batch
from storage.parameters.markets import to_batch
from storage.runs.reuse import fingerprints
from storage.runs.schema import TABLES
from storage.runs.tabulate import context_rows, tabulate, with_repeats
from tests.support.markets import markets_table

NAMES = ["bag", "seat", "meal", "wi-fi", "salón", "fast, track"]


def ruled_markets(seed, count):
    """A markets table of walkers' list pages that differ in catalogue, currency, size and rules."""
    rng, markets = np.random.default_rng(seed), {}
    while len(markets) < count:
        market = _market(rng)
        if not find_conflicts(pack([market])):
            markets[f"c{len(markets):04d}"] = market
    return markets_table(markets)


def priced_tables(markets):
    """The tables of a run of these markets."""
    contexts = context_rows(markets, fingerprints(markets))
    batch = to_batch(markets)
    priced = price_batch(batch)
    arms = price_arms(batch, priced)
    return with_repeats(tabulate(markets, retreat(batch, priced), arms)) | {"contexts": contexts}


def comparable(run):
    """A run's tables without what differs from one run to the next."""
    return {t: run.read(t).drop_columns("run_id") for t in TABLES}


def write_bags(folder, means):
    """Input tables for contexts that each sell a bag, by its mean valuation. Prices follow it."""
    rows = [
        f"{context},all,bag,{mean},{mean / 4 if isinstance(mean, int) else 1},0.8"
        for context, mean in means.items()
    ]
    folder.mkdir(exist_ok=True)
    lines = ["context,segment,ancillary,mean,sd,relevance", *rows]
    (folder / "valuations.csv").write_text("\n".join(lines))
    return folder


def _market(rng):
    def sometimes(chance):
        return bool(rng.random() < chance)

    names = rng.permutation(NAMES)[: rng.integers(1, 6)].tolist()
    offers = [offer_name(mask, names) for mask in bankers_order(len(names))]
    decimals = int(rng.choice([0, 2, 3]))
    worth = {0: 3000, 2: 30, 3: 9}[decimals] * 10 ** rng.uniform(-1.5, 1.5)
    step = max(round(worth / 6, decimals), 10**-decimals) if sometimes(0.4) else None
    ancillaries = [
        Ancillary(
            name,
            cost=worth * rng.uniform(0, 1.2) * sometimes(0.5),
            group=str(rng.integers(2)) if sometimes(0.25) else None,
            removable=sometimes(0.25),
            sold=not sometimes(0.1),
        )
        for name in names
    ]
    ruled = rng.permutation(offers)[: rng.integers(0, 5)].tolist()
    return Market(
        ancillaries,
        [_segment(rng, number, names, offers, worth) for number in range(rng.integers(1, 4))],
        rules=[_rule(rng, offer, worth, decimals) for offer in ruled],
        exit_probability=rng.choice([rng.uniform(0.02, 1), 1.0]) if sometimes(0.5) else None,
        max_offers=int(rng.integers(1, 7)),
        keep="all" if len(names) < 3 and sometimes(0.5) else int(rng.choice([1, 1, 3])),
        decimals=decimals,
        price_step=step,
        price_ending=round(step - 10**-decimals, decimals) if step and sometimes(0.6) else 0.0,
        logical_prices=sometimes(0.8),
    )


def _segment(rng, number, names, offers, worth):
    mean = worth * 10 ** rng.uniform(-0.5, 0.5, len(names))
    relevance = rng.choice([0, 0.03, 0.06, 0.5, 0.9, 1], len(names), p=[0.05, *[0.19] * 5])
    correlations, transitions = {}, {}
    if len(names) > 1 and rng.random() < 0.3:
        correlations[tuple(rng.permutation(names)[:2].tolist())] = rng.choice([-1, -0.6, 0.4, 1])
    if len(names) < 5 and rng.random() < 0.15:
        for _ in range(rng.integers(1, 8)):
            origin, target = str(rng.choice([START, *offers])), str(rng.choice(offers))
            if origin != target:
                transitions[origin, target] = rng.choice([0, 0.2, 5])
    return Segment(
        f"s{number}",
        mean=mean,
        sd=mean * rng.uniform(0.05, 0.5, len(names)),
        relevance=relevance,
        weight=rng.uniform(0.1, 1) * (number == 0 or rng.random() < 0.9),
        correlations=correlations,
        transitions=transitions,
    )


def _rule(rng, offer, worth, decimals):
    low, high = np.sort(worth * rng.uniform(0, 3, 2)).round(decimals).tolist()
    floor, cap = [(None, None), (low, None), (None, high), (low, high), (low, low)][rng.integers(5)]
    show = [None, None, "always", "never"][rng.integers(4)]
    return Rule(offer, show=show, min_price=floor, max_price=cap)

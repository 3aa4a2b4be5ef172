"""Seeded input tables whose contexts mix every kind of page, shopper, rule and price test."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mccm import Ancillary, Market, Rule, Segment
from mccm.batch import pack
from mccm.conflicts import find_conflicts
from mccm.offers import START
from storage.parameters.inputs import read_inputs
from tests.support.markets import CURRENCY_WITH_DECIMALS

NAMES = ["bag", "seat", "meal", "wi-fi", "salón", "fast, track", "pet", "flex", "ski", "car"]
_SETTINGS = [
    "max_offers", "keep", "exit_probability", "price_step", "price_ending", "logical_prices",
    "max_bundles", "comparers", "max_from_current", "control_share", "explore_share",
    "explore_spread",
]  # fmt: skip


def random_markets_table(seed, count, most_ancillaries=5):
    """The markets that a load makes of `random_inputs`."""
    return read_inputs(random_inputs(seed, count, most_ancillaries)).markets


def random_inputs(seed, count, most_ancillaries=5):
    """Tables for `storage.load`. A third of the contexts with today's prices give take rates."""
    rng, tables = np.random.default_rng(seed), defaultdict(list)
    while len(tables["contexts"]) < count:
        market = _market(rng, most_ancillaries)
        if not find_conflicts(pack([market])):
            context = {"context": f"c{len(tables['contexts']):04d}"}
            for table, row in _rows(rng, market):
                tables[table].append(context | row)
    return {table: pa.Table.from_pylist(rows) for table, rows in tables.items()}


def _market(rng, most_ancillaries):
    def sometimes(chance):
        return bool(rng.random() < chance)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    names = rng.permutation(NAMES)[: rng.integers(most_ancillaries) + 1].tolist()
    decimals, size = one_of(0, 2, 2, 3), len(names)
    unit = {0: 3000, 2: 30, 3: 9}[decimals] * 10 ** rng.uniform(-1.5, 1.5)
    worth = unit * 10 ** (rng.uniform(-1, 1, size) * one_of(0.2, 0.5, 1))
    step = max(round(unit / one_of(6, 30), decimals), 10**-decimals) if sometimes(0.4) else None
    knows_today, tiers = sometimes(0.6), (rng.permutation(size) + 1).tolist()
    tiered, grouped, costly = sometimes(0.6), one_of(0, 0.3, 0.7), one_of(0, 0.4, 0.4, 1.3)
    ancillaries = [
        Ancillary(
            name,
            cost=own * rng.uniform(0, costly),
            group=(group := one_of("g", "h") if sometimes(grouped) else None),
            tier=tier if group and tiered else None,
            removable=sometimes(0.6 / size),
            sold=not sometimes(0.07),
            current_price=round(own * rng.uniform(0.6, 1.3), decimals) if knows_today else None,
        )
        for name, own, tier in zip(names, worth, tiers, strict=True)
    ]
    bundles = one_of(None, None, None, 0, 1, 2, 3, 3)
    market = Market(
        ancillaries,
        [_segment(rng, f"s{number}", names, worth) for number in range(rng.integers(1, 4))],
        exit_probability=one_of(None, None, rng.uniform(0.02, 1), 1.0),
        max_offers=int(rng.integers(1, 7)) if bundles is None else size + one_of(1, 3, 3),
        keep=one_of(1, 1, 1, 3, "all" if size < 3 else 2),
        decimals=decimals,
        price_step=step,
        price_ending=round(step - 10**-decimals, decimals) if step and sometimes(0.6) else 0.0,
        logical_prices=sometimes(0.85),
        max_bundles=bundles,
        comparers=one_of(None, 0, 0.02, 0.5, 0.9, 1),
        max_from_current=one_of(None, None, None, 0, 0.1, 0.3) if knows_today else None,
        control_share=one_of(0, 0.1) * knows_today,
        explore_share=one_of(0, 0, 0.2),
        explore_spread=one_of(0.15, 0.15, 0, 0.5, 1),
    )
    offers = dict.fromkeys(_offer(rng, names) for _ in range(rng.integers(5)))
    return replace(market, rules=[_rule(rng, market, offer, worth) for offer in offers])


def _offer(rng, names):
    held = rng.permutation(len(names))[: rng.choice([1, 1, 2, 2, 3])]
    return "+".join(names[k] for k in sorted(held))


def _segment(rng, name, names, worth):
    mean = worth * 10 ** rng.uniform(-0.25, 0.25, len(names))
    relevance = rng.uniform(0, rng.choice([0.1, 1, 1]), len(names))
    extreme = rng.random(len(names)) < 0.15
    correlations, transitions = {}, {}
    if rng.random() < 0.3:
        pairs = rng.permutation(names)[: len(names) // 2 * 2].reshape(-1, 2)[:2].tolist()
        correlations = {tuple(pair): rng.choice([-1, -0.6, 0.4, 0.9, 1]) for pair in pairs}
    if len(names) < 5 and rng.random() < 0.1:
        moves = [(rng.choice([START, _offer(rng, names)]), _offer(rng, names)) for _ in range(5)]
        transitions = {(str(a), b): rng.choice([0, 0.2, 5]) for a, b in moves if a != b}
    return Segment(
        name,
        mean=mean,
        sd=mean * 10 ** rng.uniform(-1.3, 0, len(names)),
        relevance=np.where(extreme, rng.choice([0, 0.001, 1, 1], len(names)), relevance),
        weight=rng.uniform(0.1, 1) * (name == "s0" or rng.random() < 0.9),
        correlations=correlations,
        transitions=transitions,
    )


def _rule(rng, market, offer, worth):
    own = sum(worth[market.catalogue.index(name)] for name in offer.split("+"))
    low, high = np.sort(own * rng.uniform(0, 2, 2)).round(market.decimals).tolist()
    floor, cap = [(None, None), (low, None), (None, high), (low, high), (low, low)][rng.integers(5)]
    show = [None, None, "always", "never"][rng.integers(4)]
    return Rule(offer, show=show, min_price=floor, max_price=cap)


def _rows(rng, market):
    """The market as (table, row) pairs."""
    settings = {name: getattr(market, name) for name in _SETTINGS} | {"keep": str(market.keep)}
    yield "contexts", settings | {"currency": CURRENCY_WITH_DECIMALS[market.decimals]}
    for own in market.ancillaries:
        cells = {n: getattr(own, n) for n in ("cost", "group", "tier", "removable", "sold")}
        yield "ancillaries", {"ancillary": own.name} | cells
    for rule in market.rules:
        yield "rules", {n: getattr(rule, n) for n in ("offer", "show", "min_price", "max_price")}
    by_take_rate = rng.random() < 1 / 3
    for segment in market.segments:
        key = {"segment": segment.name}
        yield "segments", key | {"weight": segment.weight}
        for k, own in enumerate(market.ancillaries):
            cells = {n: getattr(segment, n)[k] for n in ("mean", "sd", "relevance")}
            cells["take_rate"] = None
            if by_take_rate and own.current_price and not own.group:
                cells = dict.fromkeys(cells) | {"take_rate": 0.6 * cells["relevance"]}
            cells |= {"ancillary": own.name, "current_price": own.current_price}
            yield "valuations", key | cells
        for (a, b), correlation in segment.correlations.items():
            pair = {"ancillary_a": a, "ancillary_b": b}
            yield "correlations", key | pair | {"correlation": correlation}
        for (origin, target), weight in segment.transitions.items():
            yield "transitions", key | {"from_offer": origin, "to_offer": target, "weight": weight}

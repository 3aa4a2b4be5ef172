"""Runs written from made-up price lists, for tests that need no pricing."""

from decimal import Decimal

import pyarrow as pa

from storage.runs.publishing.archive import Archive
from storage.runs.schema import DEFAULTS, TABLES

DECIMALS = {"USD": 2, "EUR": 2, "JPY": 0, "KWD": 3}
COSTS = {"bag": 4.0, "seat": 0.0, "meal": 2.5}
PROBABILITY = 0.125
"""Of every offer, so that the set with the largest summed margin is the best."""

MENU = [{"bag": "30.00"}, {"bag": "32.00", "bag+seat": "45.50"}]


def context(lists=None, **settings):
    """`lists` maps a segment, or (segment, unavailable), to its sets: each {offer: price}.

    A setting is any column of `contexts`; `arms`, which gives every list the same
    {arm: (share, {offer: price})}; or `figures`, which gives every set the same {column: value}.
    """
    lists = {"solo": MENU, "*": MENU} if lists is None else lists
    defaults = {"currency": "USD", "volume": 1.0, "attributes": {}, "removable": ""}
    defaults |= {
        "catalogue": "bag+seat+meal",
        "weights": {"solo": 1.0},
        "gap": 0,
        "arms": {},
        "figures": {},
    }
    keyed = {key if isinstance(key, tuple) else (key, ""): sets for key, sets in lists.items()}
    return defaults | settings | {"lists": keyed}


def at_price(price, **settings):
    """A context that sells one bag."""
    return context({"solo": [{"bag": price}], "*": [{"bag": price}]}, **settings)


def write_run(home, contexts, *, version=1, per_part=2, publish=True, declared=None, **verdict):
    """Keep a run of `contexts`, a dict by name, and put it on sale unless told otherwise."""
    archive = Archive(home)
    names = sorted(contexts)
    with archive.drafting(version, {}, **declared or {}) as draft:
        parts = [
            draft.write_part(n, tables({name: contexts[name] for name in names[n : n + per_part]}))
            for n in range(0, len(names), per_part)
        ]
        run = archive.keep(draft.finish(parts), **verdict)
    if publish and not verdict:
        archive.publish(run.run_id)
    return run


def bag_runs(home, *prices, **options):
    """A run for each price of the one bag that context `a` sells. Gives their ids."""
    return [write_run(home, {"a": at_price(price)}, **options).run_id for price in prices]


def publish_markets(home, markets, per_part=500, version=1):
    """Price a markets table without Prefect, and put it on sale."""
    from tests.support.nights import priced_tables  # here, since it loads the compiler

    archive = Archive(home)
    with archive.drafting(version, {}) as draft:
        parts = [
            draft.write_part(start, priced_tables(markets.slice(start, per_part)))
            for start in range(0, len(markets), per_part)
        ]
        archive.publish(archive.keep(draft.finish(parts)).run_id)


def publish_example(home):
    """The run that `mccm demo` publishes."""
    from mccm import paper_market
    from tests.support.markets import markets_table

    publish_markets(home, markets_table({"default": paper_market()}))


def tables(contexts):
    rows = {table: [] for table in TABLES}
    for name, spec in contexts.items():
        shared = {"run_id": "", "context": name, "currency": spec["currency"]}
        rows["contexts"].append(DEFAULTS | spec | shared | _context_row(spec))
        for (segment, unavailable), sets in spec["lists"].items():
            for key, prices in _ranked(sets):
                key |= shared | {"segment": segment, "unavailable": unavailable}
                rows["offer_sets"].append(key | _set_row(prices, spec["gap"]) | spec["figures"])
                rows["offers"] += [key | _offer_row(*offer) for offer in prices.items()]
            for arm, (share, prices) in spec["arms"].items():
                key = shared | {"segment": segment, "unavailable": unavailable}
                key |= {"arm": arm, "arm_share": share} | _set_row(prices, 0)
                rows["arms"] += [key | _offer_row(*offer) for offer in prices.items()]
    return {table: pa.Table.from_pylist(rows[table], TABLES[table]) for table in TABLES}


def revenue(prices):
    return sum(PROBABILITY * (float(price) - _cost(offer)) for offer, price in prices.items())


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def _ranked(sets):
    ordered = sorted(sets, key=lambda prices: (len(prices), -revenue(prices)))
    best = max(ordered, key=revenue, default=None)
    for position, prices in enumerate(ordered):
        rank = 1 + sum(len(other) == len(prices) for other in ordered[:position])
        yield {"set_size": len(prices), "set_rank": rank, "is_best": prices is best}, prices


def _context_row(spec):
    return {
        "decimals": DECIMALS[spec["currency"]],
        "max_offers": 8,
        "attributes": list(spec["attributes"].items()),
        "costs": [_cost(name) for name in spec["catalogue"].split("+") if name],
        "segments": list(spec["weights"]),
        "weights": list(spec["weights"].values()),
        "fingerprint": b"",
    }


def _set_row(prices, gap):
    earned = revenue(prices)
    return {
        "offers": ", ".join(prices),
        "expected_revenue": earned,
        "conversion": PROBABILITY * len(prices),
        "baseline_revenue": earned - 1,
        "full_menu_revenue": 2.0,
        "upper_bound": earned / (1 - gap),
        "status": "bounded" if gap else "optimal",
    }


def _offer_row(offer, price):
    row = {"offer": offer, "ancillaries": offer.split("+"), "price": Decimal(price)}
    return row | {"cost": _cost(offer), "probability": PROBABILITY}


def _cost(offer):
    return sum(COSTS.get(name, 0.0) for name in offer.split("+"))

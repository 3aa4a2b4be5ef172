"""Chunks and reuse on markets with every kind of rule, without a Prefect server."""

import pickle
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from flows.nightly import tasks
from flows.nightly.chunks import plan_chunks
from mccm import Ancillary, Market, Rule, Segment, paper_market
from storage.runs import pricing
from storage.runs.publishing.archive import Archive
from storage.runs.reuse import fingerprints, pricing_settings
from tests.support.markets import markets_table
from tests.support.nights import comparable, ruled_markets
from tests.support.random_inputs import random_markets_table


@pytest.fixture
def price(tmp_path):
    def run(markets, chunk_size=None, earlier=None):
        archive = Archive(tmp_path)
        with archive.drafting(1, pricing_settings()) as draft:
            chunks = plan_chunks(markets, chunk_size, earlier)
            written = [tasks.price_chunk.fn(chunk, draft) for chunk in chunks]
            for chunk, part in zip(chunks, written, strict=True):
                faults = tasks.audit_chunk.fn(chunk, draft, part)
                assert not faults, "\n".join(faults)
            run = archive.keep(draft.finish(w.part for w in written))
        return run, np.concatenate([w.reused for w in written])

    return run


def renamed(markets):
    return markets.set_column(0, "context", pa.array(f"c{n:04d}" for n in range(len(markets))))


def test_a_context_is_priced_alike_whatever_its_neighbours(price):
    markets = ruled_markets(3, 80)
    assert comparable(price(markets, 1)[0]) == comparable(price(markets)[0])


@pytest.mark.parametrize("chunk_size", [None, 17])
@pytest.mark.slow
def test_reuse_equals_pricing_as_contexts_change_come_and_go(price, chunk_size):
    old, other = ruled_markets(0, 120), ruled_markets(1, 120)
    earlier, _ = price(old.filter(np.arange(120) % 11 != 0), 25)
    changed = np.arange(120) % 7 == 0
    new = pa.concat_tables([old.filter(~changed), other.filter(changed)]).sort_by("context")
    kept = np.arange(120) % 13 != 0

    run, reused = price(new.filter(kept), chunk_size, earlier)
    assert reused.tolist() == (~changed & (np.arange(120) % 11 != 0))[kept].tolist()
    assert comparable(run) == comparable(price(new.filter(kept))[0])


@pytest.mark.slow
def test_reuse_equals_pricing_with_comparers_and_arms(price):
    old, other = (random_markets_table(seed, 12) for seed in (0, 1))
    earlier, _ = price(old, 5)
    new = renamed(pa.concat_tables([old[:4], other[4:6], old[6:], other[4:6], old[:2]]))
    run, reused = price(new, 9, earlier)
    assert np.flatnonzero(~reused).tolist() == [4, 5, 12, 13, 14, 15]
    assert comparable(run) == comparable(price(new, 1)[0])
    assert set(run.read("arms")["context"].to_pylist()) & set(old["context"][6:].to_pylist())


def test_a_reused_file_forgets_the_text_of_rows_that_are_gone(price):
    kept, gone = (
        Market([Ancillary(n)], [Segment(n, mean=[9], sd=[3], relevance=[1])]) for n in "xy"
    )
    earlier, _ = price(markets_table({"a": kept, "b": gone}))
    run, _ = price(markets_table({"a": kept}), earlier=earlier)
    offers = run.read_part(run.manifest.parts[0], "offers", ["offer"])
    assert offers["offer"].chunk(0).dictionary.to_pylist() == ["x"]


@pytest.mark.parametrize("name", ["price", "cost", "probability", "baseline_revenue"])
@pytest.mark.parametrize(("context", "fault"), [("a", "not those that it reuses"), ("b", "")])
def test_the_audit_catches_a_slip_in_a_reused_context_and_in_one_beside_it(
    price, monkeypatch, name, context, fault
):
    market = replace(paper_market(), keep=1)
    earlier, _ = price(markets_table({"a": market, "c": market}))
    right = tasks.with_repeats

    def slipping(tables):
        table = "offer_sets" if name in tables["offer_sets"].column_names else "offers"
        rows = tables[table]
        values = rows[name].to_pylist()
        values[0 if context == "a" else len(rows) // 2] += 1
        column = pa.array(values, rows[name].type)
        return right(tables | {table: rows.drop_columns(name).append_column(name, column)})

    monkeypatch.setattr(tasks, "with_repeats", slipping)
    with pytest.raises(AssertionError, match=f"context '{context}'.*{fault}"):
        price(markets_table(dict.fromkeys("abc", market)), earlier=earlier)


def test_identical_contexts_are_priced_once(price, monkeypatch):
    markets = renamed(ruled_markets(0, 4).take([2, 0, 2, 1, 0, 3, 2]))
    one_by_one = comparable(price(markets, 1)[0])
    priced, right = [], pricing.price_batch
    monkeypatch.setattr(
        pricing, "price_batch", lambda b: priced.append(len(b.settings)) or right(b)
    )
    assert comparable(price(markets)[0]) == one_by_one
    assert priced == [4]


def test_every_input_that_moves_a_price_moves_the_fingerprint():
    base = paper_market()
    (bag, *others), (leisure, business) = base.ancillaries, base.segments
    ancillaries = [{"name": "pet"}, {"cost": 1}, {"removable": True}, {"sold": False}]
    ancillaries += [{"current_price": 0}, {"group": "g"}, {"group": "g", "tier": 1}]
    segments = [
        *({"name": "other"}, {"weight": 0.4}, {"mean": (20, 10, 20)}, {"sd": (6, 3, 6)}),
        *({"relevance": (0.75, 0.75, 0.7)}, {"correlations": {("bag", "seat"): 0.1}}),
        {"transitions": {("start", "bag"): 2}},
    ]
    rules = [{"show": "always"}, {"show": "never"}, {"min_price": 1}, {"max_price": 1}]
    changes = [
        *({}, {"exit_probability": 0.5}, {"max_offers": 3}, {"keep": 2}, {"decimals": 0}),
        *({"price_step": 1}, {"price_step": 1, "price_ending": 0.5}, {"logical_prices": False}),
        {"ancillaries": [replace(a, group="g") for a in base.ancillaries]},
        {"segments": [business, leisure]},
        *(
            {name: 0.3}
            for name in ("comparers", "control_share", "explore_share", "explore_spread")
        ),
        *({"max_bundles": 0, "max_offers": 8, "comparers": 0}, {"max_from_current": 0}),
        *({"ancillaries": [replace(bag, **change), *others]} for change in ancillaries),
        *({"segments": [replace(leisure, **change), business]} for change in segments),
        *({"rules": [Rule("bag", **change)]} for change in rules),
    ]
    markets = markets_table({str(n): replace(base, **c) for n, c in enumerate(changes)})
    assert len(fingerprints(markets).unique()) == len(changes)


def test_chunks_are_even_and_a_large_market_does_not_share_with_many():
    small = markets_table({"small": replace(paper_market(), keep=1)})
    sizes = [len(chunk.markets) for chunk in plan_chunks(renamed(small.take([0] * 10_000)))]
    assert sum(sizes) == 10_000 and len(sizes) > 1 and max(sizes) - min(sizes) <= 2

    large = Market(
        [Ancillary(f"a{k}", removable=k < 6) for k in range(16)],
        [Segment("all", mean=[9] * 16, sd=[3] * 16, relevance=[0.5] * 16)],
    )
    chunks = plan_chunks(markets_table(dict.fromkeys("abc", large)))
    assert [len(chunk.markets) for chunk in chunks] == [1, 1, 1]


def test_chunks_are_smaller_where_pages_are_simulated_or_have_arms():
    def chunks(**settings):
        market = markets_table({"a": replace(paper_market(), keep=1, max_offers=5, **settings)})
        return len(plan_chunks(renamed(market.take([0] * 9000))))

    assert chunks() == 1
    assert chunks(comparers=0.5) > 2 and chunks(explore_share=0.1) > 2


def test_a_chunk_travels_without_the_rest_of_the_table():
    markets = ruled_markets(0, 200)
    chunk = plan_chunks(markets, 5)[3]
    sent = pickle.dumps(chunk)
    assert pickle.loads(sent).markets["context"] == markets["context"][15:20]
    assert len(sent) < len(pickle.dumps(markets)) / 5

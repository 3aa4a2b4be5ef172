"""Families are priced together: the ladders hold, and nothing better is found by other means."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mccm import Ancillary, Market, Rule, Segment
from mccm.arms import price_arms
from mccm.batch import CONTROL, PARTS, pack
from mccm.ladders.chains import RUNG, Ladders, joined
from mccm.ladders.pricing import price_tied, tie_arms
from mccm.selection import price_batch
from tests.support.families import (
    FamilyJudge,
    best_pages,
    breaks,
    price_family,
    seeded_family,
    ties_of,
)

SAME = [(0, 0, 0, 0), (1, 0, 0, 0)]


def bags(mean, *, rules=(), **settings):
    segment = Segment("all", mean=[mean], sd=[mean / 4], relevance=[1])
    return Market([Ancillary("bag")], [segment], rules=rules, **settings)


def page_of_three(scale, **settings):
    means = np.array([30, 14, 11]) * scale
    segment = Segment("all", mean=means, sd=means / 3, relevance=[0.5, 0.6, 0.4])
    ancillaries = [Ancillary(name, current_price=10) for name in ("bag", "seat", "meal")]
    return Market(ancillaries, [segment], **{"max_bundles": 2} | settings)


def tied(markets, rungs, volumes=None, change=lambda batch: batch):
    batch = change(pack(markets))
    ladders = Ladders.of(np.array(volumes or [1.0] * len(markets)), np.array(rungs, RUNG))
    return batch, ladders, price_tied(batch, ladders, price_batch(batch))


@pytest.mark.parametrize("volumes", [(1, 1), (10, 1), (1, 1000)])
def test_one_shared_price_is_the_best_on_a_grid(volumes):
    from scipy.stats import norm

    grid = np.arange(1000, 4000)
    earned = sum(
        v * grid * norm.sf(grid, m, m / 4) for v, m in zip(volumes, (2400, 3600), strict=True)
    )
    pages, _ = price_family([bags(24), bags(36)], volumes, SAME)
    assert pages[0] == pages[1]
    assert earned[int(pages[0][1]) - 1000] > 0.99999 * earned.max()


def test_a_ladder_that_the_prices_already_follow_changes_nothing():
    pages, untied = price_family([bags(24), bags(36)], (1, 1), [(0, 0, 0, 0), (1, 0, 1, 0)])
    assert pages == untied


def test_a_thin_context_between_two_busy_ones_passes_the_tie_on():
    rising = [(market, 0, market, 0) for market in range(3)]
    pages, _ = price_family([bags(36), bags(10), bags(24)], (1e4, 1, 1e4), rising)
    without, _ = price_family([bags(36), bags(24)], (1, 1), SAME)
    assert [page[1] for page in pages] == pytest.approx([without[0][1]] * 3, rel=0.01)


def test_one_contexts_bound_holds_for_those_tied_to_it():
    pages, _ = price_family([bags(24, rules=[Rule("bag", max_price=12)]), bags(36)], (1, 1), SAME)
    assert pages == [{1: 1200}, {1: 1200}]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_random_families_obey_every_rule_and_beat_averaging(seed):
    family = seeded_family(seed)
    judge, (pages, untied) = FamilyJudge(*family), price_family(*family)
    assert judge.allows(pages)
    if judge.allows(averaged := judge.averaged(untied)):
        assert judge.revenue(pages) >= judge.revenue(averaged) * (1 - judge.NOISE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 20))
def test_a_long_search_finds_no_more_than_a_fifth_of_a_percent(seed):
    family = seeded_family(seed)
    assert FamilyJudge(*family).gap(price_family(*family)[0], moves=4000) < 0.002


def test_what_one_context_must_show_or_hide_all_do():
    rules = [Rule("seat+meal", show="always"), Rule("bag+seat", show="never")]
    pages, untied = price_family([page_of_three(1, rules=rules), page_of_three(1.2)], (1, 99), SAME)
    assert pages[0] == pages[1] and 0b110 in pages[1] and 0b011 not in pages[1]
    assert 0b011 in untied[1]


def test_a_context_leaves_out_only_what_it_does_not_sell():
    full = page_of_three(1)
    short = replace(full, ancillaries=[*full.ancillaries[:2], Ancillary("meal", sold=False)])
    pages, _ = price_family([short, page_of_three(1.2)], (5, 1), SAME)
    assert 0b100 in pages[1]
    assert pages[0] == {offer: price for offer, price in pages[1].items() if not offer & 0b100}


def test_an_offers_ladder_leaves_the_other_prices_free():
    rungs = [(0, 0, 0, 1), (1, 0, 0, 1)]
    pages, _ = price_family([page_of_three(1), page_of_three(1.3)], (1, 1), rungs)
    assert pages[0][1] == pages[1][1] and pages[0][2] < pages[1][2]


def test_pages_with_the_same_thing_sold_out_are_tied():
    markets = [page_of_three(scale) for scale in (1, 1.3)]
    meal = Ancillary("meal", removable=True)
    markets = [replace(market, ancillaries=[*market.ancillaries[:2], meal]) for market in markets]
    one, other = best_pages(tied(markets, SAME)[2], unavailable=0b100)
    assert one == other and set(one) == {1, 2, 3}


def test_each_exploring_arm_follows_the_ladder_and_control_stays():
    tests = {"control_share": 0.1, "explore_share": 0.1, "price_step": 1, "price_ending": 0.99}
    markets = [page_of_three(1, **tests), page_of_three(1.3, explore_spread=0.3, **tests)]
    batch, ladders, priced = tied(markets, SAME)

    def by_market(arms):
        pages = np.repeat(arms.arms, arms.arms["set_size"])
        assert (arms.offers["price"][pages["arm"] == CONTROL] == 1000).all()
        return [arms.offers["price"][pages["market"] == market].tolist() for market in (0, 1)]

    one, other = by_market(price_arms(batch, priced, partial(tie_arms, batch, ladders)))
    assert one == other and len(set(one)) > 8
    one, other = by_market(price_arms(batch, priced))
    assert one != other


def anchored(pages, min_gain=0.005):
    def change(batch):
        batch.settings["min_gain"] = min_gain
        rows = [(-1, 0, offer, price) for page in pages for offer, price in page.items()]
        starts = batch.starts.copy()
        starts["anchors"][1:] = np.cumsum([len(page) for page in pages])
        return batch._replace(starts=starts, anchors=np.array(rows, PARTS["anchors"]))

    return change


def test_a_nights_step_holds_a_family_back():
    _, _, priced = tied([bags(40), bags(50)], SAME, change=anchored([{1: 2000}] * 2))
    assert best_pages(priced) == [{1: 2300}] * 2


def test_a_ladder_comes_before_a_nights_step():
    _, _, priced = tied([bags(24), bags(36)], SAME, change=anchored([{1: 1000}, {1: 4000}]))
    assert best_pages(priced) == price_family([bags(24), bags(36)], (1, 1), SAME)[0]


@pytest.mark.parametrize(("min_gain", "stays"), [(0.2, True), (0, False)])
def test_a_family_keeps_its_offers_unless_others_earn_enough_more(min_gain, stays):
    markets = [page_of_three(scale, max_bundles=1) for scale in (1, 1.1)]
    before = {1: 2500, 2: 1200, 4: 1000, 6: 1900}
    one, other = best_pages(tied(markets, SAME, change=anchored([before] * 2, min_gain))[2])
    assert one == other and (one.keys() == before.keys()) == stays


def test_a_family_is_priced_the_same_beside_any_other():
    (markets, volumes, rungs), (others, more, other_rungs) = seeded_family(2), seeded_family(3)
    moved = rungs.copy()
    moved["market"] += len(others)
    moved["chain"] += 100
    both, _ = price_family(others + markets, [*more, *volumes], np.append(other_rungs, moved))
    assert both[len(others) :] == price_family(markets, volumes, rungs)[0]
    assert not breaks(both, ties_of(other_rungs))


def test_chains_join_markets_directly_or_not():
    market, chain = np.array([5, 3, 3, 1, 0, 4]), np.array([7, 7, 2, 2, 9, 9])
    assert joined(7, market, chain).tolist() == [0, 1, 2, 1, 0, 1, 6]

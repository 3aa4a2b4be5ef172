"""Business rules as part of the optimisation, against brute force over all sets and prices."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import mccm
from mccm import Ancillary, Market, Rule, Segment
from tests.support import oracle
from tests.support.gaps import against_brute_force, against_constrained_solver
from tests.support.random_markets import (
    mixed_market,
    rarely_wanted_market,
    ruled_market,
    tiered_market,
)

PAPER = replace(mccm.paper_market(), keep=1)
RARELY_WANTED = Market(
    [Ancillary("lounge"), Ancillary("wifi")],
    [Segment("only", mean=[30, 25], sd=[3, 2.5], relevance=[0.06, 0.05])],
)


def assert_meets_every_rule(market, found, unavailable=()):
    offers = tuple(oracle.parse(market, offer) for offer in found.prices)
    assert offers in oracle.allowed_sets(market, found.size, unavailable)
    for offer, price in zip(offers, found.prices.values(), strict=True):
        first, step, steps = oracle.price_range(market, offer)
        taken = round((price - first) / step)
        assert price == approx(first + taken * step, abs=1e-9)
        assert 0 <= taken <= steps
    assert not market.logical_prices or oracle.is_logical(
        market, offers, list(found.prices.values())
    )


@pytest.mark.parametrize(
    ("random_market", "seeds"),
    [
        (ruled_market, range(20)),
        (tiered_market, range(30)),
        pytest.param(ruled_market, range(20, 1000), marks=pytest.mark.slow),
        pytest.param(tiered_market, range(30, 400), marks=pytest.mark.slow),
    ],
    ids=lambda given: getattr(given, "__name__", str(given)),
)
@pytest.mark.slow
def test_random_mixes_of_rules_against_brute_force(random_market, seeds):
    gaps = []
    for seed in seeds:
        market = random_market(seed)
        for one in against_brute_force(market):
            assert_meets_every_rule(market, one.found, one.unavailable)
            assert one.found.revenue <= one.possible + 1e-9, f"seed {seed}"
            if one.found.upper_bound is not None:
                assert one.possible <= one.found.upper_bound + 1e-8, f"seed {seed}"
            if one.found.status == "optimal":
                assert one.found.revenue == approx(one.possible, rel=1e-9), f"seed {seed}"
            else:
                gaps.append(one.gap)
    assert len(gaps) > len(seeds)
    assert np.mean(gaps) < 0.001


def test_unconstrained_prices_can_put_a_bundle_above_its_parts():
    free = mccm.best_sets(replace(RARELY_WANTED, logical_prices=False), "only")[-1]
    assert list(free.prices.values()) == approx([25.32, 21.13, 48.03], abs=0.011)
    assert free.status == "optimal"


def test_logical_prices_are_optimised_again_and_bounded():
    free = mccm.best_sets(replace(RARELY_WANTED, logical_prices=False), "only")[-1]
    found = mccm.best_sets(RARELY_WANTED, "only")[-1]
    assert_meets_every_rule(RARELY_WANTED, found)
    assert (found.status, found.upper_bound) == ("bounded", approx(free.revenue))
    clipped = mccm.evaluate(RARELY_WANTED, {"lounge": 25.32, "wifi": 21.13, "lounge+wifi": 46.45})
    a, b = np.meshgrid(np.arange(2500, 2600) / 100, np.arange(2100, 2200) / 100)
    on_the_limit = np.stack([a, b, a + b], axis=-1)
    best = oracle.revenue(RARELY_WANTED, "only", oracle.all_offers(RARELY_WANTED), on_the_limit)
    assert clipped.revenue < found.revenue == approx(best.max(), rel=2e-5)


@pytest.mark.slow
def test_logical_prices_to_the_cent_against_a_constrained_solver():
    found = [one for n in range(3) for one in against_constrained_solver(rarely_wanted_market(n))]
    assert len(found) > 5
    assert max(abs(one.gap) for one in found) < 0.001


def two_bags(*rules, **settings):
    """A small bag that its buyers value more than the large one's buyers value theirs."""
    bags = [Ancillary("bag10", group="bag", tier=1), Ancillary("bag20", group="bag", tier=2)]
    only = Segment("only", mean=[45, 42, 15], sd=[9, 9, 4], relevance=[0.5, 0.5, 0.6])
    return Market([*bags, Ancillary("seat")], [only], rules=rules, **settings)


def test_a_higher_tier_costs_no_less_alone_or_in_a_bundle():
    free, found = (mccm.best_sets(two_bags(logical_prices=on))[-1].prices for on in (False, True))
    assert free["bag10"] > free["bag20"]
    assert free["bag10+seat"] > free["bag20+seat"]
    assert free["bag20"] < found["bag10"] == found["bag20"] < free["bag10"]
    assert found["bag10+seat"] == found["bag20+seat"]


def test_required_tiers_whose_bounds_cross_are_refused():
    rules = [
        Rule("bag10", show="always", min_price=40),
        Rule("seat", show="always", max_price=20),
        Rule("bag20+seat", show="always", max_price=39),
    ]
    with pytest.raises(mccm.InputError, match=r"rules for bag10, bag20\+seat: "):
        mccm.best_sets(two_bags(*rules))


def test_other_prices_adapt_to_a_pin():
    pinned = replace(PAPER, rules=[Rule("seat", show="always", min_price=9, max_price=9)])
    free, found = (mccm.best_sets(market, "business")[1] for market in (PAPER, pinned))
    assert found.prices["seat"] == 9
    assert found.prices["seat+meal"] < free.prices["seat+meal"]


@pytest.mark.parametrize("seed", [6, 264])
def test_parts_share_out_the_price_of_a_pinned_bundle(seed):
    market = ruled_market(seed)  # a bundle is pinned far above what its parts would cost
    assert max(one.gap for one in against_brute_force(market)) < 1e-9


def test_a_required_offer_lapses_with_its_ancillary():
    market = replace(PAPER, rules=[Rule("bag", show="always")])
    assert all("bag" in found.prices for found in mccm.best_sets(market))
    without = mccm.best_sets(market, unavailable=["bag"])
    assert {offer for found in without for offer in found.prices} == {"seat", "meal", "seat+meal"}


def test_nothing_left_to_sell():
    assert mccm.best_sets(PAPER, unavailable=PAPER.catalogue) == []
    with pytest.raises(mccm.InputError, match="Nothing is left to sell"):
        mccm.best_set(PAPER, unavailable=PAPER.catalogue)


def test_offers_whose_pins_clash_are_kept_apart():
    pins = [Rule("seat", min_price=30, max_price=30), Rule("seat+meal", min_price=25, max_price=25)]
    found = mccm.best_sets(replace(PAPER, rules=pins, keep="all"), "leisure")
    assert len(found) == 127 - 2**5
    assert not any({"seat", "seat+meal"} <= set(one.prices) for one in found)


def test_uneven_transitions_are_optimal_only_where_enumerated():
    market = mixed_market(0, 5, max_offers=4)
    uneven = replace(market.segments[0], transitions={("start", "a"): 9, ("a", "a+b"): 9})
    found = mccm.best_sets(replace(market, segments=[uneven]), "s0")
    assert [one.status for one in found if not one.is_best] == [
        "optimal" if one.size <= 2 else "bounded" for one in found if not one.is_best
    ]
    assert all(one.upper_bound is None for one in found if one.status == "bounded")


@pytest.mark.parametrize("seed", range(3))
def test_local_search_on_uneven_transitions_finds_what_enumeration_does(seed):
    market, rng = mixed_market(seed, 5, max_offers=3), np.random.default_rng(seed)
    pairs = [rng.choice(market.offers(), 2, replace=False).tolist() for _ in range(60)]
    moves = {(a, b): rng.choice([0.1, 5]) for a, b in pairs} | {
        ("start", b): 4 for _, b in pairs[:5]
    }
    market = replace(market, segments=[replace(market.segments[0], transitions=moves)])
    searched = mccm.best_sets(market, "s0")[-1]
    enumerated = [s for s in mccm.best_sets(replace(market, keep="all"), "s0") if s.size == 3]
    assert (searched.status, enumerated[0].status) == ("bounded", "optimal")
    assert searched.revenue == approx(enumerated[0].revenue, rel=0.001)

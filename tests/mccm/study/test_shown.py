from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import mccm
from mccm import Ancillary, Market, Rule, Segment
from mccm.batch import ALL_SEGMENTS, pack
from mccm.study import study_market
from mccm.study.gain import gain
from mccm.study.shown import show_page
from mccm.study.steps import steep_steps
from mccm.study.what_ifs import what_ifs

TAKE_RATES = {"small": 0.15, "large": 0.25, "seat": 0.3}
CATALOGUE = [
    Ancillary("small", cost=2, group="bag", tier=1, current_price=20),
    Ancillary("large", cost=4, group="bag", tier=2, current_price=35),
    Ancillary("seat", current_price=9),
]
AIRLINE = Market(CATALOGUE, [mccm.calibrate(CATALOGUE, TAKE_RATES)], max_bundles=1)


def test_a_page_stands_beside_todays_prices_and_take_rates():
    study = study_market(AIRLINE, shoppers=1000)
    page, best = study.pages["all"], mccm.best_set(AIRLINE, "all")
    assert (study.gain.over, study.gain.baseline) == ("today", best.current_revenue)
    assert study.gain.baseline == pytest.approx(0.15 * 18 + 0.25 * 31 + 0.3 * 9, rel=0.004)
    assert study.gain.uplift == pytest.approx(study.scenarios["SR"].over_current)
    assert [line.baseline_price for line in page.ancillaries] == [20, 35, 9]
    before = {line.offer: line.baseline_take_rate for line in page.ancillaries}
    assert before == pytest.approx(TAKE_RATES, abs=0.002)

    (bundle,) = page.bundles
    assert (bundle.offer, bundle.baseline_price) == ("large+seat", 44)
    assert bundle.saving == pytest.approx(best.prices["large"] + best.prices["seat"] - bundle.price)
    seats = best.probabilities["seat"] + best.probabilities["large+seat"]
    assert page.ancillaries[2].take_rate == pytest.approx(seats)
    assert (list(study.scenarios), study.pooled_sets) == (
        ["FM", "UD", "SS", "UR", "SR", "TODAY"],
        (),
    )
    assert [point.prices.keys() for point in study.sensitivity.cost] == 5 * [best.prices.keys()]


def test_an_ancillary_may_be_in_bundles_only_or_sell_to_nobody():
    prices, bought = {"bag": 5, "bag+seat": 12}, {"bag": 0.0009, "bag+seat": 0.25}
    page = show_page(mccm.paper_market(), "*", prices, bought, gain("a_la_carte", 3, 2))
    found = [(line.price, line.take_rate) for line in page.ancillaries]
    assert found == [(5, 0.2509), (None, 0.25), (None, 0)]
    assert (page.bundles[0].saving, page.unsold) == (None, ("bag",))


def test_other_sensitivities_keep_todays_sales_and_scale_the_response():
    segment = Segment("all", mean=[30], sd=[8], relevance=[0.8])
    market = Market([Ancillary("bag", cost=4, current_price=25)], [segment], max_bundles=0)
    found = what_ifs(market, {"all": {"bag": 28}})
    assert list(found) == ["less_sensitive", "more_sensitive"]
    for own, factor in zip(found.values(), (2 / 3, 1.5), strict=True):
        assert own.baseline == pytest.approx(21 * 0.8 * norm.sf(25, 30, 8), rel=0.002)
        assert own.revenue == pytest.approx(24 * 0.8 * norm.sf(25 + 3 * factor, 30, 8), rel=0.002)


def test_a_mix_is_shown_from_both_ends():
    market = replace(mccm.paper_market(), comparers=0.25, keep=1)
    study = study_market(market, shoppers=1000)
    walkers, comparers = study.what_ifs["walkers"], study.what_ifs["comparers"]
    assert (walkers.baseline, comparers.baseline) == pytest.approx((14.69, 18.58), abs=0.02)
    assert 0.75 * walkers.revenue + 0.25 * comparers.revenue == pytest.approx(study.gain.revenue)


@pytest.mark.slow
def test_a_dear_bundle_beside_a_free_offer_is_a_steep_step():
    segment = Segment("all", mean=[40, 12], sd=[12, 4], relevance=[0.6, 0.5])
    free = Rule("lounge", show="always", min_price=0, max_price=0)
    market = Market([Ancillary("lounge"), Ancillary("wifi")], [segment], rules=[free])
    (step,) = study_market(market, shoppers=1000).pages["all"].steep_steps
    assert (step.bundle, step.smaller, step.worth) == ("lounge+wifi", "lounge", 12)
    assert step.step > 36
    assert study_market(replace(market, rules=()), shoppers=1000).pages["all"].steep_steps == ()


def test_steep_steps_are_those_of_a_plain_loop_over_pairs():
    rng, markets, rows, expected = np.random.default_rng(0), [], [], set()
    for number in range(30):
        size, segments = rng.integers(1, 6), rng.integers(1, 4)
        mean, sd = rng.uniform(-2, 20, (segments, size)), rng.uniform(1, 6, (segments, size))
        own = [
            Segment(f"s{n}", mean=mean[n], sd=sd[n], relevance=[1] * size) for n in range(segments)
        ]
        markets.append(Market([Ancillary(f"a{k}") for k in range(size)], own))
        for segment in [*range(segments), ALL_SEGMENTS]:
            offers = sorted(set(rng.integers(1, 2**size, 6).tolist()), key=int.bit_count)
            page = {len(rows) + n: (mask, rng.uniform(0, 70)) for n, mask in enumerate(offers)}
            rows += [(number, segment, *line) for line in page.values()]
            viewers = list(range(segments)) if segment == ALL_SEGMENTS else [segment]
            for bundle, (outer, dear) in page.items():
                for smaller, (inner, cheap) in page.items():
                    added = [k for k in range(size) if (outer & ~inner) >> k & 1]
                    worth = mean[viewers][:, added].clip(0).sum(1)
                    limit = np.maximum(
                        1.5 * worth, worth + 2 * np.linalg.norm(sd[viewers][:, added], axis=1)
                    )
                    if inner & outer == inner != outer and dear - cheap > limit.max():
                        expected.add((bundle, smaller))
    steps = steep_steps(pack(markets), *map(np.array, zip(*rows, strict=True)))
    assert set(steps[["bundle", "smaller"]].tolist()) == expected
    assert len(expected) > 20

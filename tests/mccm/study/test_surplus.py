from dataclasses import replace

import numpy as np
import pytest

from mccm.market import paper_market
from mccm.study.surplus import NOTHING, choose, draw_valuations


def with_leisure(**changes):
    market = paper_market()
    return replace(market, segments=[replace(market.segments[0], **changes)])


def test_valuations_have_the_stated_moments_correlation_and_relevance():
    market = with_leisure(relevance=(1, 1, 0.25), correlations={("seat", "bag"): -0.6})
    drawn = draw_valuations(market, "leisure", 200_000, np.random.default_rng(0))
    assert drawn[:, :2].mean(axis=0) == pytest.approx([10, 20], abs=0.05)
    assert drawn[:, :2].std(axis=0) == pytest.approx([3, 6], abs=0.05)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(-0.6, abs=0.01)
    assert np.mean(drawn[:, 2] != 0) == pytest.approx(0.25, abs=0.005)


def test_perfect_substitutes_can_be_drawn():
    market = with_leisure(relevance=(1, 1, 1), correlations={("seat", "meal"): -1})
    drawn = draw_valuations(market, "leisure", 100, np.random.default_rng(0))
    assert drawn[:, 1] + drawn[:, 2] == pytest.approx(40)


@pytest.mark.parametrize("per_shopper", [False, True])
def test_each_shopper_takes_the_largest_positive_surplus(per_shopper):
    rng = np.random.default_rng(1)
    values = draw_valuations(paper_market(), "leisure", 300, rng)
    offers = rng.integers(1, 8, (300, 4) if per_shopper else 4)
    prices = rng.uniform(5, 50, (300, 4))
    prices[::3, 0], prices[::5, 2] = np.inf, np.nan
    expected = []
    for own, masks, asked in zip(values, np.broadcast_to(offers, (300, 4)), prices, strict=True):
        best, most = NOTHING, 0
        for position, (mask, price) in enumerate(zip(masks, asked, strict=True)):
            surplus = sum(own[k] for k in range(3) if mask >> k & 1) - price
            if surplus > most:
                best, most = position, surplus
        expected.append(best)
    assert choose(values, offers, prices).tolist() == expected
    assert NOTHING in expected


def test_nothing_is_bought_from_an_empty_list_or_at_zero_surplus():
    assert choose(np.ones((2, 3)), [], []).tolist() == [NOTHING, NOTHING]
    assert choose(np.zeros((1, 3)), [1], [0.0]).tolist() == [NOTHING]

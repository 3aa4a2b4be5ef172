from dataclasses import replace

import numpy as np
import pytest

import mccm
from mccm.arms import exploring_design, price_arms
from mccm.batch import ALL_SEGMENTS, CONTROL, pack
from mccm.offers import offer_name
from mccm.selection import price_batch
from tests.support.long_search import Judge, seeded_market


def arms_of(market):
    """The arms of the `*` list, by number: each one's prices and revenue."""
    batch = pack([market])
    arms, offers = price_arms(batch, price_batch(batch))
    pages = np.split(offers, np.cumsum(arms["set_size"]))
    return {
        int(arm["arm"]): (
            {offer_name(int(o["offer"]), market.catalogue): o["price"] / 100 for o in page},
            arm["expected_revenue"],
        )
        for arm, page in zip(arms, pages, strict=False)
        if arm["segment"] == ALL_SEGMENTS
    }


@pytest.mark.parametrize("seed", range(12))
def test_exploring_pages_show_the_best_offers_at_other_allowed_prices(seed):
    market = replace(seeded_market(seed), explore_share=0.2)
    best, arms, judge = mccm.best_set(market), arms_of(market), Judge(market)
    assert list(arms) == list(range(1, 9))
    assert len({tuple(prices.values()) for prices, _ in arms.values()}) > 4
    for prices, revenue in arms.values():
        assert list(prices) == list(best.prices)
        assert judge.allows(prices)
        assert revenue == pytest.approx(mccm.evaluate(market, prices).revenue)


def test_a_bundle_moves_with_its_parts_and_its_discount_moves_too():
    market = replace(mccm.paper_market(), keep=1, max_bundles=1, explore_share=0.1)
    best = mccm.best_set(market).prices
    (bundle,) = [offer for offer in best if "+" in offer]
    for number, (prices, _) in arms_of(replace(market, explore_spread=0.1)).items():
        moves = [prices[name] / best[name] - 1 for name in market.catalogue]
        assert moves == pytest.approx(0.1 * exploring_design()[number - 1, :3], abs=1e-3)
        parts = [sum(page[name] for name in bundle.split("+")) for page in (prices, best)]
        own = {-1: 1 - 0.1 / 3, 0: 1, 1: 1 + 0.1 / 5}[exploring_design()[number - 1, 3]]
        assert prices[bundle] / best[bundle] == pytest.approx(own * parts[0] / parts[1], abs=1e-3)


def test_the_control_is_todays_page_even_where_it_breaks_a_rule():
    paper = replace(mccm.paper_market(), keep=1, price_step=5, comparers=0.5)
    today = [replace(ancillary, current_price=12.34) for ancillary in paper.ancillaries]
    market = replace(paper, ancillaries=today, control_share=0.2)
    assert arms_of(market) == {
        CONTROL: (dict.fromkeys(paper.catalogue, 12.34), mccm.best_set(market).current_revenue)
    }
    assert arms_of(paper) == {}


def test_the_design_is_balanced_and_tells_ancillaries_apart():
    design = exploring_design()
    assert (design.sum(axis=0) == 0).all()
    overlaps = np.abs(design.T @ design - 6 * np.eye(design.shape[1]))
    assert overlaps[:16, :16].max() <= 3
    assert overlaps.max() < 6

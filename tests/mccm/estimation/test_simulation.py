from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mccm
from mccm.estimation import simulate
from tests.support.logs import ONE_SEGMENT, TRUE_MARKET

UNEVEN = replace(
    TRUE_MARKET.segments[0],
    correlations={("bag", "seat"): 0.9},
    transitions={("start", "bag"): 5, ("bag", "seat"): 0, ("seat", "bag+seat"): 4},
)
PRICES = {"bag": 12, "seat": 25, "meal": 18}


def test_a_seed_fixes_the_log():
    first, again, other = (pd.DataFrame(simulate(TRUE_MARKET, 50, seed=s)) for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_sets_and_prices_vary_as_documented():
    log = pd.DataFrame(simulate(TRUE_MARKET, 5000, prices=PRICES, spread=0.25))
    by_request = log.groupby("request")

    assert set(by_request.size()) == {1, 2, 3, 4, 5, 6}
    assert (by_request["offer"].nunique() == by_request.size()).all()
    assert set(by_request["chosen"].sum()) == {0, 1}
    assert log["offer"].value_counts(normalize=True).between(0.135, 0.15).all()
    prices = log["price"][log["offer"] == "bag+meal"]
    assert (prices.min(), prices.max()) == pytest.approx((22.5, 37.5), abs=0.05)


@pytest.mark.parametrize(
    "market",
    [TRUE_MARKET, mccm.paper_market(), replace(TRUE_MARKET, segments=[UNEVEN])],
    ids=["stated exit", "the paper's exit", "correlations and transitions"],
)
@pytest.mark.slow
def test_walkers_buy_as_the_model_says(market):
    market = replace(market, max_offers=3)
    log = pd.DataFrame(simulate(market, 20_000, prices=PRICES, spread=0))
    log["bit"] = 2 ** log["offer"].factorize()[0]
    errors = []
    for _, rows in log.groupby(log.groupby("request")["bit"].transform("sum")):
        offers = rows.groupby("offer").agg(price=("price", "first"), share=("chosen", "mean"))
        expected = pd.Series(dict(mccm.evaluate(market, dict(offers["price"])).probabilities))
        sd = np.sqrt(expected * (1 - expected) / rows["request"].nunique())
        errors += list((offers["share"] - expected) / sd)

    assert np.std(errors) == pytest.approx(1, abs=0.2)
    assert np.abs(errors).max() < 4.5


def test_a_surplus_maximiser_buys_a_bundle_for_one_of_its_parts():
    fussy = replace(ONE_SEGMENT.segments[0], relevance=(0, 0.8, 0))
    market = replace(ONE_SEGMENT, segments=[fussy], max_offers=1)
    prices = {"bag": 3, "seat": 20, "meal": 50}
    log = pd.DataFrame(simulate(market, 40_000, shoppers="surplus", prices=prices, spread=0))

    share = log["chosen"][log["offer"] == "bag+seat"].mean()

    assert share == pytest.approx(0.8 * norm.sf(23, 20, 6), abs=0.02)


def test_an_a_la_carte_page_has_every_single_and_gives_baskets():
    market = replace(ONE_SEGMENT, max_bundles=2)
    log = pd.DataFrame(simulate(market, 500, shoppers="market"))
    is_bundle = log["offer"].str.contains("+", regex=False)

    assert set((~is_bundle).groupby(log["request"]).sum()) == {3}
    assert set(is_bundle.groupby(log["request"]).sum()) == {0, 1, 2}
    assert log.groupby("request")["chosen"].sum().max() > 1


@pytest.mark.parametrize(
    "options",
    [{"requests": 0}, {"spread": 2}, {"shoppers": "logit"}, {"prices": {"wifi": 3}}, {"seed": -1}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(mccm.InputError):
        simulate(TRUE_MARKET, **{"requests": 10} | options)

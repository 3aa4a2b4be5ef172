from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mccm
from benchmarks.fit_quality import (
    covered,
    network,
    network_log,
    separate_fits,
    share_of_optimum,
    thin_sizes,
)
from mccm.estimation import fit, fitting, likelihood, posterior, simulate
from mccm.estimation.beliefs import stored_markets
from mccm.estimation.log import from_table
from tests.support.data import external_data
from tests.support.logs import ONE_SEGMENT, TRUE_MARKET, columns, small_log


def warned(fitted, words):
    return any(words in warning for warning in fitted.warnings)


@pytest.fixture(scope="module")
def fitted():
    return fit(simulate(TRUE_MARKET, 30_000), shoppers="chain")


@pytest.mark.slow
def test_fitted_prices_earn_99_percent_of_the_true_optimum(fitted):
    assert share_of_optimum(fitted.market(), TRUE_MARKET) >= 0.99


def test_the_chain_wins_unwarned_on_its_own_shoppers(fitted):
    chain, logit, shares = (fitted.scores[m] for m in ("chain", "logit", "shares only"))

    assert chain.log_likelihood > logit.log_likelihood > shares.log_likelihood
    assert chain.observed == pytest.approx(chain.predicted, abs=0.02)
    assert fitted.warnings == ()


def test_segment_weights_are_the_counts(fitted):
    log = pd.DataFrame(simulate(TRUE_MARKET, 30_000))
    counts = log.groupby("segment")["request"].nunique().to_dict()
    assert {segment.name: segment.weight for segment in fitted.market().segments} == counts


def test_the_chain_alone_has_the_released_scores_and_estimates(fitted):
    assert list(fitted.scores) == ["chain", "logit", "shares only"]
    assert len(fitted.estimates["estimate"]) == 19
    assert fitted.market().comparer_share == 0


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_share_of_comparers_is_recovered_and_prices_earn_99_percent(share):
    truth = replace(TRUE_MARKET, comparers=share, max_offers=4)
    fitted = fit(simulate(truth, 30_000, shoppers="market"))
    market = replace(fitted.market(), max_offers=4)

    assert market.comparer_share == pytest.approx(share, abs=0.1)
    assert share_of_optimum(market, truth) >= 0.99
    assert fitted.warnings == ()


@pytest.mark.parametrize("share", [0.5, 1])
def test_baskets_give_a_market_that_promises_what_the_shoppers_spend(share):
    truth = replace(ONE_SEGMENT, max_bundles=2, comparers=share)
    market = fit(simulate(truth, 4000, shoppers="market")).market()
    page = mccm.best_set(market)

    assert market.max_bundles == 3
    assert market.comparer_share == pytest.approx(share, abs=0.1)
    assert page.revenue == pytest.approx(mccm.evaluate(truth, page.prices).revenue, rel=0.05)


def test_the_chain_alone_refuses_baskets():
    log = simulate(replace(ONE_SEGMENT, max_bundles=0), 100, shoppers="comparers")
    with pytest.raises(mccm.InputError, match="bought several offers, which walkers never do"):
        fit(log, shoppers="chain")


def test_a_thin_context_keeps_what_was_believed_of_it():
    keen = replace(ONE_SEGMENT.segments[0], mean=(30, 25, 20))
    dear = replace(ONE_SEGMENT, segments=[keen])
    thin = pd.DataFrame(columns((2001, "seat", 21, 0), (2002, "seat", 21, 1)))
    thin = thin.assign(context="thin", segment="leisure")
    log = pd.concat([small_log(requests=1000).assign(context="big"), thin])

    fitted = fit(log, start={"big": ONE_SEGMENT, "thin": dear})

    assert fitted.market("thin").segments[0].mean == pytest.approx(dear.segments[0].mean, rel=0.1)
    assert "the stored value" in fitted.estimates["used"][fitted.estimates["context"] == "thin"]


def test_take_rates_that_differ_at_unchanged_prices_leave_the_typical_best_price_alone():
    bag, rng = mccm.Ancillary("bag", current_price=30), np.random.default_rng(0)
    start = mccm.Market([bag], [mccm.calibrate([bag], {"bag": 0.25})], max_bundles=0)
    rates = np.repeat(rng.lognormal(np.log(0.25), 0.3, 40), 500)
    request = np.arange(len(rates))
    log = pd.DataFrame({"request": request, "context": request // 500, "offer": "bag", "price": 30})

    fitted = fit(log.assign(chosen=rng.random(len(rates)) < rates), start=start, guard=False)

    prices = [mccm.best_set(fitted.market(str(n))).prices["bag"] for n in range(40)]
    assert np.median(prices) == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize(("factor", "chosen"), [(100, 1), (2.5, 1), (0.01, 0), (0.4, 0)])
@pytest.mark.slow
def test_no_one_row_moves_a_price_or_widens_the_guard(factor, chosen):
    log = small_log(requests=2000, spread=0.3)
    end = log.query("offer == 'bag'")["price"].agg("max" if factor > 1 else "min")
    twice = pd.DataFrame({"request": [3001, 3002], "offer": "bag", "price": end, "chosen": 0})
    log = pd.concat([log, twice.assign(segment="leisure")])
    stray = log.tail(1).assign(request=3003, price=end * factor, chosen=chosen)

    clean, misled = (fit(each).market() for each in (log, pd.concat([log, stray])))

    assert misled.rules == clean.rules
    assert dict(mccm.best_set(misled).prices) == pytest.approx(
        dict(mccm.best_set(clean).prices), rel=0.01
    )


@pytest.mark.parametrize(("bought", "words"), [(1, "Every request bought"), (0, "No request")])
def test_a_log_with_only_one_kind_of_request_is_doubted(bought, words):
    log = small_log(requests=500)
    assert warned(fit(log[log.groupby("request")["chosen"].transform("max") == bought]), words)


@pytest.mark.slow
def test_95_percent_intervals_cover_the_truth_about_95_percent_of_the_time():
    logs = (simulate(TRUE_MARKET, 10_000, seed=seed) for seed in range(24))
    hits = [hit for log in logs for hit in covered(fit(log), {"default": TRUE_MARKET})]

    assert len(hits) > 0.97 * 24 * 20
    assert 0.925 <= np.mean(hits) <= 0.98


def test_the_unit_of_money_does_not_matter():
    log = simulate(ONE_SEGMENT, 1500)
    dollars, rupiah = (fit(log | {"price": log["price"] * rate}).market() for rate in (1, 16_000))

    assert np.divide(rupiah.segments[0].mean, 16_000) == pytest.approx(
        dollars.segments[0].mean, rel=0.005
    )
    assert rupiah.exit_probability == pytest.approx(dollars.exit_probability, rel=0.005)


@pytest.mark.slow
def test_shrinkage_beats_separate_fits_and_one_pooled_fit_on_a_thin_network():
    log = network_log(ONE_SEGMENT, thin_sizes(200))
    fitted = fit(log)
    pooled = fitted.scores["pooled chain"]

    assert fitted.scores["chain"].log_likelihood > separate_fits(log)
    assert pooled.against_chain < -2 * pooled.standard_error
    for parameter in ("mean", "sd", "relevance"):
        assert np.mean(covered(fitted, network(ONE_SEGMENT, 200), parameter)) >= 0.9


@pytest.mark.slow
def test_the_data_decides_how_far_to_shrink():
    sizes = np.array([10, 300] * 6)
    logs = (from_table(network_log(ONE_SEGMENT, sizes, variation)) for variation in (0, 0.3))
    alike, unlike = (fitting.fit_log(log, guard=True) for log in logs)

    def stray(fitted, contexts):
        """How far the means lie from the pool's, as a share of them."""
        means = fitted.valuations[contexts, 0, :, 0] / fitted.pooled_estimates["estimate"][:3]
        return np.abs(means - 1).mean()

    thin, thick = sizes == 10, sizes == 300
    assert stray(alike, thick) < stray(unlike, thick) / 3
    assert stray(alike, thin) < stray(unlike, thin) < stray(unlike, thick)
    assert unlike.own_weight[thin].max() < unlike.own_weight[thick].min()


def test_a_context_at_five_times_the_usual_prices_is_found():
    logs = [small_log(requests=600, first=600 * n, seed=n).assign(context=n) for n in range(4)]
    logs[3]["price"] *= 5

    fitted = fit(pd.concat(logs))

    assert sum(fitted.market("3").segments[0].mean) == pytest.approx(250, rel=0.15)
    assert sum(fitted.market("0").segments[0].mean) == pytest.approx(50, rel=0.15)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    log = from_table(
        network_log(replace(ONE_SEGMENT, comparers=0.5), np.array([3, 40, 250, 1, 90]))
    )
    monkeypatch.setattr(likelihood, "PAGES_AT_ONCE", 100)

    with ThreadPoolExecutor(3) as pool:
        runners = fitting.in_turn, lambda jobs: list(pool.map(lambda job: job(), jobs.values()))
        one, several = (pd.DataFrame(fitting.fit_log(log, True, run=r).estimates) for r in runners)

    pd.testing.assert_frame_equal(one, several, check_exact=True)


def test_held_out_requests_do_not_reach_the_model_that_is_judged():
    log = simulate(ONE_SEGMENT, 1000)
    unsold = log | {"chosen": log["chosen"] * (log["request"] % 5 != 0)}

    honest, altered = fit(log), fit(unsold)

    for model, score in honest.scores.items():
        assert altered.scores[model].predicted == score.predicted
    assert altered.market() != honest.market()


def test_the_chain_loses_on_comparers_and_the_mix_wins():
    log = simulate(ONE_SEGMENT, 5000, shoppers="surplus")
    scores = fit(log).scores

    assert warned(fit(log, shoppers="chain"), "The chain loses to a multinomial logit")
    assert scores["mix"].against_chain > scores["logit"].against_chain > 0


def test_dear_contexts_that_sell_well_are_not_taken_for_rising_demand():
    keen = replace(ONE_SEGMENT.segments[0], relevance=(1, 1, 1))
    dear = small_log(replace(ONE_SEGMENT, segments=[keen]), 800, first=800)
    log = pd.concat(
        [
            small_log(requests=800).assign(context="a"),
            dear.assign(context="b", price=dear.price * 4),
        ]
    )
    assert not warned(fit(log, shoppers="chain"), "Demand rises")


@pytest.mark.slow
def test_one_offer_whose_demand_rises_with_price_is_named():
    log = simulate(ONE_SEGMENT, 3000)
    flipped = np.where(log["offer"] == "bag", 20 - log["price"], log["price"])
    assert warned(fit(log | {"price": flipped}), "Demand rises with price in 1 of 7 offers (bag)")


def test_the_guard_keeps_the_exit_probability_off_zero():
    log = simulate(replace(ONE_SEGMENT, exit_probability=0.005), 2000)
    guarded, unguarded = (fit(log, guard=guard, shoppers="chain") for guard in (True, False))

    assert guarded.market().exit_probability == 0.05
    assert warned(guarded, "exit probability toward zero")
    assert unguarded.market().exit_probability < 0.02
    assert unguarded.market().rules == ()


@pytest.mark.parametrize(("passes", "converged"), [(2, False), (posterior.MOST_PASSES, True)])
def test_a_fit_says_truthfully_whether_it_converged(monkeypatch, passes, converged):
    monkeypatch.setattr(posterior, "MOST_PASSES", passes)
    far = replace(ONE_SEGMENT, segments=[replace(ONE_SEGMENT.segments[0], mean=(30, 6, 60))])
    log = from_table(simulate(ONE_SEGMENT, 1000))

    found = fitting.learn(log, stored_markets({"default": far}, log), None)

    assert found.converged == found.is_usable == converged
    assert warned(found, "did not converge") != converged


@pytest.mark.parametrize("price", [0, 10])
def test_a_single_request_gives_a_market_and_a_warning(price):
    fitted = fit(columns((5, "bag", price, 1)))

    assert mccm.best_set(fitted.market()).prices["bag"] == pytest.approx(price or 1, rel=0.3)
    assert warned(fitted, "Too few requests")
    with pytest.raises(mccm.InputError, match="not in the log"):
        fitted.market("AKLKUL")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mix", "chain", "logit", "warning"),
    [
        ("cracker", -0.9915, -0.9886, -0.9899, "cannot identify"),
        ("modecanada", -0.6844, -0.6946, -0.6836, "Demand rises with price in 3 of 4 segments"),
    ],
)
def test_real_logs_match_earlier_fits_and_draw_their_warnings(name, mix, chain, logit, warning):
    fitted = fit(pd.read_csv(external_data("logs") / f"{name}.csv"))

    assert fitted.scores["mix"].log_likelihood >= mix
    assert fitted.scores["chain"].log_likelihood >= chain - 0.005
    assert fitted.scores["logit"].log_likelihood == pytest.approx(logit, abs=0.001)
    assert warned(fitted, warning)


def test_rival_brands_are_not_bundled():
    market = fit(pd.read_csv(external_data("logs") / "cracker.csv")).market()
    assert not any("+" in offer for offer in mccm.best_set(market).prices)

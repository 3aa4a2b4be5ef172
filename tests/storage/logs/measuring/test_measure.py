from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import storage
from mccm import InputError
from storage.logs.counting import LogOptions, count_log
from storage.logs.measuring import NoTestError, measure
from tests.support.data import external_data
from tests.support.price_tests import visits


@pytest.fixture
def measured(tmp_path):
    def run(log, currency=None, **options):
        log.to_parquet(path := tmp_path / "log.parquet")
        with count_log(path, tmp_path / "home", LogOptions(currency=currency)) as counts:
            return measure(counts, **options)

    return run


def two_routes(gain=1.0, shares=((0.1, 0.9), (0.8, 0.2)), size=10_000):
    """A dear route on which few see the control, and a cheap one on which most do."""
    routes = zip(("dear", "cheap"), (60, 10), shares, strict=True)
    return pd.concat(
        visits(size, {"control": control, "best": best}, price, {"best": gain}, name=name)
        for name, price, (control, best) in routes
    )


def test_the_means_of_a_real_test(tmp_path):
    with count_log(external_data("logs") / "hillstrom.csv", tmp_path, LogOptions()) as counts:
        (result,) = measure(counts).currencies

    means = {arm.arm: round(arm.revenue, 4) for arm in result.arms}
    assert means == {"control": 0.6528, "mens": 1.4226, "womens": 1.0772}
    assert (result.shoppers, result.warnings) == (64_000, [])
    assert result.arms[1].wins


def test_the_unit_is_the_shopper_and_revenue_is_net_of_cost(measured, tmp_path):
    valuations = pd.DataFrame({"ancillary": ["bag", "seat"], "mean": 20, "sd": 5, "relevance": 1})
    ancillaries = pd.DataFrame({"ancillary": ["bag", "seat"], "cost": [4, 1]})
    contexts = pd.DataFrame({"context": ["any"], "currency": "EUR"})
    tables = {"valuations": valuations, "ancillaries": ancillaries, "contexts": contexts}
    storage.load(tables, tmp_path / "home")
    rows = [
        (1, "ann", "control", "bag", 20, 0),
        (2, "ann", "control", "bag", 20, 1),
        (2, "ann", "control", "seat", 11, 1),
        (3, "bob", "control", "bag", 20, 0),
        (4, "cy", "best", "seat+bag", 35, 1),
        (5, None, "best", "wifi", 9, 1),
        (6, None, "best", "none", 0, 1),
    ]
    log = pd.DataFrame(rows, columns=["request", "shopper", "arm", "offer", "price", "chosen"])

    measurement = measured(log)

    (result,) = measurement.currencies
    figures = [(arm.arm, arm.shoppers, arm.revenue, arm.conversion) for arm in result.arms]
    assert result.currency == "EUR"
    assert figures == [
        ("control", 2, 13, 0.5),
        ("best", 3, pytest.approx(13), pytest.approx(2 / 3)),
    ]
    assert "no stored cost count in full: 1 of 4, such as wifi" in measurement.notes[0]


@pytest.mark.slow
def test_repeated_visits_do_not_narrow_the_interval(measured):
    once = visits(2000, {"control": 0.5, "best": 0.5})
    once["shopper"] = once["request"]
    tenfold = pd.concat(once.assign(request=once["request"] + f"/{n}") for n in range(10))

    first, second = (measured(log).currencies[0].arms[1] for log in (once, tenfold))

    assert (second.low, second.high) == pytest.approx((first.low, first.high))


@pytest.mark.parametrize(
    ("cells", "gain"),
    [
        ("stated", 1.0),
        *(pytest.param(cells, 1.3, marks=pytest.mark.slow) for cells in ("stated", "context")),
        *(pytest.param(cells, 1.0, marks=pytest.mark.slow) for cells in ("day", "segment")),
    ],
)
def test_shares_that_differ_between_routes_or_days_do_not_fool_it(measured, gain, cells):
    log = two_routes(gain)
    naive = (log["price"] * log["chosen"]).groupby(log["arm"]).mean()
    assert naive["best"] / naive["control"] > 2.5
    if cells == "day":
        log["time"] += pd.to_timedelta((log["context"] == "dear") * 2, "D")
    if cells == "segment":
        log["segment"] = log["context"]
    dropped = {"stated": ["context"], "context": ["arm_share"]}.get(cells, ["arm_share", "context"])

    (result,) = measured(log.drop(columns=dropped)).currencies

    best = result.arms[1]
    assert best.low < gain - 1 < best.high < best.low + 0.35
    assert (best.wins, result.warnings) == (gain > 1, [])


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.slow
def test_a_route_with_no_control_is_left_out_of_the_uplift(measured, is_stated):
    tested = visits(5000, {"control": 0.5, "best": 0.5}, 10, name="cheap")
    log = pd.concat([tested, visits(5000, {"best": 0.8, "explore-1": 0.2}, 60, name="dear")])

    with_it, without = (
        measured(each if is_stated else each.drop(columns="arm_share")).currencies[0]
        for each in (log, tested)
    )

    assert with_it.arms[1].uplift == pytest.approx(without.arms[1].uplift)
    assert "explore-1 never ran in the same context" in with_it.warnings[0]


@pytest.mark.slow
def test_thin_contexts_with_the_same_shares_lose_no_shopper(measured):
    log = visits(4000, {"control": 0.2, "best": 0.8}).drop(columns="arm_share")
    thin = log.assign(context=np.arange(len(log)) // 2)
    whole, split = (measured(each).currencies[0].arms[1] for each in (log, thin))
    assert (split.uplift, split.low) == pytest.approx((whole.uplift, whole.low))


@pytest.mark.slow
def test_thin_contexts_whose_shares_differ_do_not_fool_it(measured):
    log = two_routes().drop(columns="arm_share")
    log["context"] += (np.arange(len(log)) // 8).astype(str)
    best = measured(log).currencies[0].arms[1]
    assert best.low < 0 < best.high < 0.3


def test_shoppers_who_were_not_placed_by_chance_are_left_out(measured):
    tested = visits(1000, {"control": 0.5, "best": 0.5})
    measurement = measured(pd.concat([tested, visits(700, {"best": 1.0}, 90, name="anonymous")]))

    assert measurement.currencies[0].shoppers == 1000
    assert any("were left out: 700" in note for note in measurement.notes)


def test_exploring_pages_are_also_taken_together(measured):
    shares = {"control": 0.2, "best": 0.5} | {f"explore-{n}": 0.025 for n in range(1, 13)}
    log = visits(6000, shares)

    (result,) = measured(log).currencies

    exploring = log[log["arm"].str.startswith("explore")]
    assert [arm.arm for arm in result.arms] == list(shares)
    assert result.exploring.shoppers == len(exploring)
    assert result.exploring.revenue == pytest.approx(exploring.eval("price * chosen").mean())
    assert result.warnings == []


def test_currencies_are_never_added_up_and_a_loss_is_flagged(measured):
    shares = {"control": 0.5, "best": 0.5}
    euros = visits(6000, shares, name="eu").assign(currency="EUR")
    yen = visits(5000, shares, 3000, {"best": 0.7}, name="jp").assign(currency="JPY")

    measurement = measured(pd.concat([yen, euros]))

    assert [(r.currency, r.shoppers) for r in measurement.currencies] == [
        ("EUR", 6000),
        ("JPY", 5000),
    ]
    assert [result.currency for result in measurement.losing] == ["JPY"]
    assert [r.arms[1].shoppers_needed > 0 for r in measurement.currencies] == [True, False]


def test_lost_shoppers_are_a_sample_ratio_mismatch(measured):
    log = visits(20_000, {"control": 0.2, "best": 0.8})
    lost = log.query("arm == 'best' and chosen == 0").sample(frac=0.25, random_state=0)

    (warning,) = measured(log.drop(lost.index)).warnings

    assert warning.startswith("Sample-ratio mismatch in USD: beside control, best has 1")


def test_a_shopper_in_two_arms_counts_in_the_first(measured):
    log = visits(100, {"control": 0.5, "best": 0.5})
    log["shopper"] = log["request"]
    later = log.query("arm == 'best'")[:3].assign(arm="control", time=log["time"].max())

    measurement = measured(pd.concat([later.assign(request=list("abc")), log]))

    assert measurement.currencies[0].arms[1].shoppers == (log["arm"] == "best").sum()
    assert measurement.warnings[0].startswith("Shoppers seen in two arms in USD: 3 of 100")


@pytest.mark.slow
def test_the_history_ends_at_the_result_and_since_cuts_it(measured):
    first, second = (
        visits(3000, {"control": 0.5, "best": 0.5}, gains={"best": gain}, name=run).assign(
            run_id=run
        )
        for run, gain in {"b": 1.5, "a": 0.6}.items()
    )
    second["time"] += pd.Timedelta(days=1)
    log = pd.concat([second, first])

    (result,) = measured(log, with_history=True).currencies
    (latest,) = measured(log, since=datetime(2026, 12, 2, tzinfo=UTC)).currencies

    assert result.over_time[-1].arms[0].uplift == result.arms[1].uplift
    assert [(run.run_id, run.arms[0].wins) for run in result.by_run] == [("b", True), ("a", False)]
    assert latest.arms[1].uplift == result.by_run[1].arms[0].uplift
    assert (result.latest_run.arms[0].uplift, latest.latest_run) == (latest.arms[1].uplift, None)


@pytest.mark.parametrize(
    ("earlier_gain", "latest_gain", "is_losing"),
    [(1.3, 0.7, True), (0.7, 1.3, False), (0.7, 1.0, True), (1.3, 1.0, False)],
)
@pytest.mark.slow
def test_earlier_runs_hide_neither_a_new_loss_nor_its_cure(
    measured, earlier_gain, latest_gain, is_losing
):
    shares = {"control": 0.5, "best": 0.5}
    earlier = visits(20_000, shares, gains={"best": earlier_gain}, name="a").assign(run_id="a")
    latest = visits(4000, shares, gains={"best": latest_gain}, name="b").assign(run_id="b")
    latest["time"] += pd.Timedelta(days=1)

    measurement = measured(pd.concat([latest, earlier]))

    assert measurement.currencies[0].arms[1].wins == (earlier_gain > 1)
    assert bool(measurement.losing) == is_losing


@pytest.mark.parametrize(
    ("shares", "dropped", "message"),
    [
        ({"best": 0.5, "other": 0.5}, [], "no arm 'control' to compare with, only best, other"),
        ({"best": 1.0}, [], "every arm_share is 1"),
        ({"control": 1.0}, ["arm"], "names no arm"),
    ],
)
def test_a_log_with_no_test_says_so(measured, shares, dropped, message):
    with pytest.raises(NoTestError, match=message):
        measured(visits(20, shares).drop(columns=dropped))


def test_prices_in_another_currency_than_assumed_are_refused(measured):
    log = visits(20, {"control": 0.5, "best": 0.5}).assign(price="€20")
    assert measured(log, currency="eur").currencies[0].currency == "EUR"
    with pytest.raises(InputError, match="row 1, price: written in €, but taken to be in USD"):
        measured(log)

"""`mccm simulate` in rounds, and against the run on sale."""

from pathlib import Path

import pandas as pd
import pytest

import mccm as model
import storage
from storage.lookup import OfferBook
from storage.parameters.inputs import read_inputs, write_tables
from storage.parameters.markets import to_market
from storage.parameters.store import Store
from tests.support import runs
from tests.support.commands import mccm

TODAY = {"bag": "20", "seat": "8", "meal": "9"}
BEST = {"bag": "26", "seat": "10", "meal": "9", "bag+seat": "31"}


def tables(bag=30, context="route", currency="USD", ancillaries=tuple(TODAY)):
    valuations = pd.DataFrame({"ancillary": list(TODAY), "mean": [bag, 12, 10], "sd": [8, 4, 3]})
    valuations = valuations.assign(segment="solo", relevance=0.7, cost=runs.COSTS.values())
    valuations = valuations[valuations["ancillary"].isin(ancillaries)]
    contexts = pd.DataFrame([{"context": context, "currency": currency, "max_bundles": 1}])
    return {
        "valuations": valuations.drop(columns="cost"),
        "ancillaries": valuations[["ancillary", "cost"]],
        "contexts": contexts,
    }


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A page on sale beside today's prices, which 30% of shoppers see."""
    home = tmp_path_factory.mktemp("home")
    storage.load(tables(), home)
    tested = {"arms": {"control": (0.3, TODAY)}, "control_share": 0.3, "max_bundles": 1}
    runs.write_run(home, {"route": runs.context({"solo": [BEST], "*": [BEST]}, **tested)})
    return home


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch, home):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCCM_HOME", str(home))


def write_truth(**changes):
    inputs = read_inputs(tables(**changes))
    write_tables(inputs.tables, "truth")
    return to_market(inputs.markets.to_pylist()[0])


def test_the_measured_uplift_is_the_truths_and_the_claim_the_runs(home):
    truth = write_truth(bag=40)

    assert (
        mccm("simulate", "log", "--on-sale", "--truth", "truth", "--requests", 12_000).status == 0
    )
    (result,) = mccm("measure", "log", "--json").json["currencies"]

    control, best = result["arms"]
    today, new = (
        model.evaluate(
            truth, {offer: float(price) for offer, price in page.items()}, "solo"
        ).revenue
        for page in (TODAY, BEST)
    )
    assert control["revenue"] == pytest.approx(today, rel=0.03)
    assert 0 < best["low"] < new / today - 1 < best["high"]
    assert best["claimed_uplift"] == pytest.approx(runs.revenue(BEST) / runs.revenue(TODAY) - 1)
    assert result["warnings"] == []
    assert len(Store(home).versions()) == 1


@pytest.mark.parametrize(("kind", "most_bought"), [("chain", 1), ("market", 3)])
def test_each_shopper_is_logged_as_a_site_would_quote_them(home, kind, most_bought):
    mccm("simulate", "log.csv", "--on-sale", "--requests", 200, "--shoppers", kind)
    log, book = pd.read_csv("log.csv"), OfferBook.open(home)

    quoted = pd.DataFrame(
        row | {"price": float(row["price"]), "available": "yes"}
        for name in log["shopper"].unique()
        for row in book.quote("route", "solo", shopper=name).log_rows(name)
    )
    pd.testing.assert_frame_equal(log[quoted.columns], quoted, check_dtype=False)
    assert log.groupby("request")["chosen"].sum().max() == most_bought


@pytest.mark.parametrize("flags", [["--on-sale"], []])
def test_rounds_in_a_folder_have_shoppers_of_their_own_and_follow_the_seed(flags):
    for log in ("log", "log", "again"):
        written = mccm("simulate", log, "--requests", 50, *flags).out
    names = ("log/round-1", "log/round-2", "again/round-1")
    first, second, again = (pd.read_parquet(f"{name}.parquet") for name in names)

    assert written == "again/round-1.parquet\n"
    assert first.equals(again)
    assert pd.concat([first, second])["request"].nunique() == 100
    assert first["chosen"].tolist() != second["chosen"].tolist()


def test_days_follow_one_another_whenever_their_runs_went_on_sale(home):
    flags = "--on-sale", "--requests", 20
    assert mccm("simulate", "log", "--days", 3, *flags).out.count("round-") == 3
    third = pd.read_parquet("log/round-3.parquet")
    third.assign(time=third["time"] + pd.Timedelta(days=30)).to_parquet("log/round-3.parquet")
    mccm("simulate", "log", *flags)

    days = [pd.read_parquet(f"log/round-{n}.parquet")["time"].dt.date for n in (1, 2, 3, 4)]
    first = OfferBook.open(home).published_at.date()
    assert [{(day - first).days for day in own} for own in days] == [{0}, {1}, {32}, {33}]


def test_shoppers_give_up_in_proportion_to_the_surplus_that_a_page_takes():
    """One bag for everyone, worth 100 give or take 1, whose price goes from 20 to 30."""
    worth = {"segment": ["solo"], "ancillary": "bag", "mean": 100, "sd": 1, "relevance": 1}
    contexts = pd.DataFrame([{"context": "route", "max_bundles": 0}])
    storage.load({"valuations": pd.DataFrame(worth), "contexts": contexts}, "own")
    test = {"arms": {"control": (0.5, {"bag": "20"})}, "control_share": 0.5, "max_bundles": 0}
    runs.write_run(Path("own"), {"route": runs.at_price("30", catalogue="bag", **test)})
    flags = "--on-sale", "--requests", 10_000, "--home", "own"

    assert mccm("simulate", "log", *flags, "--fare-margin", 40, "--give-up", 1.2).status == 0
    log, bookings = (pd.read_parquet(f"log/{name}-1.parquet") for name in ("round", "bookings"))
    log["booked"] = log["request"].isin(bookings["request"])
    rates = log.groupby("arm", observed=True)["booked"].mean().to_dict()
    assert rates == pytest.approx({"control": 0.9, "best": 0.9 - 1.2 * 10 / 40}, abs=0.02)
    assert (log["chosen"] == log["booked"]).all() and set(bookings["fare_margin"]) == {40}
    assert "have their bookings" in mccm("simulate", "log", *flags).err


@pytest.mark.parametrize(
    ("changes", "flags", "message"),
    [
        ({"context": "other"}, [], "truth, context 'other' is not on sale"),
        ({"currency": "EUR"}, [], "is in EUR, but on sale in USD"),
        ({"ancillaries": ["bag", "seat"]}, [], "give valuations for meal"),
        ({}, ["--spread", 0.3], "set explore_spread"),
        ({}, ["--requests", 2_000_000], "simulate several rounds"),
        ({}, ["--give-up", 0.4], "needs --fare-margin"),
        ({}, ["--fare-margin", "nan"], "--fare-margin"),
        ({}, ["--home", "nowhere"], "no run is on sale"),
    ],
)
def test_a_rehearsal_that_cannot_be_is_refused(changes, flags, message):
    write_truth(**changes)

    outcome = mccm("simulate", "log", "--on-sale", "--truth", "truth", *flags)

    assert outcome.status
    assert message in outcome.err
    assert not Path("log").exists()

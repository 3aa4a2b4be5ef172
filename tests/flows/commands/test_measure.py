import re

import pandas as pd
import pytest

from tests.support.browser import offline_page
from tests.support.commands import mccm
from tests.support.price_tests import visits

SHARES = {"control": 0.2, "best": 0.6} | {f"explore-{n}": 0.025 for n in range(1, 9)}


@pytest.fixture(autouse=True)
def _no_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)


def test_it_prints_the_verdict_first_and_the_exploring_pages_as_one(tmp_path):
    visits(5000, SHARES, gains={"best": 1.5}).to_csv("log.csv", index=False)

    outcome = mccm("measure", "log.csv")

    lines = outcome.out.splitlines()
    assert re.match(
        r"USD: \+[\d,]+ so far, or \+[\d,]+ a day at full rollout. best earns ", lines[0]
    )
    assert lines[1].startswith("Fares are not counted.") and "Fares" not in outcome.err
    assert "more than control (95% interval +" in lines[0]
    assert [line.split("  ")[0] for line in lines[6:]] == ["control", "best", "8 exploring pages"]
    assert "revenue is before cost" in outcome.err
    assert [file.name for file in tmp_path.iterdir()] == ["log.csv"]


def test_without_a_verdict_it_says_how_many_shoppers_one_needs():
    visits(500, SHARES).to_csv("log.csv", index=False)
    first = mccm("measure", "log.csv").out.splitlines()[0]
    assert "best cannot yet be told from control" in first
    assert re.search(r"needs about [\d,]+ more days, or [\d,]+00 more shoppers.$", first)


@pytest.mark.slow
def test_a_loss_in_the_latest_run_is_told_beside_the_gain_before_it(tmp_path):
    earlier = visits(9000, SHARES, gains={"best": 1.6}, name="a").assign(run_id="a")
    latest = visits(3000, SHARES, gains={"best": 0.5}, name="b").assign(run_id="b")
    pd.concat([earlier, latest]).drop(columns="time").to_csv("log.csv", index=False)

    first = mccm("measure", "log.csv", "--html", "test.html").out.splitlines()[0]

    assert "more than control" in first and "The latest run alone: -" in first
    assert "less than control in the latest run" in (tmp_path / "test.html").read_text()


def test_json_with_purchases_apart_and_the_users_own_names():
    log = visits(400, {"old": 0.5, "new": 0.5}).rename(columns={"request": "visit", "arm": "group"})
    log.drop(columns="chosen").to_csv("log.csv", index=False)
    sold = log.query("chosen == 1")[["visit", "offer"]]
    pd.concat([sold, sold[:1].assign(visit="lost")]).to_csv("sold.csv", index=False)
    names = ["--column", "request=visit", "--column", "arm=group", "--control", "old"]

    found = mccm("measure", "log.csv", "--purchases", "sold.csv", *names, "--json").json

    (result,), (unmatched,) = found["currencies"], found["set_aside"]
    old, new = result["arms"]
    means = log.eval("price * chosen").groupby(log["group"]).mean()
    assert list(new)[:6] == ["arm", "shoppers", "revenue", "uplift", "low", "high"]
    assert (old["arm"], old["shoppers"] + new["shoppers"], new["claimed_uplift"]) == (
        "old",
        400,
        None,
    )
    assert new["low"] < new["uplift"] == pytest.approx(means["new"] / means["old"] - 1)
    assert result["currency"] == "USD"
    assert (unmatched["reason"], unmatched["requests"]) == ("Purchases match no quote", 1)


@pytest.mark.parametrize(
    "size", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 5, 12))]
)
def test_the_first_few_shoppers_give_a_page_and_no_verdict(tmp_path, size):
    log = visits(size, SHARES)
    log.loc[0, ["arm", "arm_share"]] = "control", 0.2
    log.to_csv("log.csv", index=False)

    outcome = mccm("measure", "log.csv", "--html", "test.html")

    assert outcome.status == 0, outcome.err
    for text in (outcome.out, (tmp_path / "test.html").read_text()):
        assert not {"nan", "inf", "earns", "None"} & set(
            text.replace("+", " ").replace("%", " ").split()
        )


@pytest.mark.slow
def test_the_page_draws_the_uplift_and_keeps_names_as_text(tmp_path, browser):
    name = "<img src=x onerror=alert(1)> $a$"
    runs = [
        visits(2000, {"control": 0.5, name: 0.5}, gains={name: 0.5}, name=run).assign(run_id=run)
        for run in "ab"
    ]
    pd.concat(runs).to_csv("log.csv", index=False)

    assert mccm("measure", "log.csv", "--html", "test.html", "--by", "context").status == 0

    with offline_page(browser, tmp_path / "test.html") as page:
        assert page.inner_text("h1").startswith(f"In USD, {name} earns ")
        assert page.inner_text("h1").count("less than control: -") == 1
        assert page.locator("figure svg").count() == 2
        assert page.evaluate("document.body.scrollWidth <= innerWidth")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--in EUR --rate JPY=0.006", "There is no rate for GBP."),
        ("--rate GBP=1.17", "--rate needs a currency"),
        ("--in EUR --rate GBP=0", "what one unit of it is worth in EUR"),
        ("--in EUR --rate GBP=1.1 --rate gbp=1.2", "GBP already has the rate 1.1"),
        ("--by weather", "Give one of context, segment, ancillary."),
    ],
)
def test_a_wrong_rate_or_group_is_refused(options, message):
    visits(50, SHARES).assign(currency="GBP").to_csv("log.csv", index=False)
    outcome = mccm("measure", "log.csv", *options.split())
    assert outcome.status == 2 and message in outcome.err

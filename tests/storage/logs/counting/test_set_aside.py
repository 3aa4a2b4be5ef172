"""Prices, shoppers and days that are not believed."""

import numpy as np
import pandas as pd
import pytest

from mccm import InputError
from storage.logs.counting import LogOptions, count_log
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.exports import Counted, day_of, export, load_inputs, plain_choices, shop


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return load_inputs(tmp_path_factory.mktemp("home"))


def count(tmp_path, log, home=None, **options):
    log.to_parquet(tmp_path / "log.parquet")
    return Counted(tmp_path / "log.parquet", home, **options)


def without(log, rows):
    return plain_choices(log[~log["request"].isin(log["request"][rows])])


def in_cents(log, rows):
    return log.assign(price=log["price"].mask(rows, (log["price"] * 100).round()))


@pytest.mark.parametrize(("arms", "is_stored"), [(["best", "control"], True), (["best"], False)])
def test_cents_are_refused_by_name(tmp_path, home, arms, is_stored):
    log = shop()
    with pytest.raises(InputError, match=r"(?s)over the limit of 5%.*in cents.*price_minor"):
        count(tmp_path, in_cents(log, log["arm"].isin(arms)), home if is_stored else None)


def test_a_night_leaves_out_a_faulty_day_and_keeps_the_rest(tmp_path):
    log, home = shop(2), load_inputs(tmp_path / "home")
    is_dear = (day_of(log) == 1) & (log["context"] == "OPO-app")

    counted = count(tmp_path, log.assign(price=log["price"].mask(is_dear, 320.5)), home, keep=True)

    assert counted.choices == without(log, day_of(log) == 1)
    (each,) = counted.suspect
    assert (each.reason, each.requests) == ("Over 5% of the requests of 2026-03-03 are faulty", 300)
    assert "far from what the stored tables say" in each.example


def test_rare_prices_far_from_the_others_cost_their_requests_whoever_bought(tmp_path):
    log = shop().assign(currency="EUR")
    rows = [
        log.query(f"context == '{c}' and offer == 'bag'").index[5] for c in log["context"].unique()
    ]
    damaged = log.assign(price=log["price"].astype(object))
    damaged.loc[rows, "price"] = [329.9, 0.33, 0, "£32.99"]

    counted = count(tmp_path, damaged.astype({"price": str}))

    assert counted.choices == without(log, rows)
    assert [each.requests for each in counted.set_aside] == [3, 1]
    assert f"row {min(rows[:3]) + 1}, price: bag is at " in counted.said
    assert "written in £, but taken to be in EUR" in counted.said


def test_prices_that_differ_by_context_or_for_many_requests_are_believed(tmp_path):
    log = shop()
    log.loc[log["context"] == "OPO-app", "price"] *= 150
    log.loc[log["request"].str.endswith("0") & (log["offer"] == "seat"), "price"] = 0
    counted = count(tmp_path, log)
    assert (counted.choices, counted.set_aside) == (plain_choices(log), [])


def test_pesos_with_a_point_for_thousands_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"'25\.000' may mean thousands, since CLP"):
        count(tmp_path, shop(visits=9).assign(price="25.000"), currency="clp")


@pytest.mark.slow
def test_a_price_that_its_run_never_published_is_set_aside_even_once_the_run_is_gone(tmp_path):
    home = load_inputs(tmp_path / "home", control_share=0.4)
    assert mccm("run", "--no-prefect", "--home", home).status == 0
    run, log = Archive(home).current(), shop().query("arm == 'control'").reset_index()
    log = log.drop(columns="index").assign(run_id=run.run_id)
    log.loc[0, "price"] += 1

    first = count(tmp_path, log, home, keep=True)
    (run.folder / "manifest.json").unlink()
    second = count(tmp_path, log.assign(shopper=None), home, keep=True)

    assert first.choices == second.choices == without(log, [0])
    assert f"row 1, price: run {run.run_id} never published bag at 30.99" in second.said


def test_robots_placeholders_and_reused_ids_go_whatever_their_arm_or_purchases(tmp_path):
    log, crowd = shop(), shop(visits=1500, first=1)
    crowd = crowd.assign(time=crowd["time"] - pd.Timedelta(days=1))
    number = crowd["request"].astype(int) % 3
    crowd["shopper"] = np.array(["crawler", "00000000", "Undefined"])[number]
    again = log[log["request"] == "100007"].assign(shopper="someone else")
    twice = log[log["request"] == "100009"]

    counted = count(tmp_path, pd.concat([log, crowd, again, twice]))

    assert counted.choices == without(log, log["request"] == "100007")
    assert [(each.kind, each.requests) for each in counted.set_aside] == [
        ("shoppers", 1000),
        ("shoppers", 500),
        ("rows", 2),
        ("rows", 1),
    ]
    assert "crawler" not in counted.said and counted.suspect == []


def test_request_ids_that_start_again_each_day_are_refused(tmp_path):
    log = shop(2).drop(columns="shopper").assign(context="any", arm="best", arm_share=0.5)
    with pytest.raises(InputError, match="One request id stands for several visits"):
        count(tmp_path, log.assign(request=log["request"].str[1:]))


def hole(log):
    return day_of(log) == 2


SPOILED_SALES = {
    "a day": (hole, 0, hole, "Sales vanished or fell on 2026-03-04"),
    "an arm": (lambda log: hole(log) & (log["arm"] == "control"), 0, hole, "with arm control"),
    "a channel": (
        lambda log: hole(log) & log["context"].str.endswith("app"),
        0,
        None,
        "channel app",
    ),
    "a jump": (hole, 1, hole, "Sales jumped on 2026-03-04"),
    "always": (lambda log: log["context"] == "OPO-app", 0, None, "with context OPO-app"),
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.slow] * (n > 2)) for n, c in enumerate(SPOILED_SALES)],
)
@pytest.mark.slow
def test_sales_that_vanish_or_jump_while_visits_do_not(tmp_path, home, case):
    spoiled, chosen, lost, words = SPOILED_SALES[case]
    log = shop(4, 400)

    counted = count(tmp_path, log.assign(chosen=log["chosen"].mask(spoiled(log), chosen)), home)

    assert counted.choices == without(log, (lost or spoiled)(log))
    assert words in counted.said and counted.suspect == counted.set_aside


def test_hours_without_purchases_are_suspect_unless_they_end_the_log(tmp_path):
    log = shop(2, 600)
    hours = (log["time"] - log["time"].min()) / pd.Timedelta(hours=1)
    log = log[hours < 26].assign(chosen=log["chosen"].mask(hours.between(6, 12) | (hours > 21), 0))

    counted = Counted(export(tmp_path / "log", log), keep=True)

    sales = log.loc[log["chosen"] == 1, "time"]
    before, after = sales[hours < 6].max(), sales[hours > 12].min()
    is_lost = log["time"].between(before, after, "neither") | (log["time"] > sales.max())
    assert counted.choices == without(log, is_lost)
    assert [each.reason for each in counted.set_aside] == [
        "Sales stopped for part of 2026-03-02, while visits went on",
        "The newest visits have no purchases yet",
    ]
    assert counted.suspect == counted.set_aside[:1]


def test_wrong_clocks_neither_count_nor_age_the_log(tmp_path):
    log = shop(2)
    days = {"100001": 3000, "100002": 5, "100003": -20_000}
    log["time"] += pd.to_timedelta(log["request"].map(days).fillna(0), "D")

    counted = count(tmp_path, log, keep=True, settle_days=1)

    assert counted.choices == without(log, log["request"].isin(days))
    assert [day.is_settled for day in counted.days] == [False, False]
    assert [(each.requests, "future" in each.reason) for each in counted.set_aside] == [(3, True)]


def test_the_stored_tables_say_what_is_for_sale(tmp_path):
    log, home = shop(), load_inputs(tmp_path / "home")
    log.assign(context=log["context"].str.lower()).to_parquet(tmp_path / "log.parquet")

    def night():
        with count_log(tmp_path / "log.parquet", home, LogOptions(), keep=True) as counts:
            return counts.choices().to_pandas(), counts.not_for_sale(), counts.for_sale_stamp

    _, no_notes, stamp = night()
    load_inputs(home, ["DUB-web", "DUB-app", "OPO-web"], ["bag"], currency=["EUR", "EUR", "GBP"])
    rows, notes, new_stamp = night()

    left = log.query("arm == 'control' and offer == 'bag' and context.str.startswith('DUB')")
    assert set(rows["offers"].explode()) == {"bag"} and set(rows["context"]) == set(left["context"])
    assert rows["requests"].sum() == len(left)
    assert (rows["requests"] * rows["bought"].map(len)).sum() == left["chosen"].sum()
    assert [note.split(": ")[1].split(".")[0] for note in notes] == [
        "opo-app",
        "OPO-web in EUR",
        "seat",
        "seat",
    ]
    assert no_notes == [] and stamp != new_stamp

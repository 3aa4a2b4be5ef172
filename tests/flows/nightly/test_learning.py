"""`mccm run INPUT --log LOG`: measure, fit, price and publish in one night."""

import pytest

from flows import nightly_run
from storage.lookup import OfferBook
from storage.runs.errors import HeldError
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.flow_runs import event, task_names
from tests.support.nights import comparable

pytestmark = pytest.mark.usefixtures("prefect_server")


def write_belief(folder, mean):
    """A bag that sells at 25 today, with a price test on half of the shoppers."""
    folder.mkdir()
    (folder / "valuations.csv").write_text(
        f"ancillary,mean,sd,relevance,current_price\nbag,{mean},8,0.8,25"
    )
    (folder / "contexts.csv").write_text("currency,control_share,explore_share\nEUR,25%,25%")
    return folder


def price(home):
    return OfferBook.open(home).best("default").offers[0].price


def test_a_missing_or_empty_log_is_a_first_night(night, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "empty.csv").touch()
    for log in ("absent", "empty", "empty.csv"):
        summary = night({"a": 30}, log=tmp_path / log)
        assert (summary.status, summary.parameter_version) == ("published", 1)
        assert "first night" in summary.learned["lines"][0]


def test_a_logs_options_without_a_log_are_refused(home):
    status, _, err = mccm("run", "--home", home, "--column", "request=visit")
    assert status == 2 and "Name it with --log" in err


@pytest.mark.slow
def test_a_night_learns_that_its_belief_loses_money(home, tmp_path):
    inputs, truth = write_belief(tmp_path / "in", 50), write_belief(tmp_path / "truth", 30)
    log = tmp_path / "log"
    (home / "settings.toml").write_text(f'log = "{log}"')

    def shoppers_come(seed):
        simulate = ["simulate", log, "--on-sale", "--truth", truth, "--seed", seed]
        assert mccm(*simulate, "--requests", 6000, "--home", home).status == 0

    nightly_run(home, inputs)
    believed = price(home)
    shoppers_come(1)
    with pytest.raises(HeldError, match="A price moves by more than 5%"):
        nightly_run(home, inputs, max_price_change=0.05)

    state = nightly_run(home, inputs, return_state=True)
    summary, learned = state.result(), Archive(home).current()
    assert summary.losing == ["EUR"] and state.message.startswith("The price test shows")
    assert "EUR" in event(state, "mccm.price-test.losing")["payload"]["message"]
    assert {"Measure the price test", "Learn from the log, and store the result"} < task_names(
        state, 10
    )
    assert believed > 35 and 20 < price(home) < 30
    assert all(row["before"] == row["after"] for row in summary.input_rows)

    assert mccm("run", "--full", "--workers", 1, "--home", home).status == 0
    assert comparable(Archive(home).current()) == comparable(learned)

    Archive(home).rollback(Archive(home).run_ids()[0])
    shoppers_come(2)
    with pytest.raises(HeldError, match=r"rolled back\. Mend INPUT\. If the log was") as held:
        nightly_run(home, inputs)
    assert mccm("publish", held.value.summary.run_id, "--home", home).status == 0
    assert nightly_run(home, inputs).status == "published"

    nightly_run(tmp_path / "new-home", inputs, log=log)
    assert comparable(Archive(tmp_path / "new-home").current()) == comparable(
        Archive(home).current()
    )


@pytest.mark.slow
def test_a_doubt_about_the_fit_is_a_warning_and_a_log_without_sales_fails(home, tmp_path):
    inputs, log = write_belief(tmp_path / "in", 30), tmp_path / "log.csv"

    def write_log(requests, bought):
        rows = [f"{n},bag,{20 + n % 3 * 5},{int(n < bought)}" for n in range(requests)]
        log.write_text("\n".join(["request,offer,price,chosen", *rows]))

    write_log(60, bought=20)
    summary = nightly_run(home, inputs, log=log)
    assert any("Too few requests" in warning for warning in summary.warnings)
    assert not any("cannot identify" in warning for warning in summary.warnings)

    write_log(200, bought=0)
    status, _, err = mccm("run", inputs, "--log", log, "--home", home)
    assert status == 2 and "No request bought anything" in err
    assert Archive(home).current().run_id == summary.run_id


@pytest.mark.slow
def test_purchases_and_headings_reach_the_reader(home, tmp_path):
    inputs = write_belief(tmp_path / "in", 30)
    shown = [f"{n},bag,{20 + n % 3 * 10}" for n in range(900)]
    bought = [f"{n},bag" for n in range(900) if n % 10 < 7 - n % 3 * 3]
    (tmp_path / "shown.csv").write_text("\n".join(["visit_no,offer,price", *shown]))
    (tmp_path / "bought.csv").write_text("\n".join(["visit_no,offer", *bought]))
    log = ["--log", tmp_path / "shown.csv", "--purchases", tmp_path / "bought.csv"]
    summary = mccm("run", inputs, *log, "--column=request=visit_no", "--home", home, "--json").json
    (fitted,) = summary["learned"]["fit"]["currencies"]
    assert (fitted["requests"], fitted["purchases"]) == (900, len(bought))
    assert (summary["measured"], summary["parameter_version"]) == (None, 2)

import re

import pytest

from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.runs import at_price, bag_runs, flip_a_byte, write_run


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("MCCM_HOME", str(tmp_path))
    return tmp_path


def price_on_sale():
    return mccm("lookup", "a", "--json").json["offers"][0]["price"]


def test_an_empty_home_has_no_runs():
    assert mccm("runs", "--json").json == []
    assert "holds no runs" in mccm("runs").err


def test_an_operator_looks_at_a_held_run_releases_it_and_goes_back(home):
    (first,) = bag_runs(home, "10.00")
    (held,) = bag_runs(home, "15.50", held_for=["A price moves by more than 25%."])
    assert f"{held} (held): A price moves" in mccm("runs").out
    assert re.search(r"bag +USD +10\.00 +15\.50 +\+55\.0%", mccm("diff", held[-7:]).out)
    assert price_on_sale() == "10.00"

    assert f"Run {held} is on sale" in mccm("publish", held).out
    assert price_on_sale() == "15.50"
    assert mccm("rollback", "--json").json["run_id"] == first
    assert price_on_sale() == "10.00"
    listed = [(run["run_id"], run["status"]) for run in mccm("runs", "--json").json]
    assert listed == [(held, "rolled back"), (first, "on sale")]


def test_what_publish_refuses(home):
    bag_runs(home, "10", version=2)
    (older,) = bag_runs(home, "20", publish=False)
    (failed,) = bag_runs(home, "30", version=2, audit_faults=["Wrong."])
    (damaged,) = bag_runs(home, "40", version=2, publish=False)
    flip_a_byte(Archive(home).open(damaged).paths("offers")[0])
    assert [mccm("publish", run).status for run in (older, failed, damaged, "x")] == [3, 3, 1, 2]
    assert price_on_sale() == "10.00"
    assert mccm("publish", older, "--allow-older").status == 0


def test_the_first_run_has_nothing_before_it(home):
    bag_runs(home, "10")
    for command in ("diff", "rollback"):
        status, _, err = mccm(command)
        assert (status, "No run from before" in err) == (2, True)


def test_a_diff_counts_what_its_limit_leaves_out(home):
    old = write_run(home, dict.fromkeys("abc", at_price("10")) | {"free": at_price("0")})
    new = write_run(home, {"a": at_price("11"), "b": at_price("5"), "free": at_price("1")})
    report = mccm("diff", "--limit", 2, "--json").json
    assert [(m["context"], m["change"]) for m in report["moves"]] == [("free", None), ("b", -0.5)]
    assert (report["counts"]["moves"], report["dropped_contexts"]) == (3, ["c"])
    assert re.search(r"3, the first 2 shown.*from 0", mccm("diff", "--limit", 2).out, re.S)

    backwards = mccm("diff", new.run_id, old.run_id, "--limit", 0, "--json").json
    assert (len(backwards["moves"]), backwards["added_contexts"]) == (3, ["c"])


def test_a_diff_of_an_unknown_context_is_not_reported_as_unchanged(home):
    bag_runs(home, "10", "20")
    status, _, err = mccm("diff", "--context", "A")
    assert (status, "Did you mean 'a'" in err) == (2, True)


def test_a_diff_shows_a_change_that_only_the_control_arm_sells(home):
    for share, today in (0.1, "10"), (0.2, "100"):
        arms = {"control": (share, {"bag": today})}
        write_run(home, {"a": at_price("12", arms=arms, control_share=share)})
    shown = mccm("diff").out
    assert re.search(r"in the control.*10\.00 +100\.00 +\+900\.0%.*price test.*: a", shown, re.S)
    assert "changes no price" not in mccm("rollback").err

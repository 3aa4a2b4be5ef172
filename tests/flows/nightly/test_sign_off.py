"""A run that waits for a person, and the limit's check of new contexts."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from flows.nightly.display import markdown
from flows.nightly.summary import summary_of
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.nights import write_bags
from tests.support.runs import at_price, write_run


@pytest.fixture
def run(home, tmp_path):
    def command(means, *flags):
        inputs = write_bags(tmp_path / "inputs", means)
        return json.loads(mccm("run", inputs, "--home", home, "--no-prefect", "--json", *flags).out)

    return command


def test_the_next_night_replaces_a_run_that_still_waits(run, home):
    first, stale, waiting = run({"a": 30}), run({"a": 33}, "--hold"), run({"a": 36}, "--hold")
    assert waiting["prices_since"] == stale["prices_since"] == first["prices_since"]
    listed = mccm("runs", "--home", home, "--json").json
    assert [own["status"] for own in listed] == ["held", "superseded", "on sale"]

    refused = mccm("publish", stale["run_id"], "--home", home)
    assert refused.status == 3 and waiting["run_id"] in refused.err
    assert mccm("publish", "held", "--home", home, "--json").json["run_id"] == waiting["run_id"]
    assert "no run is waiting" in mccm("publish", "held", "--home", home).err


@pytest.mark.slow
def test_a_night_that_repeats_the_prices_does_not_count_as_a_change(run):
    first, same, again, other = (run({"a": mean}) for mean in (30, 30, 30, 33))
    assert [own["same_prices"] for own in (first, same, again, other)] == [False, True, True, False]
    assert first["prices_since"] == again["prices_since"] < other["prices_since"]


def test_the_ui_says_how_long_prices_have_gone_without_a_change(home):
    summary = summary_of(write_run(home, {"a": at_price("30")}), 0, 0)
    since = Archive(home).prices_since() - timedelta(days=5)
    assert "for 5 days" not in markdown(replace(summary, prices_since=since))
    waiting = replace(summary, prices_since=since, held_by="sign-off")
    assert "no price has changed for 5 days" in markdown(waiting)


def test_a_limit_holds_a_mistyped_new_route_and_passes_an_ordinary_one(run):
    run({"a": 30, "b": 40})
    assert run({"a": 30, "b": 40, "c": 47}, "--max-price-change", "0%")["status"] == "published"
    mistyped = {"a": 30, "b": 40, "c": 47, "d": 3.5}
    held = run(mistyped, "--max-price-change", "50%")
    assert held["held_by"] == "checks" and "for 'bag' in 'd'" in held["held_for"][0]
    assert run(mistyped, "--max-price-change", "none")["status"] == "published"

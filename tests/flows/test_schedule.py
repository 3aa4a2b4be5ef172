"""`mccm schedule`: its refusals, and a real server whose cron fires."""

import os
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from flows import nightly_run
from flows.cli import execute
from storage.lookup import OfferBook
from storage.runs.publishing.archive import Archive
from tests.support.browser import chromium
from tests.support.commands import mccm
from tests.support.flow_runs import eventually
from tests.support.processes import BIN, PATIENCE, background, is_listening, without_our_server
from tests.support.schedules import Schedule, ask, ui_address


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Nothing has been loaded"),
        (["absent"], "absent does not exist"),
        ([".", "--cron", "at two"], "--cron 'at two' names no time"),
        ([".", "--cron", "0 2 31 2 *"], "names no time"),
        ([".", "--timezone", "Paris"], "--timezone 'Paris' is unknown"),
        ([".", "--name", "a/b"], "--name 'a/b'"),
    ],
)
def test_a_mistake_is_refused_before_a_server_starts(
    arguments, words, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert execute(["schedule", *arguments, "--home", "home"]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.slow
def test_cron_fires_a_night_that_learns_and_the_ui_shows_it(tmp_path_factory, prefect_server):
    """With MCCM_SCREENSHOTS set to a folder, this also takes the pictures in docs/images."""
    folder = tmp_path_factory.mktemp("airline", numbered=False)  # the pictures show its name
    home, inputs, log = folder / "mccm-data", folder / "inputs", folder / "log"
    mccm("init", inputs, "--example", "airline")
    contexts = pd.read_csv(inputs / "contexts.csv", dtype=str)
    contexts.loc[contexts["context"].isna(), ["control_share", "explore_share"]] = "20%"
    contexts.to_csv(inputs / "contexts.csv", index=False)
    nightly_run(home, inputs)
    assert mccm("simulate", log, "--on-sale", "--requests", 5000, "--home", home).status == 0
    command = [BIN / "mccm", "schedule", inputs, "--home", home, "--cron", "* * * * *"]
    command += ["--timezone", "Asia/Kathmandu", "--port", 0, "--chunk-size", 5, "--log", log]
    command += ["--max-price-change", "50%"]
    env = without_our_server(folder / "prefect")

    with background(command, folder / "scheduler.log", env=env) as scheduler:
        address = ui_address(scheduler)
        scheduler.until(lambda: "Loading the input tables" in scheduler.output)
        (deployment,) = ask(address, "deployments/filter")
        ask(address, f"deployments/{deployment['id']}/pause_deployment")
        outcome = scheduler.until(lambda: re.search(r" UTC (\w+): (.*)\n", scheduler.output))
        assert outcome[1] == "Completed", outcome[2]
        run_id = outcome[2].split()[1]
        assert (home / "runs" / run_id).is_dir()
        assert OfferBook.open(home).run_id >= run_id

        runs = ask(address, "flow_runs/filter", sort="EXPECTED_START_TIME_ASC", limit=1)
        assert runs[0]["auto_scheduled"]
        due = runs[0]["expected_start_time"]
        assert runs[0]["name"] == f"Prices of {due[:10]} {due[11:16]} UTC"
        with chromium() as browser:
            look_at(browser, address, runs[0], run_id)

        scheduler.terminate()
        assert scheduler.wait(PATIENCE) == 0
        assert not is_listening(int(address.rpartition(":")[2]))


def look_at(browser, address, flow_run, run_id):
    page, asked = browser.new_page(viewport={"width": 1400, "height": 1100}), []
    page.set_default_timeout(PATIENCE * 250)
    page.on("request", lambda request: asked.append(request.url))

    def picture(name):
        if folder := os.environ.get("MCCM_SCREENSHOTS"):
            page.wait_for_timeout(15000)  # for the timeline, which is drawn on a canvas
            page.screenshot(path=Path(folder, name))

    page.goto(f"{address}/v2/runs/flow-run/{flow_run['id']}?tab=Logs")
    for text in (flow_run["name"], "Completed", "14 Task runs", "Fitted 5,000 EUR requests"):
        page.get_by_text(text).first.wait_for()
    picture("prefect-run.png")

    page.goto(f"{address}/v2/runs/flow-run/{flow_run['id']}?tab=Artifacts")
    page.get_by_text("mccm-progress").first.wait_for()
    page.get_by_text("mccm-summary").first.click()
    page.wait_for_url("**/artifacts/**")
    page.get_by_text("Show Raw Data").wait_for()  # the list, which shows a preview, has gone
    page.get_by_role("heading", name="Largest price moves").wait_for()  # not the raw Markdown
    for text in (f"Run {run_id} is on sale", "uplift over today's prices: +", "Audit: passed"):
        page.get_by_text(text).first.wait_for()
    picture("prefect-summary.png")
    assert [url for url in asked if address not in url and not url.startswith("data:")] == []


@pytest.mark.slow
def test_a_restart_keeps_the_schedule_on_and_a_pause_and_says_what_it_replaces(
    tmp_path, prefect_server
):
    schedule = Schedule(prefect_server, tmp_path, "restarted")
    with schedule.served("--cron", "0 3 29 2 *") as old:
        assert "runs at '0 3 29 2 *', UTC" in old.output and "replaces" not in old.output
        schedule.edit(parameters=schedule.deployment["parameters"] | {"max_price_change": "10%"})
        schedule.edit(tags=["ours"])
        schedule.ask(f"deployments/{schedule.deployment['id']}/pause_deployment")
        with schedule.served("--cron", "0 4 29 2 *") as new:
            new.until(lambda: "takes over when that one stops" in new.output)
            old.terminate()
            old.wait(PATIENCE)
    for words in (
        "max_price_change was 10%, and is now not set",
        "the schedule was '0 3 29 2 *' UTC, and is now '0 4 29 2 *' UTC",
        "it stays paused",
    ):
        assert words in new.output
    (planned,) = schedule.deployment["schedules"]
    assert planned["active"] and schedule.deployment["tags"] == ["ours"]


@pytest.mark.slow
def test_a_killed_scheduler_leaves_nothing_running_and_the_next_clears_up(tmp_path):
    schedule = Schedule(None, tmp_path, "killed")
    with schedule.served() as scheduler, schedule.stalled():
        abandoned = schedule.press_run()
        scheduler.until(lambda: schedule.state(abandoned)["type"] == "RUNNING")
        children = psutil.Process(scheduler.pid).children(recursive=True)
        assert len(children) >= 2  # the server and the run
        scheduler.kill()
        eventually(lambda: not any(map(is_alive, children)))
    assert Archive(schedule.home).current() is None

    with schedule.served() as scheduler:
        scheduler.until(lambda: schedule.state(abandoned)["type"] == "CRASHED")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False

"""`mccm schedule`: its refusals, and a real server whose cron fires."""

import os
import re
import time
from pathlib import Path

import httpx
import pytest

from benchmarks.networks import write_network
from flows import nightly_run
from flows.cli import execute
from storage.lookup import OfferBook
from tests.support.browser import chromium
from tests.support.processes import BIN, PATIENCE, background, is_listening, without_our_server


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


def ui_address(scheduler):
    return scheduler.until(lambda: re.search(r"Prefect UI: (\S+)\n", scheduler.output))[1]


def ask(address, path, **body):
    response = httpx.post(f"{address}/api/{path}", json=body, trust_env=False, timeout=PATIENCE)
    return response.raise_for_status().json() if response.content else None


@pytest.mark.slow
def test_cron_fires_and_the_ui_shows_the_run_and_its_summary(tmp_path, prefect_server):
    """With MCCM_SCREENSHOTS set to a folder, this also takes the pictures in docs/images."""
    home, inputs = tmp_path / "mccm-data", tmp_path / "inputs"
    nightly_run(home, write_network(inputs, 400))
    write_network(inputs, 400, changed=0.01)
    command = [BIN / "mccm", "schedule", inputs, "--home", home, "--cron", "* * * * *"]
    command += ["--timezone", "Asia/Kathmandu", "--port", 0, "--chunk-size", 200]
    env = without_our_server(tmp_path / "prefect")

    with background(command, tmp_path / "log", env=env) as scheduler:
        address = ui_address(scheduler)
        outcome = scheduler.until(lambda: re.search(r" UTC (\w+): (.*)\n", scheduler.output))
        (deployment,) = ask(address, "deployments/filter")
        ask(address, f"deployments/{deployment['id']}/pause_deployment")
        assert outcome[1] == "Completed", outcome[2]
        run_id = outcome[2].split()[1]
        assert (home / "runs" / run_id).is_dir()
        assert OfferBook.open(home).run_id >= run_id

        runs = ask(address, "flow_runs/filter", sort="EXPECTED_START_TIME_ASC", limit=1)
        assert runs[0]["auto_scheduled"]
        with chromium() as browser:
            look_at(browser, address, runs[0], run_id)

        scheduler.terminate()
        assert scheduler.wait(PATIENCE) == 0
        assert not is_listening(int(address.rpartition(":")[2]))


def look_at(browser, address, flow_run, run_id):
    page, asked = browser.new_page(viewport={"width": 1400, "height": 960}), []
    page.set_default_timeout(PATIENCE * 250)
    page.on("request", lambda request: asked.append(request.url))

    def picture(name):
        if folder := os.environ.get("MCCM_SCREENSHOTS"):
            page.wait_for_timeout(5000)  # for the timeline, which is drawn on a canvas
            page.screenshot(path=Path(folder, name))

    page.goto(f"{address}/v2/runs/flow-run/{flow_run['id']}?tab=Artifacts")
    for text in (flow_run["name"], "Completed", "6 Task runs", "mccm-progress"):
        page.get_by_text(text).first.wait_for()
    picture("prefect-run.png")

    page.get_by_text("mccm-summary").first.click()
    page.get_by_text("Largest price moves").first.wait_for()
    shown = page.inner_text("body")
    for text in (f"Run {run_id} is on sale", "400 (4 priced, 396 reused)", "Audit: passed", "+5."):
        assert text in shown
    picture("prefect-summary.png")
    assert [url for url in asked if address not in url and not url.startswith("data:")] == []


@pytest.mark.slow
def test_a_restart_leaves_the_schedule_on_and_a_pause_in_place(tmp_path, prefect_server):
    address = prefect_server.removesuffix("/api")
    command = [BIN / "mccm", "schedule", tmp_path, "--home", tmp_path, "--name", "restarted"]

    def deployment():
        ours = {"name": {"any_": ["restarted"]}}
        return ask(address, "deployments/filter", deployments=ours)[0]

    with background(command, tmp_path / "old.log") as old:
        ui_address(old)
        assert "runs at '0 2 * * *', UTC" in old.output
        leap_day = ["--cron", "0 3 29 2 *"]
        with background([*command, *leap_day], tmp_path / "new.log") as new:
            ui_address(new)
            old.terminate()
            old.wait(PATIENCE)
    (schedule,) = deployment()["schedules"]
    assert schedule["active"] and not deployment()["paused"]
    assert schedule["schedule"]["cron"] == "0 3 29 2 *"

    ask(address, f"deployments/{deployment()['id']}/pause_deployment")
    with background(command, tmp_path / "paused.log") as paused:
        ui_address(paused)
        assert "it stays paused" in paused.output


@pytest.mark.slow
def test_a_killed_scheduler_takes_its_server_with_it(tmp_path):
    command = [BIN / "mccm", "schedule", tmp_path, "--home", tmp_path, "--port", 0]
    with background(command, tmp_path / "log", env=without_our_server(tmp_path)) as scheduler:
        port = int(ui_address(scheduler).rpartition(":")[2])
        scheduler.kill()
        deadline = time.monotonic() + PATIENCE
        while is_listening(port):
            assert time.monotonic() < deadline
            time.sleep(0.1)

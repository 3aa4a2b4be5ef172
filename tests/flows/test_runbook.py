"""The runbook's remedies, followed as written while a real scheduler serves the home."""

import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from filelock import FileLock

from flows.nightly import tasks
from storage.lookup import OfferBook
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.flow_runs import log_lines
from tests.support.nights import write_bags
from tests.support.runs import flip_a_byte
from tests.support.schedules import Schedule

pytestmark = pytest.mark.slow


class Operator:
    def __init__(self, schedule, scheduler):
        self.schedule, self.scheduler = schedule, scheduler

    def write(self, a):
        write_bags(self.schedule.inputs, {"a": a, "b": 40})

    def command(self, *words):
        return mccm(*words, "--home", self.schedule.home)

    def wait_for(self, flow_run_id, *kinds):
        def state():
            found = self.schedule.state(flow_run_id)
            return found["type"] in kinds and found

        return self.scheduler.until(state)

    def night(self, **parameters):
        started = self.schedule.press_run(**parameters)
        return self.wait_for(started, "COMPLETED", "FAILED", "CRASHED", "CANCELLED")

    @property
    def on_sale(self):
        return Archive(self.schedule.home).current()


@pytest.fixture(scope="module")
def served(tmp_path_factory, prefect_server):
    """Its working folder has a `flows` package of its own, which must not be taken for ours."""
    schedule = Schedule(prefect_server, tmp_path_factory.mktemp("runbook"), "runbook")
    (schedule.folder / "flows").mkdir()
    (schedule.folder / "flows" / "__init__.py").write_text("raise SystemExit('not ours')")
    schedule.home.mkdir()
    (schedule.home / "settings.toml").write_text('max_price_change = "25%"')
    with schedule.served() as scheduler:
        yield Operator(schedule, scheduler)


@pytest.fixture
def operator(served):
    """With the usual prices on sale, and nothing rolled back."""
    served.write(a=30)
    served.command("run", served.schedule.inputs)
    assert served.command("publish", Archive(served.schedule.home).run_ids()[-1]).status == 0
    return served


def test_a_typo_is_held_for_the_schedule_and_for_a_plain_run(operator):
    before = operator.on_sale.run_id
    operator.write(a=300)
    state = operator.night()
    assert state["name"] == "Held" and "A price moves by more than 25%" in state["message"]
    lines = log_lines(state["state_details"]["flow_run_id"])
    assert "Traceback" not in "\n".join([*lines, operator.scheduler.output])
    assert "+899" in operator.command("diff", state["message"].split()[1]).out
    assert operator.command("run").status == 3 and operator.on_sale.run_id == before

    operator.write(a=31)
    assert operator.command("run", operator.schedule.inputs).status == 0


def test_a_rollback_outlasts_the_next_night(operator):
    before = operator.on_sale.run_id
    operator.write(a=36)
    assert operator.command("run", operator.schedule.inputs).status == 0
    assert operator.command("rollback").status == 0
    state = operator.night()
    assert state["name"] == "Held" and "was rolled back. Mend INPUT" in state["message"]
    assert operator.on_sale.run_id == before

    operator.write(a=32)
    assert operator.night()["name"] == "Completed"


def test_the_form_reads_the_limit_as_the_command_does(operator):
    for typed in (30, "30"):
        with pytest.raises(httpx.HTTPStatusError, match="409"):
            operator.schedule.press_run(max_price_change=typed)
    operator.write(a=45)
    assert operator.night(max_price_change="60%")["name"] == "Completed"

    operator.schedule.edit(enforce_parameter_schema=False)
    state = operator.night(max_price_change=30)
    assert state["name"] == "Failed" and 'such as "30%"' in state["message"]
    operator.schedule.edit(enforce_parameter_schema=True)


@pytest.mark.parametrize("mishap", ["CANCELLED", "CRASHED"])
def test_a_scheduled_run_that_is_cancelled_or_killed_publishes_nothing(operator, mishap):
    before, schedule = operator.on_sale.run_id, operator.schedule
    with schedule.stalled():
        started = schedule.press_run()
        operator.wait_for(started, "RUNNING")
        if mishap == "CANCELLED":
            schedule.set_state(started, "CANCELLING")
        else:
            children = psutil.Process(operator.scheduler.pid).children()
            max(children, key=psutil.Process.create_time).kill()
        operator.wait_for(started, mishap)
    operator.scheduler.until(lambda: f"UTC {mishap.title()}: " in operator.scheduler.output)
    assert operator.on_sale.run_id == before and "Traceback" not in operator.scheduler.output
    with FileLock(schedule.home / "run.lock"):  # its process has ended
        pass
    assert operator.command("run", "--workers", 1, "--chunk-size", 1).status == 0


def test_a_damaged_run_or_store_is_replaced(operator):
    flip_a_byte(operator.on_sale.paths("offers")[0])
    assert "is damaged" in operator.command("lookup", "a").err
    assert operator.command("rollback").status == 0
    assert operator.command("lookup", "a").status == 0

    flip_a_byte(operator.on_sale.paths("offers")[0])
    held = operator.command("run", "--full")
    assert held.status == 3 and "could not be compared" in held.err
    assert operator.command("publish", held.out.split()[1]).status == 0

    (operator.schedule.home / "store.duckdb").rename(operator.schedule.folder / "old.duckdb")
    status, _, err = operator.command("run", operator.schedule.inputs)
    assert status == 0, err


def test_a_slip_in_the_inputs_is_mended(operator):
    inputs = operator.schedule.inputs
    write_bags(inputs, {"a": 30})
    held = operator.command("run", inputs)
    assert held.status == 3 and "shrank from" in held.err and "It drops" in held.err
    operator.write(a="thirty")
    assert "valuations.csv line 2, mean" in operator.command("run", inputs).err
    operator.write(a=30)
    assert operator.command("run", inputs).status == 0


def test_a_lost_limit_and_a_failed_mirror_are_mended_in_the_settings(operator):
    settings, mirror = operator.schedule.home / "settings.toml", operator.schedule.folder / "mirror"
    limit = settings.read_text()
    settings.write_text(f'mirror = "{mirror.as_uri()}"')
    mirror.touch()
    message = operator.night()["message"]
    assert "has no limit on price changes" in message and "mirror was not brought" in message

    settings.write_text(f"{limit}\n{settings.read_text()}")
    mirror.unlink()
    assert operator.command("mirror").status == 0
    assert OfferBook.open(mirror.as_uri()).run_id == operator.on_sale.run_id
    assert operator.command("run", "--json").json["warnings"] == []
    settings.write_text(limit)


def test_everyone_can_be_shown_todays_prices(operator, tmp_path):
    rows = [f"{name},bag,{mean},{mean / 4},0.8,21" for name, mean in (("a", 30), ("b", 40))]
    header = "context,ancillary,mean,sd,relevance,current_price"
    (tmp_path / "valuations.csv").write_text("\n".join([header, *rows]))
    (tmp_path / "contexts.csv").write_text("control_share,explore_share\n1,0")
    assert operator.night(source=str(tmp_path))["name"] == "Completed"
    book = OfferBook.open(operator.schedule.home)
    assert {book.quote("a", shopper=str(n)).offers[0].price for n in range(100)} == {21}


def test_a_night_that_meets_another_run_fails_and_the_next_goes_ahead(operator):
    with Archive(operator.schedule.home).drafting(1, {}):
        state = operator.night()
    assert state["name"] == "Failed" and f"under way (process {os.getpid()} " in state["message"]
    assert operator.command("run").status == 0


@pytest.mark.parametrize(
    ("audit", "symptom", "remedy"),
    [
        (lambda _: ["Wrong."], "failed its audit", "run --full"),
        (lambda archive: archive.rollback() and [], "while it was being priced", "publish RUN"),
    ],
    ids=["audit", "overtaken"],
)
def test_a_mishap_during_a_run_is_got_over(operator, monkeypatch, audit, symptom, remedy):
    assert operator.command("run").status == 0
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "audit_part", lambda *_: audit(Archive(operator.schedule.home)))
        held = operator.command("run")
    assert held.status == 3 and symptom in held.err
    assert operator.command(*remedy.replace("RUN", held.out.split()[1]).split()).status == 0


def test_missed_nights_make_one_run_with_todays_parameters(tmp_path, prefect_server):
    schedule = Schedule(prefect_server, tmp_path, "missed")
    with schedule.served():
        pass
    nights = [missed_night(schedule, days_ago) for days_ago in (3, 2, 1)]
    with schedule.served("--cron", "0 3 29 2 *", "--keep-runs", 5) as scheduler:
        scheduler.until(lambda: schedule.state(nights[-1])["type"] == "COMPLETED")
        states = [schedule.state(night)["name"] for night in nights]
    assert states == ["Skipped", "Skipped", "Completed"]
    assert schedule.ask(f"flow_runs/{nights[-1]}", "GET")["parameters"]["keep_runs"] == 5
    assert len(Archive(schedule.home).run_ids()) == 1


def missed_night(schedule, days_ago):
    """A run that fell due. No route marks one as the cron's, so the test's database is edited."""
    due = (datetime.now(UTC) - timedelta(days_ago)).isoformat()
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due}}
    path = f"deployments/{schedule.deployment['id']}/create_flow_run"
    run_id = schedule.ask(path, state=state)["id"]
    database = Path(os.environ["PREFECT_HOME"], "prefect.db")
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        marked = connection.execute("UPDATE flow_run SET auto_scheduled = 1 WHERE id = ?", [run_id])
        assert marked.rowcount == 1
    return run_id

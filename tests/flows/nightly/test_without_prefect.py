"""`mccm run --no-prefect`, and `--hold` with and without Prefect."""

import errno
import subprocess
import sys

import pytest

from flows import engine
from storage.lookup import NothingOnSaleError, OfferBook
from storage.runs import draft
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.nights import comparable, write_bags


@pytest.fixture
def run(home, tmp_path):
    def command(means, *flags):
        inputs = write_bags(tmp_path / "inputs", means)
        return mccm("run", inputs, "--home", home, "--no-prefect", "--json", *flags)

    return command


def test_it_publishes_the_files_that_prefect_does(run, night, home):
    night({"a": 30, "b": 40})
    with_prefect = comparable(Archive(home).current())
    assert run({"a": 30, "b": 40}, "--full").json["priced"] == 2
    assert comparable(Archive(home).current()) == with_prefect


@pytest.mark.slow
def test_it_never_imports_prefect(home, tmp_path):
    script = "import sys, flows.cli; sys.exit(flows.cli.execute(sys.argv[1:]) or 'prefect' in sys.modules)"  # noqa: E501
    inputs = write_bags(tmp_path / "inputs", {"a": 30})
    command = [sys.executable, "-c", script, "run", inputs, "--home", home, "--no-prefect"]
    subprocess.run(command, check=True)
    assert OfferBook.open(home).contexts


def test_it_takes_the_lock_of_a_run(run, home):
    with Archive(home).drafting(1, {}):
        refused = run({"a": 30})
    assert refused.status == 1 and "another run is under way" in refused.err


def test_it_tries_a_passing_fault_again(run, monkeypatch):
    faults, write = [OSError(errno.ESTALE, "Stale file handle")], draft.write_whole

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        write(*arguments)

    monkeypatch.setattr(draft, "write_whole", flaky)
    monkeypatch.setattr(engine, "RETRY_SECONDS", [0])
    done = run({"a": 30})
    assert done.json["status"] == "published" and "Stale file handle" in done.err


def test_a_cluster_needs_prefect(run):
    refused = run({"a": 30}, "--dask", "tcp://127.0.0.1:1")
    assert refused.status == 2 and "--no-prefect" in refused.err


def test_a_held_run_goes_on_sale_only_when_it_is_published(run, home):
    held = run({"a": 30}, "--hold")
    (run_id,) = Archive(home).run_ids()
    assert held.status == 3 and f"mccm publish {run_id}" in held.err
    with pytest.raises(NothingOnSaleError):
        OfferBook.open(home)
    assert mccm("publish", run_id, "--home", home).status == 0
    assert OfferBook.open(home).run_id == run_id


def test_waiting_for_sign_off_raises_no_alarm_but_a_failed_check_does(night):
    night({"a": 30})
    waiting = night({"a": 31}, hold=True, max_price_change="25%", return_state=True)
    assert waiting.is_completed() and waiting.name == "Waiting"
    held = night({"a": 60}, hold=True, max_price_change="25%", return_state=True)
    assert held.is_failed() and held.name == "Held"

"""The flow, in this process, under a real Prefect server."""

import errno
import os

import pytest

import storage
from benchmarks.networks import write_network
from flows import nightly_run
from flows.nightly import night as night_steps
from flows.nightly import steps, tasks
from flows.prefect_engine import _prefect_task
from mccm.errors import ConvergenceError, InputError, MccmError
from storage.lookup import OfferBook
from storage.runs import draft, pricing
from storage.runs.errors import HeldError
from storage.runs.publishing import archive
from storage.runs.publishing.archive import Archive
from tests.support.flow_runs import recorded, task_names
from tests.support.nights import comparable
from tests.support.runs import flip_a_byte

pytestmark = pytest.mark.usefixtures("prefect_server")


def on_sale(home):
    return Archive(home).current()


def test_the_tables_depend_on_neither_chunks_nor_workers(home, tmp_path):
    storage.load(write_network(tmp_path / "network", 30, binding_rules=True), home)
    nightly_run(home, workers=1)
    whole = on_sale(home)
    nightly_run(home, full=True, workers=3, chunk_size=7)
    assert (len(whole.manifest.parts), len(on_sale(home).manifest.parts)) == (1, 5)
    assert comparable(on_sale(home)) == comparable(whole)


@pytest.mark.slow
def test_a_night_with_few_changes_reuses_the_rest_and_equals_a_full_one(home, tmp_path):
    nightly_run(home, write_network(tmp_path / "network", 40), chunk_size=15)
    changed = write_network(tmp_path / "network", 40, changed=0.1)
    summary = nightly_run(home, changed, chunk_size=25)
    reusing = on_sale(home)
    assert (summary.priced, summary.reused, len(summary.largest_moves)) == (4, 36, 4)

    full = nightly_run(home, full=True)
    assert (full.priced, full.prices_moved) == (40, 0)
    assert comparable(reusing) == comparable(on_sale(home))
    assert (summary.bounded_sets, summary.sets) == (full.bounded_sets, full.sets)


@pytest.mark.slow
def test_another_release_or_other_settings_reuse_nothing(first_night, night, monkeypatch):
    first_night({"a": 30})
    monkeypatch.setattr(archive, "version", lambda name: "99.0")
    assert night({"a": 30}).reused == 0
    assert night({"a": 30}).reused == 1
    for module in (night_steps, tasks.reuse):
        monkeypatch.setattr(module, "pricing_settings", lambda: {"model_code": "other"})
    assert night({"a": 30}).reused == 0


@pytest.mark.slow
def test_a_damaged_run_on_sale_is_priced_again(night, home):
    night({"a": 30, "b": 40}, chunk_size=1)
    flip_a_byte(on_sale(home).paths("offers")[0])
    with pytest.raises(HeldError, match="could not be compared"):
        night({"a": 30, "b": 40}, chunk_size=1, max_price_change=0.25)
    assert night({"a": 30, "b": 40}, chunk_size=1).reused == 1
    assert OfferBook.open(home).best("a").offers


def test_the_ui_gets_readable_names_progress_and_a_summary(night):
    night({"a|*b*": 30, "c": 40})
    state = night({"a|*b*": 33, "c": 40}, chunk_size=1, return_state=True)
    run, artifacts = recorded(state)
    assert run.name.startswith("Prices of 20")
    assert state.message.startswith(f"Run {state.result().run_id} is on sale. Expected uplift")
    assert task_names(state, 9) == {
        "Load the input tables",
        "Read the parameters",
        "Compare with the run on sale",
        "Keep the run",
        "Publish",
        *(f"{step} part {n} of 2" for step in ("Price", "Audit") for n in (1, 2)),
    }
    assert artifacts["mccm-progress"].data == 100
    summary = artifacts["mccm-summary"].data
    assert r"| a\|\*b\* | all | bag | USD | 1 |" in summary
    for words in ("1 priced, 1 reused", "bounded", "**Audit:** passed", "over the full menu"):
        assert words in summary.replace("\\", "")


@pytest.mark.parametrize(
    ("means", "reason"),
    [
        ({"a": 45, "b": 40}, "A price moves by more than 25% in 1 context"),
        ({"a": 15, "b": 40}, "The largest move is -50"),
        ({"a": 30}, "It drops 1 context: 'b'"),
    ],
)
@pytest.mark.slow
def test_a_large_change_is_held_until_someone_publishes_it(first_night, night, home, means, reason):
    first = first_night({"a": 30, "b": 40})
    state = night(means, max_price_change=0.25, return_state=True)
    run, artifacts = recorded(state)
    assert (run.state.type.value, run.state.name) == ("FAILED", "Held")
    assert reason in run.state.message
    assert reason in artifacts["mccm-summary"].data.replace("\\", "")
    assert on_sale(home).run_id == first.run_id

    held = state.result(raise_on_failure=False).summary
    Archive(home).publish(held.run_id)
    assert OfferBook.open(home).contexts == tuple(means)


@pytest.mark.slow
def test_a_small_change_or_a_new_context_is_not_held(first_night, night):
    first_night({"a": 30})
    assert night({"a": 36, "b": 40}, max_price_change=0.25).status == "published"


def test_a_run_that_fails_its_audit_can_never_go_on_sale(first_night, night, home, monkeypatch):
    first = first_night({"a": 30})
    right = pricing.price_batch

    def a_cent_too_dear(batch):
        priced = right(batch)
        priced.offers["price"] += 1
        return priced

    monkeypatch.setattr(pricing, "price_batch", a_cent_too_dear)
    with pytest.raises(HeldError, match=r"failed its audit[\s\S]*context 'a'") as held:
        night({"a": 31})
    with pytest.raises(HeldError, match="cannot go on sale"):
        Archive(home).publish(held.value.summary.run_id)
    assert on_sale(home).run_id == first.run_id


@pytest.mark.slow
def test_a_rollback_during_a_run_is_not_undone(first_night, night, home, monkeypatch):
    first = first_night({"a": 30})
    night({"a": 31})
    right = tasks.audit_part
    monkeypatch.setattr(tasks, "audit_part", lambda *a: Archive(home).rollback() and right(*a))
    with pytest.raises(HeldError, match="went on sale while it was being priced"):
        night({"a": 32})
    assert on_sale(home).run_id == first.run_id


@pytest.mark.slow
def test_a_late_run_on_older_parameters_does_not_replace_a_newer_one(
    first_night, night, home, monkeypatch
):
    first_night({"a": 30})
    stale = steps.read_parameters.fn(home)
    newer = night({"a": 31})
    monkeypatch.setattr(steps, "read_parameters", lambda *_: stale)
    with pytest.raises(HeldError, match="has the newer version 2"):
        nightly_run(home)
    assert on_sale(home).run_id == newer.run_id


@pytest.mark.slow
def test_a_store_that_was_begun_again_may_replace_a_higher_version(first_night, night, home):
    first_night({"a": 30})
    night({"a": 31})
    (home / "store.duckdb").unlink()
    summary = night({"a": 32})
    assert (summary.parameter_version, summary.status) == (1, "published")


@pytest.mark.slow
def test_a_second_run_at_once_is_refused(first_night, home):
    first_night({"a": 30})
    with Archive(home).drafting(1, {}), pytest.raises(MccmError, match="another run is under way"):
        nightly_run(home)


@pytest.mark.slow
def test_old_runs_are_pruned(night, home):
    ids = [night({"a": mean}, keep_runs=2).run_id for mean in (30, 31, 32)]
    assert Archive(home).run_ids() == ids[1:]


@pytest.mark.slow
def test_a_failed_task_names_its_context_and_leaves_the_last_run_on_sale(night, home, monkeypatch):
    first, calls = night({"a": 30, "b": 40, "c": 50}), []

    def stuck(batch):
        calls.append(batch)
        raise ConvergenceError("prices did not converge.", market=1)

    monkeypatch.setattr(pricing, "price_batch", stuck)
    state = night({"a": 31, "b": 40, "c": 51}, return_state=True)
    assert state.is_failed() and "context 'c': prices did not converge." in state.message
    assert (len(calls), on_sale(home).run_id) == (1, first.run_id)
    assert list((home / "drafts").iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("file", ["offers", "manifest.json", "sales.json"])
def test_a_full_disk_leaves_the_last_run_on_sale_and_nothing_to_clear(
    first_night, night, home, monkeypatch, file
):
    first, sync = first_night({"a": 30}), os.fsync

    def full(descriptor):
        if any(file in str(path) for path in home.rglob(".*.tmp")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=f"No space left.*{file}"):
        patch.setattr(os, "fsync", full)
        night({"a": 31})
    assert OfferBook.open(home).run_id == first.run_id
    assert night({"a": 31}).status == "published"
    assert [*home.rglob("*.tmp"), *(home / "drafts").iterdir()] == []


@pytest.mark.slow
def test_a_passing_fault_is_retried(night, monkeypatch):
    faults, write = [OSError(errno.ESTALE, "Stale file handle")], draft.write_whole

    def flaky(path, data):
        if faults:
            raise faults.pop()
        write(path, data)

    monkeypatch.setattr(draft, "write_whole", flaky)
    monkeypatch.setattr(_prefect_task(tasks.price_chunk), "retry_delay_seconds", 0)
    assert night({"a": 30}).status == "published"
    assert not faults


@pytest.mark.slow
def test_bad_input_is_not_retried_and_is_the_reason_shown(night, monkeypatch):
    calls, load = [], storage.load
    monkeypatch.setattr(storage, "load", lambda *a, **k: calls.append(a) or load(*a, **k))
    state = night({"a": "thirty"}, return_state=True)
    assert isinstance(state.result(raise_on_failure=False), InputError)
    assert "valuations.csv line 2, mean" in recorded(state)[0].state.message
    assert len(calls) == 1


@pytest.mark.slow
def test_a_worker_with_other_code_refuses_to_price(night, monkeypatch):
    monkeypatch.setattr(night_steps, "pricing_settings", lambda: {"model_code": "other"})
    with pytest.raises(MccmError, match="Install the same mccm"):
        night({"a": 30})

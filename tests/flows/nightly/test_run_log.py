"""What Prefect's UI shows of a night, and what cancelling there does."""

import re
from itertools import chain

import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Cancelling

from flows.nightly import steps, tasks
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.flow_runs import event, log_lines, recorded, task_names
from tests.support.nights import write_bags


def test_the_log_tells_the_story_and_a_hold_has_no_traceback(first_night, night):
    first = first_night({"a": 30, "b": 40})
    state = night({"a": 60, "b": 40}, chunk_size=1, max_price_change=0.25, return_state=True)
    lines = log_lines(state.state_details.flow_run_id)
    story = [
        "Limit on price changes: 25%",
        "Stored them as version 2",
        "Version 2 has 2 contexts. Rows: valuations 2",
        "Pricing in 2 parts",
        "Priced 1 context and reused 1: 4 sets, with 4 offers",
        "The audit found no fault",
        f"1 price changed since run {first.run_id}",
        "A price moves by more than 25%",
        "Finished in state Held",
    ]
    text = "\n".join(lines)
    assert re.search(".*".join(story), text, re.S), text
    assert not re.search(r"Completed\(\)|Traceback|[Hh]ook", text)
    message = event(state, "prefect.flow-run.Held")["resource"]["prefect.state-message"]
    assert "A price moves by more" in message


def test_the_graph_joins_each_audit_to_its_pricing_and_nothing_else(night):
    state = night({"a": 30}, return_state=True)
    task_names(state, 7)
    with get_client(sync_client=True) as client:
        ours = FlowRunFilter(id={"any_": [state.state_details.flow_run_id]})
        runs = {run.id: run for run in client.read_task_runs(flow_run_filter=ours)}
    edges = {
        (runs[earlier.id].name, run.name)
        for run in runs.values()
        for earlier in chain(*run.task_inputs.values())
    }
    assert edges == {("Price part 1 of 1", "Audit part 1 of 1")}


def cancel_after(monkeypatch, module, name, state):
    """Press Cancel in the UI just as this function returns. Gives the flow run's id, by then."""
    function, cancelled = getattr(module, name), []

    def cancelling(*arguments, **keywords):
        result = function(*arguments, **keywords)
        cancelled.append(FlowRunContext.get().flow_run.id)
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(cancelled[0], state())
        return result

    monkeypatch.setattr(module, name, cancelling)
    return cancelled


@pytest.mark.parametrize(
    ("module", "name", "state"),
    [(tasks, "audit_part", Cancelling), (steps, "uplift", Cancelled)],
    ids=["auditing", "comparing"],
)
def test_a_cancelled_run_publishes_nothing(
    home, tmp_path, monkeypatch, prefect_server, module, name, state
):
    cancelled = cancel_after(monkeypatch, module, name, state)
    status, _, err = mccm("run", write_bags(tmp_path / "inputs", {"a": 30}), "--home", home)
    assert status == 1
    assert err.endswith("Error: The run was cancelled in Prefect, and published nothing.\n")
    assert Archive(home).run_ids() == [] and not any((home / "drafts").iterdir())
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(cancelled[0]).state.name == "Cancelled"


@pytest.mark.slow
def test_a_run_that_is_cancelled_too_late_says_that_it_is_on_sale(night, monkeypatch):
    cancel_after(monkeypatch, Archive, "publish", Cancelling)
    run, _ = recorded(night({"a": 30}, return_state=True))
    assert run.state.name == "Completed"
    assert re.search("is on sale.*cancelled too late", run.state.message)

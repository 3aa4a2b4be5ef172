"""The night as a Prefect flow: its parameters, and the state in which it ends."""

from datetime import UTC
from pathlib import Path
from typing import Any

from prefect import State, flow
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed
from pydantic import PositiveInt

from flows.nightly import FLOW_NAME
from flows.nightly.display import outcome
from flows.nightly.night import run_night
from flows.nightly.options import DEFAULT_RUNS_KEPT, Limit, RunsKept, given_limit
from flows.nightly.summary import HeldRunError, Summary
from flows.prefect_engine import CancelledRunError, on_prefect, recording_no_secrets
from flows.terminal import note
from storage.runs.settings import read_settings


def announce(flow: Any, flow_run: Any, state: State[Any]) -> None:
    """Print a scheduled run's outcome in the scheduler's log, since no command reports it."""
    if flow_run.deployment_id:
        name = "Cancelled" if state.is_cancelling() else state.name
        note(f"{state.timestamp:%Y-%m-%d %H:%M:%S} UTC {name}: {state.message}")


def _run_name() -> str:
    """Name the run after its scheduled time. Its process may start some seconds earlier."""
    return f"Prices of {flow_run.scheduled_start_time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


@recording_no_secrets
@flow(
    name=FLOW_NAME,
    flow_run_name=_run_name,
    persist_result=False,
    on_completion=[announce],
    on_failure=[announce],
    on_crashed=[announce],
    on_cancellation=[announce],
)
def nightly_run(
    home: Path = Path("mccm-data"),
    source: Path | None = None,
    *,
    encoding: str | None = None,
    full: bool = False,
    max_price_change: Limit = None,
    keep_runs: RunsKept = DEFAULT_RUNS_KEPT,
    workers: PositiveInt | None = None,
    chunk_size: PositiveInt | None = None,
    dask: str | None = None,
    log: Path | None = None,
    purchases: Path | None = None,
    column: list[str] | None = None,
    mirror: str | None = None,
    bookings: Path | None = None,
    settle_days: PositiveInt | None = None,
    measure_days: PositiveInt | None = None,
    ignore_days: list[str] | None = None,
    hold: bool = False,
) -> Summary:
    """Price every context, audit the result and put it on sale.

    An option that is left out takes its value from settings.toml in the home. A run that a check
    holds, or that fails its audit, ends in a failed state named Held. One that only waits for a
    sign-off ends in a completed state named Waiting.

    Args:
        home: The folder that holds the store and the runs.
        source: Input tables to load first.
        encoding: The code page of their text files, if those are not Unicode.
        full: Price every context, reusing nothing from the run on sale.
        max_price_change: Hold a run that moves a price by more than this, such as 25% or 0.25, or
            that loses a context or many input rows. Write none for no limit.
        keep_runs: How many runs to keep.
        workers: How many threads run tasks. By default, one for each core.
        chunk_size: The most contexts that one task takes.
        dask: The address of a Dask scheduler, to run the tasks there.
        log: A shopping log to measure and learn from first, with the inputs as the starting belief.
        purchases: The log's purchases, if they are in a file or folder of their own.
        column: Your headings for the log's columns, each as in request=visit_id.
        mirror: The URL of a mirror to bring up to date. One with keys belongs in the settings.
        bookings: The visits that ended in a booking, if they are not in the log's folder.
        settle_days: How many days a purchase may arrive after its quote. By default 7.
        measure_days: How many days back the price test is measured. By default 28.
        ignore_days: Days to leave out, each as in 2027-03-08 or 2027-03-08..2027-03-10.
        hold: Price and audit, then wait for `mccm publish`.
    """
    settings = read_settings(home).overridden(
        encoding=encoding,
        full=full,
        max_price_change=given_limit(max_price_change),
        keep_runs=keep_runs,
        workers=workers,
        chunk_size=chunk_size,
        dask=dask,
        log=log,
        purchases=purchases,
        column=column,
        mirror=mirror,
        bookings=bookings,
        settle_days=settle_days,
        measure_days=measure_days,
        ignore_days=ignore_days,
        hold=hold,
    )
    try:
        with on_prefect():
            summary = run_night(home, source, settings)
    except CancelledRunError as cancelled:
        return Cancelled(message=str(cancelled), data=cancelled)  # type: ignore[return-value]
    return _final_state(summary)  # type: ignore[return-value]


def _final_state(summary: Summary) -> State[Any]:
    if summary.status == "published":
        return Completed(message=outcome(summary), data=summary)
    if summary.held_by == "sign-off":
        return Completed(name="Waiting", message=outcome(summary), data=summary)
    held = HeldRunError(summary)
    return Failed(name="Held", message=str(held), data=held)

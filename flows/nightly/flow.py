"""The night's steps: load, measure, learn, price, audit, compare, publish, mirror."""

from dataclasses import replace
from datetime import UTC
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed
from pydantic import PositiveInt

from flows.nightly import FLOW_NAME, steps, tasks
from flows.nightly.cancellation import CancelledRunError, keeping_termination
from flows.nightly.chunks import plan_chunks
from flows.nightly.display import outcome
from flows.nightly.options import DEFAULT_RUNS_KEPT, Limit, RunsKept, given_limit
from flows.nightly.review import OnSale
from flows.nightly.run_log import tell
from flows.nightly.summary import HeldRunError, LogResults, Summary, summary_of
from flows.nightly.tracker import Tracker, announce
from flows.nightly.workers import explaining_compilation, open_workers
from flows.terminal import counted
from storage.runs.draft import Draft
from storage.runs.publishing import publications
from storage.runs.publishing.archive import Archive
from storage.runs.reuse import pricing_settings
from storage.runs.run import Run
from storage.runs.settings import Settings, read_settings, written_limit

MIRROR_EVENT = "mccm.mirror.failed"
_FAULTS_KEPT = 20


def _run_name() -> str:
    """Name the run after its scheduled time. Its process may start some seconds earlier."""
    return f"Prices of {flow_run.scheduled_start_time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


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
) -> Summary:
    """Price every context, audit the result and put it on sale.

    An option that is left out takes its value from settings.toml in the home. A run that is held,
    or fails its audit, ends in a failed state named Held.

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
    """
    settings = read_settings(home).overridden(
        encoding=encoding,
        full=full or None,
        max_price_change=given_limit(max_price_change),
        keep_runs=keep_runs,
        workers=workers,
        chunk_size=chunk_size,
        dask=dask,
        log=log,
        purchases=purchases,
        column=column and tuple(column),
        mirror=mirror,
    )
    try:
        with keeping_termination(), explaining_compilation():
            summary = _night(Archive(home), source, settings, Tracker())
    except CancelledRunError as cancelled:
        return Cancelled(message=str(cancelled), data=cancelled)  # type: ignore[return-value]
    if summary.status == "published":
        return Completed(message=outcome(summary), data=summary)  # type: ignore[return-value]
    held = HeldRunError(summary)
    return Failed(name="Held", message=str(held), data=held)  # type: ignore[return-value]


def _night(archive: Archive, source: Path | None, settings: Settings, tracker: Tracker) -> Summary:
    home, version, from_log = archive.home, None, LogResults()
    tell(f"Limit on price changes: {written_limit(settings.max_price_change)}.")

    if source is not None:
        with tracker.step("load"):
            version = steps.load_inputs(source, home, settings.encoding)

    if settings.log is not None:
        from flows.nightly.learning import learn_from_log  # slow to import, and often not needed

        version, from_log = learn_from_log(home, settings.log, version, settings, tracker)

    with tracker.step("read"):
        parameters = steps.read_parameters(home, version, settings.limit)

    with archive.drafting(
        parameters.version,
        pricing_settings(),
        attributes=parameters.attributes,
        ancillaries=parameters.ancillaries,
        codes=parameters.codes,
    ) as draft:
        on_sale = OnSale(archive)
        for warning in on_sale.omissions(parameters.origin):
            tracker.warn(warning)
        steps.prune(archive, settings.keep_runs)  # first too, to make room on a full disk

        run, reused, summary = _price_and_audit(draft, parameters, on_sale, settings, tracker)
        summary = replace(
            summary,
            max_price_change=settings.limit,
            input_rows=on_sale.input_rows(parameters.origin),
            **vars(from_log),
        )

        if not summary.audit_faults:
            with tracker.step("compare"):
                priced = parameters.markets["context"].filter(~reused)
                summary = steps.compare(run, summary, on_sale, parameters, priced)

        with tracker.step("publish"):
            summary = steps.keep(archive, run, summary, parameters.origin)
            if not (summary.audit_faults or summary.held_for):
                summary = steps.publish(archive, summary, replacing=on_sale.run_id)
            steps.prune(archive, settings.keep_runs)

    if settings.mirror and publications.history(home):  # a held night may have pruned, too
        with tracker.step("mirror", can_cancel=False):
            if failure := steps.mirror(home, settings.mirror):
                tracker.warn(failure, MIRROR_EVENT)
        summary = replace(summary, mirrored=not failure)

    return tracker.finish(summary)


def _price_and_audit(
    draft: Draft,
    parameters: steps.Parameters,
    on_sale: OnSale,
    settings: Settings,
    tracker: Tracker,
) -> tuple[Run, NDArray[np.bool_], Summary]:
    """Write the run and audit it. Gives it, which of its contexts were reused, and its summary."""
    earlier = None if settings.full else on_sale.reusable_for(draft.manifest)
    chunks = plan_chunks(parameters.markets, settings.chunk_size, earlier)

    with open_workers(settings.workers, settings.dask) as pool:
        tell(f"Pricing in {counted(len(chunks), 'part')}, on {pool.description}.")
        with tracker.step("price", len(chunks)) as advance:
            calls = [{"chunk": chunk, "draft": draft} for chunk in chunks]
            written = pool.run_each(tasks.price_chunk, calls, advance)
        run = draft.finish(w.part for w in written)
        reused = np.concatenate([w.reused for w in written])
        summary = summary_of(run, int(reused.sum()), sum(w.bounded_sets for w in written))
        tell(
            f"Priced {counted(summary.priced, 'context')} and reused {summary.reused:,}: "
            f"{counted(summary.sets, 'set')}, with {counted(summary.offers, 'offer')}."
        )

        with tracker.step("audit", len(chunks)) as advance:
            calls = [call | {"written": w} for call, w in zip(calls, written, strict=True)]
            faults = list(chain(*pool.run_each(tasks.audit_chunk, calls, advance)))
        tell(f"The audit found {counted(len(faults), 'fault') if faults else 'no fault'}.")

    if faults:
        summary = replace(summary, status="failed audit", audit_faults=faults[:_FAULTS_KEPT])
    return run, reused, summary

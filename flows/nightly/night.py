"""The night's steps: load, measure, learn, price, audit, compare, publish, mirror."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flows.engine import tell
from flows.nightly import steps, tasks
from flows.nightly.chunks import plan_chunks, plan_families
from flows.nightly.review import OnSale
from flows.nightly.summary import LogResults, Summary, summary_of, waiting_for_sign_off
from flows.nightly.tracker import Tracker
from flows.nightly.workers import load_kernels, open_workers
from flows.terminal import counted
from storage.runs.audit import audit_ladders
from storage.runs.draft import Draft
from storage.runs.layer import retreated_in, write_layer
from storage.runs.publishing import publications
from storage.runs.publishing.archive import Archive
from storage.runs.reuse import pricing_settings
from storage.runs.run import Run
from storage.runs.settings import Settings, written_limit

MIRROR_EVENT = "mccm.mirror.failed"
_FAULTS_KEPT = 20


def run_night(home: Path, source: Path | None, settings: Settings) -> Summary:
    """Run a night on the current engine. Its summary says whether the run went on sale."""
    archive = Archive(home)
    with archive.running():
        return _night(archive, source, settings, Tracker())


def _night(archive: Archive, source: Path | None, settings: Settings, tracker: Tracker) -> Summary:
    home, version, layer, from_log = archive.home, None, None, LogResults()
    tell(f"Limit on price changes: {written_limit(settings.max_price_change)}.")

    if source is not None:
        with tracker.step("load"):
            version = steps.load_inputs(source, home, settings.encoding)

    if settings.log is not None:
        from flows.nightly.learning import learn_from_log  # slow to import, and often not needed

        version, layer, from_log = learn_from_log(archive, settings.log, version, settings, tracker)

    with tracker.step("read"):
        parameters = steps.read_parameters(home, version, settings.limit, layer)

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
        if parameters.layer is not None:
            write_layer(draft.folder, parameters.layer)

        run, reused, summary = _price_and_audit(draft, parameters, on_sale, settings, tracker)
        summary = replace(
            summary,
            max_price_change=settings.limit,
            input_rows=on_sale.input_rows(parameters.origin),
            retreated=retreated_in(parameters.layer),
            **vars(from_log),
        )

        if not summary.audit_faults:
            with tracker.step("compare"):
                priced = parameters.markets["context"].filter(~reused)
                summary = steps.compare(run, summary, on_sale, parameters, priced)
            for warning in summary.warnings:
                tracker.warn(warning)
            if summary.held_for:
                summary = replace(summary, held_by="checks")
            elif settings.hold:
                summary = waiting_for_sign_off(summary)

        with tracker.step("publish"):
            summary = steps.keep(archive, run, summary, parameters.origin)
            if not summary.held_by:
                summary = steps.publish(archive, summary, replacing=on_sale.run_id)
            steps.prune(archive, settings.keep_runs)
            summary = replace(summary, prices_since=archive.prices_since())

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
    markets, tied = parameters.markets, []
    if not settings.dask:
        with tracker.step("prepare"):
            load_kernels(markets)

    with open_workers(settings.workers, settings.dask) as pool:
        if families := plan_families(markets, settings.chunk_size, earlier):
            with tracker.step("tie", len(families)) as advance:
                calls = [{"chunk": chunk, "draft": draft} for chunk in families]
                tied = pool.run_each(tasks.price_families, calls, advance)

        chunks = plan_chunks(markets, settings.chunk_size, earlier, tied)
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
            if families and not faults:
                faults = audit_ladders(run, markets)
        tell(f"The audit found {counted(len(faults), 'fault') if faults else 'no fault'}.")

    if faults:
        summary = replace(
            summary, status="failed audit", held_by="audit", audit_faults=faults[:_FAULTS_KEPT]
        )
    return run, reused, summary

"""The steps that a shopping log adds to a night: count it, measure the price test, and learn."""

import logging
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from flows.engine import engine, task, tell
from flows.learning.jobs import side_by_side
from flows.nightly.chunks import Chunk, plan_chunks, plan_families
from flows.nightly.display import loss_to_control
from flows.nightly.summary import LogResults
from flows.nightly.tracker import Tracker
from flows.nightly.workers import open_workers
from flows.reports.verdicts import verdicts
from flows.terminal import counted, jsonable, note
from storage.logs.counting import Counts, EmptyLogError, LogOptions, count_log
from storage.logs.learning.anchors import best_pages
from storage.logs.learning.night import Learning, Night, learn
from storage.logs.learning.start import made_latest, starting_version
from storage.logs.learning.summary import FitSummary, count_limits
from storage.logs.measuring import Measurement, NoTestError, measure
from storage.parameters.store import Store
from storage.runs.errors import UnreadableRunError
from storage.runs.layer import group_advice, stacked
from storage.runs.pricing import price_markets
from storage.runs.publishing.archive import Archive
from storage.runs.run import Run
from storage.runs.settings import Settings
from storage.runs.tabulate import with_repeats

SUSPECT_EVENT = "mccm.log.suspect"
LOSS_EVENT = "mccm.price-test.losing"
RETREAT_EVENT = "mccm.price-test.retreat"

_LINES_TOLD = 5


def learn_from_log(
    archive: Archive, log: Path, version: int | None, settings: Settings, tracker: Tracker
) -> tuple[int | None, pa.Table | None, LogResults]:
    """Learn with `version`, by default the newest that a person loaded, as the starting belief.

    Gives the version to price, its layer, and what the log adds to the night's summary.
    """
    home, store = archive.home, Store(archive.home)
    stored = starting_version(store, version)
    counts, from_log, notices = None, LogResults(), []
    with ExitStack() as open_counts:
        with tracker.step("measure"):
            found = count(log, home, stored.version.number, settings, open_counts)
            if isinstance(found, Counts):
                counts, notices = found, [*found.notes, *found.not_for_sale()]
                from_log = _announce(found, tracker)
        with tracker.step("fit"), side_by_side(settings.workers) as run:
            price = partial(_best_pages, settings)
            learning = fit(Night(home, stored, counts, _on_sale(archive), price, run))

    lines, layer = _lines(learning, tracker), learning.layer
    if layer is None and counts is None:
        lines.append(f"Nothing yet, so this is a first night. {found}")
    elif layer is None:
        lines.append("Nothing has been learned yet, so the tables are priced alone.")
    else:
        version = made_latest(store, stored).version.number
        if not learning.currencies:
            cause = "It has no sound day for what is on sale." if counts else found
            tracker.warn(f"{log} taught nothing, so what was learned before stands. {cause}")

    notices += group_advice(layer)
    for notice in notices:
        note(f"Note: {notice}")
    for line in [*lines, *notices]:
        tell(line)
    limits = {} if layer is None else count_limits(layer)
    summary = FitSummary(stored.version.number, learning.currencies, limits, notices)
    _warn_of_doubts(summary, tracker)
    learned = {
        "version": None if layer is None else version,
        "starting_version": stored.version.number,
        "lines": [*lines, *notices],
        "fit": jsonable(summary),
    }
    return version, layer, replace(from_log, learned=learned)


@task("log", "Count the shopping log")
def count(
    log: Path, home: Path, version: int, settings: Settings, open_counts: ExitStack
) -> Counts | str:
    """Bring the home's daily counts up to date. Gives them or, if there is no log yet, why not."""
    options = LogOptions(
        purchases=settings.purchases,
        bookings=settings.bookings,
        columns=settings.column,
        encoding=settings.encoding,
        ignore_days=settings.ignore_days,
        settle_days=settings.settle_days,
        measure_days=settings.measure_days,
    )
    try:
        counts = open_counts.enter_context(
            count_log(log, home, options, version=version, keep=True)
        )
    except EmptyLogError as error:
        return str(error)
    requests = sum(day.requests for day in counts.days)
    tell(f"{log} has {counted(requests, 'sound request')} on {counted(len(counts.days), 'day')}.")
    return counts


@task("measure", "Measure the price test")
def measure_test(counts: Counts) -> Measurement | None:
    try:
        measurement = measure(counts)
    except NoTestError as error:
        tell(f"There is no price test to measure. {error}")
        return None
    for line in verdicts(measurement):
        tell(line)
    return measurement


@task("fit", "Learn from the log, and store the result")
def fit(night: Night) -> Learning:
    return learn(night)


@task("edits", "Price the edited contexts, {chunk}")
def price_edited(chunk: Chunk) -> pa.Table:
    return best_pages(with_repeats(price_markets(chunk.markets))["offers"])


def _best_pages(settings: Settings, markets: pa.Table) -> pa.Table:
    chunks = plan_families(markets, settings.chunk_size)
    if len(untied := markets.filter(pc.field("family") == "")):
        chunks += plan_chunks(untied, settings.chunk_size)
    calls = [{"chunk": chunk} for chunk in chunks]
    with open_workers(settings.workers, settings.dask) as pool:
        return stacked(*pool.run_each(price_edited, calls))


def _on_sale(archive: Archive) -> Run | None:
    """The run on sale, unless it is damaged: a new run is how that is mended."""
    with suppress(UnreadableRunError):
        if run := archive.current():
            run.verify()
            return run
    return None


def _announce(counts: Counts, tracker: Tracker) -> LogResults:
    """Raise the alarms before the fit, so that they are heard even if the night then fails."""
    for each in counts.set_aside:
        tell(f"Set aside: {each.describe()}", logging.WARNING)
    if counts.suspect:
        tracker.warn(f"Part of the log was set aside. {_first_few(counts.warnings)}", SUSPECT_EVENT)
    results = LogResults(set_aside=jsonable(counts.set_aside))
    measurement = measure_test(counts) if counts.days else None
    if measurement is None:
        return results
    for warning in measurement.warnings:
        if warning not in counts.warnings:
            tracker.warn(warning)
    losing = [result.currency for result in measurement.losing]
    if losing:
        engine().send_event(LOSS_EVENT, loss_to_control(losing))
    measured = {"lines": verdicts(measurement)} | jsonable(measurement)
    return replace(results, measured=measured, losing=losing)


def _lines(learning: Learning, tracker: Tracker) -> list[str]:
    """What was learned, in sentences. A retreat that begins tonight is a warning instead."""
    for warning in learning.warnings:
        tracker.warn(warning)
    if learning.went_back:
        tracker.warn(f"Back to today's page. {_first_few(learning.went_back)}", RETREAT_EVENT)
    lines = [f"The new pages return. {_first_few(learning.returned)}"] if learning.returned else []
    if learning.is_repeat:
        lines.append("The log has no new sound rows, so no further step is taken.")
    return lines + [each.describe() for each in learning.currencies]


def _warn_of_doubts(summary: FitSummary, tracker: Tracker) -> None:
    for warning in summary.warnings:
        if warning in summary.doubts:
            tracker.warn(warning)
        else:  # a value that the log leaves open keeps near its stored one, which is no alarm
            tell(warning)
    if unused := [each.currency for each in summary.currencies if not each.is_usable]:
        tracker.warn(f"Tonight's fit was not used in {', '.join(unused)}, so no value there moves.")


def _first_few(lines: list[str]) -> str:
    more = len(lines) - _LINES_TOLD
    return " ".join(lines[:_LINES_TOLD]) + (f" And {more:,} more." if more > 0 else "")

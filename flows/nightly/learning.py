"""The steps that a shopping log adds to a night: read it, measure the price test, and learn."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from flows.engine import engine, task, tell
from flows.nightly.display import loss_to_control
from flows.nightly.summary import LogResults
from flows.nightly.tracker import Tracker
from flows.orchestration import usable_cores
from flows.reports.verdicts import verdicts
from flows.terminal import counted, jsonable
from storage.logs.counting import EmptyLogError, LoggedPages, log_file, read_pages
from storage.logs.learning import learn
from storage.logs.measuring import Measurement, NoTestError, measure
from storage.parameters.store import Store
from storage.parameters.store.loading import store_inputs
from storage.runs.publishing.origin import learned_source, loaded_version
from storage.runs.settings import Settings

LOSS_EVENT = "mccm.price-test.losing"


@dataclass(frozen=True)
class _FirstNight:
    """The log has nothing to learn from yet."""

    reason: str


def learn_from_log(
    archive: Any, log: Path, version: int | None, settings: Settings, tracker: Tracker
) -> tuple[int | None, None, LogResults]:
    """Learn with `version`, by default the newest, as the starting belief.

    Gives the version to price, and what the log adds to the night's summary.
    """
    home = archive.home
    with tracker.step("measure"):
        pages = read_log(log, settings)
        if isinstance(pages, _FirstNight):
            return version, None, LogResults(learned={"version": None, "lines": [pages.reason]})
        measurement = measure_test(pages, home)
    from_log = _announce(measurement, tracker) if measurement else LogResults()

    with tracker.step("fit"):
        workers = settings.workers or usable_cores()
        learned = fit(pages, log, home, version, workers, tracker)
    return learned["version"], None, replace(from_log, learned=learned)


def _announce(measurement: Measurement, tracker: Tracker) -> LogResults:
    """Raise the alarm before the fit, so that a loss is heard of even if the night then fails."""
    losing = [result.currency for result in measurement.losing]
    if losing:
        engine().send_event(LOSS_EVENT, loss_to_control(losing))
    for warning in measurement.warnings:
        tracker.warn(warning)
    measured = {"lines": verdicts(measurement)} | jsonable(measurement)
    return LogResults(measured=measured, losing=losing)


@task("log", "Read the shopping log")
def read_log(log: Path, settings: Settings) -> LoggedPages | _FirstNight:
    try:
        pages = read_pages(
            log, encoding=settings.encoding, purchases=settings.purchases, columns=settings.column
        )
    except EmptyLogError as error:
        first_night = _FirstNight(f"Nothing yet, so this is a first night. {error}")
        tell(first_night.reason)
        return first_night
    tell(f"Read {counted(len(pages.first_row), 'logged page')} from {log}.")
    for notice in pages.notices:
        tell(notice, logging.WARNING)
    return pages


@task("measure", "Measure the price test")
def measure_test(pages: LoggedPages, home: Path) -> Measurement | None:
    try:
        measurement = measure(pages, home)
    except NoTestError as error:
        tell(f"There is no price test to measure. {error}")
        return None
    for line in verdicts(measurement):
        tell(line)
    return measurement


@task("fit", "Learn from the log, and store the result")
def fit(
    pages: LoggedPages, log: Path, home: Path, version: int | None, workers: int, tracker: Tracker
) -> dict[str, Any]:
    """Fit the log, starting from the tables that a person loaded, and store the result.

    Starting from what an earlier night learned would count that night's shoppers twice.
    """
    store = Store(home)
    start = loaded_version(store, store.version(version)).number
    learned = learn(log_file(pages), home, start, workers=workers)
    stored = store_inputs(learned.inputs, home, learned_source(log, start)).version.number
    for line in [
        *learned.lines(),
        *learned.summary.notices,
        f"Stored what was learned as version {stored}.",
    ]:
        tell(line)
    for warning in learned.summary.warnings:
        if warning in learned.summary.doubts:
            tracker.warn(warning)
        else:  # a value that the log leaves open keeps near its stored one, which is no alarm
            tell(warning)
    return {
        "version": stored,
        "starting_version": start,
        "lines": learned.lines(),
        "fit": jsonable(learned.summary),
    }

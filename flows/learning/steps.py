"""A fit's steps: count the log, fit each currency, write the folder."""

import logging
from dataclasses import replace
from pathlib import Path

from flows.engine import task, tell
from flows.learning.jobs import side_by_side
from flows.learning.summary import Summary
from flows.reports.fit import fit_page
from flows.terminal import progress
from mccm.estimation.fitting import FittedShoppers
from mccm.estimation.result import FittedLog
from storage.logs.counting import LogOptions, count_log
from storage.logs.learning.evidence import currencies_by_size
from storage.logs.learning.folder import REPORT_FILE, check_folder, join_fits, write_folder
from storage.logs.learning.plan import Plan, make_plan


def run_fit(
    log: Path,
    out: Path,
    home: Path,
    options: LogOptions,
    *,
    guard: bool = True,
    force: bool = False,
    workers: int | None = None,
    shoppers: FittedShoppers = "mix",
) -> Summary:
    """Run a fit on the current engine."""
    check_folder(out, log, force=force)
    with progress(f"Reading {log.name}"):
        plan = read(log, home, options)
    fits = {}
    for currency in currencies_by_size(plan.choices):
        with progress(f"Fitting the requests in {currency}"):
            fits[currency] = fit(plan, currency, guard, shoppers, workers)
    with progress("Writing the tables"):
        summary: Summary = write(plan, fits, out)
    for warning in summary.warnings:
        tell(warning, logging.WARNING)
    return summary


@task("log", "Count the shopping log")
def read(log: Path, home: Path, options: LogOptions) -> Plan:
    with count_log(log, home, replace(options, measure_days=None)) as counts:
        return make_plan(counts, home)


@task("fit", "Fit the requests in {currency}")
def fit(
    plan: Plan, currency: str, guard: bool, shoppers: FittedShoppers, workers: int | None
) -> FittedLog:
    with side_by_side(workers) as run:
        return plan.fit(currency, guard=guard, shoppers=shoppers, run=run)


@task("write", "Write the tables")
def write(plan: Plan, fits: dict[str, FittedLog], out: Path) -> Summary:
    fitted = join_fits(plan, fits)
    write_folder(out, fitted, fit_page(plan, fits, fitted))
    report = out / REPORT_FILE
    return Summary(**vars(fitted.summary), tables=out, report=report, set_aside=plan.set_aside)

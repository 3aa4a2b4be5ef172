"""A fit's steps: read the log, fit each currency in parallel tasks, write the folder."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote
from pydantic import PositiveInt
from threadpoolctl import threadpool_limits

from flows.learning.output import write_fit
from flows.learning.summary import Summary
from flows.orchestration import usable_cores
from flows.terminal import progress
from mccm.estimation.fitting import FittedShoppers
from storage.logs.counting import read_log
from storage.logs.learning.folder import check_folder
from storage.logs.learning.learning import fit_currency
from storage.logs.learning.plan import Plan, make_plan


@flow(name="mccm-fit", flow_run_name="Fit {log.name}", persist_result=False)
def fit_run(
    log: Path,
    out: Path,
    home: Path = Path("mccm-data"),
    *,
    guard: bool = True,
    currency: str | None = None,
    encoding: str | None = None,
    force: bool = False,
    workers: PositiveInt | None = None,
    shoppers: FittedShoppers = "mix",
    purchases: Path | None = None,
    column: list[str] | None = None,
) -> Summary:
    """Estimate input tables from a shopping log. It stores nothing, and puts nothing on sale.

    Args:
        log: A file or a folder of files, with a row for each offer shown.
        out: The folder for the tables and the report.
        home: The folder that holds the store, whose latest version the fit starts from.
        guard: Keep prices near those that the log tested.
        currency: The currency of contexts for which neither the store nor the log has one.
        encoding: The code page of a CSV file that is not Unicode.
        force: Write over tables that are already there.
        workers: How many threads run tasks. By default, one for each core.
        shoppers: "mix" estimates the share of comparers, and "chain" fits walkers alone.
        purchases: A file or folder of what was bought, in place of the log's `chosen` column.
        column: Your headings for the log's columns, each as in request=visit_id.
    """
    check_folder(out, log, force=force)

    def read() -> Plan:
        file = read_log(log, encoding=encoding, purchases=purchases, columns=column or ())
        return make_plan(file, home, currency)

    plan, fits = _step(f"Reading {log.name}", read), {}
    # The tasks fill the cores. On matrices this small, BLAS's own threads would only fight them.
    with threadpool_limits(1), ThreadPoolTaskRunner[Any](workers or usable_cores()) as pool:
        for code in plan.currencies_by_size():
            with progress(f"Fitting the requests in {code}"):
                run = partial(_side_by_side, pool, code)
                fits[code] = fit_currency(plan, code, guard=guard, shoppers=shoppers, run=run)

    summary: Summary = _step("Writing the tables", partial(write_fit, plan, fits, out))
    for warning in summary.warnings:
        get_run_logger().warning("%s", warning)
    return summary


@task(name="fit", task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def _job(name: str, work: Callable[[], Any]) -> Any:
    return work()


def _step(name: str, work: Callable[[], Any]) -> Any:
    with progress(name):
        return _job(name, quote(work))  # type: ignore[call-overload]


def _side_by_side(
    pool: TaskRunner[Any], currency: str, jobs: Mapping[str, Callable[[], Any]]
) -> list[Any]:
    futures = [
        pool.submit(_job, {"name": f"{name} ({currency})", "work": quote(work)})
        for name, work in jobs.items()
    ]
    return [future.result() for future in futures]

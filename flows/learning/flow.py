"""A fit as a Prefect flow."""

from pathlib import Path

from prefect import flow
from pydantic import PositiveInt

from flows.learning.steps import run_fit
from flows.learning.summary import Summary
from flows.prefect_engine import on_prefect
from mccm.estimation.fitting import FittedShoppers
from storage.logs.counting import LogOptions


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
    ignore_days: list[str] | None = None,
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
        workers: How many threads fit. By default, one for each core.
        shoppers: "mix" estimates the share of comparers, and "chain" fits walkers alone.
        purchases: A file or folder of what was bought, in place of the log's `chosen` column.
        column: Your headings for the log's columns, each as in request=visit_id.
        ignore_days: Days to leave out, each as in 2027-03-08 or 2027-03-08..2027-03-10.
    """
    options = LogOptions(
        purchases=purchases,
        columns=tuple(column or ()),
        encoding=encoding,
        currency=currency,
        ignore_days=tuple(ignore_days or ()),
    )
    with on_prefect():
        return run_fit(
            log, out, home, options, guard=guard, force=force, workers=workers, shoppers=shoppers
        )

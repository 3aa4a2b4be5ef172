"""The folder that a fit writes: input tables, a report, and the details behind it."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from flows.fit import guard
from flows.fit.keyed import stacked
from flows.fit.plan import Plan
from flows.fit.report import fit_page
from flows.fit.summary import Summary, summarise
from flows.fit.tables import fitted_tables, rounded
from flows.pages.render import write_page
from mccm.errors import InputError
from mccm.estimation.result import FittedLog, Table
from storage.inputs import TABLES, read_inputs, write_table, write_tables
from storage.inputs.writing import refuse_to_replace
from storage.reading.header import plain_name
from storage.reading.sources import table_files

REPORT_FILE = Path("report.html")
ESTIMATES_FILE = Path("details/estimates.csv")


def check_folder(out: Path, log: Path, *, force: bool) -> None:
    """Refuse before the work is done what would be refused after it."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a folder for the tables.")
    tables = [file for file in table_files(out) if plain_name(file.stem) in TABLES]
    if log.resolve() in map(Path.resolve, tables):
        raise InputError(f"The tables would replace the log, {log}. Give --out another folder.")
    if not force:
        refuse_to_replace([*tables, out / REPORT_FILE])


def write_fit(plan: Plan, fits: Mapping[str, FittedLog], out: Path) -> Summary:
    """Write the folder. Until its last step it has no valuations, and so cannot be run."""
    tables, notices = fitted_tables(plan, fits)
    try:
        inputs = read_inputs(tables)
    except InputError as error:
        raise InputError(
            f"The fit cannot be joined to the stored parameters. {error}\n"
            "Change the stored tables, or give a --home that holds no store."
        ) from None
    rules, record = guard.guarded_rules(inputs, fits.values())
    is_guarded = all(fit.guard for fit in fits.values())
    summary = Summary(
        out,
        out / REPORT_FILE,
        plan.stored.version,
        [summarise(currency, fit) for currency, fit in fits.items()],
        guard.count_outcomes(record) if is_guarded else None,
        [*plan.notices, *notices, *guard.notices_of(record)],
    )
    page = fit_page(plan.name, summary, fits, record)

    (out / ESTIMATES_FILE).parent.mkdir(parents=True, exist_ok=True)
    (out / "valuations.csv").unlink(missing_ok=True)
    guard.set_record_aside(out, plan.versions)
    write_table(record, out / guard.RECORD_FILE)
    write_table(stacked(*(_estimates(*each) for each in fits.items())), out / ESTIMATES_FILE)
    write_page(page, summary.report)
    valuations_last = dict(reversed((inputs.tables | {"rules": rules}).items()))
    write_tables(valuations_last, out)
    return summary


def _estimates(currency: str, fit: FittedLog) -> pa.Table:
    """A network's pooled fit comes first, under a blank context."""
    parts = [fit.pooled_estimates, fit.estimates] if fit.pool.prior else [fit.estimates]
    table = stacked(*map(_as_arrow, parts))
    return table.add_column(0, "currency", pa.repeat(currency, len(table)))


def _as_arrow(columns: Table) -> pa.Table:
    return pa.table(
        {
            name: pa.array(rounded(cells) if cells.dtype == float else cells, from_pandas=True)
            for name, cells in columns.items()
        }
    )

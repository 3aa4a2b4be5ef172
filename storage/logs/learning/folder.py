"""The folder that `mccm fit` writes: input tables, a report, and the details behind it."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from mccm.errors import InputError
from mccm.estimation.result import FittedLog, Table
from storage.disk import write_whole
from storage.logs.learning.earlier_guards import set_record_aside
from storage.logs.learning.keyed import stacked
from storage.logs.learning.plan import Plan
from storage.logs.learning.tables import rounded
from storage.parameters.inputs import TABLES, Inputs, write_table, write_tables
from storage.parameters.inputs.guard_record import write_guard
from storage.parameters.inputs.writing import refuse_to_replace
from storage.reading import table_files, table_name

REPORT_FILE = Path("report.html")
ESTIMATES_FILE = Path("details/estimates.csv")


def check_folder(out: Path, log: Path, *, force: bool) -> None:
    """Check `out` before the fit starts, so that a long fit is not lost to a bad folder."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a folder for the tables.")
    tables = [file for file in table_files(out) if table_name(file) in TABLES]
    if log.resolve() in map(Path.resolve, tables):
        raise InputError(f"The tables would replace the log, {log}. Give --out another folder.")
    if out.resolve().is_relative_to(log.resolve()):
        raise InputError(f"{out} would become part of the log, {log}. Give --out another folder.")
    if not force:
        refuse_to_replace([*tables, out / REPORT_FILE])


def write_folder(
    out: Path, plan: Plan, fits: Mapping[str, FittedLog], inputs: Inputs, report: str
) -> None:
    """Write the details, the report and the tables of a fit.

    The valuations are removed first and written last, so a half-written folder cannot be run.
    """
    (out / ESTIMATES_FILE).parent.mkdir(parents=True, exist_ok=True)
    (out / "valuations.csv").unlink(missing_ok=True)
    set_record_aside(out, plan.versions_with_files)
    write_guard(inputs.guard, out)
    write_table(stacked(*(_estimates(*each) for each in fits.items())), out / ESTIMATES_FILE)
    write_whole(out / REPORT_FILE, report.encode())
    write_tables(dict(reversed(inputs.tables.items())), out)


def _estimates(currency: str, fit: FittedLog) -> pa.Table:
    """The rows of estimates.csv. With several contexts, the pooled fit comes first."""
    parts = [fit.pooled_estimates, fit.estimates] if len(fit.log.contexts) > 1 else [fit.estimates]
    table = stacked(*map(_as_arrow, parts))
    return table.add_column(0, "currency", pa.repeat(currency, len(table)))


def _as_arrow(columns: Table) -> pa.Table:
    return pa.table(
        {
            name: pa.array(rounded(cells) if cells.dtype == float else cells, from_pandas=True)
            for name, cells in columns.items()
        }
    )

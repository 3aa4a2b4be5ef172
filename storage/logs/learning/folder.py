"""The folder that `mccm fit` writes: input tables, their layer, a report, and the details."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.errors import InputError
from mccm.estimation.result import FittedLog, Table
from storage.columns import whole
from storage.disk import write_whole
from storage.logs.learning.estimates import appeal_rows, guard_rows
from storage.logs.learning.evidence import in_currency
from storage.logs.learning.plan import Plan
from storage.logs.learning.summary import FitSummary, count_limits, summarise
from storage.logs.learning.tables import Tables, fitted_tables, rounded
from storage.parameters.inputs import TABLES, write_table, write_tables
from storage.parameters.inputs.guard_record import GUARD, write_guard
from storage.parameters.inputs.layer_file import write_layer_beside
from storage.parameters.inputs.writing import refuse_to_replace
from storage.reading import table_files, table_name
from storage.runs.layer import group_advice, layer_rows, loaded_layer, rows_of, stacked

REPORT_FILE = Path("report.html")
ESTIMATES_FILE = Path("details/estimates.csv")


@dataclass(frozen=True)
class Fitted:
    """What a fit has to write. The layer holds what has no place in the tables."""

    tables: Tables
    layer: pa.Table
    record: pa.Table
    """The range of prices that was tested for each ancillary, as rows of details/guard.csv."""
    estimates: pa.Table
    summary: FitSummary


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


def join_fits(plan: Plan, fits: Mapping[str, FittedLog]) -> Fitted:
    """Lay each currency's fit over the stored tables. Contexts that the log lacks are kept."""
    tables, notices = fitted_tables(plan, fits)
    guard = stacked(*(guard_rows(fit, currency) for currency, fit in fits.items()))
    is_guarded = all(fit.guard for fit in fits.values())
    appeals = stacked(*(_appeals(plan, currency, fit) for currency, fit in fits.items()))
    layer, record = [appeals, guard] if is_guarded else [appeals], [_record(guard, is_guarded)]
    if plan.stored:
        unfitted = ~pc.field("context").isin(plan.choices["context"].unique())
        for rows, kept in ((layer, loaded_layer(plan.stored)), (record, plan.stored.guard)):
            rows += [] if kept is None else [kept.filter(unfitted)]
    summary = FitSummary(
        plan.stored.version.number if plan.stored else None,
        [summarise(currency, fit) for currency, fit in fits.items()],
        count_limits(guard) if is_guarded else None,
        [*plan.notices, *notices, *group_advice(guard)],
    )
    estimates = pa.concat_tables(
        (_estimates(*each) for each in fits.items()), promote_options="default"
    )
    return Fitted(tables, stacked(*layer), pa.concat_tables(record), estimates, summary)


def write_folder(out: Path, fitted: Fitted, report: str) -> None:
    """Write the details, the report and the tables of a fit.

    The valuations are removed first and written last, so a half-written folder cannot be run.
    """
    (out / ESTIMATES_FILE).parent.mkdir(parents=True, exist_ok=True)
    (out / "valuations.csv").unlink(missing_ok=True)
    write_guard(fitted.record, out)
    write_layer_beside(out, fitted.layer if len(fitted.layer) else None)
    write_table(fitted.estimates, out / ESTIMATES_FILE)
    write_whole(out / REPORT_FILE, report.encode())
    write_tables(dict(reversed(fitted.tables.items())), out)


def _appeals(plan: Plan, currency: str, fit: FittedLog) -> pa.Table:
    """Rows that stand in for whatever appeal the fitted tables state or derive."""
    markets = in_currency(plan.markets, currency)
    found = _as_arrow(fit.estimates).filter(pc.field("parameter") == "appeal")
    found = found.filter(pc.invert(pc.is_in(found["context"], whole(markets["context"]))))
    found = found.append_column("currency", pa.repeat(currency, len(found)))
    columns = {"offer": found["ancillary"], "value": found["estimate"]}
    columns |= {name: found[name] for name in ("segment", "low", "high")}
    rows = [layer_rows(found, np.arange(len(found)), "appeal", **columns)]
    if len(markets):
        rows.append(appeal_rows(markets, fit))
    layer = stacked(*rows)
    column = layer.column_names.index("stated")
    return layer.set_column(column, "stated", pa.nulls(len(layer), pa.float64()))


def _record(guard: pa.Table, is_guarded: bool) -> pa.Table:
    """Rows of the guard's record. They fill no cell of `rules`, as the guard is in the layer."""
    rows = rows_of(guard, "highest_price", "apart")
    outcome = pc.if_else(pc.equal(rows["parameter"], "apart"), "held back", "within the range seen")
    columns = {
        "context": rows["context"],
        "offer": rows["offer"],
        "outcome": outcome if is_guarded else pa.repeat("unguarded", len(rows)),
        "lowest_seen": rows["low"],
        "highest_seen": rows["high"],
    }
    schema = GUARD.schema
    return pa.table([columns.get(f.name, pa.nulls(len(rows), f.type)) for f in schema], schema)


def _estimates(currency: str, fit: FittedLog) -> pa.Table:
    """The rows of estimates.csv. With several contexts, the pooled fit comes first."""
    parts = [fit.pooled_estimates, fit.estimates] if len(fit.log.contexts) > 1 else [fit.estimates]
    table = pa.concat_tables(_as_arrow(part).select(list(fit.estimates)) for part in parts)
    return table.add_column(0, "currency", pa.repeat(currency, len(table)))


def _as_arrow(columns: Table) -> pa.Table:
    return pa.table(
        {
            name: pa.array(rounded(cells) if cells.dtype == float else cells, from_pandas=True)
            for name, cells in columns.items()
        }
    )

"""The fitted input tables: estimates for the log's contexts, and the rest as it was stored."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.fit.keyed import matching, overlaid, positions, stacked, without
from flows.fit.plan import Plan, Stored
from flows.terminal import counted
from mccm.estimation.log import Floats
from mccm.estimation.result import FittedLog
from storage.inputs import TABLES
from storage.reading.faults import listed

Tables = dict[str, pa.Table]

_VALUES = ("mean", "sd", "relevance")
_ASSUMED_AWAY = ("correlations", "transitions")
_DIGITS = 6


def fitted_tables(plan: Plan, fits: Mapping[str, FittedLog]) -> tuple[Tables, list[str]]:
    """All seven tables, as yet without the guard, and what did and did not carry over."""
    stored = plan.stored
    before = {
        name: _spelled_out(stored, name) for name in ("valuations", "segments", *_ASSUMED_AWAY)
    }
    contexts = stacked(*(_contexts(fit, currency) for currency, fit in fits.items()))
    segments = _in_use(stacked(*map(_segments, fits.values())), before["segments"], "segment")
    estimated = stacked(*map(_valuations, fits.values()))
    estimated = _in_use(estimated, before["valuations"], "ancillary")
    estimated = matching(estimated, segments, ["context", "segment"])
    unlogged = matching(before["valuations"], contexts, ["context"])
    unlogged = without(unlogged, estimated, ["context", "ancillary"])

    tables = stored.tables | {
        name: without(rows, contexts, ["context"]) for name, rows in before.items()
    }
    tables["valuations"] = stacked(
        tables["valuations"], estimated, _for_segments(unlogged, segments)
    ).sort_by("context")
    tables["segments"] = stacked(tables["segments"], segments).sort_by("context")
    tables["ancillaries"] = _catalogue(plan)
    every = pa.table({"context": pa.array(stored.names("context"), pa.string())})
    tables["contexts"] = overlaid(
        overlaid(stored.tables["contexts"], every, ["context"]), contexts, ["context"]
    )
    return tables, list(_notices(plan, before, tables, unlogged))


def rounded(values: Floats) -> Floats:
    """To as many significant digits as a person would want to see in a table."""
    return np.strings.mod(f"%.{_DIGITS}g", values).astype(float)


def _contexts(fit: FittedLog, currency: str) -> pa.Table:
    return pa.table(
        {
            "context": fit.log.contexts,
            "currency": pa.repeat(currency, len(fit.log.contexts)),
            "volume": fit.counts.sum(axis=1).astype(float),
            "exit_probability": rounded(fit.values[:, -1]),
        }
    )


def _segments(fit: FittedLog) -> pa.Table:
    context, segment = np.indices(fit.counts.shape).reshape(2, -1)
    return pa.table(
        {
            "context": pa.array(fit.log.contexts).take(context),
            "segment": pa.array(fit.log.segments).take(segment),
            "weight": fit.counts.ravel().astype(float),
            "logged": fit.counts.ravel() > 0,
        }
    )


def _valuations(fit: FittedLog) -> pa.Table:
    values = fit.pool.space.by_segment(fit.values)
    context, segment, ancillary = np.indices(values[:, :, 0].shape).reshape(3, -1)
    shown = np.zeros(len(values), np.int32)
    np.bitwise_or.at(shown, fit.cells["context"], fit.cells["offer"])
    return pa.table(
        {
            "context": pa.array(fit.log.contexts).take(context),
            "segment": pa.array(fit.log.segments).take(segment),
            "ancillary": pa.array(fit.log.catalogue).take(ancillary),
            **{name: rounded(values[:, :, kind].ravel()) for kind, name in enumerate(_VALUES)},
            "logged": shown[context] >> ancillary & 1 == 1,
        }
    )


def _in_use(rows: pa.Table, stored: pa.Table, key: str) -> pa.Table:
    """A stored context gains a segment or an ancillary only where its own requests have it."""
    is_new = positions(rows, stored, ["context"]).is_null()
    had = positions(rows, stored, ["context", key]).is_valid()
    return rows.filter(pc.or_(pc.or_(is_new, had), rows["logged"])).drop_columns("logged")


def _for_segments(valuations: pa.Table, segments: pa.Table) -> pa.Table:
    """Stored valuations for the log's segments. A new segment gets the others' average."""
    averages = valuations.group_by(["context", "ancillary"], use_threads=False).aggregate(
        [(name, "mean") for name in _VALUES]
    )
    averages = averages.rename_columns({f"{name}_mean": name for name in _VALUES})
    rows = segments.drop_columns("weight").join(averages, "context", join_type="inner")
    keys = TABLES["valuations"].keys
    rows = overlaid(rows, matching(valuations, rows, keys), keys)
    return rows.sort_by([(key, "ascending") for key in keys])


def _spelled_out(stored: Stored, name: str) -> pa.Table:
    """A stored table with a row of its own for each context, in place of its default rows."""
    network, table = stored.network, TABLES[name]
    laid = network.overlays[name]
    columns = {column: laid.values(column) for column in table.schema.names}
    columns["context"] = network.contexts.names.take(laid.context)
    if name == "segments":  # which need have no rows
        columns["segment"] = network.segments.names.take(network.audience.number)
    return pa.table(columns, table.schema)


def _catalogue(plan: Plan) -> pa.Table:
    """A row for every ancillary, so that offers are still written in the stored order."""
    stored = plan.stored.tables["ancillaries"]
    order = pa.table(
        {"ancillary": pa.array([*plan.stored.names("ancillary"), *plan.log.catalogue]).unique()}
    )
    unlisted = without(order, stored, ["ancillary"])
    if not len(unlisted):
        return stored
    rows = stacked(stored, unlisted)
    return rows.take(pc.sort_indices(positions(rows, order, ["ancillary"])))


def _notices(plan: Plan, before: Tables, after: Tables, unlogged: pa.Table) -> Iterator[str]:
    log, stored = plan.log, plan.stored
    if not stored.version:
        yield "No costs were carried over, so they are all 0. Fill them in ancillaries.csv."
        return
    yield f"Costs, currencies, rules and attributes come from parameter version {stored.version}."
    contexts = set(stored.names("context"))
    if kept := sorted(contexts - set(log.contexts)):
        yield (
            f"The log lacks {counted(len(kept), 'stored context')} ({listed(kept)}). "
            "Their stored parameters, volumes and rules stay as they are."
        )
    if new := [context for context in log.contexts if context not in contexts]:
        yield f"New contexts take the costs and rules of the default rows: {listed(new)}."
    gained = without(after["valuations"], before["valuations"], ["context", "ancillary"])
    if names := _distinct(matching(gained, before["valuations"], ["context"]), "ancillary"):
        yield f"New to some stored contexts: {names}. Check their costs in ancillaries.csv."
    if names := _distinct(unlogged, "ancillary"):
        yield f"Never shown in the log, so their stored valuations stand in: {names}."
    lost = without(before["segments"], after["segments"], ["context", "segment"])
    if names := _distinct(lost, "segment"):
        yield f"Stored segments that the log lacks are left out, and will get the * list: {names}."
    for name in _ASSUMED_AWAY:
        if len(after[name]) < len(before[name]):
            yield f"The fit assumes no {name}, so the stored ones are left out of its contexts."


def _distinct(rows: pa.Table, column: str) -> str:
    return listed(rows[column].unique().to_pylist())

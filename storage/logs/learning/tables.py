"""The fitted input tables: the stored ones, with rows of estimates that name the log's contexts.

A row that names its context overrides defaults and selectors cell by cell. So all that the fit does
not estimate stays as it was written: today's prices, costs, tiers, rules and settings.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Floats
from mccm.batch import LIST_PAGE
from mccm.estimation.log import UNNAMED
from mccm.estimation.result import FittedLog
from storage.logs.learning.estimates import SETTINGS, VALUES
from storage.logs.learning.evidence import in_currency
from storage.logs.learning.plan import Plan
from storage.parameters.inputs import TABLES
from storage.parameters.inputs.names import ABSENT
from storage.query import numbered, overlaid, query
from storage.reading.faults import listed
from storage.runs.layer import field_rows

Tables = dict[str, pa.Table]

_DIGITS = 6

_VALUATIONS = """
WITH sold AS (
    SELECT context, ancillary, min(position) AS place FROM (
        SELECT context, ancillary, position - (SELECT count(*) FROM known) AS position FROM known
        UNION ALL SELECT context, ancillary, position FROM estimated WHERE is_new
    ) GROUP BY ALL
), given AS (
    SELECT context, segment, ancillary, segments.position, place,
        coalesce(k.mean, e.mean) AS mean, coalesce(k.sd, e.sd) AS sd,
        coalesce(k.relevance, e.relevance) AS relevance
    FROM segments JOIN sold USING (context)
    LEFT JOIN known k USING (context, segment, ancillary)
    LEFT JOIN estimated e USING (context, segment, ancillary)
)
-- A valuation that is neither stored nor estimated is the average of the context's other segments.
SELECT context, segment, ancillary, coalesce(mean, avg(mean) OVER others) AS mean,
    coalesce(sd, avg(sd) OVER others) AS sd,
    coalesce(relevance, avg(relevance) OVER others) AS relevance
FROM given WINDOW others AS (PARTITION BY context, ancillary) ORDER BY context, position, place
"""


def fitted_tables(plan: Plan, fits: Mapping[str, FittedLog]) -> tuple[Tables, list[str]]:
    """All the input tables, and what did and did not carry over."""
    parts = [_rows(plan, currency, fit) for currency, fit in fits.items()]
    rows = {name: pa.concat_tables(part[name] for part in parts) for name in parts[0]}
    rows["transitions"] = _even_transitions(plan)
    tables = plan.tables | {"ancillaries": _catalogue(plan, rows["valuations"])}
    for name, own in rows.items():
        cleared = ["take_rate", "elasticity"] if name == "valuations" else []
        tables[name] = overlaid(tables[name], own, TABLES[name].keys, cleared)
    return tables, list(_notices(plan, fits, rows))


def rounded(values: Floats) -> Floats:
    """Round to as many significant digits as a person would want to see in a table."""
    return np.strings.mod(f"%.{_DIGITS}g", values).astype(float)


def _rows(plan: Plan, currency: str, fit: FittedLog) -> Tables:
    markets = in_currency(plan.markets, currency)
    segments = numbered(_segments(markets, fit))
    known = field_rows(markets, "mean").select(["context", "segment", "offer"])
    known = _with_values(known.rename_columns({"offer": "ancillary"}), fit.stored_valuations[0])
    estimated = numbered(_estimated(plan, fit))
    return {
        "valuations": query(
            _VALUATIONS, segments=segments, known=numbered(known), estimated=estimated
        ),
        "segments": segments.drop_columns("position"),
        "contexts": _contexts(plan, fit),
    }


def _with_values(keys: pa.Table, values: Floats) -> pa.Table:
    for kind, name in enumerate(VALUES):
        keys = keys.append_column(name, pa.array(rounded(values[:, kind])))
    return keys


def _contexts(plan: Plan, fit: FittedLog) -> pa.Table:
    """The fitted settings. A volume that the tables state, and a stored kind of page, stay."""
    laid, names = plan.network.overlays["contexts"], pa.array(fit.log.contexts)
    has_volume = laid.source("volume")[plan.network.contexts.numbers(names)] != ABSENT
    is_stored = np.isin(np.arange(len(names)), fit.stored.context)
    columns = {name: rounded(getattr(fit, name)) for name in SETTINGS} | {
        "volume": np.where(has_volume, np.nan, fit.requests.sum(axis=1).round()),
        "max_bundles": np.where(is_stored, np.nan, fit.max_bundles),
    }
    blanked = {name: pa.array(cells, from_pandas=True) for name, cells in columns.items()}
    return pa.table({"context": names} | blanked)


def _segments(markets: pa.Table, fit: FittedLog) -> pa.Table:
    """Each context's segments and their weights.

    A stored context gains a segment only where more than one of its own requests has it.
    """
    context, segment = np.indices(fit.requests.shape).reshape(2, -1)
    weight = fit.requests.ravel()
    is_named = np.array(fit.log.segments)[segment] != UNNAMED["segment"]
    logged = pa.table(
        {
            "context": pa.array(fit.log.contexts).take(context),
            "segment": pa.array(fit.log.segments).take(segment),
            "weight": rounded(np.where(fit.requests.sum(axis=1)[context] > 0, weight, 1)),
        }
    ).filter(~np.isin(context, fit.stored.context) | is_named & (weight > 1))
    stored = field_rows(markets, "weight").select(["context", "segment"])
    stored = stored.append_column("weight", pa.array(rounded(fit.stored_weights)))
    sql = "FROM logged ANTI JOIN stored USING (context, segment) ORDER BY context, segment"
    return pa.concat_tables([stored, query(sql, logged=logged, stored=stored)])


def _estimated(plan: Plan, fit: FittedLog) -> pa.Table:
    """Every estimated valuation, and whether its context is new and may so gain the ancillary."""
    context, segment, ancillary = np.indices(fit.valuations.shape[:3]).reshape(3, -1)
    contexts = pa.array(fit.log.contexts).take(context)
    keys = {
        "context": contexts,
        "segment": pa.array(fit.log.segments).take(segment),
        "ancillary": pa.array(fit.log.catalogue).take(ancillary),
        "is_new": pc.is_in(contexts, pa.array(plan.new_contexts, pa.string())),
    }
    return _with_values(pa.table(keys), fit.valuations.reshape(-1, len(VALUES)))


def _even_transitions(plan: Plan) -> pa.Table:
    """The fit's walkers move evenly, so each stored move of the log's contexts now weighs 1."""
    laid, table = plan.network.overlays["transitions"], TABLES["transitions"]
    columns = {key: laid.values(key) for key in table.keys}
    columns["context"] = plan.network.contexts.names.take(laid.context)
    moves = pa.table(columns | {"weight": np.ones(len(laid.context))})
    moves = moves.filter(laid.numbers("weight") != 1)
    return moves.filter(pc.is_in(moves["context"], plan.choices["context"].unique()))


def _catalogue(plan: Plan, valuations: pa.Table) -> pa.Table:
    """A row for every ancillary, so that offers are still written in the stored order."""
    stored = plan.tables["ancillaries"]
    names = (
        plan.network.ancillaries.names.to_pylist() + valuations["ancillary"].unique().to_pylist()
    )
    order = pa.array(names, pa.string()).unique()
    unlisted = order.filter(pc.invert(pc.is_in(order, stored["ancillary"].unique())))
    if not len(unlisted):
        return stored
    rows = pa.concat_tables([stored, pa.table({"ancillary": unlisted})], promote_options="default")
    return rows.take(pc.sort_indices(pc.index_in(rows["ancillary"], order)))


def _notices(plan: Plan, fits: Mapping[str, FittedLog], rows: Tables) -> Iterator[str]:
    if not plan.stored:
        yield "No costs were carried over, so they are all 0. Fill them in ancillaries.csv."
        return
    number = plan.stored.version.number
    yield f"The fit starts from parameter version {number}, whose costs and rules carry over."
    logged = plan.choices["context"].unique().to_pylist()
    if kept := sorted({*plan.network.contexts.names.to_pylist()} - {*logged}):
        yield f"Stored contexts that the log lacks stay as they are: {listed(kept)}."
    if plan.new_contexts:
        yield f"New contexts take the default rows' costs and rules: {listed(plan.new_contexts)}."
    for key in ("segment", "offer"):
        if names := sorted({n for each in fits.items() for n in _unlogged(plan, *each, key)}):
            yield f"Not in the log, so their stored valuations stand: {listed(names)}."
    if any(fit.stored.is_unsegmented(fit.log).any() for fit in fits.values()):
        yield (
            "Shoppers of no known segment were fitted as one. Stored segments that the log does "
            "not name moved in proportion to them."
        )
    if len(rows["transitions"]):
        yield "The fit assumes no transitions, so the stored ones weigh 1 in the log's contexts."
    if names := [name for fit in fits.values() for name in _misdescribed(fit)]:
        yield (
            f"Shoppers bought baskets in {listed(names)}, but the stored pages there are lists, "
            "from which they pick one offer. Set max_bundles in contexts.csv to price à la carte "
            "pages."
        )


def _unlogged(plan: Plan, currency: str, fit: FittedLog, key: str) -> set[str]:
    """The stored segments or ancillaries on which a currency's log has no bearing."""
    names = field_rows(in_currency(plan.markets, currency), "mean")[key]
    logged = names.filter(fit.stored_valuations[1])
    return {*names.unique().to_pylist()} - {*logged.unique().to_pylist()}


def _misdescribed(fit: FittedLog) -> list[str]:
    """Contexts that are stored with list pages, although their log is mostly à la carte."""
    lists = fit.stored.context[fit.stored.batch.settings["max_bundles"] == LIST_PAGE]
    return [fit.log.contexts[c] for c in lists[~np.isnan(fit.max_bundles[lists])]]

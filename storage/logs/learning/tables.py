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
from storage.columns import field_lists
from storage.logs.learning.keyed import matching, overlaid, positions, replaced, stacked, without
from storage.logs.learning.plan import Plan
from storage.parameters.inputs import TABLES
from storage.parameters.inputs.names import ABSENT
from storage.reading.faults import listed

Tables = dict[str, pa.Table]

_VALUES = ("mean", "sd", "relevance")
_SEGMENT, _ANCILLARY = ["context", "segment"], ["context", "ancillary"]
_DIGITS = 6


def fitted_tables(plan: Plan, fits: Mapping[str, FittedLog]) -> tuple[Tables, list[str]]:
    """All seven tables, as yet without the guard, and what did and did not carry over."""
    known = stacked(*(_stored_valuations(plan, fit) for fit in fits.values()))
    segments = stacked(*(_segments(plan, fit) for fit in fits.values()))
    valuations = _completed(known, stacked(*map(_estimated, fits.values())), segments)
    contexts = stacked(*(_contexts(plan, fit) for fit in fits.values()))
    transitions = _even_transitions(plan)
    rows = {
        "valuations": valuations,
        "segments": segments,
        "contexts": contexts,
        "transitions": transitions,
    }
    tables = plan.tables | {"ancillaries": _catalogue(plan, valuations)}
    tables["valuations"] = _without_take_rates(tables["valuations"], valuations)
    tables |= {name: overlaid(tables[name], own, TABLES[name].keys) for name, own in rows.items()}
    return tables, list(_notices(plan, fits, known, rows))


def rounded(values: Floats) -> Floats:
    """Round to as many significant digits as a person would want to see in a table."""
    return np.strings.mod(f"%.{_DIGITS}g", values).astype(float)


def _contexts(plan: Plan, fit: FittedLog) -> pa.Table:
    """The fitted settings. A volume that the tables state, and a stored kind of page, stay."""
    laid, names = plan.network.overlays["contexts"], pa.array(fit.log.contexts)
    has_volume = laid.source("volume")[plan.network.contexts.numbers(names)] != ABSENT
    is_stored = np.isin(np.arange(len(names)), fit.stored.context)
    bundles = pa.array(np.where(is_stored, np.nan, fit.max_bundles), from_pandas=True)
    return pa.table(
        {
            "context": names,
            "volume": pa.array(fit.requests.sum(axis=1), mask=has_volume),
            "exit_probability": pa.array(rounded(fit.exit_probability), from_pandas=True),
            "comparers": fit.comparers.round(3),
            "max_bundles": bundles.cast(TABLES["contexts"].schema.field("max_bundles").type),
        }
    )


def _members(markets: pa.Table, part: str, key: str) -> pa.Table:
    """Each market's segments or ancillaries, in the order of its batch."""
    names = field_lists(markets[part], key)
    contexts = markets["context"].take(pc.list_parent_indices(names))
    return pa.table({"context": contexts, key: names.flatten()})


def _segments(plan: Plan, fit: FittedLog) -> pa.Table:
    """Each context's segments and their weights.

    A stored context gains a segment only where more than one of its own requests has it.
    """
    stored = _members(plan.markets_of(fit.log), "segments", "segment")
    context, segment = np.indices(fit.requests.shape).reshape(2, -1)
    weight = fit.requests.ravel()
    is_stored = np.isin(context, fit.stored.context)
    is_named = np.array(fit.log.segments)[segment] != UNNAMED["segment"]
    logged = pa.table(
        {
            "context": pa.array(fit.log.contexts).take(context),
            "segment": pa.array(fit.log.segments).take(segment),
            "weight": np.where(fit.requests.sum(axis=1)[context] > 0, weight, 1),
        }
    ).filter(~is_stored | is_named & (weight > 1))
    stored = stored.append_column("weight", pa.array(rounded(fit.stored_weights)))
    return stacked(stored, without(logged, stored, _SEGMENT))


def _stored_valuations(plan: Plan, fit: FittedLog) -> pa.Table:
    """Every stored valuation of the fit's contexts as it is now, and whether the log bore on it."""
    markets, (values, logged) = plan.markets_of(fit.log), fit.stored_valuations
    segment, ancillary = fit.stored.valuation_rows()
    return replaced(
        _members(markets, "segments", "segment").take(segment),
        ancillary=_members(markets, "ancillaries", "ancillary")["ancillary"].take(ancillary),
        **{name: rounded(values[:, kind]) for kind, name in enumerate(_VALUES)},
        logged=logged,
    )


def _estimated(fit: FittedLog) -> pa.Table:
    """The estimated valuations.

    A stored context gains an ancillary only where more than one of its requests showed it.
    """
    context, segment, ancillary = np.indices(fit.valuations.shape[:3]).reshape(3, -1)
    shown, tested = np.full(len(fit.valuations), -1), fit.seen[~np.isnan(fit.seen["low"])]
    shown[fit.stored.context] = 0
    np.bitwise_or.at(shown, tested["market"], tested["offer"])
    return pa.table(
        {
            "context": pa.array(fit.log.contexts).take(context),
            "segment": pa.array(fit.log.segments).take(segment),
            "ancillary": pa.array(fit.log.catalogue).take(ancillary),
            **{name: rounded(fit.valuations[..., k].ravel()) for k, name in enumerate(_VALUES)},
        }
    ).filter(shown[context] >> ancillary & 1 == 1)


def _completed(known: pa.Table, estimated: pa.Table, segments: pa.Table) -> pa.Table:
    """A valuation for each segment and ancillary.

    One that is neither `known` nor `estimated` is the average of its context's other segments.
    """
    keys, known = TABLES["valuations"].keys, known.drop_columns("logged")
    given = stacked(known, without(estimated, known, keys))
    averages = given.group_by(_ANCILLARY, use_threads=False).aggregate(
        [(name, "mean") for name in _VALUES]
    )
    averages = averages.rename_columns({f"{name}_mean": name for name in _VALUES})
    every = segments.select(_SEGMENT).join(averages, "context", join_type="inner")
    missing = without(every, given, keys).sort_by([(key, "ascending") for key in keys])
    return stacked(matching(given, segments, _SEGMENT), missing).sort_by("context")


def _without_take_rates(stored: pa.Table, fitted: pa.Table) -> pa.Table:
    """Blank the take rate and elasticity of each stored row that gets a fitted valuation."""
    is_fitted = positions(stored, fitted, TABLES["valuations"].keys).is_valid()
    names = ("take_rate", "elasticity")
    return replaced(stored, **{name: pc.if_else(is_fitted, None, stored[name]) for name in names})


def _even_transitions(plan: Plan) -> pa.Table:
    """The fit's walkers move evenly, so each stored move of the log's contexts now weighs 1."""
    laid, table = plan.network.overlays["transitions"], TABLES["transitions"]
    moves = replaced(
        pa.table({key: laid.values(key) for key in table.keys}),
        context=plan.network.contexts.names.take(laid.context),
        weight=np.ones(len(laid.context)),
    ).filter(laid.numbers("weight") != 1)
    return matching(moves, pa.table({"context": plan.log.contexts}), ["context"])


def _catalogue(plan: Plan, valuations: pa.Table) -> pa.Table:
    """A row for every ancillary, so that offers are still written in the stored order."""
    stored = plan.tables["ancillaries"]
    names = [
        *plan.network.ancillaries.names.to_pylist(),
        *valuations["ancillary"].unique().to_pylist(),
    ]
    order = pa.table({"ancillary": pa.array(names).unique()})
    unlisted = without(order, stored, ["ancillary"])
    if not len(unlisted):
        return stored
    rows = stacked(stored, unlisted)
    return rows.take(pc.sort_indices(positions(rows, order, ["ancillary"])))


def _notices(
    plan: Plan, fits: Mapping[str, FittedLog], known: pa.Table, rows: Tables
) -> Iterator[str]:
    if not plan.version:
        yield "No costs were carried over, so they are all 0. Fill them in ancillaries.csv."
        return
    yield f"The fit starts from parameter version {plan.version}, whose costs and rules carry over."
    if kept := sorted({*plan.network.contexts.names.to_pylist()} - {*plan.log.contexts}):
        yield f"Stored contexts that the log lacks stay as they are: {listed(kept)}."
    if plan.new_contexts:
        yield f"New contexts take the default rows' costs and rules: {listed(plan.new_contexts)}."
    gained = matching(without(rows["valuations"], known, _ANCILLARY), known, ["context"])
    if names := _distinct(gained, "ancillary"):
        yield f"New to some stored contexts: {names}. Check their costs in ancillaries.csv."
    logged = known.filter(known["logged"])
    for keys in (_SEGMENT, _ANCILLARY):
        if names := _distinct(without(known, logged, keys), keys[1]):
            yield f"Not in the log, so their stored valuations stand: {names}."
    if any(fit.stored.is_unsegmented(fit.log).any() for fit in fits.values()):
        yield (
            "Shoppers of no known segment were fitted as one. Stored segments that the log does "
            "not name moved in proportion to them."
        )
    if len(rows["transitions"]):
        yield "The fit assumes no transitions, so the stored ones weigh 1 in the log's contexts."
    if names := listed(name for fit in fits.values() for name in _misdescribed(fit)):
        yield (
            f"Shoppers bought baskets in {names}, but the stored pages there are lists, from which "
            "they pick one offer. Set max_bundles in contexts.csv to price à la carte pages."
        )


def _misdescribed(fit: FittedLog) -> list[str]:
    """Contexts that are stored with list pages, although their log is mostly à la carte."""
    lists = fit.stored.context[fit.stored.batch.settings["max_bundles"] == LIST_PAGE]
    return [fit.log.contexts[c] for c in lists[~np.isnan(fit.max_bundles[lists])]]


def _distinct(rows: pa.Table, column: str) -> str:
    return listed(rows[column].unique().to_pylist())

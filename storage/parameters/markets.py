"""The markets table: one Arrow row per context, with every default and override applied.

It is what a parameter version means. Tasks receive slices of it, and the audit checks against it.
Its numbers are those of `mccm.batch`, under the same names, with the users' text beside them.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm import batch
from mccm.batch import MarketBatch, Records
from mccm.ladders.chains import RUNG, Ladders
from mccm.market import Ancillary, Bundle, Market, Rule, Segment
from mccm.offers import START, offer_name
from storage.columns import Coded, lists, numbers, whole

_TEXT = {
    "ancillaries": ["ancillary", "name", "code", "group_name"],
    "segments": ["segment"],
    "bundles": ["name", "code"],
}
_SHOW: dict[int, Literal["always", "never"]] = {batch.ALWAYS: "always", batch.NEVER: "never"}

CALIBRATION = pa.struct(
    [
        ("segment", pa.int32()),  # these two are positions in the context's own lists
        ("ancillary", pa.int32()),
        ("take_rate", pa.float64()),
        ("elasticity", pa.float64()),  # of the derived valuation, at today's price
        ("assumption", pa.int8()),  # see `mccm.calibration.describe_assumption`
    ]
)
"""How one valuation was derived from a take rate. Pricing does not read it."""

BUNDLE_CALIBRATION = pa.struct(
    [("segment", pa.int32()), ("offer", pa.int32()), ("take_rate", pa.float64())]
)
"""The take rate that was stated for a bundle. Pricing does not read it."""

TIE = pa.struct(
    [(name, pa.int32()) for name in ("chain", "size", "rank", "mask")] + [("offer", pa.string())]
)
"""A context's place in one chain of `size` contexts that a ladder ties.

Prices never fall as `rank` grows, and equal ranks have equal prices. The tied `offer` is given by
name and by `mask`: "" and 0 stand for the whole page.
"""


def _fields(dtype: np.dtype[np.void]) -> list[pa.Field]:
    return [pa.field(name, pa.from_numpy_dtype(dtype[name])) for name in dtype.names or ()]


MARKETS = pa.schema(
    [
        pa.field("context", pa.string()),  # rows are sorted by it, bytewise
        pa.field("currency", pa.string()),
        pa.field("volume", pa.float64()),
        pa.field("attributes", pa.map_(pa.string(), pa.string())),  # blanks left out
        *_fields(batch.SETTINGS),
        *(
            pa.field(
                part,
                pa.list_(pa.struct([(n, pa.string()) for n in _TEXT.get(part, [])] + _fields(row))),
            )
            for part, row in batch.PARTS.items()
        ),
        pa.field("calibrations", pa.list_(CALIBRATION)),
        pa.field("bundle_calibrations", pa.list_(BUNDLE_CALIBRATION)),
        pa.field("family", pa.string()),  # shared by the contexts that ladders tie, else ""
        pa.field("ties", pa.list_(TIE)),
    ]
)


def to_batch(markets: pa.Table, *, valuations: bool = True) -> MarketBatch:
    """The numbers of a markets table. Valuations are most of them, and only pricing needs those."""
    parts = {part: markets[part].combine_chunks() for part in batch.PARTS}
    if not valuations:
        parts["valuations"] = lists(np.zeros(len(markets), int), parts["valuations"].values[:0])
    return batch.assemble(
        _records(markets.select(batch.SETTINGS.names), batch.SETTINGS),
        {
            part: _records(pa.Table.from_struct_array(rows.flatten()), batch.PARTS[part])
            for part, rows in parts.items()
        },
        {part: pc.list_value_length(rows).to_numpy() for part, rows in parts.items()},
    )


def to_ladders(markets: pa.Table) -> Ladders:
    """How the markets of a table are tied."""
    ties = whole(markets["ties"])
    tie, market = ties.flatten(), numbers(pc.list_parent_indices(ties))
    rungs = np.zeros(len(tie), RUNG)
    family = Coded.of(markets["family"]).codes.astype(np.int64)
    rungs["market"], rungs["rank"] = market, numbers(tie.field("rank"))
    rungs["chain"] = family[market] << 32 | numbers(tie.field("chain"))
    rungs["offer"] = numbers(tie.field("mask"))
    return Ladders.of(numbers(markets["volume"]), rungs)


def to_market(row: Mapping[str, Any]) -> Market:
    """One row of a markets table, as from `to_pylist`, as a frozen market.

    A market has no place for what only a night uses: ladders, and the limits on a learned step.
    """
    catalogue = [ancillary["ancillary"] for ancillary in row["ancillaries"]]
    scale = 10 ** row["decimals"]
    is_a_la_carte = row["max_bundles"] != batch.LIST_PAGE
    settings: dict[str, Any] = _same_names(Market, batch.SETTINGS, row) | {
        "keep": "all" if row["keep"] == batch.KEEP_ALL else row["keep"],
        "price_step": None if row["price_step"] == 1 else row["price_step"] / scale,
        "price_ending": row["price_ending"] / scale,
        "max_bundles": row["max_bundles"] if is_a_la_carte else None,
        "comparers": None if row["comparers"] == is_a_la_carte else row["comparers"],
    }
    del settings["max_offers"]
    market = Market(
        [_ancillary(ancillary, catalogue, scale) for ancillary in row["ancillaries"]],
        [_segment(row, number, catalogue) for number in range(len(row["segments"]))],
        rules=[_rule(rule, catalogue, scale) for rule in row["rules"]],
        bundles=[
            Bundle(offer_name(bundle["offer"], catalogue), current_price=_today(bundle, scale))
            for bundle in row["bundles"]
        ],
        **settings,
    )
    # A setting that equals its default stays unset, so that it follows a change of max_bundles.
    if market.largest_set == row["max_offers"]:
        return market
    return replace(market, max_offers=row["max_offers"])


def _same_names(kind: type, dtype: np.dtype[np.void], row: Mapping[str, Any]) -> dict[str, Any]:
    """The row's values for the fields that a frozen value and its record share. NaN is None."""
    shared = [field.name for field in fields(kind) if field.name in (dtype.names or ())]
    return {name: None if np.isnan(row[name]) else row[name] for name in shared}


def _today(row: Mapping[str, Any], scale: int) -> float | None:
    return None if row["current_price"] == batch.NO_PRICE else row["current_price"] / scale


def _ancillary(row: Mapping[str, Any], catalogue: list[str], scale: int) -> Ancillary:
    values: dict[str, Any] = _same_names(Ancillary, batch.PARTS["ancillaries"], row) | {
        "group": None if row["group"] == batch.NO_GROUP else catalogue[row["group"]],
        "tier": None if row["tier"] == batch.NO_TIER else row["tier"],
        "current_price": _today(row, scale),
    }
    return Ancillary(row["ancillary"], **values)


def _rule(row: Mapping[str, Any], catalogue: list[str], scale: int) -> Rule:
    return Rule(
        offer_name(row["offer"], catalogue),
        show=_SHOW.get(row["show"]),
        min_price=row["min_price"] / scale or None,
        max_price=None if row["max_price"] == batch.NO_CAP else row["max_price"] / scale,
    )


def _segment(row: Mapping[str, Any], number: int, catalogue: list[str]) -> Segment:
    valuations = row["valuations"][number * len(catalogue) :][: len(catalogue)]
    appeals = {
        offer_name(a["offer"], catalogue): a for a in row["appeals"] if a["segment"] == number
    }
    return Segment(
        row["segments"][number]["segment"],
        weight=row["segments"][number]["weight"],
        mean=[v["mean"] for v in valuations],
        sd=[v["sd"] for v in valuations],
        relevance=[v["relevance"] for v in valuations],
        correlations={
            (catalogue[c["ancillary_a"]], catalogue[c["ancillary_b"]]): c["correlation"]
            for c in row["correlations"]
            if c["segment"] == number
        },
        transitions={
            (
                offer_name(t["from_offer"], catalogue) or START,
                offer_name(t["to_offer"], catalogue),
            ): t["weight"]
            for t in row["transitions"]
            if t["segment"] == number
        },
        appeals={offer: a["appeal"] for offer, a in appeals.items()},
        appeal_sds={offer: a["appeal_sd"] for offer, a in appeals.items() if a["appeal_sd"]},
    )


def _records(columns: pa.Table, dtype: np.dtype[np.void]) -> Records:
    records = np.zeros(len(columns), dtype)
    for name in dtype.names or ():
        records[name] = columns[name].to_numpy()
    return records

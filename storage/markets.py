"""The markets table: one Arrow row per context, with every default and override applied.

It is what a parameter version means. Tasks receive slices of it, and the audit checks against it.
Its numbers are those of `mccm.batch`, under the same names, with the users' text beside them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm import batch
from mccm.batch import MarketBatch, Records
from mccm.market import Ancillary, Market, Rule, Segment
from mccm.offers import START, offer_name

_NAMES = {"ancillaries": ["ancillary"], "segments": ["segment"]}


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
                pa.list_(
                    pa.struct([(n, pa.string()) for n in _NAMES.get(part, [])] + _fields(row))
                ),
            )
            for part, row in batch.PARTS.items()
        ),
    ]
)


def to_batch(markets: pa.Table, *, valuations: bool = True) -> MarketBatch:
    """The numbers of a markets table. Valuations are most of them, and only pricing needs those."""
    lists = {part: markets[part].combine_chunks() for part in batch.PARTS}
    if not valuations:
        lists["valuations"] = pa.repeat(pa.scalar([], lists["valuations"].type), len(markets))
    return batch.assemble(
        _records(markets.select(batch.SETTINGS.names), batch.SETTINGS),
        {
            part: _records(pa.Table.from_struct_array(rows.flatten()), batch.PARTS[part])
            for part, rows in lists.items()
        },
        {part: pc.list_value_length(rows).to_numpy() for part, rows in lists.items()},
    )


def to_market(row: Mapping[str, Any]) -> Market:
    """One row of a markets table, as from `to_pylist`, as a frozen market."""
    catalogue = [ancillary["ancillary"] for ancillary in row["ancillaries"]]
    scale = 10 ** row["decimals"]
    return Market(
        [
            Ancillary(
                a["ancillary"],
                cost=a["cost"],
                group=None if a["group"] == batch.NO_GROUP else catalogue[a["group"]],
                removable=a["removable"],
                sold=a["sold"],
            )
            for a in row["ancillaries"]
        ],
        [_segment(row, number, catalogue) for number in range(len(row["segments"]))],
        rules=[
            Rule(
                offer_name(rule["offer"], catalogue),
                show="always"
                if rule["show"] == batch.ALWAYS
                else "never"
                if rule["show"]
                else None,
                min_price=rule["min_price"] / scale or None,
                max_price=None if rule["max_price"] == batch.NO_CAP else rule["max_price"] / scale,
            )
            for rule in row["rules"]
        ],
        exit_probability=None if np.isnan(row["exit_probability"]) else row["exit_probability"],
        max_offers=row["max_offers"],
        keep="all" if row["keep"] == batch.KEEP_ALL else row["keep"],
        decimals=row["decimals"],
        price_step=None if row["price_step"] == 1 else row["price_step"] / scale,
        price_ending=row["price_ending"] / scale,
        logical_prices=row["logical_prices"],
    )


def _segment(row: Mapping[str, Any], number: int, catalogue: list[str]) -> Segment:
    valuations = row["valuations"][number * len(catalogue) :][: len(catalogue)]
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
    )


def _records(columns: pa.Table, dtype: np.dtype[np.void]) -> Records:
    records = np.zeros(len(columns), dtype)
    for name in dtype.names or ():
        records[name] = columns[name].to_numpy()
    return records

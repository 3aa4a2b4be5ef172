"""Markets tables built straight from frozen markets, for tests that need no input files."""

import pyarrow as pa

from mccm import batch
from storage.parameters.markets import MARKETS

CURRENCY_WITH_DECIMALS = {0: "JPY", 2: "USD", 3: "KWD"}


def markets_table(markets, attributes=None):
    """`markets` maps context to Market, and `attributes` maps context to a dict."""
    rows = []
    for context, market in sorted(markets.items()):
        packed = batch.pack([market])
        row = {part: as_dicts(getattr(packed, part)) for part in batch.PARTS}
        for ancillary, name in zip(row["ancillaries"], market.catalogue, strict=True):
            ancillary["ancillary"] = name
        for segment, name in zip(row["segments"], market.shares, strict=True):
            segment["segment"] = name
        rows.append(
            row
            | as_dicts(packed.settings)[0]
            | {
                "context": context,
                "currency": CURRENCY_WITH_DECIMALS[market.decimals],
                "volume": 1.0,
                "family": "",
                "ties": [],
                "attributes": list((attributes or {}).get(context, {}).items()),
            }
        )
    return pa.Table.from_pylist(rows, MARKETS)


def as_dicts(records):
    return [dict(zip(records.dtype.names, row, strict=True)) for row in records.tolist()]

"""One set of tables, and the many ways in which people would save it."""

import csv
import io

import pyarrow as pa

from storage.parameters.inputs import TABLES

KEYS = ["NA", "NAN", "null", "007", "0B5", "1E3"]

ROWS = {
    "valuations": [
        ["context", "segment", "ancillary", "mean", "sd", "relevance"],
        *([key, "été", "0CC", 1250.5 + n, 300.25, 0.75] for n, key in enumerate(KEYS)),
        *([key, "été", "007", 12500.0, 6.0, 0.125] for key in KEYS),
    ],
    "ancillaries": [
        ["ancillary", "name", "cost", "removable", "sold"],
        ["0CC", 'Bag, 23 kg; "big"', 12.5, True, None],
        ["007", "=Café", 0.0, False, True],
    ],
    "contexts": [
        ["context", "volume", "max_offers", "keep", "exit_probability", "route", "currency"],
        [None, 1500.5, 3, "all", 0.073, None, "USD"],
        *([key, 2000.0 * n, None, 2, None, f"0{n}", None] for n, key in enumerate(KEYS)),
    ],
    "rules": [["offer", "show", "max_price"], ["0CC+007", "always", 19999.99]],
}


def clean_tables():
    """ROWS as the store must hold them, built without any reader."""
    tables = {}
    for name, table in TABLES.items():
        header, *rows = ROWS.get(name, [[]])
        records = [dict(zip(header, row, strict=True)) for row in rows]
        for record in records:
            if "keep" in record:
                record["keep"] = str(record["keep"])
        attributes = [pa.field("route", pa.string())] if name == "contexts" else []
        tables[name] = pa.Table.from_pylist(records, pa.schema([*table.schema, *attributes]))
    return tables


def plainly(column, value):
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


def spelled(name, spell=plainly):
    """A table's header and rows as text. `spell(column, value)` writes a cell."""
    header, *rows = ROWS[name]
    return [header, *([spell(c, v) for c, v in zip(header, row, strict=True)] for row in rows)]


def as_text(rows, separator=",", line_end="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(rows)
    return text.getvalue()

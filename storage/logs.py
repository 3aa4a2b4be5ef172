"""Shopping logs on disk: a row for each offer shown."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.estimation.log import Coded, Columns, LogError, ShoppingLog, from_columns
from storage.reading import Column, Faults, Kind, Rows, Table, read_table
from storage.reading import rows as reading

LOG = Table(
    "log",
    "What was shown, at what price, and what was bought.",
    (
        Column("request", Kind.KEY, "One shopper's visit.", required=True, aliases=("request_id",)),
        Column("context", Kind.KEY, "Such as a route.", blank="the only one"),
        Column("segment", Kind.KEY, "Shoppers who value alike.", blank="the only one"),
        Column("offer", Kind.KEY, "Ancillaries joined by +, in any order.", required=True),
        # The reader lets a blank price pass, so that the fault can name its request.
        Column("price", Kind.AMOUNT, "The price shown.", required=True, blank="a fault"),
        Column("chosen", Kind.FLAG, "Whether it was bought.", required=True, blank="no"),
        Column("currency", Kind.CURRENCY, "The price's currency.", blank="the stored one"),
    ),
)


class Mark(NamedTuple):
    """Where the log first writes a context's prices with a currency's code or sign."""

    context: str
    text: str
    place: str


@dataclass(frozen=True)
class LogFile:
    """A checked log, what it says of its currencies, and what was assumed or ignored."""

    name: str
    log: ShoppingLog
    codes: list[Mark]
    signs: list[Mark]
    notices: list[str]


def read_log(path: Path, *, encoding: str | None = None) -> LogFile:
    """Read CSV, xlsx or Parquet. Raises one `InputError` that lists every fault."""
    faults = Faults()
    rows = read_table(path, LOG, faults, encoding=encoding)
    if rows is not None and not len(rows) and not faults.count:
        faults.add(f"{rows.source} has no rows. Give a row for each offer shown.")
    if rows is None or not len(rows):
        faults.raise_if_any()
    assert rows is not None

    _check_blank_choices(rows, faults)
    columns = _columns(rows)
    try:
        log = from_columns(columns)
    except LogError as error:
        for row, column, reason in error.faults:
            faults.add(f"{rows.place(row, column)}: {reason}")
        faults.count += error.count - len(error.faults)
    faults.raise_if_any()

    def marks(column: str, cells: pa.ChunkedArray | None) -> list[Mark]:
        return [
            Mark(log.contexts[columns.context.codes[row]], text, rows.place(row, column))
            for text, row in ([] if cells is None else _first_rows(cells, columns.context))
        ]

    codes, signs = marks("currency", rows.data["currency"]), marks("price", rows.signs.get("price"))
    return LogFile(rows.source, log, codes, signs, faults.notices)


def _check_blank_choices(rows: Rows, faults: Faults) -> None:
    """A log may mark only its sales. Beside explicit noes, a blank is a lost outcome."""
    chosen = rows.data["chosen"]
    if chosen.null_count and not rows.is_faulty and not pc.all(chosen).as_py():
        rows.blame(
            faults,
            chosen.is_null().to_numpy(),
            "chosen",
            lambda row: f"request {rows.cell(row, 'request')} has a blank. Write 1 or 0.",
        )


def _columns(rows: Rows) -> Columns:
    request, context, segment, offer = (_sorted(rows.data[key]) for key in LOG.keys)
    chosen = rows.data["chosen"].fill_null(False).to_numpy()
    return Columns(request, context, segment, offer, rows.data["price"].to_numpy(), chosen)


def _sorted(text: pa.ChunkedArray) -> Coded:
    codes, names = reading.Coded.of(text.fill_null(""))
    order = pc.sort_indices(names).to_numpy()
    return Coded(names.take(order).to_pylist(), np.argsort(order).astype(np.int32)[codes])


def _first_rows(cells: pa.ChunkedArray, context: Coded) -> list[tuple[str, int]]:
    """Each text that each context has among `cells`, with its first row."""
    if cells.null_count == len(cells):
        return []
    table = pa.table({"text": cells, "context": context.codes, "row": np.arange(len(cells))})
    firsts = table.drop_null().group_by(["text", "context"]).aggregate([("row", "min")])
    firsts = firsts.sort_by("row_min")
    return list(zip(firsts["text"].to_pylist(), firsts["row_min"].to_pylist(), strict=True))

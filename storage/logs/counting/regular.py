"""The quick way to read a server's files, and large CSV files that are as regular as those.

Arrow reads them as the types that they are known to have, and only each stretch's first row goes
through the reader's checks. A file that is at all unusual is left to the reader, which names its
faults.
"""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from mccm.arrays import Integers
from storage.columns import whole
from storage.logs.counting.stretches import Stretches, page_cells
from storage.logs.counting.tables import LOG, OFFER_COLUMNS, PAGE_CELLS
from storage.reading import Faults, Rows, read_table
from storage.reading.formulas import unescape_formulas
from storage.reading.rows import stacked

LARGE_CSV = 32_000_000
"""The size in bytes above which a CSV file is read here. The usual reader is quick below it."""

_ROWS_AT_A_TIME = 500_000
_MOST_THREADS = 4
_TYPES = {column.name: column.type for column in LOG.columns}
_TEXT = [name for name, kind in _TYPES.items() if kind == pa.string()]
_CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
_MAYBE_THOUSANDS = r"^\s*[1-9]\d{0,2}\.\d{3}\s*$"


class _UnusualError(Exception):
    """The file needs the reader's checks."""


class _File(NamedTuple):
    rows: Rows
    pages: pa.Table
    sizes: Integers


def read_regular(paths: Sequence[Path], source: str) -> tuple[Stretches | None, list[Path]]:
    """The files that could be read this way, as one log, and the paths of the others."""
    with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
        read = dict(zip(paths, pool.map(_read, paths), strict=True))
    files = list(filter(None, read.values()))
    if not files:
        return None, list(paths)
    cells = pa.concat_tables([file.pages for file in files], promote_options="default")
    faults = Faults()
    pages = read_table(cells, PAGE_CELLS, faults)
    if pages is None or len(pages) < len(cells) or faults.count or faults.notices:
        return None, list(paths)
    rows = stacked([file.rows for file in files], source)
    sizes = np.concatenate([file.sizes for file in files])
    return Stretches(rows, pages, sizes), [path for path, file in read.items() if not file]


def _read(path: Path) -> _File | None:
    is_text = path.suffix == ".csv"
    offers, pages, sizes, given = [], [], [], frozenset[str]()
    try:
        for batch in _csv_batches(path) if is_text else _parquet_batches(path):
            given = frozenset(batch.column_names)
            offers.append(_offer_cells(batch))
            cells, counts = page_cells(batch)
            pages.append(cells)
            sizes.append(counts)
    except (_UnusualError, pa.ArrowException, OSError):
        return None
    if not offers:
        return None
    data, cells = pa.concat_tables(offers), pa.concat_tables(pages)
    if is_text:
        cells = pa.table(
            {n: unescape_formulas(cells[n]) if n in _TEXT else cells[n] for n in cells.column_names}
        )
    first_line, unit = (2, "line") if is_text else (1, "row")
    lines = np.arange(first_line, first_line + len(data), dtype=np.int32)
    return _File(Rows(LOG, data, path.name, lines, unit, given=given), cells, np.concatenate(sizes))


def _parquet_batches(path: Path) -> Iterator[pa.Table]:
    _require(path.suffix == ".parquet" and path.is_file())
    with pa.OSFile(str(path)) as handle:  # opened once, as a server may replace it meanwhile
        schema = parquet.read_schema(handle)
        _require_declared_columns(schema.names)
        _require("quote" in schema.names)
        _require(all(map(_is_usual_type, schema)))
        file = parquet.ParquetFile(handle, read_dictionary=[n for n in _TEXT if n in schema.names])
        for batch in file.iter_batches(_ROWS_AT_A_TIME, use_threads=False):
            yield pa.Table.from_batches([batch])


def _csv_batches(path: Path) -> Iterator[pa.Table]:
    _require(path.is_file() and path.stat().st_size > LARGE_CSV)
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        _require(file.read() == b"\n")
    types = csv.ConvertOptions(
        column_types=_TYPES | {"price": _CODED_TEXT},
        null_values=[""],
        true_values=["1", "true", "True", "TRUE", "yes"],
        false_values=["0", "false", "False", "FALSE", "no"],
        strings_can_be_null=True,
    )
    blocks, lines = csv.ReadOptions(block_size=1 << 22), csv.ParseOptions(ignore_empty_lines=False)
    with csv.open_csv(path, blocks, lines, types) as reader:
        _require_declared_columns(reader.schema.names)
        for batch in reader:
            if "quote" not in batch.schema.names:  # a quote's price has no thousands separator
                prices = batch["price"].dictionary
                _require(not pc.any(pc.match_substring_regex(prices, _MAYBE_THOUSANDS)).as_py())
            yield pa.Table.from_batches([batch])


def _offer_cells(batch: pa.Table) -> pa.Table:
    """The OFFER_COLUMNS, as the reader would give them."""
    cells = {
        name: batch[name] if name in batch.column_names else pa.nulls(len(batch), pa.bool_())
        for name in OFFER_COLUMNS
    }
    offer, price = whole(cells["offer"].dictionary_encode()), cells["price"].cast(pa.float64())
    _require(not offer.null_count and pc.all(pc.is_finite(price)).as_py())
    _require(
        pc.all(pc.match_substring_regex(offer.dictionary, r"^[\pL\pN][\pL\pN_+ .-]*$")).as_py()
    )
    for name in ("chosen", "available"):
        if pa.types.is_integer(cells[name].type):
            _require(set(cells[name].unique().to_pylist()) <= {0, 1})
        cells[name] = cells[name].cast(pa.bool_())
    return pa.table(cells | {"offer": offer.cast(_CODED_TEXT), "price": price})


def _is_usual_type(field: pa.Field) -> bool:
    kind, usual = field.type, _TYPES[field.name]
    if usual == pa.string():
        values = kind.value_type if pa.types.is_dictionary(kind) else kind
        return values in (pa.string(), pa.large_string())
    if usual == pa.bool_():
        return bool(kind == usual or pa.types.is_integer(kind))
    return bool(kind == usual or (pa.types.is_timestamp(kind) and field.name == "time"))


def _require_declared_columns(names: list[str]) -> None:
    required = {column.name for column in LOG.columns if column.required}
    _require(required <= set(names) <= set(_TYPES) and len(set(names)) == len(names))


def _require(condition: object) -> None:
    if not condition:
        raise _UnusualError

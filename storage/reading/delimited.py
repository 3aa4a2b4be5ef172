"""CSV and TSV. Arrow reads a regular file; Python's parser takes over for a ragged one."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from storage.reading.declaration import Table
from storage.reading.encoding import to_utf8
from storage.reading.faults import Faults, UnreadableError, quoted
from storage.reading.formulas import unescape_formulas
from storage.reading.grid import Cells, Grid, transpose
from storage.reading.header import SEARCHED_ROWS, find_header, score

_SEPARATORS = ",;\t|"
_HINT = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*\n', re.IGNORECASE)
_GZIP = b"\x1f\x8b"
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", _GZIP)


def read_delimited(
    path: Path, source: str, table: Table, faults: Faults, encoding: str | None
) -> Grid | None:
    """The file's cells, or None if it is empty. `encoding` is for a file that is not Unicode."""
    return parse_delimited(_unzipped(path.read_bytes(), source), source, table, faults, encoding)


def parse_delimited(
    data: bytes, source: str, table: Table, faults: Faults, encoding: str | None
) -> Grid | None:
    """As `read_delimited`, for the bytes of a header and some lines under it."""
    if data.startswith(_NOT_TEXT):
        raise UnreadableError(f"{source} is not text. Give it the ending of its real format.")
    data = to_utf8(data, source, encoding, faults)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not re.search(rb"[^\s,;]", data):
        return None
    top = [line.decode() for line in islice(io.BytesIO(data), SEARCHED_ROWS)]
    hint = _HINT.match(data)
    separator = hint[1].decode() if hint else max(_SEPARATORS, key=lambda s: _fit(top, s, table))
    found = find_header([_split(line, separator) for line in top], table, source, "line", faults)
    header = found.names
    tail = data[-4096:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\n\x1a"))  # DOS ends a file with \x1a
    body = slice(len("".join(top[: found.end]).encode()), end)

    first_line = found.end + 1
    columns = _read_regular(data, body, separator, len(header))
    if columns is None:
        numbered = list(_records(data[body], separator, first_line, source))
        _check_widths(numbered, len(header), separator, source, faults)
        cells = transpose((row for _, row in numbered), len(header))
        columns = [pa.chunked_array([[c or None for c in each]], pa.string()) for each in cells]
        lines = np.array([line for line, _ in numbered], np.int64)
    else:
        lines = first_line + np.arange(len(columns[0]))
    header = unescape_formulas(pa.chunked_array([header])).fill_null("").to_pylist()
    unescaped = [Cells(unescape_formulas(column)) for column in columns]
    return Grid(source, "line", header, unescaped, lines, separator, found.title)


def _unzipped(data: bytes, source: str) -> bytes:
    if not data.startswith(_GZIP):
        return data
    try:
        return gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UnreadableError(
            f"{source} cannot be unzipped ({error}). Write or copy it again."
        ) from None


def _split(line: str, separator: str) -> list[str]:
    start = line[: csv.field_size_limit()]
    return next(csv.reader([start], delimiter=separator, skipinitialspace=True), [])


def _fit(top: list[str], separator: str, table: Table) -> tuple[int, int]:
    """How well a separator brings out a header: by names known, then by cells."""
    rows = [_split(line, separator) for line in top]
    return max((score(row, table), len(row)) for row in rows)


def _read_regular(
    data: bytes, body: slice, separator: str, width: int
) -> list[pa.ChunkedArray] | None:
    """The columns of `data[body]`, if each line is one whole row."""
    if b'"' in data and (data.count(b'"') % 2 or separator.encode() + b' "' in data):
        return None  # Arrow forgives an open quotation, and keeps the quotes that follow a space
    text = memoryview(data)[body]
    # Arrow's threads can outlive the interpreter, so they must not hold memory that Python owns.
    copy = pa.allocate_buffer(len(text) + 1)
    with pa.FixedSizeBufferWriter(copy) as writer:
        writer.writelines([text, b"\n"])
    names = [str(number) for number in range(width)]
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(copy),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 23),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return cells.columns if len(cells) == data.count(b"\n", body.start, body.stop) + 1 else None


def _records(
    body: bytes, separator: str, first_line: int, source: str
) -> Iterator[tuple[int, list[str]]]:
    text = io.StringIO(body.decode())
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error:
        raise UnreadableError(
            f"{source} line {line}: a quotation mark is not closed, or text follows it. "
            'Put the whole cell in quotes, and double any " inside it.'
        ) from None


def _check_widths(
    numbered: list[tuple[int, list[str]]], width: int, separator: str, source: str, faults: Faults
) -> None:
    """Report and blank the rows that overflow: their cells are under the wrong names."""
    long = [(line, row) for line, row in numbered if "".join(row[width:]).strip()]
    faults.add_each(
        long,
        lambda case: (
            f"{source} line {case[0]}: {quoted(separator.join(case[1]))} has {len(case[1])} cells, "
            f"but the header has {width}. Put quotes around a cell that holds {separator!r}."
        ),
    )
    for _, row in long:
        row.clear()

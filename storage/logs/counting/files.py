"""Find a log's files, and stream each as grids of a bounded size."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from mccm.errors import InputError
from storage.logs.counting.options import LogOptions
from storage.logs.counting.tables import BOOKINGS, LOG, PURCHASES
from storage.reading import Faults, Table
from storage.reading import files as formats
from storage.reading.delimited import parse_delimited
from storage.reading.faults import UnreadableError, listed
from storage.reading.grid import Cells, Grid

ROWS_AT_A_TIME = 250_000
BYTES_AT_A_TIME = 1 << 24

_PARQUET = b"PAR1"
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
_ENDINGS = (*formats.TEXT, *formats.WORKBOOK, *formats.PARQUET, "")
_VERSIONED_TABLES = ("_delta_log", ".hoodie")


@dataclass(frozen=True)
class LogFile:
    """A file of quotes, purchases or bookings. `name` is its path within the log."""

    path: Path
    name: str
    table: Table
    stamp: tuple[int, int]
    """Its size, and when it was last written."""

    @property
    def may_be_prose(self) -> bool:
        return self.table is LOG and _ending(self.path) in (".txt", "")


def find_files(log: Path, options: LogOptions, notes: list[str]) -> list[LogFile]:
    """The files of a log and those given beside it, less any that are empty or for people."""
    found: dict[Path, LogFile] = {}
    ignored: list[str] = []
    for given, table in ((log, LOG), (options.purchases, PURCHASES), (options.bookings, BOOKINGS)):
        if given is None or not (root := given.expanduser()).exists():
            continue
        with formats.os_errors(str(given)):
            for path in _files_in(root, ignored) if root.is_dir() else [root]:
                within = path.relative_to(root)
                name = within if table is LOG and within.parts else root.name / within
                found[path.resolve()] = LogFile(
                    path, name.as_posix(), _table_of(within, table), _stamp(path)
                )
    if ignored:
        notes.append(f"Not CSV, xlsx or Parquet, and so ignored: {listed(ignored, 3)}.")
    named: dict[str, LogFile] = {}
    for path, file in found.items():
        file = replace(file, name=str(path)) if file.name in named else file
        named[file.name] = file
    return [file for file in named.values() if file.stamp[0]]


def _files_in(folder: Path, ignored: list[str]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name in _VERSIONED_TABLES:
            raise InputError(
                f"{folder} holds {path.name}, so some of its files may be stale. Write the log "
                "as plain Parquet."
            )
        is_hidden = not formats.is_shown(path) or path.name.startswith("_")
        if is_hidden or formats.table_name(path) in formats.PROSE:
            continue
        if path.is_dir():
            yield from _files_in(path, ignored)
        elif _ending(path) in _ENDINGS:
            yield path
        else:
            ignored.append(path.name)


def _ending(path: Path) -> str:
    return formats.ending(Path(path.name.removesuffix(".zst")))


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except FileNotFoundError:  # it was moved away just now
        return 0, 0
    return status.st_size, status.st_mtime_ns


def _table_of(within: Path, table: Table) -> Table:
    """What a file holds. In the log's own folder, its name or its folder's says so."""
    names = [part.lower() for part in within.parts if table is LOG]
    named = (each for name in names for each in (PURCHASES, BOOKINGS) if name.startswith(each.name))
    return next(named, table)


def grids(file: LogFile, table: Table, encoding: str | None, faults: Faults) -> Iterator[Grid]:
    """The file's cells, some rows at a time. Its first bytes tell its format, not its name.

    A row with more cells than the header is blank, and has a fault in `faults`. Raises
    `UnreadableError` as soon as the rest cannot be made out.
    """
    try:
        with formats.os_errors(file.name):
            for grid in _grids(file, table, encoding, faults):
                yield _with_partitions(grid, file)
    except pa.ArrowException as error:
        raise UnreadableError(f"{file.name} cannot be read ({error}). Write it again.") from None


def _grids(file: LogFile, table: Table, encoding: str | None, faults: Faults) -> Iterator[Grid]:
    with pa.OSFile(str(file.path)) as handle:  # opened once, as a server may replace it meanwhile
        start = handle.read_at(4, 0)
        if start == _PARQUET or _ending(file.path) in formats.PARQUET:
            yield from _parquet_grids(handle, file.name)
        elif _ending(file.path) in formats.WORKBOOK:
            grid = formats.file_grid(file.path, file.name, table, faults, encoding)
            yield from [replace(grid, source=file.name)] if grid and grid.header else []
        else:
            codec = next((n for mark, n in _COMPRESSIONS.items() if start.startswith(mark)), None)
            handle.seek(0)
            stream = pa.CompressedInputStream(handle, codec) if codec else handle
            yield from _text_grids(stream, file.name, table, encoding, faults)


def _parquet_grids(handle: pa.NativeFile, source: str) -> Iterator[Grid]:
    schema = parquet.read_schema(handle)
    names = [name for name in schema.names if not name.startswith("__index_level_")]
    text = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    file, first = parquet.ParquetFile(handle, read_dictionary=text, pre_buffer=False), 1
    if not file.metadata.num_rows:
        yield Grid(source, "row", names, [Cells(c) for c in file.read(names).columns], np.arange(0))
    for batch in file.iter_batches(ROWS_AT_A_TIME, columns=names, use_threads=False):
        columns = [Cells(pa.chunked_array([column])) for column in batch.columns]
        yield Grid(source, "row", names, columns, first + np.arange(len(batch)))
        first += len(batch)


def _text_grids(
    stream: BinaryIO, source: str, table: Table, encoding: str | None, faults: Faults
) -> Iterator[Grid]:
    """Each block is parsed as a file of its own, under the first block's header."""
    head, lines_before = b"", 0
    for block in _blocks(stream):
        whole = head + block
        if _is_torn(whole):
            line = lines_before + whole.count(b"\n") + 1
            faults.notice(f"{source} line {line} was not written to its end, and was left out.")
            whole = whole[: whole.rfind(b"\n") + 1]
        grid = parse_delimited(whole, source, table, faults, encoding)
        if grid is None:
            continue
        yield replace(grid, lines=grid.lines + lines_before)
        above = grid.lines[0] - 1 if len(grid.lines) else None
        head = head or b"".join(islice(io.BytesIO(whole), above))
        lines_before += whole.count(b"\n") - head.count(b"\n")


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Whole lines, never cut inside quotation marks. UTF-16 is from a sheet, so one block."""
    block = stream.read(BYTES_AT_A_TIME)
    if block.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in block[:4]:
        block += stream.read()
    while more := stream.read(BYTES_AT_A_TIME):
        end = block.rfind(b"\n") + 1
        # A mark that is never closed must not make one block of the rest of the file.
        if end and (block.count(b'"', 0, end) % 2 == 0 or len(block) > 4 * BYTES_AT_A_TIME):
            yield block[:end]
            block = block[end:]
        block += more
    yield block


def _is_torn(data: bytes) -> bool:
    """Whether the last line lacks its end, and is short of cells or in a file that mccm wrote."""
    header, last = data[: data.find(b"\n") + 1], data[data.rfind(b"\n") + 1 :]
    if not header or not last or b"\0" in last[:2]:  # UTF-16 has a zero beside each line end
        return False
    names = header.replace(b'"', b"").strip().split(b",")
    return b"quote" in names or last.count(b",") + 1 < len(names)


def _with_partitions(grid: Grid, file: LogFile) -> Grid:
    """Add a column for each folder named like `context=007` that the file lies in."""
    for folder in Path(file.name).parts[:-1]:
        name, equals, value = map(unquote, folder.partition("="))
        if equals and name not in grid.header:
            text = pa.scalar(None if value in ("", formats.NULL_PARTITION) else value, pa.string())
            cells = Cells(pa.chunked_array([pa.repeat(text, len(grid.lines))]))
            grid = replace(grid, header=[*grid.header, name], columns=[*grid.columns, cells])
    return grid

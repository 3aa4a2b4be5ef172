"""Find the tables in whatever was given: a folder, a workbook, a database, a file, DataFrames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mccm.errors import InputError
from storage.reading import frames
from storage.reading.declaration import Table
from storage.reading.delimited import read_delimited
from storage.reading.faults import Faults, UnreadableError, listed, quoted
from storage.reading.grid import Grid
from storage.reading.header import nearest, plain_name
from storage.reading.interpret import interpret
from storage.reading.rows import Rows
from storage.reading.workbook import Workbook

Source = str | PathLike[str] | Mapping[str, Any]

_TEXT = (".csv", ".tsv", ".tab", ".txt")
_WORKBOOK = (".xlsx", ".xlsm")
_PARQUET = (".parquet", ".pq")
_DATABASE = (".duckdb", ".ddb", ".db")
_PROSE = {"readme", "read_me", "notes", "about", "license", "licence"}


class _Entry(NamedTuple):
    """Something that may be a table, not yet read."""

    name: str
    source: str
    grid: Callable[[Table], Grid | None]


def read_table(
    source: Any, table: Table, faults: Faults, *, encoding: str | None = None
) -> Rows | None:
    """One table from a file of any name or a DataFrame. If it is None, `faults` says why."""
    if isinstance(source, str | PathLike):
        path = _existing(source)
        return _read(_file_entry(path, encoding, faults), table, faults)
    return _read(_frame_entry(table.name, source), table, faults)


def read_tables(
    source: Source, tables: Sequence[Table], faults: Faults, *, encoding: str | None = None
) -> dict[str, Rows | None]:
    """The tables that `source` holds, with None for those that cannot be read.

    The first table is required, and a file that holds no table by name is taken to be that one.
    """
    by_name, main = {table.name: table for table in tables}, tables[0].name
    if isinstance(source, str | PathLike):
        where = str(source)
        with _os_errors(where):
            entries = _entries(_existing(source), list(by_name), encoding, faults)
    elif isinstance(source, Mapping):
        where, entries = "the mapping", [_frame_entry(*item) for item in source.items()]
    else:
        where, entries = "the DataFrame", [_frame_entry(main, source)]

    chosen: dict[str, _Entry] = {}
    present = {entry.name for entry in entries}
    found: dict[str, Rows | None] = {}
    for entry in entries:
        if entry.name in chosen:
            other = chosen[entry.name].source
            faults.add(f"{other} and {entry.source} both hold the {entry.name}. Remove one.")
        elif entry.name in by_name:
            chosen[entry.name] = entry
        elif meant := _meant(entry.name, [name for name in by_name if name not in present]):
            faults.add(f"{entry.source}: no such table. Name it {meant}, or move it away.")
            found[meant] = None
        elif entry.name not in _PROSE:
            faults.notice(f"{entry.source} was ignored. The tables are {', '.join(by_name)}.")
    found |= {n: _read(chosen[n], table, faults) for n, table in by_name.items() if n in chosen}
    if main not in found:
        has = listed(entry.source for entry in entries) or "no CSV, TSV, Parquet or xlsx table"
        faults.add(f"{where} has no {main} table: it holds {has}. `mccm init` writes an example.")
        found[main] = None
    return found


def _existing(source: str | PathLike[str]) -> Path:
    if not str(source) or not Path(source).expanduser().exists():
        raise InputError(f"{str(source)!r} does not exist. Check the path.")
    return Path(source).expanduser()


@contextmanager
def _os_errors(source: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnreadableError(
            f"{source} cannot be read: {error.strerror or error}. Check its path and permissions."
        ) from None


def _read(entry: _Entry, table: Table, faults: Faults) -> Rows | None:
    before = faults.count
    try:
        with _os_errors(entry.source):
            grid = entry.grid(table)
    except UnreadableError as error:
        faults.add(str(error))
        return None
    if grid is None or not grid.header:
        faults.notice(f"{entry.source} is empty, with not even a header. It was read as no rows.")
        return Rows.of(table, source=entry.source)
    rows = interpret(grid, table, faults)
    return None if rows is None else replace(rows, is_faulty=faults.count > before)


def _meant(name: str, absent: Sequence[str]) -> str | None:
    """The absent table that a name is nearly, or holds with other words, as `rules (2)` does."""
    words = "".join(c if c.isalpha() else " " for c in name).split()
    return nearest(name, absent) or next((table for table in absent if table in words), None)


def _entries(path: Path, names: list[str], encoding: str | None, faults: Faults) -> list[_Entry]:
    suffix = path.suffix.lower()
    if path.is_dir() and suffix not in _PARQUET:
        return _folder_entries(path, names, encoding, faults)
    if suffix in _DATABASE:
        return [
            _Entry(
                plain_name(name), f"{path.name} table {name}", partial(_from_database, path, name)
            )
            for name in frames.database_tables(path)
        ]
    lone = _file_entry(path, encoding, faults)
    if suffix in _WORKBOOK:
        book = Workbook(path)
        sheets = [
            _Entry(plain_name(sheet), book.source(sheet), partial(book.grid, sheet, faults=faults))
            for sheet in book.sheets
        ]
        if any(nearest(sheet.name, names) for sheet in sheets):
            return sheets
    if lone.name in names[1:]:
        raise InputError(f"{path.name} cannot be loaded without the {names[0]}. Load its folder.")
    beside = [f.name for f in table_files(path.parent) if plain_name(f.stem) in names[1:]]
    if beside:
        faults.notice(f"Only {path.name} was read. Load its folder to include {listed(beside)}.")
    return [lone._replace(name=names[0])]


def _folder_entries(
    folder: Path, names: list[str], encoding: str | None, faults: Faults
) -> list[_Entry]:
    files = table_files(folder)
    books = [file for file in files if file.suffix.lower() in _WORKBOOK]
    named = [file for file in files if nearest(plain_name(file.stem), names)]
    if len(books) == 1 and (
        not named or [plain_name(f.name) for f in named] == [f"{names[0]}.xlsx"]
    ):
        return _entries(books[0], names, encoding, faults)
    others = [
        file
        for file in sorted(set(folder.iterdir()) - set(files))
        if plain_name(file.name.partition(".")[0]) in names and file.is_file()
    ]
    entries = [_file_entry(file, encoding, faults) for file in files]
    for file in others:  # such as rules.xls, which must not pass for no rules
        name = plain_name(file.name.partition(".")[0])
        if all(entry.name != name for entry in entries):
            entries.append(_file_entry(file, encoding, faults)._replace(name=name))
    return entries


def table_files(folder: Path) -> list[Path]:
    return sorted(
        file
        for file in folder.glob("*")
        if file.suffix.lower() in _TEXT + _WORKBOOK + _PARQUET
        and not file.name.startswith(("~$", "."))
    )


def _frame_entry(name: object, frame: Any) -> _Entry:
    return _Entry(plain_name(str(name)), str(name), lambda _: frames.frame_grid(frame, str(name)))


def _from_database(path: Path, name: str, _: Table) -> Grid:
    return frames.read_database_table(path, name)


def _file_entry(path: Path, encoding: str | None, faults: Faults) -> _Entry:
    def grid(table: Table) -> Grid | None:
        suffix = path.suffix.lower()
        if suffix in _PARQUET:
            return frames.read_parquet(path)
        if suffix in _WORKBOOK:
            book = Workbook(path)
            named = [sheet for sheet in book.sheets if plain_name(sheet) == table.name]
            chosen = named[0] if named else book.sheet_like(table)
            if others := [
                quoted(s) for s in book.sheets if s != chosen and plain_name(s) not in _PROSE
            ]:
                faults.notice(f"Only {book.source(chosen)} was read, not {listed(others)}.")
            return book.grid(chosen, table, faults)
        if suffix in (*_TEXT, ""):
            return read_delimited(path, table, encoding, faults)
        raise UnreadableError(
            f"{path.name}: {suffix} files cannot be read. Save it as CSV, xlsx or Parquet."
        )

    return _Entry(plain_name(path.stem), path.name, grid)

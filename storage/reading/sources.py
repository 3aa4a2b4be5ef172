"""Find the tables in whatever was given: a folder, a workbook, a database, a file, DataFrames.

Whatever is named after a table is read or refused.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mccm.errors import InputError
from storage.reading import files, frames
from storage.reading.declaration import Table
from storage.reading.faults import Faults, UnreadableError, listed
from storage.reading.files import PROSE, WORKBOOK, ending, table_files, table_name
from storage.reading.grid import Grid
from storage.reading.header import nearest, plain_name
from storage.reading.headings import ATTRIBUTE
from storage.reading.rows import Rows
from storage.reading.workbook import Workbook

Source = str | PathLike[str] | Mapping[str, Any]

_DATABASE = (".duckdb", ".ddb", ".db")
# Words and endings that set a file apart from the table whose name it holds.
_SET_APART = {"old", "backup", "bak", "copy", "orig", "archive", "previous", "draft", "template"}
_SET_APART |= {"md", "pdf", "docx", "html", "png", "py", "ipynb", "sql", "r", "sh"} | PROSE


class _Entry(NamedTuple):
    """Something that may be a table, not yet read."""

    name: str
    source: str
    read: Callable[[Table, Faults], Rows | None]


def read_tables(
    source: Source, tables: Sequence[Table], faults: Faults, *, encoding: str | None = None
) -> dict[str, Rows | None]:
    """The tables that `source` holds, with None for those that cannot be read.

    The first table is required, and a file that holds no table by name is taken to be that one.
    """
    names = [table.name for table in tables]
    if isinstance(source, Mapping):
        return _read_all([_frame(*item) for item in source.items()], "the mapping", tables, faults)
    if not isinstance(source, str | PathLike):
        return _read_all([_frame(names[0], source)], "the DataFrame", tables, faults)
    path = files.existing(source)
    with (
        files.os_errors(str(source)),
        files.refusing_changes(lambda: _watched(path, names), faults),
    ):
        entries = _entries(path, names, encoding, faults)
        return _read_all(entries, str(source), tables, faults)


def _read_all(
    entries: Sequence[_Entry], where: str, tables: Sequence[Table], faults: Faults
) -> dict[str, Rows | None]:
    names, main = [table.name for table in tables], tables[0].name
    chosen, misnamed = _choose(entries, names, faults)
    found: dict[str, Rows | None] = dict.fromkeys(misnamed)
    attributes: tuple[str, ...] = ()
    for table in sorted(tables, key=lambda table: not table.has_attributes):
        if table.name in chosen:
            rows = chosen[table.name].read(replace(table, known_selectors=attributes), faults)
            found[table.name] = None if rows is None else replace(rows, table=table)
            if rows is not None and table.has_attributes:
                attributes = tuple(h.removeprefix(ATTRIBUTE) for h in table.attributes(rows.data))
    if main not in found:
        has = listed(entry.source for entry in entries) or "no CSV file, Parquet file or workbook"
        faults.add(f"{where} has no {main} table: it holds {has}. `mccm init` writes an example.")
        found[main] = None
    return {name: found[name] for name in names if name in found}


def _choose(
    entries: Sequence[_Entry], names: Sequence[str], faults: Faults
) -> tuple[dict[str, _Entry], list[str]]:
    """The entry of each table, and the tables that are there only under a wrong name."""
    chosen: dict[str, _Entry] = {}
    misnamed = []
    present = {entry.name for entry in entries}
    for entry in entries:
        meant = _meant(entry.name, names)
        if entry.name in chosen:
            other = chosen[entry.name].source
            faults.add(f"{other} and {entry.source} both hold the {entry.name}. Remove one.")
        elif entry.name in names:
            chosen[entry.name] = entry
        elif meant and meant not in present:
            faults.add(f"{entry.source}: no such table. Name it {meant}, or move it away.")
            misnamed.append(meant)
        elif meant and not _is_set_apart(entry.name):
            faults.add(
                f"{entry.source} is named after the {meant}, but only one table can hold them. "
                "Move its rows to that table, or give it another name."
            )
        elif entry.name not in PROSE:
            faults.notice(f"{entry.source} was ignored. The tables are {', '.join(names)}.")
    return chosen, misnamed


def _meant(name: str, tables: Sequence[str]) -> str | None:
    """The table that a name is nearly, or holds with other words, as `rules (2)` does."""
    return nearest(name, tables) or next((table for table in tables if table in name), None)


def _is_set_apart(name: str) -> bool:
    return name.endswith("~") or not _SET_APART.isdisjoint(re.findall("[a-z]+", name))


def _watched(path: Path, names: Sequence[str]) -> list[Path]:
    """What must not change while `path` is read."""
    if not path.is_dir() or _is_in_parts(path, names):
        return [path]
    return [p for p in path.glob("*") if table_name(p) in names] + [
        file for file in table_files(path) if ending(file) in WORKBOOK
    ]


def _is_in_parts(folder: Path, names: Sequence[str]) -> bool:
    """Whether a folder is one table, as Spark or pandas writes it, and not a folder of tables."""
    inside = [path.name for path in folder.glob("*")]
    if any(table_name(Path(name)) in names for name in inside):
        return False
    return ending(folder) in files.PARQUET or any(re.match(r"part[-.]|\w+=", n) for n in inside)


def _entries(path: Path, names: list[str], encoding: str | None, faults: Faults) -> list[_Entry]:
    if path.is_dir() and not _is_in_parts(path, names):
        return _folder_entries(path, names, encoding, faults)
    if ending(path) in _DATABASE:
        return [_database_table(path, *name) for name in frames.database_tables(path)]
    if ending(path) in WORKBOOK and (sheets := _sheets(path, names)):
        return sheets
    lone = _file(path, encoding)
    if lone.name in names[1:]:
        raise InputError(f"{path.name} cannot be loaded without the {names[0]}. Load its folder.")
    beside = [p.name for p in sorted(path.parent.glob("*")) if table_name(p) in names[1:]]
    if beside:
        faults.notice(f"Only {path.name} was read. Load its folder to include {listed(beside)}.")
    return [lone._replace(name=names[0])]


def _folder_entries(
    folder: Path, names: list[str], encoding: str | None, faults: Faults
) -> list[_Entry]:
    readable = table_files(folder)
    others = sorted(set(filter(files.is_shown, folder.iterdir())) - set(readable))
    named = [path for path in readable + others if nearest(table_name(path), names)]
    books = [file for file in readable if ending(file) in WORKBOOK]
    entries = []
    for path in readable:
        entry = _file(path, encoding)
        if books == [path] and not named:
            entries += _entries(path, names, encoding, faults)
        elif path in books and not _is_set_apart(entry.name):
            entries += _workbook_entries(path, entry, names)
        else:
            entries.append(entry)
    present = {entry.name for entry in entries}
    for path in others:  # such as rules/ or rules.json, which must not pass for no rules
        entry, name = _file(path, encoding), table_name(path)
        if name in names and not (name in present and _is_set_apart(path.name.lower())):
            entries.append(entry._replace(name=name))
        elif _meant(name, names) and not _is_set_apart(path.name.lower()):
            entries.append(entry)
    return entries


def _workbook_entries(path: Path, whole: _Entry, names: list[str]) -> list[_Entry]:
    """A workbook among other files gives its sheets if they are named after tables, or itself."""
    try:
        sheets = _sheets(path, names)
    except UnreadableError:
        return [whole]  # a fault if its name says that it is wanted, and a notice otherwise
    if whole.name in names and all(sheet.name != whole.name for sheet in sheets):
        return [whole, *(sheet for sheet in sheets if sheet.name in names)]
    return sheets or [whole]


def _sheets(path: Path, names: Sequence[str]) -> list[_Entry]:
    """A workbook's sheets, or none if no sheet is named after a table."""
    book = Workbook(path)
    if not any(nearest(plain_name(sheet), names) for sheet in book.sheets):
        return []

    def read(sheet: str, table: Table, faults: Faults) -> Rows | None:
        grid = partial(book.grid, sheet, faults=faults)
        return files.read_grid(grid, book.source(sheet), table, faults)

    return [_Entry(plain_name(s), book.source(s), partial(read, s)) for s in book.sheets]


def _file(path: Path, encoding: str | None) -> _Entry:
    stem = Path(re.sub(r"(?i)(\.gz|\.(snappy|zstd|gzip)(?=\.parquet$))", "", path.name)).stem
    return _Entry(plain_name(stem), path.name, partial(files.read_path, path, encoding=encoding))


def _frame(name: object, frame: Any) -> _Entry:
    return _grid_entry(str(name), str(name), partial(frames.frame_grid, frame))


def _database_table(path: Path, schema: str, name: str) -> _Entry:
    source = f"{path.name} table {name if schema == 'main' else f'{schema}.{name}'}"
    return _grid_entry(name, source, partial(frames.read_database_table, path, schema, name))


def _grid_entry(name: str, source: str, grid: Callable[[str], Grid]) -> _Entry:
    return _Entry(
        plain_name(name), source, partial(files.read_grid, lambda _: grid(source), source)
    )

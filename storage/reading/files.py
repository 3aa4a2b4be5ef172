"""Read one table from a file, from a folder of its parts, or from several files."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from mccm.errors import InputError
from storage.reading import frames
from storage.reading.declaration import Table
from storage.reading.delimited import read_delimited
from storage.reading.faults import Faults, UnreadableError, listed, quoted
from storage.reading.grid import Cells, Grid
from storage.reading.header import plain_name
from storage.reading.interpret import interpret
from storage.reading.rows import Rows, stacked
from storage.reading.workbook import Workbook

TEXT = (".csv", ".tsv", ".tab", ".txt")
WORKBOOK = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
PARQUET = (".parquet", ".pq", ".parq")
PROSE = {"readme", "read_me", "notes", "about", "license", "licence"}
"""Names of files and sheets that are for people to read."""

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_NOT_PLAIN_PARTS = ("_delta_log", "_temporary", ".hoodie")


def read_table(source: Any, table: Table, faults: Faults) -> Rows | None:
    """One table from a file or folder of any name, or a DataFrame. If None, `faults` says why."""
    if not isinstance(source, str | PathLike):
        return read_grid(lambda _: frames.frame_grid(source, table.name), table.name, table, faults)
    path = existing(source)
    with refusing_changes(lambda: [path], faults):
        return read_path(path, table, faults, None)


def read_path(path: Path, table: Table, faults: Faults, encoding: str | None) -> Rows | None:
    """One table from a file, or from a folder of parts such as Spark and pandas write."""
    if not path.is_dir():
        grid = partial(file_grid, path, path.name, faults=faults, encoding=encoding)
        return read_grid(grid, path.name, table, faults)
    try:
        with os_errors(path.name):
            parts = _parts(path)
    except UnreadableError as error:
        faults.add(str(error))
        return None
    files = []
    for part in parts:
        grid = partial(_part_grid, part, path, faults=faults, encoding=encoding)
        if (rows := read_grid(grid, _part_name(part, path), table, faults)) is None:
            return None
        files.append(rows)
    return stacked(files, path.name)


def read_grid(
    grid_of: Callable[[Table], Grid | None], source: str, table: Table, faults: Faults
) -> Rows | None:
    """Fetch a table's cells and read them. Whatever goes wrong is added to `faults`."""
    before = faults.count
    try:
        with os_errors(source):
            grid = grid_of(table)
    except UnreadableError as error:
        faults.add_each(error.args, str)
        return None
    if grid is None or not grid.header:
        faults.notice(f"{source} is empty, with not even a header. It was read as no rows.")
        return Rows.of(table, source=source)
    rows = interpret(grid, table, faults)
    return None if rows is None else replace(rows, is_faulty=faults.count > before)


def ending(path: Path) -> str:
    """The ending that gives a file's format: `.csv` for `rules.CSV` and for `rules.csv.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def table_name(path: Path) -> str:
    """The table that a file or folder is named after: `rules` for `Rules.csv.gz`."""
    return plain_name(path.name.partition(".")[0])


def table_files(folder: Path) -> list[Path]:
    """What a folder holds in the formats that can be read, less lock files and hidden files."""
    known = TEXT + WORKBOOK + PARQUET
    return sorted(file for file in folder.glob("*") if ending(file) in known and is_shown(file))


def is_shown(path: Path) -> bool:
    return not path.name.startswith(("~$", "."))


def existing(source: str | PathLike[str]) -> Path:
    if not str(source) or not Path(source).expanduser().exists():
        raise InputError(f"{str(source)!r} does not exist. Check the path.")
    return Path(source).expanduser()


@contextmanager
def os_errors(source: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnreadableError(
            f"{source} cannot be read: {error.strerror or error}. Check its path and permissions."
        ) from None


@contextmanager
def refusing_changes(watched: Callable[[], Iterable[Path]], faults: Faults) -> Iterator[None]:
    """Add a fault for each watched file that is written, added or removed meanwhile."""
    before = _stamps(watched())
    yield
    changed = sorted({file for file, _ in before ^ _stamps(watched())})
    faults.add_each(
        changed,
        lambda file: (
            f"{file.name} changed while the input was being read. Try again once it is written. "
            "A program should write under another name, and then rename."
        ),
    )


def _stamps(paths: Iterable[Path]) -> set[tuple[Path, tuple[int, int, int]]]:
    stamps = set()
    for path in paths:
        with suppress(OSError):  # reading it will say what is wrong
            for file in filter(Path.is_file, path.rglob("[!.]*") if path.is_dir() else [path]):
                status = file.stat()
                stamps.add((file, (status.st_ino, status.st_size, status.st_mtime_ns)))
    return stamps


def file_grid(
    path: Path, source: str, table: Table, faults: Faults, encoding: str | None
) -> Grid | None:
    suffix = ending(path)
    if suffix in PARQUET:
        return frames.read_parquet(path, source)
    if suffix in WORKBOOK:
        book = Workbook(path)
        named = [sheet for sheet in book.sheets if plain_name(sheet) == table.name]
        chosen = named[0] if named else book.sheet_like(table)
        if others := [quoted(s) for s in book.sheets if s != chosen and plain_name(s) not in PROSE]:
            faults.notice(f"Only {book.source(chosen)} was read, not {listed(others)}.")
        return book.grid(chosen, table, faults)
    if suffix in (*TEXT, ""):
        return read_delimited(path, source, table, faults, encoding)
    raise UnreadableError(
        f"{source}: {suffix} files cannot be read. Save it as CSV, xlsx or Parquet."
    )


def _parts(folder: Path) -> list[Path]:
    """The files in a folder and in its partitions, which are folders named like `context=007`."""
    parts = []
    for path in sorted(folder.iterdir()):
        if path.name in _NOT_PLAIN_PARTS:
            raise UnreadableError(
                f"{folder.name} holds {path.name}, so its files may be stale or unfinished. "
                "Write the table again as plain Parquet."
            )
        if not is_shown(path) or path.name.startswith("_") or table_name(path) in PROSE:
            continue
        if path.is_dir() and "=" not in path.name:
            raise UnreadableError(
                f"{folder.name} holds the folder {path.name}, which is not named as a partition "
                "is, like context=DUB. Rename it, or move it away."
            )
        parts += _parts(path) if path.is_dir() else [path]
    if not parts:
        raise UnreadableError(f"{folder.name} is a folder with no files. Fill it, or remove it.")
    return parts


def _part_name(part: Path, folder: Path) -> str:
    return part.relative_to(folder.parent).as_posix()


def _part_grid(
    part: Path, folder: Path, table: Table, faults: Faults, encoding: str | None
) -> Grid | None:
    """A part's cells, with a column of text for each partition that it lies in."""
    grid = file_grid(part, _part_name(part, folder), table, faults, encoding)
    for partition in part.relative_to(folder).parts[:-1]:
        name, _, value = map(unquote, partition.partition("="))
        if grid is not None and name not in grid.header:
            text = pa.scalar(None if value in ("", NULL_PARTITION) else value, pa.string())
            cells = Cells(pa.chunked_array([pa.repeat(text, len(grid.lines))]))
            grid = replace(grid, header=[*grid.header, name], columns=[*grid.columns, cells])
    return grid

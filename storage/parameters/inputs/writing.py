"""Write tables as CSV, Parquet or a workbook that loads back unchanged, and runs no formula."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from mccm.errors import InputError
from storage.disk import write_whole
from storage.parameters.inputs.tables import TABLES
from storage.reading import table_name
from storage.reading.faults import listed
from storage.reading.formulas import escape_formulas
from storage.workbooks import write_workbook

_NEEDS_QUOTES = r'[",\r\n]'
_OTHER_FORMATS = (".csv", ".parquet", ".xls", ".xlsb", ".xlsm", ".ods", ".duckdb", ".json", ".zip")


def write_tables(
    tables: Mapping[str, pa.Table], path: str | PathLike[str], *, overwrite: bool = True
) -> list[Path]:
    """Write a workbook if `path` ends in .xlsx, or else a folder of CSV files. Gives the files."""
    target = Path(path)
    if target.suffix.lower() in _OTHER_FORMATS and not target.is_dir():
        raise InputError(
            f"{target} cannot be written. Give a folder, or a name that ends in .xlsx."
        )
    if target.suffix.lower() != ".xlsx":
        return _write_folder(tables, target, overwrite)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Remove it, or give the workbook another name.")
    if not overwrite:
        refuse_to_replace([target])
    target.parent.mkdir(parents=True, exist_ok=True)
    write_workbook(tables, target)
    return [target]


def _write_folder(tables: Mapping[str, pa.Table], folder: Path, overwrite: bool) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the tables.")
    files = [folder / f"{name}.csv" for name in tables]
    if not overwrite:
        refuse_to_replace(file for file in sorted(folder.glob("*")) if table_name(file) in TABLES)
    folder.mkdir(parents=True, exist_ok=True)
    for file, data in zip(files, tables.values(), strict=True):
        write_table(data, file)
    return files


def write_table(data: pa.Table, path: Path) -> None:
    """Write one table as CSV or Parquet, by the ending of `path`."""
    write = {".csv": _write_csv, ".parquet": parquet.write_table}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path} cannot be written. End its name with .csv or .parquet.")
    sink = pa.BufferOutputStream()
    write(data, sink)
    write_whole(path, memoryview(sink.getvalue()))


def refuse_to_replace(files: Iterable[Path]) -> None:
    if present := [file for file in files if file.exists()]:
        raise InputError(
            f"{present[0].parent} already holds {listed(file.name for file in present)}. "
            "Choose another place, or add --force to write over what is there."
        )


def _write_csv(data: pa.Table, sink: pa.NativeFile) -> None:
    header = escape_formulas(pa.array(data.column_names))
    cells = pa.table([_for_spreadsheets(column) for column in data.columns], header.to_pylist())
    text = [column for column in cells.columns if column.type == pa.string()]
    options = csv.WriteOptions(quoting_style=_quoting(text), quoting_header=_quoting([header]))
    csv.write_csv(cells, sink, options)


def _for_spreadsheets(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type == pa.bool_():
        return pc.if_else(column, "yes", "no")
    if pa.types.is_floating(column.type):
        return _without_three_decimals(column)
    return column if pa.types.is_integer(column.type) else escape_formulas(column.cast(pa.string()))


def _without_three_decimals(numbers: pa.ChunkedArray) -> pa.ChunkedArray:
    """Write 1.125 as 1.1250, which nobody can take for a thousand and more."""
    text = numbers.cast(pa.string())
    padded = pc.replace_substring_regex(text, r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$", r"\00")
    return numbers if padded.equals(text) else padded


def _quoting(text: Iterable[pa.Array]) -> str:
    """Arrow quotes all text or none, and none is easier to read."""
    needed = any(pc.any(pc.match_substring_regex(c.unique(), _NEEDS_QUOTES)).as_py() for c in text)
    return "needed" if needed else "none"

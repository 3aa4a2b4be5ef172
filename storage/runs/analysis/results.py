"""A query's result as a file. All but a workbook are written with no Python object for any row."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection, DuckDBPyRelation, SQLExpression
from duckdb.func import ARROW
from duckdb.sqltypes import VARCHAR, DuckDBPyType

from mccm.errors import InputError
from storage.reading.formulas import escape_formulas
from storage.workbooks import MAX_ROWS, write_workbook

_BATCH_ROWS = 50_000

# Calling Python is slow, and text that is empty or starts with a letter or digit is never escaped.
_ESCAPED = r"if(regexp_matches({0}::VARCHAR, '^\W'), escape_formula({0}::VARCHAR), {0}::VARCHAR)"

# How a column of each kind is written, with {} for the column. Other kinds go as they are.
_IN_CSV = {"varchar": _ESCAPED, "enum": _ESCAPED}
_IN_JSON = {
    "decimal": "{}::VARCHAR",  # exact, as in the lookup's JSON
    "list of decimal": "{}::VARCHAR[]",
    "double": "CASE WHEN isfinite({0}) THEN {0} END",
    "float": "CASE WHEN isfinite({0}) THEN {0} END",
    "timestamp with time zone": "strftime({} AT TIME ZONE 'UTC', '%Y-%m-%dT%H:%M:%S.%f+00:00')",
}
_IN_XLSX = dict.fromkeys(  # a cell has no such type, so it gets the text that a CSV file would
    ["list", "list of decimal", "array", "map", "struct", "union", "blob", "bit", "interval"],
    "{}::VARCHAR",
)


def write_csv(connection: DuckDBPyConnection, result: DuckDBPyRelation, path: Path) -> None:
    """Write CSV, with an apostrophe before text that a spreadsheet would run as a formula."""
    connection.create_function("escape_formula", escape_formulas, [VARCHAR], VARCHAR, type=ARROW)
    names = escape_formulas(pa.array(result.columns)).to_pylist()
    _converted(result, _IN_CSV, names).write_csv(str(path), header=True)


def write_json(connection: DuckDBPyConnection, result: DuckDBPyRelation, path: Path) -> None:
    """Write one JSON array, with an object for each row."""
    rows = _converted(result, _IN_JSON, result.columns).set_alias("whole_row")
    batches = rows.select("to_json(whole_row)::VARCHAR").to_arrow_reader(_BATCH_ROWS)
    with path.open("wb") as file:
        file.write(b"[")
        for number, batch in enumerate(batches):
            objects = pa.ListArray.from_arrays([0, len(batch)], batch.column(0))
            file.write(b",\n" if number else b"\n")
            file.write(pc.binary_join(objects, ",\n")[0].as_buffer())
        file.write(b"\n]\n")


def write_parquet(connection: DuckDBPyConnection, result: DuckDBPyRelation, path: Path) -> None:
    result.write_parquet(str(path))


def write_xlsx(connection: DuckDBPyConnection, result: DuckDBPyRelation, path: Path) -> None:
    """Write a workbook of one sheet, in which text stays text."""
    rows = _converted(result, _IN_XLSX, result.columns).limit(MAX_ROWS + 1).to_arrow_table()
    if len(rows) > MAX_ROWS:
        raise InputError(
            f"The result has more than the {MAX_ROWS:,} rows that fit on a sheet. Narrow the "
            "query, or write .csv or .parquet."
        )
    try:
        write_workbook({"result": rows.rename_columns(result.columns)}, path)
    except OverflowError:
        raise InputError(
            "The result has a date that a sheet cannot hold. Cast its column to VARCHAR."
        ) from None


WRITERS = {"csv": write_csv, "json": write_json, "parquet": write_parquet, "xlsx": write_xlsx}


def _converted(
    result: DuckDBPyRelation, conversions: dict[str, str], names: list[str]
) -> DuckDBPyRelation:
    """Convert each column by its kind, and give it its name from `names`.

    Columns are addressed by position, since their names are the user's text and may repeat.
    """
    columns = [
        SQLExpression(conversions.get(_kind(kind), "{}").format(f"#{position}")).alias(name)
        for position, (name, kind) in enumerate(zip(names, result.types, strict=True), 1)
    ]
    return result.select(*columns)


def _kind(column: DuckDBPyType) -> str:
    return "list of decimal" if column.id == "list" and column.child.id == "decimal" else column.id

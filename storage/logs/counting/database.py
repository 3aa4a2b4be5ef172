"""The DuckDB connection in which a log is counted, and the SQL for its values and files."""

import glob
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import duckdb

Database = duckdb.DuckDBPyConnection

MEMORY = "700MB"
"""What DuckDB may hold. It writes the rest of its work to disk."""

_MOST_THREADS = 4  # each needs memory of its own that cannot go to disk


def connect(scratch: Path | None = None, *, is_small: bool = False) -> Database:
    """A database in memory, which may overflow into the folder `scratch`.

    Every thread adds to the cost of each statement, so small work gets only one.
    """
    database = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "python_enable_replacements": False,
            "preserve_insertion_order": False,
            "memory_limit": MEMORY,
            "temp_directory": str(scratch or ""),
        }
    )
    database.execute(
        "SET TimeZone = 'UTC'; SET enable_progress_bar = false;"
        "SET disabled_optimizers = 'compressed_materialization,join_filter_pushdown';"  # slower
        f"SET threads = least(current_setting('threads'), {1 if is_small else _MOST_THREADS})"
    )
    return database


def literal(value: str | date | None) -> str:
    if isinstance(value, date):
        return f"DATE '{value.isoformat()}'"
    return "NULL" if value is None else "'" + value.replace("'", "''") + "'"


def among(values: Iterable[int]) -> str:
    """What follows IN, even for no values."""
    return f"({', '.join(map(str, values)) or -1})"


def scan(paths: Iterable[Path]) -> str:
    """What follows FROM to read these Parquet files."""
    names = ", ".join(literal(glob.escape(str(path))) for path in paths)
    return f"(FROM read_parquet([{names}], hive_partitioning = false))"

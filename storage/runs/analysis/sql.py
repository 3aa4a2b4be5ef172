"""SQL on published runs: views over their Parquet files, in a database that lives in memory.

The parameter store is never opened and no lock is taken, so a query neither waits nor blocks.
"""

import glob
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import asdict
from functools import reduce
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from mccm.errors import MccmError
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.listing import list_runs
from storage.runs.run import Run
from storage.runs.schema import DEFAULTS, TABLES

Rows = list[dict[str, Any]]

_BEST = {"best_sets": "offer_sets", "best_offers": "offers"}
VIEWS = [*TABLES, *_BEST]
HISTORY = "_history"

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,  # a table's name must not find a Python variable
}

_RUNS = pa.schema(
    {
        "run_id": pa.string(),
        "status": pa.string(),
        "reason": pa.string(),
        "priced_at": pa.timestamp("us", "UTC"),
        "published_at": pa.timestamp("us", "UTC"),
        "parameter_version": pa.int64(),
        "contexts": pa.int64(),
        "sets": pa.int64(),
    }
)


def connect(run: Run) -> duckdb.DuckDBPyConnection:
    """A connection with `VIEWS` over one run, whose files are checked first."""
    run.verify()
    connection = empty_database()
    add_views(connection, [run])
    return connection


def empty_database() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config=_SETTINGS)
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection


def add_views(connection: duckdb.DuckDBPyConnection, runs: list[Run], suffix: str = "") -> None:
    """Make `VIEWS` over these runs, with `suffix` after each name. Nothing is checked."""
    for table in TABLES:
        scan(connection, table, runs).create_view(table + suffix)
    _create_best_views(connection, suffix)


def fetch_rows(connection: duckdb.DuckDBPyConnection, query: str, **parameters: object) -> Rows:
    """A small result, as a dict for each row."""
    result = connection.execute(query, parameters)
    names = [name for name, *_ in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def add_history(
    connection: duckdb.DuckDBPyConnection, archive: Archive, run: Run, *, verify: bool
) -> list[str]:
    """Add `runs`, and a twin of each view over the runs kept. Says why any run was left out.

    `run` is the connection's own. Checking the others means reading them whole, so a caller
    that will not query them can do without.
    """
    listings = list_runs(archive)
    connection.register("runs", pa.Table.from_pylist(list(map(asdict, listings)), _RUNS))
    sound, left_out = [run], []
    for run_id in (listing.run_id for listing in listings if listing.run_id != run.run_id):
        try:
            sound.append(archive.open_sound(run_id) if verify else archive.open(run_id))
        except MccmError as error:
            left_out.append(f"Left out of the history: {error}")
    times = connection.view("runs").select("run_id", "priced_at", "published_at")
    for table in TABLES:
        scan(connection, table, sound).join(times, "run_id").create_view(table + HISTORY)
    _create_best_views(connection, suffix=HISTORY)
    return left_out if verify else []


def scan(
    connection: duckdb.DuckDBPyConnection, table: str, runs: Iterable[Run]
) -> duckdb.DuckDBPyRelation:
    """One table of these runs, with today's columns whatever their formats."""
    declared = connection.from_arrow(TABLES[table].empty_table())
    # Joining files by name means opening them all, so each distinct list of columns is one scan.
    files: dict[tuple[str, ...], list[str]] = {}
    for run in runs:
        # Only a run that was not checked, as no query will read it, can be damaged here.
        with suppress(OSError, pa.ArrowException):
            if paths := run.paths(table):
                stored = tuple(pq.read_schema(paths[0]).names)
                files.setdefault(stored, []).extend(glob.escape(str(path)) for path in paths)

    def columns(stored: Container[str]) -> list[duckdb.Expression]:
        return [
            duckdb.ColumnExpression(name)
            if name in stored
            else duckdb.ConstantExpression(DEFAULTS.get(name)).cast(kind).alias(name)
            for name, kind in zip(declared.columns, declared.types, strict=True)
        ]

    scans = [
        connection.read_parquet(paths, hive_partitioning=False).select(*columns(stored))
        for stored, paths in files.items()
    ]
    return reduce(duckdb.DuckDBPyRelation.union, scans) if scans else declared


def _create_best_views(connection: duckdb.DuckDBPyConnection, suffix: str) -> None:
    for view, table in _BEST.items():
        connection.execute(
            f"CREATE OR REPLACE VIEW {view}{suffix} AS "
            f"FROM {table}{suffix} WHERE is_best AND unavailable = ''"
        )

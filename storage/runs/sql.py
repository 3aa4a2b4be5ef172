"""SQL on published runs: views over their Parquet files, in a database that lives in memory.

The parameter store is never opened and no lock is taken, so a query neither waits nor blocks.
"""

import glob
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import duckdb
import pyarrow as pa

from storage.runs import sales
from storage.runs.archive import Archive
from storage.runs.errors import UnreadableRunError
from storage.runs.listing import list_runs
from storage.runs.run import Run
from storage.runs.schema import TABLES

_BEST = {"best_sets": "offer_sets", "best_offers": "offers"}
VIEWS = [*TABLES, *_BEST]
HISTORY = "_history"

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
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    for table in TABLES:
        _scan(connection, run.paths(table)).create_view(table)
    _create_best_views(connection, suffix="")
    return connection


def add_history(
    connection: duckdb.DuckDBPyConnection, archive: Archive, run: Run, *, verify: bool
) -> list[str]:
    """Add `runs`, and a twin of each view over every run kept. Says why any run was left out.

    `run` is the connection's own. Checking the others means reading them whole, so a caller
    that will not query them can do without.
    """
    listings = pa.Table.from_pylist(list(map(asdict, list_runs(archive))), _RUNS)
    connection.register("runs", listings)
    sound, left_out = [run], []
    for run_id in listings["run_id"].to_pylist():
        if run_id == run.run_id:
            continue
        try:
            other = Run.open(archive.home / sales.RUNS / run_id)
            if verify:
                other.verify()
            sound.append(other)
        except UnreadableRunError as error:
            left_out.append(f"Run {run_id} is left out of the history. {error}")
    for table in TABLES:
        files = _scan(connection, (path for kept in sound for path in kept.paths(table)))
        times = connection.view("runs").select("run_id", "priced_at", "published_at")
        files.join(times, "run_id").create_view(table + HISTORY)
    _create_best_views(connection, suffix=HISTORY)
    return left_out


def _scan(connection: duckdb.DuckDBPyConnection, paths: Iterable[Path]) -> duckdb.DuckDBPyRelation:
    files = [glob.escape(str(path)) for path in paths]
    return connection.read_parquet(files, hive_partitioning=False)


def _create_best_views(connection: duckdb.DuckDBPyConnection, suffix: str) -> None:
    for view, table in _BEST.items():
        connection.execute(
            f"CREATE VIEW {view}{suffix} AS FROM {table}{suffix} WHERE is_best AND unavailable = ''"
        )

"""`mccm sql`."""

import re
import shutil
import sys
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home, Json
from flows.terminal import counted, note, print_table, say
from mccm.errors import InputError, MccmError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation

    from storage.runs.run import Run

Format = Literal["table", "csv", "json", "parquet", "xlsx"]

_TABLE_ROWS = 1000
_NUMBER_TYPES = ("int", "integer", "decimal", "double", "float")


def sql(
    query: Annotated[str, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    format: Format | None = None,
    out: Path | None = None,
    run: str = "current",
    home: Home = DEFAULT_HOME,
    json: Json = False,
) -> None:
    """Query the published tables in DuckDB's SQL, taking no lock.

    `price_list` has the prices to file. The run's tables are offer_sets, offers, contexts, arms,
    best_sets and best_offers. Each has a twin over the runs kept, such as best_offers_history, and
    `runs` lists those. `daily_sales` and `learned` come from the log. Try `DESCRIBE price_list`.

    Parameters
    ----------
    query
        The SQL, or - to read it from standard input.
    format
        How to write the result. By default a table, or what --out's extension says.
    out
        Write to this .csv, .json, .parquet or .xlsx file rather than to standard output.
    run
        Query this run: its id, a unique start or end of it, or `held` for the one that waits.
    """
    from storage.runs.analysis.price_list import add_price_list
    from storage.runs.analysis.sql import HISTORY, add_history, connect
    from storage.runs.publishing.archive import Archive

    chosen = _choose_format(format, out, json)
    query = _read_query(query)
    archive = Archive(home)
    queried = archive.open(run)
    with connect(queried) as connection, _explained():
        add_price_list(connection)
        _add_log_views(connection, archive.home, queried, query)
        for cause in add_history(connection, archive, queried, verify=HISTORY in query.lower()):
            note(cause)
        result = connection.sql(query)
        if result is None and out:
            raise InputError(f"The query gives no rows to write to {out}. End it with a SELECT.")
        if result is not None and chosen == "table":
            _show(result)
        elif result is not None:
            _write(connection, result, chosen, out)


def _add_log_views(connection: "DuckDBPyConnection", home: Path, run: "Run", query: str) -> None:
    """Add the views that are slow to make, if the query names them or may list the views."""

    def is_wanted(view: str) -> bool:
        return bool(re.search(f"{view}|show|tables|views|columns", query, re.IGNORECASE))

    if is_wanted("learned"):
        from storage.runs.layer import learned_view

        connection.register("learned", learned_view(home, run))
    if is_wanted("daily_sales"):
        from storage.logs.counting import daily_sales_sql

        connection.execute(f"CREATE VIEW daily_sales AS {daily_sales_sql(home)}")


def _choose_format(format: Format | None, out: Path | None, json: bool) -> str:
    from storage.runs.analysis.results import WRITERS

    if json and format not in (None, "json"):
        raise InputError(f"--json contradicts --format {format}. Give one of them.")
    chosen = "json" if json else format or (out.suffix[1:].lower() if out else "table")
    if out and not (out.is_file() if out.exists() else out.parent.is_dir()):
        raise InputError(f"--out {out}: name a file in a folder that exists.")
    if out and chosen not in WRITERS:
        raise InputError(
            f"--out {out}: end its name with .csv, .json, .parquet or .xlsx, or give --format."
        )
    if chosen in ("parquet", "xlsx") and not out and sys.stdout.isatty():
        raise InputError(f"--format {chosen} cannot be shown on a terminal. Add --out FILE.")
    return chosen


def _read_query(given: str) -> str:
    try:
        data = sys.stdin.buffer.read() if given == "-" else given.encode()
        query = data.decode("utf-16" if data[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeError:
        query = None
    if query is None or "\0" in query:  # DuckDB would silently stop reading at a NUL
        raise InputError("The query is not UTF-8 text. Save it as UTF-8.")
    if not query.strip():
        raise InputError('The query is empty. Try `mccm sql "FROM best_sets"`.')
    return query


@contextmanager
def _explained() -> Iterator[None]:
    """Turn DuckDB's errors into ours. All but a failing machine are the query's fault."""
    import duckdb

    from storage.runs.analysis.sql import HISTORY, VIEWS

    try:
        yield
    except (duckdb.IOException, duckdb.OutOfMemoryException, duckdb.InternalException) as error:
        raise MccmError(str(error)) from None
    except duckdb.Error as error:
        names = ", ".join(["price_list", "daily_sales", "learned", "runs", *VIEWS])
        views = f"\nThe views are {names}, and twins such as offers{HISTORY}."
        raise InputError(f"{error}{views if 'Table with name' in str(error) else ''}") from None
    except RuntimeError as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # how DuckDB reports Ctrl-C
            raise KeyboardInterrupt from None
        raise


def _show(result: "DuckDBPyRelation") -> None:
    kinds = [kind.id for kind in result.types]
    texts = ", ".join(f"#{position}::VARCHAR" for position in range(1, len(kinds) + 1))
    rows = result.limit(_TABLE_ROWS + 1).select(texts).fetchall()
    if result.columns == ["explain_key", "explain_value"]:
        say("\n".join(plan for _, plan in rows))
        return
    numeric = [n for n, k in zip(result.columns, kinds, strict=True) if k.endswith(_NUMBER_TYPES)]
    print_table(
        result.columns, (list(map(_cell, row, kinds)) for row in rows[:_TABLE_ROWS]), right=numeric
    )
    if len(rows) > _TABLE_ROWS:
        note(f"Only the first {counted(_TABLE_ROWS, 'row')} are shown. --format csv writes all.")
    elif not rows:
        note("No rows.")


def _cell(text: str | None, kind: str) -> str | None:
    if text is None or kind not in ("double", "float"):
        return text
    number = float(text)
    return f"{number:.1e}" if 0 < abs(number) < 5e-5 else f"{number:.4f}"


def _write(
    connection: "DuckDBPyConnection", result: "DuckDBPyRelation", format: str, out: Path | None
) -> None:
    """Write the result by way of a scratch file, so that a query that fails writes nothing."""
    from storage.disk import replacing
    from storage.runs.analysis.results import WRITERS

    if out:
        with replacing(out) as scratch:
            WRITERS[format](connection, result, scratch)
        note(f"Wrote {out}.")
        return
    with TemporaryDirectory(prefix="mccm-sql-") as folder:
        WRITERS[format](connection, result, Path(folder, "result"))
        with Path(folder, "result").open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)

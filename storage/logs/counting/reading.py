"""Read a log's files into the database's `new_quotes`, `new_pages` and `new_purchases`.

An id is kept only as a hash, and as the same hash in every version of DuckDB.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags
from storage.columns import numbers
from storage.logs.counting.cells import read_fields
from storage.logs.counting.database import Database, among
from storage.logs.counting.files import LogFile, grids
from storage.logs.counting.index import Index
from storage.logs.counting.quotes import SeenPages, drop_unreadable_times, quotes_of
from storage.logs.counting.rows import LINE_BITS, Block, purchases_of
from storage.logs.counting.tables import LOG, headings
from storage.reading import Faults
from storage.reading.faults import UnreadableError
from storage.reading.grid import Grid
from storage.reading.header import declared

_THREADS = 2
_ROWS_TO_INSERT = 120_000

_TABLES = f"""
CREATE OR REPLACE MACRO file_of(place) AS place >> {LINE_BITS};
CREATE OR REPLACE TABLE no_quotes (
    day DATE, place BIGINT, request UBIGINT, shopper UBIGINT, quote UBIGINT, is_fifth BOOLEAN,
    time TIMESTAMP, page UBIGINT, reason VARCHAR, detail VARCHAR,
    sales STRUCT(offer VARCHAR, units DOUBLE, paid DOUBLE)[]
);
CREATE OR REPLACE TABLE no_pages (
    day DATE, page UBIGINT, context VARCHAR, segment VARCHAR, currency VARCHAR, arm VARCHAR,
    arm_share DOUBLE, run_id VARCHAR, offers VARCHAR[], prices DOUBLE[], places BIGINT[],
    place BIGINT, sign VARCHAR, thousands VARCHAR, has_copies BOOLEAN, has_two_prices BOOLEAN,
    is_published BOOLEAN, unpublished INTEGER
);
CREATE OR REPLACE TABLE no_purchases (
    day DATE, place BIGINT, request UBIGINT, quote UBIGINT, context VARCHAR, currency VARCHAR,
    offer VARCHAR, units DOUBLE, paid DOUBLE, reason VARCHAR, detail VARCHAR
);
CREATE OR REPLACE TABLE new_quotes AS FROM no_quotes;
CREATE OR REPLACE TABLE new_pages AS FROM no_pages;
CREATE OR REPLACE TABLE new_purchases AS FROM no_purchases;
"""

# A server logs the request as the shopper where it knows none.
_QUOTES = """
INSERT INTO new_quotes
SELECT day, place, coalesce(md5_number_lower(request), hash(place)),
    md5_number_lower(nullif(shopper, request)), coalesce(md5_number_lower(quote), 0),
    if(ltrim(request, '0123456789') = '', request[-1] IN ('0', '5'), NULL),
    time, page, reason, detail, sales
FROM quotes
"""

# A page keeps the currency that was stored when it was read, as that may change later.
_PAGES = """
INSERT INTO new_pages BY NAME
SELECT pages.* EXCLUDE (in_minor) REPLACE (
    coalesce(pages.currency, stored.currency) AS currency,
    if(in_minor, list_transform(prices, lambda price: price / minor_units(
        coalesce(pages.currency, stored.currency, usual_currency()))), prices) AS prices)
FROM pages LEFT JOIN stored_contexts AS stored ON stored.key = context_key(pages.context)
"""

_PURCHASES = """
INSERT INTO new_purchases
SELECT NULL, place, coalesce(md5_number_lower(request), 0), md5_number_lower(quote),
    lower(context), currency, lower(offer), units, paid, reason, detail
FROM purchases
"""
_INSERTS = {"quotes": _QUOTES, "pages": _PAGES, "purchases": _PURCHASES}


class Reader:
    """Reads files, and records in the index what it found of each."""

    def __init__(self, database: Database, index: Index, *, has_purchases: bool) -> None:
        self._database, self._index, self._has_purchases = database, index, has_purchases
        self._headings = headings(index.options.columns)
        self._seen_pages = SeenPages()
        database.execute(_TABLES)

    def read(self, files: Sequence[tuple[int, LogFile]]) -> set[int]:
        """Read these numbered files, and give the numbers of those that were sound."""
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(self._read_in_turn, (files[n::_THREADS] for n in range(_THREADS))))
        pa.default_memory_pool().release_unused()
        faulty = {number for number, _ in files if self._index.files[number].fault}
        for table in {"quotes" if f.table is LOG else "purchases" for n, f in files if n in faulty}:
            self._database.execute(
                f"DELETE FROM new_{table} WHERE file_of(place) IN {among(faulty)}"
            )
        return {number for number, _ in files} - faulty

    def _read_in_turn(self, files: Sequence[tuple[int, LogFile]]) -> None:
        """A server's files are small, so the rows of many go into the database together."""
        held: dict[str, list[pa.Table]] = defaultdict(list)

        def insert() -> None:
            with closing(self._database.cursor()) as cursor:
                while held:
                    name, tables = held.popitem()
                    rows = pa.concat_tables(tables).combine_chunks()
                    cursor.register(name, rows).execute(_INSERTS[name])

        for number, file in files:
            for name, rows in self._rows_or_fault(number, file):
                held[name].append(rows)
                if sum(map(len, held[name])) >= _ROWS_TO_INSERT:
                    insert()
        insert()

    def _rows_or_fault(self, number: int, file: LogFile) -> Iterator[tuple[str, pa.Table]]:
        known, faults = self._index.files[number], Faults()
        known.stamp, known.fault, known.columns = file.stamp, "", []
        try:
            yield from self._rows(number, file, faults)
        except UnreadableError as error:
            if file.may_be_prose and not known.columns and _is_prose(file):
                faults.notices = [f"{file.name} holds no table, and was ignored."]
            else:
                known.fault = " ".join(map(str, error.args))
                # What the system refused may be allowed next time, with no change to the file.
                known.stamp = None if isinstance(error.__context__, OSError) else file.stamp
        known.notes = faults.notices

    def _rows(self, number: int, file: LogFile, faults: Faults) -> Iterator[tuple[str, pa.Table]]:
        known, overfull = self._index.files[number], 0
        own = {n: text for n, text in self._headings.items() if n in file.table.schema.names}
        renamed = file.table.with_headings(own) if own else file.table
        for grid in grids(file, renamed, self._index.options.encoding, faults):
            # The user's headings may be for another of the log's tables.
            columns = filter(None, (declared(text, renamed) for text in grid.header))
            present = {column.name: column.heading for column in columns if column.heading}
            table = renamed if present == own else file.table.with_headings(present)
            fields = read_fields(grid, table, faults)
            known.unit, known.columns, known.headings = grid.unit, list(fields), list(present)
            is_overfull = _is_blank(grid) if faults.count > overfull else False
            overfull = faults.count
            if not len(grid.lines):
                continue
            places = grid.lines + (number << LINE_BITS)
            block = Block(fields, places, np.broadcast_to(is_overfull, len(places)))
            if file.table is LOG:
                drop_unreadable_times(block, faults, file.name)
                quotes, pages = quotes_of(block, self._seen_pages, self._has_purchases, faults)
                yield from (("quotes", quotes), ("pages", pages))
            else:
                yield "purchases", purchases_of(block)


def _is_blank(grid: Grid) -> Flags:
    return np.logical_and.reduce([numbers(cells.values.is_null()) for cells in grid.columns])


def _is_prose(file: LogFile) -> bool:
    """Whether a file is text whose first line is no row of cells."""
    try:
        with file.path.open("rb") as opened:
            line = opened.readline(4096).decode()
    except (OSError, UnicodeError):
        return False
    return "\0" not in line and max(map(line.count, ",;\t|")) < 2

"""Read a log's files into the database's `new_quotes`, `new_pages` and `new_purchases`.

An id is kept only as a hash, and as the same hash in every version of DuckDB.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags
from storage.columns import numbers
from storage.logs.counting.cells import headings_in, read_fields
from storage.logs.counting.database import Database
from storage.logs.counting.files import LogFile, grids
from storage.logs.counting.index import Index, KnownFile
from storage.logs.counting.rows import LINE_BITS, Sheet, purchases_of, quotes_of
from storage.logs.counting.tables import LOG, headings
from storage.reading import Faults
from storage.reading.faults import UnreadableError
from storage.reading.grid import Grid

_THREADS = 2
_REMEMBERED_PAGES = 200_000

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
    place BIGINT, request UBIGINT, quote UBIGINT, context VARCHAR, currency VARCHAR,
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
SELECT place, coalesce(md5_number_lower(request), 0), md5_number_lower(quote), lower(context),
    currency, lower(offer), units, paid, reason, detail
FROM purchases
"""


class Reader:
    """Reads files, and records in the index what it found of each."""

    def __init__(self, database: Database, index: Index, *, has_purchases: bool) -> None:
        self._database, self._index, self._has_purchases = database, index, has_purchases
        self._headings = headings(index.options.columns)
        self._seen_pages = np.zeros(0, np.uint64)
        database.execute(_TABLES)

    def read(self, files: Sequence[tuple[int, LogFile]]) -> set[int]:
        """Read these numbered files, and give the numbers of those that were sound."""
        with ThreadPoolExecutor(_THREADS) as pool:
            sound = list(pool.map(lambda each: self._read_file(*each), files))
        pa.default_memory_pool().release_unused()
        return {number for (number, _), is_sound in zip(files, sound, strict=True) if is_sound}

    def _read_file(self, number: int, file: LogFile) -> bool:
        known, faults = self._index.files[number], Faults()
        known.stamp, known.fault, known.columns = file.stamp, "", []
        with closing(self._database.cursor()) as cursor:
            try:
                self._read_rows(cursor, number, file, known, faults)
            except UnreadableError as error:
                for table in ("new_quotes", "new_purchases"):
                    cursor.execute(f"DELETE FROM {table} WHERE file_of(place) = {number}")
                if file.may_be_prose and not known.headings + known.columns and _is_prose(file):
                    faults.notices = [f"{file.name} holds no table, and was ignored."]
                else:
                    known.fault = " ".join(map(str, error.args))
                    # What the system refused may be allowed next time, with no change to the file.
                    known.stamp = None if isinstance(error.__context__, OSError) else file.stamp
        known.notes = faults.notices
        return not known.fault

    def _read_rows(
        self, cursor: Database, number: int, file: LogFile, known: KnownFile, faults: Faults
    ) -> None:
        own = {n: text for n, text in self._headings.items() if n in file.table.schema.names}
        overfull = 0
        for grid in grids(
            file, file.table.with_headings(own), self._index.options.encoding, faults
        ):
            known.headings = list(headings_in(grid, file.table, own))
            fields = read_fields(grid, file.table, own, faults)
            known.unit, known.columns = grid.unit, list(fields)
            is_overfull = _is_blank(grid) if faults.count > overfull else False
            overfull = faults.count
            if not len(grid.lines):
                continue
            places = grid.lines + (number << LINE_BITS)
            sheet = Sheet(fields, places, np.broadcast_to(is_overfull, len(places)))
            if file.table is LOG:
                quotes, pages = quotes_of(sheet, self._has_purchases, faults, file.name)
                cursor.register("quotes", quotes).execute(_QUOTES)
                cursor.register("pages", self._unseen(pages)).execute(_PAGES)
            else:
                cursor.register("purchases", purchases_of(sheet)).execute(_PURCHASES)

    def _unseen(self, pages: pa.Table) -> pa.Table:
        """Most pages were in the files before. To pass one on twice only costs time."""
        ids, seen = numbers(pages["page"]), self._seen_pages
        is_new = ~np.isin(ids, seen)
        self._seen_pages = np.append(seen[-_REMEMBERED_PAGES:], ids[is_new])
        return pages.filter(is_new)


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

"""Give each purchase and booking to the first day of its request.

One whose request is on no open day is kept in `waiting`, and is tried again when new quotes come,
for as long as a day stays open.
"""

from datetime import date

from storage.logs.counting.database import among
from storage.logs.counting.index import KnownFile, Ledger
from storage.logs.counting.reasons import Omission, Reason
from storage.logs.counting.shares import Sources
from storage.logs.counting.tables import BOOKINGS

_MANY_PURCHASES = 20


def route_purchases(sources: Sources, read: set[int], shrunk: set[date]) -> dict[date, set[int]]:
    """Place `new_purchases`, which are from the files `read`. The `shrunk` days have lost quotes.

    Gives the closed days whose missing sales may be among those that match no open day, each with
    the files that hold them.
    """
    ledger, known = sources.ledger, sources.ledger.index.files
    waiting = {n for n, file in enumerate(known) if file.waiting_since and n not in read}
    gone = {n for n in waiting if n not in sources.present}
    for number in gone:
        known[number].waiting_since = known[number].stamp = None
    retried = (waiting - gone) | _take_back_strays(sources, shrunk, read)
    if read or gone or (retried and sources.changed):
        _find_days(ledger, waiting - gone)
    else:
        retried = set()

    shares = sources.shares("purchases", "new_purchases") if read or retried else {}
    found = {day: files for day, each in shares.items() if (files := set(each) & retried)}
    for day in set(found) & set(ledger.days_with("purchases")):
        # With what these files gave the day before, the new rows are all that they give.
        ledger.database.execute(
            f"INSERT INTO new_purchases BY NAME FROM {ledger.scan('purchases', [day])} "
            f"WHERE file_of(place) IN {among(found[day])}"
        )
    shares = sources.shares("purchases", "new_purchases") if found else shares
    replaced = sources.replaced(shares, read, is_log=False)
    for day in {*replaced, *found}:
        files = replaced.get(day, set()) | found.get(day, set())
        sources.replace("purchases", day, files, shares.get(day, {}))

    if not (read or gone or retried):
        return {}
    ledger.write("waiting", None, "FROM new_purchases WHERE day IS NULL")
    grown = _note_unmatched(sources, read, retried)
    closed = {day: record for day, record in ledger.index.days.items() if not record.is_open}
    lacking = (day for day, r in closed.items() if r.odd_sales or r.gaps or r.odd_contexts)
    return dict.fromkeys(lacking if grown else (), grown)


def _find_days(ledger: Ledger, waiting: set[int]) -> None:
    """Add the waiting rows of these files to the new ones, and fill in the day of each."""
    if waiting and (table := ledger.whole("waiting")):
        ledger.database.execute(
            f"INSERT INTO new_purchases BY NAME FROM {table} "
            f"WHERE file_of(place) IN {among(waiting)}"
        )
    if days := ledger.days_with("quotes"):
        ledger.database.execute(
            f"""
            CREATE OR REPLACE TABLE new_purchases AS
            SELECT new_purchases.* REPLACE (first.day AS day) FROM new_purchases LEFT JOIN (
                SELECT request, min(day) AS day FROM {ledger.scan("quotes", days)}
                WHERE request IN (SELECT request FROM new_purchases) GROUP BY request
            ) AS first USING (request)
            """
        )


def _take_back_strays(sources: Sources, days: set[date], read: set[int]) -> set[int]:
    """Put among the new purchases those whose request has left its day. Gives their files."""
    ledger, files = sources.ledger, set()
    for day in days & set(ledger.days_with("purchases")):
        own, quotes = (ledger.scan(table, [day]) for table in ("purchases", "quotes"))
        is_kept = f"request IN (SELECT request FROM {quotes}) OR file_of(place) IN {among(read)}"
        strays = f"SELECT * EXCLUDE (day) FROM {own} WHERE NOT ({is_kept})"
        numbers = ledger.database.execute(f"SELECT DISTINCT file_of(place) FROM ({strays})")
        if found := {number for (number,) in numbers.fetchall()}:
            ledger.database.execute(f"INSERT INTO new_purchases BY NAME {strays}")
            ledger.write("purchases", day, f"FROM {own} WHERE {is_kept}")
            left = sources.shares("purchases", ledger.scan("purchases", [day]))[day]
            record = ledger.index.days[day]
            record.shares = {
                n: share for n, share in record.shares.items() if n not in found
            } | left
            files |= found
    return files


def _note_unmatched(sources: Sources, read: set[int], retried: set[int]) -> set[int]:
    """Record what matches no day in each file. Gives those just read that have many more."""
    ledger, grown = sources.ledger, set()
    query = """
        SELECT file_of(place), count(*), max(place) FROM new_purchases WHERE day IS NULL GROUP BY 1
    """
    left = {number: rest for number, *rest in ledger.database.execute(query).fetchall()}
    closed = [record.shares for record in ledger.index.days.values() if not record.is_open]
    for number in read | retried:
        file, (rows, place) = ledger.index.files[number], left.get(number, (0, 0))
        # Only a file that was read whole has the rows of closed days among those left.
        count = rows - sum(shares[number].rows for shares in closed if number in shares)
        before = sum(each.requests for each in file.unmatched)
        if number in read and count > before + _MANY_PURCHASES:
            grown.add(number)
        elif number not in read:
            count = before + rows - file.waiting_rows
        since = (file.waiting_since if number in retried else None) or sources.newest
        file.waiting_since = since if count > 0 and sources.is_recent(since) else None
        file.waiting_rows = rows if count > 0 else 0
        file.unmatched = [_unmatched(ledger, file, count, place)] if count > 0 and rows else []
    return grown


def _unmatched(ledger: Ledger, file: KnownFile, count: int, place: int) -> Omission:
    detail = (
        "request: it is not in the log. Check that the log is whole, and that both name requests "
        "alike."
    )
    reason = Reason.UNMATCHED_BOOKING if file.table == BOOKINGS.name else Reason.UNMATCHED_PURCHASE
    return Omission(reason, count, ledger.place(place, detail))

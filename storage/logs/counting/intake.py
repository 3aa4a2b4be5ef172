"""Bring each day's `quotes`, `pages` and `purchases` up to date with the log's files.

Only files that are new or have changed are read. What such a file now gives to a day replaces what
it gave before, and the day is counted again if that differs.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path

from storage.logs.counting.calendar import is_in_window, stray_days
from storage.logs.counting.database import among, literal, scan
from storage.logs.counting.files import LogFile
from storage.logs.counting.index import Day, KnownFile, Ledger, Share, day_name
from storage.logs.counting.reading import Reader
from storage.logs.counting.reasons import Omission, Reason
from storage.logs.counting.rows import UNDATED
from storage.logs.counting.stored import kept_runs, published_prices
from storage.logs.counting.tables import BOOKINGS, LOG, PURCHASES
from storage.reading.faults import listed

Shares = dict[date, dict[int, Share]]

_CONTENTS = {
    "quotes": "request, shopper, quote, time, page, reason, sales",
    "purchases": "request, quote, context, currency, offer, units, paid, reason",
}
_MANY_PURCHASES = 20
_MOST_LOST = 0.1
"""A file that gives this much less to a day that is opened again no longer holds all of it."""

_CHECK_PUBLISHED = """
WITH prices AS (
    SELECT lower(context) AS context, offer_key(offer) AS offer, list(price::DOUBLE) AS prices
    FROM (SELECT DISTINCT * FROM published) GROUP BY ALL
), shown AS (
    SELECT page, lower(context) AS context, lower(unnest(offers)) AS offer,
        unnest(new_pages.prices) AS price, generate_subscripts(offers, 1) AS position
    FROM new_pages WHERE run_id = $run_id
), checked AS (
    SELECT page, min(position) FILTER (
        list_min(list_transform(prices, lambda own: abs(own - price))) > 1e-4) AS unpublished
    FROM shown JOIN prices USING (context, offer) GROUP BY page
)
UPDATE new_pages
SET unpublished = checked.unpublished, is_published = checked.unpublished IS NULL
FROM checked WHERE new_pages.page = checked.page
"""


class Intake:
    """One pass over a log's files. `changed` has the days to count again."""

    def __init__(self, ledger: Ledger, files: Sequence[LogFile], home: Path) -> None:
        self._ledger, self._database, self._home = ledger, ledger.database, home
        self._index, self._days = ledger.index, ledger.index.days
        self.present = self._numbered(files)
        self._newest = date.min
        self.changed: set[date] = set()
        self.late: list[Omission] = []
        """The closed days that a file has changed, and that cannot be counted again."""

    def run(self, *, afresh: bool) -> None:
        """Take in what has changed, or read `afresh` every day whose files are all there."""
        known = self._index.files
        numbers = {n for n, file in self.present.items() if afresh or known[n].stamp != file.stamp}
        if afresh:
            self._reopen({day: set() for day in self._days}, numbers)
            return
        mended = self._absorb(numbers)
        closed = [day for day, record in self._days.items() if not record.is_open]
        in_window = (d for d in closed if is_in_window(d, self._newest, self._index.options))
        self._reopen({day: set[int]() for day in in_window} | mended, set())

    def _numbered(self, files: Sequence[LogFile]) -> dict[int, LogFile]:
        """The files by their numbers in the index. One that was only renamed keeps its number."""
        known, names = self._index.files, {(file.name, file.table.name) for file in files}
        numbers = {(each.name, each.table): number for number, each in enumerate(known)}
        gone = {(known[n].stamp, key[1]): n for key, n in numbers.items() if key not in names}
        present = {}
        for file in files:
            number = numbers.get((file.name, file.table.name))
            if number is None:
                number = gone.pop((file.stamp, file.table.name), len(known))
            if number == len(known):
                known.append(KnownFile(file.name, file.table.name))
            known[number].name, present[number] = file.name, file
        return present

    def _can_be_read(self, number: int) -> bool:
        return number in self.present and not self._index.files[number].fault

    def _reopen(self, causes: Mapping[date, set[int]], numbers: set[int]) -> None:
        """Read days again, and the files `numbers`. `causes` has those that changed each day."""
        before = {}
        for day, own in causes.items():
            record = self._days[day]
            lacking = [n for n in record.shares if n not in own and not self._can_be_read(n)]
            if lacking:
                self._note_late(day, own, lacking)
            else:
                before[day], self._days[day] = record, Day(is_settled=record.is_settled)
        numbers = numbers | {n for day in before for n in (*before[day].shares, *causes[day])}
        if not numbers:
            return
        self._absorb(numbers & set(self.present))
        for day, old in before.items():
            new = self._days.get(day, Day()).shares
            kept = {n: share.rows for n, share in old.shares.items() if n not in causes[day]}
            if lacking := [
                n for n, rows in kept.items() if new.get(n, (0,))[0] < (1 - _MOST_LOST) * rows
            ]:
                self._days[day] = old
                self.changed.discard(day)
                self._note_late(day, causes[day], lacking)

    def _note_late(self, day: date, late: set[int], lacking: Sequence[int]) -> None:
        def names(numbers: Iterable[int]) -> str:
            return listed((self._index.files[number].name for number in sorted(numbers)), 3)

        if late:
            example = (
                f"{names(late)} has new rows for {day_name(day)}, which was also counted from "
                f"{names(lacking)}. Bring that back and run `mccm recount` to count them."
            )
            self.late.append(Omission(Reason.LATE_FILE, 0, example))

    def _absorb(self, numbers: set[int]) -> dict[date, set[int]]:
        """Read these files into the open days. Gives the closed days that they would change."""
        known = self._index.files
        has_purchases = any(file.table == PURCHASES.name for file in known)
        reader = Reader(self._database, self._index, has_purchases=has_purchases)

        def read(wanted: Iterable[int]) -> set[int]:
            return reader.read([(number, self.present[number]) for number in sorted(wanted)])

        sound = read(n for n in numbers if known[n].table == LOG.name)
        shares = self._shares("quotes", "new_quotes")
        self._newest = self._newest_day(shares)
        self._check_published()
        mended, changed, shrunk = {}, set(), set()
        for day, replaced in self._replaced(shares, sound, is_log=True).items():
            record = self._days.setdefault(day, Day())
            if record.tables and not record.is_open:
                mended[day] = replaced
                continue
            shrunk |= {day} if replaced & set(record.shares) else set()
            self._replace("quotes", day, replaced, shares.get(day, {}))
            changed.add(day)
        self._drop_table("new_quotes")
        self._link_days(changed)

        # An old day's purchases may be in a file whose unmatched rows are no longer kept.
        if any(not self._is_recent(day) for day in changed):
            numbers |= {
                n for n in self.present if known[n].unmatched and not known[n].waiting_since
            }
        sound = read(n for n in numbers if known[n].table != LOG.name)
        mended |= self._route_purchases(sound, has_new_quotes=bool(changed), shrunk=shrunk)
        for day in [day for day, record in self._days.items() if not self._has_quotes(record)]:
            del self._days[day]
            self.changed.discard(day)
        return mended

    def _has_quotes(self, record: Day) -> bool:
        return any(self._index.files[number].table == LOG.name for number in record.shares)

    def _is_recent(self, day: date) -> bool:
        options = self._index.options
        return (self._newest - day).days <= max(options.settle_days, options.measure_days or 0)

    def _drop_table(self, name: str) -> None:
        self._database.execute(f"DROP TABLE {name}")

    def _shares(self, table: str, source: str) -> Shares:
        query = f"""
            SELECT day, file_of(place), count(*), sum(hash({_CONTENTS[table]})) % (1::HUGEINT << 53)
            FROM {source} WHERE day IS NOT NULL GROUP BY ALL
        """
        shares: Shares = defaultdict(dict)
        for day, number, rows, digest in self._database.execute(query).fetchall():
            shares[day][number] = Share(rows, digest)
        return shares

    def _newest_day(self, shares: Shares) -> date:
        sizes = {day: record.requests for day, record in self._days.items()}
        for day, own in shares.items():
            sizes[day] = max(sizes.get(day, 0), sum(share.rows for share in own.values()))
        return max(set(sizes) - set(stray_days(sizes)) - {UNDATED}, default=date.min)

    def _may_be_archived(self, day: date) -> bool:
        """A day's files may go a few hours early, so that the time of archiving does not matter."""
        age = (self._newest - day).days
        return self._days[day].is_settled or age >= self._index.options.settle_days

    def _replaced(self, shares: Shares, read: set[int], *, is_log: bool) -> dict[date, set[int]]:
        """For each day, the files whose rows are to be replaced by those just read, or by none.

        A settled day keeps the rows of a file that is gone. It also keeps those that a file has
        dropped from its start while it grew at its end, as an export of the latest days does.
        """
        old_days, new_days = defaultdict[int, set[date]](set), defaultdict[int, set[date]](set)
        for day, record in self._days.items():
            for number in record.shares:
                if (self._index.files[number].table == LOG.name) == is_log:
                    old_days[number].add(day)
        for day, own in shares.items():
            for number in own:
                new_days[number].add(day)

        replaced = defaultdict[date, set[int]](set)
        for number in read | (set(old_days) - set(self.present)):
            before, now = old_days[number], new_days[number]
            has_rolled = not now or max(now - before, default=date.min) > min(now)
            has_rolled |= now.isdisjoint(before)
            for day in before | now:
                old = self._days[day].shares.get(number) if day in before else None
                new = shares.get(day, {}).get(number, Share(0, 0))
                is_cut = old and new.rows < old.rows and has_rolled and day <= min(now, default=day)
                if new == old or (is_cut and self._may_be_archived(day)):
                    continue
                if is_log or self._days[day].is_open:
                    replaced[day].add(number)
                    if number not in self.present:
                        self._index.files[number].stamp = None
        return replaced

    def _replace(self, table: str, day: date, files: set[int], shares: dict[int, Share]) -> None:
        """Put the new rows of these files in place of their old ones."""
        record, own = self._days[day], f"file_of(place) IN {among(files)}"
        rows = f"FROM new_{table} WHERE day = {literal(day)} AND {own}"
        if table in record.tables:
            rows += f" UNION ALL BY NAME FROM {self._ledger.scan(table, [day])} WHERE NOT {own}"
        self._ledger.write(table, day, rows)
        record.shares = {n: share for n, share in record.shares.items() if n not in files}
        record.shares |= {n: share for n, share in shares.items() if n in files}
        self.changed.add(day)
        if table == "quotes":
            pages = f"SELECT *, true AS is_new FROM new_pages WHERE day = {literal(day)}"
            if "pages" in record.tables:
                pages += f" UNION ALL BY NAME FROM {self._ledger.scan('pages', [day])}"
            first = "row_number() OVER (PARTITION BY page ORDER BY is_new, place) = 1"
            newest = f"FROM ({pages}) QUALIFY {first}"
            self._ledger.write("pages", day, f"SELECT * EXCLUDE (is_new) FROM ({newest})")

    def _check_published(self) -> None:
        """Compare new pages with the runs that they name, now, while those are still kept."""
        named = self._database.execute("SELECT DISTINCT run_id FROM new_pages").fetchall()
        for run in kept_runs(self._home, [run_id for (run_id,) in named if run_id]):
            if (prices := published_prices(run)) is not None:
                self._database.register("published", prices)
                self._database.execute(_CHECK_PUBLISHED, {"run_id": run.run_id})
                self._database.unregister("published")

    def _link_days(self, changed: set[date]) -> None:
        """Keep `links`, the requests that are on several days. Each counts on its first."""
        if not changed:
            return
        ledger, days = self._ledger, self._ledger.days_with("quotes")
        old = self._whole_table("links", "SELECT 0::UBIGINT AS request, current_date AS day")
        own = f"day IN ({', '.join(map(literal, changed))})"
        # Only the requests of one day are held at a time.
        self._database.execute(f"CREATE OR REPLACE TABLE links AS FROM {old} WHERE NOT {own}")
        for day in sorted(changed):
            near = [d for d in days if d != day and (d < day or d not in changed)]
            if near := [d for d in near if abs(d - day).days <= 31 or UNDATED in (d, day)]:
                self._database.execute(
                    f"""
                    INSERT INTO links SELECT request, unnest([day, {literal(day)}])
                    FROM {ledger.scan("quotes", near)}
                    WHERE request IN (SELECT request FROM {ledger.scan("quotes", [day])})
                    """
                )
        every = f"(FROM links UNION FROM {old})"
        linked = f"""
            SELECT DISTINCT day FROM {every}
            WHERE request IN (SELECT request FROM {every} WHERE {own})
        """
        self.changed |= {day for (day,) in self._database.execute(linked).fetchall()} & set(days)
        ledger.write(
            "links",
            None,
            f"""
            SELECT DISTINCT * FROM links WHERE request IN (
                SELECT request FROM links WHERE day IN ({", ".join(map(literal, days))}))
            """,
        )

    def _whole_table(self, table: str, like: str) -> str:
        name = self._index.tables.get(table)
        return scan([self._ledger.folder / name]) if name else f"({like} LIMIT 0)"

    def _route_purchases(
        self, read: set[int], *, has_new_quotes: bool, shrunk: set[date]
    ) -> dict[date, set[int]]:
        """Give each purchase to the first day of its request, or keep it `waiting` for one.

        Gives the closed days whose missing sales may be among those that match no open day.
        """
        ledger, known = self._ledger, self._index.files
        waiting = {n for n, file in enumerate(known) if file.waiting_since and n not in read}
        expired = {
            n
            for n in waiting
            if n not in self.present or not self._is_recent(known[n].waiting_since or date.min)
        }
        days = ledger.days_with("quotes")
        retried = (waiting - expired) | self._take_back_strays(shrunk, read)
        if read or expired or (retried and has_new_quotes):
            old = self._whole_table("waiting", "FROM new_purchases")
            self._database.execute(
                f"INSERT INTO new_purchases FROM {old} WHERE file_of(place) IN "
                + among(waiting - expired)
            )
        else:
            retried = set()
        requests = (
            ledger.scan("quotes", days) if days else "(SELECT 0 AS request, NULL::DATE AS day)"
        )
        self._database.execute(
            f"""
            CREATE OR REPLACE TABLE new_purchases AS
            FROM new_purchases LEFT JOIN (
                SELECT request, min(day) AS day FROM {requests}
                WHERE request IN (SELECT request FROM new_purchases) GROUP BY request
            ) USING (request)
            """
        )
        shares = self._shares("purchases", "new_purchases")
        found = {day: own for day, each in shares.items() if (own := set(each) & retried)}
        for day, files in found.items():
            self._add_own_purchases(day, files)
        shares = self._shares("purchases", "new_purchases") if found else shares
        replaced = self._replaced(shares, read, is_log=False)
        for day in {*replaced, *found}:
            files = replaced.get(day, set()) | found.get(day, set())
            self._replace("purchases", day, files, shares.get(day, {}))

        for number in expired:
            known[number].waiting_since = None
            known[number].stamp = known[number].stamp if number in self.present else None
        if read or expired or retried:
            ledger.write(
                "waiting", None, "SELECT * EXCLUDE (day) FROM new_purchases WHERE day IS NULL"
            )
        grown = self._note_unmatched(read, retried)
        self._drop_table("new_purchases")
        lacking = (
            d
            for d, r in self._days.items()
            if not r.is_open and (r.odd_sales or r.gaps or r.odd_contexts)
        )
        return dict.fromkeys(lacking if grown else (), grown)

    def _take_back_strays(self, days: set[date], read: set[int]) -> set[int]:
        """Put among the new purchases those whose request has left its day. Gives their files."""
        files = set()
        for day in days & set(self._ledger.days_with("purchases")):
            own, quotes = (self._ledger.scan(table, [day]) for table in ("purchases", "quotes"))
            is_kept = (
                f"request IN (SELECT request FROM {quotes}) OR file_of(place) IN {among(read)}"
            )
            strays = f"SELECT * EXCLUDE (day) FROM {own} WHERE NOT ({is_kept})"
            numbers = self._database.execute(f"SELECT DISTINCT file_of(place) FROM ({strays})")
            if found := {number for (number,) in numbers.fetchall()}:
                self._database.execute(f"INSERT INTO new_purchases {strays}")
                self._ledger.write("purchases", day, f"FROM {own} WHERE {is_kept}")
                left = self._shares("purchases", self._ledger.scan("purchases", [day]))[day]
                record = self._days[day]
                record.shares = {n: s for n, s in record.shares.items() if n not in found} | left
                files |= found
        return files

    def _add_own_purchases(self, day: date, files: set[int]) -> None:
        """Add what these files gave a day before, so that the new rows are all that they give."""
        if "purchases" in self._days[day].tables:
            self._database.execute(
                f"INSERT INTO new_purchases BY NAME FROM {self._ledger.scan('purchases', [day])} "
                f"WHERE file_of(place) IN {among(files)}"
            )

    def _note_unmatched(self, read: set[int], retried: set[int]) -> set[int]:
        """Record what matches no day in each file. Gives those just read that have many more."""
        query = """
            SELECT file_of(place), count(*), max(place) FROM new_purchases
            WHERE day IS NULL GROUP BY ALL
        """
        left = {number: rest for number, *rest in self._database.execute(query).fetchall()}
        closed = [record.shares for record in self._days.values() if not record.is_open]
        grown = set()
        for number in read | retried:
            file, (rows, place) = self._index.files[number], left.get(number, (0, 0))
            before = sum(each.requests for each in file.unmatched)
            count = rows - sum(shares[number].rows for shares in closed if number in shares)
            if number in read:
                grown |= {number} if count > before + _MANY_PURCHASES else set()
            since = file.waiting_since if number in retried else None
            file.waiting_since = (since or self._newest) if count > 0 else None
            is_booking = file.table == BOOKINGS.name
            example = self._ledger.place(
                place or number << 32,
                "request: it is not in the log. Check that the log is whole, and that both name "
                "requests alike.",
            )
            reason = Reason.UNMATCHED_BOOKING if is_booking else Reason.UNMATCHED_PURCHASE
            file.unmatched = [Omission(reason, count, example)] if count > 0 else []
        return grown

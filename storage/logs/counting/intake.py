"""Bring each day's `quotes`, `pages` and `purchases` up to date with the log's files.

Only files that are new or have changed are read. What such a file now gives to a day replaces what
it gave before, and the day is counted again if that differs.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path

from storage.logs.counting.calendar import is_in_window, stray_days
from storage.logs.counting.database import literal
from storage.logs.counting.files import LogFile
from storage.logs.counting.index import DayRecord, Ledger, day_name
from storage.logs.counting.purchases import route_purchases
from storage.logs.counting.reading import Reader
from storage.logs.counting.reasons import Omission, Reason
from storage.logs.counting.rows import UNDATED
from storage.logs.counting.shares import Shares, Sources
from storage.logs.counting.stored import kept_runs, published_prices
from storage.logs.counting.tables import LOG, PURCHASES
from storage.reading.faults import listed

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
    """One pass over a log's files."""

    def __init__(self, ledger: Ledger, files: Sequence[LogFile], home: Path) -> None:
        self._ledger, self._database, self._home = ledger, ledger.database, home
        self._index, self._days = ledger.index, ledger.index.days
        self.sources = Sources(ledger, files)
        self.late: list[Omission] = []
        """The closed days that a file has changed, and that cannot be counted again."""

    def run(self, *, afresh: bool) -> None:
        """Take in what has changed, or read `afresh` every day whose files are all there."""
        known = self._index.files
        numbers = {
            n for n, file in self.sources.present.items() if afresh or known[n].stamp != file.stamp
        }
        if afresh:
            self._reopen({day: set() for day in self._days}, numbers)
            return
        mended = self._absorb(numbers)
        closed = [day for day, record in self._days.items() if not record.is_open]
        in_window = (d for d in closed if is_in_window(d, self.sources.newest, self._index.options))
        self._reopen({day: set[int]() for day in in_window} | mended, set())

    def _can_be_read(self, number: int) -> bool:
        return number in self.sources.present and not self._index.files[number].fault

    def _reopen(self, causes: Mapping[date, set[int]], numbers: set[int]) -> None:
        """Read days again, and the files `numbers`. `causes` has those that changed each day."""
        before = {}
        for day, own in causes.items():
            record = self._days[day]
            lacking = [n for n in record.shares if n not in own and not self._can_be_read(n)]
            if lacking:
                self._note_late(day, own, lacking)
            else:
                before[day], self._days[day] = record, DayRecord(is_settled=record.is_settled)
        numbers = numbers | {n for day in before for n in (*before[day].shares, *causes[day])}
        if not numbers:
            return
        self._absorb(numbers & set(self.sources.present))
        for day, old in before.items():
            new = self._days.get(day, DayRecord()).shares
            kept = {n: share.rows for n, share in old.shares.items() if n not in causes[day]}
            if lacking := [
                n for n, rows in kept.items() if new.get(n, (0,))[0] < (1 - _MOST_LOST) * rows
            ]:
                self._days[day] = old
                self.sources.changed.discard(day)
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
            return reader.read(
                [(number, self.sources.present[number]) for number in sorted(wanted)]
            )

        sound = read(n for n in numbers if known[n].table == LOG.name)
        shares = self.sources.shares("quotes", "new_quotes")
        self.sources.newest = self._newest_day(shares)
        self._check_published()
        mended, changed, shrunk = {}, set(), set()
        for day, replaced in self.sources.replaced(shares, sound, is_log=True).items():
            record = self._days.setdefault(day, DayRecord())
            if record.tables and not record.is_open:
                mended[day] = replaced
                continue
            shrunk |= {day} if replaced & set(record.shares) else set()
            self.sources.replace("quotes", day, replaced, shares.get(day, {}))
            changed.add(day)
        self._database.execute("DROP TABLE new_quotes; DROP TABLE new_pages")
        self._link_days(changed)

        # An old day's purchases may be in a file whose unmatched rows are no longer kept.
        if any(not self.sources.is_recent(day) for day in changed):
            numbers |= {
                n for n in self.sources.present if known[n].unmatched and not known[n].waiting_since
            }
        sound = read(n for n in numbers if known[n].table != LOG.name)
        mended |= route_purchases(self.sources, sound, shrunk)
        self._database.execute("DROP TABLE new_purchases")
        for day in [day for day, record in self._days.items() if not self._has_quotes(record)]:
            del self._days[day]
            self.sources.changed.discard(day)
        return mended

    def _has_quotes(self, record: DayRecord) -> bool:
        return any(self._index.files[number].table == LOG.name for number in record.shares)

    def _newest_day(self, shares: Shares) -> date:
        sizes = {day: record.requests for day, record in self._days.items()}
        for day, own in shares.items():
            sizes[day] = max(sizes.get(day, 0), sum(share.rows for share in own.values()))
        return max(set(sizes) - set(stray_days(sizes)) - {UNDATED}, default=date.min)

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
        old = ledger.whole("links") or "(SELECT request, day FROM no_quotes)"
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
        touched = {day for (day,) in self._database.execute(linked).fetchall()}
        self.sources.changed |= touched.intersection(days)
        ledger.write(
            "links",
            None,
            f"""
            SELECT DISTINCT * FROM links WHERE request IN (
                SELECT request FROM links WHERE day IN ({", ".join(map(literal, days))}))
            """,
        )

"""What each file gives to each day, and how its new rows take the place of its old ones."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from storage.logs.counting.database import among, literal
from storage.logs.counting.files import LogFile
from storage.logs.counting.index import KnownFile, Ledger, Share
from storage.logs.counting.tables import LOG

Shares = dict[date, dict[int, Share]]

_CONTENTS = {
    "quotes": "request, shopper, quote, time, page, reason, sales",
    "purchases": "request, quote, context, currency, offer, units, paid, reason",
}

# A page that is read again has its new places. It keeps its currency, and what its run said of it.
_EACH_PAGE_ONCE = """
SELECT * EXCLUDE (is_new) REPLACE (
    min(unpublished) OVER same AS unpublished, max(is_published) OVER same AS is_published,
    coalesce(min(currency) FILTER (is_new IS NULL) OVER same, currency) AS currency)
FROM ({pages}) WINDOW same AS (PARTITION BY page)
QUALIFY row_number() OVER (same ORDER BY is_new, place) = 1
"""


class Sources:
    """The files that are `present`, by their numbers. `changed` has the days to count again."""

    def __init__(self, ledger: Ledger, files: Sequence[LogFile]) -> None:
        self.ledger, self._index, self._days = ledger, ledger.index, ledger.index.days
        self.present = self._numbered(files)
        self.newest = date.min
        self.changed: set[date] = set()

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

    def is_recent(self, day: date) -> bool:
        """Whether a day is young enough for its visits to be kept."""
        options = self._index.options
        return (self.newest - day).days <= max(options.settle_days, options.measure_days or 0)

    def shares(self, table: str, source: str) -> Shares:
        """What each file gives to each day in `source`, which is a table like this one."""
        query = f"""
            SELECT day, file_of(place), count(*), sum(hash({_CONTENTS[table]})) % (1::HUGEINT << 53)
            FROM {source} WHERE day IS NOT NULL GROUP BY ALL
        """
        shares: Shares = defaultdict(dict)
        for day, number, rows, digest in self.ledger.database.execute(query).fetchall():
            shares[day][number] = Share(rows, digest)
        return shares

    def _may_be_archived(self, day: date) -> bool:
        """A day's files may go a few hours early, so that the time of archiving does not matter."""
        record, age = self._days[day], (self.newest - day).days
        return record.is_settled or record.is_archived or age >= self._index.options.settle_days

    def replaced(self, shares: Shares, read: set[int], *, is_log: bool) -> dict[date, set[int]]:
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
                if is_cut and self._may_be_archived(day):
                    self._days[day].is_archived = True
                    continue
                if new == old:
                    continue
                if is_log or self._days[day].is_open:
                    replaced[day].add(number)
                    if number not in self.present:
                        self._index.files[number].stamp = None
        return replaced

    def replace(self, table: str, day: date, files: set[int], shares: dict[int, Share]) -> None:
        """Put the new rows of these files in place of their old ones."""
        record, own = self._days[day], f"file_of(place) IN {among(files)}"
        rows = f"FROM new_{table} WHERE day = {literal(day)} AND {own}"
        if table in record.tables:
            old = f"FROM {self.ledger.scan(table, [day])} WHERE NOT {own}"
            if table == "quotes" and (gone := set(record.shares) - set(self.present)):
                # A file may be mended, or joined with others, under another name.
                is_new = f"request IN (SELECT request {rows})"
                old += f" AND NOT (file_of(place) IN {among(gone)} AND {is_new})"
            rows += f" UNION ALL BY NAME {old}"
        self.ledger.write(table, day, rows)
        record.shares = {n: share for n, share in record.shares.items() if n not in files}
        record.shares |= {n: share for n, share in shares.items() if n in files}
        self.changed.add(day)
        if table == "quotes":
            pages = f"SELECT *, true AS is_new FROM new_pages WHERE day = {literal(day)}"
            if "pages" in record.tables:
                pages += f" UNION ALL BY NAME FROM {self.ledger.scan('pages', [day])}"
            self.ledger.write("pages", day, _EACH_PAGE_ONCE.format(pages=pages))

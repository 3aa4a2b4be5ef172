"""A log's counts as those who measure and fit take them: sound, and under the stored names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from mccm.offers import UNSEGMENTED
from storage.logs.counting.calendar import is_in_window
from storage.logs.counting.database import Database, literal, scan
from storage.logs.counting.days import newest_day
from storage.logs.counting.index import DayRecord, Ledger, folders_by_use, read_index
from storage.logs.counting.reasons import Reason, SetAside
from storage.logs.counting.rows import UNDATED
from storage.logs.counting.stored import UNNAMED_CONTEXT
from storage.reading.faults import listed

ONLY_SEGMENT = "all"

# Where the store has no spelling of a name, the log's first in order stands for all of them.
_SOUND_PAGES = f"""
WITH own AS (
    SELECT *, context_key(context) AS key FROM {{pages}} WHERE doubt IS NULL AND views > 0
)
SELECT own.day, page, place, arm_share, run_id, shown, stored.context IS NOT NULL AS is_stored,
    coalesce(stored.context, min(own.context) OVER (PARTITION BY own.key), '{UNNAMED_CONTEXT}')
        AS context,
    coalesce(min(segment) OVER (PARTITION BY lower(segment)),
        if(count(segment) OVER (PARTITION BY own.day) > 0, '{UNSEGMENTED}', '{ONLY_SEGMENT}'))
        AS segment,
    coalesce(own.currency, stored.currency, usual_currency()) AS currency,
    coalesce(own.currency = stored.currency, true) AS is_in_stored_currency,
    max(arm) OVER (PARTITION BY lower(arm)) AS arm, offers, prices, days.not_offers
FROM own JOIN days USING (day) LEFT JOIN stored_contexts AS stored USING (key)
WHERE NOT list_contains(days.odd_contexts, own.key)
"""

_OFFERS = """
WITH offered AS (
    SELECT day, page, context, not_offers, unnest(offers) AS written, unnest(prices) AS price
    FROM sound_pages
), shown AS (
    SELECT * EXCLUDE (not_offers) FROM offered
    WHERE NOT (price = 0 AND list_contains(not_offers, written))
), parts AS (
    SELECT context, written, unnest(string_split(written, '+')) AS part
    FROM (SELECT DISTINCT context, written FROM shown)
), spellings AS (
    SELECT lower(part) AS key, coalesce(min(ancillary), min(part)) AS name
    FROM parts LEFT JOIN (SELECT DISTINCT key, ancillary FROM stored_ancillaries)
        ON key = lower(part)
    GROUP BY ALL
), named AS (
    SELECT parts.context, written, string_agg(name, '+' ORDER BY name) AS offer,
        list(name) FILTER (own.sold IS NOT true) AS withdrawn, count(*) AS size
    FROM parts JOIN spellings ON spellings.key = lower(part)
    LEFT JOIN stored_ancillaries AS own ON own.context = parts.context AND own.key = spellings.key
    GROUP BY ALL
)
FROM shown JOIN named USING (context, written)
"""

_CHOICES = """
WITH kept AS (
    SELECT day, page, list_sort(list((offer, price, written)) FILTER (withdrawn IS NULL
        OR NOT $only))
        AS own
    FROM sound_offers GROUP BY ALL HAVING NOT ($only AND bool_or(withdrawn IS NOT NULL
        AND size > 1))
), named AS (
    SELECT day, page, context, segment, currency, lower(arm) AS arm,
        [each[1] FOR each IN own] AS offers, [each[2] FOR each IN own] AS prices,
        [each[3] FOR each IN own] AS written
    FROM (SELECT * EXCLUDE (offers, prices) FROM sound_pages) JOIN kept USING (day, page)
    WHERE own IS NOT NULL AND (NOT $only OR (is_stored AND is_in_stored_currency))
)
SELECT nullif(day, $undated) AS day, context, segment, currency, arm, offers, prices,
    list_filter(offers, lambda offer, position: list_contains(bought, written[position])) AS bought,
    held_out, sum(requests)::BIGINT AS requests
FROM named JOIN {outcomes} USING (day, page)
GROUP BY ALL ORDER BY day, context, segment, currency, arm, offers, prices, bought, held_out
"""

_NOT_FOR_SALE = """
SELECT if(is_stored, 1, 0) AS case_number,
    list(DISTINCT if(is_stored, concat(context, ' in ', currency), context)), sum(shown)
FROM sound_pages
WHERE NOT (is_stored AND is_in_stored_currency) AND NOT list_contains(?::VARCHAR[], context)
GROUP BY ALL
UNION ALL
SELECT if(is_bundled, 3, 2), list_distinct(flatten(list(withdrawn))), sum(shown)
FROM (
    SELECT day, page, flatten(list(withdrawn)) AS withdrawn, max(size) > 1 AS is_bundled
    FROM sound_offers WHERE withdrawn IS NOT NULL GROUP BY ALL
) JOIN sound_pages USING (day, page) WHERE is_stored AND is_in_stored_currency GROUP BY ALL
ORDER BY case_number
"""
_NOT_FOR_SALE_WORDS = (
    "Nothing is learned from {count:,} requests for contexts that are not stored: {names}.",
    "Nothing is learned from {count:,} requests in another currency than the stored one: {names}.",
    "{count:,} requests were shown what is not for sale: {names}. The rest of their pages is used.",
    "Nothing is learned from {count:,} requests that were shown a bundle with what is not for "
    "sale: {names}.",
)


class CountedDay(NamedTuple):
    """A sound day, or with None the rows without a time. `stamp` changes when its counts do."""

    day: date | None
    requests: int
    is_settled: bool
    stamp: str


@dataclass(frozen=True)
class Counts:
    """A counted log. `suspect` has the files and days of `set_aside` that are news."""

    name: str
    home: Path
    ledger: Ledger
    notes: list[str]
    set_aside: list[SetAside]
    suspect: list[SetAside]

    @property
    def database(self) -> Database:
        return self.ledger.database

    @property
    def warnings(self) -> list[str]:
        """A line for each file or day that is suspect."""
        return [each.describe() for each in self.suspect]

    @cached_property
    def days(self) -> list[CountedDay]:
        return [
            CountedDay(None if day == UNDATED else day, size, record.is_settled, _stamp(record))
            for day, record in sorted(self.ledger.index.days.items())
            if (size := sound_requests(record)) > 0
        ]

    @cached_property
    def measured_days(self) -> list[date]:
        """The sound days whose visits are still known, and recent enough to be measured."""
        index, newest = self.ledger.index, newest_day(self.ledger.index)
        days = [each.day or UNDATED for each in self.days]
        return [d for d in days if index.days[d].is_open and is_in_window(d, newest, index.options)]

    @property
    def has_bookings(self) -> bool:
        return any(self.ledger.index.days[day].bookings for day in self.measured_days)

    @cached_property
    def for_sale_stamp(self) -> str:
        """It changes when the stored contexts, their currencies or their ancillaries do."""
        query = """
            SELECT sum(md5_number_lower((context, currency, ancillary)::VARCHAR))::VARCHAR
            FROM stored_ancillaries JOIN stored_contexts USING (context) WHERE sold
        """
        return str(self.database.execute(query).fetchall()[0][0])

    def choices(
        self, days: Iterable[date | None] | None = None, *, for_sale: bool = True
    ) -> pa.Table:
        """A row for each distinct day, page and outcome, with its number of `requests`.

        With `for_sale`, what the stored tables do not sell is left out, as `not_for_sale` says.
        """
        sound = [each.day for each in self.days]
        wanted = [day or UNDATED for day in (sound if days is None else set(days) & set(sound))]
        if not wanted:
            return _CHOICE.empty_table()
        self.select(wanted)
        query = _CHOICES.format(outcomes=self.ledger.scan("outcomes", wanted))
        parameters = {"only": for_sale and self.has_store, "undated": UNDATED}
        return self.database.execute(query, parameters).to_arrow_table().cast(_CHOICE)

    def not_for_sale(self, added: Sequence[str] = ()) -> list[str]:
        """Notes on what the measured days showed that the stored tables do not sell.

        The `added` contexts are about to be stored, and get none.
        """
        if not self.measured_days or not self.has_store:
            return []
        self.select(self.measured_days)
        return [
            _NOT_FOR_SALE_WORDS[case].format(count=count, names=listed(sorted(names), 5))
            for case, names, count in self.database.execute(_NOT_FOR_SALE, [list(added)]).fetchall()
        ]

    @cached_property
    def has_store(self) -> bool:
        return bool(self.database.execute("FROM stored_contexts LIMIT 1").fetchall())

    def select(self, days: Sequence[date]) -> None:
        """Create `sound_pages` for these days, and `sound_offers` with a row for each offer."""
        records = self.ledger.index.days
        self.database.execute(
            f"""
            CREATE OR REPLACE TABLE sound_pages AS
            WITH days AS ({_days_table({day: records[day] for day in days})})
            FROM ({_SOUND_PAGES.format(pages=self.ledger.scan("pages", days))});
            CREATE OR REPLACE VIEW sound_offers AS {_OFFERS}
            """
        )


_TEXTS = pa.list_(pa.string())
_CHOICE = pa.schema(
    {"day": pa.date32()}
    | dict.fromkeys(("context", "segment", "currency", "arm"), pa.string())
    | {"offers": _TEXTS, "prices": pa.list_(pa.float64()), "bought": _TEXTS}
    | {"held_out": pa.bool_(), "requests": pa.int64()}
)


def sound_requests(record: DayRecord) -> int:
    if record.left_out:
        return 0
    omitted = [*record.omissions, *record.doubts, *record.odd_contexts.values()]
    omitted += [gap for _, gap in record.gaps]
    is_lost = (o for o in omitted if o.kind != "purchases" and o.reason != Reason.DELIVERED_TWICE)
    return record.requests - sum(each.requests for each in is_lost)


def _stamp(record: DayRecord) -> str:
    doubts = [(each.reason.value, each.requests) for each in record.doubts]
    content = record.digest, doubts, sorted(record.not_offers), sorted(record.odd_contexts)
    return sha256(repr(content).encode()).hexdigest()[:16]


def _days_table(records: dict[date, DayRecord]) -> str:
    def texts(values: Iterable[str]) -> str:
        return f"[{', '.join(map(literal, values))}]::VARCHAR[]"

    rows = (
        f"({literal(day)}, {record.is_settled}, "
        f"{literal(record.left_out.reason.value if record.left_out else None)}::VARCHAR, "
        f"{texts(record.not_offers)}, {texts(record.odd_contexts)})"
        for day, record in records.items()
    )
    columns = "day, settled, left_out, not_offers, odd_contexts"
    return f"FROM (VALUES {', '.join(rows)}) AS days({columns})"


_DAILY_SALES = {
    "day": "DATE",
    **dict.fromkeys(("context", "segment", "currency", "arm", "offer"), "VARCHAR"),
    "price": "DOUBLE",
    **dict.fromkeys(("shown", "sold", "units"), "BIGINT"),
    **{"paid": "DOUBLE", "settled": "BOOLEAN", "set_aside": "VARCHAR"},
}


def daily_sales_sql(home: Path) -> str:
    """A query for the counts of the log that a night used last. With none, it gives no rows."""
    folders = folders_by_use(home)
    index = read_index(folders[-1]) if folders else None
    if index is None or not index.days:
        nulls = ", ".join(f"NULL::{kind} AS {name}" for name, kind in _DAILY_SALES.items())
        return f"SELECT {nulls} LIMIT 0"

    def table(name: str) -> str:
        return scan(folders[-1].absolute() / day.tables[name] for day in index.days.values())

    return f"""
        WITH days AS ({_days_table(index.days)}), offered AS (
            SELECT *, unnest(offers) AS offer, unnest(prices) AS price FROM {table("pages")}
            WHERE views > 0
        )
        SELECT nullif(day, {literal(UNDATED)}) AS day, context, segment, currency, lower(arm)
            AS arm,
            offer, price, sum(shown)::BIGINT AS shown, coalesce(sum(sold), 0)::BIGINT AS sold,
            coalesce(sum(units), 0)::BIGINT AS units,
            coalesce(sum(paid::DECIMAL(18, 4)), 0)::DOUBLE AS paid, settled,
            coalesce(left_out, doubt, if(list_contains(odd_contexts, lower(context)),
                'odd_sales', NULL)) AS set_aside
        FROM offered JOIN days USING (day) LEFT JOIN {table("sales")} USING (day, page, offer)
        WHERE NOT (price = 0 AND list_contains(not_offers, offer)) GROUP BY ALL
    """

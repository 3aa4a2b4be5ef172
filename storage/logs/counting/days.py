"""Judge whole days, and parts of the network on a day. Then settle and close the old ones."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.measuring.anomalies import ARMS, NEIGHBOURS, Oddity, Traffic, odd_sales
from storage.columns import Coded, numbers
from storage.logs.counting.calendar import is_in_window, stray_days
from storage.logs.counting.index import WHILE_OPEN, DayRecord, Index, Ledger, day_name
from storage.logs.counting.options import LogOptions
from storage.logs.counting.reasons import FAULTS, MOST_FAULTY, Omission, Reason
from storage.logs.counting.rows import UNDATED
from storage.logs.counting.tables import LOG

PURCHASES_LAG = timedelta(hours=12)
"""Purchases may end this long before the quotes do, and raise no alarm."""

_FEW_FAULTS = 5
"""Fewer than this do not condemn a day, unless they are half of it."""

_TRAFFIC = """
WITH cells AS (
    SELECT day, context_key(context) AS key, currency, lower(segment) AS segment,
        lower(coalesce(arm, '')) AS arm, min(place) AS place, sum(shown)::DOUBLE AS visits,
        sum(sales)::DOUBLE AS sales, sum(squares)::DOUBLE AS squares
    FROM {pages} WHERE doubt IS NULL AND shown > 0 AND len(prices) > 0 GROUP BY ALL
)
SELECT cells.* REPLACE (coalesce(cells.currency, own.currency) AS currency),
    coalesce(own.context, key) AS context, concat(key, chr(10), segment) AS audience, attributes
FROM cells LEFT JOIN stored_contexts AS own USING (key) ORDER BY day, key, segment, arm,
    cells.currency
"""


def judge_sales(ledger: Ledger) -> None:
    """Record where the open days' sales are odd, beside each other and the days just before."""
    days = ledger.index.days
    strays = stray_days({day: record.requests for day, record in days.items()})
    judged = {day for day, record in days.items() if record.is_open and day not in strays}
    for each in judged:
        days[each].odd_sales, days[each].odd_contexts = None, {}
    closed = [day for day in sorted(days) if not days[day].is_open and day not in strays]
    near = {c for c in closed for day in judged if abs(c - day).days <= NEIGHBOURS}
    if not judged:
        return
    query = _TRAFFIC.format(pages=ledger.scan("pages", judged | near))
    cells = ledger.database.sql(query).to_arrow_table()
    if not len(cells):
        return

    day = numbers(cells["day"].cast(pa.int32())).astype(np.int64)
    unusual = [_number(each) for each in judged | near if _is_ignored(each, ledger.index)]
    traffic = Traffic(
        day,
        Coded.of(cells["audience"]).codes,
        numbers(cells["visits"]),
        numbers(cells["sales"]),
        numbers(cells["squares"]),
        is_usual=~np.isin(day, unusual),
    )
    groupings = [("", pa.repeat("", len(cells))), ("arm", cells["arm"]), *_parts(cells)]
    coded = [Coded.of(values.fill_null("")) for _, values in groupings]
    codes = [each.codes.astype(np.int64) for each in coded]
    for oddity in odd_sales(traffic, codes[ARMS], codes[ARMS + 1 :]):
        own = date(1970, 1, 1) + timedelta(days=oddity.day)
        if own in judged:
            rows = cells.filter((day == oddity.day) & (codes[oddity.grouping] == oddity.group))
            name, value = groupings[oddity.grouping][0], coded[oddity.grouping].names[oddity.group]
            _record(ledger, days[own], oddity, rows, f" with {name} {value}" if name else "")


def _number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def _parts(cells: pa.Table) -> list[tuple[str, pa.ChunkedArray]]:
    """The currency, each attribute and the context, from the fewest values to the most."""
    attributes = cells["attributes"].combine_chunks()
    parts = [("currency", cells["currency"]), ("context", cells["context"])]
    for name in sorted(attributes.keys.unique().to_pylist()):
        parts.append((name, pc.map_lookup(cells["attributes"], name, "first")))
    sizes = [len(values.unique()) for _, values in parts]
    return [parts[number] for number in np.argsort(sizes, kind="stable") if sizes[number] > 1]


def _record(ledger: Ledger, record: DayRecord, oddity: Oddity, cells: pa.Table, who: str) -> None:
    visits = int(pc.sum(cells["visits"]).as_py())
    detail = (
        f": {visits:,} visits{who} bought {oddity.sales:,.0f} ancillaries, where about "
        f"{oddity.usual:,.0f} are usual. Check that day's purchases."
    )
    reason = Reason.SALES_FELL if oddity.sales < oddity.usual else Reason.SALES_JUMPED
    example = ledger.place(pc.min(cells["place"]).as_py(), detail)
    if oddity.grouping <= ARMS:
        record.odd_sales = record.odd_sales or Omission(reason, record.requests, example)
        return
    for row in cells.group_by("key").aggregate([("visits", "sum")]).to_pylist():
        record.odd_contexts.setdefault(
            row["key"], Omission(reason, int(row["visits_sum"]), example)
        )


def _is_ignored(day: date, index: Index) -> bool:
    ranges = index.options.ignored_ranges()
    return day != UNDATED and any(first <= day <= last for first, last in ranges)


def decide_days(index: Index, *, may_drop_faulty: bool) -> None:
    """Decide which days are left out whole, and which have settled."""
    days = index.days
    strays = stray_days({day: record.requests for day, record in days.items()})
    sales_end = _end_of_purchases([record for day, record in days.items() if day not in strays])
    for day, record in days.items():
        awaited = f"The purchases end at {sales_end or datetime.min:%Y-%m-%d %H:%M} UTC."
        record.left_out = record.odd_sales
        if sales_end and record.first and record.first > sales_end:
            record.left_out = Omission(Reason.AWAITING_PURCHASES, record.requests, awaited)
        if may_drop_faulty and is_too_faulty([record], _FEW_FAULTS):
            worst = max(faults(record), key=lambda each: each.requests)
            example = f"{worst.words()}: {worst.example}"
            record.left_out = Omission(Reason.FAULTY_DAY, record.requests, example)
        if day in strays:
            reason = Reason.STRAY_TIME if strays[day] else Reason.STRAY_DAY
            files = (index.files[number] for number in sorted(record.shares))
            names = [file.name for file in files if file.table == LOG.name]
            example = f"{names[0]} has times on {day}. Check the clocks that they came from."
            record.left_out = Omission(reason, record.requests, example)
        if _is_ignored(day, index):
            record.left_out = Omission(Reason.IGNORED, record.requests, f"Such as {day}.")

    newest = newest_day(index)
    for day, record in days.items():
        is_old = (newest - day).days > index.options.settle_days
        record.is_settled = (
            is_old or not record.is_open or (record.is_settled and record.is_archived)
        )


def _end_of_purchases(records: Sequence[DayRecord]) -> datetime | None:
    """The time of the last purchase, if the visits go on no longer than an export may lag."""
    sale = max((record.last_sale for record in records if record.last_sale), default=None)
    visit = max((record.last for record in records if record.last), default=None)
    return sale if sale and visit and visit - sale < PURCHASES_LAG else None


def newest_day(index: Index) -> date:
    sound = (day for day, record in index.days.items() if not record.left_out and day != UNDATED)
    return max(sound, default=date.min)


def faults(record: DayRecord) -> list[Omission]:
    return [each for each in (*record.omissions, *record.doubts) if each.reason in FAULTS]


def faulty_share(records: Sequence[DayRecord], strays: int = 0) -> float:
    """The share of the requests that have faults, or of the purchases if that is more.

    `strays` are faulty requests on none of these days.
    """
    found = [each for record in records for each in faults(record)]
    omitted = [each for record in records for each in record.omissions]
    robots = sum(each.requests for each in omitted if each.kind == "shoppers")
    requests = sum(record.requests for record in records) - robots
    purchases = sum(each.requests for each in found if each.kind == "purchases")
    return max(
        (sum(each.requests for each in found) + strays) / max(requests + strays, 1),
        purchases / max(sum(record.purchases for record in records), 1),
    )


def is_too_faulty(records: Sequence[DayRecord], fewest: int) -> bool:
    share = faulty_share(records)
    count = sum(each.requests for record in records for each in faults(record))
    return share > MOST_FAULTY and (count >= fewest or share >= 0.5)


def omissions_of(index: Index, day: date) -> Iterator[tuple[str, Omission]]:
    """All that is left out of a day, with the day's name."""
    record, name = index.days[day], "the rows without a time" if day == UNDATED else day_name(day)
    if record.left_out:
        yield name, record.left_out
        return
    yield from ((name, each) for each in (*record.omissions, *record.doubts))
    yield from ((name, each) for each in record.odd_contexts.values())
    sales_end = _end_of_purchases([r for r in index.days.values() if not _is_stray(r)])
    for start, gap in record.gaps:
        is_awaited = sales_end is not None and start > sales_end
        yield (
            name,
            Omission(Reason.AWAITING_PURCHASES, gap.requests, gap.example) if is_awaited else gap,
        )


def _is_stray(record: DayRecord) -> bool:
    return bool(record.left_out and record.left_out.reason in (Reason.STRAY_TIME, Reason.STRAY_DAY))


def close_days(index: Index, newest: date, options: LogOptions) -> None:
    """Forget the visits, and so the shoppers, of settled days that are no longer measured."""
    for day, record in index.days.items():
        if (newest - day).days > options.settle_days and not is_in_window(day, newest, options):
            record.tables = {n: file for n, file in record.tables.items() if n not in WHILE_OPEN}

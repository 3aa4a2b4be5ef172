"""Count one day: match its purchases to its views, and sum them.

All of a request counts on the day on which it began. `visits` has a row for each sound view,
`outcomes` one for each page and choice, and `sales` one for each page and offer that sold.
"""

from datetime import date, datetime

import numpy as np

from mccm.measuring.anomalies import gaps_in_sales
from storage.logs.counting.database import literal
from storage.logs.counting.index import Ledger
from storage.logs.counting.reasons import Omission, Reason
from storage.logs.counting.rows import UNDATED
from storage.logs.counting.views import add_views

MOST_PAID = 20
"""No purchase brings in more than so many times the price shown for its units."""

_WORKING_TABLES = (
    "linked", "pages", "repeated", "pieces", "views", "bought", "visits", "outcomes", "sales"
)  # fmt: skip

# A purchase is from the request's last view that showed its offer, and a booking from its last.
# Where the log marks a sale that is also among the purchases, they know it better.
_SALES = f"""
CREATE OR REPLACE TABLE bought AS
WITH shown AS (
    SELECT page, lower(context) AS context, currency, unnest(list_append(offers, NULL)) AS offer,
        coalesce(lower(offer), '+') AS key, unnest(prices) AS price
    FROM pages
), marked AS (
    SELECT DISTINCT request, quote, lower(sale.offer) AS offer, sale.units, sale.paid, place
    FROM (SELECT request, quote, place, unnest(sales) AS sale FROM views WHERE len(sales) > 0)
), claimed AS (
    SELECT request, quote, context, currency, offer, units, paid, reason, min(place) AS place,
        any_value(detail) AS detail, count(*) AS copies
    FROM purchases GROUP BY ALL
    UNION ALL BY NAME
    SELECT *, 1 AS copies FROM marked ANTI JOIN (FROM purchases WHERE units > 0) USING (request,
        offer)
), placed AS (
    SELECT request, views.quote AS view, views.page, views.is_repeated, views.time,
        views.place AS view_place, shown.offer, claimed.offer IS NULL AS is_booking, units,
        coalesce(paid, units * price) AS paid, claimed.place, copies,
        shown.page IS NOT NULL AND coalesce(views.quote IN (0, claimed.quote), true)
            AND coalesce(claimed.context = shown.context, true) AS is_match,
        CASE WHEN claimed.detail IS NOT NULL THEN claimed.detail
            WHEN paid IS NOT NULL AND claimed.currency <> shown.currency
                THEN 'currency: the quote was in another. Amounts are never converted.'
            WHEN price > 0 AND abs(paid) > {MOST_PAID} * price * greatest(abs(units), 1)
                THEN 'paid: it is over {MOST_PAID} times the price shown. Is it in cents?'
        END AS detail,
        claimed.reason, claimed.offer AS key
    FROM claimed JOIN (FROM views WHERE reason IS NULL) AS views USING (request)
    LEFT JOIN shown ON shown.page = views.page AND shown.key = coalesce(claimed.offer, '+')
)
SELECT request, view, page, offer, is_booking, units, paid, place, copies,
    CASE WHEN reason IS NOT NULL THEN reason WHEN NOT is_match THEN '{Reason.UNMATCHED_PURCHASE}'
        WHEN detail IS NOT NULL THEN '{Reason.BAD_PURCHASE}' END AS reason,
    if(is_match OR placed.reason IS NOT NULL, detail, NULL) AS detail
FROM (
    FROM placed WHERE NOT is_repeated
    UNION ALL
    FROM placed WHERE is_repeated QUALIFY 1 = row_number() OVER (
        PARTITION BY place, key, units, paid < 0 ORDER BY is_match DESC, time DESC, view_place DESC)
) AS placed;

CREATE OR REPLACE TABLE visits AS
WITH net AS (
    SELECT request, view, offer, is_booking, greatest(sum(paid), 0) AS kept, sum(paid) AS margin,
        if(min(paid) < 0 AND kept = 0 AND NOT is_booking, 0, greatest(sum(units), 0)) AS net_units
    FROM bought WHERE reason IS NULL GROUP BY request, view, offer, is_booking
), baskets AS (
    SELECT request, view AS quote,
        list_sort(list({{'offer': offer, 'units': net_units, 'paid': kept}})
            FILTER (NOT is_booking))
            AS sales,
        sum(margin) FILTER (is_booking) AS fare_margin
    FROM net WHERE net_units > 0 OR (kept > 0 AND NOT is_booking) GROUP BY ALL
)
SELECT request, quote, shopper, is_fifth, time, page, place, is_repeated, has_copies, baskets.sales,
    fare_margin, coalesce([each.offer FOR each IN baskets.sales IF each.units > 0], []) AS bought
FROM views LEFT JOIN baskets USING (request, quote) WHERE reason IS NULL;
"""

# Of a request's views of one context, those that it bought from count, or else the last.
_CHOICES = """
CREATE OR REPLACE VIEW choices AS
SELECT request, is_fifth, page, bought FROM visits WHERE NOT is_repeated
UNION ALL
SELECT request, is_fifth, page, bought FROM visits JOIN pages USING (page) WHERE is_repeated
WINDOW leg AS (PARTITION BY request, lower(context))
QUALIFY len(bought) > 0 OR (max(len(bought)) OVER leg = 0
    AND row_number() OVER (leg ORDER BY time DESC, visits.place DESC) = 1);

CREATE OR REPLACE TABLE outcomes AS
WITH numbered AS (
    SELECT count(is_fifth) = count(*) AND avg(is_fifth::INT) BETWEEN 0.1 AND 0.3 AS is_numbered
    FROM visits
)
SELECT page, bought, if(is_numbered, is_fifth, request % 5 = 0) AS held_out, count(*) AS requests
FROM choices, numbered GROUP BY ALL;

CREATE OR REPLACE TABLE sales AS
SELECT page, offer, count(*) FILTER (units > 0) AS sold, sum(units)::BIGINT AS units,
    sum(paid::DECIMAL(18, 4))::DOUBLE AS paid
FROM (SELECT page, unnest(sales, recursive := true) FROM visits) GROUP BY ALL;
"""

# Sales are of ancillaries, so that a new bundle does not look like a fall in them.
_COUNTED_PAGES = """
WITH chosen AS (
    SELECT page, sum(requests) AS shown, sum(requests * size) AS sales,
        sum(requests * size ** 2) AS squares
    FROM (SELECT *, len(flatten([string_split(own, '+') FOR own IN bought])) AS size FROM outcomes)
    GROUP BY page
), viewed AS (
    SELECT page, count(*) AS views FROM visits GROUP BY page
)
SELECT pages.* REPLACE ({own}), NULL::VARCHAR AS doubt,
    coalesce(COLUMNS('^(shown|sales|squares|views)$'), 0)::BIGINT
FROM pages LEFT JOIN chosen USING (page) LEFT JOIN viewed USING (page)
WHERE viewed.views > 0 OR page IN (SELECT page FROM {quotes})
"""

_OMISSIONS = f"""
WITH found AS (
    SELECT reason, if(reason = '{Reason.REUSED_REQUEST}', hash(request, pieces.shopper,
        pieces.time),
        request) AS one, views.place, views.detail
    FROM (FROM views WHERE reason IS NOT NULL) AS views
    LEFT JOIN (SELECT request, shopper, time FROM pieces) AS pieces USING (request)
    UNION ALL
    SELECT '{Reason.DELIVERED_TWICE}', request, visits.place, ': it is in the log more than once.'
    FROM visits JOIN pages USING (page) WHERE visits.has_copies OR pages.has_copies
    UNION ALL
    SELECT reason, place, place, coalesce(detail, CASE reason
        WHEN '{Reason.NOT_A_SALE}' THEN ': it failed, is unpaid or is a test.'
        ELSE 'offer: its request was not shown it. Check that both name offers alike.' END)
    FROM bought WHERE reason IS NOT NULL
    UNION ALL
    SELECT '{Reason.REFUND}', place, place, ': it undoes a purchase.'
    FROM bought WHERE reason IS NULL AND (units < 0 OR (paid < 0 AND NOT is_booking))
)
SELECT reason, count(DISTINCT one), min(place), arg_min(detail, place) FROM found GROUP BY reason
UNION ALL
SELECT '{Reason.REPEATED_PURCHASE}', sum(copies - 1), min(place),
    ': another row is the same. If they are several units, give a quantity. If they are for other '
    'legs of a trip, give a context or quote.'
FROM bought WHERE copies > 1 AND reason IS NULL HAVING count(*) > 0
ORDER BY ALL
"""

_TOTALS = """
SELECT (SELECT count(DISTINCT request) FROM views), (SELECT count(*) FROM bought),
    count(fare_margin), min(time), max(time), max(time) FILTER (len(bought) > 0),
    coalesce(sum(fare_margin::DECIMAL(18, 4)), 0)::VARCHAR
FROM visits
"""

_DIGEST = """
WITH contents AS (
    SELECT page, hash(context, segment, currency, arm, arm_share, run_id, offers, prices) AS content
    FROM pages
)
SELECT hash(
    (SELECT sum(hash(content, bought, held_out)::HUGEINT * requests)
        FROM outcomes JOIN contents USING (page)),
    (SELECT sum(paid::DECIMAL(18, 4)) FROM sales), (SELECT sum(units) FROM sales), $fares)
"""


def count_day(ledger: Ledger, day: date) -> None:
    """Write a day's `visits`, `outcomes` and `sales`, and record what was left out of them."""
    database, record = ledger.database, ledger.index.days[day]
    _load(ledger, day)
    add_views(database)
    database.execute(_SALES)
    record.gaps = [] if day == UNDATED else _leave_out_gaps(ledger)
    database.execute(_CHOICES)

    record.omissions = [
        Omission(Reason(reason), int(requests), ledger.place(place, detail))
        for reason, requests, place, detail in database.execute(_OMISSIONS).fetchall()
    ]
    ((record.requests, record.purchases, record.bookings, *times, fares),) = database.execute(
        _TOTALS
    ).fetchall()
    record.first, record.last, record.last_sale = times
    reused = f"SELECT count(DISTINCT request) FROM views WHERE reason = '{Reason.REUSED_REQUEST}'"
    record.requests += sum(
        o.requests for o in record.omissions if o.reason == Reason.REUSED_REQUEST
    )
    record.requests -= database.execute(reused).fetchall()[0][0]
    ((record.digest,),) = database.execute(_DIGEST, {"fares": fares}).fetchall()

    own = f"{literal(day)} AS day"
    columns = "shopper, time, place, page, sales, fare_margin"
    ledger.write("visits", day, f"SELECT {own}, {columns} FROM visits")
    ledger.write("outcomes", day, f"SELECT {own}, * FROM outcomes")
    ledger.write("sales", day, f"SELECT {own}, * FROM sales")
    quotes = ledger.scan("quotes", [day])
    ledger.write("pages", day, _COUNTED_PAGES.format(own=own, quotes=quotes))
    database.execute("; ".join(f"DROP TABLE {table}" for table in _WORKING_TABLES))


def _load(ledger: Ledger, day: date) -> None:
    """Create `stretches`, `pages` and `purchases`, for the requests that began on this day."""
    database, links = ledger.database, ledger.whole("links")
    database.execute(
        f"""
        CREATE OR REPLACE TABLE linked AS
        SELECT request, day, min(day) OVER (PARTITION BY request) = {literal(day)} AS is_own
        FROM {links} WHERE request IN (SELECT request FROM {links} WHERE day = {literal(day)})
        """
    )
    linked = database.execute("SELECT DISTINCT day FROM linked WHERE is_own").fetchall()
    later: list[date] = sorted(
        ({each for (each,) in linked} - {day}) & set(ledger.days_with("quotes"))
    )

    def own_rows(table: str) -> str:
        having = set(ledger.days_with(table))
        rows = [f"FROM no_{table}"]
        if day in having:
            earlier = "(FROM linked WHERE NOT is_own)"
            rows += [f"FROM {ledger.scan(table, [day])} ANTI JOIN {earlier} USING (request)"]
        if others := having.intersection(later):
            own = "(FROM linked WHERE is_own)"
            rows += [f"FROM {ledger.scan(table, others)} SEMI JOIN {own} USING (request)"]
        return " UNION ALL BY NAME ".join(rows)

    pages = " UNION ALL BY NAME ".join(f"FROM {ledger.scan('pages', [d])}" for d in (day, *later))
    database.execute(
        f"""
        CREATE OR REPLACE VIEW stretches AS {own_rows("quotes")};
        CREATE OR REPLACE VIEW purchases AS {own_rows("purchases")};
        CREATE OR REPLACE TABLE pages AS FROM no_pages;
        INSERT INTO pages BY NAME
        SELECT COLUMNS(lambda name: name NOT IN ('doubt', 'shown', 'sales', 'squares', 'views'))
        FROM ({pages})
        {"QUALIFY row_number() OVER (PARTITION BY page) = 1" if later else ""}
        """
    )


def _leave_out_gaps(ledger: Ledger) -> list[tuple[datetime, Omission]]:
    """Delete the visits of any stretch of time whose purchases are surely missing."""
    database = ledger.database
    visits = database.execute(
        "SELECT time, len(bought) > 0 AS has_bought FROM visits WHERE time IS NOT NULL"
    ).fetchnumpy()
    gaps = []
    for first, last in gaps_in_sales(np.asarray(visits["time"]), np.asarray(visits["has_bought"])):
        within = f"time BETWEEN '{first}' AND '{last}'"
        query = f"SELECT count(DISTINCT request), min(place) FROM visits WHERE {within}"
        ((requests, place),) = database.execute(query).fetchall()
        database.execute(f"DELETE FROM visits WHERE {within}")
        detail = (
            f": no visit from {first.item():%H:%M} to {last.item():%H:%M} UTC has a purchase. "
            "Export them again."
        )
        gaps.append(
            (
                datetime.fromisoformat(str(first)),
                Omission(Reason.GAP_IN_SALES, requests, ledger.place(place, detail)),
            )
        )
    return gaps

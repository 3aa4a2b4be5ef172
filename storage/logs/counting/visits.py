"""Count one day: from its quotes and purchases to its visits, and from those to its counts.

A view is one request's sight of one quote. A request has several if it was quoted again, or for
each leg of a trip, and all of them count on the day of the first.
"""

from datetime import date, datetime

import numpy as np

from mccm.measuring.anomalies import gaps_in_sales
from storage.logs.counting.database import literal, scan
from storage.logs.counting.index import Ledger
from storage.logs.counting.reasons import Omission, Reason
from storage.logs.counting.rows import UNDATED

MOST_VISITS, TIMES_THE_USUAL, QUOTES_OF_A_VISIT = 25, 10, 4
"""In a day, nobody makes more visits than the first, or than the second times the median."""

MOST_PAID = 20
"""No purchase brings in more than so many times the price shown for its units."""

_WORKING_TABLES = (
    "linked", "pages", "repeated", "pieces", "joined", "merged", "views", "shown", "bought",
    "visits", "outcomes", "sales",
)  # fmt: skip

_REPEATED = f"""
CREATE OR REPLACE TABLE repeated AS
SELECT request, max(shopper) AS shopper, min(shopper) <> max(shopper) AS is_reused
FROM stretches GROUP BY request HAVING count(*) > 1;

CREATE OR REPLACE TABLE pieces AS FROM stretches SEMI JOIN repeated USING (request);

CREATE OR REPLACE TABLE joined AS
SELECT request, quote, bool_or(is_fifth) AS is_fifth, min(time) AS time, min(page) AS page,
    min(page) <> max(page) AS is_split,
    quote = 0 AND max(time) > min(time) + INTERVAL 1 HOUR AS is_spread,
    count(*) > count(DISTINCT (page, time)) AS has_copies,
    min(place) AS place, max(place) AS last_place,
    min({{'reason': reason, 'place': place, 'detail': detail}}) FILTER (reason IS NOT NULL)
        AS fault,
    flatten(list(sales)) AS sales
FROM pieces GROUP BY request, quote;

CREATE OR REPLACE TABLE merged AS
WITH parts AS (
    SELECT request, quote, pages.*
    FROM pieces SEMI JOIN (FROM joined WHERE is_split) USING (request, quote)
    JOIN pages USING (page)
), offered AS (
    SELECT request, quote, unnest(offers) AS offer, unnest(prices) AS price,
        unnest(places) AS place, generate_subscripts(offers, 1) = unpublished AS is_unpublished
    FROM parts
), once AS (
    SELECT request, quote, count(*) > 1 AS is_repeated, min(price) <> max(price) AS differs,
        {{'offer': min(offer), 'price': min(price), 'place': min(place),
            'is_unpublished': coalesce(bool_or(is_unpublished), false)}} AS own
    FROM offered GROUP BY request, quote, lower(offer)
), listed AS (
    SELECT request, quote, list_sort(list(own)) AS own, bool_or(is_repeated) AS has_repeats,
        bool_or(differs) AS differs
    FROM once GROUP BY request, quote
), labelled AS (
    SELECT request, quote, min(COLUMNS('^(context|segment|currency|arm|arm_share|run_id)$')),
        min(COLUMNS('^(place|sign|thousands|is_published)$')), bool_or(has_copies) AS has_copies,
        bool_or(has_two_prices) AS has_two_prices,
        CASE WHEN min(lower(context)) <> max(lower(context)) THEN 'context'
            WHEN min(lower(segment)) <> max(lower(segment)) THEN 'segment'
            WHEN min(currency) <> max(currency) THEN 'currency'
            WHEN min(lower(arm)) <> max(lower(arm)) THEN 'arm'
            WHEN min(arm_share) <> max(arm_share) THEN 'arm_share'
            WHEN min(run_id) <> max(run_id) THEN 'run_id' END AS conflict
    FROM parts GROUP BY request, quote
)
SELECT labelled.* REPLACE (coalesce(conflict, if(differs, 'price', NULL)) AS conflict), has_repeats,
    coalesce([each.offer FOR each IN own], []) AS offers,
    coalesce([each.price FOR each IN own], []) AS prices,
    coalesce([each.place FOR each IN own], []) AS places,
    list_position([each.is_unpublished FOR each IN own], true) AS unpublished,
    md5_number_lower(
        (context, segment, currency, arm, arm_share, run_id, offers, prices, sign)::VARCHAR) AS page
FROM labelled LEFT JOIN listed USING (request, quote);

INSERT INTO pages BY NAME
SELECT DISTINCT ON (page) * EXCLUDE (request, quote, conflict, has_repeats)
FROM merged ANTI JOIN pages USING (page) ORDER BY place;

CREATE OR REPLACE TABLE views AS
SELECT request, quote, coalesce(shopper, request) AS shopper, is_fifth, time, page, place, reason,
    detail, sales, false AS has_copies, false AS is_repeated
FROM stretches ANTI JOIN repeated USING (request);

INSERT INTO views
WITH judged AS (
    SELECT joined.* REPLACE (coalesce(merged.page, joined.page) AS page), shopper,
        joined.has_copies OR has_repeats AS is_copied,
        CASE WHEN fault IS NOT NULL THEN fault
            WHEN is_reused OR (is_spread AND coalesce(has_repeats, true)) THEN {{
                'reason': '{Reason.REUSED_REQUEST}', 'place': last_place, 'detail':
                'request: another shopper or time has it too. Give each visit an id of its own.'}}
            WHEN conflict IS NOT NULL THEN {{
                'reason': '{Reason.CONFLICTING_ROWS}', 'place': last_place, 'detail': conflict ||
                ': it differs between rows of one request. Give each visit an id of its own, or '
                'each page a quote.'}}
        END AS own
    FROM joined JOIN repeated USING (request) LEFT JOIN merged USING (request, quote)
), spread AS (
    SELECT *, min(own) OVER (PARTITION BY request) AS worst FROM judged
)
SELECT request, quote, coalesce(shopper, request), is_fifth, time, page,
    coalesce(worst.place, place), worst.reason, worst.detail, sales, coalesce(is_copied, false),
        true
FROM spread;
"""

# Only the number of visits decides, and never the arm or what was bought.
_ROBOTS = f"""
WITH busy AS (
    SELECT shopper, count(*) AS views FROM views GROUP BY shopper
), usual AS (
    SELECT greatest({MOST_VISITS}, if(count(*) < 10, 0, {TIMES_THE_USUAL} * median(views))) AS most
    FROM busy
), robots AS (
    SELECT shopper, count(DISTINCT request) AS visits, count(*) AS quotes, any_value(most) AS most
    FROM views SEMI JOIN (FROM busy WHERE views > {MOST_VISITS}) USING (shopper), usual
    GROUP BY shopper HAVING visits > any_value(most)
        OR quotes > {QUOTES_OF_A_VISIT} * any_value(most)
)
UPDATE views SET reason = '{Reason.ROBOT}', detail = format(
    'shopper: it was quoted {{:t,}} times in a day. If it stands for many people, leave it blank.',
    quotes)
FROM robots
WHERE views.shopper = robots.shopper AND reason IS DISTINCT FROM '{Reason.PLACEHOLDER}'
    AND (reason IS DISTINCT FROM '{Reason.REUSED_REQUEST}' OR visits > most)
"""

# A purchase is from the request's last view that showed its offer, and a booking from its last.
_SALES = f"""
CREATE OR REPLACE TABLE shown AS
SELECT page, lower(context) AS context, currency, unnest(offers) AS offer, lower(offer) AS key,
    unnest(prices) AS price
FROM pages;

CREATE OR REPLACE TABLE bought AS
WITH once AS (
    SELECT request, quote, context, currency, offer, units, paid, reason, min(place) AS place,
        min(detail) AS detail, count(*) AS copies
    FROM purchases GROUP BY ALL
), placed AS (
    SELECT once.*, views.quote AS view, views.page, views.is_repeated, views.time,
        views.place AS view_place, shown.offer AS spelled, shown.price,
        once.offer IS NULL OR (shown.page IS NOT NULL
            AND coalesce(once.quote = nullif(views.quote, 0), true)
            AND coalesce(once.context = shown.context, true)) AS is_match,
        pages.currency AS page_currency
    FROM once JOIN (FROM views WHERE reason IS NULL) AS views USING (request)
    JOIN pages USING (page)
    LEFT JOIN shown ON shown.page = views.page AND shown.key = once.offer
), last AS (
    FROM placed WHERE NOT is_repeated
    UNION ALL
    FROM placed WHERE is_repeated QUALIFY 1 = row_number() OVER (
        PARTITION BY place ORDER BY is_match DESC, time DESC, view_place DESC)
), judged AS (
    SELECT *, CASE
        WHEN paid IS NOT NULL AND currency <> page_currency
            THEN format('currency: it is {{}}, but the quote was in {{}}.', currency, page_currency)
        WHEN price > 0 AND abs(paid) > {MOST_PAID} * price * greatest(abs(units), 1)
            THEN format('paid: {{:g}} is far above the price shown, {{:g}}. Is it in cents?', paid,
                price)
        END AS wrong
    FROM last
)
SELECT request, view, page, spelled AS offer, offer IS NULL AS is_booking, units,
    coalesce(paid, units * price) AS paid, place, copies,
    CASE WHEN reason IS NOT NULL THEN reason WHEN NOT is_match THEN '{Reason.UNMATCHED_PURCHASE}'
        WHEN wrong IS NOT NULL THEN '{Reason.BAD_PURCHASE}' END AS reason,
    coalesce(detail, wrong) AS detail
FROM judged;

INSERT INTO bought BY NAME
WITH marked AS (
    SELECT DISTINCT request, quote AS view, page, place, unnest(sales, recursive := true)
    FROM views WHERE reason IS NULL
)
SELECT request, view, page, shown.offer, false AS is_booking, units, place, 1 AS copies,
    coalesce(paid, units * price) AS paid,
    if(price > 0 AND abs(paid) > {MOST_PAID} * price * greatest(abs(units), 1),
        '{Reason.BAD_PURCHASE}', NULL) AS reason,
    if(reason IS NULL, NULL, 'paid: it is far above the price shown. Is it in cents?') AS detail
FROM marked JOIN shown USING (page)
WHERE shown.key = lower(marked.offer) AND NOT EXISTS (
    FROM bought WHERE bought.request = marked.request AND bought.offer = shown.offer
        AND (bought.view = marked.view OR bought.reason IS NOT NULL) AND bought.units > 0);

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
    database.execute(_REPEATED)
    database.execute(_ROBOTS)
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
    ledger.write(
        "pages",
        day,
        f"""
        SELECT pages.* REPLACE ({own}), coalesce(shown, 0)::BIGINT AS shown, coalesce(views, 0)
            AS views,
            NULL::VARCHAR AS doubt
        FROM pages
        LEFT JOIN (SELECT page, sum(requests) AS shown FROM outcomes GROUP BY page) USING (page)
        LEFT JOIN (SELECT page, count(*) AS views FROM visits GROUP BY page) USING (page)
        WHERE views > 0 OR page IN (SELECT page FROM {ledger.scan("quotes", [day])})
        """,
    )
    database.execute("; ".join(f"DROP TABLE {table}" for table in _WORKING_TABLES))


def _load(ledger: Ledger, day: date) -> None:
    """Create `stretches`, `pages` and `purchases`, for the requests that began on this day."""
    database, links = ledger.database, scan([ledger.folder / ledger.index.tables["links"]])
    database.execute(
        f"""
        CREATE OR REPLACE TABLE linked AS
        SELECT request, day, min(day) OVER (PARTITION BY request) = {literal(day)} AS is_own
        FROM {links} WHERE request IN (SELECT request FROM {links} WHERE day = {literal(day)})
        """
    )
    later = database.execute("SELECT DISTINCT day FROM linked WHERE is_own").fetchall()
    later = sorted(({each for (each,) in later} - {day}) & set(ledger.days_with("quotes")))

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
        SELECT DISTINCT ON (page) COLUMNS(lambda name: name NOT IN ('shown', 'views', 'doubt'))
        FROM ({pages})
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
            (first.item(), Omission(Reason.GAP_IN_SALES, requests, ledger.place(place, detail)))
        )
    return gaps

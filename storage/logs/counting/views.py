"""From a day's `stretches` of rows to its `views`, each with the reason to leave it out, if any.

A view is one request's sight of one quote. A request has several if it was quoted again, or for
each leg of a trip. Most requests are one stretch. The others were reloaded, delivered twice, split
between files or shuffled, and only they are put together row by row.
"""

from storage.logs.counting.database import Database
from storage.logs.counting.reasons import Reason

MOST_VISITS, TIMES_THE_USUAL, QUOTES_OF_A_VISIT = 25, 10, 4
"""In a day, nobody makes more visits than both the first, and the second times the median."""

_SINGLE = """
CREATE OR REPLACE TABLE repeated AS
SELECT request, max(shopper) AS shopper, min(shopper) <> max(shopper) AS is_reused
FROM stretches GROUP BY request HAVING count(*) > 1;

CREATE OR REPLACE TABLE pieces AS FROM stretches SEMI JOIN repeated USING (request);

CREATE OR REPLACE TABLE views AS
SELECT request, quote, coalesce(shopper, request) AS shopper, is_fifth, time, page, place, reason,
    detail, sales, false AS has_copies, false AS is_repeated
FROM stretches ANTI JOIN repeated USING (request);
"""

_SEVERAL = f"""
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
    SELECT request, quote, time, pages.*
    FROM pieces SEMI JOIN (FROM joined WHERE is_split) USING (request, quote)
    JOIN pages USING (page)
), offered AS (
    SELECT request, quote, time, unnest(offers) AS offer, unnest(prices) AS price,
        unnest(places) AS place, generate_subscripts(offers, 1) = unpublished AS is_unpublished
    FROM parts
), once AS (
    SELECT request, quote, count(*) > 1 AS is_repeated, min(price) <> max(price) AS differs,
        count(*) > count(DISTINCT time) AS is_exact,
        {{'offer': min(offer), 'price': min(price), 'place': min(place),
            'is_unpublished': coalesce(bool_or(is_unpublished), false)}} AS own
    FROM offered GROUP BY request, quote, lower(offer)
), listed AS (
    SELECT request, quote, list_sort(list(own)) AS own, bool_or(is_repeated) AS has_repeats,
        bool_or(is_repeated AND is_exact) AS has_exact_repeats, bool_or(differs) AS differs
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
    has_exact_repeats,
    coalesce([each.offer FOR each IN own], []) AS offers,
    coalesce([each.price FOR each IN own], []) AS prices,
    coalesce([each.place FOR each IN own], []) AS places,
    list_position([each.is_unpublished FOR each IN own], true) AS unpublished,
    md5_number_lower(
        (context, segment, currency, arm, arm_share, run_id, offers, prices, sign)::VARCHAR) AS page
FROM labelled LEFT JOIN listed USING (request, quote);

INSERT INTO pages BY NAME
SELECT DISTINCT ON (page) * EXCLUDE (request, quote, conflict, has_repeats, has_exact_repeats)
FROM merged ANTI JOIN pages USING (page) ORDER BY place;

INSERT INTO views
WITH judged AS (
    SELECT joined.* REPLACE (coalesce(merged.page, joined.page) AS page), shopper,
        if(is_split, false, joined.has_copies) OR has_exact_repeats AS is_copied,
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
DROP TABLE joined; DROP TABLE merged;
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


def add_views(database: Database) -> None:
    """Create `views`, and `pieces` for the stretches of requests that have several."""
    database.execute(_SINGLE)
    if database.execute("FROM repeated LIMIT 1").fetchall():
        database.execute(_SEVERAL)
    database.execute(_ROBOTS)

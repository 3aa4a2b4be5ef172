"""Find the pages whose prices cannot be believed, and mark each with its `doubt`."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags, Floats, Integers
from mccm.measuring.anomalies import PRICE_STEP, is_mistyped, price_clusters
from storage.columns import numbers
from storage.currencies import is_written_whole
from storage.logs.counting.database import literal
from storage.logs.counting.index import Ledger
from storage.logs.counting.reasons import Omission, Reason
from storage.reading.signs import sign_fits

FAR_ABOVE, SURELY_FAR = 8, 25
"""How many times the stored price a cluster of prices may be, and how many times any one."""

_CENTS = (40, 250)
_ENOUGH_PAGES = 20
"""From this many on, a pattern that holds in all of them is no accident."""

_MISSING_TAKERS = 7
"""When this many buyers are expected, the chance of seeing none is below 1 in 1,000."""

_LEVELS = f"""
CREATE OR REPLACE VIEW priced AS
WITH offered AS (
    SELECT day, page, context_key(context) AS context, currency, views, is_published,
        unnest(offers) AS written, unnest(prices) AS price, unnest(places) AS place
    FROM judged
)
SELECT *, lower(written) AS offer,
    floor(ln(greatest(price, 1e-4)) / ln({PRICE_STEP}))::INTEGER AS level
FROM offered ANTI JOIN not_offers
ON offered.day = not_offers.day AND written = not_offers.offer AND price = 0;

CREATE OR REPLACE TABLE levels AS
WITH counted AS (
    SELECT context, currency, priced.offer, level, avg(price) AS price, sum(views) AS views,
        coalesce(sum(sold), 0) AS sold, bool_and(price % 1 = 0) AS is_whole
    FROM priced LEFT JOIN sold
    ON sold.day = priced.day AND sold.page = priced.page AND sold.offer = written
    GROUP BY ALL
), parts AS (
    SELECT context, currency, offer, unnest(string_split(offer, '+')) AS key
    FROM (SELECT DISTINCT context, currency, offer FROM counted)
), stored AS (
    SELECT parts.context, parts.currency, offer, min(low) AS low, sum(high) AS high
    FROM parts
    JOIN stored_contexts AS own
        ON own.key = parts.context AND own.currency = coalesce(parts.currency, own.currency)
    LEFT JOIN stored_ancillaries AS part ON part.context = own.context AND part.key = parts.key
    GROUP BY ALL HAVING count(high) = count(*) AND sum(high) > 0
)
SELECT counted.*, coalesce(low, 'NaN') AS low, coalesce(high, 'NaN') AS high,
    dense_rank() OVER (ORDER BY counted.context, counted.currency, counted.offer) - 1
        AS group_number
FROM counted LEFT JOIN stored ON counted.context = stored.context AND counted.offer = stored.offer
    AND counted.currency IS NOT DISTINCT FROM stored.currency
"""

_DOUBTS = f"""
CREATE OR REPLACE TABLE doubts AS
WITH found AS (
    SELECT day, page, 1 AS rank, '{Reason.CONFLICTING_ROWS}' AS doubt, place,
        'offer: one page shows an offer at two prices. Give each visit an id of its own.' AS detail
    FROM judged WHERE has_two_prices
    UNION ALL
    SELECT day, page, 2, '{Reason.NO_CONTEXT}', place, 'context: the cell is blank.'
    FROM judged WHERE context IS NULL AND day IN (SELECT day FROM judged WHERE context IS NOT NULL)
        AND (SELECT count(*) FROM stored_contexts) <> 1
    UNION ALL
    SELECT day, page, 3, '{Reason.NO_CURRENCY}', place, format(
        'context: ''{{}}'' is not stored. Correct it, add a currency column, or give --currency.',
        coalesce(context, 'default'))
    FROM judged WHERE currency IS NULL
    UNION ALL
    SELECT day, page, 4, '{Reason.WRONG_CURRENCY}', place, format(
        'price: written in {{}}, but taken to be in {{}}. Prices are never converted: '
        'correct it, or state the currency.', sign, currency)
    FROM judged SEMI JOIN (FROM written WHERE is_foreign) USING (sign, currency)
    UNION ALL
    SELECT day, page, 4, '{Reason.WRONG_CURRENCY}', place, format(
        'price: ''{{}}'' may mean thousands, since {{}} is written without decimals. Write prices '
        'without a thousands separator.', thousands, currency)
    FROM judged SEMI JOIN (FROM written WHERE is_whole) USING (currency) WHERE thousands IS NOT NULL
    UNION ALL
    SELECT day, page, 5, wrong.doubt, place, format('price: {{}} is at {{:,.10g}}, {{}}', written,
        priced.price, wrong.cause)
    FROM priced JOIN wrong USING (context, currency, offer, level) WHERE is_published IS NOT true
    UNION ALL
    SELECT day, page, 6, '{Reason.UNPUBLISHED_PRICE}', places[unpublished], format(
        'price: run {{}} never published {{}} at {{:,.10g}}. Log the price as it was quoted, '
        'and give any discount as paid.', run_id, offers[unpublished], prices[unpublished])
    FROM judged WHERE unpublished IS NOT NULL
)
SELECT DISTINCT ON (day, page) * FROM found ORDER BY rank, place
"""

# The first is chosen just when nothing else is. The second is free, and yet nobody takes it.
_NOT_OFFERS = f"""
WITH free AS (
    SELECT day, page, shown, offer, price = 0 AS is_free, place
    FROM (SELECT day, page, shown, unnest(offers) AS offer, unnest(prices) AS price,
        unnest(places) AS place FROM judged)
    WHERE offer IN (
        SELECT unnest(list_where(offers, [price = 0 FOR price IN prices]))
        FROM judged WHERE list_contains(prices, 0))
), totals AS (
    SELECT day, offer, min(place) FILTER (is_free) AS place,
        sum(shown) FILTER (is_free) AS free, coalesce(sum(sold) FILTER (is_free), 0) AS taken,
        sum(sold) FILTER (NOT is_free) / sum(shown) FILTER (NOT is_free) AS take_rate
    FROM free LEFT JOIN sold USING (day, page, offer) GROUP BY ALL
), choices AS (
    SELECT day, offer, sum(requests) AS requests,
        bool_and(list_contains(bought, offer) = (len(list_filter(bought,
            lambda o: o <> offer)) = 0))
            AS is_instead
    FROM (FROM totals WHERE taken > 0) JOIN chosen USING (day) GROUP BY ALL
)
SELECT day, offer, place, taken > 0 FROM totals LEFT JOIN choices USING (day, offer)
WHERE (is_instead AND free = requests AND free >= {_ENOUGH_PAGES})
    OR (taken = 0 AND free * take_rate > {_MISSING_TAKERS})
ORDER BY ALL
"""


def judge_prices(ledger: Ledger, days: Sequence[date]) -> None:
    """Judge these days' pages against each other, and against what is stored and published."""
    database = ledger.database
    database.execute(
        f"""
        CREATE OR REPLACE VIEW judged AS
        SELECT pages.* REPLACE (coalesce(pages.currency, own.currency,
            usual_currency()) AS currency)
        FROM {ledger.scan("pages", days)} AS pages
        LEFT JOIN stored_contexts AS own ON own.key = context_key(pages.context) WHERE views > 0;
        CREATE OR REPLACE VIEW sold AS FROM {ledger.scan("sales", days)};
        CREATE OR REPLACE VIEW chosen AS FROM {ledger.scan("outcomes", days)};
        """
    )
    _find_not_offers(ledger, days)
    database.execute(_LEVELS)
    levels = database.sql("FROM levels ORDER BY group_number, level").to_arrow_table()
    database.register("wrong", _wrong_levels(levels))
    database.register("written", _currency_marks(ledger))
    database.execute(_DOUBTS)

    doubts = defaultdict(list)
    for day, doubt, requests, place, detail in database.execute(
        """
        SELECT day, doubt, sum(greatest(shown, 1)), min(doubts.place), arg_min(detail, doubts.place)
        FROM doubts JOIN (SELECT day, page, shown FROM judged) USING (day, page)
        GROUP BY ALL ORDER BY ALL
        """
    ).fetchall():
        doubts[day].append(Omission(Reason(doubt), requests, ledger.place(place, detail)))
    for day in days:
        record = ledger.index.days[day]
        if record.doubts or doubts[day]:
            marked = f"""
                SELECT pages.* REPLACE (doubts.doubt AS doubt)
                FROM {ledger.scan("pages", [day])} AS pages LEFT JOIN doubts USING (day, page)
            """
            ledger.write("pages", day, marked)
        record.doubts = doubts[day]


def _find_not_offers(ledger: Ledger, days: Sequence[date]) -> None:
    for day in days:
        ledger.index.days[day].not_offers = {}
    rows = ["(NULL::DATE, NULL::VARCHAR)"]
    for day, offer, place, is_chosen in ledger.database.execute(_NOT_OFFERS).fetchall():
        shunned = f"price: nobody took {offer} at 0, though others paid for it."
        ledger.index.days[day].not_offers[offer] = (
            f"{offer} was read as buying nothing: it is always free, and chosen just when nothing "
            "else is."
            if is_chosen
            else f"{ledger.place(place, shunned)} Such rows count as not shown."
        )
        rows.append(f"({literal(day)}, {literal(offer)})")
    ledger.database.execute(
        f"CREATE OR REPLACE TABLE not_offers AS FROM (VALUES {', '.join(rows)}) AS own(day, offer)"
    )


def _currency_marks(ledger: Ledger) -> pa.Table:
    pairs = ledger.database.execute(
        "SELECT DISTINCT sign, currency FROM judged WHERE currency IS NOT NULL"
    ).fetchall()
    kinds = {"sign": "string", "currency": "string", "is_foreign": "bool", "is_whole": "bool"}
    rows = [
        (sign, code, bool(sign) and not sign_fits(sign, code), is_written_whole(code))
        for sign, code in pairs
    ]
    schema = pa.schema(kinds.items())
    return pa.Table.from_pylist([dict(zip(kinds, row, strict=True)) for row in rows], schema)


def _wrong_levels(levels: pa.Table) -> pa.Table:
    """The levels of price that are not believed, each with its `doubt` and its `cause`."""
    group, is_whole = numbers(levels["group_number"]), numbers(levels["is_whole"])
    price, views, sold, low, high = (
        numbers(levels[name].cast(pa.float64()))
        for name in ("price", "views", "sold", "low", "high")
    )
    cluster = price_clusters(group, price, views)
    middle = np.exp(_mean(cluster, np.log(np.maximum(price, 1e-4)), views))
    is_far = (middle > FAR_ABOVE * high) | (price > SURELY_FAR * high)
    is_far |= (price > 0) & (middle * SURELY_FAR < low)

    # With nothing stored, cents show beside the group's lowest prices that have decimals.
    lowest = np.full(group.max(initial=0) + 1, np.inf)
    has_decimals = _mean(cluster, ~is_whole, views) > 0
    is_standard = has_decimals & ~is_mistyped(group, cluster, views, sold)
    np.minimum.at(lowest, group[is_standard], middle[is_standard])
    times = middle / np.where(np.isnan(high), lowest[group], high)
    is_cents = (
        ~has_decimals & (times > np.where(is_far, SURELY_FAR, _CENTS[0])) & (times < _CENTS[1])
    )

    is_rare = is_mistyped(group, cluster, views * ~(is_far | is_cents), sold)
    cases = [is_cents, is_far, is_rare]
    rows = np.flatnonzero(np.logical_or.reduce(cases))
    case = np.argmax(cases, axis=0)[rows]
    doubts = pa.array(
        [Reason.CENTS.value, Reason.FAR_FROM_STORED.value, Reason.MISTYPED_PRICE.value]
    )
    causes = pa.array(
        [
            "about 100 times its usual price. If prices are in cents, name the column price_minor.",
            "far from what the stored tables say of it. Correct the log or the tables.",
            "far from every other price of it.",
        ]
    )
    wrong = levels.select(["context", "currency", "offer", "level"]).take(rows)
    return wrong.append_column("doubt", doubts.take(case)).append_column("cause", causes.take(case))


def _mean(cluster: Integers, values: Floats | Flags, weights: Floats) -> Floats:
    return np.asarray(np.bincount(cluster, values * weights) / np.bincount(cluster, weights))[
        cluster
    ]

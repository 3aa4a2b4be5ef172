"""From visits to shoppers, who are the unit of a price test.

A shopper belongs to the page that they saw first in a currency, with all that they brought in.
Revenue is net of the stored cost and tax.
"""

from datetime import datetime

import pyarrow as pa

from storage.logs.counting import Counts
from storage.logs.counting.rows import UNDATED

FARES = "(fares)"
"""Beside the ancillaries, the part of the total that is none of them."""

# A page with no arm, or a share of 1, was not left to chance.
_SHOPPERS = """
CREATE OR REPLACE TABLE tested AS
SELECT row_number() OVER (ORDER BY day, page) AS number, pages.* EXCLUDE (offers, prices),
    dense_rank() OVER (ORDER BY pages.currency) AS purse,
    dense_rank() OVER (ORDER BY arm) AS arm_number,
    if(is_stored AND is_in_stored_currency, tax_rate, 0) AS tax_rate, attributes
FROM sound_pages AS pages LEFT JOIN stored_contexts USING (context)
WHERE arm IS NOT NULL AND arm_share IS DISTINCT FROM 1;

CREATE OR REPLACE TABLE costs AS
WITH sold AS (
    SELECT context, currency, is_in_stored_currency, offer, sum(sold) AS sold
    FROM {sales} JOIN tested USING (day, page) WHERE NOT list_contains(not_offers, offer)
        OR paid > 0
    GROUP BY ALL
)
SELECT parts.context, currency, offer, sold, coalesce(ancillary, part) AS ancillary,
    if(is_in_stored_currency, cost, NULL) AS cost
FROM (SELECT *, unnest(string_split(offer, '+')) AS part FROM sold) AS parts
LEFT JOIN (SELECT context, key, ancillary, cost FROM stored_ancillaries) AS own
    ON own.context = parts.context AND own.key = lower(part);

CREATE OR REPLACE VIEW seen AS
SELECT visits.* EXCLUDE (place), number, purse, arm_number,
    coalesce(epoch_us(time) + (1::BIGINT << 55), (1::BIGINT << 62) + visits.place) AS turn
FROM {visits} AS visits JOIN tested USING (day, page) WHERE {is_wanted};

CREATE OR REPLACE VIEW bought AS
SELECT purse, shopper, day, page, context, currency, offer, units, paid / (1 + tax_rate) AS paid
FROM (SELECT number, shopper, unnest(sales, recursive := true) FROM seen) JOIN tested USING (number)
WHERE paid > 0 OR NOT list_contains(not_offers, offer);

CREATE OR REPLACE TABLE shoppers AS
WITH offer_costs AS (
    SELECT context, currency, offer, coalesce(sum(cost), 0) AS cost FROM costs GROUP BY ALL
), entries AS (
    SELECT purse, shopper, (turn::HUGEINT << 32) + number AS first, time, arm_number, fare_margin
    FROM seen
    UNION ALL BY NAME
    SELECT purse, shopper, paid - units * cost AS revenue, units
    FROM bought JOIN offer_costs USING (context, currency, offer)
), summed AS (
    SELECT purse, shopper, (min(first) % (1::BIGINT << 32))::BIGINT AS number,
        (min(first) >> 32)::BIGINT AS turn, min(time) AS time,
        coalesce(sum(revenue), 0) AS revenue, coalesce(sum(fare_margin), 0) AS fares,
        coalesce(max(units) > 0, false) AS has_bought, count(fare_margin) > 0 AS has_booked,
        min(arm_number) <> max(arm_number) AS is_in_two_arms
    FROM entries GROUP BY purse, shopper
)
SELECT *, revenue + fares AS total FROM summed;
"""

# A bundle's price is shared as its parts' prices on that page are, or else evenly.
BY_ANCILLARY = f"""
WITH parts AS (
    SELECT sales.day, sales.page, sales.offer, ancillary, coalesce(cost, 0) AS cost, single.price
    FROM (SELECT DISTINCT day, page, context, currency, offer FROM bought) AS sales
    JOIN costs USING (context, currency, offer)
    LEFT JOIN (SELECT day, page, lower(written) AS key, price FROM sound_offers) AS single
        ON (single.day, single.page, single.key) = (sales.day, sales.page, lower(ancillary))
), shared AS (
    SELECT *, if(count(price) OVER own = count(*) OVER own AND sum(price) OVER own > 0,
        price / sum(price) OVER own, 1 / count(*) OVER own) AS share
    FROM parts WINDOW own AS (PARTITION BY day, page, offer)
)
SELECT purse, shopper, ancillary, sum(paid * share - units * cost) AS part, max(units) > 0 AS has_it
FROM bought JOIN shared USING (day, page, offer) GROUP BY ALL
UNION ALL
SELECT purse, shopper, '{FARES}', fares, true FROM shoppers WHERE has_booked
"""

_SUMS = pa.schema(
    {"day": pa.date32()}
    | dict.fromkeys(("context", "currency", "run_id", "arm"), pa.string())
    | {"shoppers": pa.int64(), "earned": pa.float64(), "squares": pa.float64()}
)


def add_shoppers(counts: Counts, since: datetime | None = None) -> None:
    """Create `tested` for the pages of the test, and `shoppers`, whose `number` is their page's."""
    days = counts.measured_days
    counts.select(days)
    tables = {table: counts.ledger.scan(table, days) for table in ("visits", "sales")}
    is_wanted = f"time >= '{since}'" if since else "true"
    counts.database.execute(_SHOPPERS.format(**tables, is_wanted=is_wanted))
    counts.database.execute(f"SET VARIABLE has_every_shopper = {since is None}")


def shopper_sums(counts: Counts) -> pa.Table:
    """By day, context, run and arm: the shoppers, and sums of their totals and of their squares."""
    if not counts.measured_days:
        return _SUMS.empty_table()
    if counts.database.execute("SELECT getvariable('has_every_shopper')").fetchone() != (True,):
        add_shoppers(counts)
    # Rounding hides the order in which threads add, so the same counts give the same sums.
    query = """
        SELECT nullif(day, ?), context, currency, run_id, lower(arm), count(*),
            sum(total::DECIMAL(28, 6))::DOUBLE, sum((total * total)::DECIMAL(38, 6))::DOUBLE
        FROM shoppers JOIN tested USING (number) GROUP BY ALL ORDER BY ALL
    """
    sums = counts.database.execute(query, [UNDATED]).to_arrow_table()
    return sums.rename_columns(_SUMS.names).cast(_SUMS)

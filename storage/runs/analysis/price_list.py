"""The view `price_list`: each price on sale once, with its name, its code and today's price."""

from duckdb import DuckDBPyConnection

COLUMNS = [
    *("context", "segment", "offer", "name", "code", "currency"),
    *("current_price", "price", "change_amount", "change"),
]
"""A column for each attribute follows `context`."""

# Equal hashes cancel, so nothing is left where each row of `*` repeats one of the other list.
DISTINCT_OFFERS = """
from best_offers where segment <> '*' or context not in (
    select context from best_offers join contexts using (context) where len(segments) = 1
    group by context having bit_xor(hash(offer, price)) = 0
)
"""
"""`best_offers`, without a `*` list that only repeats the list of its context's one segment."""

TODAYS_OFFERS = """
from (
    select context, unnest(string_split(catalogue, '+')) as offer,
        unnest(current_prices) as current_price
    from contexts
    union all select context, unnest(bundles), unnest(bundle_prices) from contexts
)
where current_price is not null
"""
"""Each ancillary and bundle that has a price today."""

_NAMED = """
select listed.*,
    coalesce(
        bundle_names[list_position(bundles, offer)],
        array_to_string([
            coalesce(names[list_position(sold, part)], part) for part in string_split(offer, '+')
        ], ' + ')
    ) as name,
    coalesce(codes[list_position(sold, offer)], bundle_codes[list_position(bundles, offer)])
        as code,
    coalesce(
        current_prices[list_position(sold, offer)], bundle_prices[list_position(bundles, offer)]
    ) as current_price,
    {{
        size: len(string_split(offer, '+')),
        parts: [list_position(sold, part) for part in string_split(offer, '+')]
    }} as place
from ({rows}) as listed
join (select *, string_split(catalogue, '+') as sold from contexts) using (context)
"""

_PRICE_LIST = """
create view price_list as
select context, {attributes} segment, offer, name, code, offers.currency,
    current_price::decimal(18, {decimals}) as current_price,
    price::decimal(18, {decimals}) as price,
    (offers.price - offers.current_price)::decimal(18, {decimals}) as change_amount,
    round(offers.price / nullif(offers.current_price, 0) - 1, 4) as change
from ({offers}) as offers join contexts using (context)
order by offers.context, offers.segment = '*', offers.segment, offers.place
"""


def named(rows: str) -> str:
    """SQL that adds `name`, `code`, `current_price` and `place` to rows of contexts and offers.

    A bundle without a name of its own has its parts'. `place` sorts a page in banker's order.
    """
    return _NAMED.format(rows=rows)


def add_price_list(sql: DuckDBPyConnection) -> None:
    """Add the view to a connection that has a run's tables."""
    names = "select distinct unnest(map_keys(attributes)) from contexts order by all"
    taken, attributes = set(COLUMNS), ""
    for (name,) in sql.execute(names).fetchall():
        heading = name
        while heading.lower() in taken:
            heading = f"context_{heading}"
        taken.add(heading.lower())
        key, alias = name.replace("'", "''"), heading.replace('"', '""')
        attributes += f"""attributes['{key}'] as "{alias}", """
    [(decimals,)] = sql.execute("select max(decimals) from contexts").fetchall()
    offers = named(DISTINCT_OFFERS)
    sql.execute(_PRICE_LIST.format(attributes=attributes, decimals=decimals, offers=offers))

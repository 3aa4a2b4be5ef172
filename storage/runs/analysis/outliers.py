"""Prices that are new to a context, held against those of the contexts most like it.

A new context has no earlier price for a limit to act on, and neither has an ancillary that a
context did not sell. Its like are the contexts on sale, in its currency, that share most of its
attributes' values. For an offer that they lack, the whole currency stands in.
"""

from dataclasses import dataclass

from storage.runs.analysis.sql import Rows, add_views, empty_database, fetch_rows
from storage.runs.run import Run
from storage.runs.schema import CONTROL_ARM

OUT_OF_RANGE = 2.5
"""A price is an outlier if it is this many times above, or below, every price of its like."""

OUT_OF_LINE = 2.0
"""The same, once each context's prices are scaled by how dear the context is as a whole."""

_NEW = """
create table newcomers as
select context, new.currency, new.decimals, new.attributes,
    if(old.currency = new.currency, string_split(old.catalogue, '+'), []) as sold_before
from contexts as new left join contexts_before as old using (context)
where not list_has_all(sold_before, string_split(new.catalogue, '+'))
"""

# Each offer's mean log price in a list's best sets, and apart from that in its control arm.
_PRICES = f"""
select context, currency, segment, offer, is_control, avg(ln(greatest(price, 0.001))) as price
from (
    select context, currency, segment, unavailable, offer, price, false as is_control
    from offers{{run}} where set_rank = 1
    union all
    select context, currency, segment, unavailable, offer, price, true
    from arms{{run}} where arm = '{CONTROL_ARM}'
)
where unavailable = '' and {{wanted}} group by all
"""

# Newcomers with the same known attributes have the same like, so each such `kind` is matched once.
_JUDGED = f"""
create table old as
{_PRICES.format(run="_before", wanted="currency in (select currency from newcomers)")};

create table new as {_PRICES.format(run="", wanted="context in (select context from newcomers)")};

create table usual as
select currency, segment, offer, median(price) as usual from old group by all;

create macro shaped(prices) as table
select *, price - median(price - usual) over (partition by context) as shape
from query_table(prices) join usual using (currency, segment, offer);

create table peers as from shaped(old);

create table likes as
with known as (
    select context, currency, unnest(map_entries(attributes)) as attribute from contexts_before
),
kinds as (
    select currency, list(attribute order by attribute) as kind, context
    from (select context, currency, unnest(map_entries(attributes)) as attribute from newcomers)
    semi join known using (currency, attribute) group by all
),
groups as (select currency, kind, list(context) as members from kinds group by all),
numbered as (select *, row_number() over () as number from groups),
closest as (
    select number, context
    from (select number, currency, unnest(kind) as attribute from numbered)
    join known using (currency, attribute)
    group by number, context qualify count(*) = max(count(*)) over (partition by number)
),
ranges as (
    select number, segment, offer,
        {{low: min(price), high: max(price), flattest: min(shape), steepest: max(shape)}} as seen
    from closest join peers using (context) group by all
)
select unnest(members) as context, segment, offer, seen from numbered join ranges using (number);

create table judged as
with everywhere as (
    select currency, segment, offer,
        {{low: min(price), high: max(price), flattest: min(shape), steepest: max(shape)}} as seen
    from peers group by all
),
compared as (
    select own.*, decimals, unnest(coalesce(likes.seen, everywhere.seen))
    from shaped(new) as own join newcomers using (context)
    join everywhere on (own.currency, own.segment, own.offer)
        = (everywhere.currency, everywhere.segment, everywhere.offer)
    left join likes on (own.context, own.segment, own.offer)
        = (likes.context, likes.segment, likes.offer)
    where not list_has_all(sold_before, string_split(own.offer, '+'))
)
select *, greatest(low - price, price - high) - ln({OUT_OF_RANGE}) as out_of_range,
    greatest(flattest - shape, shape - steepest) - ln({OUT_OF_LINE}) as out_of_line
from compared;
"""

_OUTLIERS = """
from (
    select distinct on (context) context, offer, currency, decimals, exp(price) as price,
        exp(low) as low, exp(high) as high, out_of_range > 0 as is_out_of_range,
        greatest(out_of_range, out_of_line) as excess
    from judged where excess > 0 order by contains(offer, '+'), excess desc, offer, segment
)
order by excess desc, context
"""

_UNCHECKED = """
select distinct context from new semi join (from newcomers where sold_before = []) using (context)
anti join judged using (context) order by context
"""


@dataclass(frozen=True)
class NewPrices:
    outliers: Rows
    """Each context's oddest price, the oddest first, with the `low` and `high` of its like."""
    unchecked: list[str]
    """The new contexts that have nothing in common with those on sale, such as a currency."""


def check_new_prices(on_sale: Run, run: Run) -> NewPrices:
    with empty_database() as sql:
        add_views(sql, [on_sale], "_before")
        add_views(sql, [run])
        if sql.execute(_NEW).fetchall() == [(0,)]:
            return NewPrices([], [])
        on_sale.verify()
        sql.execute(_JUDGED)
        unchecked = [context for (context,) in sql.execute(_UNCHECKED).fetchall()]
        return NewPrices(fetch_rows(sql, _OUTLIERS), unchecked)

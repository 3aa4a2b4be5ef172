"""What a run's ladders cost, and where its prices look as if they lacked one."""

import re
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa
from duckdb import DuckDBPyConnection

from storage.ranges import folded, parse_point, parse_range
from storage.runs.analysis.price_list import DISTINCT_OFFERS
from storage.runs.analysis.sql import Rows, fetch_rows
from storage.runs.analysis.uplift import LISTS

OTHER_ATTRIBUTES = "[e for e in map_entries(attributes) if lower(e.key) <> lower(attribute)]"
"""SQL for what the contexts of one chain have in common, given a column `attribute`."""

_CHANNEL = re.compile("channel|device|platform|touchpoint", re.IGNORECASE)
_CHANNELS = {"web", "website", "internet", "desktop", "app", "mobile", "ios", "android"}
_TIME_LEFT = re.compile("hours|days|weeks|lead|advance", re.IGNORECASE)

_COSTS = f"""
select currency, count(distinct context) as contexts,
    sum(shoppers * (untied_revenue - expected_revenue)) as cost,
    cost / nullif(sum(shoppers * untied_revenue), 0) as cost_share
from ({LISTS}) semi join (from contexts where not retreated) using (context)
where untied_revenue is not null and segment <> '*'
group by currency order by sum(shoppers) desc, currency
"""

# Each price beside that of the same offer in the context before it in its chain.
_STEPS = f"""
with chains as (
    select context, currency, attribute, rank, {OTHER_ATTRIBUTES} as chain
    from contexts join ranks on attributes[$attribute] = value where not retreated
)
select context, segment, offer, price, lag(context) over chain as other,
    lag(price) over chain as other_price
from ({DISTINCT_OFFERS}) join chains using (context, currency)
window chain as (partition by currency, chain, segment, offer order by rank, context)
qualify other is not null
"""


@dataclass(frozen=True)
class MissingLadder:
    """A row for `ladders`, and how many of the `steps` between neighbours break it today."""

    attribute: str
    order: Literal["same", "rising", "falling"]
    steps: int
    broken: pa.Table
    """Each such step: a context's `price` for an offer, and the `other_price` in `other`."""


def ladder_costs(sql: DuckDBPyConnection) -> Rows:
    """For each currency, how much more its tied contexts would earn from all shoppers if untied."""
    return fetch_rows(sql, _COSTS)


def missing_ladders(sql: DuckDBPyConnection) -> list[MissingLadder]:
    """The channels whose prices differ, and the ranges along which prices go both ways."""
    attributes = sql.execute(
        "select key, list(distinct value) "
        "from (select unnest(map_entries(attributes), recursive := true) from contexts) "
        "group by key having count(distinct value) > 1 order by key"
    ).fetchall()
    found = (_missing_ladder(sql, attribute, values) for attribute, values in attributes)
    return [ladder for ladder in found if ladder and len(ladder.broken)]


def _missing_ladder(
    sql: DuckDBPyConnection, attribute: str, values: list[str]
) -> MissingLadder | None:
    is_channel = _CHANNEL.search(attribute) or _CHANNELS.issuperset(map(folded, values))
    ordered = sorted(values) if is_channel else _in_rising_order(attribute, values)
    if not ordered:
        return None
    ranks = {"attribute": [attribute] * len(ordered), "value": ordered, "rank": range(len(ordered))}
    sql.register("ranks", pa.table(ranks))
    sql.execute(f"create or replace temp table along as {_STEPS}", {"attribute": attribute})
    [(steps, rises, falls)] = sql.execute(
        "select count(*), count(*) filter (price > other_price), "
        "count(*) filter (price < other_price) from along"
    ).fetchall()
    order: Literal["same", "rising", "falling"]
    order = "same" if is_channel else "rising" if rises > falls else "falling"
    breaks = {"same": "<>", "rising": "<", "falling": ">"}[order]
    broken = sql.execute(f"from along where price {breaks} other_price").to_arrow_table()
    return MissingLadder(attribute, order, steps, broken)


def _in_rising_order(attribute: str, values: list[str]) -> list[str]:
    """The values if they measure something, or else none. A flight's number measures nothing,
    and prices may well rise and fall again over ranges of dates."""
    spans = {value: span for value in values if (span := parse_range(value) or parse_point(value))}
    if len(spans) < len(values) or any(span.of_dates for span in spans.values()):
        return []
    if not _TIME_LEFT.search(attribute) and not any(map(parse_range, values)):
        return []
    return sorted(values, key=lambda value: (spans[value].low, spans[value].high))

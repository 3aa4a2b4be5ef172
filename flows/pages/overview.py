"""A run's best sets, summed up in DuckDB. However large the run, each answer is a few rows."""

from dataclasses import dataclass
from typing import Any

from duckdb import DuckDBPyConnection

Rows = list[dict[str, Any]]

OFFERS_LISTED = 10
EXAMPLES = 5

# A row for each price list with everything available. One with nothing to sell has null figures.
# A context's shoppers are counted once, on their own segments' lists.
_LISTS = """
create temp table lists as
with audiences as (
    select context, currency, volume,
        unnest(list_append(segments, '*')) as segment,
        volume * unnest(list_append(weights, 0)) as shoppers
    from contexts
)
select audiences.*, expected_revenue, conversion, baseline_revenue, full_menu_revenue,
    upper_bound, status
from audiences
left join best_sets using (context, segment);

create temp table shown as
select context, segment, lists.currency, volume, shoppers, offer, price::double as price,
    cost, probability
from best_offers join lists using (context, segment);
"""

_MOST_SHOWN = """
with offers as (
    select offer, count(*) as lists,
        sum(shoppers) / (select nullif(sum(shoppers), 0) from lists) as seen_by,
        sum(shoppers * probability) / nullif(sum(shoppers), 0) as purchase_rate
    from shown where segment <> '*' group by offer
)
from offers order by round(seen_by, 9) desc, lists desc, offer limit $listed
"""

_PRICE_RANGES = """
select currency, offer, count(*) as lists,
    quantile_disc(price, [0, 0.1, 0.5, 0.9, 1]) as quantiles
from shown where list_contains($currencies, currency)
group by currency, offer
qualify row_number() over (partition by currency order by lists desc, offer) <= $listed
order by currency, quantiles[3], offer
"""

_BUSIEST = """
with busiest as (
    select context, fingerprint from contexts where currency = $currency and volume > 0
    order by volume desc, context limit $busiest
)
select context, segment, any_value(fingerprint) as fingerprint,
    any_value(lists.shoppers) as shoppers,
    any_value(expected_revenue) as expected_revenue,
    any_value(full_menu_revenue) as full_menu_revenue,
    list(offer order by offer) as offers, list(price order by offer) as prices
from shown join busiest using (context) join lists using (context, segment)
where segment <> '*'
group by context, segment order by context, segment
"""

_FLAGGED = """
select context, count(*) over () as contexts,
    first(segment order by figure, segment) as segment, min(figure) as figure
from flagged where reason = $reason
group by context order by any_value(volume) desc, context limit $examples
"""


@dataclass(frozen=True)
class Check:
    """A reason to look at a context. Its `figure` is a share, and the lower the worse."""

    title: str
    advice: str
    where: str
    figure: str = "null"
    figure_name: str = ""
    source: str = "lists"


CHECKS = (
    Check(
        "Nothing is on sale",
        "Check sold, and the rules that never show an offer.",
        "status is null",
    ),
    Check(
        "An offer is priced below its cost",
        "Check its max_price and its cost.",
        "price < cost - 1e-9",
        "price / cost",
        "of cost",
        source="shown",
    ),
    Check(
        "The same offers would earn over 1% more à la carte",
        "A rule binds. A study of the context shows what each one costs.",
        "baseline_revenue > 1e-9 and baseline_revenue > 1.01 * expected_revenue",
        "expected_revenue / baseline_revenue",
        "of à la carte",
    ),
    Check(
        "The full à la carte menu would earn over 20% more",
        "Check the rules and max_offers. With no exit_probability, the model flatters long menus.",
        "full_menu_revenue > 1e-9 and full_menu_revenue > 1.2 * expected_revenue",
        "expected_revenue / full_menu_revenue",
        "of the full menu",
    ),
    Check(
        "Fewer than 1 in 100 shoppers buy",
        "Check the valuations, the costs and any min_price.",
        "conversion < 0.01",
        "conversion",
        "buy",
    ),
    # The bound of `*` is what knowing the segment would earn, so a gap there is no fault.
    Check(
        "A segment's set is not proven within 2% of the best",
        "Logical prices or uneven transitions leave only a bound, or none.",
        "segment <> '*' and status = 'bounded' "
        "and coalesce(expected_revenue < 0.98 * upper_bound, true)",
        "expected_revenue / nullif(upper_bound, 0)",
        "of its bound",
    ),
)


@dataclass(frozen=True)
class Overview:
    decimals: dict[str, int]
    """Of each currency."""
    most_shown: Rows
    price_ranges: dict[str, Rows]
    flagged: dict[Check, Rows]
    """For each check that finds any: the busiest contexts, each row with the count of them all."""
    flagged_contexts: int
    busiest: Rows
    """Each segment's best set in the contexts of the first currency that have most shoppers."""


def summarise(sql: DuckDBPyConnection, currencies: list[str], busiest: int) -> Overview:
    """Sum up the run that `sql` has views of. Prices are ranged in `currencies` alone."""

    def rows(query: str, **parameters: object) -> Rows:
        return sql.execute(query, parameters).to_arrow_table().to_pylist()

    sql.execute(_LISTS)
    ranges = rows(_PRICE_RANGES, currencies=currencies, listed=OFFERS_LISTED)
    sql.execute(
        "create temp table flagged as "
        + " union all ".join(
            f"select {number} as reason, context, segment, volume, ({check.figure})::double "
            f"as figure from {check.source} where {check.where}"
            for number, check in enumerate(CHECKS)
        )
    )
    flagged = {c: rows(_FLAGGED, reason=n, examples=EXAMPLES) for n, c in enumerate(CHECKS)}
    return Overview(
        dict(sql.execute("select distinct currency, decimals from contexts").fetchall()),
        rows(_MOST_SHOWN, listed=OFFERS_LISTED),
        {c: own for c in currencies if (own := [row for row in ranges if row["currency"] == c])},
        {check: found for check, found in flagged.items() if found},
        rows("select count(distinct context) as n from flagged")[0]["n"],
        rows(_BUSIEST, currency=currencies[0], busiest=busiest),
    )

"""A run's best sets, summed up in DuckDB. However large the run, each answer is a few rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from duckdb import DuckDBPyConnection

from storage.runs.analysis.price_list import TODAYS_OFFERS
from storage.runs.analysis.sql import Rows, fetch_rows
from storage.runs.analysis.uplift import LISTS

OFFERS_LISTED = 12

_TABLES = f"""
create temp table lists as
select lists.*, comparers > 0 or max_bundles is not null as is_simulated, retreated,
    family is not null as is_tied
from ({LISTS}) as lists join contexts using (context);

create temp table shown as
select context, segment, lists.currency, shoppers, offer, price::double as price,
    price / (1 + tax_rate) as net_price, cost, probability
from best_offers join lists using (context, segment) join contexts using (context);

create temp table gains as
select context, any_value(currency) as currency, any_value(volume) as volume,
    count(current_revenue) > 0 as over_today,
    coalesce(sum(share * expected_revenue), 0) as revenue,
    coalesce(sum(share * coalesce(current_revenue, full_menu_revenue)), 0) as baseline,
    revenue / nullif(baseline, 0) - 1 as uplift
from lists where segment <> '*' group by context;
"""

_SPREAD = """
select count(*) as contexts, min(uplift) as lowest, max(uplift) as highest,
    first(context order by uplift, context) as lowest_context,
    first(context order by uplift desc, context) as highest_context,
    median(uplift) as median
from gains
where currency = $currency and uplift is not null
    and over_today = (select max(over_today) from gains where currency = $currency)
"""

_OFFERS = f"""
with totals as (select currency, sum(volume) as everyone from contexts group by currency),
offers as (
    select currency, offer, min(context) as context, count(*) as lists,
        sum(shoppers) / nullif(any_value(everyone), 0) as seen_by,
        sum(shoppers * probability) / nullif(sum(shoppers), 0) as purchase_rate,
        quantile_disc(price, [0, 0.1, 0.5, 0.9, 1]) as quantiles,
        sum(shoppers * price) filter (current_price is not null)
            / nullif(sum(shoppers * current_price), 0) - 1 as over_today
    from shown join totals using (currency) left join ({TODAYS_OFFERS}) using (context, offer)
    where segment <> '*' and list_contains($currencies, currency)
    group by currency, offer
    qualify row_number() over (
        partition by currency order by round(seen_by, 9) desc, lists desc, offer
    ) <= $listed
)
select offers.*, catalogue, names, bundles, bundle_names from offers join contexts using (context)
order by contains(offer, '+'), quantiles[3], offer
"""


@dataclass(frozen=True)
class Overview:
    """What a report says of a run, beside its uplift. The main currency is the first asked for."""

    decimals: dict[str, int]
    """The decimals of each currency."""
    spread: dict[str, Any]
    """How the uplift varies over the main currency's contexts that share its baseline."""
    offers: dict[str, Rows]
    """In each currency asked for, the offers that most shoppers see."""


def summarise(sql: DuckDBPyConnection, currencies: list[str]) -> Overview:
    """Sum up the run that `sql` has, and leave there the tables `lists`, `shown` and `gains`."""
    sql.execute(_TABLES)
    offers = fetch_rows(sql, _OFFERS, currencies=currencies, listed=OFFERS_LISTED)
    offers = [row | {"names": names_in(row)} for row in offers]
    return Overview(
        dict(sql.execute("select distinct currency, decimals from contexts").fetchall()),
        fetch_rows(sql, _SPREAD, currency=currencies[0])[0],
        {c: own for c in currencies if (own := [r for r in offers if r["currency"] == c])},
    )


def names_in(row: Mapping[str, Any]) -> dict[str, str]:
    """The names that ancillaries and own bundles have, from a row of a run's `contexts`."""
    singles = zip(row["catalogue"].split("+"), row["names"] or [], strict=False)
    bundles = zip(row["bundles"] or [], row["bundle_names"] or [], strict=True)
    return {offer: name for offer, name in (*singles, *bundles) if name}

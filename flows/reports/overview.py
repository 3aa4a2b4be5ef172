"""A run's best sets, summed up in DuckDB. However large the run, each answer is a few rows."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

from duckdb import DuckDBPyConnection

from mccm.study.gain import published_gain
from mccm.study.menus import bankers_key
from storage.runs.analysis.price_list import TODAYS_OFFERS
from storage.runs.analysis.published import BestPage, Context, names_in
from storage.runs.analysis.sql import Rows, fetch_rows
from storage.runs.analysis.uplift import LISTS

CONTEXTS_LISTED = 12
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

_BUSIEST = """
with busiest as (
    select context, over_today from gains where currency = $currency and volume > 0
    order by over_today desc, volume desc, context limit $listed
),
pages as (
    select context, segment, list(offer) as offers, list(price) as prices,
        list(probability) as probabilities
    from shown semi join busiest using (context) group by context, segment
)
select lists.*, pages.* exclude (context, segment), decimals, catalogue, names, bundles,
    bundle_names, current_prices::double[] as current_prices,
    bundle_prices::double[] as bundle_prices
from busiest join lists using (context) join contexts using (context)
left join pages using (context, segment)
where segment <> '*'
order by over_today desc, lists.volume desc, context, share desc, segment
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
    busiest: list[Context]
    """The main currency's contexts with most shoppers, those with today's prices first."""
    offers: dict[str, Rows]
    """In each currency asked for, the offers that most shoppers see."""


def summarise(sql: DuckDBPyConnection, currencies: list[str]) -> Overview:
    """Sum up the run that `sql` has, and leave there the tables `lists`, `shown` and `gains`."""
    sql.execute(_TABLES)
    busiest = fetch_rows(sql, _BUSIEST, currency=currencies[0], listed=CONTEXTS_LISTED)
    offers = fetch_rows(sql, _OFFERS, currencies=currencies, listed=OFFERS_LISTED)
    offers = [row | {"names": names_in(row)} for row in offers]
    return Overview(
        dict(sql.execute("select distinct currency, decimals from contexts").fetchall()),
        fetch_rows(sql, _SPREAD, currency=currencies[0])[0],
        [_context(list(lists)) for _, lists in groupby(busiest, lambda row: row["context"])],
        {c: own for c in currencies if (own := [r for r in offers if r["currency"] == c])},
    )


def _context(lists: Rows) -> Context:
    row, catalogue = lists[0], lists[0]["catalogue"].split("+")
    today = {}
    if row["current_revenue"] is not None:
        offers = catalogue + (row["bundles"] or [])
        prices = zip(offers, row["current_prices"] + (row["bundle_prices"] or []), strict=True)
        today = {offer: price for offer, price in prices if price is not None}
    return Context(
        **{column: row[column] for column in ("context", "currency", "decimals", "volume")},
        names=names_in(row),
        current_prices=today,
        pages={own["segment"]: _best_page(own, catalogue) for own in lists},
    )


def _best_page(row: dict[str, Any], catalogue: list[str]) -> BestPage:
    columns = (row[name] or [] for name in ("offers", "prices", "probabilities"))
    lines = sorted(zip(*columns, strict=True), key=lambda line: bankers_key(line[0], catalogue))
    return BestPage(
        row["share"],
        {offer: price for offer, price, _ in lines},
        {offer: probability for offer, _, probability in lines},
        published_gain(
            row["expected_revenue"] or 0.0, row["current_revenue"], row["full_menu_revenue"] or 0.0
        ),
    )

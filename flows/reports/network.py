"""Every context of a run as one JSON text, which templates/network.js shows.

DuckDB writes it from the tables that `overview`, `flags` and `Reasons` leave. The lines of the
pages are most of it. So a page is one text, read only when it is opened, with commas between
numbers and semicolons between lines. A line's words are numbers into the lists `labels` and
`bounds`.
"""

import pyarrow as pa
from duckdb import DuckDBPyConnection
from markupsafe import Markup

from storage.runs.analysis.input_changes import cells
from storage.runs.analysis.price_list import DISTINCT_OFFERS, TODAYS_OFFERS, named
from storage.runs.analysis.run_inputs import RunInputs
from storage.runs.schema import CONTROL_ARM

CHANGES = pa.schema({"context": pa.string(), "change": pa.float64(), "why": pa.list_(pa.string())})
"""The contexts whose prices or offers changed, with the largest move if a price did."""

_STATED = pa.schema(
    dict.fromkeys(["context", "segment", "offer"], pa.string()) | {"take_rate": pa.float64()}
)

# A page has a line for each offer of the new page, of today's, and of the run before's.
_OFFERS = f"""
with earlier as (
    select context, segment, offer, price as price_before
    from best_offers_before semi join contexts using (context, currency)
)
select context, segment, '' as unavailable, offer, price, price_before, probability
from new_pages
full join (from earlier semi join new_pages using (context, segment))
    using (context, segment, offer)
full join (
    select context, segment, offer
    from (select distinct context, segment from new_pages) join ({TODAYS_OFFERS}) using (context)
) using (context, segment, offer)
"""

_LINES = f"""
create temp table new_pages as
select context, segment, offer, price, probability from ({DISTINCT_OFFERS});

create temp table named_lines as {named(_OFFERS)};

create temp table lines as
with rates as (
    select context, segment, offer, take_rate from stated
    union all
    select context, '*', offer, sum(share * take_rate)
    from stated join lists using (context, segment)
    group by context, offer having abs(sum(share) filter (take_rate is not null) - 1) < 1e-6
),
controls as (
    select context, segment, offer, probability as take_rate from arms
    where arm = '{CONTROL_ARM}' and unavailable = ''
)
select own.*, coalesce(controls.take_rate, rates.take_rate) as current_probability
from bounded(named_lines) as own
left join rates using (context, segment, offer) left join controls using (context, segment, offer);

create temp table labels as
select *, row_number() over (order by offer, name, code) - 1 as label_number
from (select distinct offer, name, coalesce(code, '') as code from lines);

create temp table bounds as
select bound, row_number() over (order by bound) - 1 as bound_number
from (select distinct bound from lines where bound is not null);
"""

_JSON = """
with pages as (
    select context, segment, string_agg(concat(
        label_number, ',', current_price::double, ',', price_before::double, ',', price::double,
        ',', round(current_probability, 4), ',', round(probability, 4), ',', bound_number
    ), ';' order by place) as lines
    from (select * replace (coalesce(code, '') as code) from lines)
    join labels using (offer, name, code) left join bounds using (bound)
    group by all
),
by_context as (
    select context, list(
        {segment: segment, share: round(share, 4), lines: lines}
        order by segment = '*', share desc, segment
    ) as pages
    from pages join lists using (context, segment) group by context
),
flagged as (select context, list(title order by number) as looks from looks group by context)
select to_json({
    labels: (select list({offer: offer, name: name, code: code} order by label_number) from labels),
    bounds: (select list(bound order by bound_number) from bounds),
    contexts: list({
        name: context, currency: contexts.currency, decimals: decimals, attributes: attributes,
        shoppers: contexts.volume, overToday: over_today, baseline: round(baseline, 6),
        revenue: round(revenue, 6), taxRate: tax_rate, retreated: retreated,
        isNew: $is_compared and context not in (select context from contexts_before),
        move: if(isinf(change), 1e9, round(change, 5)), why: why, looks: looks, pages: pages
    } order by context)
})::text
from contexts join gains using (context) left join by_context using (context)
left join flagged using (context) left join changed using (context)
"""


def network_json(sql: DuckDBPyConnection, inputs: RunInputs, changed: pa.Table | None) -> Markup:
    """The JSON, safe to stand in a script element. `changed` is None if no run came before."""
    stated = [_STATED.empty_table()]
    if inputs.stored is not None:
        tables = (cells(inputs.stored.network, table) for table in ("valuations", "bundles"))
        stated += [table.select(_STATED.names).cast(_STATED) for table in tables]
    sql.register("stated", pa.concat_tables(stated))
    sql.register("changed", CHANGES.empty_table() if changed is None else changed)
    sql.execute(_LINES)
    [(text,)] = sql.execute(_JSON, {"is_compared": changed is not None}).fetchall()
    return Markup(text.replace("<", r"\u003c"))

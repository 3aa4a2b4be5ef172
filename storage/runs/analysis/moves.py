"""Match the offers on two runs' pages in DuckDB, and find those that moved, came or went."""

from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa
from duckdb import DuckDBPyConnection

from storage.columns import PRICE
from storage.runs.analysis.sql import scan
from storage.runs.run import Run
from storage.runs.schema import CONTROL_ARM, PRICE_LIST_KEY

# The pages that are compared, by table. A control arm counts as its list's best page, so that it
# is matched whatever its size.
_PAGES = {
    "offers": "from {run}_rows where set_rank = 1",
    "arms": f"""
        select *, true as is_best,
            (count(*) over (partition by context, segment, unavailable))::int as set_size
        from {{run}}_rows where arm = '{CONTROL_ARM}'
    """,
}

# Equal hashes cancel, so nothing is left where each row of `*` repeats one of the other list.
# Joining on `key`, one number for an offer of a price list, is thrice as fast as on its text.
_MATCH = """
create temp table compared as
with repeating as (
    select context
    from (select *, 'old' as run from ({old}) union all select *, 'new' from ({new}))
    where context in (select context from wanted where has_one_segment)
    group by context
    having bit_xor(hash(run, unavailable, set_size, is_best, offer, price)) = 0
)
select context, context in (from repeating) as repeats from wanted;

create temp macro offers_of(pages) as table
select context, segment, unavailable, set_size, is_best, offer, currency, price,
    hash(context, segment, unavailable, offer) as key
from query_table(pages) join compared using (context)
where not (repeats and segment = '*');

create temp view old as with pages as ({old}) from offers_of(pages);
create temp view new as with pages as ({new}) from offers_of(pages);

create temp table best_changes as
select old, new
from (from old where is_best) as old full join (from new where is_best) as new using (key)
where old.set_size is distinct from new.set_size;

create temp view pairs as
select context, segment, unavailable, set_size, offer, currency, price_before,
    price as price_after, (price::double - price_before::double) / price_before::double as change,
    is_best
from (
    select new.*, old.price as price_before from new join old using (key, set_size)
    union all
    select new.*, old.price from best_changes where old.key = new.key
);

create temp table totals as
select context, count(*) as compared, count(*) filter (price_before <> price_after) as moved,
    arg_max(pairs, abs(change)) filter (price_before <> price_after) as largest
from pairs group by context;
"""

_ONLY_IN = """
select context, segment, offer from (select {0}.* from best_changes where {1}.key is null)
where unavailable = ''
order by context, segment = '*', segment, offer
"""

_EMPTIED = """
select old.context from best_changes where old.context is not null
except select new.context from best_changes
except select context from totals
"""


class Changes(NamedTuple):
    compared: int
    moved: int
    moves: pa.Table
    offers_in: pa.Table
    offers_out: pa.Table
    emptied: list[str]
    """The contexts that had pages, and have none now."""


_TEXT = pa.string()
_NO_OFFERS = pa.schema({"context": _TEXT, "segment": _TEXT, "offer": _TEXT}).empty_table()
_NO_MOVES = pa.schema(
    dict.fromkeys(PRICE_LIST_KEY, _TEXT)
    | {"set_size": pa.int32(), "offer": _TEXT, "currency": _TEXT}
    | {"price_before": PRICE, "price_after": PRICE, "change": pa.float64(), "is_best": pa.bool_()}
).empty_table()


def page_changes(
    database: DuckDBPyConnection, runs: tuple[Run, Run], table: str, wanted: pa.Table, every: bool
) -> Changes:
    """Compare the pages in one table of two runs. Keep each context's largest move, or `every` one.

    `wanted` has the contexts to compare in order, each with `has_one_segment`.
    """
    if not (len(wanted) and runs[0].manifest.rows(table)):
        return Changes(0, 0, _NO_MOVES, _NO_OFFERS, _NO_OFFERS, [])
    with database.cursor() as sql:
        sql.register("wanted", wanted)
        for name, run in zip(("old_rows", "new_rows"), runs, strict=True):
            sql.register(name, scan(sql, table, [_checked_parts(run, table, wanted["context"])]))
        sql.execute(_MATCH.format(**{run: _PAGES[table].format(run=run) for run in ("old", "new")}))
        [(compared, moved)] = sql.sql("select sum(compared), sum(moved) from totals").fetchall()
        moves = (
            "from pairs where price_before <> price_after"
            if every
            else "select largest.* from totals where moved > 0"
        )
        return Changes(
            compared or 0,
            moved or 0,
            sql.execute(moves).to_arrow_table(),
            sql.execute(_ONLY_IN.format("new", "old")).to_arrow_table(),
            sql.execute(_ONLY_IN.format("old", "new")).to_arrow_table(),
            [context for (context,) in sql.execute(_EMPTIED).fetchall()],
        )


def _checked_parts(run: Run, table: str, contexts: pa.ChunkedArray) -> Run:
    """The run with just the parts that can hold these contexts, if their files are sound."""
    parts = run.parts_between(contexts[0].as_py(), contexts[-1].as_py())
    for part in parts:
        if table in part.files:
            run.checked_bytes(part, table)
    return Run(run.folder, replace(run.manifest, parts=parts))

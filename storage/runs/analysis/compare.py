"""What changed between two runs, worked out a part at a time so that memory stays small.

A price is compared wherever a shopper could meet the same offer in both runs: in one price list's
best set of the same size, in its best set overall when that has changed size, and in its control
arm. Exploring pages follow the best set, and are not compared. Nor is a `*` list that only repeats
the list of its context's one segment.
"""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from mccm.errors import InputError
from storage.columns import Column
from storage.runs.analysis.moves import Changes, page_changes
from storage.runs.analysis.sql import Rows, empty_database
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.suggestions import suggestion

_TEST_SETTINGS = ["control_share", "explore_share", "explore_spread"]
_COLUMNS = ["context", "currency", "decimals", "segments", "retreated", *_TEST_SETTINGS]

_EITHER_RUN = f"""
create table either_run as
select context, old.currency as old_currency, new.currency, new.decimals,
    {" or ".join(f"old.{name} <> new.{name}" for name in _TEST_SETTINGS)} as test_changed,
    new.retreated and not old.retreated as retreats,
    len(new.segments) = 1 and new.segments = old.segments as has_one_segment
from old full join new using (context)
where $1 is null or context = $1
"""

_LARGEST_FIRST = "abs(change) desc, context, unavailable, segment = '*', segment, set_size, offer"


@dataclass(frozen=True)
class Comparison:
    before: str
    after: str
    prices_compared: int
    prices_moved: int
    moves: pa.Table
    """Each context's largest move, largest first: context, segment, unavailable, set_size, offer,
    currency, price_before, price_after, and change (a share, infinite from a price of zero)."""
    offers_in: pa.Table
    """Offers new to a best set with everything available: context, segment, offer."""
    offers_out: pa.Table
    added_contexts: list[str]
    dropped_contexts: list[str]
    """Contexts that had offers, and now are gone or have nothing to sell."""
    currency_changes: list[str]
    """Contexts whose currency changed, so that their prices cannot be compared."""
    decimals: dict[str, int]
    """The decimals of each currency in `moves`."""
    control_moves: pa.Table
    """Like `moves`, but for the control arm. The two counts of prices leave these out."""
    test_changes: list[str]
    """Contexts whose price test began, ended, or has other settings."""
    retreats: list[str]
    """Contexts that go back to today's page."""

    def rounded(self, moves: pa.Table) -> Rows:
        """Some rows of `moves` or `control_moves`, with prices in their currency's decimals."""
        rows: Rows = moves.to_pylist()
        for move in rows:
            for name in ("price_before", "price_after"):
                move[name] = round(move[name], self.decimals[move["currency"]])
        return rows

    def moves_beyond(self, limit: float) -> pa.Table:
        """Each context's largest move of either kind, if it is more than the share `limit`.

        Going back to today's page does not count, as a hold would keep the losing page on sale.
        """
        with empty_database() as sql:
            sql.register("moves", self.moves)
            sql.register("control_moves", self.control_moves)
            query = f"""
                with counted as (
                    from moves where context not in (select unnest($retreats::text[]))
                    union all from control_moves
                )
                select distinct on (context) * from counted
                where abs(change) > $limit order by {_LARGEST_FIRST}
            """
            return sql.execute(query, {"limit": limit, "retreats": self.retreats}).to_arrow_table()


def compare(
    before: Run, after: Run, context: str | None = None, *, among: Column | None = None
) -> Comparison:
    """Compare every context; or just one, and then `moves` holds all of its moves.

    A caller that knows which contexts can have moved names them in `among`. Other contexts are
    still reported if they were added or dropped, but their prices are not read.
    """
    with empty_database() as sql:
        sql.execute("set threads = 1")  # the parts run side by side, and ties always break alike
        comparable = _match_contexts(sql, before, after, context)
        if among is not None:
            comparable = comparable.filter(pc.is_in(comparable["context"], among))

        def in_parts(table: str) -> list[Changes]:
            def in_part(part: Part) -> Changes:
                name = pc.field("context")
                own = comparable.filter((name >= part.first_context) & (name <= part.last_context))
                return page_changes(sql, (before, after), table, own, every=context is not None)

            return after.map_parts(in_part)

        def contexts(condition: str) -> list[str]:
            query = f"select context from either_run where {condition} order by context"
            return [name for (name,) in sql.execute(query).fetchall()]

        def largest_first(changes: list[Changes]) -> pa.Table:
            moves = sql.from_arrow(pa.concat_tables(own.moves for own in changes))
            return moves.order(_LARGEST_FIRST).to_arrow_table()

        sets, controls = in_parts("offers"), in_parts("arms")
        emptied = [name for own in sets for name in own.emptied]
        decimals = "select distinct currency, decimals from either_run where currency is not null"
        return Comparison(
            before.run_id,
            after.run_id,
            sum(own.compared for own in sets),
            sum(own.moved for own in sets),
            largest_first(sets),
            pa.concat_tables(own.offers_in for own in sets),
            pa.concat_tables(own.offers_out for own in sets),
            added_contexts=contexts("old_currency is null"),
            dropped_contexts=sorted(contexts("currency is null") + emptied),
            currency_changes=contexts("currency <> old_currency"),
            decimals=dict(sql.execute(decimals).fetchall()),
            control_moves=largest_first(controls),
            test_changes=contexts("test_changed"),
            retreats=contexts("retreats"),
        )


def _match_contexts(sql: DuckDBPyConnection, before: Run, after: Run, only: str | None) -> pa.Table:
    """Make the table `either_run`, and give the contexts whose prices can be compared, in order."""
    sql.register("old", before.read("contexts", _COLUMNS))
    sql.register("new", after.read("contexts", _COLUMNS))
    sql.execute(_EITHER_RUN, [only])
    if only is not None and not sql.execute("from either_run").fetchone():
        names = sql.execute("select context from old union select context from new").fetchall()
        advice = suggestion(only, sorted(name for (name,) in names))
        raise InputError(f"Neither run has a context {only!r}. {advice}")
    return sql.execute(
        "select context, has_one_segment from either_run where currency = old_currency order by all"
    ).to_arrow_table()

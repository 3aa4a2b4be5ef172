"""What changed between two runs, worked out a part at a time.

A price is compared wherever a shopper could meet the same offer in both runs: in one price list's
best set of the same size, in its best set overall when that has changed size, and in its control
arm. Exploring pages follow the best set, and are not compared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.errors import InputError
from storage.columns import Column, find, numbers, whole
from storage.runs.analysis.moves import Changes, Pages, best_sets, controls, page_changes
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.suggestions import suggestion

_TEST_SETTINGS = ["control_share", "explore_share", "explore_spread"]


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

    def largest_moves(
        self, count: int | None = None, *, control: bool = False
    ) -> list[dict[str, Any]]:
        """The first rows of `moves` or `control_moves`, in their currency's decimals."""
        rows = self.control_moves if control else self.moves
        moves: list[dict[str, Any]] = rows[:count].to_pylist()
        for move in moves:
            for name in ("price_before", "price_after"):
                move[name] = round(move[name], self.decimals[move["currency"]])
        return moves

    def moves_beyond(self, limit: float) -> pa.Table:
        """Each context's largest move of either kind, if it is more than the share `limit`."""
        moves = _largest_first([self.moves, self.control_moves])
        moves = moves.filter(pc.greater(pc.abs(moves["change"]), limit))
        return moves.filter(find(moves["context"], moves["context"]) == np.arange(len(moves)))


def compare(
    before: Run, after: Run, context: str | None = None, *, among: Column | None = None
) -> Comparison:
    """Compare every context; or just one, and then `moves` holds all of its moves.

    A caller that knows which contexts can have moved names them in `among`. Other contexts are
    still reported if they were added or dropped, but their prices are not read.
    """
    both = _contexts(before, after, context)
    currencies = both.group_by(["currency_after", "decimals"]).aggregate([]).drop_null()
    was, now = pc.field("currency"), pc.field("currency_after")
    comparable = both.filter(was == now)["context"]
    if among is not None:
        comparable = comparable.filter(pc.is_in(comparable, among))

    def changes_in(part: Part) -> tuple[Changes, Changes]:
        ends = part.first_context, part.last_context
        inside = pc.and_(pc.greater_equal(comparable, ends[0]), pc.less_equal(comparable, ends[1]))
        contexts = whole(comparable.filter(inside))

        def changes(read: Callable[[Run, Part, pa.Array], Pages]) -> Changes:
            old, new = (
                [read(run, own, contexts) for own in run.parts_between(*ends) if len(contexts)]
                for run in (before, after)
            )
            return page_changes(old, new, every_move=context is not None)

        return changes(best_sets), changes(controls)

    sets, arms = zip(*after.map_parts(changes_in), strict=True)
    gone = both.filter(now.is_null())["context"].to_pylist()
    retested = reduce(or_, [pc.field(n) != pc.field(f"{n}_after") for n in _TEST_SETTINGS])
    return Comparison(
        before.run_id,
        after.run_id,
        sum(own.compared for own in sets),
        sum(own.moved for own in sets),
        _largest_first([own.moves for own in sets]),
        pa.concat_tables(own.offers_in for own in sets),
        pa.concat_tables(own.offers_out for own in sets),
        added_contexts=both.filter(was.is_null())["context"].to_pylist(),
        dropped_contexts=sorted(gone + [name for own in sets for name in own.emptied]),
        currency_changes=both.filter(was != now)["context"].to_pylist(),
        decimals={row["currency_after"]: row["decimals"] for row in currencies.to_pylist()},
        control_moves=_largest_first([own.moves for own in arms]),
        test_changes=both.filter(retested)["context"].to_pylist(),
    )


def _contexts(before: Run, after: Run, only: str | None) -> pa.Table:
    """The contexts of either run, with their `decimals`, and settings before and `_after`."""
    columns = ["context", "currency", *_TEST_SETTINGS]
    old, new = before.read("contexts", columns), after.read("contexts", [*columns, "decimals"])
    both = old.join(new, "context", join_type="full outer", right_suffix="_after")
    both = both.sort_by("context")
    if only is None:
        return both
    if not len(found := both.filter(pc.field("context") == only)):
        raise InputError(
            f"Neither run has a context {only!r}. {suggestion(only, both['context'].to_pylist())}"
        )
    return found


def _largest_first(tables: list[pa.Table]) -> pa.Table:
    moves = pa.concat_tables(tables)
    return moves.take(np.argsort(-np.abs(numbers(moves["change"])), kind="stable"))

"""The guard as rows of `rules`, and the record by which a later fit tells them from the user's."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.estimation.guard import Outcome, guard_rules, in_own_catalogues, unguarded
from mccm.estimation.result import FittedLog
from storage.logs.learning.earlier_guards import fills_a_cell
from storage.logs.learning.keyed import matching, overlaid, positions, replaced, stacked
from storage.logs.learning.plan import logged_numbers
from storage.parameters.inputs import Inputs
from storage.parameters.inputs.guard_record import GUARD, GUARD_FILE
from storage.parameters.inputs.tables import RULE_CELLS, RULES
from storage.parameters.markets import to_batch
from storage.runs.names import Catalogues

_OUTCOMES = {
    Outcome.IN_RANGE: "within the range seen",
    Outcome.HELD_BACK: "held back",
    Outcome.NEAREST: "pinned to the nearest allowed price",
    Outcome.UNGUARDED: "unguarded",
    Outcome.NEW_BUNDLE: "new bundles allowed",
}


def guarded_rules(inputs: Inputs, fits: Iterable[FittedLog]) -> tuple[pa.Table, pa.Table]:
    """The `rules` table with the guard of each fit that has one, and the record of it."""
    own = inputs.tables["rules"]
    guard = stacked(*(_guard(inputs.markets, fit) for fit in fits))
    changes = guard.select(RULES.schema.names)
    rules = overlaid(own, changes.filter(fills_a_cell(changes)), RULES.keys)
    before, after = (rows.take(positions(guard, rows, RULES.keys)) for rows in (own, rules))
    cells = {cell: after[cell] for cell in RULE_CELLS} | {f"own_{c}": before[c] for c in RULE_CELLS}
    return rules, replaced(guard, **cells).select(GUARD.schema.names)


def count_outcomes(record: pa.Table) -> dict[str, int]:
    found = {row["values"]: row["counts"] for row in record["outcome"].value_counts().to_pylist()}
    return {outcome: found[outcome] for outcome in _OUTCOMES.values() if outcome in found}


def offers_seen(record: pa.Table, contexts: Sequence[str]) -> pa.Table:
    """The offers that these contexts showed or held back, with the prices seen.

    The offers that were shown in most contexts come first.
    """
    record = matching(record, pa.table({"context": contexts}), ["context"])
    record = record.append_column("held", pc.equal(record["show"], "never").fill_null(False))
    totals = record.group_by("offer", use_threads=False).aggregate(
        [("lowest_seen", "min"), ("highest_seen", "max"), ("lowest_seen", "count"), ("held", "sum")]
    )
    totals = totals.filter((pc.field("lowest_seen_count") > 0) | (pc.field("held_sum") > 0))
    return totals.take(pc.sort_indices(totals, [("lowest_seen_count", "descending")]))


def notices_of(record: pa.Table) -> Iterator[str]:
    """Point out rules that look like an earlier guard whose record is lost."""
    shown, field = pc.field("lowest_seen").is_valid(), pc.field
    narrower = (field("own_min_price") > field("lowest_seen")) | (
        field("own_max_price") < field("highest_seen")
    )
    if count := len(record.filter(shown & (narrower | (field("own_show") == "never")))):
        yield (
            f"Stored rules cut into what the log showed for {count:,} of the offers, and still "
            f"hold. {GUARD_FILE} has them under own_show, own_min_price and own_max_price."
        )


def _guard(markets: pa.Table, fit: FittedLog) -> pa.Table:
    """A row for each offer of the fit's contexts, with only the cells that the guard fills."""
    markets = markets.take(pc.index_in(pa.array(fit.log.contexts), markets["context"]))
    batch = to_batch(markets)
    logged = logged_numbers(markets, "ancillaries", "ancillary", fit.log.catalogue)
    seen = in_own_catalogues(fit.seen, batch, logged)
    rules = guard_rules(batch, seen) if fit.guard else unguarded(seen)
    outcome, unit = rules["outcome"], 10.0 ** batch.settings["decimals"][rules["market"]]
    unbounded = ~np.isin(outcome, (Outcome.IN_RANGE, Outcome.NEAREST))
    return pa.table(
        {
            "context": markets["context"].take(rules["market"]),
            "offer": Catalogues(markets).text(rules["market"], rules["offer"]).cast(pa.string()),
            "show": pc.if_else(outcome == Outcome.HELD_BACK, "never", None),
            "min_price": pa.array(rules["min_price"] / unit, mask=unbounded),
            "max_price": pa.array(rules["max_price"] / unit, mask=unbounded),
            "outcome": pa.array([_OUTCOMES[each] for each in Outcome]).take(outcome),
            "lowest_seen": pa.array(rules["low"], from_pandas=True),
            "highest_seen": pa.array(rules["high"], from_pandas=True),
        }
    )

"""The guard as rows of `rules`, and the record by which a later fit tells them from the user's.

Without that record a guard would carry over like any rule, and no price test could ever widen it.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.fit.keyed import matching, overlaid, positions, replaced, stacked, without
from flows.terminal import counted
from mccm.batch import Records
from mccm.estimation.guard import Outcome, guard_rules, seen_ranges, translate, unguarded
from mccm.estimation.result import FittedLog
from storage.inputs import TABLES, Inputs
from storage.markets import to_batch
from storage.reading import Column, Faults, Kind, Table, read_table
from storage.runs.names import Catalogues, field_lists
from storage.store import Version

RECORD_FILE = Path("details/guard.csv")

_OUTCOMES = {
    Outcome.IN_RANGE: "within the range seen",
    Outcome.HELD_BACK: "held back",
    Outcome.NEAREST: "pinned to the nearest allowed price",
    Outcome.UNGUARDED: "unguarded",
}

_RULES = TABLES["rules"]
_KEYS, _CELLS = _RULES.keys, ["show", "min_price", "max_price"]
_RECORD = Table(
    "guard",
    "Each offer's range of prices in the log, its row of `rules`, and that row before the guard.",
    (
        *_RULES.columns,
        Column("outcome", Kind.TEXT),
        Column("lowest_seen", Kind.AMOUNT),
        Column("highest_seen", Kind.AMOUNT),
        *(Column(f"own_{cell}", _RULES[cell].kind) for cell in _CELLS),
    ),
)


def guarded_rules(inputs: Inputs, fits: Iterable[FittedLog]) -> tuple[pa.Table, pa.Table]:
    """The `rules` table with the guard of each fit that has one, and the record of it."""
    own = inputs.tables["rules"]
    guard = stacked(*(_guard(inputs.markets, fit) for fit in fits))
    changes = guard.select(_RULES.schema.names)
    rules = overlaid(own, changes.filter(_says_anything(changes)), _KEYS)
    before, after = (rows.take(positions(guard, rows, _KEYS)) for rows in (own, rules))
    cells = {cell: after[cell] for cell in _CELLS} | {f"own_{c}": before[c] for c in _CELLS}
    return rules, replaced(guard, **cells).select(_RECORD.schema.names)


def count_outcomes(record: pa.Table) -> dict[str, int]:
    found = {row["values"]: row["counts"] for row in record["outcome"].value_counts().to_pylist()}
    return {outcome: found[outcome] for outcome in _OUTCOMES.values() if outcome in found}


def notices_of(record: pa.Table) -> Iterator[str]:
    """Point out rules that look like an earlier guard whose record is lost."""
    shown, field = pc.field("lowest_seen").is_valid(), pc.field
    narrower = (field("own_min_price") > field("lowest_seen")) | (
        field("own_max_price") < field("highest_seen")
    )
    if count := len(record.filter(shown & (narrower | (field("own_show") == "never")))):
        yield (
            f"Stored rules cut into what the log showed for {counted(count, 'offer')}, and still "
            f"hold. {RECORD_FILE} has them under own_show, own_min_price and own_max_price."
        )


def lift_earlier_guards(
    rules: pa.Table, contexts: Sequence[str], versions: Sequence[Version]
) -> tuple[pa.Table, int]:
    """Undo in `contexts` the rows that a guard wrote and nobody has edited, and count them."""
    pending, lifted = pa.table({"context": contexts}), 0
    for file in dict.fromkeys(map(_record_of, reversed(versions))):
        if not len(pending) or not len(rules):
            break
        rows = read_table(file, _RECORD, Faults()) if file.is_file() else None
        if rows is None or rows.is_faulty:
            continue
        record = matching(rows.data, pending, ["context"])
        pending = without(pending, record, ["context"])
        own = replaced(record, **{cell: record[f"own_{cell}"] for cell in _CELLS})
        record = matching(without(record, own, _KEYS + _CELLS), rules, _KEYS + _CELLS)
        own = matching(own, record, _KEYS).select(_RULES.schema.names)
        rules = stacked(without(rules, record, _KEYS), own.filter(_says_anything(own)))
        lifted += len(record)
    return rules, lifted


def set_record_aside(folder: Path, versions: Sequence[Version]) -> None:
    """Before a folder is written over, keep the record of the version that was loaded from it."""
    loaded = [version for version in versions if Path(version.source) == folder.resolve()]
    if loaded and (folder / RECORD_FILE).is_file() and not _aside(loaded[-1]).exists():
        (folder / RECORD_FILE).rename(_aside(loaded[-1]))


def _record_of(version: Version) -> Path:
    return _aside(version) if _aside(version).exists() else version.source / RECORD_FILE


def _aside(version: Version) -> Path:
    return version.source / RECORD_FILE.with_stem(f"guard-version-{version.number}")


def _says_anything(rules: pa.Table) -> np.ndarray:
    return np.logical_or.reduce([rules[cell].is_valid().to_numpy() for cell in _CELLS])


def _guard(markets: pa.Table, fit: FittedLog) -> pa.Table:
    """A row for each offer of the fit's contexts, with only the cells that the guard fills."""
    markets = markets.take(pc.index_in(pa.array(fit.log.contexts), markets["context"]))
    batch, seen = to_batch(markets), _seen(markets, fit)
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


def _seen(markets: pa.Table, fit: FittedLog) -> Records:
    """The ranges seen, with each offer as a mask of its own market's catalogue."""
    seen, catalogues = seen_ranges(fit.cells), field_lists(markets["ancillaries"], "ancillary")
    owner = pc.list_parent_indices(catalogues).to_numpy()
    logged = pc.index_in(catalogues.values, pa.array(fit.log.catalogue)).fill_null(-1).to_numpy()
    places = np.zeros((len(fit.log.catalogue) + 1, len(markets)), np.int32)  # the last is unlogged
    places[logged, owner] = np.arange(len(owner)) - catalogues.offsets.to_numpy()[owner]
    seen["offer"] = translate(seen["offer"], places[:-1, seen["market"]])
    return seen

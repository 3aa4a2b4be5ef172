"""A test's shoppers, summed in cells that are alike in all that a comparison looks at."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mccm.arrays import Flags, Floats, Integers, factorise
from mccm.errors import InputError
from mccm.measuring.assignment import Assignment, counted_shares
from mccm.measuring.uplift import Moments
from mccm.offers import UNSEGMENTED
from storage.columns import Coded, find, numbers
from storage.logs.counting import Counts
from storage.logs.measuring.shoppers import BY_ANCILLARY
from storage.reading.faults import listed, quoted
from storage.runs.schema import BEST_ARM, EXPLORING_PREFIX

MOST_ARMS = 64
LOOKS = 40
"""How many stretches of time a history has."""


def _sums(value: str) -> str:
    return (
        f"sum({value}) AS {value}_earned, sum({value} ** 2) AS {value}_squares, "
        f"sum(abs({value}) ** 3) AS {value}_cubes, count(*) FILTER ({value} < 0) AS {value}_losses"
    )


_PLACED = """
SELECT shoppers.*, coalesce(ceil(epoch(time - $start::TIMESTAMP) / $step), 0) AS look,
    hash(day, currency, context, segment, run_id, arm, arm_share, look) AS cell
FROM shoppers JOIN tested USING (number)
"""

# A segment that has no list of its own was shown the unsegmented one.
_CELLS = f"""
WITH summed AS (
    SELECT cell, look, min(number) AS number, count(*) AS shoppers, min(time) AS first_time,
        max(time) AS last_time, min(turn) AS first_turn, max(turn) AS last_turn,
        count(*) FILTER (has_bought) AS buyers, count(*) FILTER (has_booked) AS bookers,
        count(*) FILTER (is_in_two_arms) AS in_two_arms, {_sums("revenue")}, {_sums("total")}
    FROM ({_PLACED}) GROUP BY cell, look
), lists AS (
    SELECT run_id, context, segment, map(list(arm), list(revenue)) AS expected
    FROM claims GROUP BY ALL
)
SELECT summed.*, day, currency, tested.context, tested.segment, tested.run_id, arm, arm_share,
    attributes[$by] AS attribute, coalesce(own.expected, every.expected)[lower(arm)] AS expected,
    coalesce(own.expected, every.expected)[$control] AS expected_of_control,
    map_keys(coalesce(own.expected, every.expected)) AS published
FROM summed JOIN tested USING (number)
LEFT JOIN lists AS own ON own.run_id = coalesce(tested.run_id, '')
    AND own.context = tested.context AND own.segment = tested.segment
LEFT JOIN lists AS every ON every.run_id = coalesce(tested.run_id, '')
    AND every.context = tested.context AND every.segment = '{UNSEGMENTED}'
ORDER BY first_turn, cell
"""

_ANCILLARY_CELLS = f"""
SELECT cell, min(min(ancillary)) OVER (PARTITION BY lower(ancillary)) AS name,
    count(*) FILTER (has_it) AS buyers, {_sums("part")}
FROM ({BY_ANCILLARY}) JOIN ({_PLACED}) USING (purse, shopper) GROUP BY cell, lower(ancillary)
"""


class NoTestError(InputError):
    """The log is sound, but holds no price test to measure."""


@dataclass(frozen=True)
class Takings:
    """What each cell's shoppers brought in. There is no `total` where fares are not counted."""

    revenue: Moments
    total: Moments | None
    buyers: Floats

    def converted(self, rate: Floats) -> "Takings":
        total = self.total.converted(rate) if self.total else None
        return Takings(self.revenue.converted(rate), total, self.buyers)


@dataclass(frozen=True)
class ShopperCells:
    """Cells in the order in which their first shoppers came. Arm 0 is the control."""

    table: pa.Table
    arms: list[str]
    assignment: Assignment
    takings: Takings
    has_stated_share: Flags
    clock: dict[str, Any]

    def floats(self, name: str) -> Floats:
        return _floats(self.table, name)

    def times(self, name: str) -> NDArray[np.datetime64]:
        return np.asarray(self.table[name].to_numpy())


def read_cells(
    counts: Counts, control: str, by: str | None, span: tuple[datetime, datetime] | None
) -> ShopperCells:
    """Sum the database's `shoppers`. With a `span` of time, cells are also split in LOOKS."""
    seconds = (span[1] - span[0]).total_seconds() if span else 0
    clock = {"start": span[0] if span and seconds else None, "step": seconds / LOOKS}
    parameters = clock | {"by": by or "", "control": control.lower()}
    table = counts.database.execute(_CELLS, parameters).to_arrow_table()
    arms = _arms(table["arm"].unique().to_pylist(), control, counts.name)
    shoppers = _floats(table, "shoppers")
    total = _sums_of(table, "total", shoppers) if counts.has_bookings else None
    takings = Takings(_sums_of(table, "revenue", shoppers), total, _floats(table, "buyers"))
    has_stated_share = numbers(table["arm_share"].is_valid())
    return ShopperCells(table, arms, _assignment(table, arms), takings, has_stated_share, clock)


def takings_by_ancillary(counts: Counts, cells: ShopperCells) -> dict[str, Takings]:
    """What the same cells brought in by each ancillary, alone or in a bundle."""
    parts = counts.database.execute(_ANCILLARY_CELLS, cells.clock).to_arrow_table()
    takings = {}
    for name in sorted(parts["name"].unique().to_pylist()):
        own = parts.filter(pc.equal(parts["name"], name))
        own = own.take(pc.index_in(cells.table["cell"], own["cell"]))
        sums = Moments(*map(np.nan_to_num, _sums_of(own, "part", cells.takings.revenue.shoppers)))
        takings[name] = Takings(sums, None, np.nan_to_num(_floats(own, "buyers")))
    return takings


def _floats(table: pa.Table, name: str) -> Floats:
    return numbers(table[name].cast(pa.float64()).fill_null(np.nan))


def _sums_of(table: pa.Table, value: str, shoppers: Floats) -> Moments:
    return Moments(shoppers, *(_floats(table, f"{value}_{name}") for name in Moments._fields[1:]))


def _arms(names: list[str], control: str, log: str) -> list[str]:
    """The arms in order: the control, the best page, any others, and the exploring pages."""
    if len(names) > MOST_ARMS:
        raise InputError(
            f"{log} has {len(names):,} arms, above the limit of {MOST_ARMS}: {listed(names)}. "
            "Check that the arm column holds what it should."
        )
    if control.lower() not in map(str.lower, names):
        raise NoTestError(
            f"{log} has no arm {quoted(control)} to compare with, only {listed(sorted(names))}. "
            "Set control_share in the contexts table, or name the arm with --control."
        )

    def order(name: str) -> tuple[object, ...]:
        aligned = re.sub(r"\d+", lambda number: number[0].zfill(9), name)
        is_exploring = name.startswith(EXPLORING_PREFIX)
        return name.lower() != control.lower(), name != BEST_ARM, is_exploring, aligned

    return sorted(names, key=order)


def _assignment(table: pa.Table, arms: list[str]) -> Assignment:
    """Shares are as the log states them, and are counted where it does not."""
    arm = find(table["arm"], pa.array(arms)).astype(np.int64)
    period = pc.coalesce(table["run_id"], table["day"].cast(pa.string()))
    groupings = _groupings(table["currency"], table["context"], period, table["segment"])
    cell, share = groupings[1].copy(), _floats(table, "arm_share").copy()
    if (unstated := np.isnan(share)).any():
        shoppers, own = _floats(table, "shoppers")[unstated], [g[unstated] for g in groupings]
        share[unstated], merged = counted_shares(shoppers, arm[unstated], own)
        cell[unstated] = cell.max() + 1 + merged
    assignment = Assignment.of(arm, share, factorise(cell)[1], len(arms))

    # Where the run that quoted a cell is kept, it says which arms ran there.
    is_quoted = ~unstated & numbers(
        pc.and_(table["run_id"].is_valid(), table["published"].is_valid())
    )
    quoted_cell, published = assignment.cell[is_quoted], table["published"].filter(is_quoted)
    position = find(pc.list_flatten(published), pa.array([name.lower() for name in arms]))
    owner = np.repeat(quoted_cell, numbers(pc.list_value_length(published)))
    runs_in = assignment.runs_in.copy()
    runs_in[quoted_cell] = False
    runs_in[owner[position >= 0], position[position >= 0]] = True
    runs_in[assignment.cell, arm] = True
    return replace(assignment, runs_in=runs_in)


def _groupings(*columns: pa.ChunkedArray) -> list[Integers]:
    """Cells grouped by all the columns, then by all but the last, and so on down to the first."""
    groupings: list[Integers] = [np.zeros(len(columns[0]), np.int64)]
    for codes, names in map(Coded.of, columns):
        groupings.insert(0, factorise(groupings[0] * len(names) + codes)[1].astype(np.int64))
    return groupings[:-1]

"""What the audit found, as a line for each failed check: the first place, and how many more."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags
from mccm.batch import ALL_SEGMENTS, Records
from mccm.offers import UNSEGMENTED, offer_name
from storage.runs.tabulate import ARM_NAMES


class UnsoundError(Exception):
    """The files are too damaged for any further check to mean something."""


@dataclass(frozen=True)
class Findings:
    """The faults found so far. `subjects` are the sets, arms or price lists being checked."""

    markets: pa.Table
    subjects: Records
    first_places: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)

    def about(self, subjects: Records) -> "Findings":
        """The same findings, taking flags for other subjects."""
        return replace(self, subjects=subjects)

    def add(self, fault: str, wrong: Flags) -> None:
        """Note the fault for each subject that is flagged."""
        if wrong.any():
            self.first_places.setdefault(fault, self._place(self.subjects[np.argmax(wrong)]))
            self.counts[fault] += int(wrong.sum())

    def lines(self) -> list[str]:
        return [fault_line(self.first_places[f], f, count) for f, count in self.counts.items()]

    def _place(self, row: np.void) -> str:
        (market,) = self.markets.slice(row["market"], 1).to_pylist()
        number, fields = int(row["segment"]), row.dtype.names or ()
        segment = UNSEGMENTED if number == ALL_SEGMENTS else market["segments"][number]["segment"]
        place = f"context {market['context']!r}, segment {segment!r}"
        if gone := offer_name(row["unavailable"], [a["ancillary"] for a in market["ancillaries"]]):
            place += f", without {gone!r}"
        if "set_rank" in fields:
            place += f", size {row['set_size']}, rank {row['set_rank']}"
        if "arm" in fields:
            place += f", arm {ARM_NAMES[row['arm']]!r}"
        return place


def fault_line(place: str, fault: str, count: int) -> str:
    return f"{place}: {fault}{f' (and {count - 1:,} more)' if count > 1 else ''}."

"""The audit's faults as lines that name their place."""

import pyarrow as pa

from mccm.audit import Fault
from mccm.batch import ALL_SEGMENTS
from mccm.offers import UNSEGMENTED, offer_name
from storage.runs.tabulate import ARM_NAMES


class UnsoundError(Exception):
    """The files are too damaged for any further check to mean something."""


def describe(fault: Fault, markets: pa.Table) -> str:
    """The line for a fault in the prices of these markets."""
    row, fields = fault.first, fault.first.dtype.names or ()
    (market,) = markets.slice(row["market"], 1).to_pylist()
    number = int(row["segment"])
    segment = UNSEGMENTED if number == ALL_SEGMENTS else market["segments"][number]["segment"]
    gone = offer_name(row["unavailable"], [a["ancillary"] for a in market["ancillaries"]])
    place = list_place(market["context"], segment, gone)
    if "set_rank" in fields:
        place += f", size {row['set_size']}, rank {row['set_rank']}"
    if "arm" in fields:
        place += f", arm {ARM_NAMES[row['arm']]!r}"
    return fault_line(place, fault.problem, fault.count)


def list_place(context: str, segment: str, unavailable: str) -> str:
    place = f"context {context!r}, segment {segment!r}"
    return f"{place}, without {unavailable!r}" if unavailable else place


def fault_line(place: str, problem: str, count: int) -> str:
    return f"{place}: {problem}{f' (and {count - 1:,} more)' if count > 1 else ''}."

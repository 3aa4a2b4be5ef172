"""Prices that are probably mistyped: a few rows far beyond all the others of their offer."""

import numpy as np

from mccm.arrays import Flags, Floats, Integers, factorise
from storage.logs.counting.pages import LoggedPages

_STEP = 1.1  # prices are counted in bins this far apart
_BINS = 512
_FREE = 1e-4  # a price of 0 gets this one's bin

_ENOUGH_ROWS = 20
_GAP, _GAP_AMONG_FEW = 3, 8
_RARE_SHARE, _RARE_ROWS = 0.005, 3


def mistyped_rows(pages: LoggedPages, among: Flags) -> Integers:
    """The rows whose price stands apart from those of the others for its offer and context."""
    rows = np.flatnonzero(among)
    context = pages.text["context"].codes.astype(np.int64) + 1
    group = (context * len(pages.offers.parts))[pages.page[rows]] + pages.offers.codes[rows]
    return rows[_stand_apart(group, pages.prices(rows))]


def describe(pages: LoggedPages, rows: Integers) -> str:
    """Name the first few of these rows, for a message that goes on to say what was done."""
    first, *others = rows[:5]
    cell = pages.rows.cell
    text = (
        f"{pages.rows.place(first, 'price')}: {cell(first, 'price'):,.10g} is far from every other "
        f"price of {cell(first, 'offer')}, and may be mistyped."
    )
    if others:
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        text += f" So may {', '.join(pages.rows.place(row) for row in others)}{more}."
    return text


def _stand_apart(group: Integers, price: Floats) -> Flags:
    """Whether a wide gap parts each price from nearly all the rest of its group."""
    level = np.log(np.maximum(price, _FREE, dtype=np.float32) / _FREE) / np.float32(np.log(_STEP))
    keys, bin_of_row = factorise(group * _BINS + level.astype(np.int32))
    counts = np.bincount(bin_of_row)
    owner = factorise(keys // _BINS)[1]
    size = np.bincount(owner, counts)[owner]

    # A cluster is a run of one group's bins with no wide gap between them.
    gap = np.log(np.where(size < _ENOUGH_ROWS, _GAP_AMONG_FEW, _GAP)) / np.log(_STEP)
    starts = (np.diff(keys, prepend=0) > gap) | (np.diff(owner, prepend=-1) > 0)
    cluster = np.cumsum(starts) - 1
    cluster_size = np.bincount(cluster, counts)[cluster]
    largest = np.zeros(len(keys))
    np.maximum.at(largest, owner, cluster_size)

    most = np.clip(size // 10, 1, np.maximum(_RARE_ROWS, _RARE_SHARE * size))
    is_rare = (size - largest[owner] <= most) & (cluster_size < largest[owner])
    return is_rare[bin_of_row]

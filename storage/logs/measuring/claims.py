"""What the runs expected each arm to earn from the price lists that a log's shoppers saw."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Floats, Integers, factorise
from mccm.offers import UNSEGMENTED
from storage.columns import BLANK, UNKNOWN, Coded, find, numbers
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Part
from storage.runs.publishing.archive import Archive
from storage.runs.run import Run
from storage.runs.schema import BEST_ARM, PRICE_LIST_KEY


class Claims(NamedTuple):
    """Page p is from list `price_list[p]`, of which arm a should earn `revenue[list, a]`.

    That is NaN where the list has no such arm, and for every arm if its run is no longer kept.
    """

    price_list: Integers
    revenue: Floats


def read_claims(
    home: Path, run: Coded, context: Coded, segment: Coded, arms: Sequence[str], notes: list[str]
) -> Claims:
    """Read what the runs expected of each page's price list.

    Pages that name no run are taken to be from the one on sale.
    """
    shape = [len(column.names) + 1 for column in (run, context, segment)]
    keys = np.ravel_multi_index([column.codes + 1 for column in (run, context, segment)], shape)
    lists, price_list = factorise(keys)
    run_of, context_of, segment_of = (codes - 1 for codes in np.unravel_index(lists, shape))
    contexts = context.names.take(context_of)
    segments = segment.names.take(pa.array(segment_of, mask=segment_of == BLANK))

    revenue = np.full((len(lists), len(arms)), np.nan)
    for code in np.unique(run_of):
        own = run_of == code
        try:
            if found := _open(Archive(home), None if code == BLANK else run.names[code].as_py()):
                revenue[own] = _expected(found, contexts.filter(own), segments.filter(own), arms)
        except UnreadableRunError as error:
            notes.append(f"The model's claim leaves out a run that cannot be read. {error}")
    return Claims(price_list, revenue)


def _open(archive: Archive, run_id: str | None) -> Run | None:
    if run_id is None:
        return archive.current()
    return archive.open(run_id) if run_id in archive.run_ids() else None


def _expected(run: Run, context: pa.Array, segment: pa.Array, arms: Sequence[str]) -> Floats:
    """The revenue that a run expects of each arm, for each of these contexts and segments.

    A segment that has no list of its own was shown the unsegmented one.
    """
    pages = pa.concat_tables(run.map_parts(lambda part: _pages(run, part)))
    price_list = Coded.of(_joined(pages["context"], pages["segment"]))
    arm = find(pages["arm"], pa.array(arms, pa.string()))
    revenue = np.full((len(price_list.names) + 1, len(arms)), np.nan)
    is_logged = arm != UNKNOWN
    revenue[price_list.codes[is_logged], arm[is_logged]] = numbers(pages["revenue"])[is_logged]

    row = np.full(len(context), len(price_list.names))
    for name in (UNSEGMENTED, segment.fill_null(UNSEGMENTED)):
        found = find(_joined(context, name), price_list.names)
        row = np.where(found == UNKNOWN, row, found)
    return revenue[row]


def _pages(run: Run, part: Part) -> pa.Table:
    """Each arm of each price list with everything available, and its expected revenue."""
    sets = run.read_part(part, "offer_sets", [*PRICE_LIST_KEY, "is_best", "expected_revenue"])
    best = sets.filter(sets["is_best"])
    best = best.append_column("arm", pa.repeat(BEST_ARM, len(best)))
    others = run.read_part(part, "arms", [*PRICE_LIST_KEY, "arm", "expected_revenue"])

    def plain(rows: pa.Table) -> pa.Table:
        rows = rows.filter(pc.equal(rows["unavailable"], ""))
        names = {name: rows[name].cast(pa.string()) for name in ("context", "segment", "arm")}
        return pa.table(names | {"revenue": rows["expected_revenue"]})

    pages = pa.concat_tables([plain(best), plain(others)])
    return pages.group_by(pages.column_names, use_threads=False).aggregate([])


def _joined(context: pa.Array, segment: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(context, segment, "\n")

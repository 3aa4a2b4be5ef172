"""The airline's own bundles. A row of theirs is for one segment, or for all if it names none."""

import numpy as np

from mccm.arrays import Integers, factorise, spans
from storage.columns import BLANK
from storage.parameters.inputs.names import ABSENT, Members, starts
from storage.parameters.inputs.offers import WrittenOffers
from storage.parameters.inputs.overlay import Overlay, RowIndex

SHARED_CELLS = ("name", "code", "current_price")
"""The columns that are the same for all of a context's segments. One may state them for all."""


class Bundles:
    """An entry for each context and bundle that a row applies to, with its mask in `offer`.

    `overlay` has those of each context for each of its segments in turn. For each of its entries,
    `segment` has the segment's position in the context, and `entry` the bundle's entry here.
    """

    def __init__(
        self,
        index: RowIndex,
        segment: Integers,
        offers: WrittenOffers,
        ranks: Integers,
        audience: Members,
        catalogue: Members,
    ) -> None:
        """`segment` and `ranks` are by row, and `index` is by the `keys` of a row."""
        found = index.everywhere()
        named, masks = segment[found.row], offers.masks(found.context, found.row, catalogue)
        applies = (named == BLANK) | (audience.position(found.context, named) != ABSENT)
        applies &= masks != ABSENT
        every = found.context.astype(np.int64) * offers.count + offers.number[found.row]
        pairs, entry = factorise(every[applies])
        self.context, number = np.divmod(pairs, max(offers.count, 1))
        self.offer = np.zeros(len(pairs), np.int32)
        self.offer[entry] = masks[applies]

        bounds = starts(self.context, len(audience.starts) - 1)
        counts = np.diff(bounds)[audience.context]
        self.entry = spans(bounds[audience.context], counts)
        member = np.repeat(np.arange(len(counts)), counts)
        context, number = audience.context[member], number[self.entry]
        self.segment = member - audience.starts[context]
        for_one = index.at(context, (audience.number[member] + 1) * offers.count + number)
        self.overlay = for_one.over(index.at(context, number), ranks)

    @staticmethod
    def keys(segment: Integers, segments: int, offers: WrittenOffers) -> list[tuple[Integers, int]]:
        """The rows' segments, with 0 for a blank, and their offers."""
        return [(segment - BLANK, segments + 1), (offers.number, offers.count)]

    def source(self, column: str) -> Integers:
        """The row that fills each bundle's cell for the first segment that has it, or ABSENT."""
        rows, sources = self.overlay.source(column), np.full(len(self.context), ABSENT)
        filled = np.flatnonzero(rows != ABSENT)
        entries, first = np.unique(self.entry[filled], return_index=True)
        sources[entries] = rows[filled[first]]
        return sources

    def shared(self, column: str) -> Overlay:
        """Each bundle with just the row that gives it one of the SHARED_CELLS."""
        none = np.full(len(self.context), ABSENT)
        return Overlay(self.overlay.rows, self.context, self.source(column), (), none)

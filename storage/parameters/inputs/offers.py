"""Columns of offers, such as `seat + bag`. Each distinct spelling is taken apart once."""

import numpy as np
import pyarrow as pa

from mccm.arrays import Integers
from mccm.offers import START
from storage.parameters.inputs.names import ABSENT, Members, Names
from storage.reading import Rows

OFFER_COLUMNS = {
    "rules": ["offer"],
    "transitions": ["from_offer", "to_offer"],
    "bundles": ["offer"],
}

_LAST_BIT = 30  # a longer catalogue is refused, and until then its masks need only fit


def parts(offer: str, column: str) -> list[str]:
    """The ancillaries that a cell names. `start` names none."""
    if column == "from_offer" and offer.lower() == START:
        return []
    return [part.strip() for part in offer.split("+")]


def ancillaries_named(rows: Rows, column: str) -> pa.Array:
    spellings = rows.coded(column).names.to_pylist()
    return pa.array([part for offer in spellings for part in parts(offer, column)], pa.string())


class WrittenOffers:
    """One column's offers. `number` has one for each row, equal where the offers are."""

    def __init__(self, rows: Rows, column: str, ancillaries: Names) -> None:
        cells = rows.coded(column)
        numbers = iter(ancillaries.numbers(ancillaries_named(rows, column)).tolist())
        spelled = [
            tuple(sorted(next(numbers) for _ in parts(offer, column)))
            for offer in cells.names.to_pylist()
        ]
        offers = {offer: number for number, offer in enumerate(sorted(set(spelled)))}
        self.count = len(offers)
        self.number = np.array([offers[offer] for offer in spelled], np.int64)[cells.codes]
        self._ancillaries = ancillaries
        self._held = np.full((len(offers), max(map(len, offers), default=0)), ABSENT)
        for offer, number in offers.items():
            self._held[number, : len(offer)] = offer

    def masks(self, context: Integers, row: Integers, catalogue: Members) -> Integers:
        """Each row's offer as a mask of a context's catalogue, or ABSENT if that lacks a part."""
        masks, offer = np.zeros(len(row), np.int32), self.number[row]
        for slot in self._held.T:
            holds = np.flatnonzero(slot[offer] != ABSENT)
            bit = catalogue.position(context[holds], slot[offer[holds]])
            masks[holds] |= np.where(bit == ABSENT, ABSENT, 1 << bit.clip(0, _LAST_BIT))
        return masks

    def text(self) -> pa.Array:
        """The column, written in the catalogue's order."""
        names = self._ancillaries.names.to_pylist()
        offers = ["+".join(names[k] for k in held if k != ABSENT) or START for held in self._held]
        return pa.array(offers, pa.string()).take(self.number)

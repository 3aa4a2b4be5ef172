"""One part of a run in memory: its contexts, and their pages."""

from collections.abc import Sequence
from decimal import Context
from typing import Any

import numpy as np

from mccm.offers import UNSEGMENTED
from storage.columns import PRICE, codes, numbers, whole
from storage.lookup.answers import Offer, QuotedOffer, new_blank, new_tuple, set_attribute
from storage.lookup.arms import Shares
from storage.lookup.catalogue import CATALOGUE_COLUMNS, Catalogue, read_catalogues
from storage.lookup.pages import (
    ARM_COLUMNS,
    OFFER_COLUMNS,
    SET_COLUMNS,
    ArmPages,
    Owners,
    PageIndex,
    SetPages,
    compact,
)
from storage.ranges import folded
from storage.runs.errors import DamagedFileError
from storage.runs.manifest import Part
from storage.runs.run import Run

_CONTEXT_COLUMNS = [
    *("context", "currency", "decimals", "attributes", "segments", "costs"),
    *("tax_rate", "max_bundles", "control_share", "explore_share", *CATALOGUE_COLUMNS),
]

# Our own context, so that the caller's decimal precision cannot round a price.
_shift_point = Context(prec=PRICE.precision).scaleb


class LoadedPart:
    """The contexts and pages of one part. A context is known by its `row` in the part.

    It never changes, so any thread may read it.
    """

    def __init__(self, run: Run, part: Part) -> None:
        contexts = run.read_part(part, "contexts", _CONTEXT_COLUMNS)
        self.contexts: list[str] = contexts["context"].to_pylist()
        self.attributes = whole(contexts["attributes"])
        currency_of, self._currencies = codes(contexts["currency"])
        self._currency_of = compact(currency_of)
        decimals = numbers(contexts["decimals"])
        self._decimals = compact(decimals)
        self._costs = whole(contexts["costs"])
        self._tax_rates = numbers(contexts["tax_rate"]).copy()
        self.catalogues, catalogue_of = read_catalogues(contexts)
        self._catalogue_of = compact(catalogue_of)
        self.is_a_la_carte: Any = numbers(contexts["max_bundles"].is_valid()).data
        shares = [numbers(contexts[name]) for name in ("control_share", "explore_share")]
        distinct, shares_of = np.unique(shares[0] + 1j * shares[1], return_inverse=True)
        self._shares = [Shares(pair.real, pair.imag) for pair in distinct.tolist()]
        self._shares_of = compact(shares_of)

        self._segment_lists = whole(contexts["segments"])
        self.segments = [UNSEGMENTED, *sorted(codes(self._segment_lists.flatten())[1])]
        self.segment_numbers = {name: number for number, name in enumerate(self.segments)}
        self._spellings = {folded(name): name for name in self.segments}

        rows = {name: row for row, name in enumerate(self.contexts)}
        owners = Owners(rows, decimals, self._tax_rates)
        sets = run.read_part(part, "offer_sets", SET_COLUMNS)
        offers = run.read_part(part, "offers", OFFER_COLUMNS)
        if numbers(sets["set_size"]).sum() != len(offers):
            raise DamagedFileError(
                run.folder / part.files["offers"].path, "it does not fit its sets"
            )
        self.sets = SetPages(sets, offers, owners)
        self.arms = ArmPages(run.read_part(part, "arms", ARM_COLUMNS), owners)

    def currency(self, row: int) -> str:
        return self._currencies[self._currency_of[row]]

    def catalogue(self, row: int) -> Catalogue:
        return self.catalogues[self._catalogue_of[row]]

    def shares(self, row: int) -> Shares:
        return self._shares[self._shares_of[row]]

    def spelling(self, segment: str) -> str:
        """The segment's name as the tables have it, if it differs only in case or outer spaces."""
        if segment in self.segment_numbers:
            return segment
        return self._spellings.get(folded(str(segment)), segment)

    def segments_of(self, row: int) -> list[str]:
        return self._segment_lists[row].as_py()

    def offers(self, row: int, shown: Sequence[int]) -> tuple[Offer, ...]:
        """These offers of a set, as `best` gives them."""
        sets, exponent = self.sets, -self._decimals[row]
        names, parts, offer_of = sets.offer_names, sets.offer_parts, sets.offer_of
        ticks, probability = sets.ticks, sets.probability
        offers = []
        for at in shown:
            code, price = offer_of[at], _shift_point(ticks[at], exponent)
            offers.append(new_tuple(Offer, (names[code], parts[code], price, probability[at])))
        return tuple(offers)

    def quoted_offers(
        self, row: int, pages: PageIndex, shown: Sequence[int]
    ) -> tuple[QuotedOffer, ...]:
        """These offers of a set or an arm, as a quote gives them."""
        described, exponent = self.catalogue(row).described, -self._decimals[row]
        names, offer_of, all_ticks = pages.offer_names, pages.offer_of, pages.ticks
        page = {names[offer_of[at]]: all_ticks[at] for at in shown}
        offers = []
        for name, ticks in page.items():
            fields = described[name].copy()
            fields["price"] = _shift_point(ticks, exponent)
            if "+" in name:
                alone = 0
                for key in fields["ancillaries"]:
                    if key not in page:
                        break
                    alone += page[key]
                else:
                    fields["parts_price"] = _shift_point(alone, exponent)
            offer = new_blank(QuotedOffer)
            set_attribute(offer, "__dict__", fields)
            offers.append(offer)
        return tuple(offers)

    def revenue(self, row: int, offers: Sequence[Offer]) -> float:
        """What these offers earn from a shopper, net of tax and cost."""
        costs = dict(zip(self.catalogue(row).ancillaries, self._costs[row].as_py(), strict=True))
        revenue, with_tax = 0.0, 1 + float(self._tax_rates[row])
        for _, ancillaries, price, probability in offers:
            cost = sum(map(costs.__getitem__, ancillaries))
            revenue += probability * (float(price) / with_tax - cost)
        return revenue

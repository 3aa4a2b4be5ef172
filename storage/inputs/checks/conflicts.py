"""Rules that cannot all be met, and limits that are passed, traced back to their rows."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mccm.conflicts import Conflict, find_conflicts
from storage.inputs.checks.blame import in_context, places
from storage.inputs.network import Network
from storage.inputs.overlay import Overlay
from storage.markets import to_batch
from storage.reading import Faults

_RULE_CELLS = ("show", "min_price", "max_price")

# The table and the cells behind each `Conflict.setting`.
_SETTINGS = {
    "ancillary": ("valuations", ()),
    "segment": ("valuations", ()),
    "transitions": ("transitions", ()),
    "removable": ("ancillaries", ("removable",)),
    "group": ("ancillaries", ("group",)),
    "keep": ("contexts", ("keep", "max_offers")),
    "max_offers": ("contexts", ("max_offers",)),
    "price_step": ("contexts", ("price_step", "price_ending")),
    "logical_prices": ("contexts", ("logical_prices",)),
}


def check(network: Network, markets: pa.Table, faults: Faults) -> None:
    """Contexts that have the same conflict from the same rows make one fault."""
    sources = _Sources(network)
    alike: dict[tuple[str, str], list[Conflict]] = defaultdict(list)
    for conflict in find_conflicts(to_batch(markets, valuations=False)):
        alike[" and ".join(filter(None, sources.of(conflict))), conflict.reason].append(conflict)

    def describe(case: tuple[str, str]) -> str:
        first = alike[case][0]
        where = in_context(network, first.market, len(alike[case]))
        return f"{case[0]}, {where}: {first.describe(network.catalogue.of(first.market))}"

    faults.add_each(list(alike), describe)


class _Sources:
    """Finds the rows behind a conflict. Which row fills which cell is worked out once."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rows: dict[tuple[str, tuple[str, ...]], np.ndarray] = {}

    def of(self, conflict: Conflict) -> Iterator[str]:
        overlays = self._network.overlays
        if conflict.offers:
            own = overlays["rules"].of(conflict.market)
            masks = self._network.positions["rules"]["offer"][own].tolist()
            entries = [own.start + masks.index(offer) for offer in conflict.offers]
            yield self._places(overlays["rules"], _RULE_CELLS, entries)
        if conflict.setting in _SETTINGS:
            table, cells = _SETTINGS[conflict.setting]
            laid = overlays[table]
            found = self._places(laid, cells, laid.of(conflict.market)) if cells else ""
            yield found or ("" if conflict.offers else laid.rows.source)

    def _places(self, laid: Overlay, cells: tuple[str, ...], entries: slice | list[int]) -> str:
        key = laid.rows.table.name, cells
        if key not in self._rows:
            self._rows[key] = np.array([laid.source(cell) for cell in cells])
        return places(laid.rows, self._rows[key][:, entries].ravel().tolist())

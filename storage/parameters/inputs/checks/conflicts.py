"""Rules that cannot all be met, and limits that are passed, traced back to their rows."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import pyarrow as pa

from mccm.conflicts import Conflict, Kind, find_conflicts
from storage.parameters.inputs.checks.blame import in_context, places
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.tables import RULE_CELLS
from storage.parameters.markets import to_batch
from storage.reading import Faults

_Case = tuple[str, Kind, str | None]

# The table and the cells behind a `Conflict.setting`, unless that is just its column of contexts.
_SETTINGS = {
    "ancillary": ("valuations", ()),
    "segment": ("valuations", ()),
    "transitions": ("transitions", ()),
    "removable": ("ancillaries", ("removable",)),
    "group": ("ancillaries", ("group",)),
    "bundles": ("bundles", ("current_price",)),
    "keep": ("contexts", ("keep", "max_offers", "max_bundles")),
    "max_offers": ("contexts", ("max_offers", "max_bundles")),
    "explore_share": ("contexts", ("explore_share", "control_share")),
    "logical_prices": ("contexts", ("logical_prices", "max_from_current")),
    "price_step": ("contexts", ("price_step", "price_ending")),
}


def check(network: Network, markets: pa.Table, faults: Faults) -> None:
    """Add a fault for each conflict among the rules and settings.

    Conflicts of one kind, setting and rows of `rules` make one fault.
    """
    sources = _Sources(network)
    alike: dict[_Case, list[Conflict]] = defaultdict(list)
    for conflict in find_conflicts(to_batch(markets, valuations=False)):
        alike[sources.of_rules(conflict), conflict.kind, conflict.setting].append(conflict)

    def describe(case: _Case) -> str:
        first = alike[case][0]
        found = [case[0], sources.of_bundles(first), sources.of_setting(alike[case])]
        rows = " and ".join(filter(None, found))
        where = in_context(network, first.market, len({each.market for each in alike[case]}))
        return f"{rows}, {where}: {first.describe(network.catalogue.of(first.market))}"

    faults.add_each(list(alike), describe)


class _Sources:
    """Finds the rows behind conflicts."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def of_rules(self, conflict: Conflict) -> str:
        """The rows of `rules` for the conflict's offers."""
        if not conflict.offers:
            return ""
        overlay = self._network.overlays["rules"]
        own = overlay.of(conflict.market)
        is_involved = np.isin(self._network.positions["rules"]["offer"][own], conflict.offers)
        return places(overlay.rows, self._rule_rows[:, own][:, is_involved].ravel().tolist())

    def of_bundles(self, conflict: Conflict) -> str:
        """The rows of `bundles` that put the conflict's offers on today's page."""
        bundles = self._network.bundles
        is_involved = (bundles.context == conflict.market) & np.isin(bundles.offer, conflict.offers)
        return places(bundles.overlay.rows, bundles.source("current_price")[is_involved].tolist())

    def of_setting(self, conflicts: list[Conflict]) -> str:
        """The rows that give these conflicts their one setting."""
        setting = conflicts[0].setting
        if setting is None:
            return ""
        table, cells = _SETTINGS.get(setting, ("contexts", (setting,)))
        overlay = self._network.overlays[table]
        overlay = overlay.only(
            np.isin(overlay.context, [conflict.market for conflict in conflicts])
        )
        found = places(
            overlay.rows, (row for cell in cells for row in overlay.source(cell).tolist())
        )
        return found or ("" if conflicts[0].offers else overlay.rows.source)

    @cached_property
    def _rule_rows(self) -> np.ndarray:
        return np.array([self._network.overlays["rules"].source(cell) for cell in RULE_CELLS])

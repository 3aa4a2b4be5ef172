"""A tier ranks an ancillary within its group, so it needs a group and a rank of its own."""

import numpy as np

from mccm.batch import NO_GROUP
from storage.parameters.inputs.checks.blame import blame_entries
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.reading import Faults
from storage.reading.faults import quoted


def check(network: Network, faults: Faults) -> None:
    overlay, catalogue = network.overlays["ancillaries"], network.catalogue
    has_tier = overlay.source("tier") != ABSENT
    if not has_tier.any():
        return
    tier, group = overlay.numbers("tier"), network.groups
    alone = "a tier is a rank within a group, and this has none. Give it a group, or no tier."
    blame_entries(network, overlay, has_tier & (group == NO_GROUP), "tier", lambda _: alone, faults)

    ranked = np.flatnonzero(has_tier & (group != NO_GROUP))
    ranked = ranked[np.lexsort((tier[ranked], group[ranked], overlay.context[ranked]))]
    is_same = np.all([np.diff(key[ranked]) == 0 for key in (overlay.context, group, tier)], axis=0)
    twin = np.full(len(tier), ABSENT)
    twin[ranked[1:][is_same]] = ranked[:-1][is_same]

    def why(entry: int) -> str:
        other = quoted(network.ancillaries[catalogue.number[twin[entry]]])
        return (
            f"{other} has tier {tier[entry]:.0f} in the same group. Give each its own tier, or "
            "leave the tier blank for one that is neither better nor worse than the others."
        )

    blame_entries(network, overlay, twin != ABSENT, "tier", why, faults)

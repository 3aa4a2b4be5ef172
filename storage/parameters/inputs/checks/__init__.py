"""What must hold across rows and tables. Reading has already checked each cell on its own."""

from collections.abc import Collection

from storage.parameters.inputs.checks import (
    amounts,
    attributes,
    bundles,
    correlations,
    coverage,
    keys,
    ladders,
    lookalikes,
    selectors,
    tiers,
    totals,
    valuations,
)
from storage.parameters.inputs.network import Network
from storage.reading import Faults


def check(network: Network, unreadable: Collection[str], faults: Faults) -> bool:
    """Add every fault that is not a mere echo of another.

    Says whether the catalogue, settings and rules are sound enough to look for conflicts in.
    """
    faulty = {name for name, rows in network.tables.items() if rows.is_faulty} | set(unreadable)
    keys.check(network, faults)
    totals.check(network, faults)
    attributes.check(network, faults)
    lookalikes.check(network, faults)
    # A fault in contexts may be all that is wrong with a selector.
    unmatched = {
        name
        for name in network.selectors
        if not selectors.check_matches(network, name, Faults() if "contexts" in faulty else faults)
    }
    if "valuations" in {*unreadable, *unmatched}:
        return False
    coverage.check(network, faults)
    correlations.check(network, faults)
    valuations.check(network, faults)
    before = faults.count
    tiers.check(network, faults)
    bundles.check(network, faults)
    for name in network.selectors:
        selectors.check_ties(network, name, faults)
    is_sound = faults.count == before and not (faulty | unmatched) & {
        "ancillaries",
        "rules",
        "bundles",
    }
    if "contexts" in faulty:
        return False
    if "ladders" not in faulty:
        ladders.check(network, faults)
    amounts.check_currencies(network, faults)
    before = faults.count
    amounts.check_price_points(network, faults)
    return is_sound and faults.count == before

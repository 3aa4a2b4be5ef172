"""Demand that is derived from today's price depends on the cost, so a new cost moves it too."""

import numpy as np

from storage.columns import UNKNOWN, find
from storage.parameters.inputs.checks.blame import in_context
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.valuations import catalogue_entries, is_derived
from storage.reading.faults import quoted


def changed_costs(before: Network, after: Network) -> list[str]:
    """A note for each ancillary whose derived demand moves because its cost has changed."""
    valuations, catalogue = after.overlays["valuations"], after.catalogue
    overlay = after.overlays["ancillaries"]
    leans_on_cost = is_derived(after) & (valuations.source("elasticity") == ABSENT)
    entries = np.unique(catalogue_entries(after)[leans_on_cost])
    entries = entries[overlay.source("current_cost")[entries] == ABSENT]

    context = find(after.contexts.names, before.contexts.names)[catalogue.context[entries]]
    number = find(after.ancillaries.names, before.ancillaries.names)[catalogue.number[entries]]
    known = (context != UNKNOWN) & (number != UNKNOWN)
    position = before.catalogue.position(context[known], number[known])
    earlier = (before.catalogue.starts[context[known]] + position)[position != ABSENT]
    entries = entries[known][position != ABSENT]

    was, now = before.overlays["ancillaries"].numbers("cost")[earlier], overlay.numbers("cost")
    set_at = before.overlays["ancillaries"].numbers("current_cost")[earlier]
    set_at = np.where(np.isnan(set_at), was, set_at)
    changed = np.flatnonzero((now[entries] != was) & (now[entries] != set_at))
    ancillaries = catalogue.number[entries[changed]]
    _, first, counts = np.unique(ancillaries, return_index=True, return_counts=True)
    return [
        f"The cost of {quoted(after.ancillaries[catalogue.number[entries[k]]])} has gone from "
        f"{was[k]:.12g} to {now[entries[k]]:.12g} "
        f"{in_context(after, catalogue.context[entries[k]], count)}. Its demand is derived as if "
        "today's price had been set at the new cost. If it was set at the old one, give it a "
        f"current_cost of {set_at[k]:.12g} in ancillaries."
        for k, count in zip(changed[first], counts, strict=True)
    ]

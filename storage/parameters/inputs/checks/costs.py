"""Demand that is derived from today's price depends on the cost, so a new cost moves it too."""

import numpy as np
import pyarrow as pa

from storage.parameters.inputs.checks.blame import in_context
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.valuations import catalogue_entries, is_derived
from storage.query import query
from storage.reading.faults import quoted

_CHANGES = """
    SELECT ancillary, count(*) AS contexts, min(b.number) AS first,
        arg_min(a.cost, b.number) AS was, arg_min(b.cost, b.number) AS now,
        arg_min(coalesce(a.current_cost, a.cost), b.number) AS set_at
    FROM earlier a JOIN later b USING (context, ancillary)
    WHERE b.current_cost IS NULL AND b.cost NOT IN (a.cost, coalesce(a.current_cost, a.cost))
    GROUP BY ancillary ORDER BY ancillary
"""


def changed_costs(earlier: Network, later: Network) -> list[str]:
    """A note for each ancillary whose derived demand moves because its cost has changed."""
    needs_cost = is_derived(later) & (later.overlays["valuations"].source("elasticity") == ABSENT)
    entries = np.unique(catalogue_entries(later)[needs_cost])
    changes = query(_CHANGES, earlier=_costs(earlier), later=_costs(later).take(entries))
    return [
        f"The cost of {quoted(row['ancillary'])} has gone from {row['was']:.12g} to "
        f"{row['now']:.12g} {in_context(later, row['first'], row['contexts'])}. Its demand is "
        "derived as if today's price had been set at the new cost. If it was set at the old one, "
        f"give it a current_cost of {row['set_at']:.12g} in ancillaries."
        for row in changes.to_pylist()
    ]


def _costs(network: Network) -> pa.Table:
    """A row for each entry of the catalogue. `number` is that of its context."""
    catalogue, overlay = network.catalogue, network.overlays["ancillaries"]
    keys = {
        "number": catalogue.context,
        "context": network.contexts.names.take(catalogue.context),
        "ancillary": network.ancillaries.names.take(catalogue.number),
    }
    return pa.table(keys | {name: overlay.values(name) for name in ("cost", "current_cost")})

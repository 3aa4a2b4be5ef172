"""The paper's market as input tables."""

import pyarrow as pa

from mccm.market import paper_market
from storage.inputs.tables import TABLES

_NAMES = {"bag": "Checked bag", "seat": "Seat selection", "meal": "Meal on board"}


def example_tables() -> dict[str, pa.Table]:
    """All seven tables, as the store would hold them. They have one context, `default`."""
    market = paper_market()
    rows: dict[str, list[dict[str, object]]] = {
        "valuations": [
            {"segment": s.name, "ancillary": name, "mean": mean, "sd": sd, "relevance": relevance}
            for s in market.segments
            for name, mean, sd, relevance in zip(
                market.catalogue, s.mean, s.sd, s.relevance, strict=True
            )
        ],
        "segments": [{"segment": s.name, "weight": s.weight} for s in market.segments],
        "ancillaries": [
            {"ancillary": a.name, "name": _NAMES[a.name], "cost": a.cost}
            for a in market.ancillaries
        ],
        "contexts": [{"currency": "USD", "keep": str(market.keep)}],
    }
    return {name: pa.Table.from_pylist(rows.get(name, []), t.schema) for name, t in TABLES.items()}

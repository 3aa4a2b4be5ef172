"""Example input tables: the paper's market, and an invented low-cost carrier."""

from itertools import product
from typing import Literal

import pyarrow as pa

from mccm.market import paper_market
from storage.parameters.inputs.tables import ONLY_SEGMENT, TABLES

Example = Literal["paper", "airline"]

USUAL_COMPARERS = {"bundle_attention": 0.75, "likeness": 0.25}
"""A safer start for real shoppers than blank cells, with which bundles seem to earn more."""

_Rows = dict[str, list[dict[str, object]]]

_PAPER_NAMES = {"bag": "Checked bag", "seat": "Seat selection", "meal": "Meal on board"}

_CATALOGUE_COLUMNS = ("ancillary", "name", "code", "cost", "group", "tier", "removable")
_CATALOGUE = [
    ("cabin", "Large cabin bag", "CBAG", 1.0, None, None, None),
    ("bag15", "15 kg hold bag", "BG15", 4.0, "bag", 1, None),
    ("bag23", "23 kg hold bag", "BG23", 5.0, "bag", 2, None),
    ("seat", "Standard seat", "STST", 0.0, "seat", 1, None),
    ("legroom", "Extra-legroom seat", "XLEG", 0.0, "seat", 2, True),
    ("priority", "Priority boarding", "PBRD", 0.0, None, None, None),
    ("meal", "Meal and drink", "HOTM", 3.5, None, None, None),
    ("fasttrack", "Fast-track security", "FTRK", 2.5, None, None, None),
]

# Each route's shoppers, and in the catalogue's order its prices and take rates 4 to 21 days out.
_ROUTES = {
    "AMSMXP": (4000, [19, 22, 29, 7, 15, 6, 9, 7], [34, 9, 11, 27, 7, 15, 5, 12]),  # a city break
    "OPOBRU": (5000, [22, 26, 34, 8, 18, 7, 10, 6], [30, 14, 18, 31, 6, 12, 8, 7]),  # family visits
    "VIETFS": (3000, [28, 35, 45, 12, 28, 8, 13, 7], [22, 17, 32, 42, 10, 9, 19, 6]),  # a holiday
}

# Each booking window's share of shoppers, and its factors for those prices and take rates.
_WINDOWS: dict[str, tuple[float, list[float], list[float]]] = {
    "0-3": (0.15, [1.2, 1.25, 1.25, 1.1, 1.1, 1, 1, 1], [1.1, 0.7, 0.6, 0.9, 1.2, 1.3, 0.8, 1.5]),
    "4-21": (0.35, [1] * 8, [1] * 8),
    "22+": (0.5, [0.9, 0.9, 0.9, 1, 1, 1, 1, 1], [0.95, 1.15, 1.2, 1.1, 0.9, 0.85, 1.1, 0.8]),
}

# The bundle that is sold today, for this share of its parts' prices, to this share of shoppers.
_BUNDLE = {"offer": "cabin+bag23+seat", "name": "Plus", "code": "PLUS"}
_BUNDLE_PRICE, _BUNDLE_TAKE_RATE = 0.85, 0.08


def example_tables(example: Example = "paper") -> dict[str, pa.Table]:
    """The tables of an example, as the store would hold them."""
    rows = _paper() if example == "paper" else _airline()
    tables = {}
    for name, table in TABLES.items():
        own = rows.get(name, [])
        attributes = sorted({key for row in own for key in row} - {*table.schema.names})
        schema = pa.schema([*table.schema, *((each, pa.string()) for each in attributes)])
        tables[name] = pa.Table.from_pylist(own, schema)
    return tables


def _paper() -> _Rows:
    """One context, `default`."""
    market = paper_market()
    return {
        "valuations": [
            {"segment": s.name, "ancillary": name, "mean": mean, "sd": sd, "relevance": relevance}
            for s in market.segments
            for name, mean, sd, relevance in zip(
                market.catalogue, s.mean, s.sd, s.relevance, strict=True
            )
        ],
        "segments": [{"segment": s.name, "weight": s.weight} for s in market.segments],
        "ancillaries": [
            {"ancillary": a.name, "name": _PAPER_NAMES[a.name], "cost": a.cost}
            for a in market.ancillaries
        ],
        "contexts": [{"currency": "USD", "keep": str(market.keep)}],
    }


def _airline() -> _Rows:
    """Three routes by three booking windows, with à la carte pages and prices that end in .99.

    It sells one bundle today, and its prices may not fall as the day of departure comes nearer.
    """
    page = {"currency": "EUR", "max_bundles": 3, "price_step": 1, "price_ending": 0.99}
    rows: _Rows = {
        "valuations": [],
        "ancillaries": [dict(zip(_CATALOGUE_COLUMNS, row, strict=True)) for row in _CATALOGUE],
        "contexts": [{**page, **USUAL_COMPARERS, "control_share": 0, "explore_share": 0}],
        "bundles": [],
        "ladders": [{"attribute": "days_before", "order": "falling"}],
    }
    for route, window in product(_ROUTES, _WINDOWS):
        shoppers, prices, percentages = _ROUTES[route]
        share, price_factors, take_factors = _WINDOWS[window]
        context = f"{route}-{window}"
        rows["contexts"].append(
            {"context": context, "route": route, "days_before": window}
            | {"volume": round(shoppers * share)}
        )
        today = {own[0]: round(prices[k] * price_factors[k]) for k, own in enumerate(_CATALOGUE)}
        together = round(_BUNDLE_PRICE * sum(today[part] for part in _BUNDLE["offer"].split("+")))
        rows["bundles"].append(
            {"context": context, **_BUNDLE}
            | {"current_price": round(together - 0.01, 2), "take_rate": _BUNDLE_TAKE_RATE}
        )
        rows["valuations"] += [
            {
                "context": context,
                "segment": ONLY_SEGMENT,
                "ancillary": ancillary,
                "current_price": round(today[ancillary] - 0.01, 2),
                "take_rate": round(percentages[k] * take_factors[k] / 100, 3),
            }
            for k, (ancillary, *_) in enumerate(_CATALOGUE)
        ]
    return rows

"""Seeded airline networks of any size, as input tables. No two contexts are alike."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.parameters.inputs import write_tables

SEGMENTS = ("leisure", "business", "family")
ANCILLARIES = ("bag", "seat", "meal", "wifi", "lounge", "priority")
CHANNELS = ("web", "mobile", "agent", "kiosk")
MAX_OFFERS = 6
COSTS = (6, 0, 4, 1, 12, 0)
TYPICAL_MEAN = np.array([40.0, 20.0, 14.0, 10.0, 35.0, 12.0])


def write_network(
    folder: Path,
    contexts: int,
    *,
    seed: int = 0,
    binding_rules: bool = False,
    changed: float = 0.0,
    max_bundles: int | None = None,
) -> Path:
    """Write a network's CSV files to `folder`, which is returned.

    `binding_rules` makes prices end in .99, and gives the low take rates and narrow valuations
    under which bundles would cost more than their parts. `changed` is the share of contexts whose
    means are 5% above those of the same network without it. `max_bundles` makes its pages
    à la carte.
    """
    random = np.random.default_rng(seed)
    routes = pc.utf8_lpad(pa.array(np.arange(contexts) // len(CHANNELS)).cast(pa.string()), 6, "0")
    routes = pc.binary_join_element_wise("R", routes, "")
    channels = pa.array(CHANNELS).take(np.arange(contexts) % len(CHANNELS))
    names = pc.binary_join_element_wise(routes, channels, "-")

    shape = contexts, len(SEGMENTS), len(ANCILLARIES)
    haul = random.lognormal(0, 0.3, (contexts, 1, 1))
    mean = TYPICAL_MEAN * haul * random.lognormal(0, 0.2, shape)
    sd = mean * random.uniform(*((0.08, 0.15) if binding_rules else (0.2, 0.4)), shape)
    relevance = random.uniform(*((0.03, 0.5) if binding_rules else (0.05, 0.95)), shape)
    weight = random.integers(10, 100, shape[:2])
    volume = random.integers(1, 5000, contexts)
    mean[random.permutation(contexts)[: round(changed * contexts)]] *= 1.05

    settings = {"max_offers": MAX_OFFERS} if max_bundles is None else {"max_bundles": max_bundles}
    points = {"price_step": 1.0, "price_ending": 0.99} if binding_rules else {}
    tables = {
        "valuations": _grid(
            {"context": names, "segment": SEGMENTS, "ancillary": ANCILLARIES},
            {"mean": mean.round(2), "sd": sd.round(2), "relevance": relevance.round(4)},
        ),
        "segments": _grid({"context": names, "segment": SEGMENTS}, {"weight": weight}),
        "ancillaries": pa.table({"ancillary": ANCILLARIES, "cost": COSTS}),
        "contexts": pa.table(
            {"context": names, "route": routes, "channel": channels, "volume": volume}
            | {name: pa.repeat(value, contexts) for name, value in (settings | points).items()}
        ),
    }
    write_tables(tables, folder)
    return folder


def write_carrier(folder: Path, contexts: int, *, seed: int = 0) -> Path:
    """Write a carrier as its analyst knows it: today's prices and take rates for nine ancillaries.

    It has tiers, price points, three removable ancillaries, three bundles and a price test.
    """
    random = np.random.default_rng(seed)
    names = pa.array([f"R{number:06}" for number in range(contexts)])
    offered = ("cabin", "bag15", "bag23", "bag32", "seat", "legroom", "meal", "lounge", "flex")
    prices = np.array([12, 22, 35, 55, 9, 21, 11, 28, 24]) * random.uniform(0.8, 1.6, (contexts, 1))
    takes = np.array([0.25, 0.14, 0.2, 0.03, 0.3, 0.07, 0.09, 0.04, 0.05])
    takes = takes * random.uniform(0.7, 1.3, prices.shape)
    settings = {"max_bundles": 3, "price_step": 1.0, "price_ending": 0.99}
    settings |= {"control_share": 0.2, "explore_share": 0.2}
    tables = {
        "valuations": _grid(
            {"context": names, "ancillary": offered},
            {"current_price": prices.round() - 0.01, "take_rate": takes.round(3)},
        ),
        "ancillaries": pa.table(
            {
                "ancillary": offered,
                "cost": [0, 2, 4, 6, 0, 0, 4, 10, 4],
                "group": [None, *["bag"] * 3, "seat", "seat", None, None, None],
                "tier": [None, 1, 2, 3, 1, 2, None, None, None],
                "removable": [name in ("legroom", "meal", "lounge") for name in offered],
            }
        ),
        "contexts": pa.table(
            {"context": names, "route": names}
            | {name: pa.repeat(value, contexts) for name, value in settings.items()}
        ),
    }
    write_tables(tables, folder)
    return folder


def _grid(keys: dict[str, pa.Array], cells: dict[str, NDArray]) -> pa.Table:
    """A row for each combination of keys, from arrays with an axis for each key."""
    axes = np.indices([len(names) for names in keys.values()], np.int32)
    return pa.table(
        {key: pa.array(keys[key]).take(axis.ravel()) for key, axis in zip(keys, axes, strict=True)}
        | {name: values.ravel() for name, values in cells.items()}
    )

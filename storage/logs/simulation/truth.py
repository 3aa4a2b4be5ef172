"""What simulated shoppers are really like, and how many come to each context."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mccm.errors import InputError
from mccm.estimation.simulation import Shoppers, with_shoppers
from mccm.market import Market
from storage.parameters.inputs import example_tables, read_inputs
from storage.parameters.markets import to_batch, to_market
from storage.parameters.store import Store


class Truth(NamedTuple):
    """A markets table, where it came from, and what reading it assumed."""

    markets: pa.Table
    source: str
    notices: tuple[str, ...] = ()


def read_truth(inputs: Path | None, home: Path, version: int | None = None) -> Truth:
    """The input tables if given, or else a stored version, or else the paper's market."""
    if inputs is not None:
        read = read_inputs(inputs)
        return Truth(read.markets, str(inputs), read.notices)
    store = Store(home)
    if version is None and not store.versions():
        return Truth(read_inputs(example_tables()).markets, "the paper's market")
    stored = store.read(version)
    return Truth(stored.markets, f"parameter version {stored.version.number}")


def arrivals(
    markets: pa.Table, requests: int, kind: Shoppers, rng: np.random.Generator
) -> Iterator[tuple[str, Market, int]]:
    """Requests fall to the contexts that sell anything, in proportion to their volumes."""
    batch = to_batch(markets)
    sold = np.bincount(batch.owners("ancillaries"), batch.ancillaries["sold"])
    volume = markets["volume"].to_numpy() * (sold > 0)
    if not volume.any():
        raise InputError("No context has both shoppers and something to sell. Give one a volume.")
    counts = rng.multinomial(requests, volume / volume.sum())
    for row, count in zip(markets.filter(counts > 0).to_pylist(), counts[counts > 0], strict=True):
        yield row["context"], with_shoppers(to_market(row), kind), int(count)

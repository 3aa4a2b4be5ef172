"""A simulated shopping log for a markets table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.errors import InputError
from mccm.estimation.parameters import GUESSED_EXIT
from mccm.estimation.simulation import generator, simulate_network
from mccm.market import Market
from storage.markets import to_batch, to_market


def simulated_log(markets: pa.Table, requests: int, seed: int, **design: Any) -> pa.Table:
    """Requests fall to the contexts that sell anything, in proportion to their volumes."""
    batch, rng = to_batch(markets), generator(seed)
    sold = np.bincount(batch.owners("ancillaries"), batch.ancillaries["sold"])
    volume = markets["volume"].to_numpy() * (sold > 0)
    if not volume.any():
        raise InputError("No context has both shoppers and something to sell. Give one a volume.")
    counts = rng.multinomial(requests, volume / volume.sum())
    drawn = {row["context"]: _market(row) for row in markets.filter(counts > 0).to_pylist()}
    sizes = dict(zip(drawn, counts[counts > 0].tolist(), strict=True))
    log = pa.table(simulate_network(drawn, sizes, rng, **design))
    currency = markets["currency"].take(pc.index_in(log["context"], markets["context"]))
    return log.append_column("currency", currency)


def _market(row: dict[str, Any]) -> Market:
    """A fit finds one exit probability for sets of all sizes, so the shoppers need one too."""
    market = to_market(row)
    return replace(market, exit_probability=market.exit_probability or GUESSED_EXIT)

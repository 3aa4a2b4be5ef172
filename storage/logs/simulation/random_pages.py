"""The log of a price test that shows random sets at random prices."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from mccm.estimation.parameters import GUESSED_EXIT
from mccm.estimation.simulation import Shoppers, simulate_network
from storage.logs.simulation.rounds import Round
from storage.logs.simulation.truth import Truth, arrivals

USUAL_SPREAD = 0.6


def random_log(
    truth: Truth, requests: int, kind: Shoppers, spread: float, seed: int, round_: Round
) -> pa.Table:
    """Simulate the log of shoppers who see random sets at random prices.

    `spread` is how far a price may be from today's or the mean valuation, as a share of it.
    """
    rng, markets, counts = round_.generator(seed), {}, {}
    for context, market, count in arrivals(truth.markets, requests, kind, rng):
        # A fit finds one exit probability for sets of all sizes, so the shoppers need one too.
        markets[context] = replace(market, exit_probability=market.exit_probability or GUESSED_EXIT)
        counts[context] = count
    log = simulate_network(markets, counts, rng, shoppers="market", spread=spread)
    log["request"] += round_.requests_before
    table = pa.table(log)
    market = pc.index_in(table["context"], truth.markets["context"])
    return table.append_column("currency", truth.markets["currency"].take(market))

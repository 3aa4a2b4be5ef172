"""`mccm simulate`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import counted, note, say
from mccm.errors import InputError

_MOST_REQUESTS = 5_000_000


def simulate(
    log: Path,
    /,
    *,
    requests: Annotated[
        int, Parameter(validator=validators.Number(gte=1, lte=_MOST_REQUESTS))
    ] = 60_000,
    shoppers: Literal["market", "chain", "comparers", "surplus"] = "market",
    spread: float | None = None,
    seed: int = 0,
    force: bool = False,
    home: Home = DEFAULT_HOME,
    on_sale: bool = False,
    truth: Path | None = None,
) -> None:
    """Write the log of a simulated price test: of random sets at random prices, or the run on sale.

    The shoppers are those of the stored parameters, or of the paper's market if there are none.

    Parameters
    ----------
    log
        The file to write, ending in .csv or .parquet. Or a folder, to which a round is added.
    requests
        How many shoppers. They are spread over the contexts by volume.
    shoppers
        Each context's own mix, all walking the chain, or all comparing. `surplus` is `comparers`.
    spread
        How far a random price may be from today's or the mean valuation, as a share of it, from 0
        to 1. By default 0.6.
    seed
        The same seed gives the same log.
    force
        Write over a file that is already there.
    on_sale
        Quote each shopper from the run on sale, in the arm that a booking site would give them.
    truth
        Input tables that say what the shoppers are really like, in place of the stored ones.
    """
    from storage.logs.simulation.on_sale import Shop
    from storage.logs.simulation.random_pages import USUAL_SPREAD, random_log
    from storage.logs.simulation.rounds import Round
    from storage.logs.simulation.truth import read_truth

    if on_sale and spread is not None:
        raise InputError("--spread is for random prices. With --on-sale, set explore_spread.")
    round_ = Round.at(log, force=force)
    shop = Shop(home) if on_sale else None
    real = read_truth(truth, home, shop.parameter_version if shop else None)
    for notice in real.notices:
        note(f"Note: {notice}")
    if shop:
        rows = shop.log(real, requests, shoppers, seed, round_)
    else:
        spread = USUAL_SPREAD if spread is None else spread
        rows = random_log(real, requests, shoppers, spread, seed, round_)
    round_.write(rows)
    quoted = f", quoted from run {shop.book.run_id}" if shop else ""
    source = f"{real.source}{quoted}"
    note(f"{counted(requests, 'request')} from {source}, in {counted(len(rows), 'row')}:")
    say(str(round_.path))

"""`mccm simulate`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import counted, note, say

_MOST_REQUESTS = 5_000_000


def simulate(
    log: Path,
    /,
    *,
    requests: Annotated[
        int, Parameter(validator=validators.Number(gte=1, lte=_MOST_REQUESTS))
    ] = 60_000,
    shoppers: Literal["chain", "surplus"] = "chain",
    spread: float = 0.6,
    seed: int = 0,
    force: bool = False,
    home: Home = DEFAULT_HOME,
) -> None:
    """Write the log of a simulated price test, with random sets at random prices.

    The shoppers are those of the stored parameters, or of the paper's market if there are none.

    Parameters
    ----------
    log
        The file to write, ending in .csv or .parquet.
    requests
        How many shoppers. They are spread over the contexts by volume.
    shoppers
        They walk the chain, or compare all offers and take the most value over price.
    spread
        How far a price may be from the offer's mean valuation, as a share of it, from 0 to 1.
    seed
        The same seed gives the same log.
    force
        Write over a file that is already there.
    """
    from flows.fit.simulation import simulated_log
    from storage.inputs import example_tables, read_inputs, write_table
    from storage.inputs.writing import refuse_to_replace
    from storage.store import Store

    if not force:
        refuse_to_replace([log])
    store = Store(home)
    if versions := store.versions():
        number = versions[-1].number
        source, markets = f"parameter version {number}", store.markets(number)
    else:
        source, markets = "the paper's market", read_inputs(example_tables()).markets
    rows = simulated_log(markets, requests, seed, shoppers=shoppers, spread=spread)
    log.parent.mkdir(parents=True, exist_ok=True)
    write_table(rows, log)
    note(f"{counted(requests, 'request')} from {source}, in {counted(len(rows), 'row')}:")
    say(str(log))

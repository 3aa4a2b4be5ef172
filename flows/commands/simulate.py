"""`mccm simulate`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import counted, note, say
from mccm.errors import InputError
from mccm.limits import MAX_AMOUNT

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
    days: Annotated[int, Parameter(validator=validators.Number(gte=1, lte=366))] = 1,
    fare_margin: Annotated[
        float | None, Parameter(validator=validators.Number(gt=0, lte=MAX_AMOUNT))
    ] = None,
    give_up: Annotated[float | None, Parameter(validator=validators.Number(gte=0, lte=100))] = None,
) -> None:
    """Write the log of a simulated price test: of random sets at random prices, or the run on sale.

    The shoppers are those of the stored parameters, or of the paper's market if there are none.

    Parameters
    ----------
    log
        The file to write, ending in .csv or .parquet. Or a folder, to which a round is added.
    requests
        How many shoppers, in each day. They are spread over the contexts by volume.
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
    days
        Simulate this many days in a row, each as a round of the folder LOG.
    fare_margin
        What a booking earns without ancillaries, in each context's currency. The bookings are
        written beside the log.
    give_up
        The fare margin lost for each 1 of surplus that a page takes from shoppers, against today's
        page, as some give up the booking. Try 0.15.
    """
    from storage.logs.simulation.on_sale import Fares, Shop
    from storage.logs.simulation.random_pages import USUAL_SPREAD, random_log
    from storage.logs.simulation.rounds import Day, Round
    from storage.logs.simulation.truth import read_truth

    if on_sale and spread is not None:
        raise InputError("--spread is for random prices. With --on-sale, set explore_spread.")
    if give_up is not None and fare_margin is None:
        raise InputError("--give-up needs --fare-margin, which says what a lost booking costs.")
    fares = None if fare_margin is None else Fares(fare_margin, give_up or 0.0)
    first = Round.at(log, force=force)
    if (days > 1 or fares) and not (on_sale and first.is_in_folder):
        raise InputError("--days and --fare-margin need --on-sale, and a folder for LOG.")
    first.require_like_earlier(has_bookings=fares is not None)

    shop = Shop(home, fares) if on_sale else None
    real = read_truth(truth, home, shop.parameter_version if shop else None)
    for notice in real.notices:
        note(f"Note: {notice}")
    source = real.source + (f", quoted from run {shop.book.run_id}" if shop else "")
    for _ in range(days):
        round_ = Round.at(log, force=force)
        if shop:
            day = shop.day(real, requests, shoppers, seed, round_)
        else:
            spread = USUAL_SPREAD if spread is None else spread
            day = Day(random_log(real, requests, shoppers, spread, seed, round_))
        round_.write(day)
        booked = "" if day.bookings is None else f", with {counted(len(day.bookings), 'booking')}"
        rows = counted(len(day.log), "row")
        note(f"{counted(requests, 'request')} from {source}, in {rows}{booked}:")
        say(str(round_.path))

"""Markets to simulate, and small shopping logs."""

from dataclasses import replace

import pandas as pd
from threadpoolctl import threadpool_limits

import mccm
from mccm.estimation import simulate

threadpool_limits(1)  # as the flow does

TRUE_MARKET = replace(mccm.paper_market(), exit_probability=0.3, keep=1)
ONE_SEGMENT = replace(TRUE_MARKET, segments=TRUE_MARKET.segments[:1])


def columns(*rows):
    """A log from (request, offer, price, chosen) rows."""
    return dict(zip(("request", "offer", "price", "chosen"), zip(*rows, strict=True), strict=True))


def small_log(market=ONE_SEGMENT, requests=300, *, first=0, **options):
    """A simulated log as a DataFrame, with requests numbered after `first`."""
    log = pd.DataFrame(simulate(market, requests, **options))
    return log.assign(request=log["request"] + first)

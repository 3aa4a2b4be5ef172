"""Markets to simulate, small shopping logs, and fits of them."""

import math
from dataclasses import replace

import pandas as pd
from threadpoolctl import threadpool_limits

import mccm
from flows.learning.output import write_fit
from mccm.estimation import simulate
from storage.logs.counting import read_log
from storage.logs.learning.folder import write_folder
from storage.logs.learning.learning import fit_currency, join_fits
from storage.logs.learning.plan import make_plan
from storage.parameters.inputs import read_inputs
from storage.parameters.markets import to_market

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


def guarded_range(log, offer, step=0.01):
    """The price points within 20% of an offer's prices, less the lowest and the highest one."""
    _, low, *_, high, _ = sorted(log["price"][log["offer"] == offer])
    first, last = math.ceil(round(0.8 * low / step, 6)), math.floor(round(1.2 * high / step, 6))
    return round(first * step, 2), round(last * step, 2)


def plan_for(log, folder, **options):
    """Match a DataFrame to the store in `folder`/home, as `mccm fit` does."""
    log.to_csv(folder / "log.csv", index=False)
    return make_plan(read_log(folder / "log.csv"), folder / "home", **options)


def _plan_and_fits(out, log, **options):
    plan = plan_for(log, out.parent)
    return plan, {c: fit_currency(plan, c, **options) for c in plan.currencies_by_size()}


def fit_into(out, log, **options):
    """The flow's steps without Prefect, with the store in the `home` beside `out`."""
    return write_fit(*_plan_and_fits(out, log, **options), out)


def tables_into(out, log, **options):
    """As `fit_into`, without the time that the report takes."""
    plan, fits = _plan_and_fits(out, log, **options)
    learned = join_fits(plan, fits)
    write_folder(out, plan, fits, learned.inputs, report="")
    return learned.summary


def fitted_markets(out):
    """What the tables in `out` mean, by context."""
    return {row["context"]: to_market(row) for row in read_inputs(out).markets.to_pylist()}

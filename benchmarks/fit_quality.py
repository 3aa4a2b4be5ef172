"""How near the truth the fit comes, and whether its intervals hold it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

import mccm
from benchmarks.harness import Figure
from mccm import Market
from mccm.estimation import Fit, fit, simulate
from mccm.estimation.beliefs import beliefs_of, stored_markets
from mccm.estimation.counts import count_log
from mccm.estimation.likelihood import Model
from mccm.estimation.log import from_table
from mccm.estimation.parameters import GUARDED_EXIT, Space
from mccm.estimation.priors import shared_prior
from mccm.estimation.result import Table
from mccm.estimation.simulation import simulate_network

MARKET = replace(mccm.paper_market(), exit_probability=0.3, keep=1)


def measure(scratch: Path) -> Iterator[Figure]:
    with threadpool_limits(1):
        yield from _accuracy()
        yield from _mixes()
        yield from _shrinkage()


def network(market: Market, contexts: int, variation: float = 0.25) -> dict[str, Market]:
    """Contexts whose amounts and relevances vary log-normally around a market's."""
    rng, markets = np.random.default_rng(0), {}
    for number in range(contexts):
        level, appeal = rng.lognormal(0, variation, (2, len(market.ancillaries)))
        segments = [
            replace(
                s, mean=s.mean * level, sd=s.sd * level, relevance=np.fmin(s.relevance * appeal, 1)
            )
            for s in market.segments
        ]
        markets[f"route{number:04}"] = replace(market, segments=segments)
    return markets


def network_log(market: Market, sizes: np.ndarray, variation: float = 0.25) -> Table:
    """A log of such contexts, all tested around the same prices."""
    rng, markets = np.random.default_rng(1), network(market, len(sizes), variation)
    prices = dict(zip(market.catalogue, market.segments[0].mean, strict=True))
    return simulate_network(markets, dict(zip(markets, sizes, strict=True)), rng, prices=prices)


def thin_sizes(contexts: int) -> np.ndarray:
    """Requests in each context: half have 18 or fewer."""
    return np.ceil(np.random.default_rng(0).lognormal(np.log(17), 1.2, contexts)).astype(int)


def separate_fits(table: Table) -> float:
    """The chain's held-out log-likelihood per request if each context is fitted alone."""
    log = from_table(table)
    _, training, held_out = count_log(
        log, np.zeros(len(log.contexts), bool), ~log.held_out, log.held_out
    )
    space = Space(len(log.catalogue), np.array([], int), GUARDED_EXIT, has_comparers=False)
    beliefs = beliefs_of(log, training, space, stored_markets({}, log))
    model, no_drift = Model(training, beliefs, space, len(log.segments)), np.zeros((1, space.size))
    x, precision = beliefs.x, shared_prior(space).precision
    for _ in range(30):  # half steps of Fisher's scoring
        gradient, information, *_ = model.likelihood(x, no_drift)
        step = np.matvec(
            np.linalg.inv(information + precision), gradient - (x - beliefs.x) @ precision
        )
        x = x + step / np.abs(step).max(axis=1, keepdims=True).clip(1) / 2
    chances = np.concatenate(replace(model, counts=held_out).predict(x, no_drift))
    seen = np.concatenate([held_out.nothing, held_out.baskets, held_out.alone])
    return float(np.average(np.log(chances), weights=seen))


def covered(fitted: Fit, truths: Mapping[str, Market], parameter: str | None = None) -> list[bool]:
    """Whether each 95% interval that the fit gives, or each for one parameter, holds the truth."""
    hits = []
    for row in pa.table(fitted.estimates).to_pylist():
        truth, name = truths[row["context"]], row["parameter"]
        if name in ("bundle_attention", "likeness", "appeal"):  # walkers say nothing of these
            continue
        if row["segment"]:
            values = getattr(truth.segment(row["segment"]), name)
            true = values[truth.catalogue.index(row["ancillary"])]
        else:
            true = truth.comparer_share if name == "comparers" else truth.exit_probability
        if parameter in (None, name) and not np.isnan(row["low"]):
            hits.append(row["low"] <= true <= row["high"])
    return hits


def share_of_optimum(fitted: Market, truth: Market) -> float:
    """What the fitted market's best sets earn in the true one, at worst over the price lists."""
    return min(
        mccm.evaluate(truth, mccm.best_set(fitted, segment).prices, segment).revenue
        / mccm.best_set(truth, segment).revenue
        for segment in [*truth.shares, "*"]
    )


def _accuracy() -> Iterator[Figure]:
    hits, earned = [], []
    for seed in range(20):
        fitted = fit(simulate(MARKET, 30_000, seed=seed))
        hits += covered(fitted, {"default": MARKET})
        earned.append(share_of_optimum(fitted.market(), MARKET))
    yield Figure(
        "95% intervals that hold the true value, 20 logs of 30,000 walkers",
        100 * float(np.mean(hits)),
        "%",
        at_least=92,
        at_most=98,
        detail=f"{len(hits)} intervals",
    )
    yield Figure(
        "Share of the true optimum that fitted prices earn, worst log and price list",
        100 * min(earned),
        "%",
        at_least=99,
        detail=f"mean {np.mean(earned):.2%}",
    )


def _mixes(logs: int = 3) -> Iterator[Figure]:
    for share in (0, 0.5, 1):
        truth = replace(MARKET, comparers=share, max_offers=6)
        fits = [fit(simulate(truth, 30_000, shoppers="market", seed=seed)) for seed in range(logs)]
        found = [replace(each.market(), max_offers=6) for each in fits]
        work = f"{share:.0%} comparers on list pages, worst of {logs} logs of 30,000"
        error = max(abs(market.comparer_share - share) for market in found)
        yield Figure(f"{work}: error in their share", 100 * error, "points", at_most=10)
        earned = min(share_of_optimum(market, truth) for market in found)
        yield Figure(f"{work}: share of the optimum earned", 100 * earned, "%", at_least=99)


def _shrinkage() -> Iterator[Figure]:
    log = network_log(MARKET, thin_sizes(1000))
    fitted = fit(log)
    shrunken = fitted.scores["chain"].log_likelihood
    rivals = {
        "separate fits": separate_fits(log),
        "one pooled fit": fitted.scores["pooled chain"].log_likelihood,
    }
    for rival, value in rivals.items():
        yield Figure(
            f"Held-out log-likelihood of shrinkage over {rival}, 1,000 thin contexts",
            shrunken - value,
            "per request",
            at_least=0,
            detail=f"{shrunken:.4f} against {value:.4f}",
        )
    for parameter in ("mean", "sd", "relevance"):
        hits = covered(fitted, network(MARKET, 1000), parameter)
        work = f"95% intervals that hold the true {parameter}, 1,000 thin contexts"
        yield Figure(work, 100 * float(np.mean(hits)), "%", at_least=90, detail=f"of {len(hits):,}")

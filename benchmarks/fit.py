"""Fitting: its speed and memory, how near the truth it comes, and what the guard is worth."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
from threadpoolctl import threadpool_limits

import mccm
from benchmarks.harness import Figure, Finished, run_python
from mccm import Ancillary, Market, Segment
from mccm.estimation import Fit, fit, simulate
from mccm.estimation.fitting import fit_log
from mccm.estimation.likelihood import predict
from mccm.estimation.log import from_table
from mccm.estimation.optimise import climb
from mccm.estimation.result import Table
from mccm.estimation.simulation import simulate_network
from mccm.offers import offer_mask
from mccm.study.surplus import NOTHING, choose, draw_valuations

MARKET = replace(mccm.paper_market(), exit_probability=0.3, keep=1)


def measure(scratch: Path) -> Iterator[Figure]:
    yield from _speed(scratch)
    with threadpool_limits(1):
        yield from _accuracy()
        yield from _shrinkage()
        yield from _guard()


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
    """The held-out log-likelihood per request if each context is fitted alone."""
    log = from_table(table)
    space, training = fit_log(log, guard=True).pool.space, log.requests.where(~log.held_out)
    start = np.tile(space.vague_prior.centre, (len(log.contexts), 1))
    x = climb(training, start, space, space.vague_prior).x
    return float(predict(log.requests.where(log.held_out), x, space.scale).log_likelihood.mean())


def covered(fitted: Fit, truths: Mapping[str, Market]) -> list[bool]:
    """Whether each 95% interval that the fit gives holds the true value."""
    hits = []
    for row in pa.table(fitted.estimates).to_pylist():
        truth, name = truths[row["context"]], row["parameter"]
        if row["segment"]:
            values = getattr(truth.segment(row["segment"]), name)
            true = values[truth.catalogue.index(row["ancillary"])]
        else:
            true = getattr(truth, name)
        if not np.isnan(row["low"]):
            hits.append(row["low"] <= true <= row["high"])
    return hits


def share_of_optimum(fitted: Market, truth: Market) -> float:
    """What the fitted market's best sets earn in the true one, at worst over the price lists."""
    return min(
        mccm.evaluate(truth, mccm.best_set(fitted, segment).prices, segment).revenue
        / mccm.best_set(truth, segment).revenue
        for segment in [*truth.shares, "*"]
    )


def _speed(scratch: Path) -> Iterator[Figure]:
    rng, mean = np.random.default_rng(0), np.array([45, 20, 14, 9, 35, 12.0])
    market = Market(
        [Ancillary(name) for name in ("bag", "seat", "meal", "wifi", "lounge", "priority")],
        [
            Segment(name, mean=mean * level, sd=mean * 0.3, relevance=[*rng.uniform(0.3, 0.9, 6)])
            for name, level in {"solo": 1, "pair": 0.85, "group": 1.15}.items()
        ],
        exit_probability=0.3,
    )

    def fit_command(log: Table) -> Finished:
        path, out, home = scratch / "log.csv", scratch / "fit", scratch / "home"
        csv.write_csv(pa.table(log), path)
        return run_python("-m", "flows", "fit", path, "--out", out, "--force", "--home", home)

    fit_command(simulate(market, 100))  # compiles, and sets Prefect up
    tiny, small, large = (fit_command(simulate(market, n)) for n in (100, 100_000, 1_000_000))
    many = fit_command(network_log(market, np.full(2000, 500)))
    for shape, run in {"one context": large, "2,000 contexts": many}.items():
        work = f"`mccm fit`, a million requests, six ancillaries, {shape}"
        yield Figure(work, run.seconds, "s", at_most=60, detail="from CSV, whole process")
        yield Figure(f"{work}: memory", run.peak_bytes / 1e9, "GB", at_most=2)
    yield Figure(
        "`mccm fit`, ten times the requests (100,000 to a million), less a tiny fit",
        (large.seconds - tiny.seconds) / (small.seconds - tiny.seconds),
        "times",
        at_most=10,
        detail=f"{tiny.seconds:.1f} s, {small.seconds:.1f} s and {large.seconds:.1f} s",
    )


def _accuracy() -> Iterator[Figure]:
    hits, earned = [], []
    for seed in range(40):
        fitted = fit(simulate(MARKET, 60_000, seed=seed))
        hits += covered(fitted, {"default": MARKET})
        earned.append(share_of_optimum(fitted.market(), MARKET))
    yield Figure(
        "95% intervals that hold the true value, 40 logs of 60,000 requests",
        100 * float(np.mean(hits)),
        "%",
        at_least=93,
        at_most=97,
        detail=f"{len(hits)} intervals",
    )
    yield Figure(
        "Share of the true optimum that fitted prices earn, worst log and price list",
        100 * min(earned),
        "%",
        at_least=99,
        detail=f"mean {np.mean(earned):.2%}",
    )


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
    hits = covered(fitted, network(MARKET, 1000))
    yield Figure(
        "95% intervals that hold the true value, 1,000 thin contexts",
        100 * float(np.mean(hits)),
        "%",
        detail=f"{len(hits):,} intervals",
    )


def _guard() -> Iterator[Figure]:
    """Surplus maximisers are logged around à la carte prices, then meet the fitted prices."""
    a_la_carte = mccm.myopic_prices(MARKET, MARKET.catalogue)
    baseline = _spend(dict.fromkeys(MARKET.shares, mccm.myopic_prices(MARKET)))
    for spread in (0.1, 0.25, 0.6):
        log = simulate(MARKET, 60_000, shoppers="surplus", prices=a_la_carte, spread=spread)
        for guard in (True, False):
            fitted = fit(log, guard=guard)
            best = {segment: mccm.best_set(fitted.market(), segment) for segment in MARKET.shares}
            claim = sum(share * best[s].revenue for s, share in MARKET.shares.items())
            loses = fitted.scores["logit"].against_chain > 0
            yield Figure(
                f"Surplus maximisers' spend against à la carte, prices tested ±{spread:.0%}, "
                f"guard {'on' if guard else 'off'}",
                100 * (_spend({segment: s.prices for segment, s in best.items()}) / baseline - 1),
                "%",
                detail=f"the fit claims {claim / baseline - 1:+.1%}, "
                f"and {'loses to' if loses else 'beats'} the logit",
            )


def _spend(prices: Mapping[str, Mapping[str, float]]) -> float:
    """What a surplus maximiser spends, over 400,000 a segment. Every call meets the same ones."""
    rng, total = np.random.default_rng(1), 0.0
    for segment, share in MARKET.shares.items():
        masks = [offer_mask(offer, MARKET.catalogue) for offer in prices[segment]]
        asked = list(prices[segment].values())
        choices = choose(draw_valuations(MARKET, segment, 400_000, rng), masks, asked)
        total += share * np.array(asked)[choices[choices != NOTHING]].sum() / len(choices)
    return total

"""A whole fit of one currency's log, as steps whose jobs may run in parallel."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccm.batch import Records
from mccm.estimation import validation
from mccm.estimation.baselines import Baseline, fit_baseline
from mccm.estimation.evidence import summarise
from mccm.estimation.identification import FINDINGS, Cause, find_causes, with_flat
from mccm.estimation.likelihood import predict
from mccm.estimation.log import Floats, Integers, Requests, ShoppingLog, from_table
from mccm.estimation.parameters import GUARDED_EXIT, UNGUARDED_EXIT, Space
from mccm.estimation.result import Fit, Fitted, FittedLog
from mccm.estimation.shrinkage import Estimate, Pool, fit_contexts, fit_pool, search_contexts

Jobs = Mapping[str, Callable[[], Any]]
Runner = Callable[[Jobs], list[Any]]
"""Runs named jobs that do not depend on each other, and gives their results in order."""

CHUNK_REQUESTS = 100_000
CHUNK_CELLS = 1_500_000
"""Entries of a chunk's information matrices, which bound its memory."""


class Chunk(NamedTuple):
    trained: Floats  # the vectors fitted without the held-out requests
    estimate: Estimate
    causes: Integers
    cells: Records


def fit(log: Mapping[str, ArrayLike] | Any, *, guard: bool = True) -> Fit:
    """Estimate a market for each context of a log whose prices are all in one currency.

    `log` is a DataFrame or a mapping of columns, with a row for each offer shown: request,
    context (optional), segment (optional), offer, price and chosen. The guard keeps the exit
    probability off zero, and gives the markets rules that keep them to what the log saw.
    """
    return Fit(fit_log(from_table(log), guard))


def compile_kernels() -> None:
    """Load the kernels from the disk cache, or compile them, so that a fit need not wait."""
    log = from_table({"request": [1], "offer": ["bag"], "price": [1.0], "chosen": [1]})
    space = Space(1, np.ones(1), GUARDED_EXIT)
    predict(log.requests, space.vague_prior.centre[None], space.scale)
    fit_baseline(log, prices=True)


def _in_turn(jobs: Jobs) -> list[Any]:
    return [job() for job in jobs.values()]


def fit_log(log: ShoppingLog, guard: bool, run: Runner = _in_turn) -> FittedLog:
    """Fit once without the held-out requests, to be judged, and once with them, to be used."""
    floor, training = GUARDED_EXIT if guard else UNGUARDED_EXIT, log.requests.where(~log.held_out)
    trained, pool, logit, shares = run(
        {
            "Pool the training requests": partial(fit_pool, log, training, floor),
            "Pool all requests": partial(fit_pool, log, log.requests, floor),
            "Fit the logit": partial(fit_baseline, log, prices=True),
            "Fit the shares": partial(fit_baseline, log, prices=False),
        }
    )
    chunks: list[Chunk] = run(
        {
            f"Fit contexts {first + 1} to {stop}": partial(
                _fit_chunk, training, log.requests, first, stop, trained, pool
            )
            for first, stop in _chunk_ranges(log, pool.space)
        }
    )
    estimate = Estimate(*map(np.concatenate, zip(*(c.estimate for c in chunks), strict=True)))
    cells = np.concatenate([chunk.cells for chunk in chunks])
    pooled = Fitted(pool.estimate, _pooled_causes(log, pool))
    fitted = Fitted(estimate, np.concatenate([chunk.causes for chunk in chunks]))
    scores = _score(log, trained, np.concatenate([c.trained for c in chunks]), logit, shares)
    warnings = (
        *validation.held_out_warnings(scores, int(log.held_out.sum())),
        *validation.demand_warnings(log, cells, logit.price_coefficient),
        *_estimate_warnings(log, pool.space, pooled, fitted),
    )
    used = fitted if pool.prior else pooled
    return FittedLog(scores, warnings, log, pool, pooled, used, cells, guard)


def _chunk_ranges(log: ShoppingLog, space: Space) -> Iterator[tuple[int, int]]:
    cost = np.bincount(log.requests.context) / CHUNK_REQUESTS + space.size**2 / CHUNK_CELLS
    firsts = np.flatnonzero(np.diff((np.cumsum(cost) - cost).astype(int), prepend=-1)).tolist()
    return zip(firsts, [*firsts[1:], len(cost)], strict=True)


def _fit_chunk(
    training: Requests, requests: Requests, first: int, stop: int, trained: Pool, pool: Pool
) -> Chunk:
    own, space = requests.of_contexts(first, stop), pool.space
    x = search_contexts(training.of_contexts(first, stop), stop - first, trained)
    estimate = fit_contexts(own, x, pool)
    cells = summarise(own, space.segments, len(space.scale))
    causes = find_causes(own, cells, estimate, space)
    cells["context"] += first
    return Chunk(x, estimate, causes, cells)


def _pooled_causes(log: ShoppingLog, pool: Pool) -> Integers:
    requests = log.requests.as_one_context()
    cells = summarise(requests, len(log.segments), len(log.catalogue))
    return with_flat(find_causes(requests, cells, pool.estimate, pool.space), pool.estimate)


def _score(
    log: ShoppingLog, trained: Pool, x: Floats, logit: Baseline, shares: Baseline
) -> dict[str, validation.Score]:
    held_out, scale = log.requests.where(log.held_out), trained.space.scale
    predictions = {validation.CHAIN: predict(held_out, x, scale)}
    if trained.prior:
        pooled = predict(held_out.as_one_context(), trained.estimate.x, scale)
        predictions[validation.POOLED_CHAIN] = pooled
    predictions |= {validation.LOGIT: logit.prediction, validation.SHARES: shares.prediction}
    return validation.score(predictions, held_out.bought())


def _estimate_warnings(
    log: ShoppingLog, space: Space, pooled: Fitted, fitted: Fitted
) -> Iterator[str]:
    if (on_floor := fitted.estimate.x[:, -1] <= space.exit_floor).any():
        where = f" in {validation.listed(log.contexts, on_floor)}" * (len(log.contexts) > 1)
        yield (
            f"The fit drives the exit probability toward zero{where}, where the chain's prices "
            f"grow without bound. It is held at {space.exit_floor}, so prices rest on that floor "
            "and not on the log. Test sets of different sizes."
        )
    if (unknown := pooled.causes[0] != Cause.NONE).any():
        subjects = [*log.catalogue, "exit probability"]
        pairs = sorted({*zip(pooled.causes[0, unknown], space.ancillary[unknown], strict=True)})
        findings = [f"{subjects[k]}: {FINDINGS[cause]}" for cause, k in pairs]
        yield (
            f"The log cannot identify {unknown.sum()} of its {space.size} parameters "
            f"({validation.listed(findings, np.ones(len(findings), bool), most=4)}). The estimates "
            "name each one, what stands in for it, and the price test that would settle it."
        )
    if (stuck := ~(fitted.estimate.converged & pooled.estimate.converged)).any():
        yield (
            f"The fit did not converge in {validation.listed(log.contexts, stuck)}. "
            "Look for mistyped prices there, and do not rely on its standard errors."
        )

"""The three ways to fit one currency's log. All rest on `find_posterior`.

`fit_log` takes a whole log, and judges the fit on held-out requests. A night calls `fold` for the
days that have just settled, and then `learn` for those that are still open.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from mccm.errors import InputError
from mccm.estimation import validation
from mccm.estimation.baselines import fit_baseline
from mccm.estimation.beliefs import Stored, beliefs_of, stored_markets
from mccm.estimation.counts import Counts, count_log
from mccm.estimation.estimates import estimates_of
from mccm.estimation.evidence import summarise
from mccm.estimation.likelihood import Jobs, Model, Prediction, Runner, in_turn
from mccm.estimation.log import ShoppingLog, from_table
from mccm.estimation.markets import Fit
from mccm.estimation.memory import Memory, recalled, with_counts
from mccm.estimation.parameters import GUARDED_EXIT, UNGUARDED_EXIT, Space
from mccm.estimation.posterior import Posterior, find_posterior
from mccm.estimation.result import FittedLog
from mccm.estimation.validation import CHAIN, LOGIT, MIX, POOLED_CHAIN, SHARES
from mccm.market import Market

__all__ = ["FittedShoppers", "Jobs", "Runner", "fit", "fit_log", "fold", "in_turn", "learn"]

FittedShoppers = Literal["mix", "chain"]


def fit(
    log: Mapping[str, ArrayLike] | Any,
    *,
    guard: bool = True,
    shoppers: FittedShoppers = "mix",
    start: Market | Mapping[str, Market] | None = None,
) -> Fit:
    """Estimate a market for each context of a log whose prices are all in one currency.

    `log` is a DataFrame or a mapping of columns, with a row for each offer shown: request,
    context (optional), segment (optional), offer, price, chosen and arm (optional). The guard keeps
    the exit probability off zero, and gives the markets rules that keep them near what the log
    tested. The fit estimates the share of comparers, unless `shoppers` is "chain". `start` is what
    was believed before: one market for every context, or a market for each of some.
    """
    checked = from_table(log)
    markets = dict.fromkeys(checked.contexts, start) if isinstance(start, Market) else start or {}
    return Fit(fit_log(checked, guard, shoppers, stored_markets(markets, checked)), markets)


def compile_kernels() -> None:
    """Load the kernels from the disk cache, or compile them, so that a fit need not wait."""
    fit({"request": [1], "offer": ["bag"], "price": [1.0], "chosen": [1]})


def fold(log: ShoppingLog, stored: Stored, memory: Memory | None, run: Runner = in_turn) -> Memory:
    """The memory, with a log of days that are all later than those it holds."""
    (counts,) = count_log(log, stored.a_la_carte(len(log.contexts)))
    model, memory = _model(log, counts, stored, memory, run)
    with threadpool_limits(1):
        found = find_posterior(model, memory, stored.attributes)
    shape = memory.requests.shape
    x, gradient, information, price = (a.reshape(*shape, *a.shape[1:]) for a in found.likelihood)
    return with_counts(memory, log, counts)._replace(
        x=x,
        gradient=gradient,
        information=information,
        price=price,
        lag=found.walk.covariance,
        variance_names=np.array(list(found.variances), str),
        variances=np.array(list(found.variances.values())),
    )


def learn(
    log: ShoppingLog, stored: Stored, memory: Memory | None, run: Runner = in_turn
) -> FittedLog:
    """Fit the memory together with a log of the later days, which have not settled."""
    (counts,) = count_log(log, stored.a_la_carte(len(log.contexts)))
    model, memory = _model(log, counts, stored, memory, run)
    with threadpool_limits(1):
        return _fitted(log, stored, model, memory, find_posterior(model, memory, stored.attributes))


def fit_log(
    log: ShoppingLog,
    guard: bool,
    shoppers: FittedShoppers = "mix",
    stored: Stored | None = None,
    run: Runner = in_turn,
) -> FittedLog:
    """Fit once without the held-out requests, to be judged, and once with them, to be used."""
    stored = stored or stored_markets({}, log)
    a_la_carte = stored.a_la_carte(len(log.contexts))
    every, training, held_out = count_log(log, a_la_carte, ~log.held_out, log.held_out)
    _check_shoppers(shoppers, every)
    floor = GUARDED_EXIT if guard else UNGUARDED_EXIT
    model, memory = _model(log, every, stored, None, run, floor, shoppers == MIX)
    beliefs = beliefs_of(log, training if training.pages else every, model.space, stored)
    predictions: dict[str, Prediction] = {}
    trained: dict[str, Posterior] = {}
    with threadpool_limits(1):
        for name in dict.fromkeys([shoppers, CHAIN]):
            space = replace(model.space, has_comparers=name == MIX)
            own = replace(model, counts=training, beliefs=beliefs, space=space)
            trained[name] = find_posterior(own, memory, stored.attributes)
            predictions |= _predictions(name, own, trained[name], held_out)
        found = find_posterior(model, memory, stored.attributes, trained[shoppers].start)
        fitted = _fitted(log, stored, model, memory, found)
        logit, shares = (
            fit_baseline(every, training, held_out, len(log.segments), prices=prices)
            for prices in (True, False)
        )
    predictions |= {LOGIT: logit.prediction, SHARES: shares.prediction}
    cells = summarise(every, len(log.segments), len(log.catalogue))
    doubts = (
        *fitted.doubts,
        *validation.held_out_warnings(predictions, held_out),
        *validation.demand_warnings(log, cells, logit.price_coefficient),
    )
    return replace(
        fitted, scores=validation.score(predictions, held_out), doubts=doubts, guard=guard
    )


def _check_shoppers(shoppers: str, counts: Counts) -> None:
    if shoppers not in (MIX, CHAIN):
        raise InputError(f"shoppers: {shoppers!r} is unknown. Use {MIX!r} or {CHAIN!r}.")
    if shoppers == CHAIN and (baskets := int(counts.baskets.sum())) > 1:
        raise InputError(
            f"{baskets:,} requests bought several offers, which walkers never do. "
            "Fit the mix of walkers and comparers, which is the default, in place of the chain."
        )


def _model(
    log: ShoppingLog,
    counts: Counts,
    stored: Stored,
    memory: Memory | None,
    run: Runner,
    exit_floor: float = GUARDED_EXIT,
    has_comparers: bool = True,
) -> tuple[Model, Memory]:
    """The model of a log's pages, and the memory in its terms."""
    memory = recalled(memory, log, counts)
    space = Space(len(log.catalogue), memory.bundles, exit_floor, has_comparers)
    beliefs = beliefs_of(log, counts, space, stored)
    return Model(counts, beliefs, space, len(log.segments), run), memory


def _predictions(
    name: str, model: Model, found: Posterior, held_out: Counts
) -> dict[str, Prediction]:
    """What a trained model expects of the held-out requests. The chain also does so with one
    change to the beliefs of all contexts."""
    judged, days = replace(model, counts=held_out), model.periods[0]
    period = np.searchsorted(days, judged.periods[0]).clip(max=len(days) - 1)
    shifts = found.walk.shifts[period] - found.walk.shifts[-1]
    predictions = {name: judged.predict(found.x, shifts)}
    if name == CHAIN and (contexts := len(found.x) // model.segments) > 1:
        change = (found.x - model.beliefs.x).reshape(contexts, model.segments, -1).mean(axis=0)
        pooled = model.beliefs.x + np.tile(change, (contexts, 1))
        predictions[POOLED_CHAIN] = judged.predict(pooled, shifts)
    return predictions


def _fitted(
    log: ShoppingLog, stored: Stored, model: Model, memory: Memory, found: Posterior
) -> FittedLog:
    by_context, pooled = estimates_of(model, found)
    fatal = (
        *validation.one_sided_warnings(model.counts),
        *validation.convergence_warnings(found.converged),
        *validation.earnings_warnings(model.counts, found.chances),
    )
    doubts = (
        *fatal,
        *validation.one_sided_context_warnings(log, model.counts),
        *validation.exit_warnings(log, model.space, by_context.x),
    )
    return FittedLog(
        log=log,
        stored=stored,
        model=model,
        memory=with_counts(memory, log, model.counts),
        by_context=by_context,
        pooled=pooled,
        converged=found.converged,
        is_usable=not fatal,
        doubts=doubts,
    )

"""Judge a fit on held-out requests, beside plainer models, and say when to distrust it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mccm.arrays import Flags, Floats, factorise
from mccm.batch import Records
from mccm.estimation.counts import Counts
from mccm.estimation.evidence import price_trend
from mccm.estimation.likelihood import Chances, Prediction
from mccm.estimation.log import ShoppingLog
from mccm.estimation.parameters import COMPARERS, EXIT, Space
from mccm.offers import offer_name

MIX, CHAIN, POOLED_CHAIN, LOGIT, SHARES = "mix", "chain", "pooled chain", "logit", "shares only"

CALIBRATION_BINS = 10
FEW_HELD_OUT = 100

EARNINGS_TOLERANCE = 0.02
"""A fit may miss what pages earned by this share, however sure the log is of it."""

_BEYOND_CHANCE = 4.0
"""So many standard errors. It is high, since thousands may be tested at once, and every night."""

_ALL_BOUGHT, _ALL_BOUGHT_IN_A_CONTEXT = 30, 300
"""If at least this many requests all bought, the log has surely lost those that did not."""

_PURCHASES_ONLY = (
    "Every request bought something{where}, so the log seems to hold purchases only. Prices fitted "
    "to it promise far more than they earn. Add the requests that bought nothing."
)


@dataclass(frozen=True)
class Score:
    """How one model did on the held-out requests. Log-likelihoods are means per request."""

    log_likelihood: float
    against_chain: float
    """Its log-likelihood less the chain's: positive if it beats the chain."""
    standard_error: float
    """The standard error of `against_chain`."""
    calibration_error: float
    """The mean gap between `predicted` and `observed`."""
    predicted: tuple[float, ...]
    """The mean chance of being the one offer bought, in each tenth of those shown."""
    observed: tuple[float, ...]
    """The share of each tenth that was the one offer bought."""


def score(predictions: Mapping[str, Prediction], held_out: Counts) -> dict[str, Score]:
    """Each model's score on whether a request buys nothing, a basket, or which one offer."""
    if not held_out.pages:
        return {}
    scores, shown = {}, held_out.per_row(held_out.requests)
    for model, prediction in predictions.items():
        shares = np.arange(1, CALIBRATION_BINS) / CALIBRATION_BINS
        edges = np.quantile(prediction.alone, shares, weights=shown, method="inverted_cdf")
        tenth = factorise(np.searchsorted(edges, prediction.alone))[1]
        size = np.bincount(tenth, shown)
        predicted = np.bincount(tenth, shown * prediction.alone) / size
        observed = np.bincount(tenth, held_out.alone) / size
        scores[model] = Score(
            _mean_and_error(np.log(np.concatenate(prediction)), held_out)[0],
            *_lead(prediction, predictions[CHAIN], held_out),
            float(np.average(np.abs(predicted - observed), weights=size)),
            tuple(predicted.tolist()),
            tuple(observed.tolist()),
        )
    return scores


def _lead(model: Prediction, rival: Prediction, counts: Counts) -> tuple[float, float]:
    """The model's gain in log-likelihood per request over its rival, and its standard error."""
    return _mean_and_error(np.log(np.concatenate(model) / np.concatenate(rival)), counts)


def _mean_and_error(by_outcome: Floats, counts: Counts) -> tuple[float, float]:
    seen = np.concatenate([counts.nothing, counts.baskets, counts.alone])
    mean = np.average(by_outcome, weights=seen)
    variance = np.average((by_outcome - mean) ** 2, weights=seen)
    return float(mean), float(np.sqrt(variance / seen.sum()))


def held_out_warnings(predictions: Mapping[str, Prediction], held_out: Counts) -> Iterator[str]:
    if (requests := int(held_out.requests.sum())) < FEW_HELD_OUT:
        yield (
            f"Too few requests to test the fit: {requests} held out. "
            f"Collect at least {5 * FEW_HELD_OUT} in all before trusting it."
        )
    fitted = MIX if MIX in predictions else CHAIN
    rivals = {LOGIT: "a multinomial logit", SHARES: "a shares-only model"} if requests else {}
    for model, name in rivals.items():
        lead, error = _lead(predictions[model], predictions[fitted], held_out)
        if lead > error:
            doubt = (
                "It does not describe these shoppers" if lead > 2 * error else "That may be chance"
            )
            yield (
                f"The {fitted} loses to {name} on held-out requests, by {lead:.4f} "
                f"log-likelihood per request (standard error {error:.4f}). "
                f"{doubt}: test its prices on a small share of traffic first."
            )


def one_sided_warnings(counts: Counts) -> Iterator[str]:
    """Warn of a log that has lost its sales, or the requests that bought nothing."""
    requests, nothing = counts.requests.sum(), counts.nothing.sum()
    if requests >= _ALL_BOUGHT and not nothing:
        yield _PURCHASES_ONLY.format(where="")
    if requests == nothing >= FEW_HELD_OUT:
        yield (
            "No request bought anything, so the log seems to lack its purchases. "
            "Prices fitted to it are too low. Add the purchases."
        )


def one_sided_context_warnings(log: ShoppingLog, counts: Counts) -> Iterator[str]:
    requests, nothing = (
        np.bincount(counts.context, each) for each in (counts.requests, counts.nothing)
    )
    all_bought = (nothing == 0) & (requests >= _ALL_BOUGHT_IN_A_CONTEXT)
    if all_bought.any() and nothing.any():
        yield _PURCHASES_ONLY.format(where=f" in {listed(log.contexts, all_bought)}")


def convergence_warnings(converged: bool) -> Iterator[str]:
    if not converged:
        yield (
            "The fit did not converge, so its estimates and their standard errors do not hold. "
            "Look for mistyped prices."
        )


def earnings_warnings(counts: Counts, chances: Chances) -> Iterator[str]:
    """Warn where the fit does not reproduce what a kind of logged page took in."""
    has_bundle = counts.per_page(np.bitwise_count(counts.offer) > 1, np.logical_or)
    kinds = {
        "today's page": counts.control,
        "the tested pages that had bundles": has_bundle & ~counts.control,
        "the tested pages that had no bundles": ~has_bundle & ~counts.control,
    }
    paid = counts.per_page(counts.price * counts.bought)
    expected = counts.requests * counts.per_page(counts.price * chances.bought)
    for kind, own in kinds.items():
        requests, gap = counts.requests[own].sum(), expected[own].sum() - paid[own].sum()
        noise = np.sqrt(counts.requests[own] @ chances.variance[own])
        allowed = max(_BEYOND_CHANCE * noise, EARNINGS_TOLERANCE * paid[own].sum())
        if requests >= FEW_HELD_OUT and abs(gap) > allowed:
            yield (
                f"The fit does not reproduce what {kind} earned: it expects "
                f"{expected[own].sum() / requests:,.2f} a request, and {requests:,.0f} requests "
                f"paid {paid[own].sum() / requests:,.2f} each (standard error "
                f"{noise / requests:,.2f}). It does not describe these shoppers: go by the test."
            )


def exit_warnings(log: ShoppingLog, space: Space, x: Floats) -> Iterator[str]:
    """Warn of contexts with walkers who hardly ever leave. `x` is by context and segment."""
    values = space.rounded(space.natural(x[:, 0]))
    on_floor = values[:, space.entry(EXIT)] <= 2 * space.exit_floor  # its prior holds it off
    if (on_floor := on_floor & (values[:, space.entry(COMPARERS)] < 0.9)).any():
        where = f" in {listed(log.contexts, on_floor)}" * (len(log.contexts) > 1)
        yield (
            f"The fit drives the exit probability toward zero{where}, where the chain's prices "
            f"grow without bound. It is held near {space.exit_floor}, so prices rest on that "
            "floor and not on the log. Test sets of different sizes."
        )


def demand_warnings(log: ShoppingLog, cells: Records, price_coefficient: Floats) -> Iterator[str]:
    """Warn of demand that rises with price, in a segment, for an offer or in a context."""
    offers, offer = factorise(cells["offer"])
    names = [offer_name(mask, log.catalogue) for mask in offers.tolist()]
    # The logit also sets dear contexts against cheap ones, so a fall within them overrules it.
    falls = price_trend(cells, cells["segment"], len(log.segments)) < -_BEYOND_CHANCE
    # Among bundles, what comparers buy depends as much on the other prices as on an offer's own.
    plain = ~cells["bundled"]
    by_offer = price_trend(cells[plain], offer[plain], len(offers))
    rising = {
        "segment": (log.segments, (price_coefficient > 0) & ~falls),
        "offer": (names, by_offer > _BEYOND_CHANCE),
    }
    if len(log.contexts) > 1:
        by_context = price_trend(cells, cells["context"], len(log.contexts))
        rising["context"] = (log.contexts, by_context > _BEYOND_CHANCE)
    for kind, (every, flags) in rising.items():
        if flags.any():
            yield (
                f"Demand rises with price in {flags.sum():,} of {len(every):,} {kind}s "
                f"({listed(every, flags)}). Prices probably followed demand, so the log cannot "
                "tell what a price change would do. Fit a log whose prices were set at random."
            )


def listed(names: Sequence[str], flags: Flags, most: int = 8) -> str:
    """The first few flagged names."""
    flagged = np.flatnonzero(flags)
    more = [f"and {len(flagged) - most:,} more"] if len(flagged) > most else []
    return ", ".join([names[position] for position in flagged[:most]] + more)

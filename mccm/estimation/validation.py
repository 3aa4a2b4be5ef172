"""Judge the chain on held-out requests, beside plainer models, and say when to distrust it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mccm.batch import Records
from mccm.estimation.evidence import rises_with_price
from mccm.estimation.likelihood import Prediction
from mccm.estimation.log import Flags, Floats, ShoppingLog, factorise
from mccm.offers import offer_name

CHAIN, POOLED_CHAIN, LOGIT, SHARES = "chain", "pooled chain", "logit", "shares only"

CALIBRATION_BINS = 10
FEW_HELD_OUT = 100

_TREND_THRESHOLD = 4.0
"""Standard errors. It is high because thousands of contexts and offers may be tested."""


@dataclass(frozen=True)
class Score:
    """How one model did on the held-out requests. Log-likelihoods are means per request."""

    log_likelihood: float
    against_chain: float
    """Its log-likelihood less the chain's: positive if it beats the chain."""
    standard_error: float
    """Of `against_chain`."""
    calibration_error: float
    """The mean gap between `predicted` and `observed`."""
    predicted: tuple[float, ...]
    """The mean purchase probability in each tenth of the offers shown, from least likely."""
    observed: tuple[float, ...]
    """The share of each tenth that was bought."""


def score(predictions: Mapping[str, Prediction], bought: Flags) -> dict[str, Score]:
    """Each model's score, or none if no request was held out."""
    if not len(bought):
        return {}
    scores = {}
    for model, (probability, log_likelihood) in predictions.items():
        gain = log_likelihood - predictions[CHAIN].log_likelihood
        edges = np.quantile(probability, np.arange(1, CALIBRATION_BINS) / CALIBRATION_BINS)
        tenth = factorise(np.searchsorted(edges, probability))[1]
        size = np.bincount(tenth)
        predicted, observed = (np.bincount(tenth, v) / size for v in (probability, bought))
        scores[model] = Score(
            float(log_likelihood.mean()),
            float(gain.mean()),
            float(gain.std() / np.sqrt(len(gain))),
            float(np.average(np.abs(predicted - observed), weights=size)),
            tuple(predicted.tolist()),
            tuple(observed.tolist()),
        )
    return scores


def held_out_warnings(scores: Mapping[str, Score], held_out: int) -> Iterator[str]:
    if held_out < FEW_HELD_OUT:
        yield (
            f"Too few requests to test the fit: {held_out} held out. "
            f"Collect at least {5 * FEW_HELD_OUT} in all before trusting it."
        )
    for model, name in {LOGIT: "a multinomial logit", SHARES: "a shares-only model"}.items():
        if model in scores and (rival := scores[model]).against_chain > 0:
            clear = rival.against_chain > 2 * rival.standard_error
            yield (
                f"The chain loses to {name} on held-out requests, by {rival.against_chain:.4f} "
                f"log-likelihood per request (standard error {rival.standard_error:.4f}). "
                f"{'These shoppers do not walk it' if clear else 'That may be chance'}: "
                "test its prices on a small share of traffic first."
            )
    pooled, logit = scores.get(POOLED_CHAIN), scores.get(LOGIT)
    if pooled and logit and pooled.against_chain < logit.against_chain <= 0:
        yield (
            "The pooled chain loses to the pooled logit on held-out requests, so the chain wins "
            "only by telling contexts apart. Test its prices on a small share of traffic first."
        )


def demand_warnings(log: ShoppingLog, cells: Records, price_coefficient: Floats) -> Iterator[str]:
    """Demand that rises with price: by the logit's coefficient, or within contexts and offers."""
    offers, offer = factorise(cells["offer"])
    names = [offer_name(mask, log.catalogue) for mask in offers.tolist()]
    rising = {
        "segment": (log.segments, price_coefficient > 0),
        "offer": (names, rises_with_price(cells, offer, _TREND_THRESHOLD)),
    }
    if len(log.contexts) > 1:
        by_context = rises_with_price(cells, cells["context"], _TREND_THRESHOLD)
        rising["context"] = (log.contexts, by_context)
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

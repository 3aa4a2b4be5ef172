"""What a fit came to, for the terminal, the report and a program."""

from dataclasses import dataclass, fields

import numpy as np

from mccm.estimation.guard import STEP
from mccm.estimation.identification import Cause, price_test
from mccm.estimation.parameters import COMPARERS_ENTRY, MEAN, without_negligible
from mccm.estimation.result import FittedLog


@dataclass(frozen=True)
class Unidentified:
    """A parameter that a currency's whole log cannot identify."""

    segment: str
    ancillary: str
    parameter: str
    finding: str
    used: str
    price_test: str


@dataclass(frozen=True)
class CurrencySummary:
    currency: str
    contexts: int
    requests: int
    purchases: int
    """The requests that bought anything."""
    held_out: int
    log_likelihood: dict[str, float]
    """Each model's log-likelihood, per held-out request."""
    calibration_error: dict[str, float]
    unidentified: list[Unidentified]
    warnings: list[str]
    baskets: int
    """The requests that bought several offers."""
    comparers: float
    """The share of comparers in the typical context."""
    comparers_standard_error: float | None
    """None if the share was not estimated, or the log cannot tell it."""
    next_tests: list[str]
    doubts: list[str]
    """The warnings that are reasons not to trust the fit. The rest say what the log leaves open."""

    @property
    def shoppers(self) -> str:
        """What kind of shoppers the log shows, in a few words."""
        if self.comparers in (0, 1):
            return "comparers" if self.comparers else "walkers"
        return f"{self.comparers:.0%} comparers and {1 - self.comparers:.0%} walkers"

    def describe(self) -> str:
        where = f" in {self.contexts:,} contexts" if self.contexts > 1 else ""
        are = "are taken to be" if self.comparers_standard_error is None else "behave as"
        return (
            f"Fitted {self.requests:,} {self.currency} request{'s' * (self.requests != 1)}{where}, "
            f"of which {self.purchases / self.requests:.0%} bought something. "
            f"The shoppers {are} {self.shoppers}."
        )


@dataclass(frozen=True)
class FitSummary:
    parameter_version: int | None
    """The stored version that the fit started from."""
    currencies: list[CurrencySummary]
    guard: dict[str, int] | None
    """How many offers of all contexts met each outcome. None if the guard was off."""
    notices: list[str]

    @property
    def warnings(self) -> list[str]:
        return [self._placed(text, each) for each in self.currencies for text in each.warnings]

    @property
    def doubts(self) -> list[str]:
        return [self._placed(text, each) for each in self.currencies for text in each.doubts]

    def _placed(self, text: str, summary: CurrencySummary) -> str:
        return f"{summary.currency}: {text}" if len(self.currencies) > 1 else text


def guard_line(summary: FitSummary) -> str:
    if summary.guard is None:
        return "The guard is off: prices may go far beyond those that the log tested."
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in summary.guard.items())
    return f"The guard lets prices go {STEP:.0%} beyond the range seen. Offers: {outcomes}."


def summarise(currency: str, fit: FittedLog) -> CurrencySummary:
    names = [field.name for field in fields(Unidentified)]
    flagged = fit.pooled_estimates["finding"] != ""
    rows = zip(*(fit.pooled_estimates[name][flagged] for name in names), strict=True)
    counts, (estimate, causes) = fit.model.counts, fit.pooled
    is_estimated = fit.model.space.has_comparers and causes[0, COMPARERS_ENTRY] == Cause.NONE
    return CurrencySummary(
        currency,
        contexts=len(fit.log.contexts),
        requests=int(counts.requests.sum()),
        purchases=int(counts.requests.sum() - counts.nothing.sum()),
        held_out=int(np.count_nonzero(fit.log.held_out)),
        log_likelihood={model: score.log_likelihood for model, score in fit.scores.items()},
        calibration_error={model: score.calibration_error for model, score in fit.scores.items()},
        unidentified=[Unidentified(*row) for row in rows],
        warnings=list(fit.warnings),
        baskets=int(counts.baskets.sum()),
        comparers=float(without_negligible(estimate.x[:, COMPARERS_ENTRY])[0]),
        comparers_standard_error=(
            float(np.sqrt(estimate.variance[0, COMPARERS_ENTRY])) if is_estimated else None
        ),
        next_tests=_next_tests(fit),
        doubts=list(fit.doubts),
    )


def _next_tests(fit: FittedLog) -> list[str]:
    """One test for each thing left unidentified, or else for the ancillary known least well."""
    table, causes, space = fit.pooled_estimates, fit.pooled.causes[0], fit.model.space
    is_open = ((causes != Cause.NONE) & (causes != Cause.AT_BOUND))[: len(table["finding"])]
    tests = dict(zip(table["ancillary"][is_open], table["price_test"][is_open], strict=True))
    vaguest = space.ancillary[np.argmax(fit.pooled.estimate.variance[0] * (space.kind == MEAN))]
    return [*tests.values()] or [
        price_test(Cause.FLAT, fit.log.catalogue[vaguest], space.scale[vaguest])
    ]

"""What a fit came to, for the terminal, the report and a program."""

from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa

from mccm.estimation.guard import STEP
from mccm.estimation.result import FittedLog
from storage.runs.layer import rows_of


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
    is_usable: bool = True
    """False if a doubt is so grave that a night keeps what it had learned before."""
    settled: int = 0
    """The requests of settled days, which a night remembers beside the `requests` that it fits."""

    @property
    def shoppers(self) -> str:
        """What kind of shoppers the log shows, in a few words."""
        if self.comparers in (0, 1):
            return "comparers" if self.comparers else "walkers"
        return f"{self.comparers:.0%} comparers and {1 - self.comparers:.0%} walkers"

    def describe(self) -> str:
        where = f" in {self.contexts:,} contexts" if self.contexts > 1 else ""
        where += f", beside {self.settled:,} that have settled" if self.settled else ""
        are = "are taken to be" if self.comparers_standard_error is None else "behave as"
        return (
            f"Fitted {self.requests:,} {self.currency} request{'s' * (self.requests != 1)}{where}. "
            f"{self.purchases / self.requests:.0%} bought something. "
            f"The shoppers {are} {self.shoppers}."
        )


@dataclass(frozen=True)
class FitSummary:
    parameter_version: int | None
    """The stored version that the fit started from."""
    currencies: list[CurrencySummary]
    guard: dict[str, int] | None
    """As from `count_limits`. None if the guard was off."""
    notices: list[str]

    @property
    def warnings(self) -> list[str]:
        return [self._placed(text, each) for each in self.currencies for text in each.warnings]

    @property
    def doubts(self) -> list[str]:
        return [self._placed(text, each) for each in self.currencies for text in each.doubts]

    def _placed(self, text: str, summary: CurrencySummary) -> str:
        return f"{summary.currency}: {text}" if len(self.currencies) > 1 else text


def count_limits(layer: pa.Table) -> dict[str, int]:
    """How many ancillaries of all contexts have limits, and how many pairs are kept apart."""
    outcomes = {"within the range seen": "highest_price", "held back": "apart"}
    counts = {outcome: len(rows_of(layer, name)) for outcome, name in outcomes.items()}
    return {outcome: count for outcome, count in counts.items() if count}


def guard_line(summary: FitSummary) -> str:
    if summary.guard is None:
        return "The guard is off: prices may go far beyond those that the log tested."
    return f"The guard lets each ancillary's price go {STEP:.0%} beyond the range tested."


def summarise(currency: str, fit: FittedLog) -> CurrencySummary:
    names = [field.name for field in fields(Unidentified)]
    typical = pa.table(fit.pooled_estimates).to_pylist()
    comparers = next((row for row in typical if row["parameter"] == "comparers"), None)
    error = comparers["standard_error"] if comparers and not comparers["finding"] else np.nan
    return CurrencySummary(
        currency,
        contexts=int(np.count_nonzero(fit.requests.sum(axis=1))),
        requests=fit.log.requests.size,
        purchases=fit.purchases,
        held_out=fit.held_out,
        log_likelihood={model: score.log_likelihood for model, score in fit.scores.items()},
        calibration_error={model: score.calibration_error for model, score in fit.scores.items()},
        unidentified=[Unidentified(*map(row.get, names)) for row in typical if row["finding"]],
        warnings=list(fit.warnings),
        baskets=fit.baskets,
        comparers=float(np.median(fit.comparers)),
        comparers_standard_error=None if np.isnan(error) else error,
        next_tests=list(fit.next_tests),
        doubts=list(fit.doubts),
        is_usable=fit.is_usable,
        settled=round(fit.requests.sum()) - fit.log.requests.size,
    )

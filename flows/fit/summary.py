"""What a fit came to, for the terminal and for a program."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from flows.terminal import counted, note, print_table, say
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
    held_out: int
    log_likelihood: dict[str, float]
    """Of each model, per held-out request."""
    calibration_error: dict[str, float]
    unidentified: list[Unidentified]
    warnings: list[str]


@dataclass(frozen=True)
class Summary:
    tables: Path
    report: Path
    parameter_version: int | None
    """The stored version that carried over."""
    currencies: list[CurrencySummary]
    guard: dict[str, int] | None
    """How many offers of all contexts met each outcome. None if the guard was off."""
    notices: list[str]

    @property
    def warnings(self) -> list[str]:
        several = len(self.currencies) > 1
        return [
            f"{each.currency}: {warning}" if several else warning
            for each in self.currencies
            for warning in each.warnings
        ]


def guard_line(summary: Summary) -> str:
    if summary.guard is None:
        return "The guard is off: prices may go far beyond those that the log saw."
    outcomes = (f"{counted(n, 'offer')} {outcome}" for outcome, n in summary.guard.items())
    return f"Guard: {', '.join(outcomes)}."


def summarise(currency: str, fit: FittedLog) -> CurrencySummary:
    names = [field.name for field in fields(Unidentified)]
    flagged = fit.pooled_estimates["finding"] != ""
    rows = zip(*(fit.pooled_estimates[name][flagged] for name in names), strict=True)
    return CurrencySummary(
        currency,
        contexts=len(fit.log.contexts),
        requests=fit.log.requests.size,
        purchases=int(fit.cells["bought"].sum()),
        held_out=int(np.count_nonzero(fit.log.held_out)),
        log_likelihood={model: score.log_likelihood for model, score in fit.scores.items()},
        calibration_error={model: score.calibration_error for model, score in fit.scores.items()},
        unidentified=[Unidentified(*row) for row in rows],
        warnings=list(fit.warnings),
    )


def print_cautions(summary: Summary) -> None:
    for notice in summary.notices:
        note(f"Note: {notice}")
    for warning in summary.warnings:
        note(f"Warning: {warning}")


def print_summary(summary: Summary, next_step: Sequence[str]) -> None:
    models = list(dict.fromkeys(m for each in summary.currencies for m in each.log_likelihood))
    headers = ["currency", "contexts", "requests", "held out", *models]
    print_table(
        headers,
        (
            [each.currency, *(f"{n:,}" for n in (each.contexts, each.requests, each.held_out))]
            + [f"{each.log_likelihood[m]:.4f}" if m in each.log_likelihood else "" for m in models]
            for each in summary.currencies
        ),
        right=headers[1:],
        title="Log-likelihood per held-out request (higher is better)",
    )
    say()
    say(guard_line(summary))
    cautions = f" and its {counted(len(summary.warnings), 'warning')}" * bool(summary.warnings)
    say(f"Nothing is on sale yet. Read {summary.report}{cautions}, and then:")
    say(f"  {shlex.join(next_step)}")

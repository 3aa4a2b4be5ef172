"""What `mccm fit` gives back and prints."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from flows.reports.fit import verdict
from flows.terminal import note, print_table, say
from storage.logs.counting import SetAside
from storage.logs.learning.summary import CurrencySummary, FitSummary, guard_line


@dataclass(frozen=True)
class _Written:
    tables: Path
    report: Path


@dataclass(frozen=True)
class Summary(FitSummary, _Written):
    """Where a fit's tables and report were written, and then its findings."""

    set_aside: list[SetAside] = field(default_factory=list)


def print_cautions(summary: Summary) -> None:
    for each in summary.set_aside:
        note(f"Set aside: {each.describe()}")
    for notice in summary.notices:
        note(f"Note: {notice}")
    for warning in summary.warnings:
        note(f"Warning: {warning}")


def print_summary(summary: Summary, next_step: Sequence[str]) -> None:
    say(f"{verdict(summary)}.")
    for each in summary.currencies:
        say(each.describe())
    for test in summary.currencies[0].next_tests[:1]:
        say(f"To test next: {test}")
    say()
    _print_scores(summary.currencies)
    say()
    say(guard_line(summary))
    say(f"Nothing is on sale yet. Read {summary.report}, and then:")
    say(f"  {shlex.join(next_step)}")


def _print_scores(currencies: list[CurrencySummary]) -> None:
    models = list(dict.fromkeys(model for each in currencies for model in each.log_likelihood))
    headers = ["currency", "contexts", "requests", "held out", *models]
    print_table(
        headers,
        (
            [each.currency, *(f"{n:,}" for n in (each.contexts, each.requests, each.held_out))]
            + [f"{each.log_likelihood[m]:.4f}" if m in each.log_likelihood else "" for m in models]
            for each in currencies
        ),
        right=headers[1:],
        title="Log-likelihood per held-out request (higher is better)",
    )

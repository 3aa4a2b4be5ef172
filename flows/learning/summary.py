"""What `mccm fit` gives back and prints."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flows.terminal import counted, note, print_table, say
from mccm.estimation.identification import FINDINGS, Cause
from storage.logs.learning.summary import CurrencySummary, FitSummary, guard_line

_HABITS = {"exit_probability": "how soon walkers leave", "comparers": "how many shoppers compare"}


@dataclass(frozen=True)
class _Written:
    tables: Path
    report: Path


@dataclass(frozen=True)
class Summary(FitSummary, _Written):
    """Where a fit's tables and report were written, and then its findings."""


def verdict(summary: FitSummary) -> str:
    """Whether to trust the fit, as a headline."""
    if summary.doubts:
        return f"Do not trust this fit yet: it fails {counted(len(summary.doubts), 'check')}"
    gaps = [gap for each in summary.currencies for gap in each.unidentified if is_open(gap.finding)]
    if not gaps:
        return "Trust this fit: it passes its checks, and its prices are ready for a test"
    subjects = _some_of([gap.ancillary or _HABITS[gap.parameter] for gap in gaps])
    if all(gap.parameter == "sd" for gap in gaps):  # who wants each, and how much, is known
        return f"Trust this fit, but test {subjects} further"
    return f"Trust this fit only in part: the log says too little about {subjects}"


def is_open(finding: str) -> bool:
    """Whether a finding leaves its parameter unknown.

    A value at its bound, such as a relevance of 1, is an answer and not a gap.
    """
    return finding not in (FINDINGS[Cause.NONE], FINDINGS[Cause.AT_BOUND])


def _some_of(names: list[str]) -> str:
    """Such as `bag and seat`, or `bag, seat and 4 more`."""
    names = list(dict.fromkeys(names))
    if len(names) > 3:
        names[2:] = [f"{len(names) - 2} more"]
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def print_cautions(summary: Summary) -> None:
    for notice in summary.notices:
        note(f"Note: {notice}")
    for warning in summary.warnings:
        note(f"Warning: {warning}")


def print_summary(summary: Summary, next_step: Sequence[str]) -> None:
    say(f"{verdict(summary)}.")
    for each in summary.currencies:
        say(each.describe())
    say(f"To test next: {summary.currencies[0].next_tests[0]}")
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

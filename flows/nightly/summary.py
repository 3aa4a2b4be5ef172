"""What a night did."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from mccm.offers import UNSEGMENTED
from storage.runs.analysis.uplift import Earnings, PriceTest
from storage.runs.errors import HeldError
from storage.runs.run import Run

_OUTCOMES = {"published": "is on sale", "held": "is held", "failed audit": "failed its audit"}
_GAINS = ["over_baseline", "over_full_menu", "over_current"]
_FIGURES = [
    *("priced", "reused", "bounded_sets", "uplift", "price_test", "comparer_check"),
    *("compared_with", "prices_moved", "largest_moves", "held_by", "what_ifs"),
]


@dataclass(frozen=True)
class LogResults:
    """The fields of a night's summary that come from a shopping log."""

    measured: dict[str, Any] | None = None
    learned: dict[str, Any] | None = None
    losing: list[str] = field(default_factory=list)
    set_aside: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Summary:
    """The result of `nightly_run`, and the object that `mccm run --json` prints."""

    run_id: str
    status: Literal["published", "held", "failed audit"]
    parameter_version: int
    tables: Path
    contexts: int
    priced: int
    reused: int
    sets: int
    bounded_sets: int
    offers: int
    uplift: list[dict[str, Any]] = field(default_factory=list)
    compared_with: str | None = None
    prices_moved: int = 0
    largest_moves: list[dict[str, Any]] = field(default_factory=list)
    audit_faults: list[str] = field(default_factory=list)
    held_for: list[str] = field(default_factory=list)
    seconds: float = 0.0
    step_seconds: dict[str, float] = field(default_factory=dict)
    max_price_change: float | None = None
    input_rows: list[dict[str, Any]] = field(default_factory=list)
    """Each input table's rows: `before`, for the run on sale as the night began, and `after`."""
    price_test: list[dict[str, Any]] = field(default_factory=list)
    comparer_check: dict[str, Any] | None = None
    measured: dict[str, Any] | None = None
    learned: dict[str, Any] | None = None
    losing: list[str] = field(default_factory=list)
    """The currencies in which the log shows the best page earning less than the control."""
    mirrored: bool | None = None
    """Whether the mirror was brought up to date, if the home has one."""
    warnings: list[str] = field(default_factory=list)
    held_by: Literal["audit", "checks", "run on sale", "sign-off"] | None = None
    """What keeps the run from sale, if anything. The run on sale does if it is the newer one."""
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    """What was left out of the log: each `reason`, with its `requests` and an `example`."""
    retreated: list[str] = field(default_factory=list)
    """The contexts that are back on today's page, because their new pages earned less."""
    same_prices: bool = False
    """Whether the run only repeats the prices and offers that were on sale."""
    prices_since: datetime | None = None
    """When the prices on sale last changed, as the night ended."""
    what_ifs: list[dict[str, Any]] = field(default_factory=list)
    """What other kinds of shopper would spend on the busiest contexts' pages."""

    @property
    def headline(self) -> str:
        outcome = "waits for sign-off" if self.held_by == "sign-off" else _OUTCOMES[self.status]
        return f"Run {self.run_id} {outcome}"


def summary_of(run: Run, reused: int, bounded_sets: int) -> Summary:
    """Start the summary of a run that was just written. It counts as held until it is on sale."""
    contexts = run.manifest.rows("contexts")
    return Summary(
        run_id=run.run_id,
        status="held",
        parameter_version=run.manifest.parameter_version,
        tables=run.folder,
        contexts=contexts,
        priced=contexts - reused,
        reused=reused,
        sets=run.manifest.rows("offer_sets"),
        bounded_sets=bounded_sets,
        offers=run.manifest.rows("offers"),
    )


def waiting_for_sign_off(summary: Summary) -> Summary:
    """The summary of a run that passed every check, and is held only because it was asked to be."""
    return replace(summary, held_by="sign-off", held_for=["It waits for a person's sign-off."])


def figures(summary: Summary) -> dict[str, Any]:
    """The figures of the summary that are kept in the run's manifest."""
    return {name: getattr(summary, name) for name in _FIGURES}


class HeldRunError(HeldError):
    """The night ended, but its run did not go on sale."""

    def __init__(self, summary: Summary) -> None:
        run = summary.run_id
        release = (
            f"Look at `mccm report {run}` or `mccm diff {run}`, then release it with "
            f"`mccm publish {run}`."
        )
        match summary.held_by:
            case "audit":
                lines = [f"Run {run} failed its audit, and cannot go on sale."]
                lines += summary.audit_faults
            case "run on sale":  # the archive's refusals name the run and the remedy themselves
                lines = summary.held_for
            case "sign-off":
                lines = [f"{summary.headline}.", release]
            case _:
                lines = [f"{summary.headline}.", *summary.held_for, release]
        super().__init__("\n".join(lines))
        self.summary = summary

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldRunError, (self.summary,)


def uplift_rows(uplifts: Iterable[Earnings]) -> list[dict[str, Any]]:
    """Each currency's shoppers as a whole: on their own segments' lists (None), and on `*`.

    The currency with the most shoppers comes first.
    """
    rows: list[dict[str, Any]] = [
        asdict(u) | {name: getattr(u, name) for name in _GAINS}
        for u in uplifts
        if u.segment in (None, UNSEGMENTED)
    ]
    shoppers = {row["currency"]: row["shoppers"] for row in rows}
    return sorted(rows, key=lambda row: -shoppers[row["currency"]])


def price_test_rows(tests: Iterable[PriceTest]) -> list[dict[str, Any]]:
    """Each currency's shoppers on their own segments' lists, the largest currency first."""
    rows = [asdict(t) | {"cost_share": t.cost_share} for t in tests if t.segment is None]
    return sorted(rows, key=lambda row: -row["shoppers"])

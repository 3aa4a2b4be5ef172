"""Judge tonight's run against the one on sale, and say why a person should look first."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from flows.nightly.display import price_change
from flows.terminal import counted
from storage.columns import Column
from storage.parameters.store import Store
from storage.runs.analysis.compare import Comparison, compare
from storage.runs.analysis.holds import changes_nothing, repeated_rollback, shrunken_tables
from storage.runs.analysis.outliers import NewPrices, check_new_prices
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Manifest
from storage.runs.publishing import publications
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.origin import Origin, origin_of_run
from storage.runs.reuse import prices_alike
from storage.runs.run import Run
from storage.runs.settings import SETTINGS_FILE, read_settings, written_limit

_MOVES_SHOWN = 10


@dataclass(frozen=True)
class Review:
    compared_with: str | None = None
    prices_moved: int = 0
    largest_moves: list[dict[str, Any]] = field(default_factory=list)
    held_for: list[str] = field(default_factory=list)
    same_prices: bool = False
    """Whether the run changes nothing that is on sale."""
    warnings: list[str] = field(default_factory=list)


class OnSale:
    """The run that was on sale as the night began, if there was one."""

    def __init__(self, archive: Archive) -> None:
        history = publications.history(archive.home)
        self._archive = archive
        self.run_id = history[-1].run_id if history else None
        self._origin = self._origin_of(self.run_id)

    def reusable_for(self, tonight: Manifest) -> Run | None:
        with suppress(UnreadableRunError):
            run = self._archive.open_exactly(self.run_id) if self.run_id else None
            if run and prices_alike(run.manifest, tonight):
                return run
        return None

    def input_rows(self, tonight: Origin) -> list[dict[str, Any]]:
        """Each table that has rows in either run. `before` is None where it is not known."""
        before = self._origin.input_rows if self._origin else {}
        return [
            {"table": table, "before": before.get(table), "after": rows}
            for table, rows in tonight.input_rows.items()
            if rows or before.get(table)
        ]

    def omissions(self, tonight: Origin) -> list[str]:
        """Warn if this run lacks the limit or the log that earlier ones had, perhaps by a slip."""
        warnings, settings = [], self._archive.home / SETTINGS_FILE
        last = self._origin_of(max(self._archive.run_ids(), default=None))
        if last and last.max_price_change is not None and tonight.max_price_change is None:
            limit = written_limit(last.max_price_change)
            advice = (
                f'To keep it, write max_price_change = "{limit}" in {settings}.'
                if read_settings(self._archive.home).limit is None
                else f"The limit in {settings} applies again from the next run."
            )
            warnings.append(
                f"This run has no limit on price changes, and the run before had one of {limit}. "
                + advice
            )
        if self._origin and self._origin.learned and not tonight.learned:
            warnings.append(
                "The run on sale learned from a shopping log, and this one does not. "
                f"Check --log, or `log` in {settings}."
            )
        return warnings

    def review(self, run: Run, priced: Column, tonight: Origin) -> Review:
        """Find the price moves and the reasons to hold. Only contexts `priced` tonight can move."""
        if self.run_id is None:
            return Review()
        limit = tonight.max_price_change
        try:
            on_sale = self._archive.open_exactly(self.run_id)
            changes = compare(on_sale, run, among=priced)
            new = NewPrices([], []) if limit is None else check_new_prices(on_sale, run)
        except UnreadableRunError as error:
            unchecked = f"Its prices could not be compared with those on sale. {error}"
            reasons = self._rollback(run, tonight)
            return Review(held_for=reasons if limit is None else [*reasons, unchecked])
        reasons = [] if self._is_the_same(tonight, changes) else self._rollback(run, tonight)
        if limit is not None:
            reasons += self._lost_rows(tonight) + _large_changes(changes, limit) + _odd_prices(new)
        return Review(
            self.run_id,
            changes.prices_moved,
            changes.rounded(changes.moves[:_MOVES_SHOWN]),
            reasons,
            changes_nothing(changes),
            _unchecked(new),
        )

    def _is_the_same(self, tonight: Origin, changes: Comparison) -> bool:
        """Whether the run only repeats what is on sale, and so cannot undo a rollback."""
        same_inputs = self._origin is not None and self._origin.input_digest == tonight.input_digest
        return same_inputs and changes_nothing(changes)

    def _rollback(self, run: Run, tonight: Origin) -> list[str]:
        if (repeated := repeated_rollback(self._archive, run, tonight)) is None:
            return []
        reason = f"It repeats the parameters of run {repeated}, which was rolled back. Mend INPUT."
        if tonight.learned:  # a log changes every night, so a change proves no repair
            reason += " If the log was at fault, mend it, run again and publish that run by hand."
        return [reason]

    def _lost_rows(self, tonight: Origin) -> list[str]:
        if self._origin is None:
            return []
        reasons = []
        for table in shrunken_tables(self._origin, tonight):
            before, after = self._origin.input_rows[table], tonight.input_rows.get(table, 0)
            reasons.append(
                f"The table {table} shrank from {counted(before, 'row')} to {after:,}. "
                f"Check that its file is not {'cut short' if after else 'missing or empty'}."
            )
        return reasons

    def _origin_of(self, run_id: str | None) -> Origin | None:
        with suppress(UnreadableRunError):
            run = self._archive.open_exactly(run_id) if run_id else None
            return origin_of_run(Store(self._archive.home), run.manifest) if run else None
        return None


def _large_changes(changes: Comparison, limit: float) -> list[str]:
    reasons = []
    if beyond := changes.moves_beyond(limit):
        (move,) = beyond.slice(0, 1).to_pylist()
        reasons.append(
            f"A price moves by more than {written_limit(limit)} in "
            f"{counted(len(beyond), 'context')}. The largest move is "
            f"{price_change(move['change'])}, for {move['offer']!r} in context "
            f"{move['context']!r}, segment {move['segment']!r}."
        )
    for change, contexts in {
        "It drops": changes.dropped_contexts,
        "It changes the currency of": changes.currency_changes,
    }.items():
        if contexts:
            reasons.append(f"{change} {_some(contexts)}.")
    return reasons


def _odd_prices(new: NewPrices) -> list[str]:
    if not new.outliers:
        return []
    odd = new.outliers[0]
    price, low, high = (f"{odd[name]:,.{odd['decimals']}f}" for name in ("price", "low", "high"))
    usual = low if low == high else f"{low} to {high}"
    out_of_line = "" if odd["is_out_of_range"] else ", out of line with its other prices"
    return [
        f"A new price is unlike those on sale in {_some([o['context'] for o in new.outliers])}. "
        f"The oddest is {price} {odd['currency']} for {odd['offer']!r} in {odd['context']!r}"
        f"{out_of_line}. The contexts most like it ask {usual}. Check its rows in INPUT."
    ]


def _unchecked(new: NewPrices) -> list[str]:
    if not new.unchecked:
        return []
    return [
        f"The limit on price changes could not check {_some(new.unchecked)}. No context on sale "
        "has the same currency and offers."
    ]


def _some(contexts: list[str]) -> str:
    names = ", ".join(map(repr, contexts[:3])) + (" and more" if contexts[3:] else "")
    return f"{counted(len(contexts), 'context')}: {names}"

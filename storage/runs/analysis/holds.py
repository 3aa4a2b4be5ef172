"""Signs that a person should look at a run before it goes on sale."""

from collections.abc import Iterator
from contextlib import suppress

from storage.parameters.store import Store
from storage.query import query
from storage.runs.analysis.compare import Comparison
from storage.runs.errors import UnreadableRunError
from storage.runs.publishing import publications
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.origin import Origin, origin_of_run
from storage.runs.run import Run

SHARP_LOSS = 0.1
"""A table that loses more than this share of its rows may be a file that was cut short."""


def changes_nothing(changes: Comparison) -> bool:
    """Whether shoppers are shown the same offers at the same prices by both runs."""
    differences = (changes.moves, changes.control_moves, changes.offers_in, changes.offers_out)
    contexts = (changes.added_contexts, changes.dropped_contexts, changes.currency_changes)
    return not any(map(len, (*differences, *contexts, changes.test_changes)))


def shrunken_tables(before: Origin, after: Origin) -> list[str]:
    """The input tables that vanished or shrank sharply."""
    return [
        table
        for table, rows in before.input_rows.items()
        if rows - after.input_rows.get(table, 0) > SHARP_LOSS * rows
    ]


def repeated_rollback(archive: Archive, run: Run, origin: Origin) -> str | None:
    """Find a rolled-back run that `run` would in effect put back on sale, and give its id.

    That is one made from the same input tables, or one whose every change to the run on sale
    `run` makes again: a new volume or an edit elsewhere does not mend a typo.
    """
    for rolled_back, digest in _not_released_since(archive):
        if digest == origin.input_digest:
            return rolled_back.run_id
        with suppress(UnreadableRunError):
            on_sale = archive.current()
            if on_sale and _makes_the_same_changes(on_sale, rolled_back, run):
                return rolled_back.run_id
    return None


def _not_released_since(archive: Archive) -> Iterator[tuple[Run, str | None]]:
    """Each rolled-back run with its inputs' digest, unless those inputs went on sale again."""
    history, store = publications.history(archive.home), Store(archive.home)

    def digest(run_id: str) -> str | None:
        with suppress(UnreadableRunError):
            origin = origin_of_run(store, archive.open_exactly(run_id).manifest)
            return origin.input_digest if origin else None
        return None

    for run_id, position in reversed(publications.rolled_back(history).items()):
        since = {later.run_id for later in history[position:] if not later.is_rollback}
        own = digest(run_id)
        if own is None or own not in map(digest, since):
            with suppress(UnreadableRunError):
                yield archive.open_exactly(run_id), own


def _makes_the_same_changes(on_sale: Run, rolled_back: Run, run: Run) -> bool:
    """Whether `run` repeats `rolled_back` in every context where that differs from `on_sale`."""
    runs = {"on_sale": on_sale, "undone": rolled_back, "tonight": run}
    repeats = query(
        """
        select bool_and(undone.fingerprint is not distinct from tonight.fingerprint)
        from on_sale full join undone using (context) left join tonight using (context)
        where undone.fingerprint is distinct from on_sale.fingerprint
        """,
        **{name: each.read("contexts", ["context", "fingerprint"]) for name, each in runs.items()},
    )
    return repeats.column(0).to_pylist() == [True]  # it is null if nothing was changed

"""The tasks that a night runs once each, in the flow's own process. Each tells what it did."""

import logging
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

import storage
from flows.engine import task, tell
from flows.nightly import mirror_failure
from flows.nightly.display import price_change
from flows.nightly.review import OnSale
from flows.nightly.summary import Summary, figures, price_test_rows, uplift_rows
from flows.terminal import counted, jsonable
from mccm.errors import MccmError
from storage.columns import Column, field_lists
from storage.parameters.store import Store
from storage.runs.analysis.spot_check import check_assumptions, check_comparers
from storage.runs.analysis.uplift import price_tests, uplift
from storage.runs.errors import HeldError, UnreadableRunError
from storage.runs.layer import layered, loaded_layer
from storage.runs.mirror.writing import mirror as copy_to_mirror
from storage.runs.names import ancillary_codes
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.origin import Origin, origin_of_version
from storage.runs.run import Run


@dataclass(frozen=True)
class Parameters:
    """One stored version under its learned layer, with the names that a lookup may use."""

    version: int
    markets: pa.Table
    attributes: list[str]
    ancillaries: list[str]
    codes: dict[str, list[str]]
    origin: Origin
    layer: pa.Table | None


@task("load", "Load the input tables")
def load_inputs(source: Path, home: Path, encoding: str | None) -> int:
    """Store the tables, and give the number of the version that holds them."""
    loaded = storage.load(source, home, encoding=encoding)
    outcome = "Stored them as" if loaded.is_new else "They are unchanged from"
    tell(f"Loaded the tables in {source}. {outcome} version {loaded.version.number}.")
    tell(loaded.describe())
    for notice in loaded.notices:
        tell(notice, logging.WARNING)
    return loaded.version.number


@task("read", "Read the parameters")
def read_parameters(
    home: Path,
    number: int | None = None,
    limit: float | None = None,
    learned: pa.Table | None = None,
) -> Parameters:
    """Read a version, by default the newest. The `limit` on price changes joins its origin.

    What was `learned` tonight stands in place of any layer that was loaded with the version.
    """
    store = Store(home)
    stored = store.read(number)
    layer = loaded_layer(stored) if learned is None else learned
    markets = layered(stored, layer)
    origin = origin_of_version(store, stored, limit, learned=learned is not None)
    ancillaries = pc.unique(field_lists(markets["ancillaries"], "ancillary").values).to_pylist()
    rows = ", ".join(f"{table} {count:,}" for table, count in stored.rows.items() if count)
    tell(f"Version {stored.version.number} has {counted(len(markets), 'context')}. Rows: {rows}.")
    return Parameters(
        stored.version.number,
        markets,
        stored.attribute_names,
        ancillaries,
        ancillary_codes(markets),
        origin,
        layer,
    )


@task("compare", "Compare with the run on sale")
def compare(
    run: Run, summary: Summary, on_sale: OnSale, parameters: Parameters, priced: Column
) -> Summary:
    """Add what the run earns, what it changes, any reasons to hold it, and its own warnings."""
    review = on_sale.review(run, priced, parameters.origin)
    if review.compared_with:
        moves = review.largest_moves
        largest = f" The largest move is {price_change(moves[0]['change'])}." if moves else ""
        changed = counted(review.prices_moved, "price")
        tell(f"{changed} changed since run {review.compared_with}.{largest}")
    for reason in review.held_for:
        tell(reason, logging.WARNING)
    check = check_comparers(run, parameters.markets)
    return replace(
        summary,
        uplift=uplift_rows(uplift(run)),
        price_test=price_test_rows(price_tests(run)),
        comparer_check=asdict(check) | {"is_a_loss": check.is_a_loss} if check else None,
        what_ifs=check_assumptions(run, parameters.markets),
        **asdict(review),
    )


@task("keep", "Keep the run")
def keep(archive: Archive, run: Run, summary: Summary, origin: Origin) -> Summary:
    """Move the run among those kept, whether or not it is to go on sale."""
    kept = archive.keep(
        run,
        audit_faults=summary.audit_faults,
        held_for=summary.held_for,
        summary=jsonable(figures(summary)) | origin.as_entry(),
        same_prices=summary.same_prices,
    )
    return replace(summary, tables=kept.folder)


@task("publish", "Publish")
def publish(archive: Archive, summary: Summary, replacing: str | None) -> Summary:
    """Put a kept run on sale, unless another has gone on sale since the night began."""
    restored = _store_was_restored(archive, summary.parameter_version)
    try:
        archive.publish(summary.run_id, replacing=replacing, allow_older=restored)
    except HeldError as overtaken:
        return replace(summary, held_for=[str(overtaken)], held_by="run on sale")
    tell(f"Put run {summary.run_id} on sale{f', in place of {replacing}' if replacing else ''}.")
    return replace(summary, status="published", tables=archive.home / "current")


def _store_was_restored(archive: Archive, version: int) -> bool:
    """Whether `version` is the store's newest, though the run on sale has a higher number."""
    with suppress(UnreadableRunError):
        current = archive.current()
        if current and version < current.manifest.parameter_version:
            return version == Store(archive.home).version().number
    return False


@task("mirror", "Copy to the mirror")
def mirror(home: Path, url: str) -> str | None:
    """Copy to the mirror, and return what went wrong, if anything did.

    A failure is not raised, since it must not fail a night that has published.
    """
    try:
        tell(str(copy_to_mirror(home, url)))
    except (MccmError, OSError) as error:
        return mirror_failure(error)
    return None


def prune(archive: Archive, keep_runs: int) -> None:
    if deleted := archive.prune(keep_runs):
        tell(f"Deleted {counted(len(deleted), 'old run')}, to keep the newest {keep_runs:,}.")

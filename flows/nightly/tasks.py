"""The tasks that work on one chunk. Each is safe to repeat, and never opens the store."""

from dataclasses import dataclass

import pyarrow.compute as pc

from flows.engine import task
from flows.nightly.chunks import Chunk
from mccm.arrays import Flags
from mccm.errors import MccmError
from storage.hashing import Words
from storage.runs import reuse
from storage.runs.audit import audit_part
from storage.runs.draft import Draft
from storage.runs.manifest import Part
from storage.runs.pricing import MarketRows, rows_of
from storage.runs.tabulate import context_rows, with_repeats


@dataclass(frozen=True)
class Written:
    """What pricing one chunk left on disk. See `MarketRows` for the reused contexts' hashes."""

    part: Part
    reused: Flags
    result_hashes: Words
    bounded_sets: int


@task("tie", "Price families, {chunk}")
def price_families(chunk: Chunk, draft: Draft) -> MarketRows:
    """Price the families in which anything has changed, and take the others' rows as they are."""
    _check_installation(draft)
    return rows_of(chunk.markets, reuse.fingerprints(chunk.markets), chunk.earlier)


@task("price", "Price {chunk}")
def price_chunk(chunk: Chunk, draft: Draft) -> Written:
    """Price the markets that the earlier run does not hold unchanged, and write their part."""
    _check_installation(draft)
    markets, prints = chunk.markets, reuse.fingerprints(chunk.markets)
    rows = rows_of(markets, prints, chunk.earlier, chunk.tied)
    tables = with_repeats(rows.tables)
    part = draft.write_part(chunk.number, tables | {"contexts": context_rows(markets, prints)})
    bounded = pc.equal(tables["offer_sets"]["status"], "bounded")
    return Written(part, rows.reused, rows.result_hashes, pc.sum(bounded, min_count=0).as_py())


@task("audit", "Audit {chunk}")
def audit_chunk(chunk: Chunk, draft: Draft, written: Written) -> list[str]:
    run = draft.finish([written.part])
    return audit_part(run, written.part, chunk.markets, written.result_hashes)


def _check_installation(draft: Draft) -> None:
    if draft.manifest.settings != reuse.pricing_settings():
        raise MccmError(
            f"This worker has {reuse.pricing_settings()}, and the flow has "
            f"{draft.manifest.settings}. Install the same mccm and dependencies on both."
        )

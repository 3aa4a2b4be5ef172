"""The tasks that work on one chunk. Each is safe to repeat, and never opens the store."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.engine import task
from flows.nightly.chunks import Chunk
from mccm.arms import price_arms
from mccm.arrays import Flags
from mccm.errors import MarketError, MccmError
from mccm.selection import price_batch
from storage.hashing import Words
from storage.parameters.markets import to_batch
from storage.runs import reuse
from storage.runs.audit import audit_part
from storage.runs.draft import Draft
from storage.runs.manifest import Part
from storage.runs.tabulate import Tables, context_rows, tabulate, with_repeats


@dataclass(frozen=True)
class Written:
    """What pricing one chunk left on disk."""

    part: Part
    reused: Flags
    result_hashes: Words
    """A hash of each reused context's rows as the earlier run had them, and 0 for the others."""
    bounded_sets: int


@task("price", "Price {chunk}")
def price_chunk(chunk: Chunk, draft: Draft) -> Written:
    """Price the markets that the earlier run does not hold unchanged, and write their part."""
    if draft.manifest.settings != reuse.pricing_settings():
        raise MccmError(
            f"This worker has {reuse.pricing_settings()}, and the flow has "
            f"{draft.manifest.settings}. Install the same mccm and dependencies on both."
        )
    markets, prints = chunk.markets, reuse.fingerprints(chunk.markets)
    sources = list(reuse.unchanged(chunk.earlier, markets, prints)) if chunk.earlier else []
    reused, hashes = np.zeros(len(markets), bool), np.zeros(len(markets), np.uint64)
    for source in sources:
        reused |= source.supplies
        hashes += reuse.result_hashes(*source)
    if not reused.all():
        originals, contexts = reuse.originals(markets, prints, wanted=~reused)
        sources.append(reuse.PricedRows(price_tables(originals), contexts))
    tables = with_repeats(reuse.merge(markets, sources))
    part = draft.write_part(chunk.number, tables | {"contexts": context_rows(markets, prints)})
    bounded = pc.equal(tables["offer_sets"]["status"], "bounded")
    return Written(part, reused, hashes, pc.sum(bounded, min_count=0).as_py())


@task("audit", "Audit {chunk}")
def audit_chunk(chunk: Chunk, draft: Draft, written: Written) -> list[str]:
    run = draft.finish([written.part])
    return audit_part(run, written.part, chunk.markets, written.result_hashes)


def price_tables(markets: pa.Table) -> Tables:
    """Price these markets and their arms. An error names the context."""
    batch = to_batch(markets)
    try:
        priced = price_batch(batch)
        return tabulate(markets, priced, price_arms(batch, priced))
    except MarketError as error:
        context = markets["context"][error.market].as_py()
        raise type(error)(f"context {context!r}: {error}") from error

"""From markets to the rows of a run: priced tonight, or reused."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arms import price_arms
from mccm.arrays import Flags
from mccm.errors import MarketError
from mccm.ladders.pricing import price_tied, tie_arms
from mccm.retreat import retreat
from mccm.selection import price_batch
from storage.columns import UNKNOWN, Coded, find, whole
from storage.hashing import Words
from storage.parameters.markets import to_batch, to_ladders
from storage.runs import reuse
from storage.runs.run import Run
from storage.runs.tabulate import Tables, tabulate


class MarketRows(NamedTuple):
    """The rows of some contexts, and which of those contexts were reused."""

    tables: Tables
    contexts: pa.Array
    reused: Flags
    result_hashes: Words
    """A hash of each reused context's rows as the earlier run had them, and 0 for the others."""


def price_markets(markets: pa.Table) -> Tables:
    """Price these markets and their arms. Families must be whole. An error names the context."""
    batch, ladders = to_batch(markets), to_ladders(markets)
    try:
        priced, adjust = price_batch(batch), None
        if len(ladders.rungs):
            priced, adjust = price_tied(batch, ladders, priced), partial(tie_arms, batch, ladders)
        arms = price_arms(batch, priced, adjust)
        return tabulate(markets, retreat(batch, priced), arms)
    except MarketError as error:
        context = markets["context"][error.market].as_py()
        raise type(error)(f"context {context!r}: {error}") from error


def rows_of(
    markets: pa.Table, prints: pa.Array, earlier: Run | None, ready: Sequence[MarketRows] = ()
) -> MarketRows:
    """Take each market's rows from those `ready`, or from the earlier run, or else price it.

    A family that is not ready must be whole. It is reused only if all of it is unchanged.
    """
    contexts, sources = whole(markets["context"]), []
    wanted, reused = np.ones(len(markets), bool), np.zeros(len(markets), bool)
    hashes = np.zeros(len(markets), np.uint64)
    for rows in ready:
        row = find(contexts, rows.contexts)
        has = row != UNKNOWN
        sources.append(reuse.PricedRows(rows.tables, pc.if_else(has, contexts, None)))
        wanted[has], reused[has], hashes[has] = (
            False,
            rows.reused[row[has]],
            rows.result_hashes[row[has]],
        )

    for source in _reusable(markets, prints, earlier, wanted) if earlier and wanted.any() else ():
        sources.append(source)
        reused |= source.supplies
        hashes += reuse.result_hashes(*source)
    if (wanted := wanted & ~reused).any():
        # Two members of a family may be alike, and both still count in its revenue.
        alike = pc.if_else(pc.equal(markets["family"], ""), prints, contexts.cast(pa.binary()))
        originals, suppliers = reuse.originals(markets, whole(alike), wanted)
        sources.append(reuse.PricedRows(price_markets(originals), suppliers))
    return MarketRows(reuse.merge(markets, sources), contexts, reused, hashes)


def only_for(rows: MarketRows, markets: pa.Table) -> MarketRows | None:
    """A copy of the rows that these markets need, or None if they need none."""
    needed = markets.filter(find(whole(markets["context"]), rows.contexts) != UNKNOWN)
    return rows_of(needed, pa.array([]), None, [rows]) if len(needed) else None


def _reusable(
    markets: pa.Table, prints: pa.Array, earlier: Run, wanted: Flags
) -> list[reuse.PricedRows]:
    sources = list(reuse.unchanged(earlier, markets, prints))
    changed = ~np.any([np.zeros_like(wanted), *(source.supplies for source in sources)], axis=0)
    family = Coded.of(pc.if_else(pc.equal(markets["family"], ""), None, markets["family"])).codes
    usable = wanted & ~np.isin(family, family[changed & (family >= 0)])
    return [
        source._replace(contexts=pc.if_else(usable, source.contexts, None)) for source in sources
    ]

"""A family's memory: one page search for each member, and the pages being compared."""

from typing import NamedTuple

import numpy as np

from mccm.batch import MarketBatch, Records, record
from mccm.comparers.kernels.layout import (
    APPEAL,
    CATALOGUE,
    SEARCH_BLOCKS,
    SHOPPERS,
    Crowd,
    aligned,
)
from mccm.kernels.jit import Array, kernel, view
from mccm.kernels.markets import own_rows
from mccm.kernels.reference import by_reference
from mccm.ladders.kernels.ties import Tied, allocate_tied
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS
from mccm.search.kernels.layout import STATE, Search, allocate

# What is known of one price list before it is tied.
MEMBER = record(
    market="i8",
    page_group="i8",
    weight="f8",  # what a tick of its revenue is worth to the family
    next_revenue="f8",  # at the prices being tried
    bounded="i8",  # how many offers have bounds of their own, as after a night's learning
    offers=("i8", MAX_OFFERS),
    floors=("f8", MAX_OFFERS),
    caps=("f8", MAX_OFFERS),
)

# An offer's gain to the members together, and its price as a share of its parts'.
PROSPECT = record(gain="f8", share="f8", weight="f8")

UNTIED, ANCHORED, BEST, TRIAL, BASE = range(5)
"""Each member's drafts: its best page without ladders, the page that a night's step starts from,
the best so far, the one being priced, and the one that an offer is being added to."""

DRAFTS = 5


class Family(NamedTuple):
    """One price list of each market of a family. Arrays are by member, unless they are shared."""

    batch: MarketBatch
    members: Array
    drafts: Array  # by member and draft
    tied: Tied
    shared: Search  # for the memory that members use in turn
    states: Array
    catalogues: Array
    appeals: Array
    small_samples: Array
    large_samples: Array
    walks: Array
    demand: Array
    prospects: Array  # by offer


def allocate_family(batch: MarketBatch, rungs: Records, groups: Records) -> tuple[Array, ...]:
    """The fields of a Family after `drafts`. Unused pages of memory cost nothing."""
    tied = allocate_tied(len(batch.settings), rungs, groups)
    members, shared = len(tied.rules), allocate(batch, keep=1)
    one = Search(batch, *shared)
    blocks = SEARCH_BLOCKS if batch.settings["comparers"].any() else 0
    return (
        tied,
        shared,
        np.zeros(members, STATE),
        np.zeros(members, CATALOGUE),
        np.zeros((members, *one.crowd.appeals.shape), APPEAL),
        aligned((members, blocks), SHOPPERS),
        aligned((members, blocks), SHOPPERS),
        np.empty((members, *one.walks.shape), one.walks.dtype),
        np.empty((members, *one.demand.shape), one.demand.dtype),
        np.zeros(1 << MAX_ANCILLARIES, PROSPECT),
    )


@view
def search_of(f: Family, member: int) -> Search:
    """A reference to one member's page search."""
    market, memory = _memory_of(f, member)
    return by_reference(Search(market, f.states[member], f.tied.rules[member], *memory))


@kernel
def _memory_of(f: Family, member: int) -> tuple[MarketBatch, tuple[Array, ...]]:
    """A member's market, and the fields of its Search after the two records."""
    s, crowd = f.shared, f.shared.crowd
    own_crowd = Crowd(
        f.catalogues[member : member + 1],
        crowd.points,
        crowd.normals,
        f.appeals[member],
        crowd.mixing,
        crowd.kept,
        crowd.passing,
        crowd.choices,
        crowd.soft_offers,
        crowd.rows,
    )
    return own_rows(f.batch, f.members[member].market), (
        own_crowd,
        f.small_samples[member],
        f.large_samples[member],
        s.choices,
        f.walks[member],
        f.demand[member],
        s.candidates,
        s.listed,
        s.pool,
        s.winners,
        s.drafts,
    )


@kernel
def in_scope(f: Family) -> range:
    """The members that are being priced."""
    return range(f.tied.scope[0].first, f.tied.scope[0].end)

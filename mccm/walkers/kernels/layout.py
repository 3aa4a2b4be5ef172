"""The records that the search works in, and the memory that holds them."""

from typing import Any, NamedTuple

import numpy as np

from mccm.batch import MarketBatch, record
from mccm.kernels.demand import DEMAND
from mccm.kernels.jit import Array, Record
from mccm.limits import MAX_OFFERS, MAX_SEGMENTS, MAX_TRANSITION_OFFERS
from mccm.rules.logic import PAGE_RULES
from mccm.walkers.kernels.price import TERM

NONE = -1

UNNAMED, FIRST_LOOK = 0, 1
"""The node shared by all offers that no transition names, and the node where shoppers start."""

# Room for the ranking and the search of one size, beyond what `keep` needs.
SPARE_RANKED, SPARE_TRIED, TRIED_PER_KEPT = 20_000, 4_000, 8

OFFER = record(
    mask="i4",
    covers="i4",  # the mask with its ancillaries' lower tiers
    order="i4",  # increases with the offer's place in banker's order
    excluded="?",  # never shown, forced out, or already in the set being worked on
    required="?",
    cost="f8",
    floor="f8",  # the lowest and the highest allowed price points
    cap="f8",
    myopic="f8",  # the à la carte price (11) for the current audience
    rest="i4",  # this offer is `rest` + `single`; `rest` is NONE for one ancillary
    single="i4",
    node="i4",  # its row and column in Problem.moves
)

# A set of offers in slots 0 to size − 1, with its prices. A group of slots is a bit mask.
OfferSet = Any
OFFER_SET = record(
    revenue="f8",  # per shopper
    members=("i8", MAX_OFFERS),  # each slot's row of Problem.offers
    prices=("f8", MAX_OFFERS),  # NaN for an offer that has joined and is not yet priced
    asks=("f8", MAX_OFFERS),  # the prices before they were lowered to be logical
    values=("f8", MAX_OFFERS),  # V of equation (5)
    fixed="i8",  # the slots that selection may not change
    substitute="i4",  # the most promising offer outside the set, or NONE
    parent="i4",  # in the exact ranking: the set that this one was split from,
    banned="i4",  # and the offer that the split forced out
    explored="?",  # among the sets tried: whether its neighbours have been tried too
    bound="f8",  # of a segment's best set: what no set of its size can exceed
)

# One line of a Ranking. `key` identifies the set's offers, and `index` is its row in `sets`.
PLACE = record(revenue="f8", key="u8", index="i8")

SWAPS = 3
"""How many other offers are tried in each slot of a set."""

# An offer for one slot of a set, and what the set would earn before its other prices adapt.
SWAP = record(offer="i8", price="f8", revenue="f8")

# A set on its way to the nearest peak of its revenue, by slot.
CLIMB = record(
    sds=("f8", MAX_OFFERS),  # the smallest over the audience
    margins=("f8", MAX_OFFERS),
    steps=("f8", MAX_OFFERS),  # the latest change in each price
    slopes=("f8", MAX_OFFERS),  # the first and second derivatives of revenue in each price,
    bends=("f8", MAX_OFFERS),
    take_slopes=("f8", MAX_OFFERS),  # and those of one segment's takes
    take_bends=("f8", MAX_OFFERS),
)

STATE = record(
    market="i8",
    pooled="?",  # whether `*` is priced by the paper's method alone
    uneven="?",  # whether any segment of the audience has an uneven chain
    keep="i8",
    ticks="f8",  # per major unit
    taxed_ticks="f8",  # of a price, per major unit that is left of it after tax
    offers="i8",  # how many rows of Problem.offers and .terms, and nodes of .moves, are in use
    terms="i8",
    nodes="i8",
    candidates="i8",  # how many offers may be shown, and how many must
    required="i8",
    size="i8",
    exit="f8",
    rho="f8",
    sets_written="i8",
    offers_written="i8",
    # By slot, for the set being worked on.
    takes=("f8", MAX_OFFERS),
    probabilities=("f8", MAX_OFFERS),  # that the audience buys the offer
    tied_steps=("f8", MAX_OFFERS),  # to a price that earns nearly as much, or 0
    theta=("f8", (MAX_SEGMENTS, MAX_OFFERS)),  # by term first
    # By term, over the slots of the set whose swaps are being bounded.
    highest_weights=("f8", MAX_SEGMENTS),
    lowest_fallbacks=("f8", MAX_SEGMENTS),
)


class Problem(NamedTuple):
    """One market with one availability, priced for one audience: a segment, or all of them."""

    state: Record
    page: Record  # the rules on the set being worked on
    offers: Array
    demand: Array  # by segment and offer
    variances: Array  # by offer, while one segment's demand is being built up
    gain_bounds: Array  # by offer, the most that it could add to the set being worked on
    terms: Array  # one for each segment of the audience
    moves: Array  # transition weights by segment, from-node and to-node
    system: Array  # room for one linear system


class Ranking(NamedTuple):
    """Sets in order of arrival, and their places from best to worst."""

    sets: Array
    places: Array
    count: Array  # one number


class Workspace(NamedTuple):
    """The sets of one size, while they are being worked on."""

    exact: Ranking  # by what they earn on one even chain, at prices that need not be logical
    tried: Ranking  # by what they really earn, under every rule
    bounds: Array  # by rank, what no set of that rank can exceed
    segment_bests: Array  # by segment and size, the best set
    drafts: Array  # four sets to work on, named below
    swaps: Array  # the best for one slot, in order
    climb: Array  # one record


EXACT_BEST, CANDIDATE, INCUMBENT, TRIAL = range(4)
"""The drafts: the exact best set of the current size, the set being tried, and the best and the
latest prices in the search for its logical prices."""


def allocate_problem(batch: MarketBatch, *, offers: int) -> tuple[Array, ...]:
    """Make the arrays of a Problem, large enough for every market of the batch."""
    segments, size = _most_segments_and_offers(batch)
    nodes = 2 + min(2 * int(batch.counts("transitions").max()), offers, MAX_TRANSITION_OFFERS)
    unknowns = max(nodes, size)
    problem = Problem(
        state=np.zeros(1, STATE),
        page=np.empty(1, PAGE_RULES),
        offers=np.empty(offers, OFFER),
        demand=np.empty((segments, offers), DEMAND),
        variances=np.empty(offers),
        gain_bounds=np.empty(offers),
        terms=np.empty(segments, TERM),
        moves=np.empty((segments, nodes, nodes)),
        system=np.empty((unknowns, unknowns + 2)),
    )
    return tuple(problem)


def allocate_workspace(batch: MarketBatch, *, keep: int) -> Workspace:
    """Make a Workspace for the batch. It is generous, since untouched memory costs nothing."""
    segments, size = _most_segments_and_offers(batch)
    tried = TRIED_PER_KEPT * keep + SPARE_TRIED
    return Workspace(
        exact=_empty_ranking(keep * size + SPARE_RANKED),
        tried=_empty_ranking(tried),
        bounds=np.empty(tried),
        segment_bests=np.empty((segments, size + 1), OFFER_SET),
        drafts=np.zeros(4, OFFER_SET),
        swaps=np.empty(SWAPS, SWAP),
        climb=np.empty(1, CLIMB),
    )


def _most_segments_and_offers(batch: MarketBatch) -> tuple[int, int]:
    return int(batch.counts("segments").max()), int(batch.settings["max_offers"].max())


def _empty_ranking(capacity: int) -> Ranking:
    return Ranking(np.empty(capacity, OFFER_SET), np.empty(capacity, PLACE), np.zeros(1, np.int64))

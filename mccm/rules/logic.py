"""Logical prices: an offer costs no less than one that it covers, and no more than any split of it.

An offer covers another if it holds each of the other's ancillaries, or a higher tier of it. Both
conditions cap one price by a sum of others. So among the logical prices at or below any given
ones there is a highest, and lowering each price to its ceilings until nothing moves finds it.

A PAGE_RULES record holds the rules on one page. Its offers sit in slots 0 to size − 1, `prices`
are by slot, and a group of slots is a bit mask.
"""

from mccm.batch import record
from mccm.errors import MarketError
from mccm.kernels.jit import Array, Record, inlined, int64, kernel, trailing_zeros
from mccm.limits import MAX_OFFERS
from mccm.rules.offers import covered, has, rule_for
from mccm.rules.points import snap_down, snap_up

MAX_CONDITIONS = 1 << 16

PAGE_RULES = record(
    step="f8",
    ending="f8",
    logical="?",
    size="i8",
    count="i8",  # of the conditions
    offers=("i8", MAX_OFFERS),
    covers=("i8", MAX_OFFERS),  # each offer's `covered` mask
    floors=("f8", MAX_OFFERS),
    caps=("f8", MAX_OFFERS),
    highest=("f8", MAX_OFFERS),  # working memory of `find_clash`
    splits=("i8", (MAX_OFFERS * MAX_OFFERS, 2)),  # working memory of `_list_splits`
    # Condition c: the price in slot capped[c] is at most the sum over the slots in capping[c].
    capped=("i8", MAX_CONDITIONS),
    capping=("i8", MAX_CONDITIONS),
)


@kernel
def load_page(
    page: Record, settings: Record, ancillaries: Array, rules: Array, offers: Array
) -> None:
    """Fill `page` with the bounds and the conditions of these offers."""
    load_settings(page, settings)
    for slot, offer in enumerate(offers):
        _, floor, cap = rule_for(settings, ancillaries, rules, offer)
        put_offer(page, slot, offer, covered(ancillaries, offer), floor, cap)
    list_conditions(page, len(offers))


@inlined
def load_settings(page: Record, settings: Record) -> None:
    """The first step of `load_page`, for a search that loads many pages of one market."""
    page.step, page.ending = settings.price_step, settings.price_ending
    page.logical = settings.logical_prices


@inlined
def put_offer(page: Record, slot: int, offer: int, covers: int, floor: float, cap: float) -> None:
    """The second step of `load_page`, for a search that already knows its offers' rules."""
    page.offers[slot], page.covers[slot] = offer, covers
    page.floors[slot], page.caps[slot] = floor, cap


@kernel
def list_conditions(page: Record, size: int) -> None:
    """The last step of `load_page`: list the conditions among the first `size` slots."""
    page.size, page.count = size, 0
    for bundle in range(size if page.logical else 0):
        whole, inside, reached = page.offers[bundle], int64(0), 0
        for slot in range(size):
            part = page.offers[slot]
            if slot != bundle and not part & ~page.covers[bundle]:
                _add_condition(page, slot, 1 << bundle)
                if not part & ~whole:
                    inside |= 1 << slot
                    reached |= part
        if reached == whole:
            _list_splits(page, bundle, inside)


@kernel
def _list_splits(page: Record, bundle: int, inside: int) -> None:
    """Cap a bundle by each way of splitting it into the offers `inside` it.

    The search is depth first, and always adds a part that holds the first missing ancillary."""
    stack, depth = page.splits, 1
    stack[0, 0], stack[0, 1] = page.offers[bundle], 0
    while depth:
        depth -= 1
        missing, parts = stack[depth, 0], stack[depth, 1]
        if not missing:
            _add_condition(page, bundle, parts)
        for slot in range(page.size):
            part = page.offers[slot]
            if has(inside, slot) and part & missing == part and part & missing & -missing:
                stack[depth, 0], stack[depth, 1] = missing ^ part, parts | 1 << slot
                depth += 1


@inlined
def _add_condition(page: Record, capped: int, capping: int) -> None:
    if page.count == MAX_CONDITIONS:
        raise MarketError("its bundles split in too many ways to keep logical. Lower max_offers")
    page.capped[page.count], page.capping[page.count] = capped, capping
    page.count += 1


@inlined
def all_slots(page: Record) -> int:
    """The mask of every slot in use."""
    return (1 << page.size) - 1


@inlined
def ceiling(page: Record, condition: int, prices: Array) -> float:
    """The highest price that a condition allows the slot that it caps."""
    total, slots = 0.0, page.capping[condition]
    while slots:
        total += prices[trailing_zeros(slots)]
        slots &= slots - 1
    return total


@inlined
def _slots_of(page: Record, condition: int) -> int:
    return page.capping[condition] | 1 << page.capped[condition]


@kernel
def is_logical(page: Record, prices: Array) -> bool:
    """Whether the prices meet every condition. Bounds and price points are not checked."""
    for condition in range(page.count):
        if prices[page.capped[condition]] > ceiling(page, condition, prices):
            return False
    return True


@kernel
def tight_slots(page: Record, prices: Array, within: float) -> int:
    """The slots in conditions that are met with no more than `within` to spare."""
    slots = 0
    for condition in range(page.count):
        if ceiling(page, condition, prices) - prices[page.capped[condition]] <= within:
            slots |= _slots_of(page, condition)
    return slots


@inlined
def lower_to_logical(page: Record, prices: Array) -> bool:
    """Lower prices as little as makes them logical. Returns False if one falls below its floor."""
    return _lower_among(page, prices, all_slots(page))


@kernel
def _lower_among(page: Record, prices: Array, slots: int) -> bool:
    moved = True
    while moved:
        moved = False
        for condition in range(page.count):
            slot, most = page.capped[condition], ceiling(page, condition, prices)
            if prices[slot] > most and not _slots_of(page, condition) & ~slots:
                prices[slot], moved = snap_down(most, page.step, page.ending), True
                if prices[slot] < page.floors[slot]:
                    return False
    return True


@kernel
def conform(page: Record, asks: Array, prices: Array) -> bool:
    """Write prices near `asks` that meet every rule. Returns False if the page has a clash.

    The asks are moved to price points within their bounds, and then raised together until
    lowering them to logical prices breaks no floor."""
    for slot in range(page.size):
        asks[slot] = max(snap_down(asks[slot], page.step, page.ending), page.floors[slot])
    rise = page.step
    for _ in range(64):  # by then the asks have passed any finite bound
        for slot in range(page.size):
            prices[slot] = asks[slot] = min(asks[slot], page.caps[slot])
        if lower_to_logical(page, prices):
            return True
        for slot in range(page.size):
            asks[slot] += rise
        rise *= 2
    return False


@kernel
def lower_toward(page: Record, targets: Array, prices: Array) -> None:
    """Lower logical prices that are above their targets, as far as they stay logical."""
    for _ in range(64):
        moved = False
        for slot in range(page.size):
            least = targets[slot]
            for condition in range(page.count if least < prices[slot] else 0):
                if has(page.capping[condition], slot):
                    spare = ceiling(page, condition, prices) - prices[page.capped[condition]]
                    least = max(least, snap_up(prices[slot] - spare, page.step, page.ending))
            if least < prices[slot]:
                prices[slot], moved = least, True
        if not moved:
            return


@kernel
def find_clash(page: Record) -> int:
    """Find a smallest group of offers whose price bounds cannot all be logical.

    Returns its slots as a bit mask, or 0 if the page is feasible."""
    slots = all_slots(page)
    if _is_feasible(page, slots):
        return 0
    for slot in range(page.size):
        if not _is_feasible(page, slots ^ 1 << slot):
            slots ^= 1 << slot
    return slots


@kernel
def _is_feasible(page: Record, slots: int) -> bool:
    for slot in range(page.size):
        page.highest[slot] = page.caps[slot]
    return _lower_among(page, page.highest, slots)

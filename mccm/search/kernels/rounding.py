"""From a page's asks to prices that meet every rule, price points among them."""

from mccm.kernels.jit import Record, inlined, kernel
from mccm.rules.logic import conform
from mccm.search.kernels.layout import Search
from mccm.search.kernels.objective import score

_COARSE = 0.08
"""Price points are searched where their step is above this share of an offer's scale. With finer
ones, rounding to the nearest loses about 0.01%."""

_MOST_SWEEPS = 12


@kernel
def nearest_prices(s: Search, page: Record) -> bool:
    """Write allowed prices near the asks to `state.next_prices`. False if the rules allow none."""
    for slot in range(page.size):
        s.state.next_asks[slot] = page.asks[slot] + s.rules.step / 2
    return conform(s.rules, s.state.next_asks, s.state.next_prices)


@kernel
def keep_if_better(s: Search, page: Record) -> bool:
    """Give the page `state.next_prices` if they earn more than its own."""
    same = page.revenue > -1e300
    for slot in range(page.size):
        same &= s.state.next_prices[slot] == page.prices[slot]
    revenue = page.revenue if same else score(s, page, s.state.next_prices)
    if revenue <= page.revenue:
        return False
    page.revenue = revenue
    for slot in range(page.size):
        page.prices[slot] = s.state.next_prices[slot]
    return True


@inlined
def coarse_slots(s: Search) -> int:
    """The offers whose price points are far enough apart to be worth a search, as a bit mask."""
    slots = 0
    for slot in range(s.rules.size):
        slots |= (s.rules.step > _COARSE * s.state.scales[slot]) << slot
    return slots


@kernel
def step_between_points(s: Search, page: Record) -> None:
    """Move prices a point up or down while that pays: alone, or with the offers that hold it."""
    coarse = coarse_slots(s)
    for _ in range(_MOST_SWEEPS):
        moved = False
        for slot in range(page.size):
            if coarse >> slot & 1:
                holders = covering(s, page, slot)
                for step in (s.rules.step, -s.rules.step):
                    moved |= _try_step(s, page, 1 << slot, step)
                    moved |= holders != 1 << slot and _try_step(s, page, holders, step)
        if not moved:
            return


@inlined
def covering(s: Search, page: Record, slot: int) -> int:
    """The slots of the offers that cover the one in `slot`, as a bit mask."""
    slots = 0
    for other in range(page.size):
        slots |= (not page.offers[slot] & ~s.rules.covers[other]) << other
    return slots


@kernel
def _try_step(s: Search, page: Record, slots: int, step: float) -> bool:
    for slot in range(page.size):
        s.state.next_asks[slot] = page.prices[slot] + step * (slots >> slot & 1)
    return conform(s.rules, s.state.next_asks, s.state.next_prices) and keep_if_better(s, page)

"""A page's best prices if any amount may be charged, within its bounds and logical conditions.

All prices climb the smoothed revenue together, by BFGS. Each move is the top of BFGS's quadratic
model among the prices that the rules allow, which Hildreth's method finds.
"""

from mccm.kernels.jit import Array, Record, inlined, int64, kernel, trailing_zeros
from mccm.search.kernels.layout import Search
from mccm.search.kernels.objective import smoothed

ROUGH_WIDTH, FINE_WIDTH = 0.8, 0.45
"""How widely choices are blurred, as a share of an offer's scale."""

ROUGH_PRECISION, FINE_PRECISION = 1e-3, 3e-4
"""A climb ends when its next move promises less than this share of revenue. It goes up to ten times
further on a list page, whose revenue is flatter, and where walkers leave less sampling error."""

MOST_MOVES, MOST_SWEEPS = 60, 40


@kernel
def climb_roughly(s: Search, page: Record) -> None:
    """Climb from `page.asks` on the small sample."""
    _climb(s, s.small_sample[: s.state.small_blocks], page, ROUGH_WIDTH, ROUGH_PRECISION)


@kernel
def climb_finely(s: Search, page: Record) -> None:
    """Climb from `page.asks` on the large sample, with less blur."""
    _climb(s, s.large_sample[: s.state.large_blocks], page, FINE_WIDTH, FINE_PRECISION)


@kernel
def _climb(s: Search, sample: Array, page: Record, width: float, precision: float) -> None:
    """A climb that is cut short is no fault: `score` says what its prices are worth."""
    state = s.state
    precision *= max(state.comparers if state.singles else 0.0, 0.1)
    revenue = begin_climb(s, sample, page, width)
    for _ in range(MOST_MOVES):
        slope = _plan_move(s, page.asks)
        if not slope > precision * abs(revenue):
            return
        higher = _advance(s, sample, page, revenue, slope)
        if not higher > revenue:
            return
        revenue = higher
        learn_curvature(s, page)


@inlined
def begin_climb(s: Search, sample: Array, page: Record, width: float) -> float:
    """Set the blur, the gradient and a guess at the curvature. Returns the revenue at the asks."""
    for slot in range(page.size):
        s.state.widths[slot] = width * s.state.scales[slot]
    revenue = smoothed(s, sample, page, page.asks, s.state.gradient)
    _guess_curvature(s, page.size)
    return revenue


@inlined
def _guess_curvature(s: Search, size: int) -> None:
    """Near its best price, a lone offer's revenue bends by about 1.5 × demand / sd."""
    state, rules = s.state, s.rules
    for slot in range(size):
        for other in range(size):
            state.inverse[slot, other] = 0.0
        if rules.floors[slot] < rules.caps[slot]:
            state.inverse[slot, slot] = state.scales[slot] / (1.5 * state.demand[slot] + 1e-3)


@kernel
def _plan_move(s: Search, asks: Array) -> float:
    """Write the next move to `state.move`, and return the slope of revenue along it."""
    begin_move(s)
    for _ in range(MOST_SWEEPS):
        if respect_rules(s, asks) < 1e-4:
            break
    slope = 0.0
    for slot in range(s.rules.size):
        slope += s.state.gradient[slot] * s.state.move[slot]
    return slope


@inlined
def begin_move(s: Search) -> None:
    """Write the move that would be best without the rules to `state.move`."""
    state, size = s.state, s.rules.size
    _bend(state, size, state.gradient, state.move)
    for constraint in range(2 * size + s.rules.count):
        state.multipliers[constraint] = 0.0


@inlined
def respect_rules(s: Search, asks: Array) -> float:
    """Correct the move once for each rule. Returns the sum of the corrections, in scales."""
    rules, size, change = s.rules, s.rules.size, 0.0
    for slot in range(size):
        change += _respect(s, asks, 2 * slot, 1 << slot, int64(0), rules.caps[slot])
        change += _respect(s, asks, 2 * slot + 1, int64(0), 1 << slot, -rules.floors[slot])
    for c in range(rules.count):
        change += _respect(s, asks, 2 * size + c, 1 << rules.capped[c], rules.capping[c], 0.0)
    return change


@kernel
def _respect(s: Search, asks: Array, constraint: int, plus: int, minus: int, most: float) -> float:
    """Correct the move for one constraint: the prices in `plus`, less those in `minus`, come to at
    most `most`. Returns the size of the correction, in scales."""
    state, size = s.state, s.rules.size
    excess = _signed_sum(asks, plus, minus) + _signed_sum(state.move, plus, minus) - most
    if excess <= 0 and state.multipliers[constraint] == 0:
        return 0.0
    for slot in range(size):
        state.bent[slot] = _signed_sum(state.inverse[slot], plus, minus)
    give = _signed_sum(state.bent, plus, minus)
    if not give > 0:  # all its prices are pinned
        return 0.0
    push = max(excess / give, -state.multipliers[constraint])
    state.multipliers[constraint] += push
    for slot in range(size):
        state.move[slot] -= push * state.bent[slot]
    return abs(push) * give / state.scales[trailing_zeros(plus | minus)]


@inlined
def _signed_sum(amounts: Array, plus: int, minus: int) -> float:
    total, slots = 0.0, plus | minus
    while slots:
        slot = trailing_zeros(slots)
        total += amounts[slot] if plus >> slot & 1 else -amounts[slot]
        slots &= slots - 1
    return total


@inlined
def _advance(s: Search, sample: Array, page: Record, revenue: float, slope: float) -> float:
    """Go along the move, or a part of it, to `state.next_asks`. Returns the revenue there."""
    state, rules, share, there = s.state, s.rules, 1.0, revenue
    for slot in range(page.size):
        share = min(share, 1.5 * state.scales[slot] / max(abs(state.move[slot]), 1e-300))
    for _ in range(3):
        for slot in range(page.size):
            ask = page.asks[slot] + share * state.move[slot]
            state.next_asks[slot] = min(max(ask, rules.floors[slot]), rules.caps[slot])
        there = smoothed(s, sample, page, state.next_asks, state.next_gradient)
        if there > revenue:
            break
        share *= max(
            0.1, slope * share / (2 * (revenue + slope * share - there))
        )  # a parabola's top
    return there


@kernel
def learn_curvature(s: Search, page: Record) -> None:
    """Accept the move just made, and apply the BFGS update for it."""
    state, size, bend = s.state, page.size, 0.0
    move, fall = state.move, state.gradient
    for slot in range(size):
        move[slot] = state.next_asks[slot] - page.asks[slot]
        fall[slot] -= state.next_gradient[slot]
        bend += move[slot] * fall[slot]
    _bend(state, size, fall, state.bent)
    expected = 0.0
    for slot in range(size):
        expected += fall[slot] * state.bent[slot]
    for a in range(size if bend > 1e-3 * expected > 0 else 0):
        for b in range(size):
            crossed = state.bent[a] * move[b] + move[a] * state.bent[b]
            state.inverse[a, b] += ((1 + expected / bend) * move[a] * move[b] - crossed) / bend
    for slot in range(size):
        page.asks[slot], state.gradient[slot] = state.next_asks[slot], state.next_gradient[slot]


@inlined
def _bend(state: Record, size: int, vector: Array, product: Array) -> None:
    """Multiply a vector by the inverse of the curvature."""
    for a in range(size):
        total = 0.0
        for b in range(size):
            total += state.inverse[a, b] * vector[b]
        product[a] = total

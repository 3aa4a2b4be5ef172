import numpy as np
import pytest

from mccm.measuring.retreat import NO_GROUP, Arm, Cells, shortfalls

ROUTES, WINDOWS = 8, 3
CONTEXTS = np.arange(ROUTES * WINDOWS)
GROUPINGS = [0 * CONTEXTS, CONTEXTS // WINDOWS, CONTEXTS % WINDOWS, CONTEXTS]
AMOUNTS = np.array([0, 9, 30, 45, 140.0])
CHANCES = np.array([0.55, 0.15, 0.2, 0.08, 0.02])
"""What a shopper brings in: often nothing, and rarely much."""


def arm(rng, shoppers, scale=1.0, amounts=AMOUNTS, chances=CHANCES):
    counts = rng.multinomial(shoppers, chances)
    return Arm(shoppers, counts @ amounts * scale, counts @ amounts**2 * scale**2)


def days_of(rng, traffic, days, scale=1.0, control_share=0.1, **other_page):
    """The day, context and both arms of each cell. `scale` is what the best page earns."""
    visits = rng.poisson(traffic, (days, len(traffic)))
    control = rng.binomial(visits, control_share)
    day, context = np.nonzero((control > 0) & (control < visits))
    scale = np.broadcast_to(scale, visits.shape)[day, context]
    best = arm(rng, (visits - control)[day, context], scale, **other_page)
    return day, context, best, arm(rng, control[day, context])


def night(sales, today, groupings):
    day, context, *arms = sales
    seen = slice(*np.searchsorted(day, [today - 27, today + 1]))
    cells = Cells(context[seen], today - day[seen], *(Arm(*(c[seen] for c in a)) for a in arms))
    return shortfalls(cells, groupings, np.ones(len(groupings[0]), bool))


def contexts_in(findings):
    return sorted(context for finding in findings for context in finding.contexts.tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("traffic", "groupings", "other_page"),
    [
        ([4000.0], [np.zeros(1, int)], {}),
        ([300.0], [np.zeros(1, int)], {"amounts": np.array([0, 27.5]), "chances": [0.5, 0.5]}),
        (2000 / (CONTEXTS + 3) ** 1.5, GROUPINGS, {}),
    ],
    ids=["one busy context", "a steadier page with the same mean", "a thin network"],
)
def test_with_no_loss_few_networks_see_one_in_100_nights(traffic, groupings, other_page):
    rng, networks = np.random.default_rng(1), 100
    assert pytest.approx(13.75) == AMOUNTS @ CHANCES
    alarms = 0
    for _ in range(networks):
        sales = days_of(rng, traffic, 100, **other_page)
        alarms += any(night(sales, today, groupings) for today in range(100))
    assert alarms <= 0.05 * networks


def test_a_clear_loss_is_found_within_two_nights_after_weeks_of_gains():
    scale = np.where(np.arange(30) < 28, 1.1, 0.8)[:, None]
    for seed in range(20):
        sales = days_of(np.random.default_rng(seed), [8000.0], 30, scale, control_share=0.2)
        assert not night(sales, 27, [np.zeros(1, int)])
        (found,) = night(sales, 29, [np.zeros(1, int)])
        assert found.days <= 2 and found.one / found.other == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(
    "losing", [CONTEXTS >= 0, CONTEXTS // WINDOWS < 5, CONTEXTS % WINDOWS == 1, CONTEXTS == 7]
)
def test_a_loss_is_laid_on_the_contexts_that_have_it(losing):
    sales = days_of(np.random.default_rng(0), np.full(24, 3000.0), 7, np.where(losing, 0.6, 1.03))
    assert contexts_in(night(sales, 6, GROUPINGS)) == CONTEXTS[losing].tolist()


def test_a_loss_too_thin_for_any_one_context_shows_in_their_currency():
    sales = days_of(np.random.default_rng(0), np.full(24, 200.0), 7, 0.8)
    (found,) = night(sales, 6, GROUPINGS)
    assert (found.grouping, len(found.contexts)) == (0, 24)
    assert not night(sales, 6, [CONTEXTS])


def test_arms_whose_shares_follow_the_season_are_still_compared_fairly():
    rng, shoppers = np.random.default_rng(0), np.array([90_000, 10_000])
    level = np.array([1.0, 3.0])
    one, other = arm(rng, shoppers, level), arm(rng, shoppers[::-1], level)
    assert one.earned.sum() < 0.5 * other.earned.sum()
    cells = Cells(np.zeros(2, int), np.arange(2), one, other)
    assert not shortfalls(cells, [np.zeros(1, int)], np.ones(1, bool))


def test_a_context_of_no_group_or_not_asked_about_is_left_alone():
    day, context, *arms = days_of(np.random.default_rng(0), np.full(3, 9000.0), 1, 0.3)
    cells = Cells(context, day, *arms)
    found = shortfalls(cells, [np.array([0, 0, NO_GROUP])], np.array([True, False, True]))
    assert contexts_in(found) == [0]


def test_shoppers_who_all_earn_the_same_show_nothing():
    one, other = (Arm(np.array([n]), np.array([n * 0.1]), np.array([n * 0.01])) for n in (7e5, 3e5))
    cells = Cells(np.zeros(1, int), np.zeros(1, int), one, other)
    assert not shortfalls(cells, [np.zeros(1, int)], np.ones(1, bool))

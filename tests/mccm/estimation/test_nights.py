"""Learning night by night, from shoppers who share no code with the model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mccm.estimation.fitting import fold, learn
from mccm.estimation.memory import Memory
from tests.support.loop import Site, log_of, stated_markets, visits
from tests.support.shoppers import market, network


def pages_around(truth, rng):
    """A page with two bundles, today's, and eight that move each price at random."""
    offers = np.append(truth.singles, [3, 21])
    holds = offers[:, None] >> np.arange(6) & 1
    discount = np.where(holds.sum(axis=1) > 1, 0.85, 1)
    moves = [np.ones(6), *rng.choice([0.85, 1, 1.15], (8, 6))]
    best, *exploring = ((offers, (holds @ (truth.today * m) * discount).round(2)) for m in moves)
    return [best, (truth.singles, truth.today), *exploring]


def days_of(truths, shoppers, days):
    rng = np.random.default_rng(list(days))
    return [visits(truths, [pages_around(t, rng) for t in truths], shoppers, d, rng) for d in days]


def learned(truths, days, memory=None, stored=None):
    return learn(log_of(days, len(truths)), stored or stated_markets(truths), memory)


def true_valuations(truths):
    return np.array([[t.mean, t.sd, t.relevance] for t in truths]).mT.reshape(-1, 3)


def coverage(fit, truths):
    low, high = fit.stored_intervals
    return np.mean((low <= true_valuations(truths)) & (true_valuations(truths) <= high))


def demand_error(fit, truths):
    """By context, the root mean square error in the take rates that today's prices would get."""
    fitted = [
        replace(t, mean=own[:, 0], sd=own[:, 1], relevance=own[:, 2])
        for t, own in zip(truths, fit.valuations[:, 0], strict=True)
    ]
    errors = [f.take_rates() - t.take_rates() for f, t in zip(fitted, truths, strict=True)]
    return np.sqrt(np.mean(np.square(errors), axis=1))


@cache
def small_network():
    truths = network(3, routes=6)
    return truths, stated_markets(truths), days_of(truths, 6000, range(1, 5))


@pytest.mark.parametrize(
    ("kind", "attention", "likeness"), [("plain", 1, 0), ("careless", 0.6, 0), ("alike", 1, 0.35)]
)
def test_attention_and_likeness_are_found_though_their_cells_were_blank(kind, attention, likeness):
    truths = [market(kind, 20)]
    stored = stated_markets(truths)
    stored.batch.settings["bundle_attention"], stored.batch.settings["likeness"] = 1, 0

    fit = learned(truths, days_of(truths, 8000, [1, 2]), stored=stored)

    assert fit.is_usable and not fit.doubts and not len(fit.apart)
    assert fit.bundle_attention[0] == pytest.approx(attention, abs=0.1)
    assert fit.likeness[0] == pytest.approx(likeness, abs=0.07)


def test_a_fit_that_cannot_reproduce_what_the_pages_earned_is_not_to_be_used():
    truths = [market("wary", 20)]
    fit = learned(truths, days_of(truths, 8000, [1]))
    assert not fit.is_usable
    assert any("does not reproduce what today's page earned" in doubt for doubt in fit.doubts)


def test_a_thin_networks_intervals_hold_the_truth_and_its_demand_is_not_too_steep():
    truths, stored, days = small_network()
    fit = learned(truths, days, stored=stored)

    assert fit.is_usable and coverage(fit, truths) >= 0.9
    errors = np.log(fit.stored_valuations[0] / true_valuations(truths))
    assert np.abs(errors.mean(axis=0)).max() < 0.2


def test_folded_days_say_what_open_ones_do_and_the_memory_is_plain_arrays(tmp_path):
    truths, stored, days = small_network()
    memory = None
    for day in days[:3]:
        memory = fold(log_of([day], len(truths)), stored, memory)
    np.savez(tmp_path / "memory.npz", **memory._asdict())

    whole = learned(truths, days, stored=stored)
    folded, again = (
        learned(truths, days[3:], each, stored)
        for each in (memory, Memory(**np.load(tmp_path / "memory.npz")))
    )

    gaps = (folded.by_context.x - whole.by_context.x) / whole.by_context.error
    assert np.sqrt(np.mean(gaps[..., :18] ** 2)) < 0.75
    np.testing.assert_array_equal(folded.by_context.x, again.by_context.x)
    np.testing.assert_array_equal(folded.requests, whole.requests)
    assert folded.model.counts.pages < whole.model.counts.pages / 3


@pytest.mark.slow
def test_the_memory_alone_is_enough_and_outlives_a_change_of_names():
    truths, stored, days = small_network()
    memory = fold(log_of(days, len(truths)), stored, None)
    log = log_of(days[:1], len(truths))
    none = log.requests._make([np.zeros(1, int), *(column[:0] for column in log.requests[1:])])
    empty = replace(log, requests=none, held_out=log.held_out[:0])
    turned = replace(empty, contexts=log.contexts[::-1], catalogue=log.catalogue[::-1])
    attributes = {name: values[::-1] for name, values in stored.attributes.items()}
    renamed = replace(
        stored, context=stored.context[::-1], ancillary=5 - stored.ancillary, attributes=attributes
    )

    fit, other = learn(empty, stored, memory), learn(turned, renamed, memory)

    assert fit.is_usable and coverage(fit, truths) >= 0.9
    np.testing.assert_allclose(other.stored_valuations[0], fit.stored_valuations[0], rtol=1e-4)
    np.testing.assert_allclose(other.limits[1], fit.limits[1][::-1, ::-1])


@pytest.mark.slow
def test_one_day_after_a_jump_the_estimates_have_followed_it():
    truths, stored, days = small_network()
    dearer = [truth.scaled(1.2) for truth in truths]
    memory = fold(log_of(days, len(truths)), stored, None)

    before = learned(truths, days, stored=stored)
    after = learned(truths, days_of(dearer, 6000, [5]), memory, stored)

    assert demand_error(before, dearer).mean() > 0.06
    assert after.is_usable and demand_error(after, dearer).mean() < 0.025
    assert coverage(after, dearer) >= 0.9


def test_a_jump_in_one_context_is_followed_there_and_nowhere_else():
    truths = [replace(market("plain", 20), share=0.25, crowd_size=2**13)] * 4
    changed = [truths[0].scaled(0.75), *truths[1:]]
    memory = fold(log_of(days_of(truths, 20_000, [1]), 4), stated_markets(truths), None)

    fit = learned(truths, days_of(changed, 20_000, [2]), memory)

    assert fit.is_usable and demand_error(fit, changed).max() < 0.015
    levels = (fit.valuations[:, 0, :, 0] / truths[0].mean).mean(axis=1)
    assert levels == pytest.approx([0.75, 1, 1, 1], abs=0.05)


def test_a_day_counts_for_half_after_two_weeks():
    truths = [market("plain", 20)]
    memory = fold(log_of(days_of(truths, 1000, [1]), 1), stated_markets(truths), None)
    later = learned(truths, days_of(truths, 1000, [15]), memory).memory

    assert (later.requests.sum(), later.recent_requests.sum()) == (2000, 1500)
    np.testing.assert_allclose(later.information, memory.information / 2)


@pytest.mark.slow
def test_a_context_with_no_requests_starts_from_its_like():
    truths, stored, _ = small_network()
    stored = replace(stored, from_take_rate=None, batch=stated_markets(truths[2:3] * 36).batch)
    old = [replace(t, share=(n < 30) / 30) for n, t in enumerate(truths)]
    days = days_of(old, 20_000, [1])

    like, unlike = (
        learned(truths, days, stored=replace(stored, attributes=a)) for a in (stored.attributes, {})
    )

    assert not like.requests[30:].any() and np.isnan(like.limits[0][30:]).all()
    late, early = (like.valuations[30 + window, 0, :, 0].sum() for window in (0, 4))
    assert late / early == pytest.approx(truths[30].mean.sum() / truths[34].mean.sum(), rel=0.12)
    assert np.ptp(unlike.valuations[30:], axis=0).max() < 1e-6


def test_stated_take_rates_tell_how_values_differ():
    truths, stored, _ = small_network()
    days = days_of(truths, 1500, [1])

    def error(stored):
        means = learned(truths, days, stored=stored).stored_valuations[0][:, 0]
        return np.log(means / true_valuations(truths)[:, 0]).reshape(-1, 6).std(axis=0).mean()

    assert error(stored) < 0.8 * error(replace(stored, from_take_rate=None))


def test_limits_lie_a_fifth_beyond_the_prices_tested():
    truths = [market("plain", 20)]
    low, high = learned(truths, days_of(truths, 4000, [1, 2])).limits
    np.testing.assert_allclose(
        [low[0], high[0]], np.outer([0.68, 1.38], truths[0].today), atol=0.02
    )


def test_only_the_pair_that_is_never_bought_together_is_kept_apart():
    truths = [market("plain", 20)]
    ((by_entry, count, offer, price, chosen),) = days_of(truths, 4000, [1])
    held = np.bitwise_or.reduceat(offer * chosen, np.cumsum(by_entry[:, 0]) - by_entry[:, 0])
    chosen = chosen & ~((offer == 8) & np.repeat(held & 32 > 0, by_entry[:, 0]))

    assert learned(truths, [(by_entry, count, offer, price, chosen)]).apart.tolist() == [8 | 32]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "careless", "alike", "logit"])
def test_no_night_loses_and_four_find_most_of_the_gain(kind):
    truth = replace(market(kind, 20), crowd_size=2**14)
    site = Site([truth], 8000)
    gains = np.array([site.night() for _ in range(4)]) / truth.revenue() - 1
    best = truth.revenue(*truth.best_page()) / truth.revenue() - 1

    assert gains.min() > 0 and gains[-1] > 0.8 * best

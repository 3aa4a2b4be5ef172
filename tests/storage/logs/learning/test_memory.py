from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pytest

from storage.logs.counting import CountedDay
from storage.logs.learning import memory as memories


class Tally(NamedTuple):
    """Stands in for the estimator's memory, and shows which days went into it."""

    requests: np.ndarray


def days(count, open_days=2):
    first = date(2026, 1, 1)
    return [CountedDay(first + timedelta(n), n, n < count - open_days, "a") for n in range(count)]


@pytest.fixture
def remember(tmp_path, monkeypatch):
    """Gives the days in the memory, and those that had to be folded."""
    monkeypatch.setattr(memories, "Memory", Tally)

    def remembered(counted, dies_at=None):
        folded = []

        def fold(some, memory):
            numbers = [day.requests for day in some]
            if dies_at in numbers:
                raise KeyboardInterrupt
            folded.extend(numbers)
            return Tally(np.array([*(memory.requests if memory else ()), *numbers]))

        memory = memories.remembered(tmp_path / "memory.npz", counted, fold)
        return memory.requests.tolist() if memory else [], folded

    return remembered


def test_each_settled_day_is_folded_once_even_across_a_kill(remember):
    assert remember(days(2)) == ([], [])
    assert remember(days(4)) == ([0, 1], [0, 1])
    with pytest.raises(KeyboardInterrupt):
        remember(days(14), dies_at=11)
    assert remember(days(14)) == ([*range(12)], [9, 10, 11])
    assert remember(days(14)) == ([*range(12)], [])


def test_a_day_that_changes_goes_or_comes_late_starts_the_memory_again(remember):
    counted = days(6)
    remember(counted)
    assert remember([counted[0], *counted[2:]]) == ([0, 2, 3], [0, 2, 3])
    assert remember(counted)[0] == [0, 1, 2, 3]
    counted[0] = CountedDay(counted[0].day, 77, True, "mended")
    assert remember(counted)[0] == [77, 1, 2, 3]


def test_days_that_pass_the_horizon_start_nothing_again(remember):
    remember(days(memories.HORIZON + 9))
    assert remember(days(memories.HORIZON + 10))[1] == [memories.HORIZON + 7]

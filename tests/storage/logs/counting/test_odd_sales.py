import numpy as np
import pytest

from benchmarks.false_alarms import clean_month, has_alarm
from mccm.measuring.anomalies import WHOLE, Traffic, odd_sales


@pytest.mark.slow
def test_at_most_one_clean_month_in_a_hundred_has_an_alarm():
    assert sum(has_alarm(clean_month(seed)) for seed in range(100)) <= 1


def test_the_same_months_have_one_once_a_day_loses_its_sales():
    month = clean_month(0)
    assert not has_alarm(month)
    month["bought"][month["day"] == 9] = False
    assert has_alarm(month)


def odd_days(levels, unusual=()):
    days, visits = np.arange(len(levels)), np.full(len(levels), 2000.0)
    sales, same = 600 * np.array(levels, float), np.zeros(len(levels), int)
    found = odd_sales(Traffic(days, same, visits, sales, sales, ~np.isin(days, unusual)), same, [])
    return sorted(each.day for each in found if each.grouping == WHOLE)


@pytest.mark.parametrize(
    ("levels", "odd"),
    [
        ([1, 0], [1]),
        ([1, 1, 0.5], [2]),
        ([1, 3, 1], [1]),
        ([1] * 3 + [0] * 20, list(range(3, 23))),  # sales that vanished never become the usual
        ([1] * 20 + [0.4] * 3, [20, 21, 22]),
        ([1] * 20 + [0.4] * 9, []),  # a lasting change does
        ([1] * 20 + [0.65], []),
    ],
)
def test_days_are_judged_by_their_neighbours(levels, odd):
    assert odd_days(levels) == odd


def test_ignored_days_are_no_standard():
    assert odd_days([3] * 5 + [1] * 4, unusual=range(5)) == list(range(5))

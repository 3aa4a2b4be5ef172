import numpy as np
import pandas as pd
import pytest

from mccm import InputError
from mccm.estimation import simulate
from mccm.estimation.log import from_table
from tests.support.logs import TRUE_MARKET, columns

GOOD = [("a", "bag", 10, 0), ("a", "seat+bag", 25, 1), ("b", "bag + seat", 20, 0)]


def test_rows_become_requests():
    log = from_table(columns(*GOOD))

    assert (log.contexts, log.segments, log.catalogue) == (("default",), ("all",), ("bag", "seat"))
    assert log.requests.offer.tolist() == [1, 3, 3]
    assert log.requests.starts.tolist() == [0, 2, 3]
    assert log.requests.chosen.tolist() == [False, True, False]


def test_shoppers_of_no_known_segment_are_all():
    log = from_table(columns(*GOOD) | {"segment": ["solo", "solo", "*"]})
    assert (log.segments, log.requests.segment.tolist()) == (("all", "solo"), [1, 0])


def test_the_order_of_rows_does_not_matter():
    frame = pd.DataFrame(simulate(TRUE_MARKET, 200))
    frame["context"] = frame["request"] % 3

    tidy, shuffled = from_table(frame), from_table(frame.sample(frac=1, random_state=0))

    assert tidy.catalogue == shuffled.catalogue == TRUE_MARKET.catalogue
    np.testing.assert_equal(
        (*tidy.requests, tidy.held_out), (*shuffled.requests, shuffled.held_out)
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("b", "seat+bag", 5, 0), r"row 4, offer: request b shows seat\+bag twice"),
        (("b", "meal", None, 0), "row 4, price: request b has no price for meal"),
        (("b", "meal", -1, 0), "request b shows meal at -1"),
        (("b", "meal", np.inf, 0), "request b shows meal at inf"),
        (("b", "meal", 5, 2), "request b has 2. Give 1 or 0"),
        (("b", "meal+meal", 5, 0), "request b shows 'meal.meal'"),
        (("b", "", 5, 0), "request b shows ''"),
        (("b", "start", 5, 0), "request b shows 'start'"),
        ((None, "meal", 5, 0), "row 4, request: this row's request has no name"),
        (("b", "meal", "ten", 0), "must be numbers"),
        (("b", "+".join("cdefghijklmnopq"), 5, 0), "17 ancillaries, above the limit of 16"),
    ],
)
def test_a_bad_row_is_refused(row, message):
    with pytest.raises(InputError, match=message):
        from_table(columns(*GOOD, row))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"context": ["x", "y", "x"]}, "request a is in more than one context"),
        ({"segment": ["x", "x", None]}, "request b has no segment"),
        ({"segment": ["x"]}, "differ in length"),
    ],
)
def test_a_request_has_one_context_and_one_segment(extra, message):
    with pytest.raises(InputError, match=message):
        from_table(columns(*GOOD) | extra)


def test_faults_are_reported_together_up_to_a_cap():
    with pytest.raises(InputError, match=r"(?s)request 0 .*request 19 .*and 30 more"):
        from_table(columns(*[(request, "bag", None, 0) for request in range(50)]))


def test_an_empty_or_incomplete_log_is_refused():
    with pytest.raises(InputError, match="no rows"):
        from_table(dict.fromkeys(columns(*GOOD), ()))
    with pytest.raises(InputError, match="no 'offer' column"):
        from_table({"request": [1]})


@pytest.mark.parametrize("name", [str, float, "r{}".format, "{}0".format])
def test_a_fifth_is_held_out_however_requests_are_named(name):
    log = from_table(columns(*[(name(number), "bag", number, 0) for number in range(1, 101)]))

    assert log.held_out.sum() == 20
    if name in (str, float):
        assert (log.requests.price[log.held_out] % 5 == 0).all()

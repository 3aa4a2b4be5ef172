import pytest

from storage.runs.analysis.outliers import check_new_prices
from tests.support.runs import context, write_run


def route(bag, seat=10, meal=8, *, control=None, currency="EUR", **attributes):
    page = {"bag": str(bag), "seat": str(seat), "meal": str(meal)}
    page = {offer: price for offer, price in page.items() if price != "None"}
    arms = {"control": (0.1, page | {"bag": str(control)})} if control else {}
    settings = {"currency": currency, "attributes": attributes, "catalogue": "+".join(page)}
    return context({"solo": [page], "*": [page]}, arms=arms, **settings)


ON_SALE = {
    "short": route(25, 9, 8, haul="short"),
    "shorter": route(22, 8, 7, haul="short"),
    "long": route(90, 35, 25, haul="long"),
    "yen": route(4000, 1500, 1200, currency="JPY"),
}


def check(home, before=ON_SALE, **new):
    return check_new_prices(write_run(home, before), write_run(home, before | new, publish=False))


@pytest.mark.parametrize(
    ("new", "odd"),
    [
        (route(31, 12, 9, haul="short"), None),
        (route(50, 19, 15, haul="short"), None),
        (route(55, 20, 15, haul="medium"), None),
        (route(140, 50, 40, haul="long"), None),
        (route(5000, 1400, 1000, currency="JPY"), None),
        (route(6.49, 9, 8, haul="short"), "bag"),
        (route(0, 9, 8, haul="short"), "bag"),
        (route(25, 90, 8, haul="short"), "seat"),
        (route(25, 9, 8, control=6.49, haul="short"), "bag"),
        (route(24, 33, 24, haul="long"), "bag"),  # a fair price on a short route
        (route(24, 33, 24, haul="medium"), "bag"),  # in the range of all, but out of line
        (route(2500, 900, 900, haul="short"), "meal"),  # all in cents
    ],
)
@pytest.mark.slow
def test_a_new_context_is_held_against_its_like(tmp_path, new, odd):
    found = check(tmp_path, new=new)
    assert [(row["context"], row["offer"]) for row in found.outliers] == [("new", odd)] * bool(odd)
    assert found.unchecked == []


def test_an_ancillary_that_is_new_to_a_context_is_checked_and_its_others_are_not(tmp_path):
    before = ON_SALE | {"a": route(300, 9, None, haul="short"), "b": route(25, 9, None)}
    found = check(tmp_path, before, a=route(300, 9, 8, haul="short"), b=route(25, 9, 0.8))
    assert [(row["context"], row["offer"]) for row in found.outliers] == [("b", "meal")]
    assert [found.outliers[0][end] for end in ("low", "high")] == pytest.approx([7, 25])


def test_the_first_context_of_a_currency_is_named_as_unchecked(tmp_path):
    found = check(tmp_path, first=route(1, currency="USD"))
    assert (found.outliers, found.unchecked) == ([], ["first"])

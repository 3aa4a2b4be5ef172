"""Logs that would mislead a fit if they were read as they stand."""

import numpy as np
import pandas as pd
import pytest

from mccm import InputError
from storage.logs.counting import read_log
from tests.support.logs import small_log


@pytest.fixture(scope="module")
def plain():
    return small_log(requests=400).drop(columns="segment")


def read(tmp_path, frame):
    frame.to_csv(tmp_path / "log.csv", index=False)
    return read_log(tmp_path / "log.csv")


def assert_same_log(file, other):
    assert file.log.catalogue == other.log.catalogue
    np.testing.assert_equal(tuple(file.log.requests), tuple(other.log.requests))


def with_row_for_nothing(log, name, price):
    bought = log.groupby("request", as_index=False)["chosen"].max()
    return pd.concat([log, bought.assign(offer=name, price=price, chosen=1 - bought["chosen"])])


@pytest.mark.parametrize(
    ("name", "price"),
    [
        ("none", 0),
        ("No purchase", None),
        ("(Nothing)", "-"),
        ("-", 0),
        ("n/a", 0),
        ("fare only", 0),
    ],
)
def test_a_row_for_buying_nothing_is_no_offer(tmp_path, plain, name, price):
    file = read(tmp_path, with_row_for_nothing(plain, name, price))

    assert_same_log(file, read(tmp_path, plain))
    assert bool(file.notices) == (name == "fare only")


def test_a_free_ancillary_stays_an_offer(tmp_path, plain):
    requests = plain["request"].unique()
    free = pd.DataFrame({"request": requests, "offer": "wifi", "price": 0, "chosen": 0})
    free.loc[
        ~free["request"].isin(plain.query("chosen == 1")["request"]) & (requests % 2 == 0), "chosen"
    ] = 1

    assert "wifi" in read(tmp_path, pd.concat([plain, free])).log.catalogue


@pytest.mark.parametrize(("price", "heading"), [(0, "available"), (None, "Availability")])
def test_rows_that_were_not_available_were_not_shown(tmp_path, plain, price, heading):
    sold_out = plain.drop_duplicates("request").assign(offer="wifi", price=price, chosen=0)

    log = pd.concat([plain.assign(available="yes"), sold_out.assign(available="no")])

    file = read(tmp_path, log.rename(columns={"available": heading}))

    assert_same_log(file, read(tmp_path, plain))
    assert file.notices == ["Rows that were not available were left out: 400."]


def test_a_price_of_0_that_nobody_takes_stands_for_not_available(tmp_path, plain):
    with_bag = plain.query("offer == 'bag'")["request"]
    others = plain[~plain["request"].isin(with_bag)].drop_duplicates("request")

    file = read(tmp_path, pd.concat([plain, others.assign(offer="bag", price=0, chosen=0)]))

    assert_same_log(file, read(tmp_path, plain))
    (notice,) = file.notices
    assert notice.startswith(f"log.csv line {len(plain) + 2}, price: nobody took bag at 0")


@pytest.mark.parametrize(
    ("heading", "advice"),
    [
        ("Sold out", "give its opposite"),
        ("unavailable", "give its opposite"),
        ("count", "a row cannot stand for several requests"),
    ],
)
def test_a_column_that_would_change_what_rows_mean_is_refused(tmp_path, plain, heading, advice):
    with pytest.raises(InputError, match=f"column '{heading}': {advice}"):
        read(tmp_path, plain.assign(**{heading: 1}))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,seat,5,1,no", "line 3, chosen: request 1 bought seat, which was not available"),
        ("1,none,0,1,yes", "line 3, chosen: request 1 chose none, which means no purchase, and"),
        ("1,none,4,0,yes", "line 3, price: request 1 shows none, which means no purchase, at 4"),
        ("1,seat,0,0,", "line 3, available: request 1 has a blank"),
    ],
)
def test_rows_that_contradict_themselves_are_refused(tmp_path, row, message):
    (tmp_path / "log.csv").write_text(
        f"request,offer,price,chosen,available\n1,bag,9,1,yes\n{row}\n"
    )
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "log.csv")


@pytest.mark.parametrize("factor", [100, 10, 0.01, 0])
def test_a_mistyped_price_is_named_and_its_request_left_out(tmp_path, plain, factor):
    row = plain.query("chosen == 1 and price > 25").index[0] if factor > 1 else 88
    mistyped = plain.copy()
    mistyped.loc[row, "price"] *= factor

    file = read(tmp_path, mistyped)

    assert_same_log(file, read(tmp_path, plain[plain["request"] != plain["request"][row]]))
    (notice,) = file.notices
    assert notice.startswith(f"log.csv line {row + 2}, price: ")


def test_a_mistyped_price_is_found_in_a_thin_context(tmp_path):
    prices = [15, 17, 1600, 21]
    log = pd.DataFrame({"request": range(4), "offer": "bag", "price": prices, "chosen": 1})
    assert read(tmp_path, log).log.requests.price.tolist() == [15, 17, 21]


def test_prices_that_differ_by_context_or_for_many_requests_are_believed(tmp_path, plain):
    dear = plain.query("request < 4")
    dear = dear.assign(request=dear["request"] + 1000, price=dear["price"] * 150, context="yen")
    sale = plain.assign(price=plain["price"].where(plain["request"] % 4 > 0, 0), context="euro")

    file = read(tmp_path, pd.concat([dear, sale]))

    assert (file.log.requests.size, file.notices) == (403, [])

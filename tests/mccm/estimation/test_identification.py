from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mccm
from mccm.estimation import fit, simulate
from tests.support.logs import ONE_SEGMENT


def alone(offer, prices, take_rates, requests=600):
    """Rows that show one offer by itself, with exactly these take rates."""
    shoppers = np.arange(requests) / requests
    rows = [
        pd.DataFrame({"offer": offer, "price": price, "chosen": shoppers < rate})
        for price, rate in zip(prices, take_rates, strict=True)
    ]
    return pd.concat(rows)


def numbered(*parts):
    log = pd.concat(parts, ignore_index=True)
    return log.assign(request=log.index)


@pytest.fixture(scope="module")
def awkward():
    return fit(
        numbered(
            alone("bag", [4, 8, 10, 12, 16], [0.59, 0.45, 0.3, 0.15, 0.01]),
            alone("seat", [20], [0.3]),
            alone("lounge", [40, 50, 60], [0, 0, 0]),
            alone("bag+wifi", [10, 15, 20], [0.3, 0.2, 0.05]),
            alone("meal", [10, 20], [0.4, 0.1]),
            alone("water", [1, 2, 3, 4], [1, 1, 0.5, 0]),
        )
    )


@pytest.mark.parametrize(
    ("ancillary", "parameter", "finding", "used", "test"),
    [
        ("seat", "sd", "one price ever shown", "starting guess", "10.00, 20.00 and 30.00"),
        ("lounge", "mean", "never bought", "starting guess", "5, 15 and 30"),
        ("wifi", "mean", "only ever sold in one bundle", "starting guess", "wifi unbundled"),
        (
            "meal",
            "relevance",
            "only two prices shown",
            "starting guess",
            "meal at random at 7.50, 15.00",
        ),
        ("water", "relevance", "at a bound", "the bound", "0.50, 2.50 and 4.50"),
        ("", "exit_probability", "never more than one offer shown", "starting guess", "in sets"),
    ],
)
def test_each_cause_is_named_with_its_stand_in_and_its_test(
    awkward, ancillary, parameter, finding, used, test
):
    estimates = pd.DataFrame(awkward.estimates).set_index(["ancillary", "parameter"])
    row = estimates.loc[ancillary, parameter]

    assert row["finding"] == finding
    assert used in row["used"]
    assert test in row["price_test"]
    assert np.isfinite(row["estimate"])
    assert np.isnan(row["standard_error"])


def test_what_the_log_does_identify_is_not_named(awkward):
    bag = pd.DataFrame(awkward.estimates).query("ancillary == 'bag'")

    assert (bag[["finding", "used", "price_test"]] == "").all(axis=None)
    assert bag["estimate"].tolist() == pytest.approx([10, 3, 0.6], rel=0.05)
    assert any("(lounge: never bought, wifi: only" in warning for warning in awkward.warnings)


def test_a_stand_in_still_matches_the_sales(awkward):
    assert mccm.buy_probability(awkward.market(), "seat", 20) == pytest.approx(0.3, abs=0.005)
    assert mccm.buy_probability(awkward.market(), "lounge", 50) < 0.002


def test_prices_that_barely_move_are_too_little_evidence():
    estimates = pd.DataFrame(fit(simulate(ONE_SEGMENT, 1500, spread=0.01)).estimates)
    assert set(estimates.query("parameter == 'sd'")["finding"]) == {"too little evidence"}


def test_a_context_borrows_what_only_the_pool_knows():
    varied = pd.DataFrame(simulate(replace(ONE_SEGMENT, max_offers=3), 2500)).assign(context="big")
    fixed = alone("seat", [20], [0.4], 30).assign(context="small", segment="leisure")
    log = pd.concat([varied, fixed.assign(request=fixed.index + 10_000)])

    estimates = pd.DataFrame(fit(log).estimates).query("context == 'small' and parameter == 'mean'")
    bag, seat, _ = estimates.itertuples()

    assert (bag.finding, bag.used) == ("never shown", "the pooled fit")
    assert (seat.finding, seat.used) == (
        "one price ever shown",
        "the pooled fit, moved to match the sales",
    )
    assert bag.low < 10 < bag.high

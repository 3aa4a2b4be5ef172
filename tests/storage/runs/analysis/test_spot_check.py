from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from mccm import Ancillary, Market, Segment, myopic_prices
from storage.runs.analysis.spot_check import check_comparers
from tests.support.markets import markets_table
from tests.support.runs import context, write_run

MEAN, SD, RELEVANCE = np.array([30.0, 20.0]), np.array([8.0, 6.0]), np.array([0.8, 0.9])
MARKET = Market(
    [Ancillary("bag"), Ancillary("seat")], [Segment("solo", mean=MEAN, sd=SD, relevance=RELEVANCE)]
)
SINGLES = myopic_prices(MARKET, ["bag", "seat"], "solo")


def checked(home, page, markets):
    table = markets_table(markets)
    volumes = pa.array(np.arange(1.0, len(table) + 1))
    table = table.set_column(table.schema.get_field_index("volume"), "volume", volumes)
    lists = {"solo": [{offer: f"{price:.2f}" for offer, price in page.items()}]}
    return check_comparers(write_run(home, dict.fromkeys(markets, context(lists))), table, 2)


def test_a_page_on_which_only_one_thing_can_be_bought_loses_what_a_simulation_says(tmp_path):
    rng, prices = np.random.default_rng(0), np.array([*SINGLES.values()])
    values = rng.normal(MEAN, SD, (400_000, 2)) * (rng.random((400_000, 2)) < RELEVANCE)
    surplus = values - prices
    one_thing = (prices[surplus.argmax(1)] * (surplus.max(1) > 0)).mean()
    a_la_carte = ((surplus > 0) @ prices).mean()

    markets = dict.fromkeys("abc", MARKET) | {"d": replace(MARKET, comparers=0.5)}
    check = checked(tmp_path, SINGLES, markets)
    assert check.contexts == ["c", "b"] and check.is_a_loss
    assert check.change == pytest.approx(one_thing / a_la_carte - 1, abs=0.005)


def test_the_full_menu_at_a_la_carte_prices_loses_nothing(tmp_path):
    check = checked(tmp_path, SINGLES | {"bag+seat": sum(SINGLES.values())}, {"a": MARKET})
    assert abs(check.change) < 0.005 and not check.is_a_loss


def test_a_run_that_is_priced_for_comparers_is_not_checked(tmp_path):
    assert checked(tmp_path, SINGLES, {"a": replace(MARKET, comparers=1)}) is None

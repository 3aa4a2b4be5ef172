"""A night's learning step: from a log and a stored version to the next version's tables."""

import pandas as pd
import pytest

import mccm
import storage
from mccm import InputError
from storage.logs.counting import read_log
from storage.logs.learning import learn
from storage.parameters.markets import to_market
from tests.support.data import external_data
from tests.support.logs import fitted_markets, tables_into

TODAY = {"bag": 30, "seat": 10}


@pytest.fixture
def home(tmp_path):
    """Two à la carte routes, known only by today's prices and take rates."""
    valuations = {"ancillary": [*TODAY], "current_price": [*TODAY.values()], "take_rate": 0.25}
    contexts = {"context": ["busy", "quiet"], "currency": "EUR", "max_bundles": 1}
    tables = {"valuations": pd.DataFrame(valuations), "contexts": pd.DataFrame(contexts)}
    storage.load(tables, tmp_path / "home")
    return tmp_path / "home"


def todays_sales(folder, keep=lambda log: log):
    """Of 800 shoppers on the busy route and 16 on the quiet one, a quarter take each ancillary."""
    rows = [
        (n, "busy" if n < 800 else "quiet", offer, price, n // 4**k % 4 == 0)
        for n in range(816)
        for k, (offer, price) in enumerate(TODAY.items())
    ]
    log = pd.DataFrame(rows, columns=["request", "context", "offer", "price", "chosen"])
    keep(log).to_csv(folder / "log.csv", index=False)
    return read_log(folder / "log.csv")


def test_a_log_of_todays_prices_neither_pins_them_nor_bans_bundles(home, tmp_path):
    learned = learn(todays_sales(tmp_path), home, 1)

    for market in map(to_market, learned.inputs.markets.to_pylist()):
        page = mccm.best_set(market)
        assert set(page.prices) == {"bag", "seat", "bag+seat"}
        assert [(rule.min_price, rule.max_price) for rule in market.rules] == [(24, 36), (8, 12)]
        assert mccm.evaluate(market, TODAY).revenue == pytest.approx(10, rel=0.05)
    assert learned.summary.doubts == []
    assert "one price ever shown" in learned.summary.warnings[0]
    assert "2 new bundles allowed" in learned.lines()[-1]


def test_the_tables_do_not_depend_on_the_workers(home, tmp_path):
    one, three = (learn(todays_sales(tmp_path), home, 1, workers=n) for n in (1, 3))
    assert one.inputs.tables == three.inputs.tables


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (lambda log: log[log.groupby("request")["chosen"].transform("any")], "purchases only"),
        (lambda log: log.assign(chosen=0), "lack its purchases"),
        (lambda log: log.assign(offer=log["offer"] + "s"), "none of the stored ancillaries"),
    ],
)
def test_a_night_refuses_a_log_that_would_mislead_it(home, tmp_path, keep, message):
    with pytest.raises(InputError, match=message):
        learn(todays_sales(tmp_path, keep), home, 1)


def test_one_mistyped_price_is_named_and_moves_neither_a_price_nor_the_guard(tmp_path):
    log = pd.read_csv(external_data("traps") / "log-mistyped-price/log.csv")
    summary = tables_into(tmp_path / "typed", log)
    tables_into(tmp_path / "meant", log.replace({"price": {1667: 16.67}}))
    typed, meant = (fitted_markets(tmp_path / name)["default"] for name in ("typed", "meant"))

    assert any("line 90" in notice for notice in summary.notices)
    assert typed.rules == meant.rules
    assert dict(mccm.best_set(typed).prices) == pytest.approx(
        dict(mccm.best_set(meant).prices), rel=0.01
    )

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import storage
from mccm import Rule
from mccm.estimation import fit
from storage.parameters.inputs import read_inputs
from storage.parameters.markets import to_market
from storage.parameters.store import Store
from tests.support.data import external_data
from tests.support.fits import fitted_markets, learned_rows, tables_into
from tests.support.logs import ONE_SEGMENT, small_log

STORED = {
    "valuations": "context,segment,ancillary,mean,sd,relevance\n"
    + "".join(
        f"{context},{segment},{ancillary},{mean * rate},{3 * rate},0.5\n"
        for context, rate in {"LHR": 1, "LGW": 1, "NRT": 100}.items()
        for segment, mean in {"leisure": 10, "crew": 20}.items()
        for ancillary in ("wifi", "meal", "seat", "bag")
    ),
    "segments": "context,segment,weight\n,leisure,9\n,crew,1",
    "ancillaries": "context,ancillary,name,cost,removable\n,meal,Hot meal,,yes\nLHR,bag,,2.5,",
    "contexts": "context,currency,route,max_offers,price_step,volume\n"
    ",GBP,,3,,\nLHR,,007,,0.5,\nLGW,,NA,,,70\nNRT,JPY,1E3,,,",
    "rules": "context,offer,show,min_price,max_price\n,meal+seat,never,,\nLHR,bag,always,9,",
    "correlations": "segment,ancillary_a,ancillary_b,correlation\nleisure,bag,seat,0.4",
    "transitions": "segment,from_offer,to_offer,weight\nleisure,start,bag,3",
}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    tables = {
        name: pd.read_csv(io.StringIO(t), dtype=str, na_filter=False) for name, t in STORED.items()
    }
    storage.load(tables, folder / "home")
    yen = small_log(first=1000, requests=200).assign(context="NRT")
    log = pd.concat(
        [
            small_log().assign(context="LHR"),
            yen.assign(price=(yen["price"] * 100).round()),
        ]
    )
    return folder / "out", log, tables_into(folder / "out", log)


def test_costs_currencies_settings_and_attributes_carry_over(network):
    out, _, summary = network
    stored, fitted = Store(out.parent / "home").markets(), read_inputs(out).markets
    same = ["context", "currency", "attributes", "ancillaries", "max_offers", "price_step"]

    assert fitted.select(same).to_pylist() == stored.select(same).to_pylist()
    assert "Hot meal" in (out / "ancillaries.csv").read_text()
    assert summary.parameter_version == 1
    assert read_inputs(out).notices == ()


def test_a_context_that_the_log_lacks_stays_as_it_was(network):
    out, _, summary = network
    stored, fitted = Store(out.parent / "home").markets(), read_inputs(out).markets

    assert repr(fitted.to_pylist()[0]) == repr(stored.to_pylist()[0])  # a NaN equals no NaN
    assert any("the log lacks stay as they are: LGW" in notice for notice in summary.notices)


def test_each_currency_is_fitted_alone_and_counted(network):
    out, log, _ = network
    stored = {
        row["context"]: to_market(row) for row in Store(out.parent / "home").markets().to_pylist()
    }
    volumes = pd.read_csv(out / "contexts.csv", index_col="context")["volume"]
    for context, own in log.groupby("context"):
        market, alone = fitted_markets(out)[context], fit(own, start=stored).market(context)

        assert volumes[context] == own["request"].nunique()
        assert market.shares == pytest.approx(alone.shares)
        assert market.exit_probability == pytest.approx(alone.exit_probability, rel=1e-2)
        for segment in alone.segments:
            for name in ("mean", "sd", "relevance"):
                written = getattr(market.segment(segment.name), name)
                assert written == pytest.approx(getattr(segment, name), rel=1e-2)


def test_the_users_rules_stay_as_they_are_and_the_limits_are_in_the_layer(network):
    out, log, _ = network
    rules = {*fitted_markets(out)["LHR"].rules}
    assert rules == {Rule("bag", show="always", min_price=9), Rule("meal+seat", show="never")}

    prices = log.query("context == 'LHR' and offer == 'bag'")["price"]
    lowest, highest = (learned_rows(out, f"{end}_price") for end in ("lowest", "highest"))
    assert 0.8 * prices.min() <= lowest["LHR", "bag"] < 0.9 * prices.quantile(0.1)
    assert 1.1 * prices.quantile(0.9) < highest["LHR", "bag"] <= 1.2 * prices.max()
    assert {context for context, _ in highest} == {"LHR", "NRT"}


def test_what_the_log_cannot_replace_is_kept_or_dropped_aloud(network):
    out, _, summary = network
    market, notices = fitted_markets(out)["LHR"], "\n".join(summary.notices)

    assert {s.name: s.mean[0] for s in market.segments} == {"leisure": 10, "crew": 20}
    assert list(market.segment("leisure").correlations.values()) == [0.4]
    assert set(market.segment("leisure").transitions.values()) <= {1}
    for words in ("valuations stand: wifi", "valuations stand: crew", "no transitions"):
        assert words in notices


def test_the_details_hold_every_estimate(network):
    estimates = pd.read_csv(network[0] / "details/estimates.csv")
    rows = estimates.query("parameter != 'appeal'").groupby(["currency", "context"]).size()
    assert rows.to_dict() == {("GBP", "LHR"): 3 * 3 + 4, ("JPY", "NRT"): 3 * 3 + 4}


@pytest.mark.slow
def test_a_context_keeps_its_limits_until_it_is_fitted_again(tmp_path):
    def limits(name, context, **options):
        log = small_log(requests=60, seed=len(name)).assign(context=context)
        tables_into(tmp_path / name, log, **options)
        storage.load(tmp_path / name, tmp_path / "home")
        return learned_rows(tmp_path / name, "highest_price")

    first, second = limits("first", "a"), limits("second", "b")
    assert first.items() < second.items()
    assert limits("third", "a", guard=False).items() == second.items() - first.items()


def test_what_was_withdrawn_is_not_brought_back_and_a_new_context_is_added(tmp_path):
    def load(contexts, ancillaries):
        valuations = {"ancillary": ancillaries, "mean": 15, "sd": 5, "relevance": 0.7}
        tables = {"valuations": valuations, "contexts": {"context": contexts, "currency": "EUR"}}
        storage.load({name: pd.DataFrame(t) for name, t in tables.items()}, tmp_path / "home")

    load(["kept", "gone"], ["bag", "seat", "meal"])
    load(["kept"], ["bag", "seat"])
    log = small_log(replace(ONE_SEGMENT, max_offers=1), 600)
    contexts = np.array(["kept", "gone", "new"])[log["request"] % 3]
    notices = " ".join(tables_into(tmp_path / "out", log.assign(context=contexts)).notices)

    markets = fitted_markets(tmp_path / "out")
    assert sorted(markets) == ["kept", "new"] and markets["kept"].catalogue == ("bag", "seat")
    assert "gone" in notices and "meal" in notices and "New contexts" in notices


def test_one_mistyped_price_moves_no_limit(tmp_path):
    log = pd.read_csv(external_data("traps") / "log-mistyped-price/log.csv")
    tables_into(tmp_path / "typed", log)
    tables_into(tmp_path / "meant", log.replace({"price": {1667: 16.67}}))
    typed, meant = (learned_rows(tmp_path / name, "highest_price") for name in ("typed", "meant"))
    assert typed == pytest.approx(meant, rel=0.01)

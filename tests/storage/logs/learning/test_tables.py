import io

import pandas as pd
import pytest

import storage
from mccm import InputError, Rule
from mccm.estimation import fit
from storage.parameters.inputs import example_tables, read_inputs
from storage.parameters.markets import to_market
from storage.parameters.store import Store
from tests.support.logs import fitted_markets, guarded_range, small_log, tables_into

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
        assert market.exit_probability == pytest.approx(alone.exit_probability, rel=1e-5)
        for segment in alone.segments:
            for name in ("mean", "sd", "relevance"):
                written = getattr(market.segment(segment.name), name)
                assert written == pytest.approx(getattr(segment, name), rel=1e-5)


def test_stored_rules_hold_and_the_guard_narrows_them(network):
    out, log, _ = network
    rules = {rule.offer: rule for rule in fitted_markets(out)["LHR"].rules}

    def inward(offer):
        return guarded_range(log.query("context == 'LHR'"), offer, step=0.5)

    assert rules["bag"] == Rule("bag", show="always", min_price=9, max_price=inward("bag")[1])
    assert (rules["meal+bag"].min_price, rules["meal+bag"].max_price) == inward("bag+meal")
    held = {offer for offer, rule in rules.items() if rule.show == "never"}
    assert held == {"meal+seat"} | {offer for offer in rules if "wifi" in offer}
    assert len(rules) == 15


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
    assert estimates.groupby(["currency", "context"]).size().to_dict() == {
        ("GBP", "LHR"): 11,
        ("JPY", "NRT"): 11,
    }


def test_a_fit_past_a_stored_limit_writes_nothing(tmp_path):
    storage.load(example_tables(), tmp_path / "home")  # which keeps every set
    log = pd.DataFrame(
        {"request": range(4), "offer": ["bag+wifi", "lounge"] * 2, "price": 9, "chosen": 1}
    )

    with pytest.raises(InputError, match=r"(?s)cannot be joined.*Lower keep"):
        tables_into(tmp_path / "out", log)
    assert not (tmp_path / "out").exists()

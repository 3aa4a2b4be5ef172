import re
import shlex

import pytest

from storage.lookup import OfferBook
from tests.support.commands import mccm
from tests.support.manual import blocks
from tests.support.runs import at_price, context, publish_example, write_run


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    return tmp_path / "mccm-data"


@pytest.fixture
def network(home):
    routed = at_price("4500", currency="JPY", attributes={"route": "NRT=SIN"})
    return write_run(home, {"007": context(), "tokyo": routed})


def test_the_table_shows_prices_and_says_what_stood_in(network):
    shown = mccm("lookup", "007", "--segment", "crew", "--unavailable", "seat").out
    assert re.search(r"^bag +32\.00 +12\.5%$", shown, re.M)
    assert "Segment 'crew' is unknown" in shown
    assert "not priced ahead. Offers dropped: bag+seat." in shown
    assert network.run_id in shown


def test_json_by_attributes(network):
    best = mccm("lookup", "--match", "route=NRT=SIN", "--segment", "solo", "--json").json
    assert (best["context"], best["segment"], best["currency"]) == ("tokyo", "solo", "JPY")
    assert best["offers"] == [
        {"offer": "bag", "ancillaries": ["bag"], "price": "4500", "probability": 0.125}
    ]


def test_max_bundles(network):
    best = mccm("lookup", "007", "--max-bundles", 0, "--json").json
    assert [offer["offer"] for offer in best["offers"]] == ["bag"]


def test_nothing_left_to_sell_is_an_answer(network):
    status, shown, _ = mccm("lookup", "007", "--unavailable", "bag", "--unavailable", "seat")
    assert (status, b"Nothing is left to sell" in shown) == (0, True)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("Tokio", "Did you mean 'tokyo'"),
        ("", "Name a context"),
        ("007 --match route=A", "not both"),
        ("--match route", "as in route=AKLKUL"),
        ("007 --max-offers 0", "whole number from 1"),
        ("007 --max-offers 2.5", "whole number from 1"),
        ("007 --max-bundles 0.5", "whole number from 0"),
        ("007 --unavailable bags", "Did you mean 'bag'"),
    ],
)
def test_bad_input(network, line, advice):
    status, out, err = mccm("lookup", *line.split())
    assert (status, out) == (2, b"")
    assert advice in err


def test_the_manuals_examples_print_what_it_says(home, capsys):
    publish_example(home)
    exec("".join(blocks("lookup", "python")), {})
    assert capsys.readouterr().out == "".join(blocks("lookup", "text"))
    quote_id = OfferBook.open(home).quote("default").id
    lines = "".join(blocks("lookup", "sh")).replace("$ID", quote_id).splitlines()
    examples = [line for line in lines if line.startswith(("mccm lookup", "mccm quote"))]
    assert [mccm(*shlex.split(line)[1:]).status for line in examples] == [0] * 3

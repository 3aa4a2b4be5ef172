import json
import re

import pytest

from tests.support.commands import mccm
from tests.support.quotes import airline
from tests.support.runs import bag_runs, write_run


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("MCCM_HOME", str(tmp_path))
    network = {"tested": airline(0.2, 0.2, attributes={"route": "DUBBCN"}), "default": airline()}
    write_run(tmp_path, network, declared={"attributes": ["route"]})
    return tmp_path


def test_the_page_shows_names_savings_and_what_went_unmatched():
    shown = mccm("quote", "--match", "route=DUBBCM").out
    assert re.search(r"^bag\+seat +20 kg bag \+ Standard seat +39\.00 +45\.00$", shown, re.M)
    assert "does not state: route." in shown and "arm" not in shown


def test_a_quote_is_recalled_after_a_publish(home):
    shown = mccm("quote", "tested", "--arm", "explore-3").out
    assert "arm explore-3 (2.5% of shoppers)" in shown
    bag_runs(home, "10")
    assert mccm("quote", "--recall", re.search(r"Quote (\S+),", shown)[1]).out == shown


def test_a_held_run_is_previewed_as_it_will_be_sold(home):
    (held,) = bag_runs(home, "10", held_for=["Look first."])
    preview = mccm("quote", "a", "--run", "held", "--json")
    assert (preview.json["run_id"], "is not on sale" in preview.err) == (held, True)
    assert mccm("quote", "--recall", preview.json["id"]).status == 2
    assert mccm("publish", held).status == 0
    on_sale = mccm("quote", "a", "--run", held[-7:], "--json")
    assert (on_sale.json, on_sale.err) == (preview.json, "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_trip_comes_from_a_json_file(home, encoding):
    trip = json.dumps([{"context": "tested"}, {"context": "default"}])
    (home / "trip.json").write_text(trip, encoding)
    quotes = mccm("quote", "--trip", home / "trip.json", "--json").json
    assert quotes == [mccm("quote", name, "--json").json for name in ("tested", "default")]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("", "Name a context"),
        ("tested --recall x", "stand alone"),
        ("--recall x", "not a quote's id"),
        ("tested --currency USD", "priced in EUR"),
        ("tested --run held", "no run is waiting"),
        ("tested --run current --mirror file:///prices", "Leave out --mirror"),
        ("tested --mirror /mnt/prices", "file:///FOLDER"),
    ],
)
def test_bad_input(line, advice):
    status, out, err = mccm("quote", *line.split())
    assert (status, out, advice in err) == (2, b"", True)

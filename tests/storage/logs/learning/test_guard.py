import shutil
from dataclasses import replace

import pandas as pd
import pytest

import storage
from mccm import Rule
from storage.parameters.inputs import example_tables
from tests.support.logs import ONE_SEGMENT, fitted_markets, guarded_range, small_log, tables_into

NARROW = small_log(replace(ONE_SEGMENT, max_offers=1), 60, spread=0.1).query("offer != 'meal'")
WIDE = small_log(requests=60)


def rules_in(out, context="default"):
    return {rule.offer: rule for rule in fitted_markets(out)[context].rules}


def widest(offer):
    low, high = guarded_range(WIDE, offer)
    return Rule(offer, min_price=low, max_price=high)


@pytest.fixture
def first(tmp_path):
    """A fit to a narrow log, over a store with one rule of the user's own."""
    own = pd.DataFrame({"context": ["default"], "offer": "seat", "min_price": 15})
    storage.load(example_tables() | {"rules": own}, tmp_path / "home")
    tables_into(tmp_path / "first", NARROW)
    assert rules_in(tmp_path / "first")["meal"].show == "never"
    return tmp_path / "first"


def test_a_price_test_widens_an_earlier_guard_but_no_rule_of_the_users(first, tmp_path):
    written = pd.read_csv(first / "rules.csv")
    written.loc[written["offer"] == "bag", "max_price"] = 10
    written.to_csv(first / "rules.csv", index=False)
    storage.load(first, tmp_path / "home")

    summary = tables_into(tmp_path / "second", WIDE)

    rules = rules_in(tmp_path / "second")
    assert rules["meal"] == widest("meal")
    assert rules["seat"] == replace(widest("seat"), min_price=15)
    assert rules["bag"] == rules_in(first)["bag"]
    assert "Rules of an earlier fit's guard that did not carry over: 6." in summary.notices


def test_writing_over_the_loaded_folder_does_not_lose_its_record(first, tmp_path):
    storage.load(first, tmp_path / "home")
    for _ in range(2):
        tables_into(first, WIDE)
        assert rules_in(first)["bag"] == widest("bag")


def test_a_context_keeps_its_guard_until_it_is_fitted_again(first, tmp_path):
    storage.load(first, tmp_path / "home")
    tables_into(tmp_path / "second", WIDE.assign(context="other"))
    storage.load(tmp_path / "second", tmp_path / "home")
    tables_into(tmp_path / "third", WIDE.assign(context="default"))

    assert rules_in(tmp_path / "second") == rules_in(first)
    assert rules_in(tmp_path / "third")["meal"] == widest("meal")


def test_the_record_is_stored_so_the_folder_may_be_lost(first, tmp_path):
    storage.load(first, tmp_path / "home")
    shutil.rmtree(first)

    tables_into(tmp_path / "second", WIDE)

    assert rules_in(tmp_path / "second")["meal"] == widest("meal")


def test_without_its_record_a_guard_stays_and_is_pointed_out(first, tmp_path):
    (first / "details/guard.csv").unlink()
    storage.load(first, tmp_path / "home")

    summary = tables_into(tmp_path / "second", WIDE)

    assert rules_in(tmp_path / "second") == rules_in(first)
    assert any("Stored rules cut into what the log showed" in n for n in summary.notices)


def test_without_the_guard_only_the_users_rules_remain(first, tmp_path):
    storage.load(first, tmp_path / "home")
    summary = tables_into(tmp_path / "second", WIDE, guard=False)

    assert rules_in(tmp_path / "second") == {"seat": Rule("seat", min_price=15)}
    assert summary.guard is None

"""A cost that changes between versions moves derived demand, unless current_cost holds it."""

import pytest

import storage
from storage.parameters.store import Store
from tests.support.inputs import write_csv

TODAY = "ancillary,price,take_rate,elasticity\nbag,30,25%,\nseat,10,20%,1.4"


@pytest.fixture
def load(tmp_path):
    def costs(bag, seat="0,"):
        catalogue = f"ancillary,cost,current_cost\nbag,{bag}\nseat,{seat}"
        contexts = "context,currency\na,EUR\nb,EUR"
        folder = write_csv(tmp_path / "in", TODAY, ancillaries=catalogue, contexts=contexts)
        return storage.load(folder, tmp_path).notices, Store(tmp_path).markets()["valuations"]

    return costs


def test_a_new_cost_gets_a_note_whose_advice_restores_the_demand(load):
    _, demand = load("4,")
    [note], moved = load("9,")
    assert "'bag' has gone from 4 to 9 in context 'a' and 1 more" in note
    assert "give it a current_cost of 4" in note and moved != demand
    assert load("9,4") == load("12,4") == ((), demand)


def test_a_cost_that_moves_no_demand_gets_none(load):
    _, demand = load("4,")
    assert load("4,", seat="2,") == ((), demand)
    load("9,4")
    assert load("4,") == ((), demand)

import pandas as pd
import pytest

import storage
from mccm import InputError
from tests.support.logs import plan_for

VALUATION = {"segment": "all", "ancillary": "bag", "mean": 10, "sd": 3, "relevance": 0.5}


def store(folder, **contexts):
    valuations = pd.DataFrame({"context": contexts["context"]} | VALUATION)
    storage.load({"valuations": valuations, "contexts": pd.DataFrame(contexts)}, folder / "home")


def log(**columns):
    return pd.DataFrame({"request": [1, 2], "offer": "bag", "price": 9, "chosen": 0} | columns)


def test_without_a_store_the_currency_is_the_logs_or_the_options(tmp_path):
    assumed = plan_for(log(), tmp_path)
    mixed = log(context=["a", "b"], currency=["JPY", None])

    assert assumed.currencies == ["USD"]
    assert "taken to be in USD" in assumed.notices[0]
    assert plan_for(mixed, tmp_path, currency="eur").currencies == ["JPY", "EUR"]
    assert not (tmp_path / "home").exists()


def test_a_log_without_contexts_belongs_to_the_only_stored_one(tmp_path):
    store(tmp_path, context=["LHR"], currency="GBP", route="LHR")
    plan = plan_for(log(price="£9"), tmp_path)
    assert (plan.log.contexts, plan.currencies) == (("LHR",), ["GBP"])


def test_a_new_context_takes_the_only_stored_currency(tmp_path):
    store(tmp_path, context=["a"], currency="GBP")
    assert plan_for(log(context=["a", "b"]), tmp_path).currencies == ["GBP", "GBP"]


def test_nothing_carries_over_from_a_store_that_sells_other_things(tmp_path):
    store(tmp_path, context=["a"], currency="GBP")
    plan = plan_for(log(offer="cracker"), tmp_path)

    assert (plan.version, plan.currencies) == (None, ["USD"])
    assert "nothing carries over" in plan.notices[0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"context": "AKLKUK"}, {}, "'AKLKUK' is not stored.*Write 'AKLKUL'"),
        ({}, {}, "names no context, but several are stored"),
        ({"context": "aklkul"}, {}, "'aklkul' differs only by case from 'AKLKUL'"),
        ({"context": "AKLKUL", "offer": "Bag"}, {}, "'Bag' differs only by case from 'bag'"),
        ({"context": "AKLKUL", "segment": ["x", "X"]}, {}, "differs only by case"),
        ({"context": "AKLKUL", "price": "€9"}, {}, "line 2, price: written in €, but.* NZD"),
        ({"context": "AKLKUL", "currency": "AUD"}, {}, "line 2, currency: written in AUD"),
        ({"context": "AKLKUL"}, {"currency": "EUR"}, "--currency is EUR, but.* NZD"),
        ({"context": "AKLKUL"}, {"currency": "euro"}, "'euro' is unknown"),
    ],
)
def test_a_log_that_disagrees_with_the_store_is_refused(tmp_path, columns, options, message):
    store(tmp_path, context=["AKLKUL", "KULAKL"], currency=["NZD", "MYR"], route=["out", "back"])
    with pytest.raises(InputError, match=message):
        plan_for(log(**columns), tmp_path, **options)


def test_a_currency_is_never_guessed_from_several(tmp_path):
    store(tmp_path, context=["a", "b"], currency=["NZD", "MYR"])
    with pytest.raises(InputError, match="the currency of 'c' is not stored"):
        plan_for(log(context="c"), tmp_path)
    with pytest.raises(InputError, match=r"line 3, currency: written in EUR, but.* JPY"):
        plan_for(log(context="c", currency=["JPY", "EUR"]), tmp_path)

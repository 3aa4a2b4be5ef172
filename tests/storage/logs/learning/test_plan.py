import pandas as pd
import pytest

import storage
from mccm import InputError
from tests.support.fits import plan_for

VALUATION = {"segment": "all", "ancillary": "bag", "mean": 10, "sd": 3, "relevance": 0.5}


def store(folder, **contexts):
    valuations = pd.DataFrame({"context": contexts["context"]} | VALUATION)
    storage.load({"valuations": valuations, "contexts": pd.DataFrame(contexts)}, folder / "home")


def log(**columns):
    rows = {"request": [1, 2], "offer": "bag", "price": 9, "chosen": [0, 1]}
    return pd.DataFrame(rows | columns)


def currencies(plan):
    return dict(
        zip(*plan.choices.select(["context", "currency"]).to_pydict().values(), strict=True)
    )


def test_without_a_store_the_currency_is_the_logs_or_the_options(tmp_path):
    assumed = plan_for(log(), tmp_path)
    mixed = plan_for(log(context=["a", "b"], currency=["JPY", None]), tmp_path, currency="eur")

    assert currencies(assumed) == {"default": "USD"}
    assert "taken to be in USD" in assumed.notices[0]
    assert currencies(mixed) == {"a": "JPY", "b": "EUR"}
    assert not (tmp_path / "home").exists()


def test_a_log_without_contexts_belongs_to_the_only_stored_one(tmp_path):
    store(tmp_path, context=["LHR"], currency="GBP", route="LHR")
    assert currencies(plan_for(log(price="£9"), tmp_path)) == {"LHR": "GBP"}


def test_a_new_context_takes_the_only_stored_currency(tmp_path):
    store(tmp_path, context=["a"], currency="GBP")
    plan = plan_for(log(context=["a", "b"]), tmp_path)
    assert (currencies(plan), plan.new_contexts) == ({"a": "GBP", "b": "GBP"}, ["b"])


def test_nothing_carries_over_from_a_store_that_sells_other_things(tmp_path):
    store(tmp_path, context=["a"], currency="GBP")
    plan = plan_for(log(offer="cracker"), tmp_path)
    assert plan.stored is None and any("nothing carries over" in text for text in plan.notices)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"context": "AKLKUK", "currency": "NZD"}, {}, "no request for what is stored.*AKLKUK"),
        ({}, {}, "context"),
        ({"context": "AKLKUL", "price": "€9"}, {}, "€|EUR"),
        ({"context": "AKLKUL", "currency": "AUD"}, {}, "no request for what is stored.*currency"),
        ({"context": "AKLKUL"}, {"currency": "euro"}, "'euro' is unknown"),
    ],
)
@pytest.mark.slow
def test_a_log_that_disagrees_with_the_store_is_refused(tmp_path, columns, options, message):
    store(tmp_path, context=["AKLKUL", "KULAKL"], currency=["NZD", "MYR"], route=["out", "back"])
    with pytest.raises(InputError, match=message):
        plan_for(log(**columns), tmp_path, **options)


def test_a_currency_is_never_guessed_from_several(tmp_path):
    store(tmp_path, context=["a", "b"], currency=["NZD", "MYR"])
    with pytest.raises(InputError, match="currency"):
        plan_for(log(context="c"), tmp_path)
    with pytest.raises(InputError, match="several currencies for 'c'"):
        plan_for(log(context="c", currency=["JPY", "EUR"]), tmp_path)

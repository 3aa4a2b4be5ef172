import pandas as pd
import pytest
from hypothesis import Phase, example, given, reject, settings
from hypothesis import strategies as st

import storage
from flows.nightly.night import run_night
from mccm.errors import InputError
from storage.runs.publishing.archive import Archive
from storage.runs.settings import Settings
from tests.support.fits import fit_into

prices = st.sampled_from([0, 0.004, 5, 9.99, 20, 1e6])
offers = st.dictionaries(st.sampled_from(["bag", "seat", "seat+bag", "wifi"]), prices, min_size=1)
contexts = st.sampled_from([("a", "USD"), ("b", "USD"), ("c", "JPY"), ("d", "JPY")])
requests = st.tuples(contexts, st.sampled_from("xy"), offers, st.integers(0, 4))

ONLY_HELD_OUT_IN_YEN = [
    (("a", "USD") if number % 5 else ("cd"[number // 10], "JPY"), "x", {"bag": 5}, 0)
    for number in range(1, 11)
]


@pytest.mark.slow
@settings(max_examples=12, phases=[Phase.explicit, Phase.generate])
@example(ONLY_HELD_OUT_IN_YEN)
@given(st.lists(requests, min_size=1, max_size=12))
def test_any_log_gives_tables_that_price_within_a_step_of_what_it_tested(tmp_path_factory, drawn):
    log = pd.DataFrame(
        [
            (number, context, currency, segment, offer, price, place == chosen)
            for number, ((context, currency), segment, shown, chosen) in enumerate(drawn, 1)
            for place, (offer, price) in enumerate(shown.items())
        ],
        columns=["request", "context", "currency", "segment", "offer", "price", "chosen"],
    )
    out = tmp_path_factory.mktemp("any") / "out"

    try:
        assert fit_into(out, log).warnings
    except InputError as refusal:  # in so short a log, one mistyped price is too many
        assert "over the limit of 5%" in str(refusal)
        reject()

    storage.load(out, home := out.parent / "home")
    assert run_night(home, None, Settings()).status == "published"
    for row in Archive(home).current().read("offers").to_pylist():
        seen = log["price"][(log["context"] == row["context"]) & (log["offer"] == row["offer"])]
        if len(seen) > 2:
            assert 0.8 * seen.min() - 1 < row["price"] < 1.2 * seen.max() + 1

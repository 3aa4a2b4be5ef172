from datetime import date, timedelta

import pyarrow as pa
import pytest

from storage.logs.learning.retreats import NO_SUMS, judge
from storage.parameters.inputs import read_inputs
from storage.runs.layer import retreated_in, stacked

PLACES = [(r, c) for r in ("AMS", "BCN", "LHR") for c in ("app", "web")]
NAMES = [f"{route}-{channel}" for route, channel in PLACES]


@pytest.fixture(scope="module")
def markets():
    contexts = [
        {
            "context": f"{r}-{c}",
            "route": r,
            "channel": c,
            "currency": "GBP" if r == "LHR" else "EUR",
        }
        for r, c in PLACES
    ]
    valuations = [
        {"context": c, "ancillary": "bag", "current_price": 25, "take_rate": 0.4} for c in NAMES
    ]
    tables = {"contexts": contexts, "valuations": valuations}
    return read_inputs({name: pa.Table.from_pylist(rows) for name, rows in tables.items()}).markets


def sums(night, earns, dated=True):
    """A night's shoppers, who earn 10 on average unless `earns` gives a context and arm more."""
    rows = [
        {
            "day": date(2026, 3, 1) + timedelta(night) if dated else None,
            "run_id": f"run-{night}",
            "context": context,
            "currency": "GBP" if "LHR" in context else "EUR",
            "arm": arm,
            "shoppers": 4000,
            "earned": 4000 * (mean := earns(context, arm) or 10),
            "squares": 4000 * (mean**2 + 100),
        }
        for context in NAMES
        for arm in ("best", "control", "explore-1")
    ]
    return pa.Table.from_pylist(rows, NO_SUMS.schema)


def losing(part):
    return lambda context, arm: 8 * (part in context and arm != "control")


@pytest.mark.parametrize(
    ("part", "words"),
    [("LHR", "In GBP,"), ("AMS", "In route AMS,"), ("BCN-web", "In the context BCN-web,")],
)
def test_the_contexts_that_lose_go_back_and_the_note_gives_the_evidence(markets, part, words):
    judged = judge(markets, sums(0, losing(part)), stacked(), [])
    assert retreated_in(judged.rows) == [name for name in NAMES if part in name]
    (note,) = judged.went_back
    assert note.startswith(f"{words} the best page earned 8.00") and "today's page 10.00" in note


@pytest.mark.parametrize("dated", [True, False])
def test_only_a_measured_gain_brings_the_pages_back_and_the_old_loss_is_then_past(markets, dated):
    nights = [losing("AMS"), lambda *_: 0, lambda _, arm: 12 * (arm == "explore-1"), lambda *_: 0]
    layer, seen, states = stacked(), NO_SUMS, []
    for night, earns in enumerate(nights):
        seen = pa.concat_tables([seen, sums(night, earns, dated)])
        layer = judge(markets, seen, layer, retreated_in(layer)).rows
        states.append(len(retreated_in(layer)))
    assert states == [2, 2, 0, 0]


def test_a_retreat_that_never_went_on_sale_is_not_undone_by_the_losing_pages_shoppers(markets):
    def earns(context, arm):
        return 5 * ("AMS" in context and arm == "best")

    first = judge(markets, sums(0, earns), stacked(), [])
    second = judge(markets, pa.concat_tables([sums(0, earns), sums(1, earns)]), first.rows, [])
    assert retreated_in(second.rows) == ["AMS-app", "AMS-web"]


def test_a_ladders_family_goes_back_together_even_if_it_is_tied_later(markets):
    family = pa.array([name[:3] for name in NAMES])
    tied = markets.set_column(markets.column_names.index("family"), "family", family)
    alone = judge(markets, sums(0, losing("BCN-web")), stacked(), []).rows
    at_once = judge(tied, sums(0, losing("BCN-web")), stacked(), [])
    later = judge(tied, NO_SUMS, alone, ["BCN-web"])
    assert retreated_in(at_once.rows) == retreated_in(later.rows) == ["BCN-app", "BCN-web"]

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from mccm.estimation.counts import count_log
from mccm.estimation.log import from_table
from tests.support.logs import columns


def counted(table, a_la_carte=False):
    log = from_table(table)
    return count_log(log, np.full(len(log.contexts), a_la_carte), ~log.held_out, log.held_out)


def test_requests_that_saw_the_same_page_are_counted_together_in_order_of_audience():
    rng = np.random.default_rng(0)
    visits = pd.DataFrame(rng.integers(0, 3, (400, 3)), columns=["context", "segment", "price"])
    log = pd.concat([visits.assign(offer=offer) for offer in ("bag", "seat")])
    log = log.assign(request=log.index, price=log["price"] + 10, chosen=rng.random(800) < 0.4)
    outcomes = Counter((*rows.iloc[0, :3], *rows["chosen"]) for _, rows in log.groupby("request"))

    every, training, held_out = counted(log)

    pages = list(zip(every.context, every.segment, every.price[::2], strict=True))
    assert len(set(pages)) == len(pages) == 27
    assert [page[:2] for page in pages] == sorted(page[:2] for page in pages)
    for found, chosen in [
        (every.nothing, (False, False)),
        (every.alone[::2], (True, False)),
        (every.alone[1::2], (False, True)),
        (every.baskets, (True, True)),
        (every.in_basket[::2], (True, True)),
    ]:
        assert found.tolist() == [outcomes[*page, *chosen] for page in pages]
    assert training.requests.sum() == 4 * held_out.requests.sum() == 320


@pytest.mark.parametrize(
    ("baskets", "options", "expected"),
    [(1, {}, False), (2, {}, True), (0, {"a_la_carte": True}, True)],
)
def test_a_page_is_a_la_carte_if_it_is_stored_so_or_sells_baskets(baskets, options, expected):
    rows = [(n, offer, 10, n < baskets) for n in range(60) for offer in ("bag", "seat")]
    assert counted(columns(*rows), **options)[0].a_la_carte.tolist() == [expected]


def test_todays_page_is_always_a_la_carte():
    table = columns((1, "bag", 10, 0), (2, "bag", 10, 0)) | {"arm": ["best", "control"]}
    assert counted(table)[0].a_la_carte.tolist() == [False, True]

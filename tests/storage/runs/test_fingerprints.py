"""A fingerprint changes with all that a context's prices depend on, and with nothing else."""

from copy import deepcopy

import pyarrow as pa

from mccm import batch, paper_market
from storage.parameters.markets import MARKETS, TIE
from storage.runs.reuse import fingerprints
from tests.support.markets import markets_table

[PLAIN] = markets_table({"a": paper_market()}).to_pylist()
TIED = PLAIN | {"family": "f", "ties": [dict.fromkeys(TIE.names, 0) | {"offer": ""}]}


def distinct(rows):
    return len(fingerprints(pa.Table.from_pylist(rows, MARKETS)).unique())


def other(value):
    return not value if isinstance(value, bool) else "x" if isinstance(value, str) else 7


def with_each_field_changed(row, part, names):
    for name in names:
        changed = deepcopy(row)
        changed[part][0][name] = other(row[part][0][name])
        yield changed


def test_every_field_of_a_batch_counts_whether_stated_or_learned():
    ones = {part: [dict.fromkeys(record.names, 1)] for part, record in batch.PARTS.items()}
    full = PLAIN | {part: rows for part, rows in ones.items() if not PLAIN[part]}
    rows = [PLAIN, full, *(full | {name: other(full[name])} for name in batch.SETTINGS.names)]
    for part, record in batch.PARTS.items():
        rows += with_each_field_changed(full, part, record.names)
    assert distinct(rows) == len(rows)


def test_volume_and_ties_count_only_in_a_family():
    assert distinct([PLAIN, PLAIN | {"volume": 9, "context": "b", "attributes": [("a", "b")]}]) == 1
    rows = [PLAIN, TIED, TIED | {"volume": 9}, TIED | {"family": "g"}]
    rows += with_each_field_changed(TIED, "ties", TIE.names)
    assert distinct(rows) == len(rows)


def test_a_bundles_name_and_code_cost_no_repricing():
    bundle = {"offer": 3, "current_price": 2500}
    assert distinct([PLAIN | {"bundles": [bundle | {"name": n, "code": n}]} for n in "ab"]) == 1

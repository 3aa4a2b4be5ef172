"""How long a study takes, and how quickly today's take rates become valuations."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import storage
from benchmarks.harness import Figure, fastest, in_import_units, run_python
from benchmarks.networks import write_carrier
from storage.parameters.inputs import read_inputs, resolve, write_tables

CONTEXTS = 2_000

_BUNDLES = {"cabin+seat": 0.08, "bag23+seat": 0.06, "cabin+bag23+legroom+flex": 0.02}


def measure(scratch: Path) -> Iterator[Figure]:
    yield from airline_study(scratch)
    yield from calibration(scratch)


def airline_study(scratch: Path) -> Iterator[Figure]:
    tables, home = scratch / "study-airline", scratch / "study-airline-home"
    run_python("-m", "flows", "init", tables, "--example", "airline")
    storage.load(tables, home)
    command = "study", "OPOBRU-4-21", "--home", home, "--html", home / "study.html"
    yield in_import_units("`mccm study --html`, a context of the airline example", 3, *command)


def calibration(scratch: Path, contexts: int = CONTEXTS) -> Iterator[Figure]:
    folder = write_carrier(scratch / "calibration", contexts)
    tables = read_inputs(folder).tables
    alike = {"likeness": pa.repeat(0.25, contexts), "bundle_attention": pa.repeat(0.75, contexts)}
    more = {
        "nine ancillaries in tiers": {},
        "and likeness": {"contexts": _with(tables["contexts"], alike)},
        "and three bundles of their own": {"bundles": _bundles(tables["valuations"])},
    }
    for name, changed in more.items():
        write_tables(changed, folder)
        seconds = fastest(partial(resolve, read_inputs(folder).tables), repeats=1)
        yield Figure(f"Calibrating {contexts:,} contexts: {name}", seconds, "s")


def _with(table: pa.Table, columns: dict[str, pa.Array]) -> pa.Table:
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)


def _bundles(valuations: pa.Table) -> pa.Table:
    random, rows = np.random.default_rng(0), valuations.to_pylist()
    prices = {(row["context"], row["ancillary"]): row["current_price"] for row in rows}
    return pa.Table.from_pylist(
        [
            {
                "context": context,
                "offer": offer,
                "current_price": round(0.85 * sum(prices[context, a] for a in offer.split("+"))),
                "take_rate": round(take_rate * random.uniform(0.7, 1.3), 3),
            }
            for context in valuations["context"].unique().to_pylist()
            for offer, take_rate in _BUNDLES.items()
        ]
    )

"""Take a context's sets from the run on sale when nothing that they depend on has changed.

They come back as numbers and are tabulated again with tonight's, so that the files are those that
pricing everything would give.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from hashlib import blake2b, sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mccm.batch import PARTS, SETTINGS, PricedBatch, Records
from storage.runs.archive import Archive
from storage.runs.columns import Column, codes, numbers, whole
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Manifest, Part
from storage.runs.names import UNKNOWN, Integers, find, spans
from storage.runs.run import Run
from storage.runs.sales import RUNS
from storage.runs.tabulate import SOURCE_COLUMNS, offer_rows_of, untabulate

Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]


@cache
def pricing_settings() -> dict[str, str]:
    """What prices depend on beside the parameters. Code can change under one version number."""
    sources = sorted(Path(str(files("mccm"))).rglob("*.py"))
    code = sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    return {"model_code": code} | {name: version(name) for name in ("numba", "numpy", "scipy")}


def reusable_run(archive: Archive, run_id: str | None, tonight: Manifest) -> Run | None:
    """The named run, if the same parameters would give it and tonight's the same prices."""
    try:
        run = Run.open(archive.home / RUNS / run_id) if run_id else None
    except UnreadableRunError:
        return None
    if run and run.manifest.product_version == tonight.product_version:
        return run if run.manifest.settings == tonight.settings else None
    return None


def fingerprints(markets: pa.Table) -> pa.Array:
    """A 64-bit hash of all that each market's sets depend on: not its name, volume or attributes."""
    total = np.zeros(len(markets), np.uint64)
    for name in ("currency", *(SETTINGS.names or ())):
        total = _mix(total, _words(markets[name]))
    for part in PARTS:
        rows = whole(markets[part])
        counts = numbers(rows.value_lengths())
        hashes = _mix(np.uint64(0), spans(np.zeros_like(counts), counts).astype(np.uint64))
        for column in rows.flatten().flatten():
            hashes = _mix(hashes, _words(column))
        running = np.append(np.uint64(0), np.cumsum(hashes))
        total = _mix(total, np.diff(running[np.append(0, np.cumsum(counts))]))
    fixed = pa.Array.from_buffers(pa.binary(8), len(total), [None, pa.py_buffer(total)])
    return fixed.cast(pa.binary())


def reusable(run: Run, markets: pa.Table, prints: pa.Array) -> Iterator[tuple[Flags, PricedBatch]]:
    """From each of the run's parts: which of the markets it holds unchanged, and their sets."""
    contexts = markets["context"]
    for part in run.parts_between(contexts[0].as_py(), contexts[-1].as_py()):
        try:
            same = _unchanged(run, part, markets, prints)
            if same.any():
                tables = [run.read_part(part, name, cols) for name, cols in SOURCE_COLUMNS.items()]
                priced = untabulate(markets, *tables)
                market = priced.sets["market"]
                yield same, _take(priced, np.flatnonzero((market != UNKNOWN) & same[market.clip(0)]))
        except (UnreadableRunError, OSError):
            continue  # its contexts are priced again, which also repairs the damage


def merge(pieces: Sequence[PricedBatch]) -> PricedBatch:
    """Sets of different markets as one batch, in order of market."""
    if len(pieces) == 1:
        return pieces[0]
    joined = PricedBatch(*map(_concatenate, zip(*pieces, strict=True)))
    return _take(joined, np.argsort(joined.sets["market"], kind="stable"))


def _unchanged(run: Run, part: Part, markets: pa.Table, prints: pa.Array) -> Flags:
    earlier = run.read_part(part, "contexts", ["context", "fingerprint"])
    row = find(whole(markets["context"]), earlier["context"])
    before = earlier["fingerprint"].take(pa.array(row, mask=row == UNKNOWN))
    return numbers(pc.equal(before, prints).fill_null(False))


def _take(priced: PricedBatch, chosen: Integers) -> PricedBatch:
    rows = offer_rows_of(priced.sets["set_size"], chosen)
    return PricedBatch(priced.sets.take(chosen), priced.offers.take(rows))


def _concatenate(arrays: Sequence[Records]) -> Records:
    """As bytes, since numpy would copy records a field at a time."""
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


def _words(column: Column) -> Words:
    if column.type == pa.string():
        position, texts = codes(column)
        digests = b"".join(blake2b(text.encode(), digest_size=8).digest() for text in texts)
        return np.frombuffer(digests, np.uint64)[position]
    values = numbers(column)
    return values.view(np.uint64) if values.dtype == np.float64 else values.astype(np.uint64)


def _mix(state: Words | np.uint64, words: Words) -> Words:
    """One step of SplitMix64, in which every bit of the input moves every bit of the result."""
    mixed = (state ^ words) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> 27) * np.uint64(0x94D049BB133111EB)
    return mixed ^ mixed >> 31

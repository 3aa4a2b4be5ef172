"""Price nothing twice: take a context's rows from the run on sale, or from a context just like it.

Reused rows stay rows. They are read, put in order with tonight's, and written again, so the tables
are those that pricing everything would give. Their hashes show the audit that they are unchanged.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers, factorise, spans
from mccm.batch import BLANKS, PARTS, SETTINGS
from storage.columns import UNKNOWN, Coded, Column, find, numbers, whole
from storage.hashing import ZERO, Words, column_words, mix, range_hashes, range_sums
from storage.parameters.markets import TIE
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Manifest, Part
from storage.runs.run import Run
from storage.runs.tabulate import OWN_COLUMNS, Tables

_NAMES = {"ancillaries": ["ancillary"], "segments": ["segment"]}

_FIRST_PARTS = ("ancillaries", "segments", "valuations", "rules", "correlations", "transitions")
"""The parts of format 1. A later part that is empty, like a blank field, leaves a fingerprint as it
was then. A report on an older run needs that, to recognise the run's parameters in the store."""


class PricedRows(NamedTuple):
    """Priced rows, and for each of a chunk's markets the context whose rows it takes, or null."""

    tables: Tables
    contexts: pa.Array

    @property
    def supplies(self) -> Flags:
        return numbers(self.contexts.is_valid())


@cache
def pricing_settings() -> dict[str, str]:
    """What a run's rows depend on beside the parameters.

    Code can change under one version number, so that of the model and of the tables is hashed.
    """
    packages = [Path(str(files(name))) for name in ("mccm", "storage.runs")]
    sources = [path for package in packages for path in sorted(package.rglob("*.py"))]
    code = sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    return {"model_code": code} | {name: version(name) for name in ("numba", "numpy", "scipy")}


def prices_alike(one: Manifest, other: Manifest) -> bool:
    """Whether the same parameters would give both runs the same rows."""
    ours, theirs = ((m.product_version, m.format_version, m.settings) for m in (one, other))
    return ours == theirs


def parts_holding(run: Run, markets: pa.Table) -> Run:
    """The run with just the parts that can hold these markets, to be sent with their task."""
    parts = run.parts_between(markets["context"][0].as_py(), markets["context"][-1].as_py())
    return Run(run.folder, replace(run.manifest, parts=parts, summary={}))


def fingerprints(markets: pa.Table) -> pa.Array:
    """A 64-bit hash of all that a market's rows depend on.

    That is not its name or attributes, and its volume only where a ladder ties it to others.
    """
    total = np.zeros(len(markets), np.uint64)
    for name in ("currency", *(SETTINGS.names or ())):
        total = _with_parameter(total, name, markets[name])
    for part, record in PARTS.items():
        counts, sums = _list_hashes(markets[part], [*_NAMES.get(part, ()), *(record.names or ())])
        if part in _FIRST_PARTS:
            total = mix(total, sums)
        else:
            total = np.where(counts > 0, mix(mix(total, _word(part)), sums), total)
    if (is_tied := numbers(pc.not_equal(markets["family"], ""))).any():
        tied = mix(total, _list_hashes(markets["ties"], TIE.names)[1])
        for name in ("family", "volume"):
            tied = mix(tied, column_words(markets[name]))
        total = np.where(is_tied, tied, total)
    fixed = pa.Array.from_buffers(pa.binary(8), len(total), [None, pa.py_buffer(total)])
    return fixed.cast(pa.binary())


def unchanged(run: Run, markets: pa.Table, prints: pa.Array) -> Iterator[PricedRows]:
    """Each of the run's parts that holds some of these markets with the same fingerprint."""
    for part in run.manifest.parts:
        try:
            same = _same_fingerprint(run, part, markets, prints)
            if same.any():
                tables = {t: run.read_part(part, t, own) for t, own in OWN_COLUMNS.items()}
                yield PricedRows(tables, pc.if_else(same, whole(markets["context"]), None))
        except (UnreadableRunError, OSError):
            continue  # its contexts are priced again, which also repairs the damage


def originals(markets: pa.Table, prints: pa.Array, wanted: Flags) -> tuple[pa.Table, pa.Array]:
    """The first of each group of identical wanted markets, and a `PricedRows.contexts` for them."""
    candidates = pc.if_else(wanted, prints, None)
    first = find(candidates, candidates)
    is_first = wanted & (first == np.arange(len(first)))
    contexts = whole(markets["context"]).take(pa.array(first, mask=~wanted))
    return markets if is_first.all() else markets.filter(is_first), contexts


def merge(markets: pa.Table, sources: Sequence[PricedRows]) -> Tables:
    """Every market's rows, from whichever source supplies them, in order of market."""
    contexts = whole(markets["context"])
    ranges = [_row_ranges(*source) for source in sources]
    merged = {}
    for table in OWN_COLUMNS:
        pieces = [source.tables[table] for source in sources]
        offsets = np.cumsum([0, *map(len, pieces)])
        counts = np.sum([own[table].counts for own in ranges], axis=0)
        starts = np.zeros(len(contexts), np.int64)
        for source, own, offset in zip(sources, ranges, offsets, strict=False):
            starts[source.supplies] = offset + own[table].starts[source.supplies]
        merged[table] = _gather(pieces, _Ranges(starts, counts), contexts)
    return merged


def result_hashes(tables: Tables, contexts: pa.Array) -> Words:
    """For each of these contexts, a 64-bit hash of its rows. It is 0 where there are none."""
    total = np.zeros(len(contexts), np.uint64)
    for table, (starts, counts) in _row_ranges(tables, contexts).items():
        columns = [tables[table][name] for name in OWN_COLUMNS[table] if name != "context"]
        total += range_hashes(columns, starts, counts)
    return total


class _Ranges(NamedTuple):
    starts: Integers
    counts: Integers


def _row_ranges(tables: Tables, contexts: pa.Array) -> dict[str, _Ranges]:
    """Where each table holds each of these contexts. One that is null or absent has no rows."""
    ranges = {}
    for table in ("offer_sets", "arms"):
        codes, names = Coded.of(tables[table]["context"])
        starts, counts = np.zeros((2, len(names) - UNKNOWN), np.int64)  # UNKNOWN indexes a zero
        first_rows = np.flatnonzero(np.diff(codes, prepend=-1))
        starts[codes[first_rows]] = first_rows
        counts[codes[first_rows]] = np.diff(first_rows, append=len(codes))
        code = find(contexts, names)
        ranges[table] = _Ranges(starts[code], counts[code])
    first_offer = np.append(0, np.cumsum(numbers(tables["offer_sets"]["set_size"])))
    sets = ranges["offer_sets"]
    first, after = first_offer[sets.starts], first_offer[sets.starts + sets.counts]
    return ranges | {"offers": _Ranges(first, after - first)}


def _gather(pieces: Sequence[pa.Table], ranges: _Ranges, contexts: pa.Array) -> pa.Table:
    """These ranges of the pieces laid end to end, each under the name of its context."""
    starts, counts = ranges
    in_place = (starts == np.cumsum(counts) - counts)[counts > 0].all()
    rows = None if in_place else spans(starts, counts)
    columns = {}
    for name in pieces[0].column_names:
        if name == "context":
            owner = np.repeat(np.arange(len(contexts), dtype=np.int32), counts)
            columns[name] = pa.DictionaryArray.from_arrays(owner, contexts)
            continue
        column = whole(pa.chunked_array([whole(piece[name]) for piece in pieces]))
        column = column[: counts.sum()] if rows is None else column.take(rows)
        columns[name] = _without_unused_text(column)
    return pa.table(columns)


def _without_unused_text(column: pa.Array) -> pa.Array:
    """Parquet stores a whole dictionary, which would otherwise grow from night to night."""
    if not pa.types.is_dictionary(column.type):
        return column
    used, codes = factorise(numbers(column.indices))
    return pa.DictionaryArray.from_arrays(codes, column.dictionary.take(used), safe=False)


def _same_fingerprint(run: Run, part: Part, markets: pa.Table, prints: pa.Array) -> Flags:
    earlier = run.read_part(part, "contexts", ["context", "fingerprint"])
    row = find(whole(markets["context"]), earlier["context"])
    before = earlier["fingerprint"].take(pa.array(row, mask=row == UNKNOWN))
    return numbers(pc.equal(before, prints).fill_null(False))


def _list_hashes(column: Column, names: Sequence[str]) -> tuple[Integers, Words]:
    """Each list's length, and a hash of these fields of its rows in their order."""
    rows = whole(column)
    counts, fields = numbers(rows.value_lengths()), rows.flatten()
    hashes = mix(ZERO, spans(np.zeros_like(counts), counts).astype(np.uint64))
    for name in names:
        hashes = _with_parameter(hashes, name, fields.field(name))
    return counts, range_sums(hashes, np.cumsum(counts) - counts, counts)


def _with_parameter(hashes: Words, name: str, column: Column) -> Words:
    if name not in BLANKS:
        return mix(hashes, column_words(column))
    values, blank = numbers(column), BLANKS[name]
    used = ~np.isnan(values) if np.isnan(blank) else values != blank
    if used.any():
        hashes[used] = mix(mix(hashes[used], _word(name)), column_words(column)[used])
    return hashes


def _word(name: str) -> Words:
    return column_words(pa.array([name]))

"""From the rows of `ladders` to chains: the contexts that differ only in a ladder's attribute."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Floats, Integers
from mccm.ladders.chains import WHOLE_PAGE, joined
from storage.columns import Coded, lists
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.offers import parts
from storage.parameters.markets import TIE
from storage.ranges import folded, parse_point, parse_range

_DIRECTIONS = {"same": 0, "rising": 1, "falling": -1}


class Rungs(NamedTuple):
    """Contexts' places in chains. Prices never fall as rank grows."""

    context: Integers
    chain: Integers
    rank: Integers
    offer: Integers  # a mask in the context's catalogue, or 0 for the whole page
    row: Integers  # of `ladders`


def listed_values(text: str | None) -> list[str]:
    """The values of a cell such as `low < shoulder < peak`, as they are compared."""
    return [folded(value) for value in text.split("<")] if text else []


def attribute_of(network: Network, row: int) -> str | None:
    """The attribute that a row names, as `contexts` spells it, or None if there is none."""
    named = folded(network.tables["ladders"].cell(row, "attribute"))
    return next((name for name in network.attributes if folded(name) == named), None)


def places_along(network: Network, row: int, attribute: str) -> Floats:
    """Each context's place along a ladder. It is NaN where its value is blank or has no place."""
    ladders = network.tables["ladders"]
    codes, names = Coded.of(network.attributes[attribute])
    listed = listed_values(ladders.cell(row, "values"))

    def place(value: str) -> float:
        if ladders.cell(row, "order") == "same":
            return 0
        if listed:
            return listed.index(folded(value)) if folded(value) in listed else np.nan
        span = parse_range(value) or parse_point(value)
        return span.low if span else np.nan

    return np.where(codes < 0, np.nan, np.array([*map(place, names.to_pylist()), 0])[codes])


def rungs_of(network: Network) -> Rungs:
    """The rungs of every chain of two or more contexts, in order of context."""
    found = [np.zeros((5, 0), np.int64), *_rungs_by_row(network)]
    for number, (_, chain, *_) in enumerate(found):
        chain += number * len(network.contexts)
    rungs = np.hstack(found)
    return Rungs(*rungs[:, np.argsort(rungs[0], kind="stable")])


def _rungs_by_row(network: Network) -> Iterator[Integers]:
    ladders, every = network.tables["ladders"], np.arange(len(network.contexts))
    for row in range(len(ladders)):
        attribute, order = attribute_of(network, row), ladders.cell(row, "order")
        if attribute is None or order is None:
            continue
        place, rows = places_along(network, row, attribute), np.full(len(every), row)
        offer = np.full(len(every), WHOLE_PAGE)
        for ancillary in _ancillaries(network, row):
            bit = network.catalogue.position(every, np.full(len(every), ancillary))
            offer |= np.where(bit == ABSENT, ABSENT, 1 << bit.clip(0))
        tied = np.flatnonzero(~np.isnan(place) & (offer != ABSENT))
        others = [cells for name, cells in network.selectable.items() if name != attribute]
        keys = np.array([Coded.of(pc.utf8_lower(cells)).codes[tied] for cells in others])
        _, chain, sizes = np.unique(keys, axis=1, return_inverse=True, return_counts=True)
        rank = _DIRECTIONS[order] * np.unique(place[tied], return_inverse=True)[1]
        yield np.array([tied, chain, rank, offer[tied], rows[tied]])[:, sizes[chain] > 1]


def named_parts(network: Network, row: int) -> list[str]:
    """The ancillaries of a row's offer, as they are written. The whole page has none."""
    offer = network.tables["ladders"].cell(row, "offer")
    return parts(offer, "offer") if offer else []


def _ancillaries(network: Network, row: int) -> list[int]:
    """The numbers of those that exist, in the catalogue's order."""
    known = network.ancillaries.names.to_pylist()
    return [number for number, name in enumerate(known) if name in named_parts(network, row)]


def families_of(network: Network, rungs: Rungs) -> Integers:
    """For each context, the first context of its family. One that nothing ties is its own."""
    return joined(len(network.contexts), rungs.context, rungs.chain)


def tied(network: Network) -> dict[str, pa.Array]:
    """The columns `family` and `ties` of the markets table.

    A family is named after its first context. Its chains and ranks are numbered within it, so that
    they stay the same whatever happens to other families.
    """
    rungs, names = rungs_of(network), network.contexts.names
    counts = np.bincount(rungs.context, minlength=len(names))
    if not counts.any():
        return {"family": pa.repeat("", len(names)), "ties": lists(counts, pa.array([], TIE))}
    first = families_of(network, rungs)
    _, start, chain, sizes = np.unique(rungs.chain, True, True, True)
    in_order = start[chain]  # chains in order of their first context, and then of their row
    offers = [
        "+".join(network.ancillaries[number] for number in _ancillaries(network, row))
        for row in range(len(network.tables["ladders"]))
    ]
    fields = {
        "chain": _number_within(first[rungs.context], in_order),
        "size": sizes[chain],
        "rank": _number_within(chain, rungs.rank),
        "mask": rungs.offer,
        "offer": np.array(offers)[rungs.row],
    }
    ties = pa.StructArray.from_arrays([pa.array(fields[f.name], f.type) for f in TIE], None, TIE)
    return {"family": pc.if_else(counts > 0, names.take(first), ""), "ties": lists(counts, ties)}


def _number_within(group: Integers, value: Integers) -> Integers:
    """Number each group's distinct values from 0 up."""
    pairs, number = np.unique(np.array([group, value]), axis=1, return_inverse=True)
    return number - np.searchsorted(pairs[0], group)

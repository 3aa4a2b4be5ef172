"""Keys: each is spelled one way, is fit to be a name, and has one row."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Integers
from mccm.offers import START, UNSEGMENTED
from storage.parameters.inputs.checks.blame import correction
from storage.parameters.inputs.names import ABSENT, Names
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.offers import OFFER_COLUMNS, parts
from storage.reading import Faults, Rows
from storage.reading.faults import quoted

_WORDS_FOR_BLANK = ["na", "null", "none", "nan", "nil", "no", "false", "0", "?", "tbc", "tbd"]


def check(network: Network, faults: Faults) -> None:
    for name, rows in network.by_context.items():
        for column in rows.table.keys:
            if column in OFFER_COLUMNS.get(name, []):
                _check_offers(network, rows, column, faults)
            else:
                names, numbers = network.names_in(column), network.spelled(name, column)
                _check_case(rows, column, names, numbers, faults)
        _check_repeats(network, rows, faults)
        _check_listed(network, rows, faults)
    catalogue = network.tables["ancillaries"]
    groups = Names([spellings := catalogue.coded("group").names])
    _check_case(catalogue, "group", groups, groups.numbers(spellings), faults)
    _check_blank_groups(network, faults)
    _check_reserved(network.tables["valuations"], faults)
    _check_pairs(network, faults)


def _blame_names(
    rows: Rows, column: str, broken: Iterable[bool], why: Callable[[str], str], faults: Faults
) -> None:
    """Add a fault for each distinct name that is broken, at the first row that has it."""
    names = np.flatnonzero(np.asarray(broken))
    cells = rows.coded(column)
    faults.add_each(
        names,
        lambda name: (
            f"{rows.place(int(np.argmax(cells.codes == name)), column)}: "
            f"{why(cells.names[name].as_py())}"
        ),
    )


def _other_case(name: str, names: Names) -> str | None:
    usual = names[names.numbers(pa.array([name]))[0]]
    if usual == name:
        return None
    return f"{quoted(name)} differs from {quoted(usual)} only by case. Spell it one way throughout."


def _check_case(rows: Rows, column: str, names: Names, numbers: Integers, faults: Faults) -> None:
    differs = pc.not_equal(rows.coded(column).names, names.names.take(numbers))
    _blame_names(rows, column, differs, lambda name: str(_other_case(name, names)), faults)


def _check_offers(network: Network, rows: Rows, column: str, faults: Faults) -> None:
    usual = set(network.ancillaries.names.to_pylist())

    def why(offer: str) -> str:
        held = parts(offer, column)
        if len(set(held)) < len(held) and "" not in held:
            return f"{quoted(offer)} holds an ancillary twice. Name each once."
        return next((str(_other_case(p, network.ancillaries)) for p in held if p not in usual), "")

    broken = [bool(why(offer)) for offer in rows.coded(column).names.to_pylist()]
    _blame_names(rows, column, broken, why, faults)


def _check_repeats(network: Network, rows: Rows, faults: Faults) -> None:
    first, selectors = network.repeats[rows.table.name], network.selectors.get(rows.table.name)

    def why(row: int) -> str:
        cells = [(key, rows.cell(row, key)) for key in rows.table.keys]
        cells += selectors.cells(row).items() if selectors else []
        key = ", ".join(f"{key} {quoted(cell)}" for key, cell in cells if cell) or "a blank context"
        return f"a duplicate of {rows.line(first[row])}, with {key}. Keep one of the two."

    rows.blame(faults, first != ABSENT, "", why)


def _check_listed(network: Network, rows: Rows, faults: Faults) -> None:
    listing = network.tables["contexts"]
    if rows is listing or network.is_listed.all():
        return
    unlisted = ~network.is_listed[network.spelled(rows.table.name, "context")]
    known = listing.coded("context").names.to_pylist()

    def why(name: str) -> str:
        return (
            f"{quoted(name)} is not in {listing.source}. {correction(name, known, 'add it there')}"
        )

    _blame_names(rows, "context", unlisted, why, faults)


def _check_blank_groups(network: Network, faults: Faults) -> None:
    """Refuse a word such as `none` as the group of several ancillaries.

    Programs write such words for a blank. As a group, they would forbid most bundles.
    """
    rows = network.tables["ancillaries"]
    groups, ancillary = rows.coded("group"), network.numbers("ancillaries", "ancillary")
    is_doubtful = np.asarray(pc.is_in(pc.utf8_lower(groups.names), pa.array(_WORDS_FOR_BLANK)))
    is_shared = [
        doubtful and len(np.unique(ancillary[groups.codes == group])) > 1
        for group, doubtful in enumerate(is_doubtful)
    ]
    why = "{!r} may mean no group, but would keep its ancillaries apart. Blank it, or rename it."
    _blame_names(rows, "group", is_shared, why.format, faults)


def _check_reserved(rows: Rows, faults: Faults) -> None:
    segments, ancillaries = rows.coded("segment").names, rows.coded("ancillary").names
    checks = [
        ("segment", pc.equal(segments, UNSEGMENTED), "names the price list for all segments"),
        ("ancillary", pc.equal(pc.utf8_lower(ancillaries), START), "names the first look"),
    ]
    for column, broken, cause in checks:
        _blame_names(rows, column, broken, f"{{!r}} {cause}. Rename it.".format, faults)
    why = "{!r} holds +, which makes a bundle. Move it to the table bundles, or rename it."
    _blame_names(rows, "ancillary", pc.match_substring(ancillaries, "+"), why.format, faults)


def _check_pairs(network: Network, faults: Faults) -> None:
    pairs, moves = network.tables["correlations"], network.tables["transitions"]
    a, b = (network.numbers("correlations", f"ancillary_{x}") for x in "ab")
    origin, target = (network.offers["transitions", f"{end}_offer"] for end in ("from", "to"))
    pairs.blame(
        faults,
        a == b,
        "ancillary_b",
        lambda row: (
            f"{quoted(pairs.cell(row, 'ancillary_b'))} is paired with itself. Remove the row."
        ),
    )
    moves.blame(
        faults,
        pc.equal(origin.text(), target.text()),
        "to_offer",
        lambda row: f"{quoted(moves.cell(row, 'to_offer'))} cannot follow itself. Remove the row.",
    )

"""Rows, columns and cells that can be read as they stand, but look as if more was meant."""

import re

import numpy as np
import pyarrow.compute as pc

from storage.columns import BLANK
from storage.parameters.inputs.attributes import MISPLACED, attribute_headings, home_of
from storage.parameters.inputs.checks.blame import context_places, first_places, places
from storage.parameters.inputs.network import Network
from storage.ranges import parse_range
from storage.reading import Faults, Rows
from storage.reading.faults import listed, quoted
from storage.reading.header import nearest

# The case matters: NAN is an airport, and `none` a fine loyalty tier.
_WRITTEN_FOR_BLANK = r"(?-i)^(NULL|nan|NaN|NaT|\?)$"
_READ_AS_A_NAME = "was read as a name. If it means nothing, leave the cell blank."
_NEARLY_A_RANGE = (
    r"^([<>≤≥]=? ?[0-9]+|[0-9]+ ?(to|\.\.) ?[0-9]+|[0-9]+ ?or more)( [a-z]+)?$|^[0-9]+-$"
    r"|^[0-9]+ ?(\+|[-–] ?[0-9]+) ?(d|days?|weeks?|nights?|h|hours?|km|pax)$"
)
_A_DATE = r"[0-9]{1,4}[-/.]([0-9]{1,2}|[a-z]{3})([-/.][0-9]{1,4})?"
_NEARLY_DATES = (
    rf"^{_A_DATE}( ?(\.\.+|…|to|until) ?| [-–—] |[–—/]){_A_DATE}$|^(\.\.+|[<>≤≥]=?) ?{_A_DATE}$"
    rf"|^{_A_DATE} ?(\.\.+|\+)$|^[0-9]{{4}}(-[0-9]{{2}}){{2}}-[0-9]{{4}}(-[0-9]{{2}}){{2}}$"
)
_WORDS_FOR_TAX = {"tax", "taxe", "vat", "gst", "iva", "tva", "mwst", "ust", "btw", "mom", "mva"}
_A_SHARE = r"^(0?[.,][0-9]+|0|[0-9.,]+ ?%)$"
_USUALLY_BELOW = {"tax_rate": 0.35, "min_gain": 0.1}
_NAMES_A_CATCH_ALL = r"default|other|else|rest|fallback|\ball\b|\bany|total|\*"


def check(network: Network, faults: Faults) -> None:
    contexts = network.tables["contexts"]
    for name, heading in attribute_headings(contexts.table, contexts.data).items():
        if heading == name:
            _check_heading(contexts, name, faults)
        for place in first_places(contexts, heading, _WRITTEN_FOR_BLANK):
            faults.notice(f"{place} {_READ_AS_A_NAME}")
        for place in first_places(contexts, heading, _NEARLY_A_RANGE)[:1]:
            faults.notice(
                f"{place} matches only a request with that very text. For a range of numbers, "
                "write 4-21 or 22+."
            )
        _notice_unread_dates(contexts, heading, faults)
    for place in context_places(network, _WRITTEN_FOR_BLANK)[:1]:
        faults.notice(f"{place} {_READ_AS_A_NAME}")
    _notice_large_shares(contexts, faults)
    _notice_bare_contexts(network, faults)
    _notice_free_offers(network.tables["rules"], faults)
    for rows in network.by_context.values():
        if rows is not contexts:
            _notice_unfilled_contexts(rows, faults)


def _check_heading(contexts: Rows, name: str, faults: Faults) -> None:
    """Point out an attribute that is named like a bound or a setting, as it changes no price."""
    place = f"{contexts.source}, column {quoted(name)}"
    if contexts.data[name].null_count == len(contexts):
        return
    if name in MISPLACED:
        faults.add(
            f"{place}: here it would be an attribute, and change no price. Move it to "
            f"{home_of(name)}, or head it attribute:{name} if requests are to match it."
        )
        return
    words = _words(name) - {"pct", "share"}
    values = contexts.coded(name).names
    absent = [column for column in contexts.table.schema.names if column not in contexts.given]
    meant = [column for column in absent if words and words <= _words(column)]
    holds_figures = not pc.match_substring_regex(values, r"\pL").true_count
    holds_shares = pc.match_substring_regex(values, _A_SHARE).false_count == 0
    if holds_shares:
        meant += filter(None, [nearest(name, absent)])
    if words & _WORDS_FOR_TAX and holds_figures:
        meant += {"tax_rate"} & {*absent}
    if meant:
        headings = " or ".join(dict.fromkeys(meant))
        faults.notice(f"{place} was read as an attribute. If it is a setting, head it {headings}.")
    elif holds_figures and (home := home_of(name)) and name != "tier":  # loyalty has tiers too
        faults.notice(f"{place} was read as an attribute. To change prices, move it to {home}.")
    elif holds_shares and values.to_pylist() != ["0"]:
        faults.notice(
            f"{place} holds shares, as a setting would, but was read as an attribute and "
            f"changes no price. If requests are to match it, head it attribute:{name}."
        )


def _notice_large_shares(contexts: Rows, faults: Faults) -> None:
    """Notice a share so large that it may be a percentage without its sign."""
    for column, usual in _USUALLY_BELOW.items():
        if len(rows := np.flatnonzero(contexts.data[column].to_numpy() >= usual)):
            share = contexts.cell(rows[0], column)
            faults.notice(
                f"{places(contexts, rows, 4)}, {column}: {share:.0%} is unusually high. If "
                f"{share:g}% is meant, write it with the sign."
            )


def _notice_unread_dates(contexts: Rows, heading: str, faults: Faults) -> None:
    cells = contexts.coded(heading)
    looks_so = pc.match_substring_regex(cells.names, _NEARLY_DATES, ignore_case=True)
    for value in np.flatnonzero(looks_so):
        if parse_range(text := cells.names[value].as_py()) is None:
            faults.notice(
                f"{contexts.place(int(np.argmax(cells.codes == value)), heading)}: {quoted(text)} "
                "matches only a request with that very text. For a range of dates, write two days "
                "of the calendar, the earlier first, as in 2027-06-01..2027-08-31."
            )
            return


def _words(name: str) -> set[str]:
    return {word.removesuffix("s") for word in re.findall("[a-z]+", name)}


def _notice_bare_contexts(network: Network, faults: Faults) -> None:
    """A heading or a one-word footnote in `contexts` would catch every request without a match."""
    listing = network.tables["contexts"]
    if all(cells.null_count == len(cells) for cells in network.attributes.values()):
        return
    is_bare = listing.coded("context").codes != BLANK
    for cells in listing.data.drop_columns("context").columns:
        is_bare &= cells.is_null().to_numpy()
    rows = np.flatnonzero(is_bare)
    names = listing.data["context"].take(rows)
    is_meant = pc.match_substring_regex(names, _NAMES_A_CATCH_ALL, ignore_case=True)
    for other in network.by_context.values():
        if other is not listing and len(rows):
            is_meant = pc.or_(is_meant, pc.is_in(names, other.coded("context").names))
    if len(doubtful := rows[~is_meant.to_numpy()]):
        shown = listed(quoted(listing.cell(row, "context")) for row in doubtful)
        faults.notice(
            f"{places(listing, doubtful, 4)}: a context with only a name ({shown}) catches every "
            "request that no other matches. If it is a heading or a footnote, remove it."
        )


def _notice_free_offers(rules: Rows, faults: Faults) -> None:
    """Notice a max_price of 0, which gives the offer away. Programs often write 0 for a blank."""
    if len(free := np.flatnonzero(rules.data["max_price"].to_numpy() == 0)):
        offers = listed(map(quoted, rules.data["offer"].take(free).unique().to_pylist()))
        faults.notice(
            f"{places(rules, free, 4)}, max_price: 0 makes {offers} free. For no cap, leave the "
            "cell blank."
        )


def _notice_unfilled_contexts(rows: Rows, faults: Faults) -> None:
    """Notice blank contexts that look like those of a pivot table.

    A pivot table names each context once, above its other rows. Here a blank is a default row.
    """
    context = rows.coded("context")
    names_each_once = len(context.names) + rows.data["context"].null_count == len(rows)
    if len(context.names) < 2 or not names_each_once or rows.table.attributes(rows.data):
        return
    named = np.flatnonzero(context.codes != BLANK)
    if named[0] == 0 and len(above := named[:-1][np.diff(named) > 1]):
        faults.notice(
            f"{rows.place(above[0] + 1, 'context')}: a blank cell applies the row to every context."
            f" If it stands for {quoted(rows.cell(above[0], 'context'))} above it, write that in."
        )

"""Every context has all that pricing needs, and every row applies to some context."""

import re

import numpy as np
import pyarrow.compute as pc

from mccm.offers import START, UNSEGMENTED
from storage.columns import BLANK
from storage.parameters.inputs.checks.blame import blame_entries, correction, in_context
from storage.parameters.inputs.names import ABSENT, Members, is_first
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.offers import OFFER_COLUMNS, parts
from storage.parameters.inputs.overlay import Overlay
from storage.parameters.inputs.tables import ONLY_SEGMENT
from storage.reading import Faults, Rows
from storage.reading.faults import listed, quoted


def check(network: Network, faults: Faults) -> None:
    valuations = network.tables["valuations"]
    if not len(valuations):
        if not valuations.is_faulty:
            faults.add(f"{valuations.source} has no rows. Add one for each segment and ancillary.")
        return
    _check_valued(network, faults)
    _check_grid(network, faults)
    _check_weights(network, faults)
    for overlay in network.overlays.values():
        _check_filled(network, overlay, faults)
        if overlay.rows.table.name not in ("valuations", "contexts"):  # these define the names
            _check_references(network, overlay, faults)
    _notice_catalogues(network, faults)


def _check_valued(network: Network, faults: Faults) -> None:
    overlay = network.overlays["contexts"]
    unvalued = (np.diff(network.catalogue.starts) == 0) & (overlay.own != ABSENT)
    source = network.tables["valuations"].source
    why = f"{source} has no rows for it, and no default rows. Add some, or remove the context."
    blame_entries(
        network, overlay.only(unvalued), np.ones(unvalued.sum()), "", lambda _: why, faults
    )


def _check_grid(network: Network, faults: Faults) -> None:
    """Each segment values each of its context's ancillaries."""
    overlay, rows = network.overlays["valuations"], network.tables["valuations"]
    if len(overlay.context) == np.diff(network.catalogue.starts) @ np.diff(network.audience.starts):
        return
    row = overlay.row
    segment, ancillary = (network.numbers("valuations", key)[row] for key in rows.table.keys[1:])
    heads = np.flatnonzero(is_first(overlay.context) | is_first(segment))
    sizes = np.diff(heads, append=len(row))
    short = sizes < np.diff(network.catalogue.starts)[overlay.context[heads]]

    def why(head: int) -> str:
        context, start = overlay.of(overlay.context[heads[head]]), heads[head]
        lacked = np.flatnonzero(~np.isin(ancillary[context], ancillary[start:][: sizes[head]]))
        names = dict.fromkeys(quoted(network.ancillaries[k]) for k in ancillary[context][lacked])
        return (
            f"segment {quoted(network.segments[segment[start]])} has no row for {listed(names)}, "
            f"as another segment has on {rows.line(row[context][lacked[0]])}. "
            "Add it, with relevance or take_rate 0 if nobody wants it, or correct the spelling."
        )

    broken = short & network.is_listed[overlay.context[heads]]
    blame_entries(network, overlay.only(heads), broken, "", why, faults)


def _check_weights(network: Network, faults: Faults) -> None:
    overlay, audience = network.overlays["segments"], network.audience
    is_given = overlay.source("weight") != ABSENT
    given = np.bincount(overlay.context, is_given)[overlay.context]
    total = np.bincount(overlay.context, np.where(is_given, overlay.numbers("weight"), 1))[
        overlay.context
    ]
    leads = np.zeros_like(is_given)
    leads[np.flatnonzero(is_given)[is_first(overlay.context[is_given])]] = True

    def why(entry: int) -> str:
        own = overlay.of(overlay.context[entry])
        others = [quoted(network.segments[s]) for s in audience.number[own][~is_given[own]]]
        return (
            f"{quoted(network.segments[audience.number[entry]])} has a weight, but there is none "
            f"for {listed(others)}. Give one to every segment of the context, or to none."
        )

    partial = leads & (given < np.diff(audience.starts)[overlay.context])
    blame_entries(
        network, overlay, partial & network.is_listed[overlay.context], "weight", why, faults
    )
    nobody = "every segment weighs 0. Give one of them a weight above 0."
    blame_entries(network, overlay, leads & (total == 0), "weight", lambda _: nobody, faults)


def _check_filled(network: Network, overlay: Overlay, faults: Faults) -> None:
    why = "the cell is blank, and no other row gives its value. Fill it in."
    for column in overlay.rows.table.columns:
        if column.required and overlay.rows.data[column.name].null_count:
            blank = overlay.source(column.name) == ABSENT
            blame_entries(network, overlay, blank, column.name, lambda _: why, faults)


def _check_references(network: Network, overlay: Overlay, faults: Faults) -> None:
    rows, name = overlay.rows, overlay.rows.table.name
    needs_segment = "segment" in rows.table.keys and rows.table["segment"].required
    has_no_segment = len(rows) and needs_segment and "segment" not in rows.given
    if has_no_segment and (segments := network.audience.of(None)) != [ONLY_SEGMENT]:
        faults.add(f"{rows.source}: there is no column segment. Add it, for {listed(segments)}.")
        return
    is_used = np.append(network.repeats[name] != ABSENT, False)
    for layer in overlay.layers:
        is_used[layer] = True
    context, selectors = network.numbers(name, "context"), network.selectors[name]
    stray = ~is_used[:-1] & np.append(network.is_listed, True)[context]
    if selectors.headings:  # one that picks no context has a fault of its own
        stray &= np.isin(selectors.number, np.append(selectors.matches["selector"], BLANK))
    if name == "ancillaries":  # saying that a context does not sell what it lacks does no harm
        is_known = np.isin(network.numbers(name, "ancillary"), network.catalogue.number)
        stray &= rows.data["sold"].fill_null(True).to_numpy() | ~is_known
    faults.add_each(np.flatnonzero(stray), lambda row: _stray(network, rows, row, context[row]))


def _stray(network: Network, rows: Rows, row: int, context: int) -> str:
    for column in rows.table.keys[1:]:
        cell, is_offer = rows.cell(row, column), column in OFFER_COLUMNS.get(rows.table.name, [])
        members = network.audience if column == "segment" else network.catalogue
        may_be_blank = column == "segment" and not rows.table[column].required
        if may_be_blank and cell in (UNSEGMENTED, ONLY_SEGMENT) and cell not in members.of(None):
            return f"{rows.place(row, column)}: for every segment, leave the cell blank."
        for name in parts(cell, column) if is_offer else filter(None, [cell]):
            if why := _unknown(network, members, name, context):
                misspelt = _misspelt_offer(network, cell, name) if is_offer else None
                return f"{rows.place(row, column)}: {misspelt or why}"
    return f"{rows.place(row)}: none of its contexts values all that it names. Remove the row."


def _misspelt_offer(network: Network, offer: str, part: str) -> str | None:
    """What is wrong with an offer, if one of its parts is unknown only for how it is written."""
    if not part:
        return f"{quoted(offer)} has nothing on one side of a +. Write an offer as in bag+seat."
    known = network.catalogue.of(None)
    if part in known:
        return None
    pieces = re.split(r"\s*(?:[,;&/|+]|\sand\s|\s)\s*", offer)
    if set(pieces) <= set(known):
        return f"{quoted(offer)} is not joined by +. Write {'+'.join(pieces)}."
    for table, key in (("ancillaries", "ancillary"), ("bundles", "offer")):
        is_called_so = (pc.field("name") == part) | (pc.field("code") == part)
        found = network.tables[table].data.filter(is_called_so & (pc.field(key) != offer))[key]
        if len(found):
            return f"{quoted(part)} is a name or code of {found[0]}. Write {found[0]} instead."
    return None


def _unknown(network: Network, members: Members, name: str, context: int) -> str | None:
    known = members.of(None)
    if name.lower() not in map(str.lower, known):
        if name.lower() == START and members is network.catalogue:
            return f"{quoted(name)} is only for from_offer. Write an offer."
        return (
            f"{quoted(name)} is unknown: the valuations have {listed(map(quoted, known))}. "
            + correction(name, known, "add valuations for it")
        )
    if context != BLANK and name.lower() not in map(str.lower, members.of(context)):
        where = in_context(network, context)
        return f"{quoted(name)} has no valuations {where}. Add them, or remove the row."
    return None


def _notice_catalogues(network: Network, faults: Faults) -> None:
    rows, catalogue = network.tables["ancillaries"], network.catalogue
    ancillary = network.numbers("ancillaries", "ancillary")
    valued = np.bincount(catalogue.number, minlength=len(network.ancillaries))
    unlisted = np.setdiff1d(np.flatnonzero(valued), ancillary)
    if len(rows) and len(unlisted):
        names = listed(quoted(network.ancillaries[k]) for k in unlisted)
        faults.notice(f"{rows.source} has no row for {names}. The defaults apply, with cost 0.")

    is_default = network.is_default("ancillaries")
    lacking = len(network.contexts) - valued[ancillary]
    is_sold = rows.data["sold"].fill_null(True).to_numpy()
    partly = is_default & is_sold & (lacking > 0) & (valued[ancillary] > 0)
    for row in np.flatnonzero(partly).tolist():
        has_it = np.zeros(len(network.contexts), bool)
        has_it[catalogue.context[catalogue.number == ancillary[row]]] = True
        faults.notice(
            f"{rows.place(row)}: {quoted(rows.cell(row, 'ancillary'))} has no valuations "
            f"{in_context(network, has_it.argmin(), lacking[row])}, and is not sold there."
        )

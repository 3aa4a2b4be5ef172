"""Each of the airline's own bundles can be sold, and has one name, code and price in a context."""

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags, Integers
from mccm.batch import NO_GROUP, NO_PRICE
from mccm.limits import MAX_ANCILLARIES
from storage.columns import BLANK, Coded, find
from storage.parameters.inputs.bundles import SHARED_CELLS
from storage.parameters.inputs.checks.blame import blame_entries, in_context, places
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.valuations import current_prices
from storage.reading import Faults
from storage.reading.faults import listed, quoted


def check(network: Network, faults: Faults) -> None:
    if not len(network.bundles.context):
        return
    held, before = _held(network), faults.count
    _check_parts(network, held, faults)
    for column in SHARED_CELLS:
        _check_shared(network, column, faults)
    _check_codes(network, faults)
    if not (network.tables["bundles"].is_faulty or network.tables["valuations"].is_faulty):
        _check_todays_page(network, faults)
        if faults.count == before:
            _notice_odd_prices(network, held, faults)


def _held(network: Network) -> Integers:
    """A row for each bundle: the entries of the catalogue that it holds, and ABSENT for others."""
    bundles, position = network.bundles, np.arange(MAX_ANCILLARIES)
    entries = network.catalogue.starts[bundles.context, None] + position
    return np.where(bundles.offer[:, None] >> position & 1, entries, ABSENT)


def _check_parts(network: Network, held: Integers, faults: Faults) -> None:
    bundles = network.bundles
    overlay, rows = bundles.overlay, bundles.overlay.rows
    rows.blame(
        faults,
        ["+" not in offer for offer in rows.data["offer"].to_pylist()],
        "offer",
        lambda row: (
            f"{quoted(rows.cell(row, 'offer'))} is not a bundle. Join two or more ancillaries by +."
            " An ancillary alone has its price and take rate in valuations."
        ),
    )
    groups = np.append(network.groups, NO_GROUP)[held]
    ordered = np.sort(groups, axis=1)
    is_twice = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != NO_GROUP)

    def why(entry: int) -> str:
        bundle = bundles.entry[entry]
        twins = held[bundle][groups[bundle] == ordered[bundle, is_twice[bundle].argmax()]]
        return (
            f"{_names(network, twins)} are of one group, so no bundle can hold them together. "
            "Keep one of them, or change the group."
        )

    blame_entries(network, overlay, is_twice.any(axis=1)[bundles.entry], "offer", why, faults)


def _check_shared(network: Network, column: str, faults: Faults) -> None:
    bundles = network.bundles
    rows, own = bundles.overlay.rows, bundles.overlay.source(column)
    first = bundles.source(column)[bundles.entry]
    cells = np.append(rows.coded(column).codes, BLANK)

    def why(entry: int) -> str:
        one, other = (rows.cell(row[entry], column) for row in (own, first))
        return (
            f"{one!r} differs from {other!r}, which another segment has on "
            f"{rows.line(first[entry])}. A context has one {column} for all its segments: give "
            "one, or make two contexts."
        )

    differs = (own != ABSENT) & (cells[own] != cells[first])
    blame_entries(network, bundles.overlay, differs, column, why, faults)


def _check_codes(network: Network, faults: Faults) -> None:
    """A bundle's code must tell the booking system what was bought."""
    own, catalogue = network.bundles.shared("code"), network.overlays["ancillaries"]
    codes = Coded.of(pa.chunked_array([catalogue.values("code"), own.values("code")]))
    pairs = np.append(catalogue.context, own.context) * (len(codes.names) + 1) + codes.codes
    singles = len(catalogue.context)
    first = find(pairs, pairs)[singles:] - singles  # a negative one counts from the catalogue's end

    def why(bundle: int) -> str:
        twin = own if first[bundle] >= 0 else catalogue
        return (
            f"{quoted(own.rows.cell(own.row[bundle], 'code'))} is also the code on "
            f"{twin.rows.place(twin.source('code')[first[bundle]])}. Give each offer its own."
        )

    is_second = (first != np.arange(len(first))) & (own.row != ABSENT)
    blame_entries(network, own, is_second, "code", why, faults)


def _check_todays_page(network: Network, faults: Faults) -> None:
    """A bundle's sales can be told only from a whole page of prices."""
    bundles, catalogue = network.bundles, network.catalogue
    is_priced = network.bundle_prices != NO_PRICE
    unpriced = (bundles.overlay.source("take_rate") != ABSENT) & ~is_priced[bundles.entry]
    no_price = "no row gives the price at which so many buy it. Give the bundle a current_price."
    blame_entries(network, bundles.overlay, unpriced, "take_rate", lambda _: no_price, faults)

    lacking = network.overlays["ancillaries"].numbers("sold") & (
        current_prices(network) == NO_PRICE
    )

    def why(bundle: int) -> str:
        others = np.flatnonzero(lacking & (catalogue.context == bundles.context[bundle]))
        return (
            f"this makes the bundle part of today's page, but the valuations have no current_price "
            f"for {_names(network, others)}. Give one for every ancillary that is sold."
        )

    broken = is_priced & np.isin(bundles.context, catalogue.context[lacking])
    blame_entries(network, bundles.shared("current_price"), broken, "current_price", why, faults)


def _notice_odd_prices(network: Network, held: Integers, faults: Faults) -> None:
    bundles, price = network.bundles, network.bundle_prices
    singles = np.append(current_prices(network), 0)[held]
    sold = np.append(network.overlays["ancillaries"].numbers("sold"), True)
    is_sold = np.asarray(sold[held].all(axis=1))

    def notice(odd: Flags, what: str) -> None:
        if (odd := odd & (price != NO_PRICE)).any():
            rows, contexts = bundles.source("current_price")[odd], np.unique(bundles.context[odd])
            offers = bundles.overlay.rows.data["offer"].take(rows).unique().to_pylist()
            faults.notice(
                f"{places(bundles.overlay.rows, rows, 4)}, "
                f"{in_context(network, contexts[0], len(contexts))}: "
                f"{listed(map(quoted, offers))} {what}"
            )

    notice(~is_sold, "holds an ancillary that is not sold, so it is left off every page.")
    check = "Check its current_price."
    notice(is_sold & (price > singles.sum(axis=1)), f"costs more today than its parts. {check}")
    notice(is_sold & (price < singles.max(axis=1)), f"costs less today than one part. {check}")


def _names(network: Network, entries: Integers) -> str:
    return listed(quoted(network.ancillaries[k]) for k in network.catalogue.number[entries])

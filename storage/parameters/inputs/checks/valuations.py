"""Each valuation is given in full, one way or the other, and today's prices agree."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from mccm.arrays import Flags
from mccm.batch import NO_PRICE
from storage.parameters.inputs.checks.blame import blame_entries, in_context, places
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.valuations import (
    OBSERVED,
    STATED,
    catalogue_entries,
    current_prices,
    fills_any,
    is_derived,
    price_sources,
)
from storage.reading import Faults
from storage.reading.faults import listed, quoted

if TYPE_CHECKING:
    from mccm.calibration import Calibration, Refusal

_EITHER_WAY = "Give current_price and take_rate, or else mean, sd and relevance."


def check(network: Network, faults: Faults) -> None:
    overlay, derived = network.overlays["valuations"], is_derived(network)
    if any(overlay.rows.data[name].null_count for name in STATED):
        has_no_way = overlay.uppermost(fills_any(overlay.rows, (*STATED, *OBSERVED))) == ABSENT
        why = f"no row gives its valuation. {_EITHER_WAY}"
        blame_entries(network, overlay, has_no_way, "", lambda _: why, faults)
        for column in STATED:
            blank = ~derived & ~has_no_way & (overlay.source(column) == ABSENT)
            _refuse_blanks(network, blank, column, faults)
    if derived.any():
        _refuse_blanks(
            network, derived & (overlay.source("take_rate") == ABSENT), "take_rate", faults
        )
        has_no_price = price_sources(network)[catalogue_entries(network)] == ABSENT
        _refuse_blanks(network, derived & has_no_price, "current_price", faults)
    if fills_any(overlay.rows, ("current_price",)).any():
        _check_one_price(network, faults)
        if not overlay.rows.is_faulty:
            _notice_unpriced(network, faults)
    _notice_unused(network, faults)


def _refuse_blanks(network: Network, blank: Flags, column: str, faults: Faults) -> None:
    overlay = network.overlays["valuations"]
    if blank.any() and not fills_any(overlay.rows, (column,)).any():
        faults.add(f"{overlay.rows.source}: no row gives {column}. {_EITHER_WAY}")
        return
    why = f"the cell is blank, and no other row gives its value. {_EITHER_WAY}"
    blame_entries(network, overlay, blank, column, lambda _: why, faults)


def _check_one_price(network: Network, faults: Faults) -> None:
    overlay = network.overlays["valuations"]
    price, row = overlay.numbers("current_price"), overlay.source("current_price")
    first = price_sources(network)[catalogue_entries(network)]

    def why(entry: int) -> str:
        other = row[first[entry]]
        return (
            f"{price[entry]:.12g} differs from {price[first[entry]]:.12g} for segment "
            f"{quoted(overlay.rows.cell(other, 'segment'))} on {overlay.rows.line(other)}. "
            "A context has one price for all its segments: give one, or make two contexts."
        )

    blame_entries(network, overlay, abs(price - price[first]) > 0, "current_price", why, faults)


def _notice_unpriced(network: Network, faults: Faults) -> None:
    catalogue, is_sold = network.catalogue, network.overlays["ancillaries"].numbers("sold")
    is_priced = current_prices(network) != NO_PRICE
    has_some = np.bincount(catalogue.context, is_priced & is_sold) > 0
    lacking = is_sold & ~is_priced & has_some[catalogue.context]
    if lacking.any():
        contexts = np.unique(catalogue.context[lacking])
        names = listed(quoted(network.ancillaries[k]) for k in np.unique(catalogue.number[lacking]))
        faults.notice(
            f"{network.tables['valuations'].source} has no current_price for {names} "
            f"{in_context(network, contexts[0], len(contexts))}, so there the new prices cannot "
            "be compared with today's."
        )


def _notice_unused(network: Network, faults: Faults) -> None:
    rows = network.tables["valuations"]
    observes = fills_any(rows, OBSERVED)
    if observes.any() and len(unused := np.flatnonzero(observes & fills_any(rows, STATED))):
        more = f" and {len(unused) - 1:,} more" if len(unused) > 1 else ""
        faults.notice(
            f"{rows.place(unused[0])}{more}: mean, sd and relevance are used, and take_rate and "
            "elasticity are not. To derive the valuation instead, leave those three blank."
        )


def check_calibration(network: Network, calibration: "Calibration", faults: Faults) -> None:
    if calibration.refusals:
        _blame_refusals(network, calibration, faults)
    else:
        _notice_guesses(network, calibration, faults)


def _notice_guesses(network: Network, calibration: "Calibration", faults: Faults) -> None:
    """Point out the valuations about which today's figures said little."""
    from mccm.calibration import describe_assumption, is_a_guess

    overlay = network.overlays["valuations"]
    source = overlay.source("take_rate")
    for code in filter(is_a_guess, np.unique(calibration.assumption).tolist()):
        rows = np.unique(source[calibration.assumption == code])
        names = overlay.rows.data["ancillary"].take(rows).unique().to_pylist()
        faults.notice(
            f"{places(overlay.rows, rows, 4)}: the valuation of {listed(map(quoted, names))} is "
            f"partly a guess. {describe_assumption(code)}"
        )


def _blame_refusals(network: Network, calibration: "Calibration", faults: Faults) -> None:
    """Add a fault for each set of rows whose prices and take rates no valuations can give."""
    overlay = network.overlays["valuations"]
    sources = {
        column: overlay.source(column) for column in {r.column for r in calibration.refusals}
    }
    alike: dict[tuple[str, tuple[int, ...]], list[Refusal]] = defaultdict(list)
    for refusal in calibration.refusals:
        entries = list(refusal.rows)
        source = sources[refusal.column][entries]
        rows = np.where(source == ABSENT, overlay.row[entries], source)
        alike[refusal.column, tuple(rows.tolist())].append(refusal)

    def describe(case: tuple[str, tuple[int, ...]]) -> str:
        (column, rows), first = case, alike[case][0]
        where = in_context(network, overlay.context[first.rows[0]], len(alike[case]))
        names = listed(quoted(overlay.rows.cell(row, "ancillary")) for row in rows)
        return f"{places(overlay.rows, rows)}, {column}, {where}: for {names}, {first.reason}"

    faults.add_each(list(alike), describe)

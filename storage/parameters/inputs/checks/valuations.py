"""Each valuation is given in full, one way or the other, and today's prices agree."""

from collections import defaultdict
from collections.abc import Callable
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

_LARGE_APPEAL = 0.75
"""A derived appeal above this share of the bundle's price is pointed out."""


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
        faults.add_each(_unmet(network, calibration.refusals), str)
    else:
        _notice_guesses(network, calibration, faults)
        _notice_appeals(network, calibration, faults)
        if misses := _unmet(network, calibration.near_misses):
            more = f" The same goes for {len(misses) - 1:,} more." if len(misses) > 1 else ""
            faults.notice(f"{misses[0]} The nearest is used.{more}")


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


def _notice_appeals(network: Network, calibration: "Calibration", faults: Faults) -> None:
    """Point out the bundles' take rates that are missing, overruled, or need a large appeal."""
    from mccm.calibration.bundles import MISSED_TAKE_RATE

    overlay, found = network.overlays["bundles"], calibration.bundle_take_rate
    stated, source = overlay.numbers("take_rate"), overlay.source("take_rate")
    source = np.where(source == ABSENT, overlay.row, source)
    price = network.bundle_prices[network.bundles.entry] / 10.0 ** network.decimals[overlay.context]

    def notice(odd: Flags, what: Callable[[int], str]) -> None:
        if odd.any():
            first, contexts = int(odd.argmax()), np.unique(overlay.context[odd])
            faults.notice(
                f"{places(overlay.rows, source[odd], 4)}, "
                f"{in_context(network, contexts[0], len(contexts))}: "
                f"{quoted(overlay.rows.cell(source[first], 'offer'))} {what(first)}"
            )

    notice(
        (price >= 0) & np.isnan(stated) & ~np.isin(overlay.context, overlay.context[stated >= 0]),
        lambda _: (
            "is sold today, but has no take_rate. So the take rates in valuations are read as if "
            "there were no bundles: they should count those who buy an ancillary in one."
        ),
    )
    notice(
        abs(found - stated) > MISSED_TAKE_RATE,
        lambda row: (
            f"has a take rate of {found[row]:.1%} at its stated appeal, and not {stated[row]:.1%}. "
            "To meet the take rate, leave the appeal blank."
        ),
    )
    notice(
        np.isnan(overlay.numbers("appeal")) & (calibration.appeal > _LARGE_APPEAL * abs(price)),
        lambda row: (
            f"sells as if it were worth {calibration.appeal[row] / price[row]:.0%} of its price "
            "more than its parts. Check its take_rate, and that it holds nothing but those parts."
        ),
    )


def _unmet(network: Network, refusals: list["Refusal"]) -> list[str]:
    """A line for each set of rows whose prices and take rates no valuations can give."""
    cells = {(refusal.table, refusal.column) for refusal in refusals}
    sources = {(table, column): network.overlays[table].source(column) for table, column in cells}
    alike: dict[tuple[str, str, tuple[int, ...]], list[Refusal]] = defaultdict(list)
    for refusal in refusals:
        entries = list(refusal.rows)
        source = sources[refusal.table, refusal.column][entries]
        rows = np.where(source == ABSENT, network.overlays[refusal.table].row[entries], source)
        alike[refusal.table, refusal.column, tuple(rows.tolist())].append(refusal)

    def describe(case: tuple[str, str, tuple[int, ...]]) -> str:
        (table, column, rows), first = case, alike[case][0]
        overlay, key = network.overlays[table], "offer" if table == "bundles" else "ancillary"
        where = in_context(network, overlay.context[first.rows[0]], len(alike[case]))
        names = listed(quoted(overlay.rows.cell(row, key)) for row in rows)
        return f"{places(overlay.rows, rows)}, {column}, {where}: for {names}, {first.reason}"

    return [*map(describe, alike)]

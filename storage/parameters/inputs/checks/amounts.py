"""Amounts are in one currency each, and price points can be paid in it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.columns import Coded
from storage.currencies import DECIMALS_UNUSED
from storage.parameters.inputs.checks.blame import blame_entries, in_context
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.overlay import Overlay
from storage.parameters.inputs.valuations import STATED, is_derived
from storage.reading import Faults, Kind
from storage.reading.faults import quoted
from storage.reading.signs import check_amounts


def check_currencies(network: Network, faults: Faults) -> None:
    for table, whole in network.overlays.items():
        for column in (c.name for c in whole.rows.table.columns if c.kind is Kind.AMOUNT):
            overlay = whole
            if table == "valuations" and column in STATED and is_derived(network).any():
                overlay = whole.only(~is_derived(network))
            if overlay.selected or (overlay.default != ABSENT).any():
                _check_inherited(network, overlay, column, faults)
            if overlay.rows.needs_currency(column):
                filled = overlay.only(overlay.source(column) != ABSENT)
                currencies = network.currencies.take(filled.context)
                check_amounts(overlay.rows, column, filled.source(column), currencies, faults)
    _notice_assumed_currency(network, faults)
    _notice_unused_decimals(network, faults)


def _check_inherited(network: Network, overlay: Overlay, column: str, faults: Faults) -> None:
    """Refuse an amount that contexts with two currencies inherit, unless it is 0.

    A default row's amount is in the default currency, if one is stated.
    """
    stated = network.tables["contexts"].data["currency"].filter(network.is_default("contexts"))
    stated = pc.drop_null(stated)[:1]
    currencies = Coded.of(pa.chunked_array([network.currencies, *stated.chunks]))
    if len(currencies.names) == 1:
        return
    rows, default = overlay.rows, len(network.contexts)  # its currency comes after the contexts'
    is_default, source = network.is_default(rows.table.name), overlay.source(column)
    inherits = (source != overlay.own) & (source != ABSENT) & (abs(overlay.numbers(column)) > 0)
    inherits &= network.is_listed[overlay.context]  # any other context is a fault of its own
    heir, source = overlay.context[inherits], source[inherits]
    # For each row, a context in whose currency it is, and a context in another that inherits it.
    owner, foreigner = np.full((2, len(rows)), default)
    np.minimum.at(owner, source, heir)
    if len(stated):
        owner[is_default] = default
    is_foreign = currencies.codes[heir] != currencies.codes[owner[source]]
    np.minimum.at(foreigner, source[is_foreign], heir[is_foreign])

    def described(context: int) -> str:
        currency = currencies.names[currencies.codes[context]].as_py()
        if context == default:
            return f"{currency} (the default currency)"
        return f"{currency} (context {quoted(network.contexts[context])})"

    def why(row: int) -> str:
        rows_for = ", such as in a row for each currency" * rows.table.has_selectors
        return (
            f"{'the default ' if is_default[row] else ''}{rows.cell(row, column):g} would be read "
            f"as both {described(owner[row])} and {described(foreigner[row])}. "
            f"Give the contexts in other currencies their own {column}{rows_for}."
        )

    rows.blame(faults, foreigner != default, column, why)


def _notice_assumed_currency(network: Network, faults: Faults) -> None:
    overlay = network.overlays["contexts"]
    assumed = np.flatnonzero(overlay.source("currency") == ABSENT)
    if len(assumed):
        where = f" {in_context(network, assumed[0], len(assumed))}"
        faults.notice(
            f"No currency is stated{where * (len(assumed) < len(overlay.context))}, so "
            f"{overlay.rows.table['currency'].default} is assumed. "
            "If that is wrong, give contexts a currency."
        )


def _notice_unused_decimals(network: Network, faults: Faults) -> None:
    has_no_step = network.overlays["contexts"].source("price_step") == ABSENT
    for currency in sorted(DECIMALS_UNUSED & network.currency_decimals.keys()):
        is_in_it = np.asarray(pc.equal(network.currencies, currency))
        if len(contexts := np.flatnonzero(is_in_it & has_no_step)):
            faults.notice(
                f"Prices {in_context(network, contexts[0], len(contexts))} will have "
                f"{network.currency_decimals[currency]} decimals, as ISO 4217 gives {currency}, "
                "though nobody pays with them. Set price_step in contexts, to 1 or 100 say."
            )


def check_price_points(network: Network, faults: Faults) -> None:
    overlay = network.overlays["contexts"]
    step, ending = (network.ticks("contexts", c) for c in ("price_step", "price_ending"))
    _check_whole(network, "contexts", "price_step", faults)
    _check_whole(network, "contexts", "price_ending", faults)
    _check_whole(network, "valuations", "current_price", faults)
    _check_whole(network, "bundles", "current_price", faults)
    step = np.nan_to_num(step, nan=1)

    def why(context: int) -> str:
        unit = 10.0 ** -network.decimals[context]
        return (
            f"{ending[context] * unit:.12g} is not below price_step, which is "
            f"{step[context] * unit:.12g}. For 0.99, 1.99 and so on, write a price_step of 1 and a "
            "price_ending of 0.99."
        )

    blame_entries(network, overlay, ending >= step, "price_ending", why, faults)
    _check_bounds(network, faults)


def _check_whole(network: Network, table: str, column: str, faults: Faults) -> None:
    overlay = network.overlays[table]
    if overlay.rows.data[column].null_count == len(overlay.rows):
        return
    amounts = overlay.numbers(column)

    def why(entry: int) -> str:
        return f"{amounts[entry]:.12g} {_too_fine(network, overlay.context[entry])}"

    blame_entries(network, overlay, network.ticks(table, column) % 1 > 0, column, why, faults)


def _check_bounds(network: Network, faults: Faults) -> None:
    """Bounds round inward to the minor unit, which must not make them cross."""
    overlay = network.overlays["rules"]
    low, high = (network.ticks("rules", column) for column in ("min_price", "max_price"))
    floor, cap = overlay.numbers("min_price"), overlay.numbers("max_price")

    def why(entry: int) -> str:
        bounds = f"a price from {floor[entry]:.12g} to {cap[entry]:.12g}"
        return f"{bounds} {_too_fine(network, overlay.context[entry])}"

    broken = (low <= high) & (np.ceil(low) > np.floor(high))
    blame_entries(network, overlay, broken, "min_price", why, faults)


def _too_fine(network: Network, context: int) -> str:
    currency, decimals = network.currencies[context].as_py(), network.decimals[context]
    return f"cannot be paid in {currency}, which has {decimals} decimals. Round it."

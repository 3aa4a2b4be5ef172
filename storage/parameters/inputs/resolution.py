"""From input tables to the markets table, with every default and override applied."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mccm import batch
from mccm.arrays import Flags, Integers
from mccm.errors import InputError
from storage.columns import lists
from storage.parameters.inputs.ladders import tied
from storage.parameters.inputs.names import ABSENT, starts
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.overlay import Overlay
from storage.parameters.inputs.valuations import STATED, calibrate, current_prices, is_derived
from storage.parameters.markets import CALIBRATION, MARKETS

if TYPE_CHECKING:
    from mccm.calibration import Calibration

Columns = dict[str, Any]


def resolve(tables: Mapping[str, pa.Table], decimals: Mapping[str, int] | None = None) -> pa.Table:
    """The markets that the input tables mean. They must have passed `read_inputs`."""
    network = Network.of(tables, decimals)
    calibration = calibrate(network)
    if calibration and calibration.refusals:
        raise InputError(f"The stored take rates cannot be used: {calibration.refusals[0].reason}")
    return markets_of(network, calibration)


def markets_of(network: Network, calibration: "Calibration | None") -> pa.Table:
    """The markets table of a network.

    Without a `calibration`, the valuations are those that the rows state.
    """
    overlays, positions = network.overlays, network.positions
    parts = {
        "ancillaries": _ancillaries(network),
        "segments": _segments(network),
        "valuations": {name: getattr(calibration, name) for name in STATED} if calibration else {},
        "rules": positions["rules"] | _rules(network),
        "correlations": positions["correlations"],
        "transitions": positions["transitions"],
    }
    columns = _settings(network) | {"attributes": _attributes(network)}
    columns["calibrations"] = _calibrations(network, calibration)
    contexts = len(network.contexts)
    columns |= _bundles(network, calibration)
    columns |= tied(network)
    for part, worked_out in parts.items():
        row = _row(part)
        fields = _completed(worked_out, overlays[part], row)
        columns[part] = _by_context(fields, row, overlays[part].context, contexts)
    for field in MARKETS:
        if field.name not in columns:
            columns[field.name] = lists(np.zeros(contexts, int), pa.array([], _row(field.name)))
    return pa.table(columns, MARKETS)


def _row(column: str) -> pa.StructType:
    return MARKETS.field(column).type.value_type


def _by_context(fields: Columns, row: pa.StructType, context: Integers, contexts: int) -> pa.Array:
    """A list of rows for each context, from the rows' fields and the context of each."""
    arrays = [pa.array(fields[field.name]).cast(field.type) for field in row]
    rows = pa.StructArray.from_arrays(arrays, None, row)
    return pa.ListArray.from_arrays(starts(context, contexts), rows)


def _whole(numbers: NDArray[np.float64], blank: int) -> Integers:
    return np.where(np.isnan(numbers), blank, numbers).astype(np.int64)


def _completed(worked_out: Columns, overlay: Overlay, fields: Iterable[pa.Field]) -> Columns:
    """Add each field that was not worked out, from the input column of the same name.

    A blank number becomes NaN, and a field that no column gives has its record's blank.
    """
    columns = dict(worked_out)
    for field in fields:
        if field.name in worked_out:
            continue
        if field.name in overlay.rows.table.schema.names:
            cells = overlay.values(field.name)
            columns[field.name] = cells.fill_null(np.nan) if cells.type == pa.float64() else cells
        elif field.name in batch.BLANKS:
            columns[field.name] = np.full(len(overlay.context), batch.BLANKS[field.name])
    return columns


def _settings(network: Network) -> Columns:
    overlay = network.overlays["contexts"]
    keep = overlay.values("keep")
    max_bundles = _whole(overlay.numbers("max_bundles"), batch.LIST_PAGE)
    is_a_la_carte = max_bundles != batch.LIST_PAGE
    comparers = overlay.numbers("comparers")
    worked_out = {
        "context": network.contexts.names,
        "max_offers": _max_offers(network, max_bundles),
        "keep": pc.if_else(pc.equal(keep, "all"), str(batch.KEEP_ALL), keep).cast(pa.int32()),
        "decimals": network.decimals,
        "price_step": _whole(network.ticks("contexts", "price_step"), 1),
        "price_ending": _whole(network.ticks("contexts", "price_ending"), 0),
        "max_bundles": max_bundles,
        "comparers": np.where(np.isnan(comparers), is_a_la_carte, comparers),
    }
    return _completed(worked_out, overlay, MARKETS)


def _max_offers(network: Network, max_bundles: Integers) -> Integers:
    """Each context's max_offers.

    Unless it is stated, an à la carte page has room for every ancillary and bundle.
    """
    overlay, catalogue = network.overlays["contexts"], network.overlays["ancillaries"]
    sold = np.bincount(catalogue.context[catalogue.numbers("sold")], minlength=len(max_bundles))
    has_room = (max_bundles != batch.LIST_PAGE) & (overlay.source("max_offers") == ABSENT)
    return np.where(has_room, np.maximum(sold + max_bundles, 1), overlay.numbers("max_offers"))


def _attributes(network: Network) -> pa.Array:
    names, contexts = list(network.attributes), len(network.contexts)
    cells = pa.chunked_array(network.attributes.values(), pa.string()).combine_chunks()
    is_stated = cells.is_valid().to_numpy(zero_copy_only=False).reshape(len(names), contexts)
    context, name = np.nonzero(is_stated.T)
    return pa.MapArray.from_arrays(
        starts(context, contexts),
        pa.array(names, pa.string()).take(name),
        cells.take(name * contexts + context),
    )


def _ancillaries(network: Network) -> Columns:
    overlay, catalogue = network.overlays["ancillaries"], network.catalogue
    return {
        "ancillary": network.ancillaries.names.take(catalogue.number),
        "group": network.groups,
        "group_name": overlay.values("group"),
        "tier": _whole(overlay.numbers("tier"), batch.NO_TIER),
        "current_price": current_prices(network),
    }


def _calibrations(network: Network, calibration: "Calibration | None") -> pa.Array:
    contexts = len(network.contexts)
    if calibration is None:
        return lists(np.zeros(contexts, int), pa.array([], CALIBRATION))
    derived = np.flatnonzero(is_derived(network))
    overlay = network.overlays["valuations"].only(derived)
    segment, ancillary = (network.numbers("valuations", key) for key in ("segment", "ancillary"))
    fields = {
        "segment": network.audience.position(overlay.context, segment[overlay.row]),
        "ancillary": network.catalogue.position(overlay.context, ancillary[overlay.row]),
        "take_rate": overlay.values("take_rate"),
        "elasticity": calibration.elasticity[derived],
        "assumption": calibration.assumption[derived],
    }
    return _by_context(fields, CALIBRATION, overlay.context, contexts)


def _bundles(network: Network, calibration: "Calibration | None") -> Columns:
    """The lists of bundles, of their appeals other than 0, and of their stated take rates."""
    bundles, overlay, contexts = network.bundles, network.overlays["bundles"], len(network.contexts)
    own = {name: bundles.shared(name).values(name) for name in ("name", "code")}
    own |= {"offer": bundles.offer, "current_price": network.bundle_prices}
    cells = network.positions["bundles"] | {"take_rate": overlay.numbers("take_rate")}
    for name in ("appeal", "appeal_sd"):
        cells[name] = getattr(calibration, name, np.nan_to_num(overlay.numbers(name)))

    def listed(column: str, chosen: Flags) -> pa.Array:
        fields = {name: each[chosen] for name, each in cells.items()}
        return _by_context(fields, _row(column), overlay.context[chosen], contexts)

    return {
        "bundles": _by_context(own, _row("bundles"), bundles.context, contexts),
        "appeals": listed("appeals", (cells["appeal"] != 0) | (cells["appeal_sd"] != 0)),
        "bundle_calibrations": listed("bundle_calibrations", ~np.isnan(cells["take_rate"])),
    }


def _segments(network: Network) -> Columns:
    overlay = network.overlays["segments"]
    weight = np.nan_to_num(overlay.numbers("weight"), nan=1.0)
    total = np.bincount(overlay.context, weight)[overlay.context]
    return {
        "segment": network.segments.names.take(network.audience.number),
        "weight": weight / np.where(total > 0, total, 1),
    }


def _rules(network: Network) -> Columns:
    show = pc.index_in(network.overlays["rules"].values("show"), pa.array(["always", "never"]))
    return {
        "show": pa.array([batch.ALWAYS, batch.NEVER]).take(show).fill_null(batch.MAY),
        "min_price": _whole(np.ceil(network.ticks("rules", "min_price")), 0),
        "max_price": _whole(np.floor(network.ticks("rules", "max_price")), batch.NO_CAP),
    }

"""Priced records as the published tables. No Python object is made for any row.

`tabulate` gives the columns in OWN_COLUMNS, which are all that a later night needs to reuse a
context. `with_repeats` adds the columns that only say the same again, for the readers' convenience.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers
from mccm.batch import CONTROL, LIST_PAGE, NO_PRICE, NO_TIER, PricedArms, PricedBatch, Records
from mccm.limits import EXPLORING_PAGES
from storage.columns import PRICE, Coded, Column, field_lists, lists, numbers, price_column, whole
from storage.runs.names import Catalogues, Segments
from storage.runs.schema import (
    ARMS,
    CONTEXTS,
    CONTROL_ARM,
    EXPLORING_ARMS,
    OFFER_SETS,
    OFFERS,
    SET_COLUMNS,
)

Tables = dict[str, pa.Table]

STATUSES = ["bounded", "optimal"]
"""A set's status, indexed by the `optimal` flag of its record."""

ARM_NAMES = [CONTROL_ARM, *EXPLORING_ARMS]
"""An arm's name, indexed by the `arm` number of its record."""

_REPEATS = {"run_id", "ancillaries"}

OWN_COLUMNS = {
    "offer_sets": [name for name in OFFER_SETS.names if name not in _REPEATS],
    "offers": [name for name in OFFERS.names if name not in {*_REPEATS, *SET_COLUMNS.names}],
    "arms": [name for name in ARMS.names if name not in _REPEATS],
}


def tabulate(markets: pa.Table, priced: PricedBatch, arms: PricedArms) -> Tables:
    """Turn priced records into the OWN_COLUMNS of `offer_sets`, `offers` and `arms`."""
    writer, sets = _ColumnWriter(markets), priced.sets
    offer_columns = writer.offers(sets, priced.offers)
    set_columns = writer.pages(sets, OFFER_SETS) | {
        "offers": labels(sets["set_size"], offer_columns["offer"]),
        "status": pa.DictionaryArray.from_arrays(sets["optimal"].astype(np.int32), STATUSES),
    }
    pages = np.repeat(arms.arms, arms.arms["set_size"])  # one for each offer
    arm_columns = writer.pages(pages, ARMS) | writer.offers(arms.arms, arms.offers)
    arm_columns["arm"] = pa.DictionaryArray.from_arrays(pages["arm"].copy(), ARM_NAMES)
    arm_columns["arm_share"] = np.where(
        pages["arm"] == CONTROL,
        numbers(markets["control_share"])[pages["market"]],
        numbers(markets["explore_share"])[pages["market"]] / EXPLORING_PAGES,
    )
    columns = {"offer_sets": set_columns, "offers": offer_columns, "arms": arm_columns}
    return {table: pa.table(columns[table]).select(own) for table, own in OWN_COLUMNS.items()}


def with_repeats(tables: Tables) -> Tables:
    """Give each offer its set's key, and its ancillaries as a list. Only `run_id` is left out."""
    sets, offers, arms = tables["offer_sets"], tables["offers"], tables["arms"]
    owner = np.repeat(np.arange(len(sets), dtype=np.int32), numbers(sets["set_size"]))
    for name in SET_COLUMNS.names[1:]:
        offers = offers.append_column(name, pc.take(whole(sets[name]), owner, boundscheck=False))
    return tables | {
        "offers": offers.append_column("ancillaries", _ancillaries(offers["offer"])),
        "arms": arms.append_column("ancillaries", _ancillaries(arms["offer"])),
    }


def context_rows(markets: pa.Table, fingerprints: pa.Array) -> pa.Table:
    """The `contexts` table, without its `run_id`."""
    catalogue = whole(markets["ancillaries"])
    ancillaries, owner = catalogue.flatten(), numbers(pc.list_parent_indices(catalogue))
    field = dict(zip(ancillaries.type.names, ancillaries.flatten(), strict=True))

    def listed(values: pa.Array, wanted: pa.Array = field["sold"]) -> pa.ListArray:
        counts = np.bincount(owner[numbers(wanted)], minlength=len(markets))
        return lists(counts, values.filter(wanted))

    removable = pc.and_(field["sold"], field["removable"])
    tiers = numbers(field["tier"])
    bundles, reach = numbers(markets["max_bundles"]), numbers(markets["max_from_current"])
    columns = {
        "catalogue": pc.binary_join(listed(field["ancillary"]), "+"),
        "removable": pc.binary_join(listed(field["ancillary"], removable), "+"),
        "costs": listed(field["cost"]),
        "segments": field_lists(markets["segments"], "segment"),
        "weights": field_lists(markets["segments"], "weight"),
        "fingerprint": fingerprints,
        "names": listed(field["name"]),
        "codes": listed(field["code"]),
        "groups": listed(field["group_name"]),
        "tiers": listed(_null_where(tiers == NO_TIER, tiers)),
        "current_prices": listed(_todays_prices(markets, "ancillaries")),
        "max_bundles": _null_where(bundles == LIST_PAGE, bundles),
        "max_from_current": _null_where(np.isnan(reach), reach),
        "family": _null_where(numbers(pc.equal(markets["family"], "")), markets["family"]),
    } | _bundle_columns(markets)
    # The other columns are the markets table's own.
    return pa.table({n: columns[n] if n in columns else markets[n] for n in CONTEXTS.names[1:]})


def labels(set_sizes: Integers, offers: Column) -> pa.DictionaryArray:
    """Each set's offers in one readable text, which is joined once for each distinct set."""
    codes, names = Coded.of(offers)
    ends = np.append(0, np.cumsum(set_sizes) * codes.itemsize).astype(np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(codes)]
    sets = Coded.of(pa.Array.from_buffers(pa.binary(), len(set_sizes), buffers))
    sizes = numbers(pc.binary_length(sets.names)) // codes.itemsize
    members = np.frombuffer(sets.names.buffers()[2] or b"", codes.dtype, sizes.sum())
    return (
        pc.binary_join(lists(sizes, names.take(members)), ", ").dictionary_encode().take(sets.codes)
    )


def thousandths_per_tick(markets: pa.Table) -> Integers:
    """How many thousandths make each market's minor unit. Prices are published in thousandths."""
    return 10 ** (PRICE.scale - numbers(markets["decimals"]).astype(np.int64))


def figure_names(records: np.dtype[np.void], schema: pa.Schema) -> list[str]:
    """The fields of a record that are published as they are, under the same name."""
    return [f.name for f in schema if f.name in (records.names or ()) and f.type != pa.string()]


class _ColumnWriter:
    """Turns the records of these markets' sets or arms into columns."""

    def __init__(self, markets: pa.Table) -> None:
        self._markets, self._catalogues = markets, Catalogues(markets)

    def pages(self, pages: Records, schema: pa.Schema) -> dict[str, pa.Array]:
        market = pages["market"].astype(np.intp)
        return {
            "context": whole(self._markets["context"]).dictionary_encode().take(market),
            "segment": Segments(self._markets).text(market, pages["segment"]),
            "unavailable": self._catalogues.text(market, pages["unavailable"]),
            "currency": whole(self._markets["currency"]).dictionary_encode().take(market),
        } | {
            name: pa.array(pages[name], from_pandas=schema.field(name).nullable)  # NaN is null
            for name in figure_names(pages.dtype, schema)
        }

    def offers(self, pages: Records, offers: Records) -> dict[str, pa.Array]:
        market = np.repeat(pages["market"].astype(np.intp), pages["set_size"])
        return {
            "offer": self._catalogues.text(market, offers["offer"]),
            "price": price_column(offers["price"] * thousandths_per_tick(self._markets)[market]),
            "cost": pa.array(offers["cost"]),
            "probability": pa.array(offers["probability"]),
        }


def _bundle_columns(markets: pa.Table) -> dict[str, pa.ListArray]:
    bundles = whole(markets["bundles"])
    rows, owner = bundles.flatten(), numbers(pc.list_parent_indices(bundles))
    offers = Catalogues(markets).text(owner, numbers(rows.field("offer")))
    columns = {
        "bundles": offers.cast(pa.string()),
        "bundle_names": rows.field("name"),
        "bundle_codes": rows.field("code"),
        "bundle_prices": _todays_prices(markets, "bundles"),
    }
    return {name: lists(numbers(bundles.value_lengths()), own) for name, own in columns.items()}


def _todays_prices(markets: pa.Table, part: str) -> pa.Array:
    """The `current_price` of each row of a part, or null."""
    ticks = field_lists(markets[part], "current_price")
    today, owner = numbers(ticks.values), numbers(pc.list_parent_indices(ticks))
    return _null_where(
        today == NO_PRICE, price_column(today * thousandths_per_tick(markets)[owner])
    )


def _null_where(blank: Flags, values: Column | np.ndarray) -> pa.Array:
    return pc.if_else(blank, None, values)


def _ancillaries(offers: Column) -> pa.ListArray:
    offer = whole(offers)
    parts = pc.split_pattern(offer.dictionary, "+")
    encoded = pa.ListArray.from_arrays(parts.offsets, parts.values.dictionary_encode())
    return pc.take(encoded, offer.indices, boundscheck=False)

"""The tables of a run, each declared once.

Rows are sorted by context. The sets of one price list are adjacent, by size and then rank, and each
set owns the next `set_size` rows of `offers`. In `arms`, a price list's rows are adjacent too, and
within them each arm's.

A new column goes at the end of its table. Runs written before it read as null there, or as the
column's entry in DEFAULTS.
"""

import pyarrow as pa

from mccm.limits import EXPLORING_PAGES
from storage.columns import PRICE

PRICE_LIST_KEY = ("context", "segment", "unavailable")
"""The columns that identify a price list within a run."""


BEST_ARM, CONTROL_ARM, EXPLORING_PREFIX = "best", "control", "explore-"
"""The table `arms` has no rows for the best arm, whose page is in `offers`."""
EXPLORING_ARMS = tuple(f"{EXPLORING_PREFIX}{n}" for n in range(1, EXPLORING_PAGES + 1))


def _required(**columns: pa.DataType) -> list[pa.Field]:
    return [pa.field(name, kind, nullable=False) for name, kind in columns.items()]


def _optional(**columns: pa.DataType) -> list[pa.Field]:
    return [pa.field(name, kind) for name, kind in columns.items()]


_PRICE_LIST = _required(run_id=pa.string(), **dict.fromkeys(PRICE_LIST_KEY, pa.string()))

SET_COLUMNS = pa.schema(
    _PRICE_LIST
    + _required(set_size=pa.int32(), set_rank=pa.int32(), is_best=pa.bool_(), currency=pa.string())
)
"""The columns of a set that each of its offers repeats."""

_OFFER = _required(
    offer=pa.string(),
    ancillaries=pa.list_(pa.string()),
    price=PRICE,
    cost=pa.float64(),
    probability=pa.float64(),
)

OFFER_SETS = pa.schema(
    list(SET_COLUMNS)
    + _required(
        offers=pa.string(),
        expected_revenue=pa.float64(),
        conversion=pa.float64(),
        baseline_revenue=pa.float64(),
        full_menu_revenue=pa.float64(),
    )
    + _optional(upper_bound=pa.float64())
    + _required(status=pa.string())
    + _optional(
        walker_revenue=pa.float64(), comparer_revenue=pa.float64(), current_revenue=pa.float64()
    )
    + _optional(untied_revenue=pa.float64())
)

OFFERS = pa.schema(list(SET_COLUMNS) + _OFFER)

CONTEXTS = pa.schema(
    _required(
        run_id=pa.string(),
        context=pa.string(),
        currency=pa.string(),
        decimals=pa.int32(),
        volume=pa.float64(),
        max_offers=pa.int32(),
        attributes=pa.map_(pa.string(), pa.string()),  # blanks left out
        catalogue=pa.string(),  # the ancillaries sold, written like an offer
        removable=pa.string(),  # those of them whose absence is priced ahead
        costs=pa.list_(pa.float64()),  # in the catalogue's order
        segments=pa.list_(pa.string()),  # without `*`
        weights=pa.list_(pa.float64()),  # the segments' shares
        fingerprint=pa.binary(),  # of the parameters that the context's prices depend on
    )
    + _optional(
        # These five are in the catalogue's order, with a null for each blank.
        names=pa.list_(pa.string()),
        codes=pa.list_(pa.string()),
        groups=pa.list_(pa.string()),
        tiers=pa.list_(pa.int32()),
        current_prices=pa.list_(PRICE),
        max_bundles=pa.int32(),  # null on a list page
    )
    + _required(comparers=pa.float64())
    + _optional(max_from_current=pa.float64())
    + _required(control_share=pa.float64(), explore_share=pa.float64(), explore_spread=pa.float64())
    + _optional(
        bundles=pa.list_(pa.string()),  # the airline's own, each written like an offer
        # These three are in the order of `bundles`, with a null for each blank.
        bundle_names=pa.list_(pa.string()),
        bundle_codes=pa.list_(pa.string()),
        bundle_prices=pa.list_(PRICE),
    )
    + _required(tax_rate=pa.float64(), bundle_attention=pa.float64(), likeness=pa.float64())
    + _required(retreated=pa.bool_())
    + _optional(family=pa.string())
)

ARMS = pa.schema(
    _PRICE_LIST
    + _required(arm=pa.string(), arm_share=pa.float64(), currency=pa.string())
    + _OFFER
    + _required(expected_revenue=pa.float64(), conversion=pa.float64())  # of the arm's whole page
)

TABLES = {"offer_sets": OFFER_SETS, "offers": OFFERS, "contexts": CONTEXTS, "arms": ARMS}

DEFAULTS = {
    "comparers": 0.0,
    "control_share": 0.0,
    "explore_share": 0.0,
    "explore_spread": 0.15,
    "tax_rate": 0.0,
    "bundle_attention": 1.0,
    "likeness": 0.0,
    "retreated": False,
}
"""What a required column reads as in a run that was written before the column existed."""


def leaves(schema: pa.Schema) -> dict[str, pa.DataType]:
    """The type of each Parquet column, by the path that Parquet's options know it by."""
    found = {}
    for field in schema:
        if pa.types.is_map(field.type):
            found[f"{field.name}.key_value.key"] = field.type.key_type
            found[f"{field.name}.key_value.value"] = field.type.item_type
        elif pa.types.is_list(field.type):
            found[f"{field.name}.list.element"] = field.type.value_type
        else:
            found[field.name] = field.type
    return found


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Order and cast columns as declared. Text may stay dictionary-encoded, which writes faster."""
    fields = [
        field.with_type(given) if _decoded(given := table[field.name].type) == field.type else field
        for field in schema
    ]
    return table.select(schema.names).cast(pa.schema(fields))


def encoded_type(kind: pa.DataType) -> pa.DataType:
    """The type that a column has when its text is read with a dictionary."""
    if pa.types.is_list(kind):
        return pa.list_(encoded_type(kind.value_type))
    return pa.dictionary(pa.int32(), kind) if kind == pa.string() else kind


def _decoded(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_list(kind):
        return pa.list_(_decoded(kind.value_type))
    return kind.value_type if pa.types.is_dictionary(kind) else kind

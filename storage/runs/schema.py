"""The tables of a run, each declared once.

Rows are sorted by context. The sets of one price list (a context, segment and availability) are
adjacent, by size and then rank, and each set owns the next `set_size` rows of `offers`.
"""

import pyarrow as pa

PRICE = pa.decimal128(18, 3)


def _schema(*fields: pa.Field, **required: pa.DataType) -> pa.Schema:
    return pa.schema([*fields, *(pa.field(n, t, nullable=False) for n, t in required.items())])


_SET_KEY = _schema(
    run_id=pa.string(),
    context=pa.string(),
    segment=pa.string(),
    unavailable=pa.string(),
    set_size=pa.int32(),
    set_rank=pa.int32(),
    is_best=pa.bool_(),
    currency=pa.string(),
)

OFFER_SETS = _schema(
    *_schema(
        *_SET_KEY,
        offers=pa.string(),
        expected_revenue=pa.float64(),
        conversion=pa.float64(),
        baseline_revenue=pa.float64(),
        full_menu_revenue=pa.float64(),
    ),
    pa.field("upper_bound", pa.float64()),
    status=pa.string(),
)

OFFERS = _schema(
    *_SET_KEY,
    offer=pa.string(),
    ancillaries=pa.list_(pa.string()),
    price=PRICE,
    cost=pa.float64(),
    probability=pa.float64(),
)

CONTEXTS = _schema(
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

TABLES = {"offer_sets": OFFER_SETS, "offers": OFFERS, "contexts": CONTEXTS}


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


def _decoded(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_list(kind):
        return pa.list_(_decoded(kind.value_type))
    return kind.value_type if pa.types.is_dictionary(kind) else kind

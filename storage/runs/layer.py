"""The learned layer: what a night learned, kept beside the user's tables and never in them.

A layer is one long table, keyed by names. `layered` is the one point at which it meets the user's
markets. A run keeps the layer that it was priced with, and the home keeps the newest.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers
from storage.columns import UNKNOWN, field_lists, find, lists, numbers, whole
from storage.disk import write_whole
from storage.parameters.inputs import resolve
from storage.parameters.inputs.guard_record import lift_guard
from storage.parameters.inputs.layer_file import LAYER, LAYER_FILE, decode_layer, encode_layer
from storage.parameters.store import StoredVersion
from storage.query import numbered, query
from storage.reading.faults import listed
from storage.runs.errors import DamagedFileError
from storage.runs.names import Catalogues, Segments
from storage.runs.run import Run

LEARNED_FOLDER = "learned"
"""In the home. It has the newest layer, and the estimator's memory of settled days."""

ESTIMATED = {
    **dict.fromkeys(["comparers", "exit_probability", "bundle_attention", "likeness"]),
    "weight": "segments",
    **dict.fromkeys(["mean", "sd", "relevance"], "valuations"),
}
"""The parameters that stand in for one of the user's, and the part of a market that holds each."""

_LIMITS = {"lowest_price": "ancillaries", "highest_price": "ancillaries"}
_FIELDS = ESTIMATED | _LIMITS | {"retreated": None}

_AS_STATED_THEN = "(l.stated IS NULL OR abs(l.stated - m.stated) <= 1e-6 * abs(l.stated))"
"""A learned value gives way where a person has since changed the one that it stood in for."""


def layered(stored: StoredVersion, layer: pa.Table | None) -> pa.Table:
    """The markets to price: the user's, with the layer laid over them.

    Where the layer limits prices, it replaces the rules that the guard of `mccm fit` wrote.
    """
    if layer is None:
        return stored.markets
    markets = stored.markets
    if stored.guard is not None:
        limited = rows_of(layer, *_LIMITS)["context"].unique()
        rules, lifted = lift_guard(stored.tables["rules"], stored.guard, limited)
        if lifted:
            markets = resolve(stored.tables | {"rules": rules}, stored.decimals)
    layer = for_markets(layer, markets)
    for step in (_with_fields, _with_even_moves, _with_rivals, _with_appeals, _with_anchors):
        markets = step(markets, layer)
    return markets


def for_markets(layer: pa.Table, markets: pa.Table) -> pa.Table:
    """The layer's rows for the contexts that are still there, and still in the same currency."""
    market = pc.index_in(layer["context"], whole(markets["context"]))
    return layer.filter(pc.equal(layer["currency"], markets["currency"].take(market)))


def layer_rows(markets: pa.Table, market: Integers, parameter: str, **columns: Any) -> pa.Table:
    """Rows of a layer, one for each entry of `market`. Columns left out, and NaNs, are null.

    A column may be one value for all the rows.
    """
    given = {name: markets[name].take(market) for name in ("context", "currency")}
    for name, cells in (columns | {"parameter": parameter}).items():
        if isinstance(cells, str | float | pa.Scalar):
            given[name] = pa.repeat(cells, len(market))
        else:
            given[name] = pa.array(cells, from_pandas=True) if type(cells) is np.ndarray else cells
    blank = pa.nulls(len(market))
    return pa.table([given.get(f.name, blank).cast(f.type) for f in LAYER], LAYER)


def field_rows(markets: pa.Table, parameter: str, **columns: Any) -> pa.Table:
    """A row of a layer for each value that the markets have of a field, in the markets' order."""
    part = _FIELDS[parameter]
    market, keys = _owners(markets, part), {}
    if part in ("segments", "ancillaries"):
        key, name = ("segment", "segment") if part == "segments" else ("offer", "ancillary")
        keys[key] = field_lists(markets[part], name).values
    elif part == "valuations":
        segments = field_lists(markets["segments"], "segment")
        ancillaries = field_lists(markets["ancillaries"], "ancillary")
        place = np.arange(len(market)) - np.searchsorted(market, market)
        segment, ancillary = np.divmod(place, numbers(ancillaries.value_lengths())[market])
        keys["segment"] = segments.values.take(numbers(segments.offsets)[market] + segment)
        keys["offer"] = ancillaries.values.take(numbers(ancillaries.offsets)[market] + ancillary)
    if parameter in ESTIMATED:
        keys["stated"] = _values(markets, parameter)
    return layer_rows(markets, market, parameter, **keys, **columns)


def stated_rows(markets: pa.Table) -> pa.Table:
    """All that the markets state of what a fit estimates, as the rows of a layer."""
    return stacked(*(field_rows(markets, parameter) for parameter in ESTIMATED))


def rows_of(layer: pa.Table, *parameters: str) -> pa.Table:
    return layer.filter(pc.is_in(layer["parameter"], pa.array(parameters)))


def stacked(*parts: pa.Table) -> pa.Table:
    """Rows of layers as one layer."""
    return pa.concat_tables([LAYER.empty_table(), *parts])


def with_families(markets: pa.Table, chosen: Flags) -> Flags:
    """The chosen markets, and all that a ladder ties to one of them."""
    family = whole(markets["family"])
    tied = pc.and_(pc.is_in(family, family.filter(chosen)), pc.not_equal(family, ""))
    return np.asarray(chosen | numbers(tied))


def attribute_values(markets: pa.Table) -> dict[str, pa.Array]:
    """Each attribute's value in each market, or null."""
    attributes = whole(markets["attributes"])
    names = sorted(attributes.keys.unique().to_pylist())
    return {name: pc.map_lookup(attributes, pa.scalar(name), "first") for name in names}


def retreated_in(layer: pa.Table | None) -> list[str]:
    """The contexts that are back on today's page."""
    if layer is None:
        return []
    return sorted(rows_of(layer, "retreated").filter(pc.field("value") == 1)["context"].to_pylist())


def group_advice(layer: pa.Table | None) -> list[str]:
    """A sentence for each set of ancillaries that shoppers seem to take only one of."""
    pairs = [] if layer is None else rows_of(layer, "apart")["offer"].unique().to_pylist()
    rivals: dict[str, set[str]] = {}
    for pair in pairs:
        for name in pair.split("+"):
            rivals.setdefault(name, set()).update(pair.split("+"))
    groups = set()
    for pair in pairs:
        shared = set.intersection(*(rivals[name] for name in pair.split("+")))
        all_rivals = all(shared <= rivals[name] for name in shared)
        groups.add(tuple(sorted(shared if all_rivals else pair.split("+"))))
    return [
        f"{listed(names)} were often shown together and never bought together, so they are not "
        "bundled. If a shopper can have only one of them, give them one `group` in ancillaries."
        for names in sorted(groups)
    ]


def write_layer(folder: Path, layer: pa.Table) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(folder / LAYER_FILE, encode_layer(layer))


def read_layer(folder: Path) -> pa.Table | None:
    """The layer in a folder, if it has one."""
    path = folder / LAYER_FILE
    if not path.is_file():
        return None
    if (layer := decode_layer(path.read_bytes())) is None:
        raise DamagedFileError(path, "it does not match its own checksums")
    return layer


def layer_of(run: Run) -> pa.Table | None:
    """The layer that a run was priced with, or None if it priced the user's tables alone."""
    return read_layer(run.folder)


def learned_view(home: Path, run: Run) -> pa.Table:
    """The view `learned`: the run's layer or, if it has none, the home's newest."""
    found = (read_layer(folder) for folder in (run.folder, home / LEARNED_FOLDER))
    return next((layer for layer in found if layer is not None), LAYER.empty_table())


def labelled(layer: pa.Table, **labels: str) -> pa.Table:
    """The layer with labels that say what it was made from. They are kept in its file."""
    return layer.replace_schema_metadata(labels)


def label(layer: pa.Table | None, name: str) -> str | None:
    labels = (layer is not None and layer.schema.metadata) or {}
    return labels[name.encode()].decode() if name.encode() in labels else None


def loaded_layer(stored: StoredVersion) -> pa.Table | None:
    """The layer that was loaded with a version. Tables that were edited take no anchors."""
    layer = stored.layer
    if layer is None or label(layer, "tables") == stored.version.digest:
        return layer
    return layer.filter(pc.field("parameter") != "anchor")


def _owners(markets: pa.Table, part: str | None) -> Integers:
    """The market of each row of a part, or with None of each row of settings."""
    counts = numbers(pc.list_value_length(markets[part])) if part else 1
    return np.repeat(np.arange(len(markets)), counts)


def _values(markets: pa.Table, field: str) -> Any:
    part = _FIELDS[field]
    return numbers(field_lists(markets[part], field).values if part else markets[field])


def _replaced(markets: pa.Table, name: str, column: Any) -> pa.Table:
    field = markets.schema.field(name)
    return markets.set_column(markets.schema.get_field_index(name), field, column)


def _with_field(markets: pa.Table, part: str | None, field: str, values: Any) -> pa.Table:
    if part is None:
        return _replaced(markets, field, pa.array(values))
    rows = pa.Table.from_struct_array(whole(markets[part]).flatten())
    return _with_part(
        markets, part, _owners(markets, part), _replaced(rows, field, pa.array(values))
    )


def _with_part(markets: pa.Table, part: str, market: Integers, rows: pa.Table) -> pa.Table:
    """The markets with other rows in a part. `market` is the owner of each, in rising order."""
    schema = pa.schema(markets.schema.field(part).type.value_type)
    records = whole(rows.select(schema.names).cast(schema).to_struct_array())
    return _replaced(markets, part, lists(np.bincount(market, minlength=len(markets)), records))


def _ticks(markets: pa.Table, market: Integers, amounts: Floats) -> Floats:
    return np.round(amounts * 10.0 ** numbers(markets["decimals"])[market])


def _with_fields(markets: pa.Table, layer: pa.Table) -> pa.Table:
    stated = [field_rows(markets, field) for field in _FIELDS]
    found = query(
        f"""
        SELECT m.position, l.value FROM m JOIN l USING (context, parameter)
        WHERE m.segment IS NOT DISTINCT FROM l.segment AND m.offer IS NOT DISTINCT FROM l.offer
            AND l.value IS NOT NULL AND {_AS_STATED_THEN}
        """,
        m=numbered(pa.concat_tables(stated)),
        l=rows_of(layer, *_FIELDS),
    )
    ends = np.cumsum([len(rows) for rows in stated])
    learned = np.full(ends[-1], np.nan)
    learned[numbers(found["position"])] = numbers(found["value"])
    for (field, part), own in zip(_FIELDS.items(), np.split(learned, ends[:-1]), strict=True):
        new = _ticks(markets, _owners(markets, part), own) if field in _LIMITS else own
        values, is_learned = _values(markets, field).copy(), ~np.isnan(new)
        values[is_learned] = new[is_learned]
        markets = _with_field(markets, part, field, values)
    return markets


def _with_even_moves(markets: pa.Table, layer: pa.Table) -> pa.Table:
    """Learned walkers move evenly between offers, so stated transitions would misdescribe them."""
    fitted = rows_of(layer, "exit_probability")["context"]
    owner = _owners(markets, "transitions")
    stays = ~numbers(pc.is_in(markets["context"], whole(fitted)))[owner]
    rows = pa.Table.from_struct_array(whole(markets["transitions"]).flatten())
    return _with_part(markets, "transitions", owner[stays], rows.filter(stays))


def _in_numbers(markets: pa.Table, rows: pa.Table, *keys: str) -> pa.Table:
    """Rows of a layer with `market` and these keys as numbers, less those of what is gone."""
    market = find(rows["context"], whole(markets["context"]))
    columns = {"market": market}
    for key in keys:
        names = Segments(markets) if key == "segment" else Catalogues(markets)
        columns[key] = names.number(market, whole(rows[key]).dictionary_encode())
    is_known = np.all([column != UNKNOWN for column in columns.values()], axis=0)
    return pa.table(columns | {name: rows[name] for name in ("stated", "value")}).filter(is_known)


def _with_rivals(markets: pa.Table, layer: pa.Table) -> pa.Table:
    rows = rows_of(layer, "apart")
    market, names = find(rows["context"], whole(markets["context"])), Catalogues(markets)
    parts = pc.split_pattern(whole(rows["offer"]), "+")
    masks = [names.number(market, pc.list_element(parts, k).dictionary_encode()) for k in (0, 1)]
    is_sold = np.minimum(*masks) != UNKNOWN
    owner = _owners(markets, "ancillaries")
    first, apart = np.searchsorted(owner, market[is_sold]), np.zeros(len(owner), np.int32)
    for one, other in (masks, masks[::-1]):
        np.bitwise_or.at(apart, first + np.bitwise_count(one[is_sold] - 1), other[is_sold])
    return _with_field(markets, "ancillaries", "apart", apart)


def _with_appeals(markets: pa.Table, layer: pa.Table) -> pa.Table:
    stated = pa.Table.from_struct_array(whole(markets["appeals"]).flatten())
    rows = query(
        f"""
        WITH m AS (
            SELECT market, segment, offer, position, coalesce(appeal, 0) AS stated,
                coalesce(appeal_sd, 0) AS appeal_sd
            FROM own FULL JOIN l USING (market, segment, offer)
        )
        SELECT market, segment, offer, appeal_sd,
            coalesce(if({_AS_STATED_THEN}, l.value, NULL), m.stated) AS appeal
        FROM m LEFT JOIN l USING (market, segment, offer)
        ORDER BY market, position, segment, offer
        """,
        own=numbered(stated.append_column("market", pa.array(_owners(markets, "appeals")))),
        l=_in_numbers(markets, rows_of(layer, "appeal"), "segment", "offer"),
    )
    return _with_part(markets, "appeals", numbers(rows["market"]), rows)


def _with_anchors(markets: pa.Table, layer: pa.Table) -> pa.Table:
    keys = ("segment", "unavailable", "offer")
    rows = _in_numbers(markets, rows_of(layer, "anchor"), *keys)
    rows = rows.sort_by([(key, "ascending") for key in ("market", *keys)])
    market = numbers(rows["market"])
    price = pa.array(_ticks(markets, market, numbers(rows["value"])))
    return _with_part(markets, "anchors", market, rows.append_column("price", price))

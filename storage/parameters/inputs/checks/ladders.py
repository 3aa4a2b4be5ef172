"""Each ladder orders its attribute's values, ties contexts that are alike, and can be met."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Integers
from mccm.ladders.chains import MAX_FAMILY
from mccm.offers import offer_name
from storage.columns import field_lists, numbers
from storage.parameters.inputs.checks.blame import correction, places
from storage.parameters.inputs.ladders import (
    Rungs,
    attribute_of,
    families_of,
    listed_values,
    named_parts,
    places_along,
    rungs_of,
)
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.tables import RULE_CELLS
from storage.parameters.markets import to_batch, to_ladders
from storage.reading import Faults
from storage.reading.faults import listed, quoted


def check(network: Network, faults: Faults) -> None:
    """Add a fault for each row that cannot order its contexts, and a note if it ties none."""
    ladders = network.tables["ladders"]
    in_use = set(rungs_of(network).row.tolist())
    for row in range(len(ladders)):
        if problem := _problem_of_row(network, row):
            faults.add(f"{ladders.place(row, problem[0])}: {problem[1]}")
        elif row not in in_use:
            faults.notice(
                f"{ladders.place(row, 'attribute')}: no two contexts differ only in "
                f"{attribute_of(network, row)}, so this ladder ties none."
            )


def _problem_of_row(network: Network, row: int) -> tuple[str, str] | None:
    """The column at fault, and what is wrong with it."""
    ladders, attribute = network.tables["ladders"], attribute_of(network, row)
    if attribute is None:
        named = ladders.cell(row, "attribute")
        remedy = correction(named, list(network.attributes), "add it as a column of contexts")
        return "attribute", f"no context has the attribute {quoted(named)}. {remedy}"
    known = network.catalogue.of(None)
    for part in named_parts(network, row):
        if part not in known:
            remedy = correction(part, known, "leave it blank to tie the whole page")
            return "offer", f"{quoted(part)} is not an ancillary. {remedy}"
    values = listed_values(ladders.cell(row, "values"))
    if values and ladders.cell(row, "order") == "same":
        return "values", "the same page needs no order of values. Leave this blank."
    if values and (len(set(values) - {""}) < max(len(values), 2)):
        return "values", "write two or more values, each once, as in low < shoulder < peak."
    cells = network.attributes[attribute]
    unplaced = cells.filter(np.isnan(places_along(network, row, attribute))).drop_null().unique()
    if len(unplaced):
        names = listed(map(quoted, unplaced.to_pylist()))
        if values:
            return "values", f"it leaves out {names}. List every value of {attribute}."
        return "values", (
            f"{attribute} has values that are not numbers, dates or ranges: {names}. "
            "Give their order, as in low < shoulder < peak."
        )
    return None


def check_rules(network: Network, markets: pa.Table, faults: Faults) -> None:
    """Add a fault for each family whose ladders and rules cannot all hold."""
    rungs = rungs_of(network)
    if not len(rungs.context):
        return
    first = families_of(network, rungs)
    cases = list(_unlike(network, markets, first)) or list(_conflicts(network, markets))

    def describe(case: tuple[int, str, str]) -> str:
        context, rows, reason = case
        ladders = places(network.tables["ladders"], _rows_that_tie(rungs, first, context))
        return f"{' and '.join(filter(None, [ladders, rows]))}: {reason}"

    faults.add_each(cases, describe)


def _rows_that_tie(rungs: Rungs, first: Integers, context: int) -> list[int]:
    return list(rungs.row[first[rungs.context] == first[context]].tolist())


def _unlike(network: Network, markets: pa.Table, first: Integers) -> Iterator[tuple[int, str, str]]:
    """One case of each way in which the contexts of a family cannot be priced together."""
    if (sizes := np.bincount(first)).max() > MAX_FAMILY:
        context = int(sizes.argmax())
        reason = (
            f"{sizes.max():,} contexts are tied to {quoted(network.contexts[context])}, which is "
            f"above the limit of {MAX_FAMILY}. Remove a ladder, or pin the price with a rule."
        )
        yield context, "", reason

    def names(part: str, field: str) -> pa.Array:
        return pc.binary_join(field_lists(markets[part], field).cast(pa.list_(pa.string())), "+")

    same = "Give both the same"
    for what, remedy, column in (
        ("ancillaries", f"{same}, and set sold to no for one that is not sold",
         names("ancillaries", "ancillary")),
        ("segments", f"{same}, with a weight of 0 for one that never comes",
         names("segments", "segment")),
        ("groups", f"{same} group for each ancillary", names("ancillaries", "group")),
        ("price points", f"{same} price_step", markets["price_step"]),
        ("price points", f"{same} price_ending", markets["price_ending"]),
        ("kinds of page", "Give both a max_bundles, or neither",
         pc.less(markets["max_bundles"], 0)),
    ):  # fmt: skip
        for context in np.flatnonzero(numbers(pc.not_equal(column, column.take(first))))[:1]:
            one, other = (quoted(network.contexts[at]) for at in (first[context], context))
            yield context, "", f"{one} and {other} are tied, but have different {what}. {remedy}."


def _conflicts(network: Network, markets: pa.Table) -> Iterator[tuple[int, str, str]]:
    from mccm.ladders.conflicts import find_ladder_conflicts  # it needs numba, as few loads do

    rules, bundles = network.overlays["rules"], network.overlays["bundles"]
    for conflict in find_ladder_conflicts(to_batch(markets, valuations=False), to_ladders(markets)):
        context, rows = conflict.markets[0], []
        for table, overlay, cells in (
            ("rules", rules, RULE_CELLS),
            ("bundles", bundles, ["current_price"]),
        ):
            involved = np.isin(overlay.context, conflict.markets)
            involved &= np.isin(network.positions[table]["offer"], conflict.offers)
            own = overlay.only(involved)
            rows.append(places(own.rows, (r for cell in cells for r in own.source(cell).tolist())))
        offers = listed(offer_name(mask, network.catalogue.of(context)) for mask in conflict.offers)
        contexts = listed((quoted(network.contexts[at]) for at in conflict.markets), 3)
        reason = f"for {offers} in {contexts}, {conflict.reason}"
        yield context, " and ".join(filter(None, rows)), reason

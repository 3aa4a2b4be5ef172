"""Which contexts go back to today's page, and which return to the model's.

Each such context has a row of the layer, `retreated`, whose value is 1 or, after a return, 0. Only
shoppers who came after that change count toward the next one.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers, factorise
from mccm.measuring.retreat import NO_GROUP, Arm, Cells, Finding, shortfalls
from mccm.today import has_current_prices
from storage.columns import Coded, numbers, whole
from storage.parameters.markets import to_batch
from storage.query import numbered, query
from storage.runs.layer import attribute_values, layer_rows, rows_of, stacked, with_families
from storage.runs.schema import BEST_ARM, CONTROL_ARM, EXPLORING_PREFIX

NO_SUMS = pa.schema(
    {"day": pa.date32()}
    | dict.fromkeys(["context", "currency", "run_id", "arm"], pa.string())
    | dict.fromkeys(Arm._fields, pa.float64())
).empty_table()

_CELLS = f"""
WITH recent AS (
    SELECT s.*, m.position AS market,
        -- 1 is the page on sale, and 0 the page that may take its place.
        CASE WHEN r.value = 1 THEN
            CASE WHEN arm IN ('{BEST_ARM}', '{CONTROL_ARM}') THEN 1
                 WHEN starts_with(arm, '{EXPLORING_PREFIX}') THEN 0 END
        ELSE CASE arm WHEN '{BEST_ARM}' THEN 1 WHEN '{CONTROL_ARM}' THEN 0 END END AS side
    FROM sums s JOIN m USING (context, currency) LEFT JOIN r USING (context)
    WHERE r.context IS NULL OR coalesce(s.run_id > r.after_run, s.day > r.since, false)
)
SELECT market,
    -- A rehearsal has all its nights on one day, and only its runs tell them apart.
    dense_rank() OVER (ORDER BY day DESC NULLS FIRST,
        if((SELECT count(DISTINCT day) FROM sums) < 2, run_id, NULL) DESC) - 1 AS age,
    sum(COLUMNS(['shoppers', 'earned', 'squares'])::DOUBLE) FILTER (side = 1) AS "one_\\0",
    sum(COLUMNS(['shoppers', 'earned', 'squares'])::DOUBLE) FILTER (side = 0) AS "other_\\0"
FROM recent GROUP BY market, day, run_id HAVING count(DISTINCT side) = 2
ORDER BY market, day, run_id
"""


@dataclass(frozen=True)
class Retreats:
    """The layer's rows, and a sentence for each group of contexts that changed its page tonight."""

    rows: pa.Table
    went_back: list[str]
    returned: list[str]


def judge(markets: pa.Table, sums: pa.Table, earlier: pa.Table, on_sale: list[str]) -> Retreats:
    """Judge the price test, from its shoppers' `sums` by day, run, context and arm.

    `earlier` is the last night's layer, and `on_sale` names the contexts that the run on sale has
    on today's page.
    """
    mark = {"since": pc.max(sums["day"]), "after_run": pc.max(sums["run_id"])}
    rows = _awaiting_sale(rows_of(earlier, "retreated"), on_sale, mark)
    row = pc.index_in(markets["context"], whole(rows["context"]))
    is_back = numbers(pc.equal(rows["value"].take(row), 1).fill_null(False))
    cells, groups = _cells(markets, sums, rows), _groupings(markets)
    can_go_back = has_current_prices(to_batch(markets, valuations=False))

    # Contexts that went back for different reasons do not vouch for each other.
    cause = Coded.of(rows["note"].take(row)).codes
    labels = [labels for _, labels in groups.values()]
    losses = shortfalls(cells, labels, can_go_back & ~is_back)
    gains = shortfalls(cells, [_crossed(cause, each) for each in labels], is_back)

    said: dict[int, list[str]] = {0: [], 1: []}
    for value, findings in ((0, gains), (1, losses)):
        for finding in findings:
            note = _described(finding, markets, groups, is_loss=bool(value))
            found = np.isin(np.arange(len(markets)), finding.contexts)
            market = np.flatnonzero(with_families(markets, found) & can_go_back)
            columns = {"value": float(value), "note": note, **mark}
            new = layer_rows(markets, market, "retreated", **columns)
            rows = stacked(rows.filter(pc.invert(pc.is_in(rows["context"], new["context"]))), new)
            said[value].append(note)
    rows = _whole_families(markets, rows, can_go_back)
    return Retreats(rows.sort_by("context"), went_back=said[1], returned=said[0])


def _awaiting_sale(rows: pa.Table, on_sale: list[str], mark: dict[str, pa.Scalar]) -> pa.Table:
    """A change that has not gone on sale, as in a held run, has had no shoppers yet."""
    is_back = pc.is_in(rows["context"], pa.array(on_sale, pa.string()))
    waits = pc.not_equal(is_back, pc.equal(rows["value"], 1))
    for name, newest in mark.items():
        cells = pc.if_else(waits, pc.coalesce(newest, rows[name]), rows[name])
        rows = rows.set_column(rows.column_names.index(name), name, cells)
    return rows


def _whole_families(markets: pa.Table, rows: pa.Table, can_go_back: Flags) -> pa.Table:
    """A context that a ladder has since tied to one on today's page follows it there.

    One that has lost today's prices has no page to be on.
    """
    sql = """
        WITH own AS (FROM m JOIN r USING (context, currency))
        SELECT m.context, m.currency, r.* EXCLUDE (context, currency, family)
        FROM m JOIN own r ON r.family = m.family AND r.value = 1 AND m.family != ''
        ANTI JOIN (FROM own WHERE value = 1) back ON back.context = m.context
        QUALIFY row_number() OVER (PARTITION BY m.context ORDER BY r.context) = 1
    """
    able = markets.select(["context", "currency", "family"]).filter(can_go_back)
    joining = query(sql, m=able, r=rows).cast(rows.schema)
    stays = pc.and_not(
        pc.is_in(rows["context"], whole(able["context"])),
        pc.is_in(rows["context"], whole(joining["context"])),
    )
    return stacked(rows.filter(stays), joining)


def _cells(markets: pa.Table, sums: pa.Table, rows: pa.Table) -> Cells:
    found = query(_CELLS, sums=sums, m=numbered(markets.select(["context", "currency"])), r=rows)
    one, other = (
        Arm(*(numbers(found[f"{side}_{name}"]) for name in Arm._fields))
        for side in ("one", "other")
    )
    return Cells(numbers(found["market"]), numbers(found["age"]), one, other)


def _groupings(markets: pa.Table) -> dict[str, tuple[pa.Array, Integers]]:
    """By currency, by each attribute within it, and by context: each market's value and group."""
    currency = Coded.of(markets["currency"]).codes
    values = {f"{name} ": cells for name, cells in attribute_values(markets).items()}
    values = {"": whole(markets["currency"]), **values, "the context ": whole(markets["context"])}
    return {k: (cells, _crossed(currency, Coded.of(cells).codes)) for k, cells in values.items()}


def _crossed(one: Integers, other: Integers) -> Integers:
    pairs = factorise((one.astype(np.int64) + 1) * (len(other) + 1) + other + 1)[1]
    return np.where((one < 0) | (other < 0), NO_GROUP, pairs)


def _described(
    finding: Finding,
    markets: pa.Table,
    groups: dict[str, tuple[pa.Array, Integers]],
    *,
    is_loss: bool,
) -> str:
    kind, (values, _) = list(groups.items())[finding.grouping]
    first = int(finding.contexts[0])
    currency, decimals = (markets[name][first].as_py() for name in ("currency", "decimals"))
    new, today = (finding.one, finding.other) if is_loss else (finding.other, finding.one)
    return (
        f"In {kind}{values[first]}, the {'best page' if is_loss else 'exploring pages'} earned "
        f"{new:,.{decimals}f} {currency} a shopper and today's page {today:,.{decimals}f}, over "
        f"{finding.shoppers:,} shoppers in {finding.days} day{'s' * (finding.days != 1)}."
    )

"""What a run's best sets gain, and what its price test costs. Currencies are never added up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mccm.offers import UNSEGMENTED
from mccm.study.gain import Gain, gain
from mccm.study.gain import uplift as share_gained
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.runs.schema import CONTROL_ARM, PRICE_LIST_KEY

# Only lists with everything available are counted, so the rest of the key identifies one.
_LIST = [name for name in PRICE_LIST_KEY if name != "unavailable"]
_GROUP = ["currency", "segment"]
_REVENUES = ["expected_revenue", "baseline_revenue", "full_menu_revenue"]


@dataclass(frozen=True)
class Uplift:
    """Revenue per shopper with everything available, weighted by volume and segment weight.

    `segment` is a segment's name; `*` for all shoppers on the unsegmented list; or None for all
    shoppers, each on their own segment's list. The last three fields cover only the contexts that
    have today's prices, so that like is compared with like.
    """

    currency: str
    segment: str | None
    shoppers: float
    expected_revenue: float
    baseline_revenue: float
    full_menu_revenue: float
    current_shoppers: float = 0.0
    current_revenue: float | None = None
    """What today's prices earn from each of those shoppers."""
    new_revenue: float | None = None
    """What the best sets earn from each of them."""

    @property
    def gain(self) -> Gain:
        """The figure to lead with: over today's prices if any context has them."""
        if self.current_revenue is None or self.new_revenue is None:
            return gain("a_la_carte", self.expected_revenue, self.full_menu_revenue)
        return gain("today", self.new_revenue, self.current_revenue)

    @property
    def over_baseline(self) -> float | None:
        """The gain, as a share, over the same offers at à la carte prices."""
        return share_gained(self.expected_revenue, self.baseline_revenue)

    @property
    def over_full_menu(self) -> float | None:
        """The gain, as a share, over every possible offer at à la carte prices."""
        return share_gained(self.expected_revenue, self.full_menu_revenue)

    @property
    def over_current(self) -> float | None:
        """The gain, as a share, over today's prices."""
        return share_gained(self.new_revenue or 0.0, self.current_revenue or 0.0)


@dataclass(frozen=True)
class PriceTest:
    """What the model expects a price test to cost, over all of a currency's shoppers.

    `segment` is as in `Uplift`. Revenue and cost are per shopper, with everything available.
    """

    currency: str
    segment: str | None
    shoppers: float
    control_share: float
    explore_share: float
    best_revenue: float
    """What would be earned if every shopper saw the best page."""
    cost: float
    """How much less is earned with the test. It is negative if the other arms earn more."""

    @property
    def cost_share(self) -> float | None:
        return self.cost / self.best_revenue if self.best_revenue > 0 else None


def uplift(run: Run) -> list[Uplift]:
    """For each currency: all segments together, then each segment, then `*`."""
    return [
        Uplift(
            row["currency"],
            row["segment"],
            row["shoppers"],
            **{name: _each(row, name) for name in _REVENUES},
            current_shoppers=row["covered"],
            **{
                name: row[name] / row["covered"]
                for name in ("current_revenue", "new_revenue")
                if row["covered"]
            },
        )
        for row in _totals(run, _revenues)
    ]


def price_tests(run: Run) -> list[PriceTest]:
    """In the order of `uplift`, for the currencies in which some shoppers see another arm."""
    if not run.manifest.rows("arms"):
        return []
    rows = _totals(run, _test_figures)
    tested = {row["currency"] for row in rows if row["control"] or row["exploring"]}
    return [
        PriceTest(
            row["currency"],
            row["segment"],
            row["shoppers"],
            *(_each(row, name) for name in ("control", "exploring", "best", "cost")),
        )
        for row in rows
        if row["currency"] in tested
    ]


def _each(totals: dict[str, Any], name: str) -> float:
    return float(totals[name] / totals["shoppers"]) if totals["shoppers"] else 0.0


def _revenues(run: Run, part: Part) -> pa.Table:
    best = _best_sets(run, part, [*_REVENUES, "current_revenue"])
    covered = best["current_revenue"].is_valid().cast(pa.float64())
    return best.append_column("covered", covered).append_column(
        "new_revenue", pc.multiply(covered, best["expected_revenue"])
    )


def _test_figures(run: Run, part: Part) -> pa.Table:
    page = [*_LIST, "arm", "arm_share", "expected_revenue"]
    offers = run.read_part(part, "arms", [*page, "unavailable"], encoded=False)
    offers = offers.filter(pc.equal(offers["unavailable"], ""))
    arms = offers.group_by(page, use_threads=False).aggregate([])
    share, control = arms["arm_share"], pc.equal(arms["arm"], CONTROL_ARM)
    figures = {
        "control": pc.if_else(control, share, 0.0),
        "exploring": pc.if_else(control, 0.0, share),
        "earned": pc.multiply(share, arms["expected_revenue"]),
    }
    tested = _summed(pa.table({key: arms[key] for key in _LIST} | figures), _LIST)
    lists = _best_sets(run, part, ["expected_revenue"]).join(tested, _LIST, use_threads=False)
    best = lists["expected_revenue"]
    given_up = pc.multiply(pc.add(lists["control"], lists["exploring"]), best)
    return (
        lists.select([*_LIST, "control", "exploring"])
        .append_column("best", best)
        .append_column("cost", pc.subtract(given_up, lists["earned"]))
    )


def _best_sets(run: Run, part: Part, figures: list[str]) -> pa.Table:
    sets = run.read_part(part, "offer_sets", [*PRICE_LIST_KEY, "is_best", *figures])
    sets = sets.filter(sets["is_best"])
    sets = sets.filter(pc.equal(sets["unavailable"], ""))
    keys = {key: sets[key].cast(pa.string()) for key in _LIST}
    return pa.table(keys | {name: sets[name] for name in figures})


def _totals(run: Run, per_shopper: Callable[[Run, Part], pa.Table]) -> list[dict[str, Any]]:
    """Add up each price list's figures over its shoppers, by currency and segment."""

    def in_part(part: Part) -> pa.Table:
        figures = per_shopper(run, part)
        # A list with nothing to sell has no set: its shoppers count, and spend nothing.
        lists = _shoppers(run, part).join(figures, _LIST, use_threads=False)
        totals = {
            name: pc.multiply(lists[name].fill_null(0.0), lists["shoppers"])
            for name in figures.drop_columns(_LIST).column_names
        }
        return _summed(pa.table({n: lists[n] for n in (*_GROUP, "shoppers")} | totals), _GROUP)

    by_segment = _summed(pa.concat_tables(run.map_parts(in_part)), _GROUP)
    segmented = by_segment.filter(pc.field("segment") != UNSEGMENTED).drop_columns("segment")
    overall = [row | {"segment": None} for row in _summed(segmented, ["currency"]).to_pylist()]
    return sorted(
        overall + by_segment.to_pylist(),
        key=lambda row: (row["currency"], row["segment"] == UNSEGMENTED, row["segment"] or ""),
    )


def _shoppers(run: Run, part: Part) -> pa.Table:
    """How many shoppers each price list has."""
    contexts = run.read_part(
        part, "contexts", ["context", "currency", "volume", "segments", "weights"]
    )
    owners = contexts.select(["context", "currency", "volume"]).take(
        pc.list_parent_indices(contexts["segments"])
    )

    def lists(rows: pa.Table, segment: pa.Array, shoppers: pa.Array) -> pa.Table:
        columns = {name: rows[name] for name in ("context", "currency")}
        return pa.table(columns | {"segment": segment, "shoppers": shoppers})

    shares = pc.multiply(owners["volume"], pc.list_flatten(contexts["weights"]))
    return pa.concat_tables(
        [
            lists(owners, pc.list_flatten(contexts["segments"]), shares),
            lists(contexts, pa.repeat(UNSEGMENTED, len(contexts)), contexts["volume"]),
        ]
    )


def _summed(rows: pa.Table, keys: list[str]) -> pa.Table:
    figures = rows.drop_columns(keys).column_names
    sums = rows.group_by(keys, use_threads=False).aggregate([(name, "sum") for name in figures])
    return sums.rename_columns({f"{name}_sum": name for name in figures})

"""What a run's best sets gain, and what its price test costs. Currencies are never added up."""

from dataclasses import dataclass

from mccm.study.gain import Gain, gain
from mccm.study.gain import uplift as share_gained
from storage.runs.analysis.sql import Rows, add_views, empty_database, fetch_rows
from storage.runs.run import Run
from storage.runs.schema import CONTROL_ARM

LISTS = """
with audiences as (
    select context, currency, volume, unnest(list_append(segments, '*')) as segment,
        unnest(list_append(weights, 1)) as share
    from contexts
)
select audiences.*, volume * share as shoppers, best_sets.* exclude (context, segment, currency)
from audiences left join best_sets using (context, segment)
"""
"""Each price list with everything available, with its shoppers and its best set.

A list with nothing to sell has no set: its shoppers count, and its figures are null. A context's
shoppers stand once on their own segments' lists, and once more on `*`.
"""

# Each of a currency's segments, and with a null segment all of them together.
_TOTALS = """
with lists as (select *, segment = '*' as is_unsegmented from ({lists}))
select currency, segment, sum(shoppers) as shoppers, {figures}
from lists
group by grouping sets ((currency, is_unsegmented, segment), (currency, is_unsegmented))
having segment is not null or not is_unsegmented
order by currency, is_unsegmented, segment nulls first
"""

_EARNINGS = """
per_shopper(expected_revenue, shoppers) as expected_revenue,
per_shopper(baseline_revenue, shoppers) as baseline_revenue,
per_shopper(full_menu_revenue, shoppers) as full_menu_revenue,
coalesce(sum(shoppers) filter (current_revenue is not null), 0) as current_shoppers,
sum(shoppers * current_revenue) / nullif(current_shoppers, 0) as current_revenue,
sum(shoppers * expected_revenue) filter (current_revenue is not null)
    / nullif(current_shoppers, 0) as new_revenue
"""

_TESTED_LISTS = f"""
with pages as (
    select distinct context, segment, arm, arm_share, expected_revenue
    from arms where unavailable = ''
),
tests as (
    select context, segment, sum(arm_share) as tested, sum(arm_share * expected_revenue) as earned,
        sum(arm_share) filter (arm = '{CONTROL_ARM}') as control,
        sum(arm_share) filter (arm <> '{CONTROL_ARM}') as exploring
    from pages group by all
)
from ({LISTS}) left join tests using (context, segment)
"""

_TEST_FIGURES = """
per_shopper(control, shoppers) as control_share,
per_shopper(exploring, shoppers) as explore_share,
per_shopper(expected_revenue, shoppers) as best_revenue,
per_shopper(tested * expected_revenue - earned, shoppers) as cost
"""


@dataclass(frozen=True)
class Earnings:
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

    `segment` is as in `Earnings`. Revenue and cost are per shopper, with everything available.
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


def uplift(run: Run) -> list[Earnings]:
    """For each currency: all segments together, then each segment, then `*`."""
    return [Earnings(**row) for row in _totals(run, LISTS, _EARNINGS)]


def price_tests(run: Run) -> list[PriceTest]:
    """In the order of `uplift`, for the currencies in which some shoppers see another arm."""
    if not run.manifest.rows("arms"):
        return []
    tests = [PriceTest(**row) for row in _totals(run, _TESTED_LISTS, _TEST_FIGURES)]
    tested = {test.currency for test in tests if test.control_share or test.explore_share}
    return [test for test in tests if test.currency in tested]


def _totals(run: Run, lists: str, figures: str) -> Rows:
    with empty_database() as sql:
        add_views(sql, [run])
        sql.execute("set threads = 1")  # so that a sum of floats is the same on any machine
        sql.execute(
            "create macro per_shopper(amount, shoppers) as "
            "coalesce(sum(amount * shoppers) / nullif(sum(shoppers), 0), 0)"
        )
        return fetch_rows(sql, _TOTALS.format(lists=lists, figures=figures))

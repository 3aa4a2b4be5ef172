"""What a study or a run found, in sentences that the pages and the terminal share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from flows.pages.numbers import change, percent
from mccm.offers import UNSEGMENTED
from mccm.study.menus import menu_size

if TYPE_CHECKING:
    from mccm.market import Market
    from mccm.study import Study
    from mccm.study.stress import Stress

SAME = 0.0005
"""A change that rounds to 0.0%."""

FEATURED_SEGMENTS = 4
LISTED = 10

PATIENCE_ADVICE = (
    "With no exit_probability, the model makes shoppers more patient the longer the list, which "
    "flatters a long menu. State or fit an exit_probability."
)


def more_or_less(share: float) -> str:
    """Such as `20.7% more than`."""
    if abs(share) < SAME:
        return "the same as"
    return f"{percent(abs(share))} {'more' if share > 0 else 'less'} than"


def interval(stress: "Stress | None") -> str:
    """Such as `-0.5% to -0.3%`."""
    if stress is None or stress.uplift is None:
        return ""
    return f"{change(stress.low)} to {change(stress.high)}"


def list_name(segment: str) -> str:
    return "all shoppers (*)" if segment == UNSEGMENTED else segment


def featured_lists(study: "Study") -> list[str]:
    """The price lists worth showing at once. With one segment, `*` only repeats its list."""
    *segments, _ = study.best_sets
    if len(segments) == 1:
        return segments
    if len(segments) > FEATURED_SEGMENTS:
        segments = [name for name in segments if name == study.sensitivity.segment]
    return [*segments, UNSEGMENTED]


def some_of(items: Sequence[str]) -> list[str]:
    """The first few, and how many are left."""
    rest = [f"{len(items) - LISTED:,} more"] if len(items) > LISTED else []
    return [*items[:LISTED], *rest]


def headline(study: "Study", prices: str = "These prices") -> str:
    """What the published prices gain over the full menu à la carte, from both kinds of shopper."""
    published = study.scenarios["SR"]
    if published.over_full_menu is None:
        return "À la carte prices earn next to nothing here, so there is no uplift to state"
    claim = (
        f"{prices} earn {more_or_less(published.over_full_menu)} the full à la carte menu "
        "if shoppers follow the model"
    )
    if published.stress is None or published.stress.uplift is None:
        return claim
    stressed = more_or_less(published.stress.uplift).removesuffix(" than").removesuffix(" as")
    return f"{claim}, and {stressed} if they compare every offer"


def verdict(study: "Study") -> str:
    """The headline with its interval, for where there is no room to explain it."""
    sampled = interval(study.scenarios["SR"].stress)
    return headline(study, "The prices that a run publishes (SR)") + (
        f" (the stress test; 95% interval {sampled})." if sampled else "."
    )


def cautions(study: "Study", market: "Market") -> list[str]:
    """What a reader could take wrongly from the figures."""
    found = []
    published, n_offers = study.scenarios["SR"], menu_size(market)
    if not study.best_sets[UNSEGMENTED]:
        found.append("The rules leave nothing to show, so a run publishes no offer here.")
    elif n_offers > market.max_offers and study.scenarios["FM"].revenue > published.revenue:
        found.append(
            f"The full menu has {n_offers:,} offers and a published set at most "
            f"{market.max_offers}, so the two are not like for like. Over the same offers à la "
            f"carte, the uplift is {change(published.over_baseline)}. "
            + (PATIENCE_ADVICE if market.exit_probability is None else "")
        )
    return [text.strip() for text in found]

"""What pages are found to earn, in the words that a study and a report share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from flows.reports.numbers import amount, share
from mccm.offers import UNSEGMENTED
from mccm.study.gain import Gain

if TYPE_CHECKING:  # it loads the kernels, which a report does without
    from mccm.study.shown import Line, ShownPage

SAME = 0.0005
"""A change that rounds to 0.0%."""

LISTED = 10

BASELINES = {"today": "today's prices", "a_la_carte": "à la carte"}

WHAT_IFS = {
    "comparers": "If every shopper compares the offers",
    "walkers": "If every shopper looks at one offer at a time",
    "less_sensitive": "If shoppers are 33% less sensitive to price",
    "more_sensitive": "If shoppers are 50% more sensitive to price",
    "less_attentive": "If a third fewer shoppers look at bundles",
    "more_alike": "If those who want one ancillary more often want the others",
}

PATIENCE_ADVICE = (
    "With no exit_probability, the model makes walkers more patient the longer the list, which "
    "flatters a long menu. State or fit an exit_probability."
)


@dataclass(frozen=True)
class Labels:
    """How one context's offers and amounts are written."""

    names: Mapping[str, str]
    currency: str
    decimals: int

    def offer(self, offer: str) -> str:
        return self.names.get(offer) or self.parts(offer)

    def parts(self, offer: str) -> str:
        return " + ".join(self.names.get(part, part) for part in offer.split("+"))

    def amount(self, value: float | None) -> str:
        return amount(value, self.decimals)

    def money(self, value: float | None) -> str:
        return f"{self.amount(value)} {self.currency}"


def headline(gain: Gain, prices: str = "The new prices") -> str:
    """The one answer, such as `The new prices are expected to earn 4.2% more than à la carte`."""
    if gain.uplift is None:
        baseline = "Today's" if gain.over == "today" else "À la carte"
        return f"{baseline} prices earn next to nothing, so there is no uplift to state"
    return f"{prices} are expected to earn {more_or_less(gain.uplift)} {BASELINES[gain.over]}"


def more_or_less(gained: float) -> str:
    """Such as `20.7% more than`."""
    if abs(gained) < SAME:
        return "the same as"
    return f"{share(abs(gained))} {'more' if gained > 0 else 'less'} than"


def comparers_caution(claimed: Gain, found: Gain | None, where: str = "") -> list[str]:
    """A warning if most of the uplift is lost, or turns to a loss, when all shoppers compare."""
    if found is None or found.uplift is None or claimed.uplift is None:
        return []
    if found.uplift > max(claimed.uplift / 2, 0) - SAME:
        return []
    return [
        f"Shoppers who compare every offer would spend {more_or_less(found.uplift)} "
        f"{'at ' * (found.over == 'today')}{BASELINES[found.over]}{where}. The figure above "
        "counts on shoppers who look at one offer at a time. If yours compare, raise comparers "
        "or set max_bundles in the contexts table."
    ]


def what_if_rows(
    claimed: Gain, cases: Mapping[str, Gain], where: str = ""
) -> list[tuple[str, Gain]]:
    """The gain as assumed and then in each case, with the words for it."""
    return [(f"As assumed{where}", claimed), *((WHAT_IFS[case], cases[case]) for case in cases)]


def oddities(page: "ShownPage", labels: Labels) -> Iterator[str]:
    """What would look wrong on a page."""
    if page.unsold:
        yield f"Almost nobody buys {'; '.join(some_of([*map(labels.offer, page.unsold)]))}."
    for step in page.steep_steps:
        yield (
            f"{labels.offer(step.bundle)} costs {labels.amount(step.step)} more than "
            f"{labels.offer(step.smaller)}, and adds what is worth about "
            f"{labels.amount(step.worth)}."
        )


def not_alone(line: "Line") -> str:
    """What stands in place of the price of an ancillary that is not on sale alone."""
    return "in bundles" if line.take_rate else "not shown"


def list_name(segment: str) -> str:
    return "all shoppers (*)" if segment == UNSEGMENTED else segment


def some_of(items: Sequence[str]) -> list[str]:
    """The first few, and how many are left."""
    rest = [f"{len(items) - LISTED:,} more"] if len(items) > LISTED else []
    return [*items[:LISTED], *rest]

"""What a study found, in the words that its page and the terminal share."""

from collections.abc import Iterator
from dataclasses import replace

from flows.reports.findings import PATIENCE_ADVICE, SAME, Labels, comparers_caution, some_of
from flows.reports.numbers import change, share
from mccm.market import Market
from mccm.offers import UNSEGMENTED
from mccm.study import Study
from mccm.study.gain import uplift
from mccm.study.menus import menu_size
from mccm.study.own_prices import breaches
from mccm.study.rule_costs import RuleCost
from mccm.study.sales import baseline_page
from mccm.study.scenarios import Scenario
from mccm.study.stress import Stress
from storage.runs.subject import Subject

FEATURED_SEGMENTS = 4


_WITH_ONE_SEGMENT = {
    "FM": "Full menu, à la carte prices",
    "FS": "Full menu, best prices",
    "SS": "Best set, without the rules",
    "SR": "Best set, under the rules",
}
"""The scenarios to show with one segment. FU, UU, UD and UR would only repeat these."""


def labels_of(subject: Subject) -> Labels:
    return Labels(subject.names, subject.currency, subject.market.decimals)


def uplifts_by_size(study: Study, name: str) -> list[float | None]:
    """The uplift of one list's best set of each size, over the answer's baseline."""
    return [uplift(best.revenue, study.pages[name].gain.baseline) for best in study.best_sets[name]]


def circumstances(subject: Subject, labels: Labels) -> Iterator[str]:
    """What shaped a study's pages, beyond the context's own rows."""
    if subject.retreated:
        yield "The price test showed a loss here, so the context is back on today's page."
    elif subject.learned:
        yield (
            "These figures use what was learned from the shopping log, and prices keep to its "
            "step and tested limits. To study the tables alone, add --stated."
        )
    if (ladders := subject.ladders) and not subject.retreated:
        tied = f"A ladder ties these prices to those of {', '.join(some_of(ladders.contexts))}"
        if (ladders.family_cost or 0) < SAME:
            yield f"{tied}, at next to no cost."
        else:
            yield (
                f"{tied}, at a cost of {share(ladders.family_cost)} of what they all earn. Priced "
                f"alone, this context would earn {labels.money(ladders.untied_revenue)} a shopper."
            )


def cautions(study: Study, subject: Subject) -> Iterator[str]:
    """What a reader could take wrongly from a study's figures."""
    if not study.best_sets[UNSEGMENTED]:
        yield "The rules leave nothing to show, so a run publishes no offer here."
        return
    yield from comparers_caution(study.gain, study.what_ifs.get("comparers"))
    if (study.gain.uplift or 0) <= -SAME and not subject.retreated:
        yield from _reasons_for_a_loss(study, subject.market)
    guessed = [subject.names[own.ancillary] for own in subject.valuations if own.is_a_guess]
    if guessed:
        yield (
            f"Today's figures say little about {', '.join(dict.fromkeys(guessed))}, so the price "
            "rests on a guess. The valuations say which."
        )
    if subject.market.comparer_share < 1 and any(own.assumptions for own in subject.valuations):
        yield (
            "Take rates are read as those of shoppers who compare. The others buy one offer at "
            "most, so today's take rates in the model are lower than those given."
        )


def _reasons_for_a_loss(study: Study, market: Market) -> Iterator[str]:
    if study.gain.over == "today":
        if market.max_bundles is None:
            yield "Today's page is à la carte, and this one is a list. Set max_bundles to keep it."
        elif broken := breaches(market, baseline_page(market, UNSEGMENTED).prices):
            yield f"Today's prices break the rules: {'; '.join(some_of(broken))}."
        return
    if study.scenarios["SS"].revenue > study.gain.baseline:
        yield "À la carte obeys no business rule. Without the rules, the new prices would beat it."
    elif market.comparer_share < 1 or market.max_bundles is None:
        is_flattered = market.exit_probability is None and market.comparer_share < 1
        yield (
            f"À la carte here is a full menu of {menu_size(market):,} offers, and a published set "
            f"has at most {market.largest_set}. Over the same offers à la carte, the uplift is "
            f"{change(study.scenarios['SR'].over_baseline)}. {PATIENCE_ADVICE * is_flattered}"
        ).strip()


def distinct_scenarios(study: Study) -> list[Scenario]:
    """The scenarios, without those that repeat another when there is one segment."""
    scenarios = list(study.scenarios.values())
    if len(scenarios[0].by_segment) > 1:
        return scenarios
    return [
        replace(s, name=_WITH_ONE_SEGMENT.get(s.code, s.name))
        for s in scenarios
        if s.code in (*_WITH_ONE_SEGMENT, "TODAY", "OWN")
    ]


def costly_rules(study: Study) -> tuple[list[RuleCost], list[str]]:
    """The rules whose cost shows at a tenth of a percent, and the names of the others."""
    least, is_segmented = SAME * abs(study.gain.revenue), len(study.scenarios["SR"].by_segment) > 1
    costly = [
        cost
        for cost in study.rule_costs
        if cost.segmented > least or (is_segmented and cost.unsegmented > least)
    ]
    return costly, [cost.rule for cost in study.rule_costs if cost not in costly]


def featured_lists(study: Study) -> list[str]:
    """The price lists worth showing at once. With one segment, `*` only repeats its list."""
    *segments, _ = study.best_sets
    if len(segments) == 1:
        return segments
    if len(segments) > FEATURED_SEGMENTS:
        segments = [name for name in segments if name == study.sensitivity.segment]
    return [*segments, UNSEGMENTED]


def shoppers_of(subject: Subject) -> str:
    """Who the market is priced for."""
    market, comparers = subject.market, subject.market.comparer_share
    if not comparers:
        return "look at one offer at a time"
    kind = "compare" if comparers == 1 else f"are a mix, of whom {share(comparers, 0)} compare"
    if market.bundle_attention == 1 and not market.likeness:
        return f"{kind} every offer"
    return (
        f"{kind} offers. {share(market.bundle_attention, 0)} of those look at bundles, and their "
        f"likeness is {market.likeness:.2f}"
    )


def assumptions(subject: Subject) -> dict[str, list[str]]:
    """Each sentence that says how valuations were derived, with the ancillaries it applies to."""
    applies: dict[str, dict[str, None]] = {}
    for own in subject.valuations:
        for sentence in own.assumptions.removesuffix(".").split(". ") if own.assumptions else []:
            applies.setdefault(f"{sentence}.", {})[subject.names[own.ancillary]] = None
    everything = len({own.ancillary for own in subject.valuations})
    return {
        sentence: ["Every ancillary"] if len(names) == everything > 1 else list(names)
        for sentence, names in applies.items()
    }


def interval(stress: Stress | None) -> str:
    """Such as `-0.5% to -0.3%`."""
    if stress is None or stress.uplift is None:
        return ""
    return f"{change(stress.low)} to {change(stress.high)}"

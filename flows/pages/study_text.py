"""A study in the terminal. The verdict comes last, where it stays on the screen."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

from flows.pages import findings
from flows.pages.numbers import change, percent
from flows.pages.subject import Subject
from flows.terminal import print_table, say
from mccm.study import Study
from mccm.study.sensitivity import Point
from mccm.study.sets import BestSet

WIDTH = 100
POINTS_APART = 3
"""Every third point of a sweep is printed, which keeps both its ends."""


def print_study(study: Study, subject: Subject) -> None:
    say(
        f"Context {subject.context}, parameter version {subject.parameter_version}. "
        f"Revenue is per shopper, net of cost, in {subject.currency}."
    )
    _print_best_sets(study, subject)
    _print_sensitivity(study, subject)
    _print_rule_costs(study, subject)
    _print_own_prices(study, subject)
    _print_scenarios(study, subject)
    for text in [*findings.cautions(study, subject.market), findings.verdict(study)]:
        say("\n" + textwrap.fill(text, WIDTH))


def _table(title: str, text: list[str], numbers: list[str], rows: Sequence[Sequence[str]]) -> None:
    print_table(text + numbers, rows, right=numbers, title=f"\n{title}")


def _print_best_sets(study: Study, subject: Subject) -> None:
    featured = findings.featured_lists(study)
    tables = {
        f"Best sets under the rules: {findings.list_name(name)}": study.best_sets[name]
        for name in featured
    }
    if len(subject.market.segments) > 1:
        tables["Best sets by the paper's pooled method, without the rules"] = study.pooled_sets
    numbers = ["price", "discount", "buy", "revenue", "conversion", "over same offers"]
    for title, sets in tables.items():
        rows = [row for best in sets for row in _set_rows(best, subject)]
        if rows:
            _table(title, ["size", "offer"], numbers, rows)
    if hidden := len(study.best_sets) - len(featured):
        say(f"\n--segment shows one of the {hidden} other segments; --html and --json have all.")


def _set_rows(best: BestSet, subject: Subject) -> Iterator[list[str]]:
    size = f"{best.size} (best)" if best.is_best else str(best.size)
    totals = [subject.amount(best.revenue), percent(best.conversion), change(best.over_baseline)]
    for shown in best.offers:
        discount = "" if shown.discount is None else percent(shown.discount)
        figures = [subject.amount(shown.price), discount, percent(shown.probability)]
        yield [size, shown.offer, *figures, *totals]
        size, totals = "", [""] * len(totals)


def _print_sensitivity(study: Study, subject: Subject) -> None:
    swept = study.sensitivity
    sweeps: list[tuple[str, Sequence[Point], Callable[[float], str]]] = [
        ("extra cost of each ancillary", swept.cost, subject.amount),
        ("relevance of each ancillary", swept.relevance, percent),
        ("transition probability", swept.transition, percent),
    ]
    for name, sweep, written in sweeps:
        if points := sweep[::POINTS_APART]:
            _table(
                f"Prices and purchase rates by {name}: {findings.list_name(swept.segment)}",
                ["offer"],
                [written(point.value) for point in points],
                _sweep_rows(points, swept.offers, subject),
            )


def _sweep_rows(
    points: Sequence[Point], offers: Sequence[str], subject: Subject
) -> list[list[str]]:
    def cell(point: Point, offer: str) -> str:
        return f"{subject.amount(point.prices[offer])} {percent(point.probabilities[offer]):>6}"

    return [
        *([offer, *(cell(point, offer) for point in points)] for offer in offers),
        ["Revenue", *(subject.amount(point.revenue) for point in points)],
        ["À la carte", *(subject.amount(point.a_la_carte_revenue) for point in points)],
    ]


def _print_rule_costs(study: Study, subject: Subject) -> None:
    rows = [
        [
            cost.rule,
            f"{subject.amount(cost.segmented)} {percent(cost.segmented_share):>6}",
            f"{subject.amount(cost.unsegmented)} {percent(cost.unsegmented_share):>6}",
        ]
        for cost in study.rule_costs
    ]
    if rows:
        _table("What each rule costs", ["rule"], ["a list per segment", "one list"], rows)
    else:
        say("\nNo rule restricts this context.")


def _print_own_prices(study: Study, subject: Subject) -> None:
    for name, prices in study.own_prices.items():
        rows = [[offer, subject.amount(price)] for offer, price in prices.items()]
        _table(f"Your own prices: {findings.list_name(name)}", ["offer"], ["price"], rows)
        for breach in findings.some_of(study.own_breaches[name]):
            say(f"Against the rules: {breach}.")


def _print_scenarios(study: Study, subject: Subject) -> None:
    scenarios = study.scenarios.values()
    if len(shares := subject.market.shares) > 1:
        rows = [
            [name, percent(share), *(subject.amount(s.by_segment[name]) for s in scenarios)]
            for name, share in shares.items()
        ]
        _table("Revenue by segment", ["segment"], ["share", *study.scenarios], rows)
    rows = [
        [
            s.code,
            s.name,
            subject.amount(s.revenue),
            *map(change, (s.over_baseline, s.over_full_menu)),
            change(s.stress.uplift) if s.stress else "not run",
            "" if s.code == "FM" else findings.interval(s.stress),
        ]
        for s in scenarios
    ]
    numbers = ["revenue", "over same offers", "over FM", "stress test", "95% interval"]
    _table("Scenarios", ["", "scenario"], numbers, rows)

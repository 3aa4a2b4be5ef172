"""A study in the terminal. The page and its gain come last, where they stay on the screen."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

from flows.reports import findings, study_findings
from flows.reports.findings import Labels
from flows.reports.numbers import amount, change, share
from flows.terminal import print_table, say
from mccm.study import Study
from mccm.study.sensitivity import Point, tabulated
from mccm.study.sets import BestSet
from mccm.study.shown import Line
from storage.runs.subject import Subject

WIDTH = 100


def print_study(study: Study, subject: Subject) -> None:
    labels, answer = study_findings.labels_of(subject), findings.headline(study.gain)
    say(
        f"{answer}.\nContext {subject.context}, parameter version {subject.parameter_version}. "
        f"Revenue is per shopper, net of cost and any tax, in {subject.currency}."
    )
    _print_valuations(study, subject, labels)
    _print_appeals(study, subject, labels)
    _print_best_sets(study, subject, labels)
    _print_sensitivity(study, labels)
    _print_rule_costs(study, subject, labels)
    _print_own_prices(study, labels)
    _print_scenarios(study, subject, labels)
    _print_pages(study, labels)
    _print_what_ifs(study, labels)
    for text in (
        *study_findings.circumstances(subject, labels),
        *study_findings.cautions(study, subject),
    ):
        say("\n" + textwrap.fill(text, WIDTH))
    revenue, baseline = labels.money(study.gain.revenue), labels.amount(study.gain.baseline)
    say(f"\n{answer}: {revenue} a shopper, against {baseline}.")


def _table(title: str, text: list[str], numbers: list[str], rows: Sequence[Sequence[str]]) -> None:
    print_table(text + numbers, rows, right=numbers, title=f"\n{title}")


def _print_valuations(study: Study, subject: Subject, labels: Labels) -> None:
    featured = study_findings.featured_lists(study)
    rows = [
        [
            *(own.segment, own.ancillary, labels.amount(own.current_price), share(own.take_rate)),
            *(amount(own.elasticity), labels.amount(own.mean), labels.amount(own.sd)),
            share(own.relevance),
        ]
        for own in subject.valuations
        if own.assumptions and own.segment in featured
    ]
    if rows:
        numbers = ["today", "take rate", "elasticity", "mean", "sd", "relevance"]
        _table("Valuations derived from today's prices", ["segment", "ancillary"], numbers, rows)
    for sentence, names in study_findings.assumptions(subject).items():
        say(textwrap.fill(f"{', '.join(names)}: {sentence}", WIDTH, subsequent_indent="  "))


def _print_appeals(study: Study, subject: Subject, labels: Labels) -> None:
    rows = [
        [
            *(own.segment, labels.offer(own.offer), labels.amount(own.current_price)),
            *(share(own.take_rate), labels.amount(own.appeal), labels.amount(own.appeal_sd)),
        ]
        for own in subject.appeals
        if own.segment in study_findings.featured_lists(study)
    ]
    if rows:
        numbers = ["today", "take rate", "appeal", "sd"]
        _table("What bundles are worth beyond their parts", ["segment", "bundle"], numbers, rows)


def _print_best_sets(study: Study, subject: Subject, labels: Labels) -> None:
    featured = study_findings.featured_lists(study)
    tables = {
        f"Best sets under the rules: {findings.list_name(name)}": study.best_sets[name]
        for name in featured
    }
    if len(subject.market.segments) > 1:
        tables["Best sets by the paper's pooled method, without the rules"] = study.pooled_sets
    numbers = ["price", "discount", "buy", "revenue", "conversion", "over same offers"]
    for title, sets in tables.items():
        rows = [row for best in sets for row in _set_rows(best, labels)]
        if rows:
            _table(title, ["size", "offer"], numbers, rows)
    if hidden := len(subject.market.shares.keys() - featured):
        say(f"\n--segment shows one of the {hidden} other segments; --html and --json have all.")


def _set_rows(best: BestSet, labels: Labels) -> Iterator[list[str]]:
    size = f"{best.size} (best)" if best.is_best else str(best.size)
    totals = [labels.amount(best.revenue), share(best.conversion), change(best.over_baseline)]
    for shown in best.offers:
        figures = [labels.amount(shown.price), share(shown.discount, missing="")]
        yield [size, shown.offer, *figures, share(shown.probability), *totals]
        size, totals = "", [""] * len(totals)


def _print_sensitivity(study: Study, labels: Labels) -> None:
    swept = study.sensitivity
    sweeps: list[tuple[str, Sequence[Point], Callable[[float], str]]] = [
        ("extra cost of each ancillary", swept.cost, labels.amount),
        ("relevance of each ancillary", swept.relevance, share),
        ("transition probability", swept.transition, share),
    ]
    for name, sweep, written in sweeps:
        if points := tabulated(sweep):
            _table(
                f"Prices and purchase rates by {name}: {findings.list_name(swept.segment)}",
                ["offer"],
                [written(point.value) for point in points],
                _sweep_rows(points, swept.offers, labels),
            )


def _sweep_rows(points: Sequence[Point], offers: Sequence[str], labels: Labels) -> list[list[str]]:
    def cell(point: Point, offer: str) -> str:
        return f"{labels.amount(point.prices[offer])} {share(point.probabilities[offer]):>6}"

    return [
        *([offer, *(cell(point, offer) for point in points)] for offer in offers),
        ["Revenue", *(labels.amount(point.revenue) for point in points)],
        ["À la carte", *(labels.amount(point.a_la_carte_revenue) for point in points)],
    ]


def _print_rule_costs(study: Study, subject: Subject, labels: Labels) -> None:
    columns = ["a list per segment", "one list"] if len(subject.market.segments) > 1 else ["cost"]
    rows = [
        [
            cost.rule,
            f"{labels.amount(cost.segmented)} {share(cost.segmented_share):>6}",
            f"{labels.amount(cost.unsegmented)} {share(cost.unsegmented_share):>6}",
        ][: 1 + len(columns)]
        for cost in study.rule_costs
    ]
    if rows:
        _table(
            f"What each rule costs{', priced alone' * bool(subject.ladders)}",
            ["rule"],
            columns,
            rows,
        )
    else:
        say("\nNo rule restricts this context.")


def _print_own_prices(study: Study, labels: Labels) -> None:
    for name, prices in study.own_prices.items():
        rows = [[offer, labels.amount(price)] for offer, price in prices.items()]
        _table(f"Your own prices: {findings.list_name(name)}", ["offer"], ["price"], rows)
        for breach in findings.some_of(study.own_breaches[name]):
            say(f"Against the rules: {breach}.")


def _print_scenarios(study: Study, subject: Subject, labels: Labels) -> None:
    scenarios, today = study_findings.distinct_scenarios(study), study.gain.over == "today"
    if len(shares := subject.market.shares) > 1:
        rows = [
            [name, share(own), *(labels.amount(s.by_segment[name]) for s in scenarios)]
            for name, own in shares.items()
        ]
        _table("Revenue by segment", ["segment"], ["share", *study.scenarios], rows)
    rows = [
        [
            *(s.code, s.name, labels.amount(s.revenue)),
            change(s.over_current if today else s.over_baseline),
            change(s.over_full_menu),
            change(s.stress.uplift) if s.stress else "not run",
            "" if s.code == "FM" else study_findings.interval(s.stress),
        ]
        for s in scenarios
    ]
    first = "over today" if today else "over same offers"
    numbers = ["revenue", first, "over FM", "stress test", "95% interval"]
    _table("Scenarios", ["", "scenario"], numbers, rows)


def _print_pages(study: Study, labels: Labels) -> None:
    before = "today" if study.gain.over == "today" else "à la carte"
    numbers = [before, "new price", "saving", f"take rate {before}", "new take rate"]
    for name in study_findings.featured_lists(study):
        page = study.pages[name]
        rows = [_line_cells(line, labels) for line in (*page.ancillaries, *page.bundles)]
        _table(f"The page for {findings.list_name(name)}", ["offer"], numbers, rows)
        for text in findings.oddities(page, labels):
            say(text)
    say("An ancillary's take rate counts the shoppers who buy it in a bundle too.")


def _line_cells(line: Line, labels: Labels) -> list[str]:
    return [
        labels.offer(line.offer),
        labels.amount(line.baseline_price),
        findings.not_alone(line) if line.price is None else labels.amount(line.price),
        "" if line.saving is None else labels.amount(line.saving),
        share(line.baseline_take_rate, missing=""),
        share(line.take_rate),
    ]


def _print_what_ifs(study: Study, labels: Labels) -> None:
    rows = [
        [case, labels.amount(gain.baseline), labels.amount(gain.revenue), change(gain.uplift)]
        for case, gain in findings.what_if_rows(study.gain, study.what_ifs)
    ]
    if study.what_ifs:
        numbers = [findings.BASELINES[study.gain.over], "new prices", "uplift"]
        _table("What the answer rests on", ["shoppers"], numbers, rows)

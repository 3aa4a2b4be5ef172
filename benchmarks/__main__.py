"""Run every benchmark, or those named, and print a Markdown table. Exit 1 if a target is missed."""

import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure

BENCHMARKS = [
    "selection",
    "quality",
    "a_la_carte",
    "compilation",
    "load",
    "night",
    "a_la_carte_night",
    "last_release",
    "ladders",
    "lookup",
    "http",
    "outage",
    "demo",
    "without_prefect",
    "study",
    "pages",
    "counting",
    "false_alarms",
    "fit",
    "fit_quality",
    "learning",
    "learning_night",
    "year",
    "measure",
]


def _row(figure: Figure) -> str:
    bounds = {"at most": figure.at_most, "at least": figure.at_least}
    target = ", ".join(f"{word} {bound:,g}" for word, bound in bounds.items() if bound is not None)
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
    verdict = "" if figure.met else " **missed**"
    return f"| {figure.work} | {value} {figure.unit}{verdict} | {target} | {figure.detail} |"


def main(names: list[str]) -> int:
    if unknown := set(names) - set(BENCHMARKS):
        print(f"No benchmark {min(unknown)!r}. Use {', '.join(BENCHMARKS)}.", file=sys.stderr)
        return 2
    print("| Work | Measured | Target | Detail |\n|---|---|---|---|")
    all_met = True
    with TemporaryDirectory(prefix="mccm-bench-") as scratch:
        for name in names or BENCHMARKS:
            for figure in import_module(f"benchmarks.{name}").measure(Path(scratch)):
                print(_row(figure), flush=True)
                all_met &= figure.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

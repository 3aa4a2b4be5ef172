"""What ladders cost a night in time, and how near a family's pages are to the best."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Figure
from benchmarks.networks import CHANNELS, write_network
from benchmarks.night import served_airline
from tests.support.families import FamilyJudge, price_family, seeded_family

SEEDS, MOVES = range(100, 140), 6000
NETWORKS = {"à la carte": (1200, {"max_bundles": 3}), "list pages for walkers": (1200, {})}


def measure(scratch: Path) -> Iterator[Figure]:
    yield from quality()
    with served_airline(scratch) as airline:
        for name, (contexts, page) in NETWORKS.items():
            seconds = []
            for ladders in (True, False):
                home = airline.load(
                    f"{name}-{ladders}", contexts, write_windows, tied=ladders, **page
                )
                seconds += [min(airline.run(home, "--full").seconds for _ in range(2))]
            tied, untied = (own + airline.tiny_seconds for own in seconds)
            work = f"A night with two ladders against none, {contexts:,} contexts, {name}"
            detail = (
                f"{tied:.1f} s against {untied:.1f} s, of which {airline.tiny_seconds:.1f} s start"
            )
            yield Figure(work, tied / untied, "times", at_most=2, detail=detail)


def write_windows(folder: Path, contexts: int, *, tied: bool, **page: Any) -> Path:
    """A network whose routes each have four channels and three booking windows."""
    table = pd.read_csv(write_network(folder, contexts, **page) / "contexts.csv")
    table["route"], table["days_before"] = np.divmod(table.index // len(CHANNELS), 3)
    table.to_csv(folder / "contexts.csv", index=False)
    if tied:
        (folder / "ladders.csv").write_text("attribute,order\nchannel,same\ndays_before,falling\n")
    return folder


def quality() -> Iterator[Figure]:
    gaps, gains = [], []
    for seed in SEEDS:
        family = seeded_family(seed)
        judge, (pages, untied) = FamilyJudge(*family), price_family(*family)
        gaps.append(judge.gap(pages, MOVES))
        if judge.allows(averaged := judge.averaged(untied)):
            gains.append(judge.revenue(pages) / judge.revenue(averaged) - 1)
    work, detail = f"Worst gap to annealing, in {len(gaps)} families", f"mean {np.mean(gaps):.3%}"
    yield Figure(work, 100 * max(gaps), "%", at_most=0.2, detail=detail)
    work = f"Least gain on averaging the prices, in the {len(gains)} where that meets the rules"
    yield Figure(work, 100 * min(gains), "%", at_least=0, detail=f"mean {np.mean(gains):.2%}")

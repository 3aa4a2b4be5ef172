"""How far sets marked `bounded` fall short of the best possible, by the tests' oracles."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure
from tests.support import gaps
from tests.support.random_markets import mixed_market, rarely_wanted_market, ruled_market


def measure(scratch: Path) -> Iterator[Figure]:
    ruled = [one for seed in range(1000) for one in gaps.against_brute_force(ruled_market(seed))]
    bounded = 100 * np.array([one.gap for one in ruled if one.found.status == "bounded"])
    yield Figure(
        "Mixed rules: mean gap of `bounded` sets to brute force",
        bounded.mean(),
        "%",
        at_most=0.1,
        detail=f"worst {bounded.max():.2g}%; {np.sum(bounded > 1e-7)} of {len(bounded):,} sets in "
        "1,000 markets fall short",
    )
    binding = [
        100 * one.gap
        for seed in range(40)
        for one in gaps.against_constrained_solver(rarely_wanted_market(seed))
    ]
    yield Figure(
        "Binding logical prices, to the cent: mean gap to SLSQP on every set",
        float(np.mean(binding)),
        "%",
        at_most=0.1,
        detail=f"worst {max(binding):.2g}%; {len(binding)} sets in 40 markets",
    )
    mixed = [
        100 * one.gap for seed in range(150) for one in gaps.against_many_starts(mixed_market(seed))
    ]
    yield Figure(
        "`*`: worst gap to enumeration with many starts",
        max(mixed),
        "%",
        at_most=0.1,
        detail=f"{len(mixed):,} sets in 150 markets",
    )

"""Which parameters a log cannot identify, what stands in for each, and what would settle it."""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccm.arrays import Flags, Floats, Integers
from mccm.batch import Records
from mccm.estimation.counts import Counts
from mccm.estimation.parameters import (
    APPEAL,
    ATTENTION,
    COMPARERS,
    EXIT,
    GUESSED_EXIT,
    GUESSED_SD_SHARE,
    LIKENESS,
    RELEVANCE,
    Space,
)
from mccm.estimation.validation import listed

Texts = NDArray[np.object_]

FLAT_ABOVE = 0.3
"""An entry is unidentified if the log would leave more than this share of a guess's error."""


class Cause(IntEnum):
    NONE = 0
    NEVER_SHOWN = 1
    NEVER_BOUGHT = 2
    ONE_BUNDLE = 3
    ONE_PRICE = 4
    TWO_PRICES = 5
    SINGLE_OFFERS = 6
    AT_BOUND = 7
    FLAT = 8


FINDINGS = {
    Cause.NONE: "",
    Cause.NEVER_SHOWN: "never shown",
    Cause.NEVER_BOUGHT: "never bought",
    Cause.ONE_BUNDLE: "only ever sold in one bundle",
    Cause.ONE_PRICE: "one price ever shown",
    Cause.TWO_PRICES: "only two prices shown",
    Cause.SINGLE_OFFERS: "never more than one offer shown",
    Cause.AT_BOUND: "at a bound",
    Cause.FLAT: "too little evidence",
}

# The prices to try, as multiples of the usual one. Relevance shows where the price deters nobody.
_TEST_PRICES = {Cause.NEVER_BOUGHT: (0.1, 0.3, 0.6), Cause.AT_BOUND: (0.2, 1, 1.8)}
_USUAL_TEST = (0.5, 1, 1.5)
_PAGE_TEST = "Show the same offers alone and in sets of three or more, at the same prices."

STARTING_GUESS = (
    f"an sd of {GUESSED_SD_SHARE:.0%} of the mean, a mean that makes the usual price the best one, "
    f"a relevance that suits the sales, and an exit probability of {GUESSED_EXIT}"
)

_SOURCES = (
    "the starting guess",
    "the pooled fit, itself partly the starting guess",
    "the pooled fit",
    "the stored value",
)


def find_causes(
    counts: Counts, cells: Records, x: Floats, space: Space, doubt: Floats | None = None
) -> Integers:
    """Why the audience's own requests do not identify each entry, by context and segment.

    Given the share of a guess's error that is left in `doubt`, it adds the entries along which the
    likelihood barely changes. Attention, likeness and appeal have priors that may stand alone.
    """
    (contexts, segments, _), values = x.shape, space.rounded(space.natural(x))
    causes, exits, comparers = np.zeros(x.shape, np.int8), space.entry(EXIT), space.entry(COMPARERS)
    for k in range(space.ancillaries):
        own = _ancillary_causes(cells[cells["offer"] >> k & 1 == 1], k, contexts, segments)
        causes[..., space.offer == 1 << k] = own[..., None]
    several = np.bincount(counts.context[np.diff(counts.starts) > 1], minlength=contexts)
    causes[several == 0, :, comparers : exits + 1] = Cause.SINGLE_OFFERS
    at_bound = np.isin(space.kind, (RELEVANCE, EXIT)) & (values != space.natural(x))
    causes[(causes == Cause.NONE) & at_bound] = Cause.AT_BOUND
    if doubt is not None:  # near an end, much doubt in a logit is little in the probability
        doubt = doubt * np.where(space.is_logit, np.minimum(4 * space.slopes(x), 1), 1)
        causes[(causes == Cause.NONE) & (doubt > FLAT_ABOVE)] = Cause.FLAT
    causes[values[..., comparers] == 1, exits] = Cause.NONE  # nobody walks
    causes[..., comparers] *= space.has_comparers
    causes[..., np.isin(space.kind, (ATTENTION, LIKENESS, APPEAL))] = Cause.NONE
    return causes


def describe(
    causes: Integers,
    pooled: Integers | None,
    is_stored: Flags,
    ancillary: Integers,
    catalogue: Sequence[str],
    usual_prices: Sequence[float | None] | None,
) -> dict[str, Texts]:
    """The columns `finding`, `used` and `price_test`, for rows that are each about an `ancillary`,
    or with -1 about the page. `pooled` is None for a pool's own causes."""
    finding = np.array([FINDINGS[cause] for cause in Cause], object)
    used = np.array([[_used(cause, source) for source in _SOURCES] for cause in Cause], object)
    named = list(zip(catalogue, usual_prices or [None] * len(catalogue), strict=True))
    tests = np.array([[*(price_test(c, *own) for own in named), _PAGE_TEST] for c in Cause], object)
    tests[Cause.NONE] = ""
    source = 0 if pooled is None else 1 + np.isin(pooled, (Cause.NONE, Cause.AT_BOUND))
    return {
        "finding": finding[causes],
        "used": used[causes, np.where(is_stored, -1, source)],
        "price_test": tests[causes, ancillary],
    }


def gap_warnings(pooled: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    """Warn of what a table of pooled estimates leaves open."""
    if (is_open := _is_open(pooled)).any():
        settings = {"exit_probability": "exit probability", "comparers": "share of comparers"}
        rows = zip(
            *(pooled[n][is_open] for n in ("ancillary", "parameter", "finding")), strict=True
        )
        ordered = sorted(rows, key=lambda row: list(FINDINGS.values()).index(row[2]))
        findings = [*dict.fromkeys(f"{a or settings[p]}: {finding}" for a, p, finding in ordered)]
        yield (
            f"The log cannot identify {is_open.sum()} of the {len(is_open)} parameters "
            f"({listed(findings, np.ones(len(findings), bool), most=4)}). "
            "The estimates name each one, what stands in for it, and the price test that would "
            "settle it."
        )


def next_tests(pooled: Mapping[str, NDArray[Any]], vaguest: str, usual: float) -> list[str]:
    """One test for each thing left open, or else for the `vaguest` ancillary."""
    is_open = _is_open(pooled)
    tests = dict(zip(pooled["ancillary"][is_open], pooled["price_test"][is_open], strict=True))
    return [*tests.values()] or [price_test(Cause.FLAT, vaguest, usual)]


def _is_open(estimates: Mapping[str, NDArray[Any]]) -> Flags:
    """A relevance of 1 is at its bound, and a common and harmless answer."""
    return ~np.isin(estimates["finding"], [FINDINGS[Cause.NONE], FINDINGS[Cause.AT_BOUND]])


def _ancillary_causes(cells: Records, k: int, contexts: int, segments: int) -> Integers:
    """A cause for each context and segment, from the cells whose offers hold ancillary k."""
    group, groups = cells["context"] * segments + cells["segment"], contexts * segments

    def total(values: Integers | None = None) -> NDArray[Any]:
        return np.bincount(group, values, groups)

    always_shown = np.full(groups, -1, np.int32)
    np.bitwise_and.at(always_shown, group, cells["offer"])
    offers, prices = total(), total(cells["prices"])
    checks = {
        Cause.NEVER_SHOWN: offers == 0,
        Cause.NEVER_BOUGHT: total(cells["bought"]) == 0,
        Cause.ONE_BUNDLE: always_shown != 1 << k,
        Cause.ONE_PRICE: prices == offers,
        Cause.TWO_PRICES: prices == 2,
    }
    return np.select(list(checks.values()), list(checks)).reshape(contexts, segments)


def _used(cause: Cause, source: str) -> str:
    if cause in (Cause.NONE, Cause.AT_BOUND):
        return "the bound" if cause else ""
    untouched = cause in (Cause.NEVER_SHOWN, Cause.SINGLE_OFFERS)
    return source if untouched else f"{source}, moved to match the sales"


def price_test(cause: Cause, ancillary: str, usual: float | None) -> str:
    """The test that would settle an ancillary's parameters, around its `usual` price if given."""
    multiples = _TEST_PRICES.get(cause, _USUAL_TEST)
    low, middle, high = (
        f"{m:.0%}" if usual is None else f"{m * usual:,.{0 if usual >= 30 else 2}f}"
        for m in multiples
    )
    unit = " of its usual price" if usual is None else ""
    how = " unbundled," * (cause == Cause.ONE_BUNDLE)
    return f"Show {ancillary}{how} at random at {low}, {middle} and {high}{unit}."

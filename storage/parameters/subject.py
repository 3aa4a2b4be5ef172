"""The stored context that a study is of, with what a frozen market leaves out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mccm.calibration import describe_assumption, is_a_guess
from mccm.errors import InputError
from mccm.market import Market
from storage.parameters.markets import to_market
from storage.parameters.store import Store
from storage.suggestions import suggestion


@dataclass(frozen=True)
class Valuation:
    """What one segment thinks of one ancillary. The last four fields say how that was derived."""

    segment: str
    ancillary: str
    mean: float
    sd: float
    relevance: float
    current_price: float | None
    take_rate: float | None = None
    elasticity: float | None = None
    assumptions: str | None = None
    is_a_guess: bool = False


@dataclass(frozen=True)
class Subject:
    """One context of one parameter version."""

    context: str
    currency: str
    parameter_version: int
    market: Market
    names: Mapping[str, str]
    """What shoppers call each ancillary."""
    valuations: tuple[Valuation, ...]
    """The valuations of the ancillaries that are sold, segment by segment."""


def read_subject(store: Store, context: str | None, version: int | None) -> Subject:
    """Read one context of a stored version, by default the latest.

    The context's name may be left out if it is the only one.
    """
    stored = store.read(version)
    number, contexts = stored.version.number, stored.markets["context"].to_pylist()
    if context is None and len(contexts) > 1:
        raise InputError(f"Name a context to study. {suggestion('', contexts)}")
    if context is not None and context not in contexts:
        raise InputError(
            f"Parameter version {number} has no context {context!r}. "
            + suggestion(context, contexts)
        )
    (row,) = stored.markets.slice(0 if context is None else contexts.index(context), 1).to_pylist()
    market = to_market(row)
    names = {own["ancillary"]: own["name"] or own["ancillary"] for own in row["ancillaries"]}
    return Subject(
        row["context"], row["currency"], number, market, names, (*_valuations(row, market),)
    )


def _valuations(row: Mapping[str, Any], market: Market) -> Iterator[Valuation]:
    derived = {
        (own["segment"], own["ancillary"]): {
            "take_rate": own["take_rate"],
            "elasticity": own["elasticity"],
            "assumptions": describe_assumption(own["assumption"]),
            "is_a_guess": is_a_guess(own["assumption"]),
        }
        for own in row["calibrations"] or []
    }
    for number, segment in enumerate(market.segments):
        for k, ancillary in enumerate(market.ancillaries):
            if ancillary.sold:
                yield Valuation(
                    segment.name,
                    ancillary.name,
                    segment.mean[k],
                    segment.sd[k],
                    segment.relevance[k],
                    ancillary.current_price,
                    **derived.get((number, k), {}),
                )

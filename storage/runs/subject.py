"""The context that a study is of, as a night prices it, with what a frozen market leaves out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mccm.calibration import describe_assumption, is_a_guess
from mccm.errors import InputError
from mccm.market import Market
from mccm.offers import UNSEGMENTED, offer_name
from mccm.selection import RankedSet
from mccm.study.menus import todays_offers
from storage.parameters.markets import to_market
from storage.parameters.store import Store, StoredVersion
from storage.runs.layer import layer_of, layered, loaded_layer
from storage.runs.publishing.archive import Archive
from storage.suggestions import suggestion

_Row = dict[str, Any]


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
class Appeal:
    """What a bundle is worth to one segment's comparers beyond its parts."""

    segment: str
    offer: str
    appeal: float
    appeal_sd: float
    current_price: float | None
    take_rate: float | None


@dataclass(frozen=True)
class TiedTo:
    """The contexts that ladders tie this one to, and what those ladders cost."""

    contexts: tuple[str, ...]
    """The rest of its family."""
    untied_revenue: float
    """What its best pages would earn per shopper without them."""
    family_cost: float | None
    """The share of the whole family's revenue that they give up."""


@dataclass(frozen=True)
class Subject:
    """One context of one parameter version."""

    context: str
    currency: str
    parameter_version: int
    market: Market
    names: Mapping[str, str]
    """What shoppers call each ancillary, and each bundle that has a name."""
    valuations: tuple[Valuation, ...]
    """The valuations of the ancillaries that are sold, segment by segment."""
    appeals: tuple[Appeal, ...]
    """Those of the airline's own bundles, and any others that are not 0."""
    learned: bool
    """Whether what was learned from a log stands in for some of the tables' figures."""
    retreated: bool
    ladders: TiedTo | None
    published: Mapping[str, list[RankedSet]] | None
    """The sets of each segment and `*`, where ladders or what was learned have a say in them."""


def read_subject(home: Path, context: str | None, version: int | None, *, stated: bool) -> Subject:
    """Read one context of a stored version, by default the latest.

    The context's name may be left out if it is the only one. `stated` leaves out what was learned.
    """
    stored = Store(home).read(version)
    own = _row_of(stored.markets, context, stored.version.number)
    markets = stored.markets if stated else layered(stored, _layer(home, stored))
    row = _row_of(markets, own["context"], stored.version.number)
    market, learned = to_market(row), repr(row) != repr(own)  # NaN is not equal to itself
    ladders = published = None
    if row["family"] or learned:
        key = "family" if row["family"] else "context"
        family = markets.filter(pc.field(key) == row[key]).to_pylist()
        sets = _priced_together(family, markets.schema)
        published = _ranked(sets, row["context"], market)
        ladders = _ladders(sets, row["context"], family) if row["family"] else None
    names = {a["ancillary"]: a["name"] or a["ancillary"] for a in row["ancillaries"]}
    names |= {offer_name(b["offer"], market.catalogue): b["name"] for b in row["bundles"]}
    return Subject(
        row["context"],
        row["currency"],
        stored.version.number,
        market,
        {offer: name for offer, name in names.items() if name},
        (*_valuations(own, market),),
        (*_appeals(own, market),),
        learned,
        row["retreated"],
        ladders,
        published,
    )


def _row_of(markets: pa.Table, context: str | None, version: int) -> _Row:
    contexts = markets["context"].to_pylist()
    if context is None and len(contexts) > 1:
        raise InputError(f"Name a context to study. {suggestion('', contexts)}")
    if context is not None and context not in contexts:
        raise InputError(
            f"Parameter version {version} has no context {context!r}. "
            + suggestion(context, contexts)
        )
    return markets.slice(0 if context is None else contexts.index(context), 1).to_pylist()[0]


def _layer(home: Path, stored: StoredVersion) -> pa.Table | None:
    """The layer of the run on sale, unless that has none or priced a later version.

    No step holds back a person's changes, so a later version takes it without its anchors."""
    run, number = Archive(home).current(), stored.version.number
    if not run or run.manifest.parameter_version > number or (layer := layer_of(run)) is None:
        return loaded_layer(stored)
    if run.manifest.parameter_version == number:
        return layer
    return layer.filter(pc.field("parameter") != "anchor")


def _priced_together(family: list[_Row], schema: pa.Schema) -> list[_Row]:
    """The sets with everything available, each with the rows of its `offers`."""
    from storage.runs.pricing import price_markets  # most studies can do without the ladders' code

    for row in family:
        row |= {"control_share": 0, "explore_share": 0}
        row["ancillaries"] = [own | {"removable": False} for own in row["ancillaries"]]
    tables = price_markets(pa.Table.from_pylist(family, schema))
    sets, offers = tables["offer_sets"].to_pylist(), iter(tables["offers"].to_pylist())
    return [row | {"offers": [next(offers) for _ in range(row["set_size"])]} for row in sets]


def _ranked(sets: list[_Row], context: str, market: Market) -> dict[str, list[RankedSet]]:
    ranked: dict[str, list[RankedSet]] = {name: [] for name in [*market.shares, UNSEGMENTED]}
    for row in (row for row in sets if row["context"] == context):
        ranked[row["segment"]].append(
            RankedSet(
                {line["offer"]: float(line["price"]) for line in row["offers"]},
                {line["offer"]: line["probability"] for line in row["offers"]},
                row["expected_revenue"],
                row["set_rank"],
                _conversion=row["conversion"],
                **{own.name: row[own.name] for own in fields(RankedSet) if own.name in row},
            )
        )
    return ranked


def _ladders(sets: list[_Row], context: str, family: list[_Row]) -> TiedTo:
    shares = {(r["context"], s["segment"]): s["weight"] for r in family for s in r["segments"]}
    tied, untied = ({row["context"]: 0.0 for row in family} for _ in range(2))
    for row in (row for row in sets if row["is_best"]):
        share = shares.get((row["context"], row["segment"]), 0)
        tied[row["context"]] += share * row["expected_revenue"]
        untied[row["context"]] += share * (row["untied_revenue"] or row["expected_revenue"])
    earned, most = (sum(r["volume"] * own[r["context"]] for r in family) for own in (tied, untied))
    others = tuple(name for name in tied if name != context)
    return TiedTo(others, untied[context], max(1 - earned / most, 0) if most > 0 else None)


def _valuations(stated: _Row, market: Market) -> Iterator[Valuation]:
    derived = {
        (own["segment"], own["ancillary"]): {
            "take_rate": own["take_rate"],
            "elasticity": own["elasticity"],
            "assumptions": describe_assumption(own["assumption"]),
            "is_a_guess": is_a_guess(own["assumption"]),
        }
        for own in stated["calibrations"] or []
    }
    for number, segment in enumerate(market.segments):
        for k, ancillary in enumerate(market.ancillaries):
            values = segment.mean[k], segment.sd[k], segment.relevance[k]
            is_learned = values != (*stated["valuations"][number * len(segment.sd) + k].values(),)
            if ancillary.sold:
                yield Valuation(
                    segment.name,
                    ancillary.name,
                    *values,
                    ancillary.current_price,
                    **({} if is_learned else derived.get((number, k), {})),
                )


def _appeals(stated: _Row, market: Market) -> Iterator[Appeal]:
    take_rates = {
        (own["segment"], offer_name(own["offer"], market.catalogue)): own["take_rate"]
        for own in stated["bundle_calibrations"] or []
    }
    today = todays_offers(market)
    for number, segment in enumerate(market.segments):
        for offer in dict.fromkeys(
            [*(bundle.offer for bundle in market.bundles), *segment.appeals]
        ):
            appeal = segment.appeals.get(offer, 0.0), segment.appeal_sds.get(offer, 0.0)
            yield Appeal(
                segment.name, offer, *appeal, today.get(offer), take_rates.get((number, offer))
            )

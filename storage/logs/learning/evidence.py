"""One currency's counted choices and stored markets, as the arrays that the estimator takes."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers
from mccm.errors import InputError
from mccm.estimation.beliefs import UNLOGGED, Stored
from mccm.estimation.log import UNNAMED, Requests, ShoppingLog
from mccm.limits import MAX_ANCILLARIES, MAX_SEGMENTS
from mccm.offers import UNSEGMENTED
from storage.columns import Coded, field_lists, find, numbers, whole
from storage.parameters.markets import to_batch
from storage.runs.layer import attribute_values
from storage.runs.schema import CONTROL_ARM


class TooManyNamesError(InputError):
    """A currency has more ancillaries or segments than one fit can take."""


def shopping_log(choices: pa.Table, markets: pa.Table, *, as_stored: bool) -> ShoppingLog:
    """The choices, with their names as numbers.

    If `as_stored`, the log takes all the markets' names, logged or not, and a segment that they
    lack counts as not known. Otherwise it has only its own names.
    """
    offers = whole(choices["offers"])
    offer = Coded.of(offers.flatten())
    parts = [name.split("+") for name in offer.names.to_pylist()]
    shown = {part for own in parts for part in own}
    sold, stored_segments = _names(markets, "ancillaries"), _names(markets, "segments")
    catalogue = [name for name in sold if as_stored or name in shown] + sorted(shown - {*sold})

    segment, spellings = Coded.of(choices["segment"]), {s.lower(): s for s in stored_segments}
    meant = [
        spellings.get(
            name.lower(), UNNAMED["segment"] if as_stored or name == UNSEGMENTED else name
        )
        for name in segment.names.to_pylist()
    ]
    segments = sorted({*meant, *(stored_segments if as_stored else ())})
    contexts = sorted((markets if as_stored else choices)["context"].unique().to_pylist())
    _check_sizes(catalogue, segments)

    masks = np.array([sum(1 << catalogue.index(part) for part in own) for own in parts], np.int32)
    entry, mask = numbers(pc.list_parent_indices(offers)), masks[offer.codes]
    keys, bought = entry << MAX_ANCILLARIES | mask, whole(choices["bought"])
    bought_keys = numbers(pc.list_parent_indices(bought)) << MAX_ANCILLARIES
    bought_keys |= masks[find(bought.flatten(), offer.names)]
    order = np.argsort(keys, kind="stable")
    chosen = np.zeros(len(keys), bool)
    chosen[np.searchsorted(keys[order], bought_keys)] = True
    requests = Requests(
        starts=np.append(0, np.cumsum(numbers(offers.value_lengths()))),
        context=find(choices["context"], pa.array(contexts, pa.string())),
        segment=np.array([segments.index(name) for name in meant], np.int32)[segment.codes],
        control=numbers(pc.equal(choices["arm"], CONTROL_ARM).fill_null(False)),
        day=_days(choices),
        count=numbers(choices["requests"]),
        offer=mask[order],
        price=numbers(whole(choices["prices"]).flatten())[order],
        chosen=chosen,
    )
    held_out = numbers(choices["held_out"])
    return ShoppingLog(requests, held_out, tuple(contexts), tuple(segments), tuple(catalogue))


def stored_beliefs(markets: pa.Table, log: ShoppingLog) -> Stored:
    """The markets as the fit's starting belief. All their contexts must be among the log's."""
    market = pc.index_in(pa.array(log.contexts), whole(markets["context"]))
    attributes = attribute_values(markets)
    return Stored(
        to_batch(markets),
        find(markets["context"], pa.array(log.contexts)),
        _logged_numbers(markets, "segments", log.segments),
        _logged_numbers(markets, "ancillaries", log.catalogue),
        attributes={name: Coded.of(cells.take(market)).codes for name, cells in attributes.items()},
        from_take_rate=_from_take_rate(markets),
    )


def in_currency(rows: pa.Table, currency: str) -> pa.Table:
    return rows.filter(pc.equal(rows["currency"], currency))


def currencies_by_size(choices: pa.Table) -> list[str]:
    totals = choices.group_by("currency").aggregate([("requests", "sum")])
    order = [("requests_sum", "descending"), ("currency", "ascending")]
    return list(totals.sort_by(order)["currency"].to_pylist())


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def _members(markets: pa.Table, part: str) -> pa.Array:
    key = "segment" if part == "segments" else "ancillary"
    return field_lists(markets[part], key).flatten()


def _names(markets: pa.Table, part: str) -> list[str]:
    return list(_members(markets, part).unique().to_pylist())


def _logged_numbers(markets: pa.Table, part: str, logged: Sequence[str]) -> Integers:
    found = pc.index_in(_members(markets, part), pa.array(logged, pa.string()))
    return numbers(found.fill_null(UNLOGGED))


def _days(choices: pa.Table) -> Integers:
    """Days since 1970. Rows without a time count as the newest."""
    days = whole(choices["day"]).cast(pa.int32())
    return numbers(days.fill_null((pc.max(days).as_py() or 0) + 1))


def _from_take_rate(markets: pa.Table) -> Flags:
    derived = whole(markets["calibrations"])
    market, rows = numbers(pc.list_parent_indices(derived)), derived.flatten()
    width, counts = (
        numbers(pc.list_value_length(markets[part])) for part in ("ancillaries", "valuations")
    )
    place = numbers(rows.field("segment")) * width[market] + numbers(rows.field("ancillary"))
    flags = np.zeros(counts.sum(), bool)
    flags[(np.cumsum(counts) - counts)[market] + place] = True
    return flags


def _check_sizes(catalogue: Sequence[str], segments: Sequence[str]) -> None:
    for kind, names, most in (
        ("ancillaries", catalogue, MAX_ANCILLARIES),
        ("segments", segments, MAX_SEGMENTS),
    ):
        if len(names) > most:
            raise TooManyNamesError(
                f"One currency has {len(names)} {kind}, and a fit takes at most {most}: "
                f"{', '.join(names[:30])}. Merge some, or give its contexts homes of their own."
            )

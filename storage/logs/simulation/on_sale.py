"""The log of simulated shoppers who are quoted from the run on sale, as a site's would be."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags, Integers, spans
from mccm.errors import InputError
from mccm.estimation.simulation import Shoppers
from mccm.market import Market, Segment
from mccm.pages import Pages
from mccm.shoppers import draw_shoppers
from storage.logs.simulation.rounds import Day, Round
from storage.logs.simulation.truth import Truth, arrivals
from storage.lookup import OfferBook, Quote
from storage.reading.faults import listed, quoted
from storage.runs.publishing.archive import Archive
from storage.runs.schema import CONTROL_ARM

MOST_REQUESTS = 1_000_000
BOOKING_RATE = 0.9
"""Of shoppers who see today's page. It is below 1 so that a kinder page can win bookings."""

_SECONDS_A_DAY = 86_400


class Fares(NamedTuple):
    """What a booking earns, and the margin lost for each 1 of surplus that a page takes."""

    margin: float
    give_up: float = 0.0


class _Visits(NamedTuple):
    """The shoppers who got one quote, which of its offers each bought, and who booked."""

    quote: Quote
    shoppers: Integers
    bought: Flags
    booked: Flags


class Shop:
    """The run on sale, as shoppers meet it."""

    def __init__(self, home: Path, fares: Fares | None = None) -> None:
        self.book, self._fares = OfferBook.open(home), fares
        run = Archive(home).open(self.book.run_id)
        self.parameter_version = run.manifest.parameter_version
        columns = ["context", "currency", "catalogue", "max_bundles", "control_share"]
        self._contexts = {row["context"]: row for row in run.read("contexts", columns).to_pylist()}

    def day(self, truth: Truth, requests: int, kind: Shoppers, seed: int, round_: Round) -> Day:
        """One request from each shopper, spread over the day after the folder's last."""
        if requests > MOST_REQUESTS:
            raise InputError(
                f"--on-sale quotes at most {MOST_REQUESTS:,} shoppers a day. Name a folder, and "
                "simulate several rounds with --days."
            )
        rng = round_.generator(seed, self.parameter_version)
        prefix = rng.bytes(4).hex()
        names = [f"s{prefix}-{number + 1}" for number in range(requests)]

        page_rows: list[dict[str, Any]] = []
        first_row, size = np.empty(requests, int), np.empty(requests, int)
        booked, buyers, bought_rows = np.empty(requests, bool), [], []
        for quote, shoppers, bought, has_booked in self._visits(truth, names, kind, rng):
            buyer, offer = np.nonzero(bought & has_booked[:, None])
            buyers.append(shoppers[buyer])
            bought_rows.append(offer)
            rows = quote.log_rows("any")
            first_row[shoppers], size[shoppers] = len(page_rows), len(rows)
            booked[shoppers] = has_booked
            page_rows += [row | {"price": float(row["price"])} for row in rows]
        if not page_rows:
            raise InputError(f"Run {self.book.run_id} shows these shoppers no offer.")

        chosen = np.zeros(size.sum(), np.int8)
        chosen[(np.cumsum(size) - size)[np.concatenate(buyers)] + np.concatenate(bought_rows)] = 1
        shopper = np.repeat(np.arange(requests), size)
        start = datetime.combine(round_.day_after_last() or self.book.published_at, time(), UTC)
        seconds = int(start.timestamp()) + shopper * _SECONDS_A_DAY // requests
        all_ids = pa.array(names)
        ids = pa.DictionaryArray.from_arrays(shopper.astype(np.int32), all_ids)
        own = {
            "request": ids,
            "shopper": ids,
            "chosen": chosen,
            "time": pa.array(seconds, pa.timestamp("s", "UTC")),
        }
        shown = _encoded(pa.Table.from_pylist(page_rows)).take(spans(first_row, size))
        log = pa.table({name: shown[name] for name in shown.column_names} | own)
        if self._fares is None:
            return Day(log)
        bookers = all_ids.filter(booked & (size > 0))
        margins = np.full(len(bookers), self._fares.margin)
        return Day(log, pa.table({"request": bookers, "fare_margin": margins}))

    def _visits(
        self, truth: Truth, names: list[str], kind: Shoppers, rng: np.random.Generator
    ) -> Iterator[_Visits]:
        listing = truth.markets.select(["context", "currency"]).to_pylist()
        currencies = {row["context"]: row["currency"] for row in listing}
        waiting = rng.permutation(len(names))
        for context, market, count in arrivals(truth.markets, len(names), kind, rng):
            self._check_matches(truth.source, context, market, currencies[context])
            sizes = rng.multinomial(count, list(market.shares.values()))
            for segment, size in zip(market.segments, sizes, strict=True):
                own, waiting = waiting[:size], waiting[size:]
                quotes, shoppers = {}, defaultdict(list)
                for shopper in own.tolist():
                    quote = self.book.quote(context, segment.name, shopper=names[shopper])
                    quotes[quote.id] = quote
                    shoppers[quote.id].append(shopper)
                for quote in quotes.values():
                    yield self._shop(quote, market, segment, np.array(shoppers[quote.id]), rng)

    def _shop(
        self,
        quote: Quote,
        market: Market,
        segment: Segment,
        who: Integers,
        rng: np.random.Generator,
    ) -> _Visits:
        everyone = np.ones(len(who), bool)
        if not quote.offers:
            return _Visits(quote, who, np.zeros((len(who), 0), bool), everyone)
        sample = draw_shoppers(market, segment, len(who), rng)
        bought, surplus = sample.choose(self._page(quote, market))
        if self._fares is None:
            return _Visits(quote, who, bought, everyone)
        rate, is_tested = BOOKING_RATE, self._contexts[quote.context]["control_share"] > 0
        if self._fares.give_up and is_tested and quote.arm != CONTROL_ARM:
            today = self.book.quote(quote.context, segment.name, arm=CONTROL_ARM)
            taken = np.mean(sample.choose(self._page(today, market)).surplus - surplus)
            rate -= self._fares.give_up * float(taken) / self._fares.margin
        return _Visits(quote, who, bought, rng.random(len(who)) < rate)

    def _page(self, quote: Quote, market: Market) -> Pages:
        prices = {offer.offer: float(offer.price) for offer in quote.offers}
        is_list = self._contexts[quote.context]["max_bundles"] is None and quote.arm != CONTROL_ARM
        return Pages.of(prices, market.catalogue, a_la_carte=not is_list)

    def _check_matches(self, source: str, context: str, market: Market, currency: str) -> None:
        place = f"{source}, context {quoted(context)}"
        if context not in self._contexts:
            raise InputError(
                f"{place} is not on sale. Name it as the run does: {listed(self._contexts)}."
            )
        sold = self._contexts[context]
        if currency != sold["currency"]:
            raise InputError(f"{place} is in {currency}, but on sale in {sold['currency']}.")
        if lacking := [a for a in sold["catalogue"].split("+") if a and a not in market.catalogue]:
            raise InputError(f"{place}: give valuations for {listed(lacking)}, which is on sale.")


def _encoded(table: pa.Table) -> pa.Table:
    """The same table with each text held once, however many rows repeat it."""
    columns = (c.dictionary_encode() if c.type == pa.string() else c for c in table.columns)
    return pa.table(list(columns), table.column_names)

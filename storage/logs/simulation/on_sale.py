"""The log of simulated shoppers who are quoted from the run on sale, as a site's would be."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags, Integers, spans
from mccm.errors import InputError
from mccm.estimation.simulation import Shoppers
from mccm.market import Market, Segment
from mccm.pages import Pages
from mccm.shoppers import simulate_choices
from storage.logs.simulation.rounds import Round
from storage.logs.simulation.truth import Truth, arrivals
from storage.lookup import OfferBook, Quote
from storage.reading.faults import listed, quoted
from storage.runs.publishing.archive import Archive
from storage.runs.schema import CONTROL_ARM

MOST_REQUESTS = 1_000_000

_SECONDS_A_DAY = 86_400


class Shop:
    """The run on sale, as shoppers meet it."""

    def __init__(self, home: Path) -> None:
        self.book = OfferBook.open(home)
        run = Archive(home).open(self.book.run_id)
        self.parameter_version = run.manifest.parameter_version
        contexts = run.read("contexts", ["context", "currency", "catalogue", "max_bundles"])
        self._contexts = {row["context"]: row for row in contexts.to_pylist()}

    def log(
        self, truth: Truth, requests: int, kind: Shoppers, seed: int, round_: Round
    ) -> pa.Table:
        """One request from each shopper, over one day. Each round of a folder is a day later."""
        if requests > MOST_REQUESTS:
            raise InputError(
                f"--on-sale quotes at most {MOST_REQUESTS:,} shoppers at a time. Name a folder, "
                "and simulate several rounds."
            )
        rng = round_.generator(seed, self.parameter_version)
        prefix = rng.bytes(4).hex()
        names = [f"s{prefix}-{number + 1}" for number in range(requests)]

        page_rows: list[dict[str, Any]] = []
        first_row, size = np.empty(requests, int), np.empty(requests, int)
        buyers, bought_rows = [], []
        for quote, shoppers, bought in self._visits(truth, names, kind, rng):
            buyer, offer = np.nonzero(bought)
            buyers.append(shoppers[buyer])
            bought_rows.append(offer)
            rows = quote.log_rows("any")
            first_row[shoppers], size[shoppers] = len(page_rows), len(rows)
            page_rows += [row | {"price": float(row["price"])} for row in rows]
        if not page_rows:
            raise InputError(f"Run {self.book.run_id} shows these shoppers no offer.")

        chosen = np.zeros(size.sum(), np.int8)
        chosen[(np.cumsum(size) - size)[np.concatenate(buyers)] + np.concatenate(bought_rows)] = 1
        shopper = np.repeat(np.arange(requests), size)
        start = self.book.published_at + timedelta(days=round_.earlier)
        seconds = int(start.timestamp()) + shopper * _SECONDS_A_DAY // requests
        ids = pa.DictionaryArray.from_arrays(shopper.astype(np.int32), names)
        own = {
            "request": ids,
            "shopper": ids,
            "chosen": chosen,
            "time": pa.array(seconds, pa.timestamp("s", "UTC")),
        }
        shown = _encoded(pa.Table.from_pylist(page_rows)).take(spans(first_row, size))
        return pa.table({name: shown[name] for name in shown.column_names} | own)

    def _visits(
        self, truth: Truth, names: list[str], kind: Shoppers, rng: np.random.Generator
    ) -> Iterator[tuple[Quote, Integers, Flags]]:
        """Each distinct quote, the shoppers who got it, and which of its offers each bought."""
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
                    who = np.array(shoppers[quote.id])
                    yield quote, who, self._choose(quote, market, segment, len(who), rng)

    def _choose(
        self, quote: Quote, market: Market, segment: Segment, count: int, rng: np.random.Generator
    ) -> Flags:
        if not quote.offers:
            return np.zeros((count, 0), bool)
        prices = {offer.offer: float(offer.price) for offer in quote.offers}
        is_list = self._contexts[quote.context]["max_bundles"] is None and quote.arm != CONTROL_ARM
        page = Pages.of(prices, market.catalogue, a_la_carte=not is_list)
        return simulate_choices(market, segment, page.for_each(count), rng)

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

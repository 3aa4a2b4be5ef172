"""The offer book: the run on sale, in memory."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from datetime import datetime
from threading import Lock
from typing import Any, NamedTuple

from mccm.errors import InputError
from mccm.offers import UNSEGMENTED
from storage.concurrency import PerProcess
from storage.lookup import ids
from storage.lookup.answers import BestSet, Quote, new_tuple
from storage.lookup.arms import ARMS, BEST
from storage.lookup.catalogue import Names
from storage.lookup.choosing import (
    NO_LIMITS,
    Choice,
    Limits,
    arm_page,
    checked_limit,
    quoted_page,
    usual_page,
)
from storage.lookup.earlier_runs import EarlierRuns
from storage.lookup.loaded_run import WholeRun
from storage.lookup.part import LoadedPart
from storage.lookup.sources import Source, open_source
from storage.lookup.visits import shopper_id
from storage.ranges import folded
from storage.runs.errors import UnreadableRunError
from storage.runs.publishing.publications import Publication
from storage.runs.run import Run
from storage.suggestions import quoted_list

MAX_TRIP_REQUESTS = 64


class _OnSale(NamedTuple):
    """A publication and its run. They are replaced together, so a reader needs no lock."""

    publication: Publication
    run: WholeRun


class OfferBook:
    """The pages of the run on sale. Only `refresh`, and `recall` of another run, read files."""

    def __init__(self, source: Source, on_sale: _OnSale, earlier: EarlierRuns) -> None:
        self._source = source
        self._on_sale = on_sale
        self._earlier = earlier
        self._refreshing = PerProcess(Lock)

    @classmethod
    def open(cls, home: str | os.PathLike[str]) -> "OfferBook":
        """Read and check the run on sale in a home, or at a mirror's URL.

        Raises NothingOnSaleError or UnreadableRunError.
        """
        source = open_source(home)
        return cls(source, _read_on_sale(source, source.on_sale()), EarlierRuns(source))

    @property
    def run_id(self) -> str:
        return self._on_sale.run.run_id

    @property
    def priced_at(self) -> datetime:
        return self._on_sale.run.priced_at

    @property
    def published_at(self) -> datetime:
        return self._on_sale.publication.published_at

    @property
    def contexts(self) -> Names:
        """Every context's name, sorted."""
        return self._on_sale.run.contexts

    @property
    def attributes(self) -> Names:
        """The names of the attributes that a request can match on, sorted."""
        return self._on_sale.run.attributes.names

    @property
    def default_context(self) -> str | None:
        """The context that states no attribute, and so catches what no other matches."""
        return self._on_sale.run.attributes.default_context

    def refresh(self) -> bool:
        """Move to the run on sale, and say whether that changed anything.

        Other threads read the old run until the new one is whole. If this raises, they keep it.
        """
        with self._refreshing.get():
            publication, held = self._source.on_sale(), self._on_sale
            if publication.run_id == held.run.run_id:
                self._on_sale = _OnSale(publication, held.run)
            else:
                latest = _read_on_sale(self._source, publication)
                self._earlier.forget(latest.run.run_id)
                if self._source.is_remote:  # its quotes must hold through an outage
                    self._earlier.remember(held.run)
                self._on_sale = latest
            return self._on_sale.publication != held.publication

    def match(self, /, **attributes: object) -> str:
        """The context with the most attributes that match. Its blank ones match anything.

        Raises UnknownContextError if none matches, and AmbiguousMatchError on a tie.
        """
        return self._on_sale.run.attributes.match(attributes)[0]

    def best(
        self,
        context: str,
        segment: str | None = None,
        *,
        max_offers: int | None = None,
        unavailable: Iterable[str] | None = None,
        max_bundles: int | None = None,
    ) -> BestSet:
        """The set that earns most within the limits, with nothing `unavailable`."""
        on_sale = self._on_sale
        run = on_sale.run
        _, part, row = run.locate(context)
        limits = NO_LIMITS
        if unavailable or max_offers is not None or max_bundles is not None:
            limits = _limits(run, part, row, unavailable, max_offers, max_bundles)
        choice = usual_page(part, row, segment or UNSEGMENTED, limits)
        sets, page, shown = part.sets, choice.page, choice.shown
        offers = part.offers(row, shown)
        dropped: Names = ()
        if page is None:
            revenue = 0.0
        elif len(shown) == sets.size[page]:
            revenue = sets.revenue[page]
        else:
            dropped = tuple([sets.name(at) for at in sets.offers_of(page) if at not in shown])
            revenue = part.revenue(row, offers)
        fields = (
            context,
            choice.segment,
            offers,
            part.currency(row),
            revenue,
            run.run_id,
            on_sale.publication.published_at,
            choice.segment != segment,
            limits.unavailable.ancillaries,
            limits.unavailable.not_priced_ahead,
            dropped,
        )
        return new_tuple(BestSet, fields)

    def quote(
        self,
        context: str | Mapping[str, object],
        segment: str | None = None,
        *,
        shopper: object = None,
        arm: str | None = None,
        arm_share: float | None = None,
        currency: str | None = None,
        max_offers: int | None = None,
        max_bundles: int | None = None,
        unavailable: Iterable[str] | None = None,
    ) -> Quote:
        """The page to show one shopper, in a context given by its name or by attributes to match.

        `shopper` is any stable id, and decides the arm of a price test. A site that assigns arms
        itself gives `arm`, and `arm_share` too unless it follows the context's own shares. Any
        currency but `currency` is an error.
        """
        run = self._on_sale.run
        unmatched: Names = ()
        if not isinstance(context, str) and isinstance(context, Mapping):
            context, unmatched = run.match(context)
        number, part, row = run.locate(context)
        if currency and currency != part.currency(row):
            _check_currency(currency, part, row, unmatched)
        limits = NO_LIMITS
        if unavailable or max_offers is not None or max_bundles is not None:
            limits = _limits(run, part, row, unavailable, max_offers, max_bundles)
        shopper = "" if shopper is None else shopper_id(shopper)
        shown_arm, in_test = _assign(part, row, shopper, arm, arm_share)

        choose = quoted_page if unavailable else usual_page
        choice = choose(part, row, part.spelling(segment or UNSEGMENTED), limits)
        if shown_arm != BEST:
            choice = arm_page(part, row, shown_arm, choice, limits)
        answer = (
            shown_arm | ids.IN_TEST * in_test | ids.ARM_PAGE * (choice.pages is part.arms),
            number,
            0 if choice.page is None else choice.page + 1,
            part.segment_numbers[choice.segment],
            0 if limits is NO_LIMITS else _hidden(choice),
            run.attribute_bits(unmatched) if unmatched else 0,
            float(arm_share or 0),
        )
        return run.issue(new_tuple(ids.Answer, answer), unmatched, shopper)

    def quote_trip(self, requests: Sequence[Mapping[str, Any]]) -> list[Quote]:
        """A quote for each request, all from one run. A request holds the arguments of `quote`."""
        if len(requests) > MAX_TRIP_REQUESTS:
            raise InputError(
                f"A trip has at most {MAX_TRIP_REQUESTS} requests, and this one has "
                f"{len(requests):,}. Split it."
            )
        book, quotes = copy(self), []  # the copy does not follow a refresh in another thread
        for position, request in enumerate(requests, 1):
            try:
                quotes.append(book.quote(**request))
            except InputError as error:
                raise type(error)(f"Request {position}: {error}") from None
        return quotes

    def recall(self, quote_id: str) -> Quote:
        """The quote with this id, whichever run is on sale now.

        Raises ExpiredQuoteError once its run is pruned, and UnknownQuoteError for a wrong id.
        """
        run_id, answer = ids.read_id(quote_id)
        run = self._on_sale.run
        if run_id == run.run_id:
            return run.recall(quote_id, answer)
        return self._earlier.recall(quote_id, run_id, answer)

    def __copy__(self) -> "OfferBook":
        """A book that shares this one's memory, and is refreshed on its own."""
        return OfferBook(self._source, self._on_sale, self._earlier)

    def __repr__(self) -> str:
        return f"<OfferBook of run {self.run_id}: {len(self.contexts):,} contexts>"


def preview(home: str | os.PathLike[str], run: Run) -> OfferBook:
    """A book of one of a home's runs, as it would answer if that run were on sale."""
    source, publication = open_source(home), Publication(run.run_id, run.manifest.created_at)
    return OfferBook(source, _OnSale(publication, WholeRun(run)), EarlierRuns(source))


def is_in_memory(book: OfferBook, quote_id: str) -> bool:
    """Whether the book can recall this quote without waiting for a disk or a network."""
    run_id, answer = ids.read_id(quote_id)
    return run_id == book.run_id or book._earlier.holds(run_id, answer)


def _read_on_sale(source: Source, publication: Publication) -> _OnSale:
    """Read a publication's run, or its successor's if it is replaced and pruned meanwhile."""
    while True:
        try:
            with source.explaining_faults():
                return _OnSale(publication, WholeRun(source.open_run(publication.run_id)))
        except UnreadableRunError:
            tried, publication = publication, source.on_sale()
            if publication.run_id == tried.run_id:
                raise


def _limits(
    run: WholeRun,
    part: LoadedPart,
    row: int,
    unavailable: Iterable[str] | None,
    max_offers: int | None,
    max_bundles: int | None,
) -> Limits:
    if max_offers is not None and (type(max_offers) is not int or max_offers < 1):
        max_offers = checked_limit("max_offers", max_offers, 1)
    if max_bundles is not None and (type(max_bundles) is not int or max_bundles < 0):
        max_bundles = checked_limit("max_bundles", max_bundles, 0)
    absent = NO_LIMITS.unavailable
    if unavailable:
        absent = run.ancillaries.unavailable(unavailable, part.catalogue(row))
    return new_tuple(Limits, (absent, max_offers, max_bundles))


def _check_currency(expected: str, part: LoadedPart, row: int, unmatched: Names) -> None:
    if folded(str(expected)) != folded(part.currency(row)):
        hint = f" It does not state {quoted_list(unmatched)}: check the value." if unmatched else ""
        raise InputError(
            f"The request expects {expected!r}, but context {part.contexts[row]!r} is priced in "
            f"{part.currency(row)}.{hint}"
        )


def _assign(
    part: LoadedPart, row: int, shopper: str, arm: str | None, arm_share: object
) -> tuple[int, bool]:
    """The arm's number, and whether the shopper could have had another."""
    shares = part.shares(row)
    if arm_share is not None and not (
        arm and isinstance(arm_share, int | float) and 0 < arm_share <= 1
    ):
        raise InputError(
            f"arm_share is {arm_share!r}. Give it only with `arm`, as a share above 0 and up to 1."
        )
    if not arm:
        in_test = bool(shopper) and shares.is_a_test
        return shares.arm_of(shopper) if in_test else BEST, in_test
    number = ARMS.index(arm) if arm in ARMS else None
    if number is None or (number != BEST and not shares.by_arm[number]):
        raise InputError(
            f"Context {part.contexts[row]!r} has no arm {arm!r}. It has "
            f"{quoted_list(shares.arms())}, as its control_share and explore_share decide."
        )
    return number, shares.by_arm[number] > 0


def _hidden(choice: Choice) -> int:
    """A bit for each of the page's offers that is not shown."""
    pages, page, shown = choice.pages, choice.page, choice.shown
    if page is None or len(shown) == pages.size[page]:
        return 0
    return sum([1 << bit for bit, offer in enumerate(pages.offers_of(page)) if offer not in shown])

"""A run in memory, which builds a quote from its answer for quoting and recalling alike."""

from bisect import bisect_right
from collections.abc import Mapping
from hmac import compare_digest
from itertools import accumulate
from threading import Lock
from typing import Any

import pyarrow as pa

from storage.concurrency import PerProcess
from storage.lookup import ids
from storage.lookup.answers import Quote, new_blank, set_attribute
from storage.lookup.arms import ARMS
from storage.lookup.attributes import AttributeIndex
from storage.lookup.catalogue import Ancillaries, Names
from storage.lookup.errors import UnknownContextError
from storage.lookup.part import LoadedPart
from storage.runs.run import Run
from storage.suggestions import suggestion

_MAX_ISSUED = 128
"""More kept quotes would spill out of the processor's cache, and slow the ones that are new."""


class LoadedRun:
    """A run whose quotes can be recalled. Each part is read when it is first needed."""

    def __init__(self, run: Run) -> None:
        self.run_id = run.run_id
        self._run = run
        parts = run.manifest.parts
        self._starts = list(accumulate((p.files["contexts"].rows for p in parts), initial=0))
        self._parts: dict[int, LoadedPart] = {}
        self._reading = PerProcess(Lock)
        self._prefix, self._keys = ids.run_prefix(run.run_id), list(map(ids.signing_key, parts))
        attributes = sorted(run.manifest.attributes)[: ids.MAX_UNMATCHED]
        self._attribute_bits = {name: 1 << bit for bit, name in enumerate(attributes)}

    def holds(self, answer: ids.Answer) -> bool:
        """Whether the part that has this answer is in memory."""
        return bisect_right(self._starts, answer.context) - 1 in self._parts

    def recall(self, quote_id: str, answer: ids.Answer) -> Quote:
        at = bisect_right(self._starts, answer.context) - 1
        if at == len(self._keys) or not compare_digest(
            quote_id.partition(".")[0], ids.write_id(self._prefix, self._keys[at], answer)
        ):
            raise ids.not_an_id(quote_id)
        if at not in self._parts:
            with self._reading.get():
                if at not in self._parts:
                    self._parts[at] = LoadedPart(self._run, self._run.manifest.parts[at])
        bits = self._attribute_bits
        unmatched = tuple(name for name in bits if answer.unmatched & bits[name])
        return Quote(**self._fields(quote_id, at, answer), unmatched=unmatched)

    def _fields(self, quote_id: str, at: int, answer: ids.Answer) -> dict[str, Any]:
        """The fields of a quote but for `unmatched`. The part numbered `at` must be in memory."""
        flags, context, page, segment, hidden, _, arm_share = answer
        part, row, arm = self._parts[at], context - self._starts[at], flags & ids.ARM_BITS
        pages = part.arms if flags & ids.ARM_PAGE else part.sets
        offers = pages.offers_of(page - 1) if page else range(0)
        shown = [o for bit, o in enumerate(offers) if not hidden >> bit & 1] if hidden else offers
        context_share = part.shares(row).by_arm[arm] if flags & ids.IN_TEST else 1.0
        return {
            "id": quote_id,
            "context": part.contexts[row],
            "segment": part.segments[segment],
            "currency": part.currency(row),
            "run_id": self.run_id,
            "arm": ARMS[arm],
            "arm_share": arm_share or context_share,
            "offers": part.quoted_offers(row, pages, shown),
        }


class WholeRun(LoadedRun):
    """A run with every part read and every context indexed, as the one on sale must be."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        manifest = run.manifest
        parts = run.map_parts(lambda part: LoadedPart(run, part))
        self._parts = dict(enumerate(parts))
        self.priced_at = manifest.created_at
        self.contexts = tuple(name for part in parts for name in part.contexts)
        self._numbers = dict(zip(self.contexts, range(len(self.contexts)), strict=True))
        entries = pa.concat_arrays([part.attributes for part in parts])
        self.attributes = AttributeIndex(self.contexts, entries, manifest.attributes)
        catalogues = (catalogue for part in parts for catalogue in part.catalogues)
        self.ancillaries = Ancillaries(manifest.ancillaries, manifest.codes, catalogues)
        self._issued: dict[ids.Answer, dict[str, Any]] = {}
        pa.default_memory_pool().release_unused()

    def issue(self, answer: ids.Answer, unmatched: Names, shopper: str) -> Quote:
        """The quote for an answer. Busy pages are asked for again and again, so they are kept."""
        fields = self._issued.get(answer)
        if fields is None:
            if len(self._issued) >= _MAX_ISSUED:
                self._issued.clear()
            at = bisect_right(self._starts, answer.context) - 1
            quote_id = ids.write_id(self._prefix, self._keys[at], answer)
            fields = self._issued[answer] = self._fields(quote_id, at, answer)
        quote, fields = new_blank(Quote), fields.copy()
        fields["unmatched"], fields["_shopper"] = unmatched, shopper
        set_attribute(quote, "__dict__", fields)
        return quote

    def attribute_bits(self, names: Names) -> int:
        return sum([self._attribute_bits.get(name, 0) for name in names])

    def locate(self, context: str) -> tuple[int, LoadedPart, int]:
        """A context's position in the run, the part that has it, and its row there."""
        number = self._numbers.get(context)
        if number is None:
            raise UnknownContextError(
                f"No context {context!r} is on sale. {suggestion(str(context), self.contexts)}"
            )
        at = bisect_right(self._starts, number) - 1
        return number, self._parts[at], number - self._starts[at]

    def match(self, attributes: Mapping[str, object]) -> tuple[str, Names]:
        """The context for a quote's attributes, and those of them that it does not state."""
        context, stated = self.attributes.match(attributes, strict=False)
        if len(stated) == len(attributes):
            return context, ()
        given = (name for name, value in attributes.items() if value is not None and value != "")
        return context, tuple(sorted(str(name) for name in given if name not in stated))

"""Finding the context that a request's attributes belong to."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mccm.errors import InputError
from storage.columns import BLANK, codes, numbers
from storage.lookup.errors import AmbiguousMatchError, UnknownContextError
from storage.ranges import LOOKUP_ARGUMENTS, folded, parse_point, parse_range
from storage.suggestions import quoted_list, suggestion

Codes = tuple[int, ...]

_MAX_REMEMBERED, _LONGEST_REMEMBERED = 4096, len("2027-06-01")  # a time seldom comes again


class _Attribute:
    """The values that contexts give for one attribute. A value is known by its code."""

    def __init__(self, values: Mapping[int, str]) -> None:
        self._by_text: dict[str, Codes] = {}
        for code, value in values.items():
            for text in _spellings(value):
                self._by_text[text] = (*self._by_text.get(text, ()), code)
        self._ranges = {code: r for code, value in values.items() if (r := parse_range(value))}
        if self._ranges:  # beside `1-3` and `4+`, a plain `0` is a number too
            self._ranges |= {code: p for code, value in values.items() if (p := parse_point(value))}
        self._remembered: dict[str, Codes] = {}

    def matching(self, text: str) -> Codes:
        """The values that equal `text` but for case and outer spaces, or whose range holds it."""
        if not self._ranges:
            return self._by_text.get(folded(text), ())
        found = self._remembered.get(text)
        if found is None:
            found = self._by_text.get(folded(text), ())
            if point := parse_point(text):
                found = tuple({*found, *(c for c, own in self._ranges.items() if own.holds(point))})
            if len(text) <= _LONGEST_REMEMBERED and len(self._remembered) < _MAX_REMEMBERED:
                self._remembered[text] = found
        return found


class _Group(NamedTuple):
    """The contexts that state the same attributes, by their values for them."""

    names: tuple[str, ...]
    contexts: dict[Codes, int]


class AttributeIndex:
    """Contexts grouped by which attributes they state, so that a match is a probe per group."""

    def __init__(self, contexts: Sequence[str], entries: pa.MapArray, declared: list[str]) -> None:
        owner = np.repeat(np.arange(len(entries)), np.diff(numbers(entries.offsets)))
        name_of, names = codes(entries.keys)
        value_of, self._values = codes(entries.items)
        names += sorted(set(declared) - set(names))
        self._contexts = contexts
        self.names = tuple(sorted(names))
        # One spare column, so that rows still have a width when there are no attributes.
        table = np.full((len(contexts), len(names) + 1), BLANK, np.int32)
        table[owner, name_of] = value_of
        self._attributes = {
            name: _Attribute({c: self._values[c] for c in np.unique(column).tolist() if c != BLANK})
            for name, column in zip(names, table.T, strict=False)
        }
        self._no_options: dict[str, Codes] = dict.fromkeys(names, ())

        # The contexts that have just the same attributes as an earlier one, under that one.
        self._twins: dict[int, list[int]] = {}
        stated = (table != BLANK).view(f"V{len(names) + 1}")
        patterns, pattern_of = np.unique(stated, return_inverse=True)
        members = (np.flatnonzero(pattern_of == n) for n in range(len(patterns)))
        groups = [self._group(names, table, rows) for rows in members]
        groups.sort(key=lambda group: -len(group.names))
        self._ranks = [list(rank) for _, rank in groupby(groups, lambda group: len(group.names))]
        catch_all = groups[-1].contexts.get(())
        self.default_context = None if catch_all is None else contexts[catch_all]

    def match(
        self, request: Mapping[str, object], *, strict: bool = True
    ) -> tuple[str, tuple[str, ...]]:
        """The context that matches most attributes, and the names of those that it states.

        An attribute that no context has is an error if `strict`, or if it looks misspelt.
        """
        options = self._no_options.copy()
        for name, value in request.items():
            if name not in self._attributes:
                self._check_unknown(name, request, strict)
            elif value is not None:
                options[name] = self._attributes[name].matching(str(value))
        for rank in self._ranks:
            found = []
            for group in rank:
                for key in product(*map(options.__getitem__, group.names)):
                    if key in group.contexts:
                        found.append((group, key))
            if found:
                group, key = found[0]
                if len(found) > 1 or group.contexts[key] in self._twins:
                    group, key = self._closest(found, request)
                return self._contexts[group.contexts[key]], group.names
        raise UnknownContextError(
            f"No context matches {_described(request)}. Add one to the contexts table, or a "
            "context with blank attributes to catch every other request."
        )

    def _group(self, names: list[str], table: np.ndarray, rows: np.ndarray) -> _Group:
        columns = np.flatnonzero(table[rows[0]] != BLANK).tolist()
        keys = list(zip(*table[rows][:, columns].T.tolist(), strict=True)) or [()] * len(rows)
        contexts: dict[Codes, int] = {}
        for key, row in zip(keys, rows.tolist(), strict=True):
            if (first := contexts.setdefault(key, row)) != row:
                self._twins.setdefault(first, []).append(row)
        return _Group(tuple(names[column] for column in columns), contexts)

    def _check_unknown(self, name: str, request: Mapping[str, object], strict: bool) -> None:
        if name in LOOKUP_ARGUMENTS:
            raise InputError(f"{name!r} is not an attribute. Give it beside them, as `{name}`.")
        if strict or any(meant not in request for meant in _alike(str(name), self.names)):
            raise InputError(
                f"No context has an attribute {name!r}. {suggestion(str(name), self.names)}"
            )

    def _closest(
        self, found: list[tuple[_Group, Codes]], request: Mapping[str, object]
    ) -> tuple[_Group, Codes]:
        """Of matches that state equally many attributes, the one that is most nearly exact."""
        distances = [
            sum(
                _distance(self._values[code], str(request[name]))
                for name, code in zip(group.names, key, strict=True)
            )
            for group, key in found
        ]
        closest = [match for match, d in zip(found, distances, strict=True) if d == min(distances)]
        firsts = [group.contexts[key] for group, key in closest]
        rows = sorted(row for first in firsts for row in (first, *self._twins.get(first, ())))
        if len(rows) == 1:
            return closest[0]
        raise AmbiguousMatchError(
            f"{len(rows):,} contexts match {_described(request)} equally well"
            f"{', among them' if len(rows) > 4 else ':'} "
            f"{quoted_list(self._contexts[row] for row in rows[:4])}. Ask for one by name, or give "
            "one more attributes in the contexts table."
        )


def _spellings(value: str) -> list[str]:
    """The folded texts that mean a value. pandas writes 2 as 2.0 in a column that has blanks."""
    text = folded(value)
    whole = text.removesuffix(".0")
    return [whole, f"{whole}.0"] if whole.isdecimal() else [text]


def _distance(stated: str, asked: str) -> int:
    """0 for the same text, 1 for another way to write the same value, and 2 for a range."""
    if stated == asked:
        return 0
    return 2 if parse_range(stated) and folded(stated) != folded(asked) else 1


@lru_cache(maxsize=64)
def _alike(name: str, known: tuple[str, ...]) -> list[str]:
    """The known names that `name` could be a misspelling of."""
    spellings = {folded(other): other for other in known}
    return [spellings[close] for close in get_close_matches(folded(name), spellings, cutoff=0.75)]


def _described(request: Mapping[str, object]) -> str:
    pairs = ", ".join(f"{name}={value!r}" for name, value in request.items())
    return pairs or "a request with no attributes"

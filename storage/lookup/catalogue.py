"""What a context sells, and which of it a request says is unavailable."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mccm.errors import InputError
from storage.columns import BLANK, codes, numbers, whole
from storage.suggestions import suggestion

Names = tuple[str, ...]
Labels = dict[str, str | None]
"""The names, or the codes, of ancillaries and bundles."""

_TEXTS = ("catalogue", "removable")
_LISTS = ("names", "codes", "bundles", "bundle_names", "bundle_codes")
CATALOGUE_COLUMNS = [*_TEXTS, *_LISTS]

_MAX_REMEMBERED, _LONGEST_REMEMBERED = 4096, 256


class _Described(dict[str, dict[str, Any]]):
    """The fields of each quoted offer that do not depend on the page, made on first use."""

    def __init__(self, names: Labels, codes: Labels) -> None:
        self._names, self._codes = names, codes

    def __missing__(self, offer: str) -> dict[str, Any]:
        ancillaries = split_offer(offer)
        names = tuple(self._names.get(key) or key for key in ancillaries)
        self[offer] = {
            "offer": offer,
            "ancillaries": ancillaries,
            "names": names,
            "codes": tuple(self._codes.get(key) for key in ancillaries),
            "price": None,
            "parts_price": None,
            "name": self._names.get(offer) or " + ".join(names),
            "code": self._codes.get(offer),
        }
        return self[offer]


class Catalogue:
    """What a context sells, with its names and codes. Contexts share these."""

    def __init__(self, row: Mapping[str, Any]) -> None:
        def labels(offers: Sequence[str] | None, column: str) -> Labels:
            return dict(zip(offers or (), row[column] or (), strict=False))

        self.ancillaries = split_offer(row["catalogue"])
        self.removable = split_offer(row["removable"])
        code_of = labels(self.ancillaries, "codes")
        self.described = _Described(
            labels(self.ancillaries, "names") | labels(row["bundles"], "bundle_names"),
            code_of | labels(row["bundles"], "bundle_codes"),
        )
        self.by_code: dict[str, list[str]] = {}
        for ancillary, code in code_of.items():
            if code:
                self.by_code.setdefault(code, []).append(ancillary)


class Unavailable(NamedTuple):
    """The ancillaries that a request takes out of a context's catalogue."""

    ancillaries: Names = ()
    priced_ahead: str = ""
    """The removable ones, written like an offer, which is how a price list's key has them."""
    not_priced_ahead: Names = ()


class Ancillaries:
    """Every ancillary that a run knows, sold or not, by its key or its code."""

    def __init__(
        self, keys: Iterable[str], by_code: Mapping[str, list[str]], sold: Iterable[Catalogue]
    ) -> None:
        known = set(keys)
        self._meanings = {code: set(ancillaries) for code, ancillaries in by_code.items()}
        for catalogue in sold:
            known.update(catalogue.ancillaries)
            for code, ancillaries in catalogue.by_code.items():
                self._meanings.setdefault(code, set()).update(ancillaries)
        self._meanings |= {key: {key} for key in known}
        self._remembered: dict[tuple[Catalogue, str], Unavailable] = {}

    def unavailable(self, given: Iterable[str], catalogue: Catalogue) -> Unavailable:
        """Read a request's list. An ancillary that only other contexts sell is passed over."""
        text = given if isinstance(given, str) else "+".join(map(str, given))
        found = self._remembered.get((catalogue, text))
        if found is None:
            found = self._read(text, catalogue)
            if len(self._remembered) < _MAX_REMEMBERED and len(text) <= _LONGEST_REMEMBERED:
                self._remembered[catalogue, text] = found
        return found

    def _read(self, text: str, catalogue: Catalogue) -> Unavailable:
        named = {key for word in text.split("+") for key in self._meaning(word.strip(), catalogue)}
        absent = [key for key in catalogue.ancillaries if key in named]
        return Unavailable(
            tuple(absent),
            "+".join([key for key in absent if key in catalogue.removable]),
            tuple([key for key in absent if key not in catalogue.removable]),
        )

    def _meaning(self, word: str, catalogue: Catalogue) -> Iterable[str]:
        if word in catalogue.ancillaries:
            return (word,)
        if word in self._meanings:
            return catalogue.by_code.get(word) or self._meanings[word]
        several = word.replace(",", " ").split()  # a URL turns `seat+meal` into `seat meal`
        if all(each in self._meanings for each in several):
            return [key for each in several for key in self._meaning(each, catalogue)]
        raise InputError(
            f"unavailable: {word!r} is not an ancillary. {suggestion(word, sorted(self._meanings))}"
        )


def read_catalogues(contexts: pa.Table) -> tuple[list[Catalogue], NDArray[np.intp]]:
    """The distinct catalogues of a `contexts` table, and each row's position among them."""
    keys = np.column_stack(
        [codes(contexts[name])[0] for name in _TEXTS]
        + [_list_codes(whole(contexts[name])) for name in _LISTS]
    )
    rows = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()
    _, firsts, positions = np.unique(rows, return_index=True, return_inverse=True)
    columns = {name: contexts[name] for name in CATALOGUE_COLUMNS}
    distinct = ({name: c[row].as_py() for name, c in columns.items()} for row in firsts.tolist())
    return list(map(Catalogue, distinct)), positions


def split_offer(offer: str) -> Names:
    return tuple(offer.split("+")) if offer else ()


def _list_codes(lists: pa.ListArray) -> NDArray[np.int32]:
    """A column of lists of text as a matrix, in which equal lists have equal rows."""
    values, lengths = lists.flatten(), np.diff(numbers(lists.offsets))
    width = 0 if values.null_count == len(values) else lengths.max()
    matrix = np.full((len(lists), width), BLANK, np.int32)
    if width:
        encoded = values.dictionary_encode(null_encoding="encode")
        matrix[np.arange(width) < lengths[:, None]] = numbers(encoded.indices)
    return matrix

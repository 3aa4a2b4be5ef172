"""The way into the store."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from storage.parameters.inputs import TABLES, Inputs, read_inputs
from storage.parameters.inputs.attributes import attribute_headings
from storage.parameters.inputs.checks.costs import changed_costs
from storage.parameters.inputs.network import Network
from storage.parameters.store.database import StoreError
from storage.parameters.store.versions import Store, Version
from storage.reading.sources import Source


@dataclass(frozen=True)
class Loaded:
    """The version that holds the tables, and whether this load made it.

    `rows` counts each table's rows, and `notices` says what was assumed or ignored. `attributes`
    and `currencies` are those that the contexts were found to have.
    """

    version: Version
    is_new: bool
    contexts: int
    rows: dict[str, int]
    notices: tuple[str, ...]
    attributes: tuple[str, ...] = ()
    currencies: tuple[str, ...] = ()

    def describe(self) -> str:
        """The currencies and attributes in one line, so that a misread column is seen."""
        label = "Currency" if len(self.currencies) == 1 else "Currencies"
        attributes = ", ".join(self.attributes) or "none"
        return f"{label}: {', '.join(self.currencies)}. Attributes: {attributes}."


def load(source: Source, home: str | PathLike[str], *, encoding: str | None = None) -> Loaded:
    """Check input tables, and store them as the latest version unless they are that already.

    `source` is a path, or a mapping from table names to pandas DataFrames or Arrow tables.
    `encoding` names the code page of text files that are not Unicode.
    Raises one `InputError` that lists every fault, and then stores nothing.
    """
    attributes = Store(home).attribute_names()  # they stay attributes, even if named like a column
    inputs = read_inputs(source, encoding=encoding, stored_attributes=attributes)
    return store_inputs(inputs, home, _described(source))


def store_inputs(inputs: Inputs, home: str | PathLike[str], source: str) -> Loaded:
    """Store checked tables as the latest version. `source` says where they came from."""
    store = Store(home)
    version, is_new = store.add(inputs, source)
    notices = inputs.notices
    if is_new and version.number > 1:
        notices += _cost_notices(store, version.number - 1, inputs)
    rows = {name: len(data) for name, data in inputs.tables.items()}
    attributes = tuple(attribute_headings(TABLES["contexts"], inputs.tables["contexts"]))
    contexts, currencies = len(inputs.markets), tuple(inputs.decimals)
    return Loaded(version, is_new, contexts, rows, notices, attributes, currencies)


def _cost_notices(store: Store, earlier: int, inputs: Inputs) -> tuple[str, ...]:
    if not len(inputs.markets["calibrations"].combine_chunks().flatten()):
        return ()
    try:
        before = store.read(earlier).network
    except StoreError:  # a load is how a damaged version is mended
        return ()
    return tuple(changed_costs(before, Network.of(inputs.tables, inputs.decimals)))


def _described(source: Source) -> str:
    if not isinstance(source, str | PathLike):
        return "Python"
    path = str(Path(source).expanduser().resolve())
    return path.encode(errors="backslashreplace").decode()  # a file's name need not be Unicode

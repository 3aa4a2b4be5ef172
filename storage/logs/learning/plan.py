"""Match a log to the stored parameters: what the fit starts from, and each context's currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Integers
from mccm.estimation.beliefs import UNLOGGED, Stored
from mccm.estimation.log import UNNAMED, ShoppingLog
from storage.columns import field_lists
from storage.currencies import is_written_whole
from storage.logs.counting import LogFile
from storage.logs.learning import earlier_guards
from storage.logs.learning.keyed import overlaid, stacked
from storage.parameters.inputs import TABLES, resolve
from storage.parameters.inputs.guard_record import GUARD
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.tables import DEFAULT_CURRENCY
from storage.parameters.markets import MARKETS, to_batch
from storage.parameters.store import Store, Version
from storage.parameters.store.versions import StoredVersion
from storage.reading import Faults
from storage.reading.cells import check_currency_option
from storage.reading.faults import listed, quoted
from storage.reading.signs import sign_fits

_START_AFRESH = "To carry nothing over, give a --home that holds no store."


@dataclass(frozen=True)
class Plan:
    """A log that is ready to fit. `currencies` has one for each of its contexts.

    `tables` are those of the stored `version`, if any. They have gained a row for each of the
    `new_contexts`, and lost the rules that an earlier guard wrote for the log's contexts.
    """

    name: str
    log: ShoppingLog
    currencies: list[str]
    version: int | None
    tables: dict[str, pa.Table]
    new_contexts: list[str]
    guard_record: pa.Table
    versions_with_files: list[Version]  # whose guard's record is not in the store
    notices: list[str]

    @cached_property
    def network(self) -> Network:
        return Network.of(self.tables)

    def log_in(self, currency: str) -> ShoppingLog:
        return self.log.only(np.array(self.currencies) == currency)

    def currencies_by_size(self) -> list[str]:
        names, code = np.unique(self.currencies, return_inverse=True)
        requests = np.bincount(code[self.log.requests.context])
        return list(names[np.argsort(-requests, kind="stable")].tolist())

    def markets_of(self, log: ShoppingLog) -> pa.Table:
        """The markets of those of the log's contexts that have valuations, even inherited ones."""
        return self._markets.filter(pc.is_in(self._markets["context"], pa.array(log.contexts)))

    def stored_markets(self, log: ShoppingLog) -> Stored:
        markets = self.markets_of(log)
        return Stored(
            to_batch(markets),
            pc.index_in(markets["context"], pa.array(log.contexts)).to_numpy(),
            logged_numbers(markets, "segments", "segment", log.segments),
            logged_numbers(markets, "ancillaries", "ancillary", log.catalogue),
        )

    @cached_property
    def _markets(self) -> pa.Table:
        markets = resolve(self.tables) if self.version else MARKETS.empty_table()
        return markets.filter(pc.greater(pc.list_value_length(markets["valuations"]), 0))


def logged_numbers(markets: pa.Table, part: str, key: str, logged: Sequence[str]) -> Integers:
    """The log's number for each segment or ancillary of each market, or UNLOGGED."""
    names = field_lists(markets[part], key).flatten()
    return pc.index_in(names, pa.array(logged)).fill_null(UNLOGGED).to_numpy()


def make_plan(
    file: LogFile, home: Path, currency: str | None = None, version: int | None = None
) -> Plan:
    """Match a log to a stored version, by default the latest.

    Raises one `InputError` that lists everything in which the log and the store disagree.
    """
    check_currency_option(currency)
    faults, store = Faults(), Store(home)
    faults.notices += file.notices
    file, stored = _matched(file, store.read(version) if store.versions() else None, faults)
    currencies = _currencies(file, stored, currency and currency.upper(), faults)
    faults.raise_if_any()

    tables = {name: table.schema.empty_table() for name, table in TABLES.items()}
    record, from_files = GUARD.schema.empty_table(), list[Version]()
    if stored:
        record, from_files = earlier_guards.latest_record(store, stored.guard)
        rules, lifted = earlier_guards.lift(stored.tables["rules"], record, file.log.contexts)
        tables = stored.tables | {"rules": rules}
        if lifted:
            faults.notice(f"Rules of an earlier fit's guard that did not carry over: {lifted:,}.")

    known = _names(stored, "context")
    logged = pa.table({"context": file.log.contexts, "currency": currencies})
    new = logged.filter(pc.invert(pc.is_in(logged["context"], pa.array(known, pa.string()))))
    every = stacked(pa.table({"context": pa.array(known, pa.string())}), new)
    tables["contexts"] = overlaid(tables["contexts"], every, ["context"])
    return Plan(
        file.name,
        file.log,
        currencies,
        stored.version.number if stored else None,
        tables,
        new["context"].to_pylist(),
        record,
        from_files,
        faults.notices,
    )


def _names(stored: StoredVersion | None, column: str) -> list[str]:
    """The stored contexts, segments or ancillaries."""
    return list(stored.network.names_in(column).names.to_pylist()) if stored else []


def _matched(
    file: LogFile, stored: StoredVersion | None, faults: Faults
) -> tuple[LogFile, StoredVersion | None]:
    """The log under the store's names, and the stored version unless they share no ancillary."""
    log, sold = file.log, _names(stored, "ancillary")
    if sold and {a.lower() for a in sold}.isdisjoint(a.lower() for a in log.catalogue):
        faults.notice(
            f"The log shows none of the stored ancillaries ({listed(sold)}), so nothing carries "
            "over. Running these tables would replace all that is stored."
        )
        stored = None
    contexts = _names(stored, "context")
    if log.contexts == (UNNAMED["context"],) and len(contexts) == 1:
        codes, signs, thousands = (
            [mark._replace(context=contexts[0]) for mark in marks]
            for marks in (file.codes, file.signs, file.thousands)
        )
        log = replace(log, contexts=(contexts[0],))
        file = replace(file, log=log, codes=codes, signs=signs, thousands=thousands)

    named = {"context": log.contexts, "segment": log.segments, "ancillary": log.catalogue}
    for kind, names in named.items():
        _check_case(f"{file.name}, {kind}", names, _names(stored, kind), faults)
    if stored and stored.attribute_names:
        _refuse_new_contexts(file, contexts, faults)
    return file, stored


def _check_case(place: str, names: Sequence[str], stored: Sequence[str], faults: Faults) -> None:
    first = {name.lower(): name for name in reversed([*stored, *names])}
    faults.add_each(
        [name for name in names if first[name.lower()] != name],
        lambda name: (
            f"{place}: {quoted(name)} differs only by case from {quoted(first[name.lower()])}. "
            "Write it one way, as the store does if it has it."
        ),
    )


def _refuse_new_contexts(file: LogFile, contexts: Sequence[str], faults: Faults) -> None:
    """Refuse contexts that are not stored, where the stored ones have attributes.

    A new context would have none, and so would match every request.
    """
    known = {name.lower() for name in contexts}

    def describe(name: str) -> str:
        if file.log.contexts == (UNNAMED["context"],):
            return f"{file.name} names no context, but several are stored. Add a context column."
        near = get_close_matches(name, contexts, 1)
        return (
            f"{file.name}, context: {quoted(name)} is not stored, so it has no attributes. "
            f"{f'Write {quoted(near[0])} if that is meant, or load' if near else 'Load'} "
            f"tables that list it first. {_START_AFRESH}"
        )

    faults.add_each([name for name in file.log.contexts if name.lower() not in known], describe)


def _currencies(
    file: LogFile, stored: StoredVersion | None, given: str | None, faults: Faults
) -> list[str]:
    """The currency of each logged context: the stored one, or else the log's, or else `given`.

    Adds a fault wherever they disagree.
    """
    known: dict[str, str] = {}
    if stored:
        known = dict(
            zip(_names(stored, "context"), stored.network.currencies.to_pylist(), strict=True)
        )
    usual = set(known.values()) or {DEFAULT_CURRENCY}
    known = {mark.context: mark.text for mark in reversed(file.codes)} | known
    unknown = [context for context in file.log.contexts if context not in known]
    if unknown and not given and len(usual) > 1 and not faults.count:
        faults.add(
            f"{file.name}: the currency of {listed(map(quoted, unknown))} is not stored. "
            "Add a currency column, or give --currency."
        )
    elif unknown and not given and not stored:
        faults.notice(f"Prices are taken to be in {min(usual)}. If they are not, give --currency.")
    known |= dict.fromkeys(unknown, given or min(usual))

    faults.add_each(
        [m for m in file.codes + file.signs if not sign_fits(m.text, known[m.context])],
        lambda mark: (
            f"{mark.place}: written in {mark.text}, but context {quoted(mark.context)} is in "
            f"{known[mark.context]}. Prices are never converted: correct the log, the stored "
            "currency or --currency."
        ),
    )
    faults.add_each(
        [mark for mark in file.thousands if is_written_whole(known[mark.context])],
        lambda mark: (
            f"{mark.place}: {quoted(mark.text)} may mean thousands, since {known[mark.context]} is "
            "written without decimals. Write prices without a thousands separator."
        ),
    )
    currencies = [known[context] for context in file.log.contexts]
    if given and not unknown and given not in currencies:
        faults.add(
            f"--currency is {given}, but the log's contexts are in {listed(sorted({*currencies}))}."
            f" Leave it out. {_START_AFRESH}"
        )
    return currencies

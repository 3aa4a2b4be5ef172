"""Match a log to the stored parameters: what carries over, and each context's currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from flows.fit.guard import lift_earlier_guards
from flows.terminal import counted
from mccm.errors import InputError
from mccm.estimation.log import UNNAMED, ShoppingLog
from storage.inputs import TABLES
from storage.inputs.network import Network
from storage.logs import LogFile, read_log
from storage.reading import Faults, Rows
from storage.reading.cells import DECIMALS
from storage.reading.faults import listed, quoted
from storage.reading.signs import sign_fits
from storage.store import Store, Version

_USUAL_CURRENCY = str(TABLES["contexts"]["currency"].default)
_START_AFRESH = "To carry nothing over, give a --home that holds no store."


@dataclass(frozen=True)
class Stored:
    """The tables of a parameter version. With no `version`, they are all empty."""

    version: int | None
    tables: dict[str, pa.Table]

    @cached_property
    def network(self) -> Network:
        return Network({name: Rows.of(table, self.tables[name]) for name, table in TABLES.items()})

    def names(self, column: str) -> list[str]:
        """Its contexts, segments or ancillaries."""
        return list(self.network.names_in(column).names.to_pylist()) if self.version else []


NOTHING_STORED = Stored(None, {name: table.schema.empty_table() for name, table in TABLES.items()})


@dataclass(frozen=True)
class Plan:
    """A log that is ready to fit. `currencies` has one for each of its contexts."""

    name: str
    log: ShoppingLog
    currencies: list[str]
    stored: Stored
    versions: list[Version]
    notices: list[str]

    def log_in(self, currency: str) -> ShoppingLog:
        return self.log.only(np.array(self.currencies) == currency)

    def currencies_by_size(self) -> list[str]:
        names, code = np.unique(self.currencies, return_inverse=True)
        requests = np.bincount(code[self.log.requests.context])
        return list(names[np.argsort(-requests, kind="stable")].tolist())


def make_plan(
    log: Path, home: Path, currency: str | None = None, encoding: str | None = None
) -> Plan:
    """Raises one `InputError` that lists everything in which the log and the store disagree."""
    if currency is not None and currency.upper() not in DECIMALS:
        raise InputError(f"currency {quoted(currency)} is unknown. Give a code such as USD.")
    file, faults, store = read_log(log, encoding=encoding), Faults(), Store(home)
    faults.notices += file.notices
    versions = store.versions()
    stored = Stored(versions[-1].number, store.tables(versions[-1].number)) if versions else None

    file, stored = _matched(file, stored or NOTHING_STORED, faults)
    currencies = _currencies(file, stored, currency and currency.upper(), faults)
    faults.raise_if_any()

    rules, lifted = lift_earlier_guards(stored.tables["rules"], file.log.contexts, versions)
    if lifted:
        faults.notice(f"{counted(lifted, 'rule')} of an earlier fit's guard did not carry over.")
    stored = replace(stored, tables=stored.tables | {"rules": rules})
    return Plan(file.name, file.log, currencies, stored, versions, faults.notices)


def _matched(file: LogFile, stored: Stored, faults: Faults) -> tuple[LogFile, Stored]:
    """The log under the store's names, and as much of the store as concerns it."""
    log, sold = file.log, stored.names("ancillary")
    if sold and {a.lower() for a in sold}.isdisjoint(a.lower() for a in log.catalogue):
        faults.notice(
            f"The log shows none of the stored ancillaries ({listed(sold)}), so nothing carries "
            "over. Running these tables would replace all that is stored."
        )
        stored = NOTHING_STORED
    contexts = stored.names("context")
    if log.contexts == (UNNAMED["context"],) and len(contexts) == 1:
        codes, signs = (
            [m._replace(context=contexts[0]) for m in marks] for marks in (file.codes, file.signs)
        )
        log = replace(log, contexts=(contexts[0],))
        file = replace(file, log=log, codes=codes, signs=signs)

    named = {"context": log.contexts, "segment": log.segments, "ancillary": log.catalogue}
    for kind, names in named.items():
        _check_case(f"{file.name}, {kind}", names, stored.names(kind), faults)
    _check_new_contexts(file, stored, faults)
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


def _check_new_contexts(file: LogFile, stored: Stored, faults: Faults) -> None:
    """A context without attributes matches every request, so it cannot join those with some."""
    if not TABLES["contexts"].attributes(stored.tables["contexts"]):
        return
    contexts = stored.names("context")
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


def _currencies(file: LogFile, stored: Stored, given: str | None, faults: Faults) -> list[str]:
    """The store's word comes first, then the log's, then the option's. All must agree."""
    known: dict[str, str] = {}
    if stored.version:
        known = dict(
            zip(stored.names("context"), stored.network.currencies.to_pylist(), strict=True)
        )
    usual = set(known.values()) or {_USUAL_CURRENCY}
    known = {mark.context: mark.text for mark in reversed(file.codes)} | known
    unknown = [context for context in file.log.contexts if context not in known]
    if unknown and not given and len(usual) > 1 and not faults.count:
        faults.add(
            f"{file.name}: the currency of {listed(map(quoted, unknown))} is not stored. "
            "Add a currency column, or give --currency."
        )
    elif unknown and not given and not stored.version:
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
    currencies = [known[context] for context in file.log.contexts]
    if given and not unknown and given not in currencies:
        faults.add(
            f"--currency is {given}, but the log's contexts are in {listed(sorted({*currencies}))}."
            f" Leave it out. {_START_AFRESH}"
        )
    return currencies

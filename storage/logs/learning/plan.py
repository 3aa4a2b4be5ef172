"""Match a log to the stored parameters, for `mccm fit`: what it starts from, and what it adds."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from mccm.errors import InputError
from mccm.estimation.fitting import FittedShoppers, Runner, fit_log, in_turn
from mccm.estimation.result import FittedLog
from storage.columns import whole
from storage.logs.counting import Counts, SetAside
from storage.logs.learning.evidence import in_currency, shopping_log, stored_beliefs
from storage.logs.learning.start import starting_version
from storage.parameters.inputs import TABLES, resolve
from storage.parameters.inputs.guard_record import GUARD, lift_guard
from storage.parameters.inputs.network import Network
from storage.parameters.markets import MARKETS
from storage.parameters.store import Store, StoredVersion
from storage.query import overlaid, query
from storage.reading.faults import listed, quoted


@dataclass(frozen=True)
class Plan:
    """A log's choices, ready to be fitted.

    `tables` are those of the `stored` version, if one carries over. They have gained a row for each
    of the `new_contexts`, and lost the rules that an earlier guard wrote for the log's contexts.
    """

    name: str
    choices: pa.Table
    stored: StoredVersion | None
    tables: dict[str, pa.Table]
    new_contexts: list[str]
    notices: list[str]
    set_aside: list[SetAside]

    @cached_property
    def network(self) -> Network:
        return Network.of(self.tables)

    @cached_property
    def markets(self) -> pa.Table:
        """The markets of those of the log's contexts that have valuations, even inherited ones."""
        markets = resolve(self.tables) if self.stored else MARKETS.empty_table()
        markets = markets.filter(pc.greater(pc.list_value_length(markets["valuations"]), 0))
        return markets.filter(pc.is_in(markets["context"], self.choices["context"].unique()))

    def fit(
        self,
        currency: str,
        *,
        guard: bool = True,
        shoppers: FittedShoppers = "mix",
        run: Runner = in_turn,
    ) -> FittedLog:
        markets = in_currency(self.markets, currency)
        log = shopping_log(in_currency(self.choices, currency), markets, as_stored=False)
        return fit_log(log, guard, shoppers, stored_beliefs(markets, log), run)


def make_plan(counts: Counts, home: Path) -> Plan:
    """Match a log to the latest stored version, if there is one and it sells what the log shows."""
    store, notices = Store(home), list(counts.notes)
    stored = starting_version(store) if store.versions() else None
    choices = counts.choices(for_sale=False)
    if stored and not _shows_any(choices, sold := _names(stored, "ancillary")):
        notices.append(
            f"The log shows none of the stored ancillaries ({listed(sold)}), so nothing carries "
            "over. Running these tables would replace all that is stored."
        )
        stored = None

    tables = {name: table.schema.empty_table() for name, table in TABLES.items()}
    new = choices
    if stored:
        new = _of_new_contexts(choices, store, stored)
        choices = pa.concat_tables([counts.choices(), new])
        if not len(choices):
            raise InputError(
                f"{counts.name} has no request for what is stored. "
                f"{' '.join(counts.not_for_sale())} "
                "To carry nothing over, give a --home that holds no store."
            )
        notices += counts.not_for_sale(new["context"].unique().to_pylist())
        record = GUARD.schema.empty_table() if stored.guard is None else stored.guard
        rules, lifted = lift_guard(stored.tables["rules"], record, choices["context"].unique())
        tables = stored.tables | {"rules": rules}
        if lifted:
            notices.append(f"Rules of an earlier fit's guard that did not carry over: {lifted:,}.")

    added = _currencies(counts.name, new)
    known = pa.table({"context": pa.array(_names(stored, "context"), pa.string())})
    every = pa.concat_tables([known, added], promote_options="default")
    tables["contexts"] = overlaid(tables["contexts"], every, ["context"])
    names = added["context"].to_pylist()
    return Plan(counts.name, choices, stored, tables, names, notices, counts.set_aside)


def _names(stored: StoredVersion | None, column: str) -> list[str]:
    return list(stored.network.names_in(column).names.to_pylist()) if stored else []


def _shows_any(choices: pa.Table, ancillaries: list[str]) -> bool:
    offers = whole(choices["offers"]).flatten().unique().to_pylist()
    return any(part in ancillaries for offer in offers for part in offer.split("+"))


def _of_new_contexts(choices: pa.Table, store: Store, stored: StoredVersion) -> pa.Table:
    """The choices in contexts that no version has had. One that was withdrawn stays so.

    Where contexts have attributes none is added: having none, it would match every request.
    """
    if stored.attribute_names:
        return choices[:0]
    known = pa.array([*_names(stored, "context"), *store.contexts_ever()], pa.string())
    return choices.filter(pc.invert(pc.is_in(choices["context"], known)))


def _currencies(log: str, choices: pa.Table) -> pa.Table:
    """Each context's currency."""
    rows = query("SELECT DISTINCT context, currency FROM c ORDER BY ALL", c=choices)
    counts = rows["context"].value_counts().to_pylist()
    if mixed := [quoted(each["values"]) for each in counts if each["counts"] > 1]:
        raise InputError(
            f"{log} has prices in several currencies for {listed(mixed)}. Prices are never "
            "converted: give each currency a context of its own."
        )
    return rows

"""All the input tables, joined by number, with the rows that apply to each context.

A network can be made of faulty tables, so that the checks can report every fault in one go.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mccm.arrays import Integers
from mccm.batch import NO_GROUP, NO_PRICE
from storage import currencies
from storage.columns import BLANK, Coded
from storage.parameters.inputs.attributes import attribute_headings
from storage.parameters.inputs.bundles import Bundles
from storage.parameters.inputs.names import ABSENT, Members, Names
from storage.parameters.inputs.offers import OFFER_COLUMNS, WrittenOffers, ancillaries_named
from storage.parameters.inputs.overlay import Overlay, RowIndex
from storage.parameters.inputs.selectors import Selectors
from storage.parameters.inputs.tables import ONLY_CONTEXT, TABLES
from storage.reading import Rows


class Network:
    """The input tables, with their keys numbered and their rows matched to contexts.

    A context has the segments and ancillaries that it has valuations for, its own or inherited.
    `audience` holds each context's segments, and `catalogue` its ancillaries. `overlays` has, by
    table, the entries that apply: an inherited row lapses in a context that lacks what it names.
    `positions` has their other keys as `mccm.batch` numbers them. `repeats` maps each row that has
    the keys of an earlier one to that row. `by_context` has the tables whose rows apply to
    contexts, which is all but the ladders.
    """

    def __init__(
        self, tables: Mapping[str, Rows], decimals: Mapping[str, int] | None = None
    ) -> None:
        """`decimals` are those that were stored with the tables, by currency."""
        self.tables = tables
        self.by_context = {n: rows for n, rows in tables.items() if "context" in rows.table.keys}
        self._stored_decimals = decimals or {}
        self._spelled: dict[tuple[str, str], Integers] = {}
        self.contexts = self._context_names()
        self.segments = self._names("segment", "segments")
        self.ancillaries = self._names("ancillary", "ancillaries")
        self.offers = {
            (table, column): WrittenOffers(tables[table], column, self.ancillaries)
            for table, columns in OFFER_COLUMNS.items()
            for column in columns
        }
        self.overlays: dict[str, Overlay] = {}
        self.positions: dict[str, dict[str, Integers]] = {}
        self.repeats: dict[str, Integers] = {}
        self.selectors: dict[str, Selectors] = {}

        self._lay_settings()
        for name, rows in tables.items():
            if rows.table.has_selectors:
                self.selectors[name] = Selectors(rows, self.selectable)
        self.audience, self.catalogue = self._lay_valuations()
        self._lay_members("segments", "segment", self.audience)
        self._lay_members("ancillaries", "ancillary", self.catalogue)
        self._lay_rules()
        self._lay_correlations()
        self._lay_transitions()
        self.bundles = self._lay_bundles()

    @classmethod
    def of(
        cls, tables: Mapping[str, pa.Table], decimals: Mapping[str, int] | None = None
    ) -> "Network":
        """The network of all the tables as they are stored."""
        return cls({name: Rows.of(table, tables[name]) for name, table in TABLES.items()}, decimals)

    @cached_property
    def currencies(self) -> pa.Array:
        return self.overlays["contexts"].values("currency")

    @cached_property
    def attributes(self) -> dict[str, pa.Array]:
        """Each context's value of each attribute, in order of the attributes' names."""
        overlay = self.overlays["contexts"]
        headings = attribute_headings(overlay.rows.table, overlay.rows.data)
        return {name: overlay.values(heading) for name, heading in headings.items()}

    @property
    def selectable(self) -> dict[str, pa.Array]:
        """All that a selector may pick contexts by."""
        return self.attributes | {"currency": self.currencies}

    @cached_property
    def currency_decimals(self) -> dict[str, int]:
        """The decimals of each currency that is in use."""
        in_use = sorted(self.currencies.unique().to_pylist())
        return {code: self._stored_decimals.get(code, currencies.decimals(code)) for code in in_use}

    @cached_property
    def decimals(self) -> Integers:
        """The decimals of each context's currency."""
        which = pc.index_in(self.currencies, pa.array(list(self.currency_decimals)))
        return np.array(list(self.currency_decimals.values()))[which.to_numpy()]

    @cached_property
    def is_listed(self) -> NDArray[np.bool_]:
        """Which contexts are in `contexts`. All count as listed if it names none."""
        has_a_row = self.overlays["contexts"].own != ABSENT
        return has_a_row | ~has_a_row.any()

    @cached_property
    def groups(self) -> Integers:
        """For each entry of the catalogue, the position of its group's first, or NO_GROUP."""
        names = Coded.of(self.overlays["ancillaries"].values("group"))
        grouped = np.flatnonzero(names.codes != BLANK)
        context = self.catalogue.context[grouped]
        pairs = context * len(names.names) + names.codes[grouped]
        _, first, same = np.unique(pairs, return_index=True, return_inverse=True)
        groups = np.full(len(names.codes), NO_GROUP)
        groups[grouped] = grouped[first][same] - self.catalogue.starts[context]
        return groups

    @cached_property
    def bundle_prices(self) -> Integers:
        """Today's price of each entry of `bundles`, in ticks, or NO_PRICE."""
        ticks = self._ticks(self.bundles.shared("current_price"), "current_price")
        return np.nan_to_num(ticks, nan=NO_PRICE).astype(np.int64)

    def ticks(self, table: str, column: str) -> NDArray[np.float64]:
        """Amounts in their currency's minor unit. Floating-point error is rounded away."""
        return self._ticks(self.overlays[table], column)

    def ranks(self, table: str) -> Integers:
        """How specific each row is, apart from naming a context.

        Selectors count first. Among their equals, a row that names a segment is the more specific.
        """
        rows, selectors = self.tables[table], self.selectors[table]
        ranks = 2 * np.append(selectors.sizes, 0)[selectors.number]
        if "segment" in rows.table.keys:
            ranks += rows.coded("segment").codes != BLANK
        return ranks

    def is_default(self, table: str) -> NDArray[np.bool_]:
        """Which rows have neither a context nor a selector."""
        selector = self.selectors[table].number if table in self.selectors else BLANK
        return np.equal(self.numbers(table, "context"), BLANK) & (selector == BLANK)

    def names_in(self, column: str) -> Names:
        """The names that a key column draws on."""
        return {"context": self.contexts, "segment": self.segments}.get(column, self.ancillaries)

    def numbers(self, table: str, column: str) -> Integers:
        """The number of each row's context, segment or ancillary. A blank cell's is BLANK."""
        return self.tables[table].coded(column).spread(self.spelled(table, column), np.int32(BLANK))

    def spelled(self, table: str, column: str) -> Integers:
        """The number of each distinct spelling in a column."""
        if (table, column) not in self._spelled:
            spellings = self.tables[table].coded(column).names
            self._spelled[table, column] = self.names_in(column).numbers(spellings)
        return self._spelled[table, column]

    def _ticks(self, overlay: Overlay, column: str) -> NDArray[np.float64]:
        ticks = overlay.numbers(column) * 10.0 ** self.decimals[overlay.context]
        return np.where(np.isclose(ticks, ticks.round(), rtol=1e-14, atol=0), ticks.round(), ticks)

    def _context_names(self) -> Names:
        tables = [self.tables["contexts"], *self.by_context.values()]
        names = Names((rows.coded("context").names for rows in tables), sort=True)
        return names if len(names) else Names([pa.array([ONLY_CONTEXT])])

    def _names(self, column: str, table: str) -> Names:
        """The segments or ancillaries, in the order of `table` if it lists them all.

        Otherwise they are in the order of the valuations.
        """
        valued = self.tables["valuations"].coded(column).names
        own = self.tables[table].coded(column).names
        named = [own if pc.is_in(valued, own).false_count == 0 else valued]
        for name, rows in self.tables.items():
            named += [rows.coded(key).names for key in rows.table.keys if key.startswith(column)]
            if column == "ancillary":
                named += [ancillaries_named(rows, key) for key in OFFER_COLUMNS.get(name, [])]
        return Names(named)

    def _index(self, table: str, *keys: tuple[Integers, int]) -> RowIndex:
        """Index a table's rows by their context and `keys`.

        Each key is a number for every row, and how many values that number can take.
        """
        key, count = np.zeros(len(self.tables[table]), np.int64), 1
        for numbers, values in keys:
            key *= values
            key += numbers
            count *= values
        rows, context = self.tables[table], self.numbers(table, "context")
        index = RowIndex(rows, context, len(self.contexts), key, count, self.selectors.get(table))
        self.repeats[table] = index.repeats
        return index

    def _lay_valuations(self) -> tuple[Members, Members]:
        segment = self.numbers("valuations", "segment")
        ancillary = self.numbers("valuations", "ancillary")
        keys = (segment, len(self.segments)), (ancillary, len(self.ancillaries))
        contexts = len(self.contexts)
        self.overlays["valuations"] = overlay = self._index("valuations", *keys).everywhere()
        return (
            Members(overlay.context, segment[overlay.row], self.segments, contexts),
            Members(overlay.context, ancillary[overlay.row], self.ancillaries, contexts),
        )

    def _lay_members(self, table: str, column: str, members: Members) -> None:
        index = self._index(table, (self.numbers(table, column), len(members.names)))
        self.overlays[table] = index.at(members.context, members.number)

    def _lay_settings(self) -> None:
        every = np.arange(len(self.contexts))
        self.overlays["contexts"] = self._index("contexts").at(every, np.zeros_like(every))

    def _lay_rules(self) -> None:
        offers = self.offers["rules", "offer"]
        overlay = self._index("rules", (offers.number, offers.count)).everywhere()
        self._keep(
            "rules", overlay, offer=offers.masks(overlay.context, overlay.row, self.catalogue)
        )

    def _lay_correlations(self) -> None:
        segment = self.numbers("correlations", "segment")
        a, b = np.sort([self.numbers("correlations", f"ancillary_{x}") for x in "ab"], axis=0)
        keys = (segment, len(self.segments)), (a, len(self.ancillaries)), (b, len(self.ancillaries))
        overlay = self._index("correlations", *keys).everywhere()
        self._keep(
            "correlations",
            overlay,
            segment=self.audience.position(overlay.context, segment[overlay.row]),
            ancillary_a=self.catalogue.position(overlay.context, a[overlay.row]),
            ancillary_b=self.catalogue.position(overlay.context, b[overlay.row]),
        )

    def _lay_transitions(self) -> None:
        segment = self.numbers("transitions", "segment")
        origin, target = (self.offers["transitions", f"{end}_offer"] for end in ("from", "to"))
        moves = (origin.number, origin.count), (target.number, target.count)
        index = self._index("transitions", (segment, len(self.segments)), *moves)
        overlay = index.everywhere()
        self._keep(
            "transitions",
            overlay,
            segment=self.audience.position(overlay.context, segment[overlay.row]),
            from_offer=origin.masks(overlay.context, overlay.row, self.catalogue),
            to_offer=target.masks(overlay.context, overlay.row, self.catalogue),
        )

    def _lay_bundles(self) -> Bundles:
        segment, offers = self.numbers("bundles", "segment"), self.offers["bundles", "offer"]
        index = self._index("bundles", *Bundles.keys(segment, len(self.segments), offers))
        ranks = self.ranks("bundles")
        bundles = Bundles(index, segment, offers, ranks, self.audience, self.catalogue)
        self.overlays["bundles"] = bundles.overlay
        offer = bundles.offer[bundles.entry]
        self.positions["bundles"] = {"segment": bundles.segment, "offer": offer}
        return bundles

    def _keep(self, table: str, overlay: Overlay, **positions: Integers) -> None:
        applies = np.logical_and.reduce([each != ABSENT for each in positions.values()])
        self.overlays[table] = overlay.only(applies)
        self.positions[table] = {name: each[applies] for name, each in positions.items()}

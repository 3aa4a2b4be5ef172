"""The published rows as numbers, and whether the columns that repeat them say the same."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers
from mccm.audit.findings import Findings
from mccm.batch import PRICED_ARM, PRICED_OFFER, PRICED_SET, PricedArms, PricedBatch, Records
from storage.columns import UNKNOWN, Coded, Column, find, numbers, thousandths, whole
from storage.runs.audit.faults import UnsoundError
from storage.runs.manifest import Part
from storage.runs.names import Catalogues, Segments
from storage.runs.schema import PRICE_LIST_KEY, SET_COLUMNS, TABLES
from storage.runs.tabulate import ARM_NAMES, STATUSES, figure_names, labels, thousandths_per_tick

_ARM_KEY = [*PRICE_LIST_KEY, "arm"]
_ARM_COLUMNS = ["run_id", "arm_share", "currency", "expected_revenue", "conversion"]


class RecordReader:
    """Reads one part's rows, whose text is dictionary-encoded, for the markets that they price."""

    def __init__(self, run_id: str, part: Part, markets: pa.Table) -> None:
        self.findings = Findings(np.zeros(0, PRICED_SET))
        self._run_id, self._part, self._markets = run_id, part, markets
        self._catalogues = Catalogues(markets)

    def sets(self, set_rows: pa.Table, offer_rows: pa.Table) -> PricedBatch:
        sets = self._pages("offer_sets", set_rows, PRICED_SET)
        status = find(set_rows["status"], pa.array(STATUSES))
        sets["optimal"] = status == STATUSES.index("optimal")
        expected = labels(sets["set_size"], offer_rows["offer"])
        mislabelled = _differ(set_rows["offers"], expected, np.arange(len(sets)))
        offers = self._offers("offers", sets, set_rows.select(SET_COLUMNS.names), offer_rows)
        self.findings.about(sets).add("status is unknown", status == UNKNOWN)
        self.findings.about(sets).add("the label is not the set's offers", mislabelled)
        return PricedBatch(sets, offers)

    def arms(self, rows: pa.Table) -> tuple[PricedArms, Floats]:
        """Read the arms and their offers, and each arm's share of the shoppers."""
        changes = [np.diff(Coded.of(rows[name]).codes, prepend=-1) for name in _ARM_KEY]
        first_rows = np.flatnonzero(np.logical_or.reduce(changes))
        heads = rows.select([*_ARM_KEY, *_ARM_COLUMNS]).take(first_rows)
        arms = self._pages("arms", heads, PRICED_ARM)
        arms["set_size"] = np.diff(first_rows, append=len(rows))
        arms["arm"] = find(heads["arm"], pa.array(ARM_NAMES))
        self._require_known("arms", "arm", arms["arm"] != UNKNOWN, arms["market"])
        offers = self._offers("arms", arms, heads.select(_ARM_COLUMNS), rows)
        return PricedArms(arms, offers), numbers(heads["arm_share"])

    def _pages(self, table: str, rows: pa.Table, record: np.dtype[np.void]) -> Records:
        pages = np.zeros(len(rows), record)
        market = pages["market"] = find(rows["context"], self._markets["context"])
        pages["segment"] = Segments(self._markets).number(market, rows["segment"])
        pages["unavailable"] = self._catalogues.number(market, rows["unavailable"])
        for name in ("segment", "unavailable"):
            self._require_known(table, name, pages[name] != UNKNOWN, market)
        for name in figure_names(record, TABLES[table]):
            pages[name] = rows[name].to_numpy()  # a null becomes NaN
        return pages

    def _offers(self, table: str, pages: Records, shared: pa.Table, rows: pa.Table) -> Records:
        """Read the pages' offers. `shared` has the pages' columns that their offers repeat."""
        owner = np.repeat(np.arange(len(pages)), pages["set_size"])
        offers, market = np.zeros(len(rows), PRICED_OFFER), pages["market"].take(owner)
        masks = offers["offer"] = self._catalogues.number(market, rows["offer"])
        self._require_known(table, "offer", masks > 0, market)
        tick = thousandths_per_tick(self._markets).take(market)
        offers["price"], fraction = np.divmod(thousandths(rows["price"]), tick)
        offers["cost"], offers["probability"] = numbers(rows["cost"]), numbers(rows["probability"])

        findings, kind = self.findings.about(pages), "arm" if table == "arms" else "set"
        wrong = find(shared["run_id"], pa.array([self._run_id])) == UNKNOWN
        findings.add("run_id is another run's", wrong)
        wrong = _differ(shared["currency"], self._markets["currency"], pages["market"])
        findings.add("currency is not the context's", wrong)
        wrong_offers = {
            f"an offer's {name} is not its {kind}'s": _differ(rows[name], shared[name], owner)
            for name in shared.column_names
        } | {
            "an offer's ancillaries are not its own": _wrong_ancillaries(rows),
            "a price is finer than the currency's minor unit": fraction != 0,
        }
        for fault, wrong in wrong_offers.items():
            if wrong.any():
                findings.add(fault, np.bincount(owner[wrong], minlength=len(pages)) > 0)
        return offers

    def _require_known(self, table: str, column: str, known: Flags, market: Integers) -> None:
        if not known.all():
            context = self._markets["context"][market[np.argmin(known)]].as_py()
            raise UnsoundError(
                f"{self._part.files[table].path}, context {context!r}, {column}: it is not in "
                "the parameters."
            )


def _differ(column: Column, source: Column, rows: Integers) -> Flags:
    """Whether each value of `column` differs from that at its row of `source`."""
    column, source = whole(column), whole(source)
    if not pa.types.is_dictionary(column.type):
        return numbers(column) != numbers(source).take(rows)
    return numbers(column.indices) != find(source, column.dictionary).take(rows)


def _wrong_ancillaries(offers: pa.Table) -> Flags:
    offer, listed = whole(offers["offer"]), whole(offers["ancillaries"])
    names, parts = listed.flatten(), pc.split_pattern(offer.dictionary, "+")
    by_offer = pa.ListArray.from_arrays(parts.offsets, find(parts.values, names.dictionary))
    expected = pc.take(by_offer, offer.indices, boundscheck=False)
    wrong = numbers(listed.value_lengths()) != numbers(expected.value_lengths())
    if not wrong.any():
        misnamed = np.flatnonzero(Coded.of(names).codes != numbers(expected.values))
        wrong[np.searchsorted(numbers(listed.offsets), misnamed, "right") - 1] = True
    return wrong

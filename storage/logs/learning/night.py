"""A night's learning: from the daily counts and the last night's layer to tonight's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from mccm.estimation import fitting
from mccm.estimation.memory import Memory
from storage.columns import whole
from storage.logs.counting import CountedDay, Counts
from storage.logs.learning import anchors, retreats
from storage.logs.learning.estimates import appeal_rows, guard_rows, value_rows
from storage.logs.learning.evidence import (
    TooManyNamesError,
    currencies_by_size,
    in_currency,
    shopping_log,
    stored_beliefs,
)
from storage.logs.learning.memory import remembered
from storage.logs.learning.start import version_with
from storage.logs.learning.summary import CurrencySummary, summarise
from storage.logs.measuring import shopper_sums
from storage.parameters.store import Store, StoredVersion
from storage.runs import layer as layers
from storage.runs.errors import UnreadableRunError
from storage.runs.layer import LEARNED_FOLDER, for_markets, label, layered, rows_of, stacked
from storage.runs.publishing.origin import origin_of_run
from storage.runs.run import Run


@dataclass
class Learning:
    """Tonight's layer, which is None while nothing has been learned, and what to tell of it."""

    layer: pa.Table | None = None
    currencies: list[CurrencySummary] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    went_back: list[str] = field(default_factory=list)
    returned: list[str] = field(default_factory=list)
    is_repeat: bool = False
    """Whether the log has no new rows since the last night."""


@dataclass(frozen=True)
class Night:
    """What a night learns from. `counts` is None if the log has nothing in it."""

    home: Path
    stored: StoredVersion
    counts: Counts | None
    on_sale: Run | None
    price: anchors.Pricer
    run: fitting.Runner = fitting.in_turn


def learn(night: Night) -> Learning:
    """Learn tonight's layer, and keep it in the home."""
    result, markets = Learning(), night.stored.markets
    earlier = _earlier_layer(night, result.warnings)
    days = night.counts.days if night.counts else []
    log = _digest([(each.day, each.stamp) for each in days]) if days else label(earlier, "log")

    estimates = _estimates(night, markets, earlier, result)
    test, retreated = _retreats(night, earlier, result)
    if not len(estimates) and not len(retreated):
        return result

    # With no new rows the step is the one already taken, and starts where that did.
    result.is_repeat = log is not None and log == label(earlier, "log")
    if result.is_repeat:
        pages, tables = rows_of(earlier, "anchor"), label(earlier, "tables")
    else:
        pages, tables = _on_sale(night)
    pages = _after_edits(night, for_markets(pages, markets), tables, earlier, estimates)
    labels = {"log": log or "", "test": test or "", "tables": night.stored.version.digest}
    result.layer = layers.labelled(stacked(estimates, retreated, pages), **labels)
    layers.write_layer(night.home / LEARNED_FOLDER, result.layer)
    return result


def _earlier_layer(night: Night, warnings: list[str]) -> pa.Table:
    """The home's newest layer, or else the one that was loaded with the tables."""
    folder = night.home / LEARNED_FOLDER
    try:
        kept = layers.read_layer(folder)
    except UnreadableRunError:
        warnings.append(f"The layer in {folder} is damaged, so that of the run on sale stood in.")
        kept = layers.layer_of(night.on_sale) if night.on_sale else None
    found = (each for each in (kept, layers.loaded_layer(night.stored)) if each is not None)
    return next(found, stacked())


def _estimates(night: Night, markets: pa.Table, earlier: pa.Table, result: Learning) -> pa.Table:
    """Each currency's fit or, where there is none to use, what was learned before."""
    kept = for_markets(earlier, markets)
    kept = kept.filter(~pc.field("parameter").isin(["anchor", "retreated"]))
    if not (night.counts and night.counts.days):
        return kept
    choices = night.counts.choices([each.day for each in night.counts.days if not each.is_settled])
    choices = for_markets(choices, markets)
    rows = {code: in_currency(kept, code) for code in sorted({*markets["currency"].to_pylist()})}
    for currency in currencies_by_size(choices):
        own = in_currency(markets, currency)
        try:
            log = shopping_log(in_currency(choices, currency), own, as_stored=True)
        except TooManyNamesError as error:
            result.warnings.append(f"Nothing was learned in {currency}. {error}")
            continue
        path = night.home / LEARNED_FOLDER / f"memory-{currency}.npz"
        memory = remembered(path, night.counts.days, partial(_fold, night, own))
        fit = fitting.learn(log, stored_beliefs(own, log), memory, night.run)
        result.currencies.append(summarise(currency, fit))
        if fit.is_usable:
            parts = value_rows(own, fit), appeal_rows(own, fit), guard_rows(fit, currency)
            rows[currency] = stacked(*parts)
    return stacked(*rows.values())


def _fold(
    night: Night, markets: pa.Table, days: Sequence[CountedDay], memory: Memory | None
) -> Memory | None:
    assert night.counts
    choices = for_markets(night.counts.choices([each.day for each in days]), markets)
    if not len(choices):
        return memory
    log = shopping_log(choices, markets, as_stored=True)
    return fitting.fold(log, stored_beliefs(markets, log), memory, night.run)


def _retreats(night: Night, earlier: pa.Table, result: Learning) -> tuple[str | None, pa.Table]:
    """A digest of the price test, and the rows that it leads to. No test is judged twice."""
    markets, test = night.stored.markets, label(earlier, "test")
    sums = retreats.NO_SUMS
    if night.counts and len(found := shopper_sums(night.counts)):
        totals = [f"{pc.sum(found[name]).as_py():.10g}" for name in ("shoppers", "earned")]
        if test != (test := _digest([pc.max(found["day"]).as_py(), *totals])):
            sums = found
    judged = retreats.judge(markets, sums, for_markets(earlier, markets), _back_on_sale(night))
    result.went_back, result.returned = judged.went_back, judged.returned
    return test, judged.rows


def _back_on_sale(night: Night) -> list[str]:
    if night.on_sale is None:
        return []
    contexts = night.on_sale.read("contexts", ["context", "retreated"])
    return list(contexts["context"].filter(contexts["retreated"]).to_pylist())


def _on_sale(night: Night) -> tuple[pa.Table, str | None]:
    """The best pages on sale, and the digest of the tables that they were priced from."""
    if night.on_sale is None:
        return stacked(), None
    origin = origin_of_run(Store(night.home), night.on_sale.manifest)
    return anchors.pages_on_sale(night.on_sale), origin.input_digest if origin else None


def _after_edits(
    night: Night, pages: pa.Table, tables: str | None, earlier: pa.Table, estimates: pa.Table
) -> pa.Table:
    """Move the pages by all that a person has changed since the `tables` that they came from."""
    stored = night.stored
    if not len(pages) or tables == stored.version.digest:
        return pages
    before = version_with(Store(night.home), tables)
    if before is None:
        return stacked()  # with no way to tell an edit from learning, neither is held back
    contexts = anchors.edited(before.markets, stored.markets)
    if not len(contexts):
        return pages

    def edited(markets: pa.Table) -> pa.Table:
        return markets.filter(pc.is_in(whole(markets["context"]), contexts))

    unedited = estimates
    if layers.stated_rows(edited(before.markets)) != layers.stated_rows(edited(stored.markets)):
        unedited = _estimates(night, before.markets, earlier, Learning())
    old, new = edited(layered(before, unedited)), edited(layered(stored, estimates))
    return anchors.moved_by_edit(pages, old, new, night.price)


def _digest(facts: object) -> str:
    return sha256(repr(facts).encode()).hexdigest()

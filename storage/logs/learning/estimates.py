"""A fit's answer as rows of a layer."""

import numpy as np
import pyarrow as pa

from mccm.arrays import Floats
from mccm.estimation.beliefs import UNLOGGED, Stored
from mccm.estimation.guard import STEP
from mccm.estimation.result import FittedLog
from mccm.offers import offer_name
from storage.query import query
from storage.runs.layer import field_rows, layer_rows, stacked
from storage.runs.names import Catalogues, Segments

VALUES = ("mean", "sd", "relevance")
SETTINGS = ("comparers", "exit_probability", "bundle_attention", "likeness")


def value_rows(markets: pa.Table, fit: FittedLog) -> pa.Table:
    """The estimates that stand in for the values of the markets that the fit started from."""
    context, owner = fit.stored.context, fit.stored.batch.owners("segments")
    columns = dict(
        zip(
            ("value", "low", "high"), (fit.stored_valuations[0], *fit.stored_intervals), strict=True
        )
    )
    parts = [
        field_rows(markets, name, **{key: cells[:, kind] for key, cells in columns.items()})
        for kind, name in enumerate(VALUES)
    ]
    weights = fit.stored_weights / np.bincount(owner, fit.stored_weights)[owner]
    parts.append(field_rows(markets, "weight", value=weights))
    for name in SETTINGS:
        low, high = fit.setting_intervals(name)
        value = getattr(fit, name)[context]
        parts.append(field_rows(markets, name, value=value, low=low[context], high=high[context]))
    requests = fit.requests.sum(axis=1)[context].round()
    parts.append(layer_rows(markets, np.arange(len(markets)), "requests", value=requests))
    rows = stacked(*parts)
    return rows.filter(rows["value"].is_valid())


def appeal_rows(markets: pa.Table, fit: FittedLog) -> pa.Table:
    """The estimated appeals of the markets that the fit started from, beside the stated ones."""
    batch, found = fit.stored.batch, fit.appeals
    keys = ["segment", "offer"]
    stated = query(
        """SELECT coalesce(s.appeal, 0) AS appeal
        FROM f LEFT JOIN s USING (market, segment, offer) ORDER BY position""",
        f=pa.table({k: found[k] for k in ["market", *keys]} | {"position": np.arange(len(found))}),
        s=pa.table(
            {k: batch.appeals[k] for k in [*keys, "appeal"]} | {"market": batch.owners("appeals")}
        ),
    )
    market = found["market"].astype(np.int64)
    return layer_rows(
        markets,
        market,
        "appeal",
        segment=Segments(markets).text(market, found["segment"]),
        offer=Catalogues(markets).text(market, found["offer"]),
        stated=stated["appeal"],
        value=found["appeal"],
        low=found["low"],
        high=found["high"],
    )


def guard_rows(fit: FittedLog, currency: str) -> pa.Table:
    """The limits on untested prices and the pairs never to bundle, for all the log's contexts.

    `low` and `high` hold the range that was tested.
    """
    log = fit.log
    contexts = pa.table({"context": log.contexts, "currency": [currency] * len(log.contexts)})
    lowest, highest = fit.limits[0], _above_cost(fit.limits[1], fit.stored)
    context, ancillary = np.nonzero(~np.isnan(highest))
    shared = {"offer": pa.array(log.catalogue).take(ancillary)}
    shared |= {
        end: own[context, ancillary] for end, own in zip(("low", "high"), fit.tested, strict=True)
    }
    pairs = pa.array([offer_name(int(pair), log.catalogue) for pair in fit.apart], pa.string())
    paired, pair = np.indices((len(contexts), len(pairs))).reshape(2, -1)
    return stacked(
        layer_rows(contexts, context, "lowest_price", value=lowest[context, ancillary], **shared),
        layer_rows(contexts, context, "highest_price", value=highest[context, ancillary], **shared),
        layer_rows(contexts, paired, "apart", offer=pairs.take(pair), value=1.0),
    )


def _above_cost(highest: Floats, stored: Stored) -> Floats:
    """Caps that force no sale at a loss, as they would once a cost has risen."""
    market, is_logged = stored.batch.owners("ancillaries"), stored.ancillary != UNLOGGED
    break_even = stored.batch.ancillaries["cost"] * (1 + stored.batch.settings["tax_rate"][market])
    cell, caps = (stored.context[market][is_logged], stored.ancillary[is_logged]), highest.copy()
    caps[cell] = np.maximum(caps[cell], (1 + STEP) * break_even[is_logged])
    return caps

"""Batches whose step starts from given pages."""

import numpy as np

from mccm.batch import PARTS, assemble
from mccm.subsets import page_numbers, take_sets


def best_of(priced):
    return take_sets(priced, np.flatnonzero(priced.sets["is_best"]))


def anchored(batch, best, **settings):
    """The batch with these pages as its anchors."""
    owner = best.sets[page_numbers(best)]
    anchors = np.zeros(len(owner), PARTS["anchors"])
    for name in anchors.dtype.names:
        anchors[name] = (owner if name in ("segment", "unavailable") else best.offers)[name]
    counts = {part: batch.counts(part) for part in PARTS}
    counts["anchors"] = np.bincount(owner["market"], minlength=len(batch.settings))
    parts = {part: getattr(batch, part) for part in PARTS} | {"anchors": anchors}
    for name, value in settings.items():
        batch.settings[name] = value
    return assemble(batch.settings, parts, counts)

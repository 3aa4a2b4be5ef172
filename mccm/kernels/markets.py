"""One market's rows of a batch."""

from mccm.batch import MarketBatch
from mccm.kernels.jit import kernel


@kernel
def own_rows(batch: MarketBatch, market: int) -> MarketBatch:
    """A batch of this market alone."""
    start, end = batch.starts[market], batch.starts[market + 1]
    return MarketBatch(
        batch.settings[market : market + 1],
        batch.starts[market : market + 2],
        batch.ancillaries[start.ancillaries : end.ancillaries],
        batch.segments[start.segments : end.segments],
        batch.valuations[start.valuations : end.valuations],
        batch.rules[start.rules : end.rules],
        batch.correlations[start.correlations : end.correlations],
        batch.transitions[start.transitions : end.transitions],
        batch.bundles[start.bundles : end.bundles],
        batch.appeals[start.appeals : end.appeals],
        batch.anchors[start.anchors : end.anchors],
    )

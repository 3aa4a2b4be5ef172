"""Markets to simulate, and small shopping logs written out by hand."""

from dataclasses import replace

import mccm

TRUE_MARKET = replace(mccm.paper_market(), exit_probability=0.3, keep=1)
ONE_SEGMENT = replace(TRUE_MARKET, segments=TRUE_MARKET.segments[:1])


def columns(*rows):
    """A log from (request, offer, price, chosen) rows."""
    return dict(zip(("request", "offer", "price", "chosen"), zip(*rows, strict=True), strict=True))

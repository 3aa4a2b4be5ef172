"""The compiled search for a family's pages, built on `mccm.search.kernels`. Read in this order.

    ties       the ties among given pages, and prices that meet them
    layout     a family's memory: one page search for each member
    climb      the best prices for given offers, if any amount may be charged
    rounding   the best price points near those
    offers     adding an offer to all pages that are alike, and dropping it
    selection  which offers the pages show
    entry      what Python calls

Amounts are in ticks. A family's result does not depend on which others share its batch.
"""

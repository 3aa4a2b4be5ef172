"""Compiled code for comparers. docs/model.md says what it computes; read it in this order.

    layout      the records that these kernels share
    quantiles   the normal distribution, in arithmetic that vectorises
    draws       simulated shoppers, and what each ancillary is worth to them
    choice      what those shoppers buy from a page
    estimate    a page's published figures, from as many shoppers as they need
    smoothed    revenue with each choice blurred, so that it has a gradient
    additions   what one more offer would add to a page, at several prices
    entry       what Python calls for a page's figures
    simulation  and for random shoppers, one by one

Shoppers are drawn in blocks, and 32 of them choose at a time, as `mccm.kernels.lanes`. Each
lane has running sums of its own, which are added up in a fixed order, so results do not depend on
the processor. Amounts are in ticks, in single precision.
"""

"""The compiled page search. docs/model.md describes the method; read the modules in this order.

    layout      the records that these kernels share
    objective   what a page earns from the market's mix of walkers and comparers
    climb       a page's best prices, if any amount may be charged
    rounding    the best price points near those
    candidates  the bundles that would add most to a page
    pages       adding and dropping offers, and the pool of pages tried
    selection   the best pages of each size
    entry       what Python calls

Amounts are in ticks, with tax added to costs. A market's result does not depend on which others
share its batch.
"""

"""The business rules as kernels. They know nothing of shoppers, so every search shares them.

    points      price points
    offers      which offers may be shown, within which bounds, and which others they cover
    logic       which prices of a page are logical
    conforming  the logical prices that are nearest to given ones
    clashes     offers that are always shown although no logical prices fit their bounds

Prices are floats that hold whole ticks, and a missing cap is infinity. An offer is a bit mask of
ancillaries. `ancillaries` and `rules` are one market's rows of a `mccm.batch.MarketBatch`.
"""

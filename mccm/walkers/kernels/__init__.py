"""The compiled search for walkers' best sets. docs/model.md derives what it computes.

Read `mccm.kernels` and `mccm.rules` first, and then these modules in order.

    page            what walkers buy from any one page; other searches use it too
    price           the best allowed price for one offer
    layout          the records that the search works in
    sets            copying sets, and keeping them in order of value
    candidates      a market's offers, and what each segment thinks of them
    chain           purchases and revenue of a set, and what one of its slots adds
    exact           the best set of a size on one even chain, and its runners-up
    free_prices     the best prices for a given set, if they need not be logical
    logical_prices  the best logical prices for a given set
    nearest_peak    a quick test of whether a set is worth pricing for several segments
    trials          pricing one set under every rule, and ranking it among those tried
    swaps           the offers that are worth trying in one slot of a set
    local_search    better sets near the best ones tried
    search          the best sets of a size under every rule
    price_list      every size of one price list, written out
    entry           what Python calls for the best sets
    purchases       and for what walkers buy from given pages

Kernels allocate nothing and hold no state between markets, so a market's result does not depend
on which others share its batch. Amounts are in ticks (minor units) throughout, and `p` is always
the `layout.Problem` being solved.
"""

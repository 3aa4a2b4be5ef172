"""The family search as Python calls it: on whole arrays, with the GIL released."""

from mccm.batch import MarketBatch
from mccm.comparers.kernels.draws import load_market
from mccm.errors import MarketError
from mccm.kernels.jit import Array, entry
from mccm.kernels.reference import by_reference
from mccm.ladders.kernels.layout import Family, search_of
from mccm.ladders.kernels.selection import search_family
from mccm.ladders.kernels.ties import load_group
from mccm.search.kernels.entry import load_price_list
from mccm.search.kernels.layout import Search


@entry
def search_families(
    batch: MarketBatch,
    groups: Array,
    lists: Array,
    members: Array,
    drafts: Array,
    arrays: tuple[Array, ...],
) -> None:
    """Write the BEST draft of each price list. `lists`, `members` and `drafts` have a row for each.

    If it fails, the shared search's state has the market."""
    tied, one = arrays[0], arrays[1]
    shared = Search(batch, one[0][0], one[1][0], *one[2:])
    for group in groups:
        own = slice(group.first, group.end)
        f = by_reference(Family(batch, members[own], drafts[own], tied, shared, *arrays[2:]))
        shared.state.market = members[group.first].market
        load_group(f.tied, group, f.members)
        for member, row in enumerate(lists[own]):
            s = search_of(f, member)
            s.state.keep = 1
            load_market(s.crowd, s.market)
            load_price_list(s, row)
        if not search_family(f):
            raise MarketError("no page meets its ladders and rules. Loosen a rule or a ladder")

"""Check priced pages against their markets, before anything goes on sale.

The audit works every figure out again. It shares no code with the model, only the layout of its
records and the decorators that compile kernels.

    lists, arms                  every price list and arm that should be there is
    rules                        every page meets the business rules
    figures, claims              every probability, revenue and baseline is right
    walkers, comparers, myopic   the audit's own shoppers and à la carte prices
    shown, findings              the pages that the checks take, and the faults that they give
"""

import numpy as np

from mccm.arrays import Floats
from mccm.audit.arms import check_arms
from mccm.audit.figures import check_baselines, check_pages, check_sets
from mccm.audit.findings import Fault, Findings
from mccm.audit.lists import check_lists
from mccm.audit.rules import check_rules
from mccm.audit.shown import Shown
from mccm.batch import MarketBatch, PricedArms, PricedBatch

__all__ = ["Fault", "audit_prices"]


@np.errstate(invalid="ignore", over="ignore")  # a figure that is not a number is reported instead
def audit_prices(
    batch: MarketBatch, priced: PricedBatch, arms: PricedArms, arm_shares: Floats
) -> list[Fault]:
    """What is wrong with these sets and arms. `arm_shares` has each arm's share of the shoppers."""
    sets, offers = priced
    shown, findings = Shown.of(batch, sets, offers), Findings(sets)
    required = check_lists(batch, sets, findings)
    check_rules(batch, shown, offers["price"], required, findings)
    from_walkers = check_pages(batch, shown, sets, offers, findings)
    check_sets(batch, sets, from_walkers, findings)
    check_baselines(batch, shown, sets, findings)
    check_arms(batch, shown.take(np.flatnonzero(sets["is_best"])), arms, arm_shares, findings)
    return findings.faults

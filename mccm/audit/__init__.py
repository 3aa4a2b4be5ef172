"""Check priced pages against their markets, before anything goes on sale.

The audit works every figure out again. It shares no code with the model, only the layout of its
records, the decorators that compile kernels, and the Sobol sequence.

    lists, arms                  every price list and arm that should be there is
    catalogue, rules             every page meets the business rules
    learned                      and keeps to the step, the tested limits and a retreat
    figures, claims              every probability, revenue and baseline is right
    walkers, comparers, myopic   the audit's own shoppers and à la carte prices
    shown, findings              the pages that the checks take, and the faults that they give
"""

import numpy as np

from mccm.arrays import Flags, Floats
from mccm.audit.arms import check_arms
from mccm.audit.figures import check_baselines, check_pages, check_sets
from mccm.audit.findings import Fault, Findings
from mccm.audit.learned import check_retreats, check_steps, is_limited
from mccm.audit.lists import check_lists
from mccm.audit.rules import check_rules
from mccm.audit.shown import Shown, has_todays_prices
from mccm.batch import MarketBatch, PricedArms, PricedBatch

__all__ = ["Fault", "audit_prices"]


@np.errstate(invalid="ignore", over="ignore")  # a figure that is not a number is reported instead
def audit_prices(
    batch: MarketBatch, priced: PricedBatch, arms: PricedArms, arm_shares: Floats, tied: Flags
) -> list[Fault]:
    """What is wrong with these sets and arms. `arm_shares` has each arm's share of the shoppers.

    Ladders tie the `tied` markets to others. Their pages are chosen for the whole family, so they
    are held to the rules and to their figures, but not to what would be best for them alone.
    """
    sets, offers = priced
    shown, findings = Shown.of(batch, sets, offers), Findings(sets)
    market, best = sets["market"], np.flatnonzero(sets["is_best"])
    retreated = batch.settings["retreated"] & has_todays_prices(batch)
    check_lists(batch, sets, tied, retreated, findings)
    check_rules(batch, shown, offers["price"], tied, findings)

    stepping = ((batch.counts("anchors") > 0) | is_limited(batch)) & ~retreated & ~tied
    if len(rows := np.flatnonzero(stepping[market])):
        check_steps(batch, shown.take(rows), findings.about(sets[rows]))
    if len(rows := best[retreated[market[best]]]):
        check_retreats(batch, shown.take(rows), findings.about(sets[rows]))
    wrong = ~np.isnan(sets["untied_revenue"]) & ~tied[market]
    findings.add("untied_revenue is given, but no ladder ties the context", wrong)

    from_walkers = check_pages(batch, shown, sets, offers, findings)
    check_sets(batch, sets, from_walkers, findings)
    check_baselines(batch, shown, sets, findings)
    check_arms(batch, shown.take(best), arms, arm_shares, tied, retreated, findings)
    return findings.faults

"""Valuations from what an airline knows: today's prices, take rates and perhaps elasticities.

    tables        what calibration takes and gives, for any number of contexts and segments
    alone         one ancillary that competes with nothing
    choice        who buys which ancillary of a group, and how that moves with the prices
    groups        the ancillaries of a group, solved together
    singles       a page without bundles, and what must be refused
    todays_pages  what comparers buy from a page with the airline's own bundles
    bundles       such a page's valuations and appeals, solved together
    least_squares the solver behind that
    assumptions   what had to be assumed for each ancillary, as a code and in words
    segment       one segment, for notebooks

Take rates are those of comparers on today's à la carte page. Only bundles need the compiler.
"""

from mccm.calibration.assumptions import describe_assumption, is_a_guess
from mccm.calibration.bundles import derive_with_bundles
from mccm.calibration.segment import calibrate
from mccm.calibration.tables import Calibration, OwnBundles, Refusal, Singles

__all__ = [
    "Calibration",
    "OwnBundles",
    "Refusal",
    "Singles",
    "calibrate",
    "derive_with_bundles",
    "describe_assumption",
    "is_a_guess",
]

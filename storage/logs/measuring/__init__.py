"""What a price test earned, from a counted log and with no model.

    measurement = measure(counts)

`shoppers` adds up what each shopper brought in, `claims` reads what the runs expected, `cells`
gives both to numpy, and `comparison` sets the arms side by side.
"""

from storage.logs.measuring.cells import NoTestError
from storage.logs.measuring.measurement import measure
from storage.logs.measuring.results import ArmResult, CurrencyResult, Group, Look, Measurement
from storage.logs.measuring.shoppers import shopper_sums

__all__ = [
    "ArmResult",
    "CurrencyResult",
    "Group",
    "Look",
    "Measurement",
    "NoTestError",
    "measure",
    "shopper_sums",
]

"""What a price test earned, from a shopping log and with no model.

    measurement = measure(read_pages(log), home)

`amounts` finds each page's currency and revenue, `shoppers` adds those up by shopper, `claims`
reads what the runs expected, and `comparison` sets the arms side by side.
"""

from storage.logs.measuring.comparison import measure
from storage.logs.measuring.results import ArmResult, CurrencyResult, Look, Measurement
from storage.logs.measuring.shoppers import NoTestError

__all__ = ["ArmResult", "CurrencyResult", "Look", "Measurement", "NoTestError", "measure"]

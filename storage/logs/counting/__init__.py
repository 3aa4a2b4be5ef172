"""From the files of a shopping log to its daily counts.

    with count_log(log, home, LogOptions(), keep=True) as counts:
        choices = counts.choices()

| Step | Modules |
|---|---|
| Read a file, a block at a time | `files`, `cells`, `spellings`, `rows`, `quotes`, `reading` |
| Give its rows to their days | `intake`, `shares`, `purchases` |
| Count each day that changed | `views`, `visits` |
| Judge prices, and then sales and days | `prices`, `days`, `calendar` |

`counter` runs the steps, `index` keeps what they make, and `counts` hands it on. `tables` declares
the columns, and `reasons` says why something is set aside.
"""

from storage.logs.counting.counter import EmptyLogError, carry_over, count_log, kept_options
from storage.logs.counting.counts import CountedDay, Counts, daily_sales_sql
from storage.logs.counting.options import LogOptions
from storage.logs.counting.reasons import SetAside
from storage.logs.counting.tables import BOOKINGS, LOG, PURCHASES

__all__ = [
    "BOOKINGS",
    "LOG",
    "PURCHASES",
    "CountedDay",
    "Counts",
    "EmptyLogError",
    "LogOptions",
    "SetAside",
    "carry_over",
    "count_log",
    "daily_sales_sql",
    "kept_options",
]

"""Shopping logs on disk: a row for each offer shown.

    pages = read_pages(path)    # what each request was shown and bought, checked
    file = log_file(pages)      # the same as the estimator takes it

`tables` declares the columns. `files` finds the files and reads them into `stretches`, by way of
`regular` where they are large and plain. `pages` groups the rows, with `checks` to refuse those
that disagree, `offers` to read the names and `purchases` to mark what was bought. `for_fitting`
leaves out what would mislead a fit, such as the prices that `mistyped` finds.
"""

from storage.logs.counting.files import EmptyLogError
from storage.logs.counting.for_fitting import LogFile, Mark, log_file, read_log
from storage.logs.counting.pages import LoggedPages, read_pages
from storage.logs.counting.tables import LOG, PURCHASES

__all__ = [
    "LOG",
    "PURCHASES",
    "EmptyLogError",
    "LogFile",
    "LoggedPages",
    "Mark",
    "log_file",
    "read_log",
    "read_pages",
]

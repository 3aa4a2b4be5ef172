"""From a shopping log and a stored version to the input tables of the next one.

`plan` matches the log to the store, and `mccm.estimation` fits each currency. `tables` lays the
estimates over the stored rows, `guard` adds its rules, and `summary` says what was found.
`learning` puts those steps together, and `folder` writes their result for a person to review.
"""

from storage.logs.learning.learning import Learned, learn

__all__ = ["Learned", "learn"]

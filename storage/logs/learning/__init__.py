"""From a log's counts to what is learned from them.

`evidence` gives each currency's counts and markets to `mccm.estimation`, `estimates` turns its
answer into rows of a layer, and `summary` says what it found.

A night's learning is in `night`. It adds the `memory` of settled days, the `anchors` of its step
and the `retreats` of its price test. `mccm fit` has a `plan`, and writes `tables` to a `folder`.
Both start from the version that `start` finds.
"""

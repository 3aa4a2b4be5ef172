"""The nightly run. `flow` reads top to bottom as its steps."""

RUNS_KEPT = 14

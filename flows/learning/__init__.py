"""From a shopping log to input tables and a report. `flow` holds the steps."""

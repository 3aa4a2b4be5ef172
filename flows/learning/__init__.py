"""From a shopping log to input tables and a report. `steps` holds the steps."""

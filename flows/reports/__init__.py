"""Studies and reports for people to read. A page has no script, and fetches nothing."""

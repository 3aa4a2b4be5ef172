"""Self-contained HTML pages: no script, and nothing fetched. Users' text is always escaped."""

"""Questions asked of finished runs: what moved, what they gain, and SQL."""

"""One market in depth."""

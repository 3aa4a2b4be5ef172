"""The lookup over HTTP: a thin layer over `OfferBook`. docs/lookup.md is the manual."""

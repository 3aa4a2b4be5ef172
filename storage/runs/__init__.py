"""A run's life: written, reused, audited, compared, held, published, mirrored and queried.

The modules here hold its format, which docs/outputs.md describes. Nothing is imported here, because
the shop-time lookup reads runs too and must stay light.
"""

"""How long the first pricing after an install waits for the compiler, for each kind of page."""

import os
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import Figure, import_unit, run_python

_PAGES = {"list pages for walkers": None, "à la carte pages": 1}

_PRICE = """
import dataclasses, mccm
mccm.best_set(dataclasses.replace(mccm.paper_market(), max_bundles={}))
"""


def measure(scratch: Path) -> Iterator[Figure]:
    for pages, max_bundles in _PAGES.items():
        empty_cache = {
            "NUMBA_CACHE_DIR": str(scratch / f"compiled-{max_bundles}"),
            "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        }
        with patch.dict(os.environ, empty_cache):
            cold, warm = (run_python("-c", _PRICE.format(max_bundles)).seconds for _ in range(2))
        detail = f"{cold - warm:.0f} s"
        yield Figure(
            f"Compiling for {pages}", (cold - warm) / import_unit(), "units", detail=detail
        )

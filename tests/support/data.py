"""Data sets that cannot be redistributed. Tests that need them skip where they are absent."""

import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]


def external_data(name):
    """The folder `name` under $MCCM_TEST_DATA, or under a `data` folder beside the checkout's."""
    given = os.environ.get("MCCM_TEST_DATA")
    found = [Path(given) / name] if given else sorted(PROJECT.parent.glob(f"*/data/{name}"))
    if not found or not found[0].exists():
        pytest.skip(f"the {name} data set is absent; set MCCM_TEST_DATA to its parent folder")
    return found[0]

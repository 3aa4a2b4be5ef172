"""The lookup-only install that docs/lookup.md describes, in a clean environment."""

import os
import shlex
import subprocess
import sys

import pytest

from storage.runs.mirror.writing import mirror
from tests.support.data import PROJECT
from tests.support.manual import blocks
from tests.support.processes import BIN
from tests.support.quotes import airline
from tests.support.runs import write_run

SITE = """
import sys
from importlib.metadata import distributions
from storage.lookup import OfferBook

assert sorted(found.name for found in distributions()) == ["mccm", "numpy", "pyarrow"]
for place in sys.argv[1:]:
    quote = OfferBook.open(place).quote({"days": 5}, shopper="s", unavailable=["0B5"])
    assert OfferBook.open(place).recall(quote.id) == quote
    print(*(row["offer"] for row in quote.log_rows("visit")))
"""


@pytest.mark.slow
def test_numpy_and_pyarrow_are_all_that_a_site_needs(tmp_path):
    uv, venv, home = BIN / "uv", tmp_path / "venv", tmp_path / "home"
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, venv], check=True)
    options = ["--quiet", "--python", venv, "--constraint", PROJECT / "requirements.txt"]
    (install,) = (block for block in blocks("lookup", "sh") if block.startswith("pip install"))
    for line in install.splitlines():
        subprocess.run([uv, *shlex.split(line), *options], check=True, cwd=PROJECT)

    write_run(home, {"a": airline(0.2, 0.2, attributes={"days": "4-21"})})
    url = (tmp_path / "mirror").as_uri()
    mirror(home, url)
    site = subprocess.run(
        [venv / "bin" / "python", "-c", SITE, home, url],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
    )
    assert site.stdout == "bag meal\n" * 2, site.stderr

"""If numba's internals change, kernels are compiled by plain `njit`, and a note says so."""

import os
import subprocess
import sys

import pytest

CHANGES = {
    "none": "",
    "a step fails": """
from numba.core.codegen import JITCodeLibrary
create = JITCodeLibrary.__init__
def only_numbas_own(self, *arguments):
    assert type(self) is JITCodeLibrary, "no subclasses"
    create(self, *arguments)
JITCodeLibrary.__init__ = only_numbas_own
""",
    "a class has moved": "del numba.core.codegen.JITCodeLibrary",
    "an option is gone": "del numba.core.cpu._options_mixin.no_cfunc_wrapper",
    "the cache differs": "del numba.core.caching.IndexDataCacheFile.flush",
}

# Its entry passes arrays by reference, as all the large kernels do.
PROGRAM = """
import numba, numba.core.codegen, numba.core.cpu, numba.core.caching
{change}
from typing import NamedTuple
import numpy as np
from mccm.kernels.jit import entry, inlined, kernel, trailing_zeros
from mccm.kernels.lanes import load, store
from mccm.kernels.reference import by_reference

class Work(NamedTuple):
    row: np.ndarray

@inlined
def doubled(lanes):
    return lanes + lanes

@kernel
def double(work):
    store(work.row, 0, doubled(load(work.row, 0)))

@entry
def run(work):
    reference = by_reference(work)
    for _ in range(trailing_zeros(8)):
        double(reference)

work = Work(np.ones(32, np.float32))
run(work), run(work)
print(work.row.sum())
"""


@pytest.mark.parametrize(
    "change",
    [c if c == "a step fails" else pytest.param(c, marks=pytest.mark.slow) for c in CHANGES],
)
def test_kernels_still_work_and_one_note_says_why_they_are_slower(change, tmp_path):
    program = tmp_path / "program.py"
    program.write_text(f"# {tmp_path}{PROGRAM.format(change=CHANGES[change])}")
    done = subprocess.run(
        [sys.executable, program],
        capture_output=True,
        text=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        check=False,
    )
    assert done.stdout == "2048.0\n", done.stderr
    assert done.stderr.count("falls back to plain njit") == (change != "none")
    assert "Traceback" not in done.stderr

"""The audit shares no code with what it checks."""

import ast
from pathlib import Path

import mccm

MCCM = Path(mccm.__file__).parent
SHARED = {"mccm.arrays", "mccm.batch", "mccm.limits", "mccm.kernels.jit", "mccm.sobol"}
"""Array types, the layout of records, the limits on size, the decorators that compile, and a quick
way to SciPy's Sobol points, which the audit scrambles differently."""


def imported_from_outside(package):
    """The modules of mccm, other than its own, that a package imports, even inside functions."""
    names = set()
    for path in (MCCM / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add("mccm" if node.level else node.module)
    return {n for n in names if n.split(".")[0] == "mccm" and not n.startswith(f"mccm.{package}")}


def test_the_audit_imports_only_layouts_and_decorators():
    assert imported_from_outside("audit") == SHARED


def test_nothing_that_it_checks_imports_the_audit():
    users = [path for path in MCCM.rglob("*.py") if "mccm.audit" in path.read_text("utf-8")]
    assert {path.parent.name for path in users} == {"audit"}

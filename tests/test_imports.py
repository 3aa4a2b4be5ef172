"""Which package may import which, and what the quick paths must not load."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
OURS = {"mccm", "storage", "flows"}
HEAVY = {"prefect", "numba", "scipy", "pandas", "sqlalchemy", "duckdb"}


def imported_by(package):
    """The top-level modules that a package's source imports, even inside functions."""
    names = set()
    for path in (PROJECT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.split(".")[0] for name in names} - set(sys.stdlib_module_names) - {package}


def loaded_by(code):
    script = f"{code}\nimport sys\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_the_model_needs_only_the_numerical_libraries():
    assert imported_by("mccm") == {"numpy", "scipy", "numba", "llvmlite", "threadpoolctl"}


def test_storage_knows_nothing_of_flows():
    assert imported_by("storage") & {"mccm", "flows", "prefect", "fastapi"} == {"mccm"}


@pytest.mark.parametrize(
    ("code", "needed"),
    [
        ("import storage.lookup; storage.lookup.OfferBook", "pyarrow"),
        ("from flows.cli import execute; assert execute(['--help']) == 0", "cyclopts"),
    ],
)
def test_quick_paths_load_nothing_heavy(code, needed):
    assert loaded_by(code) & {*HEAVY, needed} == {needed}


def test_every_library_imported_is_declared():
    def plain(name):
        return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    declared = set(map(plain, project["dependencies"] + project["optional-dependencies"]["dask"]))
    providers = packages_distributions()
    undeclared = {
        module
        for module in set().union(*map(imported_by, OURS)) - OURS
        if not declared & set(map(plain, providers.get(module, [])))
    }
    assert undeclared == set()


def modules_imported(path):
    """Our own modules that a file imports, as tuples of names, even inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((*node.module.split("."), alias.name) for alias in node.names)


def imports_between_packages(root):
    """For each package, the packages beside it that it imports, itself or in a subpackage."""
    graph = defaultdict(set)
    for path in (path for top in OURS for path in (root / top).rglob("*.py")):
        own = path.relative_to(root).parent.parts
        for other in modules_imported(path):
            depth = sum(own[:n] == other[:n] for n in range(len(own) + 1))
            if depth <= min(len(own), len(other)) and root.joinpath(*other[:depth]).is_dir():
                graph[".".join(own[:depth])].add(".".join(other[:depth]))
    return graph


def test_no_packages_import_each_other():
    graph = imports_between_packages(PROJECT)
    assert "storage.runs.publishing" in graph["storage.runs.analysis"]
    TopologicalSorter(graph).prepare()  # its error names the packages of a circle


def test_packages_that_import_each_other_are_found(tmp_path):
    for own, other in ["ab", "ba"]:
        (tmp_path / "flows" / own / "inner").mkdir(parents=True)
        (tmp_path / "flows" / own / "inner" / "x.py").write_text(f"from flows.{other} import y")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_between_packages(tmp_path)).prepare()


@pytest.mark.parametrize(
    ("package", "parts"),
    [
        ("storage", {"reading", "parameters", "logs", "runs", "lookup"}),
        ("flows", {"nightly", "learning", "schedule", "reports", "api", "commands"}),
    ],
)
def test_a_package_has_the_parts_that_the_manual_describes(package, parts):
    assert {path.parent.name for path in (PROJECT / package).glob("*/__init__.py")} == parts

"""The product works once installed, in a clean environment outside the checkout."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import httpx
import pytest
from packaging.requirements import Requirement

from tests.support.data import PROJECT
from tests.support.processes import BIN, PATIENCE, background, without_our_server

pytestmark = pytest.mark.slow


class NewUser:
    """Someone with a folder and an environment of their own."""

    def __init__(self, folder):
        self.folder, self._venv = folder, folder / ".venv"
        env = without_our_server(folder / "prefect")
        for name in ("PYTHONPATH", "MCCM_HOME", "VIRTUAL_ENV", "PYTHONDONTWRITEBYTECODE"):
            env.pop(name, None)
        self._options = {"cwd": folder, "env": env}

    def run(self, *command, status=0):
        options = {"capture_output": True, "text": True, "timeout": 2 * PATIENCE}
        ended = subprocess.run([*map(str, command)], **options, **self._options)
        assert ended.returncode == status, ended.stderr
        return ended

    def install(self, *requirements):
        self.run(BIN / "uv", "venv", "--python", sys.executable, self._venv)
        self.run(BIN / "uv", "pip", "install", "--python", self._venv, *requirements)

    def packages(self):
        listed = self.run(BIN / "uv", "pip", "list", "--python", self._venv, "--format", "json")
        return {each["name"] for each in json.loads(listed.stdout)}

    def mccm(self, line, status=0):
        return self.run(self._venv / "bin/mccm", *shlex.split(line), status=status)

    def started(self, *arguments):
        command = [self._venv / "bin/mccm", *arguments]
        return background(command, self.folder / "output", **self._options)


@pytest.fixture
def user(tmp_path):
    return NewUser(tmp_path)


def assert_the_airline_runs_and_learns(user):
    user.mccm("init airline --example airline")
    contexts = user.folder / "airline/contexts.csv"
    contexts.write_text(contexts.read_text().replace(",0,0", ",20%,20%", 1))
    first = json.loads(user.mccm("run airline --home sold --no-prefect --json").stdout)
    user.mccm("simulate log --on-sale --requests 20000 --home sold")
    second = json.loads(user.mccm("run airline --log log --home sold --json").stdout)
    assert (first["status"], second["status"]) == ("published", "published")
    assert "mean" in user.mccm("sql 'SELECT DISTINCT parameter FROM learned' --home sold").stdout
    assert user.mccm("quote OPOBRU-4-21 --home sold").stdout.count("\n") > 8


def test_make_installs_only_what_the_demo_needs(user):
    for name in ("mccm", "storage", "flows"):
        shutil.copytree(PROJECT / name, user.folder / name, ignore=lambda *_: ["__pycache__"])
    for name in ("Makefile", "pyproject.toml", "README.md", "requirements.txt"):
        shutil.copy(PROJECT / name, user.folder)
    user.run("make", ".venv/.runnable", f"PYTHON={sys.executable}")
    assert user.run("make", "--dry-run", "--silent", "demo").stdout.count("\n") == 1
    assert {"pytest", "dask", "distributed"}.isdisjoint(user.packages())
    assert "mccm[dask]" in user.mccm("run --dask tcp://127.0.0.1:1", status=2).stderr


def test_from_a_git_url(user):
    if not (PROJECT / ".git").exists():
        pytest.skip("this copy of the project is not a git checkout")
    user.install("--constraint", PROJECT / "requirements.txt", f"mccm @ git+{PROJECT.as_uri()}")
    assert_the_airline_runs_and_learns(user)
    with user.started("schedule", "--cron", "* * * * *", "--port", 0, "--home", "sold") as process:
        outcome = process.until(lambda: re.search(r" UTC (\w+): ", process.output))
        assert outcome[1] == "Completed", process.output


def test_from_a_wheel_with_the_lowest_version_of_every_dependency(user):
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    declared = map(Requirement, project["dependencies"] + project["optional-dependencies"]["dask"])
    floors = {r.name: s.version for r in declared for s in r.specifier if s.operator == ">="}
    user.run(BIN / "uv", "build", "--wheel", "--out-dir", user.folder, PROJECT)
    user.install(*user.folder.glob("*.whl"), *(f"{name}=={at}" for name, at in floors.items()))

    demo = user.mccm("demo")
    assert "23.09" in demo.stdout and "12.37" in demo.stdout and "Compiling" in demo.stderr
    assert_the_airline_runs_and_learns(user)
    for line in ("init book.xlsx", "load book.xlsx", "report", "study", "simulate log.csv"):
        user.mccm(line)
    user.run(user.folder / ".venv/bin/python", "-c", "import flows.nightly.cluster")
    with user.started("serve", "--port", 0, "--log", "quotes") as server:
        address = server.until(lambda: re.search(r"Listening on (\S+)", server.output))[1]
        with httpx.Client(base_url=address, trust_env=False, timeout=PATIENCE) as client:
            answers = [client.get(path) for path in ("/health", "/docs", "/metrics")]
            answers.append(client.post("/quote", json={"context": "default"}))
    assert [answer.status_code for answer in answers] == [200] * 4, server.output

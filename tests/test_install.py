"""The product works once installed, in a clean environment outside the checkout."""

import re
import subprocess
import sys

import pytest

from tests.support.data import PROJECT
from tests.support.processes import BIN, PATIENCE, background, without_our_server

pytestmark = pytest.mark.slow


def install(folder, requirement):
    """Gives the environment's `mccm` command."""
    uv, venv = BIN / "uv", folder / "venv"
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, venv], check=True)
    options = ["--quiet", "--compile-bytecode", "--constraint", PROJECT / "requirements.txt"]
    subprocess.run([uv, "pip", "install", "--python", venv, *options, requirement], check=True)
    return venv / "bin" / "mccm"


def as_a_new_user(folder):
    env = without_our_server(folder / "prefect")
    for name in ("PYTHONPATH", "MCCM_HOME", "VIRTUAL_ENV"):
        env.pop(name, None)
    return {"cwd": folder, "env": env}


def assert_the_demo_works(mccm, folder):
    options = {"capture_output": True, "text": True, "timeout": 2 * PATIENCE}
    demo = subprocess.run([mccm, "demo"], **options, **as_a_new_user(folder))
    assert demo.returncode == 0 and "23.09" in demo.stdout and "12.37" in demo.stdout, demo.stderr
    assert "Compiling the pricing code" in demo.stderr


def test_the_demo_and_the_schedule_work_from_a_wheel(tmp_path):
    build = [BIN / "uv", "build", "--quiet", "--wheel", "--out-dir", tmp_path, PROJECT]
    subprocess.run(build, check=True)
    mccm = install(tmp_path, *tmp_path.glob("*.whl"))
    assert_the_demo_works(mccm, tmp_path)

    dask = subprocess.run([mccm, "run", "--dask", "tcp://127.0.0.1:1"], capture_output=True)
    assert dask.returncode == 2 and b"mccm[dask]" in dask.stderr

    command = [mccm, "schedule", "--cron", "* * * * *", "--port", 0]
    with background(command, tmp_path / "log", **as_a_new_user(tmp_path)) as scheduler:
        outcome = scheduler.until(lambda: re.search(r" UTC (\w+): ", scheduler.output))
        assert outcome[1] == "Completed", scheduler.output


def test_the_demo_works_from_a_git_url(tmp_path):
    if not (PROJECT / ".git").exists():
        pytest.skip("this copy of the project is not a git checkout")
    assert_the_demo_works(install(tmp_path, f"mccm @ git+{PROJECT.as_uri()}"), tmp_path)

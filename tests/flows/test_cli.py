import errno
import os
import subprocess
import sys
from importlib.metadata import version
from types import SimpleNamespace

import pytest

from flows import cli
from mccm import InputError, MccmError
from storage.runs.errors import HeldError
from tests.support import command_reference
from tests.support.commands import mccm
from tests.support.runs import at_price, bag_runs, write_run

COMMAND = [sys.executable, "-m", "flows"]


def test_help_lists_every_command_and_the_exit_statuses():
    listed = mccm("--help").out
    assert all(f" {name} " in listed for name in cli._COMMANDS)
    assert "3 run held back from sale" in listed
    assert mccm("--version").out.strip() == version("mccm")


@pytest.mark.parametrize("name", cli._COMMANDS)
def test_each_command_has_help(name):
    status, text, _ = mccm(name, "--help")
    assert status == 0
    assert f"mccm {name}".encode() in text


def test_a_commands_help_is_its_whole_docstring():
    assert "best_offers_history" in mccm("sql", "--help").out


@pytest.mark.parametrize(
    ("line", "advice"),
    [("lookpu", "lookup"), ("lookup a --segmnt x", "--segment"), ("publish", "publish --help")],
)
def test_a_mistyped_command_line_is_bad_input(line, advice):
    status, out, err = mccm(*line.split())
    assert (status, out) == (2, b"")
    assert advice in err


@pytest.mark.parametrize(
    ("error", "status", "told"),
    [
        (InputError("Mend it."), 2, "Error: Mend it.\n"),
        (HeldError("Look first."), 3, "Look first.\n"),
        (MccmError("It broke."), 1, "Error: It broke.\n"),
        (OSError(errno.ENOSPC, "Disk full", "a.parquet"), 1, "Error: a.parquet: Disk full.\n"),
        (MemoryError(), 1, "Error: The machine ran out of memory.\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_errors_become_exit_statuses(monkeypatch, error, status, told):
    def fail(_):
        raise error

    monkeypatch.setattr("storage.runs.publishing.listing.list_runs", fail)
    assert mccm("runs") == (status, b"", told)


def test_windows_is_told_at_once_what_is_needed(tmp_path, monkeypatch):
    monkeypatch.setattr("storage.disk.sys", SimpleNamespace(platform="win32"))
    status, _, err = mccm("init", tmp_path / "inputs")
    assert (status, "needs Linux, macOS or WSL" in err) == (1, True)
    with pytest.raises(MccmError, match="WSL"):
        bag_runs(tmp_path, "10")


def test_the_home_comes_from_the_flag_then_the_environment_then_the_default(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    default, named, flagged = (bag_runs(home, "1")[0] for home in ("mccm-data", "env", "flag"))
    assert default in mccm("runs").out
    monkeypatch.setenv("MCCM_HOME", "env")
    assert named in mccm("runs").out
    assert flagged in mccm("runs", "--home", "flag").out


@pytest.mark.parametrize("line", ["lookup a", "sql FROM", "diff", "rollback", "publish current"])
def test_a_home_that_is_a_file_is_bad_input(tmp_path, line):
    (tmp_path / "file").touch()
    status, _, err = mccm(*line.split(), "--home", tmp_path / "file")
    assert (status, "no run is on sale" in err) == (2, True)


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    bag_runs(tmp_path, "10")
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run(
        [*COMMAND, "runs", "--home", tmp_path], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_a_name_that_the_terminal_cannot_encode_is_spelled_out(tmp_path):
    write_run(tmp_path, {"東京": at_price("10")})
    plain = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"\u6771" in subprocess.check_output(
        [*COMMAND, "lookup", "--home", tmp_path], env=plain
    )


def test_the_reference_is_that_of_the_commands():
    assert command_reference.PAGE.read_text("utf-8") == command_reference.reference(), "make docs"


@pytest.mark.parametrize("name", cli._COMMANDS)
def test_every_argument_is_explained(name):
    assert [a.name for a in command_reference.arguments(name) if not a.parameter.help] == []

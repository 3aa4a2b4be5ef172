"""docs/operations.md says what the product does."""

import ast
import re
import shlex

from storage.runs.settings import read_settings
from tests.support.commands import mccm
from tests.support.data import PROJECT
from tests.support.manual import blocks, page, table_after


def test_its_examples_run(tmp_path, monkeypatch, capsys, prefect_server):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    (commands,), (snippet,) = blocks("operations", "console"), blocks("operations", "python")
    for line in commands.splitlines():
        assert mccm(*shlex.split(line)[1:]).status == 0, line
    exec(snippet, {})
    assert capsys.readouterr().out.endswith(" 0 1\n")


def test_it_names_every_event():
    events = {
        event
        for path in (PROJECT / "flows").rglob("*.py")
        for event in re.findall(r'EVENT = "(.*)"', path.read_text())
    }
    assert {row[0] for row in table_after("operations", "on these events")[1:]} == events


def test_its_settings_are_read(tmp_path):
    (example,) = blocks("operations", "toml")
    (tmp_path / "settings.toml").write_text(example)
    assert read_settings(tmp_path).limit == 0.25


def test_the_runbook_quotes_messages_that_the_product_has():
    texts = [
        node.value
        for package in ("mccm", "storage", "flows")
        for path in (PROJECT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    runbook = page("operations").split("## Runbook")[1]
    symptoms = " ".join(re.findall(r"^\| ([^|]*)", runbook, re.M))
    quoted = set(re.findall(r"`(\w+ [^`]+)`", symptoms)) - {"No space left on device"}
    assert len(quoted) > 10
    assert [words for words in quoted if not any(words in text for text in texts)] == []

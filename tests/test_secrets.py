"""A marked secret goes wherever one is taken, errors are provoked, and the mark is looked for."""

import logging
import os
import subprocess
from pathlib import Path

import httpx
import pytest

from flows import nightly_run
from flows.api.server import TOKEN_VARIABLE
from storage.lookup import OfferBook, UnreadableRunError
from storage.runs.mirror.paths import RUNS, MirrorPath
from tests.support.commands import mccm
from tests.support.flow_runs import event, log_lines, recorded
from tests.support.nights import write_bags
from tests.support.object_stores import SECRET, azure_refusing, s3_on_loopback
from tests.support.processes import BIN, background, free_ports, is_listening
from tests.support.runs import bag_runs
from tests.support.servers import health_once

MARK = "MARKED"
KEYED = "s3://MARKED-key:MARKED@prices/a?region=us-east-1&scheme=http&endpoint_override=127.0.0.1:1"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCCM_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    bag_runs(tmp_path / "home", "10", "20")
    return tmp_path / "home"


def marked_files(folder):
    files = (f for f in Path(folder).rglob("*") if f.is_file() and f.name != "settings.toml")
    return [f for f in files if MARK in str(f) or MARK.encode() in f.read_bytes()]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("mirror s4://key:MARKED@prices", "not a mirror's URL"),
        ("mirror s3://key:MARKED/MARKED@prices", "%2F"),
        (f"mirror file:///a {KEYED}", "mirror --help"),
        (f"quote --miror {KEYED}", "--mirror"),
        (f"quote --miror={KEYED}", "Unknown option"),
        (f"serve --port {KEYED}", "--port"),
        (f"runs --home {KEYED}", "Only a mirror can be a URL"),
        (f"run {KEYED}", "Only a mirror can be a URL"),
        (f"run --log={KEYED}", "Only a mirror can be a URL"),
        ("run --dask tcp://me:MARKED@127.0.0.1:1", "no login"),
        (f"schedule --mirror {KEYED}", "settings.toml"),
        ("schedule --mirror abfs://account@127.0.0.1:1/c?sig=MARKED", "settings.toml"),
    ],
)
def test_a_command_line_that_is_refused(home, line, advice):
    status, out, err = mccm(*line.split())
    assert (status, advice in err, MARK in err, out) == (2, True, False, b""), err
    assert not marked_files(home.parent)


@pytest.mark.parametrize(
    "setting", [f"mirror = {KEYED}", f'miror = "{KEYED}"', f'mirror = ["{KEYED}"]']
)
def test_settings_that_are_refused(home, setting):
    (home / "settings.toml").write_text(setting)
    status, _, err = mccm("mirror")
    assert (status, MARK in err) == (2, False), err


@pytest.mark.slow
@pytest.mark.parametrize("kind", [s3_on_loopback, azure_refusing])
def test_a_store_that_repeats_what_it_was_sent(home, prefect_server, capfd, caplog, kind):
    caplog.set_level(logging.INFO)
    inputs = write_bags(home.parent / "inputs", {"a": 30})
    with kind() as store:
        store.refuses, url = True, store.url("refused")
        state = nightly_run.with_options(name="mccm-own")(
            home, inputs, mirror=url, return_state=True
        )
        flow_run, _ = recorded(state)
        assert flow_run.parameters["mirror"].endswith("prices/refused")
        assert "cannot be reached" in event(state, "mccm.mirror.failed")["payload"]["message"]
        log_lines(flow_run.id)  # waits until the server has them all

        said = [mccm("run", "--mirror", url, "--json"), mccm("quote", "--mirror", url)]
        (home / "settings.toml").write_text(f'mirror = "{url}"')
        said += [mccm("mirror"), mccm("run", "--no-prefect", "--verbose"), mccm("rollback")]
        with pytest.raises(UnreadableRunError) as caught:
            OfferBook.open(url)
    assert all("cannot be reached" in outcome.err for outcome in said)
    assert MARK not in f"{said} {caught.getrepr(style='native')} {capfd.readouterr()} {caplog.text}"
    assert not marked_files(home.parent) + marked_files(os.environ["PREFECT_HOME"])


@pytest.mark.slow
def test_a_server_whose_mirror_is_empty_then_damaged_and_then_refuses(home):
    (port,) = free_ports(1)
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60)
    with s3_on_loopback() as store, client:
        url, env = store.url("served"), os.environ | {TOKEN_VARIABLE: SECRET}
        command = [BIN / "mccm", "serve", "--mirror", url, "--port", port, "--access-log"]
        with background([*command, "--log", "log"], home.parent / "output", env=env) as server:
            server.until(lambda: is_listening(port) and "no run is on sale" in server.output)
            said = [client.get("/health"), client.post("/quote")]
            assert MARK not in mccm("mirror", url, "--json").out
            health_once(client, lambda health: "run_id" in health)

            bag_runs(home, "10")
            unread = OfferBook.open(home).quote("a").id
            client.headers["Authorization"] = f"Bearer {SECRET}"
            damaged, _ = OfferBook.open(home).run_id, bag_runs(home, "30")
            assert mccm("mirror", url).status == 0
            (MirrorPath.of(url) / RUNS / damaged / "manifest.json").write(b"?")
            said.append(client.get(f"/quote/{unread}"))
            store.refuses = True
            server.until(lambda: "cannot be reached" in server.output)
            paths = f"/quote/{unread}", "/health", "/metrics", "/openapi.json"
            said += map(client.get, paths)
    assert [answer.status_code for answer in said] == [503, 401, 503, 503, 200, 200, 200]
    assert not any(MARK in answer.text for answer in said)
    assert not marked_files(home.parent)


@pytest.mark.slow
def test_a_prefect_server_that_does_not_answer(home):
    (port,) = free_ports(1)
    env = os.environ | {"PREFECT_API_URL": f"http://me:MARKED@127.0.0.1:{port}/api"}
    env |= {"PREFECT_API_AUTH_STRING": "me:MARKED", "no_proxy": "127.0.0.1"}
    command = [BIN / "mccm", "run", write_bags(home.parent / "inputs", {"a": 30}), "--verbose"]
    ended = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (ended.returncode, "does not answer" in ended.stderr) == (1, True), ended.stderr
    assert MARK not in ended.stdout + ended.stderr

"""`mccm serve` as a real process on loopback."""

import os
import random
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import groupby
from threading import Event

import httpx
import pyarrow.parquet as pq
import pytest

from flows.api.server import TOKEN_VARIABLE
from storage.runs.mirror import MirrorError
from storage.runs.mirror.writing import mirror
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.quotes import bucket_on_loopback
from tests.support.runs import at_price, bag_runs, write_run
from tests.support.servers import health_once

COMMAND = [sys.executable, "-m", "flows"]


@contextmanager
def started(*options, token=""):
    """The server's process, and its address."""
    with subprocess.Popen(
        [*COMMAND, "serve", "--port", "0", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {TOKEN_VARIABLE: token},
    ) as server:
        try:
            yield server, re.search(r"http://127\.0\.0\.1:\d+", server.stderr.readline())[0]
        finally:
            server.kill()


@contextmanager
def serving(home, *options, token=""):
    """The server's address. It must stop cleanly on Ctrl-C."""
    with started("--home", home, *options, token=token) as (server, address):
        yield address
        server.send_signal(signal.SIGINT)
        log = server.communicate(timeout=60)[1]
        assert (server.returncode, "Traceback" in log) == (0, False), log


def connect(address):
    return httpx.Client(base_url=address, timeout=60, trust_env=False)


@pytest.mark.slow
def test_requests_during_a_publish_and_a_rollback_all_succeed(tmp_path):
    (first,) = bag_runs(tmp_path, "10")
    (second,) = bag_runs(tmp_path, "20", held_for=["Look first."])
    done, answers = Event(), [[] for _ in range(3)]

    def shop(seen):
        with connect(address) as client:
            while not done.wait(0.01):
                best = client.get("/best?context=a").raise_for_status().json()
                seen.append((best["run_id"], best["offers"][0]["price"]))

    def wait_until_all_see(run_id):
        deadline = time.monotonic() + 60
        while not all(seen and seen[-1][0] == run_id for seen in answers):
            assert not any(shopper.done() and not shopper.result() for shopper in shoppers)
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with serving(tmp_path) as address, ThreadPoolExecutor(len(answers)) as pool:
        shoppers = [pool.submit(shop, seen) for seen in answers]
        try:
            wait_until_all_see(first)
            for line, run_id in (["publish", second], second), (["rollback"], first):
                subprocess.run([*COMMAND, *line, "--home", tmp_path], check=True)
                wait_until_all_see(run_id)
            (third,) = bag_runs(tmp_path, "30")
            Archive(tmp_path).prune(1)
            wait_until_all_see(third)
        finally:
            done.set()
        for shopper in shoppers:
            shopper.result()

    expected = [(first, "10.00"), (second, "20.00"), (first, "10.00"), (third, "30.00")]
    assert [[answer for answer, _ in groupby(seen)] for seen in answers] == [expected] * 3


@pytest.mark.slow
def test_quotes_hold_across_publishes_rollbacks_and_a_mirrors_outage(tmp_path):
    home, done, seen = tmp_path / "home", Event(), [[] for _ in range(2)]
    bag_prices = {}

    def publish(price):
        run = write_run(home, dict.fromkeys("abc", at_price(price)))
        bag_prices[run.run_id] = price
        return run.run_id

    def shop(quotes):
        rng = random.Random(0)
        with connect(address) as client:
            while not done.wait(0.02):
                trip = client.post("/quote", json=[{"context": name} for name in "abc"]).json()
                quotes += trip
                (run_id,) = {quote["run_id"] for quote in trip}
                assert {quote["offers"][0]["price"] for quote in trip} == {bag_prices[run_id]}
                earlier = rng.choice(quotes)
                assert client.get(f"/quote/{earlier['id']}").json() == earlier

    def wait_until_all_see(run_id):
        counts, deadline = [len(quotes) for quotes in seen], time.monotonic() + 120
        while not all(
            len(quotes) > count + 30 and quotes[-1]["run_id"] == run_id
            for quotes, count in zip(seen, counts, strict=True)
        ):
            assert not any(shopper.done() and not shopper.result() for shopper in shoppers)
            assert time.monotonic() < deadline
            time.sleep(0.02)

    with bucket_on_loopback() as bucket, ThreadPoolExecutor(len(seen)) as pool:
        url, first = bucket.url("live"), publish("10.00")
        mirror(home, url)
        options = "--mirror", url, "--log", tmp_path / "log"
        with serving(tmp_path / "no home", *options) as address, connect(address) as client:
            shoppers = [pool.submit(shop, quotes) for quotes in seen]
            try:
                wait_until_all_see(first)
                publish("20.00")
                wait_until_all_see(mirror(home, url).run_id)
                Archive(home).rollback()
                mirror(home, url)
                wait_until_all_see(first)

                bucket.is_down, third = True, publish("30.00")
                with pytest.raises(MirrorError):
                    mirror(home, url)
                health_once(client, lambda health: health["status"] == "stale")
                wait_until_all_see(first)
                bucket.is_down = False
                mirror(home, url)
                wait_until_all_see(third)
            finally:
                done.set()
            for shopper in shoppers:
                shopper.result()

    logged = pq.read_table(tmp_path / "log")["quote"].to_pylist()
    assert sorted(logged) == sorted(quote["id"] for quotes in seen for quote in quotes)


@pytest.mark.slow
def test_a_server_with_a_token_and_logs_leaves_whole_files_when_it_is_killed(tmp_path):
    bag_runs(tmp_path, "10")
    options = "--home", tmp_path, "--log", tmp_path / "log", "--access-log"
    with started(*options, token="sesame\n") as (server, address), connect(address) as client:
        assert client.get("/best?context=a").status_code == 401
        client.headers["Authorization"] = "Bearer sesame"
        sent = written = 0
        while written < 3:  # the kill comes while quotes still arrive
            client.post("/quote", json={"context": "a", "request": sent}).raise_for_status()
            sent, written = sent + 1, client.get("/health").json()["log"]["written"]
            assert sent < 100_000
            server.stdout.readline()
            line = server.stdout.readline()
        server.kill()
    assert re.fullmatch(r'\S+T\S+ 127.0.0.1:\d+ - "POST /quote HTTP/1.1" 200\n', line)
    logged = pq.read_table(tmp_path / "log")["request"].to_pylist()
    assert len(logged) >= written and logged == [str(n) for n in range(len(logged))]


def test_an_idle_connection_outlasts_a_load_balancers(monkeypatch):
    seconds = []
    monkeypatch.setattr(
        "uvicorn.Server.run", lambda self, sockets: seconds.append(self.config.timeout_keep_alive)
    )
    monkeypatch.setattr("uvicorn.Config.configure_logging", lambda _: None)
    for options in ([], ["--keep-alive", 620]):
        assert mccm("serve", "--port", 0, *options).status == 0
    assert seconds == [75, 620]


@pytest.mark.slow
def test_the_documentation_page_makes_a_lookup_and_asks_no_other_host(tmp_path, browser):
    (run_id,) = bag_runs(tmp_path, "10")
    page, asked = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("request", lambda request: asked.append(request.url))
    with serving(tmp_path) as address:
        page.goto(f"{address}/docs#/default/best")
        page.get_by_role("button", name="Try it out").click()
        page.get_by_placeholder("context").fill("a")
        page.get_by_role("button", name="Execute").click()
        page.get_by_text(run_id).wait_for()
        page.close()
    assert all(url.startswith((address, "data:")) for url in asked), asked


@pytest.mark.parametrize("token", ["", "  "])
def test_an_open_address_without_a_token_is_refused_before_any_socket(monkeypatch, token):
    monkeypatch.setenv(TOKEN_VARIABLE, token)
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it listened"))
    for host in ("0.0.0.0", "::", "", "prices.example"):
        status, _, err = mccm("serve", "--host", host)
        assert (status, TOKEN_VARIABLE in err) == (2, True)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, err = mccm("serve", "--port", port)
    assert (status, f"port {port}: Address already in use. " in err) == (1, True)

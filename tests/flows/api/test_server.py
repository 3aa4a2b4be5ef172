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
from storage.lookup import OfferBook
from storage.runs.mirror import MirrorError
from storage.runs.mirror.writing import mirror
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.object_stores import s3_on_loopback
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

    with s3_on_loopback() as bucket, ThreadPoolExecutor(len(seen)) as pool:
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


@pytest.mark.slow
def test_a_store_that_hangs_holds_up_only_what_must_be_read_from_it(tmp_path):
    home = tmp_path / "home"
    bag_runs(home, "10")
    unread = OfferBook.open(home).quote("a").id
    bag_runs(home, "20")
    earlier = OfferBook.open(home).quote("a").id

    def shop(client):
        """How long a quote and two recalls take, the second of the run that was served before."""
        start = time.monotonic()
        quote = client.post("/quote", json={"context": "a"}).raise_for_status().json()
        for quote_id in (quote["id"], earlier):
            client.get(f"/quote/{quote_id}").raise_for_status()
        time.sleep(0.02)
        return time.monotonic() - start

    with s3_on_loopback() as store, ThreadPoolExecutor(60) as pool:
        url = store.url("hanging")
        mirror(home, url)
        with started("--mirror", url) as (server, address), connect(address) as client:
            health_once(client, lambda health: "run_id" in health)
            bag_runs(home, "30")
            newest = mirror(home, url).run_id
            health_once(client, lambda health: health["run_id"] == newest)
            with store.hanging():
                start, waits = time.monotonic(), []
                stuck = [pool.submit(client.get, f"/quote/{unread}") for _ in range(60)]
                while client.get("/health").json()["status"] == "ok":
                    waits.append(shop(client))
                assert time.monotonic() - start < 30
                assert max(waits) < 5 and len(waits) > 10  # a wait for the store takes 10 or more
                assert {recall.result().status_code for recall in stuck} == {503}
                server.terminate()
                assert "Traceback" not in server.communicate(timeout=10)[1]


def stalled(address, start):
    client = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=60)
    client.sendall(start)
    return client


HALF_A_HEADER = b"POST /quote HTTP/1.1\r\nHost: a\r\nContent-Le"
HALF_A_BODY = HALF_A_HEADER + b'ngth: 99\r\n\r\n{"context": "a", "request": "never"}'


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_stalled_clients_do_not_keep_the_server_from_stopping(tmp_path, stop):
    bag_runs(tmp_path, "10")
    options = "--home", tmp_path, "--log", tmp_path / "log"
    with started(*options) as (server, address), connect(address) as client:
        clients = [stalled(address, start) for start in (b"", HALF_A_HEADER, HALF_A_BODY)]
        client.post("/quote", json={"context": "a", "request": "last"}).raise_for_status()
        server.send_signal(stop)
        log = server.communicate(timeout=10)[1]
    for each in clients:
        each.close()
    assert (server.returncode in (0, -stop), "Traceback" in log) == (True, False), log
    assert pq.read_table(tmp_path / "log")["request"].to_pylist() == ["last"]


@pytest.mark.slow
def test_a_request_that_never_ends_is_dropped_and_an_idle_connection_is_not(tmp_path):
    bag_runs(tmp_path, "10")
    health = b"HEAD /health HTTP/1.1\r\nHost: a\r\n\r\n"
    with serving(tmp_path) as address, stalled(address, health) as idle:
        assert b" 200 " in idle.recv(4096)
        with stalled(address, HALF_A_HEADER) as header, stalled(address, HALF_A_BODY) as body:
            assert (header.recv(1), body.recv(1)) == (b"", b"")
        idle.sendall(health)
        assert b" 200 " in idle.recv(4096)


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

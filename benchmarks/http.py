"""`mccm serve` against an empty route of the same server, under load from `wrk`.

The empty route is an ordinary `async` FastAPI route with no body. `/best` does without FastAPI's
reading of the request, which pays for part of its own work, so an empty route that does without it
too is measured beside them. `POST /quote` is measured on two servers, of which one keeps a log.
"""

import json
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from socket import socket
from statistics import median

import httpx
from fastapi import Request, Response
from fastapi.routing import APIRoute

from benchmarks.harness import Figure
from benchmarks.lookup import publish_network, random_keys
from flows.api import server
from flows.api.app import DirectRoute, create_app
from mccm.errors import MccmError
from storage.logs.quote_log import WRITE_EVERY_SECONDS
from storage.lookup import OfferBook

_ROUNDS = 5
_KEYS = 50_000

# Every route gets the same script and queries, so that the client's own work is the same.
_SCRIPT = """
local requests, at = {}, 0
function init(args)
  for query in io.lines(args[1]) do
    if wrk.path == "/quote" then
      requests[#requests + 1] = wrk.format("POST", nil, nil, query)
    else
      requests[#requests + 1] = wrk.format(nil, wrk.path .. "?" .. query)
    end
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
"""


def measure(scratch: Path) -> Iterator[Figure]:
    if not shutil.which("wrk"):
        raise MccmError("The HTTP benchmark needs the load generator `wrk`. Install it.")
    home = publish_network(scratch)
    yield from under_load(home, scratch)
    yield logging_cost(home, scratch)


def under_load(home: Path, scratch: Path) -> Iterator[Figure]:
    keys = random_keys(OfferBook.open(home), _KEYS)
    named = [f"context={context}&segment={segment}" for context, segment in keys]
    matched = [query.replace("context=", "route=").replace("-", "&channel=") for query in named]
    loads = [("empty", named), ("bare", named), ("best", named), ("best", matched)]
    with _server(home) as address:
        rounds = [
            [_rate(f"{address}/{route}", queries, scratch) for route, queries in loads]
            for _ in range(_ROUNDS)
        ]
    empty, bare, *lookups = map(median, zip(*rounds, strict=True))
    for how, rate in zip(["context", "attributes"], lookups, strict=True):
        yield Figure(
            f"`mccm serve`, by {how}",
            100 * rate / empty,
            "% of an empty route's rate",
            at_least=70,
            detail=f"{rate:,.0f} against {empty:,.0f} requests/s; "
            f"{rate / bare:.0%} of an empty route that skips FastAPI's parsing, as this one does",
        )


def logging_cost(home: Path, scratch: Path) -> Figure:
    bodies = [
        json.dumps({"context": context, "segment": segment, "shopper": f"s{n}", "request": f"r{n}"})
        for n, (context, segment) in enumerate(random_keys(OfferBook.open(home), _KEYS))
    ]
    with _server(home) as plain, _server(home, scratch / "quote-log") as logging:
        rounds = [
            [_rate(f"{address}/quote", bodies, scratch) for address in (logging, plain)]
            for _ in range(_ROUNDS)
        ]
        log = httpx.get(f"{logging}/health", trust_env=False).json()["log"]
    if log["dropped"] or log["waiting"]:
        raise MccmError(f"The log did not keep up with the load: {log}")
    logged, unlogged = map(median, zip(*rounds, strict=True))
    return Figure(
        "`mccm serve --log`, `POST /quote`",
        100 * (1 - logged / unlogged),
        "% fewer requests a second",
        at_most=15,
        detail=f"{logged:,.0f} against {unlogged:,.0f} requests/s",
    )


@contextmanager
def _server(home: Path, *log_folder: Path) -> Iterator[str]:
    with server.listen("127.0.0.1", 0, None) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        command = [sys.executable, "-m", __name__, str(listener.fileno()), home, *log_folder]
        process = subprocess.Popen(list(map(str, command)), pass_fds=[listener.fileno()])
    try:
        httpx.get(f"{address}/health", timeout=120, trust_env=False).raise_for_status()
        yield address
    finally:
        process.terminate()
        process.wait()


def _serve_with_an_empty_route(descriptor: int, home: Path, log: Path | None = None) -> None:
    app = create_app(home, None, log)

    async def empty() -> Response:
        return Response()

    async def bare(request: Request) -> Response:
        return Response()

    app.router.routes[:0] = [APIRoute("/empty", empty), DirectRoute("/bare", bare)]  # tried first
    server.run(app, socket(fileno=descriptor), keep_alive=75, access_log=False)


def _rate(url: str, queries: list[str], scratch: Path) -> float:
    script, listed = scratch / "requests.lua", scratch / "queries.txt"
    script.write_text(_SCRIPT)
    listed.write_text("\n".join(queries))
    command = ["wrk", "-t1", "-c16", "-d2s", "-s", str(script), url, "--", str(listed)]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    time.sleep(2 * WRITE_EVERY_SECONDS if url.endswith("/quote") else 0)  # for the log's last write
    rate = re.search(r"Requests/sec:\s*([\d.]+)", report)
    if rate is None or "Non-2xx" in report or "Socket errors" in report:
        raise MccmError(f"Requests to {url} failed:\n{report}")
    return float(rate[1])


if __name__ == "__main__":
    _serve_with_an_empty_route(int(sys.argv[1]), *map(Path, sys.argv[2:]))

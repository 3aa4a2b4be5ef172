"""Quotes under load from `wrk`, while the server's mirror answers and while it hangs."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import httpx

from benchmarks.harness import Figure
from mccm.errors import MccmError
from storage.lookup import OfferBook
from storage.runs.mirror.writing import mirror
from tests.support.object_stores import s3_on_loopback
from tests.support.processes import background
from tests.support.quotes import airline
from tests.support.runs import write_run

_ROUNDS, _STUCK_RECALLS = 5, 60
_MILLISECONDS = {"us": 0.001, "ms": 1, "s": 1000}


def measure(scratch: Path) -> Iterator[Figure]:
    home, script = scratch / "mirrored", scratch / "quote.lua"
    body = json.dumps({"context": "a", "shopper": "s"})
    script.write_text(f"wrk.method = 'POST'\nwrk.body = '{body}'")
    write_run(home, {"a": airline(0.2, 0.2)})
    unread = OfferBook.open(home).quote("a").id
    write_run(home, {"a": airline(0.2, 0.2)})

    with s3_on_loopback() as store, ThreadPoolExecutor(_STUCK_RECALLS) as pool:
        mirror(home, store.url("prices"))
        command = [sys.executable, "-m", "flows", "serve", "--port", 0]
        with background([*command, "--mirror", store.url("prices")], scratch / "output") as server:
            server.until(lambda: "Serving run" in server.output)
            address = re.findall(r"Listening on (\S+)", server.output)[0]
            usual = [_slow_quote(address, script) for _ in range(_ROUNDS)]
            with store.hanging(), httpx.Client(timeout=60, trust_env=False) as client:
                stuck = [
                    pool.submit(client.get, f"{address}/quote/{unread}")
                    for _ in range(_STUCK_RECALLS)
                ]
                hanging = [_slow_quote(address, script) for _ in range(_ROUNDS)]
                if {recall.result().status_code for recall in stuck} != {503}:
                    raise MccmError("The recalls did not wait for the store.")
    yield Figure(
        f"`POST /quote` while the mirror hangs and {_STUCK_RECALLS} recalls wait for it",
        median(hanging) / median(usual),
        "× the usual p99",
        at_most=1.5,
        detail=f"{median(hanging):.1f} ms against {median(usual):.1f} ms; no quote failed",
    )


def _slow_quote(address: str, script: Path) -> float:
    """The 99th percentile of the wait for a quote, in milliseconds."""
    command = ["wrk", "-t1", "-c16", "-d2s", "--latency", "-s", str(script), f"{address}/quote"]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    found = re.search(r"99%\s+([\d.]+)(\w+)", report)
    if found is None or "Non-2xx" in report or "Socket errors" in report:
        raise MccmError(f"Quotes failed:\n{report}")
    return float(found[1]) * _MILLISECONDS[found[2]]

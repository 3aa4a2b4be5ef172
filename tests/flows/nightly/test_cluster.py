"""The flow on a real Dask cluster of separate processes."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context

import pytest
from distributed import Client

import storage
from benchmarks.networks import write_network
from flows import nightly_run
from flows.nightly import cluster
from mccm.errors import MccmError
from storage.runs.publishing.archive import Archive
from tests.support.clusters import tasks_run_by
from tests.support.nights import comparable, write_bags
from tests.support.processes import BIN, PATIENCE, background, free_ports, is_listening

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect_server")]

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path):
    """Start a scheduler and some workers. Gives the address, and their processes."""
    with ExitStack() as stack:

        def launch(name, *arguments):
            env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
            command = [BIN / "dask", *arguments, *LOOPBACK]
            return stack.enter_context(background(command, tmp_path / f"{name}.log", env=env))

        def start(count, *options):
            (port,) = free_ports(1)
            address = f"tcp://127.0.0.1:{port}"
            scheduler = launch("scheduler", "scheduler", "--port", port)
            worker = ["worker", address, "--nthreads", 1, "--no-nanny", *options]
            workers = [launch(f"worker-{n}", *worker) for n in range(count)]
            scheduler.until(lambda: is_listening(port))
            if count:
                with Client(address) as client:
                    client.wait_for_workers(count, timeout=PATIENCE)
            return address, scheduler, workers

        yield start


def run_and_meanwhile(home, address, scheduler, mishap):
    """Call `mishap` once the cluster has written some parts, and before it has written all."""
    with ThreadPoolExecutor(1) as pool:
        options = {"full": True, "chunk_size": 4, "dask": address}
        night = pool.submit(copy_context().run, nightly_run, home, **options)

        def parts():
            return len(list(home.glob("drafts/*/contexts/*.parquet")))

        scheduler.until(lambda: night.done() or parts() >= 4)
        mishap()
        assert night.done() or parts() < 30
        return night.result(PATIENCE)


@pytest.fixture
def home(tmp_path):
    storage.load(write_network(tmp_path / "network", 120), tmp_path / "home")
    nightly_run(tmp_path / "home")
    return tmp_path / "home"


def test_a_cluster_that_loses_a_worker_gives_the_same_tables_as_threads(home, dask):
    on_threads = Archive(home).current()
    address, scheduler, workers = dask(2)

    def kill_a_worker():
        (home / "store.duckdb").unlink()  # no worker may need it
        workers[0].kill()

    summary = run_and_meanwhile(home, address, scheduler, kill_a_worker)
    assert workers[0].poll() is not None
    on_dask = Archive(home).current()
    assert (on_dask.run_id, len(on_dask.manifest.parts)) == (summary.run_id, 30)
    assert comparable(on_dask) == comparable(on_threads)


@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_lost_cluster_fails_the_run_rather_than_hangs_it(home, dask, monkeypatch, lost):
    monkeypatch.setattr(cluster, "_WORKER_WAIT_SECONDS", 2)
    before = Archive(home).current().run_id
    address, scheduler, (worker,) = dask(1)
    with pytest.raises(MccmError, match=f"cluster at {address} cannot work: .*{lost}"):
        run_and_meanwhile(
            home, address, scheduler, (worker if lost == "worker" else scheduler).kill
        )
    assert Archive(home).current().run_id == before


def test_a_worker_with_other_versions_is_named_before_it_is_sent_any_work(tmp_path, dask):
    installed = tmp_path / "older" / "prefect-3.0.0.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: prefect\nVersion: 3.0.0\n")
    older = f"import sys; sys.path.insert(0, {str(installed.parent)!r})"
    address, _, (worker,) = dask(1, "--preload", older)
    with pytest.raises(MccmError, match=r"worker tcp:.* has prefect 3\.0\.0, and the flow has"):
        nightly_run(tmp_path, write_bags(tmp_path / "in", {"a": 30}), dask=address)
    assert worker.poll() is None and tasks_run_by(address) == 0


def test_an_address_that_is_none_is_named(tmp_path):
    with pytest.raises(MccmError, match=r"cluster at pigeon://127\.0\.0\.1 cannot work"):
        nightly_run(tmp_path, write_bags(tmp_path / "in", {"a": 30}), dask="pigeon://127.0.0.1")

"""A real Dask scheduler and two worker processes, all on loopback."""

import os
import socket
import threading
import time

import pandas as pd
import pytest
from support.toys import BRIEF, gappy

import polynya
from polynya.core.base import compute


def study(**options):
    return polynya.study("gp", ["em"], ["block"], settings=BRIEF, **options).drop(columns="seconds")


@pytest.mark.parametrize("by_address", [False, True])
def test_a_cluster_gives_the_local_results(client, by_address):
    executor = client.scheduler.address if by_address else client
    fit = polynya.fit(gappy("gp"), "gp", seed=1, settings=BRIEF)
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    pd.testing.assert_frame_equal(study(n=10, executor=executor), study(n=10))
    pd.testing.assert_frame_equal(fit.bootstrap(25, 1, executor=executor), fit.bootstrap(25, 1))
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == before + 2 + 3


def test_a_worker_killed_midway_loses_nothing(client):
    workers = {nanny.worker_address: nanny.process.process for nanny in client.cluster.workers.values()}
    killed = []

    def kill_a_busy_worker(report):
        busy = [address for address, tasks in client.processing().items() if tasks]
        if report.done and busy and not killed:
            killed.append(workers[busy[0]])
            client.sync(killed[0].kill)

    table = study(n=60, executor=client, progress=kill_a_busy_worker)
    assert not killed[0].is_alive()
    pd.testing.assert_frame_equal(table, study(n=60))


def test_an_address_without_a_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("polynya.core.base.compute._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(polynya.InputError, match="No Dask scheduler answers"):
            study(executor=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.fixture
def bare_cluster(monkeypatch):
    """A scheduler with no workers yet. Those that join are threads, which start at once."""
    from dask import config
    from distributed import LocalCluster

    monkeypatch.setattr(compute, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(compute, "_PATIENCE_SECONDS", 0.1)
    options = {
        "n_workers": 0,
        "threads_per_worker": 6,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
    }
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with config.set({"distributed.comm.timeouts.connect": "1s"}), LocalCluster(**options, **quiet) as cluster:
        yield cluster


def test_workers_that_join_later_are_awaited_aloud_and_all_used(bare_cluster, caplog, tmp_path):
    def meet(task):
        """True only if six tasks run at once, where four were in flight at the start."""
        (tmp_path / str(task)).touch()
        end = time.monotonic() + 10
        while len(list(tmp_path.iterdir())) < 6 and time.monotonic() < end:
            time.sleep(0.01)
        return time.monotonic() < end

    def join():
        end = time.monotonic() + 10
        while "has no workers" not in caplog.text and time.monotonic() < end:
            time.sleep(0.02)
        bare_cluster.scale(1)

    threading.Thread(target=join, daemon=True).start()
    assert dict(compute.run_tasks(meet, range(6), bare_cluster.scheduler_address)) == dict.fromkeys(
        range(6), True
    )
    assert caplog.text.count("has no workers") == 1


@pytest.mark.parametrize("busy", [False, True])
def test_a_stopped_scheduler_is_named(bare_cluster, busy):
    bare_cluster.scale(int(busy))
    stop = threading.Timer(1, bare_cluster.sync, [bare_cluster.scheduler.close])
    stop.start()
    with pytest.raises(polynya.InputError, match=r"scheduler at tcp://127.0.0.1:\d+ has stopped"):
        list(compute.run_tasks(time.sleep, [0.05] * 100_000, bare_cluster.scheduler_address))
    stop.join()


def test_a_task_that_kills_every_worker_is_explained(client):
    client.wait_for_workers(2)
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    with pytest.raises(polynya.InputError, match="died on one task"):
        list(compute.run_tasks(os._exit, [1], client))

"""A real Dask scheduler and two worker processes, all on loopback."""

import socket

import pandas as pd
import pytest
from support.toys import BRIEF, gappy

import polynya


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

"""A pool on a cluster ends every call with results or an error, whatever befalls the workers."""

import os
import signal
import threading
import time
from types import SimpleNamespace

import pytest
from distributed import Client, get_worker

from pyomo_splithorizon import SolverError, budgets
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.uncertainty import pools

from clusters import local_cluster


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(workers=1) as cluster:
        yield cluster


@pytest.fixture
def client(cluster, monkeypatch):
    monkeypatch.setattr(budgets, "POLL_SECONDS", 0.05)
    with Client(cluster) as client:
        client.wait_for_workers(1)
        yield client


def pool_of(client, work):
    return pools.open_pool(client, [SimpleNamespace(work=work) for _ in range(2)])


def once_under_way(marker, action):
    """Return work that stalls at its first call, until `action` has run or stops the worker."""
    acted = marker.with_suffix(".acted")

    def work(number, seconds):
        if not marker.exists():
            marker.touch()
            while not acted.exists() and get_worker().status.name == "running":
                time.sleep(0.01)
        return number

    def act():
        while not marker.exists():
            time.sleep(0.01)
        try:
            action()
        finally:
            acted.touch()

    thread = threading.Thread(target=act, daemon=True)
    thread.start()
    return work, thread


def test_workers_count_the_seconds_from_when_a_call_reaches_them(client, tmp_path):
    def work(seconds):
        if not (tmp_path / "started").exists():
            (tmp_path / "started").touch()
            time.sleep(1)  # half of it allows for the other call's slower journey
        return seconds

    early, late = sorted(pool_of(client, work).call("work", [(), ()], Clock(600)), reverse=True)
    assert 0 < late <= early - 0.5 <= 600


def test_dask_learns_the_size_of_a_scenario_that_its_first_call_builds(client):
    class Growing:
        size = 0

        def work(self, seconds):
            self.size = 10**6

        def __sizeof__(self):
            return self.size

    pool = pools.open_pool(client, [Growing()])
    for _ in range(2):
        pool.call("work", [()], Clock())
    assert 10**6 <= sum(client.nbytes().values()) < 2 * 10**6


def test_a_restart_is_survived_within_a_call_and_between_calls(client, tmp_path):
    work, thread = once_under_way(tmp_path / "started", client.restart)
    pool = pool_of(client, work)
    assert pool.call("work", [(1,), (2,)], Clock()) == [1, 2]
    thread.join()
    client.restart()
    assert pool.call("work", [(3,), (4,)], Clock()) == [3, 4]


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
def test_a_silent_worker_holds_up_neither_the_limit_nor_closing(client):
    pool = pool_of(client, lambda seconds: os.getpid())
    worker, _ = pool.call("work", [(), ()], Clock())
    os.kill(worker, signal.SIGSTOP)
    try:
        assert pool.call("work", [(), ()], Clock(0.2)) == [None, None]
        pool.close()
    finally:
        os.kill(worker, signal.SIGCONT)


def test_a_scenario_that_kills_its_workers_is_given_up(client, monkeypatch):
    monkeypatch.setattr(budgets, "MAX_SCENARIO_LOSSES", 1)
    with pytest.raises(SolverError, match="killed every worker"):
        pool_of(client, lambda seconds: os._exit(1)).call("work", [(), ()], Clock())


def test_a_client_that_closes_is_an_error(client, tmp_path):
    work, thread = once_under_way(tmp_path / "started", client.close)
    pool = pool_of(client, work)
    with pytest.raises(SolverError, match="client is closed"):
        pool.call("work", [(1,), (2,)], Clock())
    thread.join()
    pool.close()


def test_the_loss_of_every_worker_ends_at_the_limit_or_in_an_error(cluster, client, monkeypatch):
    pool = pool_of(client, lambda seconds: 1)
    assert pool.call("work", [(), ()], Clock()) == [1, 1]
    cluster.scale(0)
    try:
        while client.nthreads():
            time.sleep(0.05)
        assert pool.call("work", [(), ()], Clock(0.2)) == [None, None]
        with pytest.raises(SolverError, match="has no workers"):
            pool_of(client, None).call("work", [(), ()], Clock())
        monkeypatch.setattr(budgets, "NO_WORKER_SECONDS", 0.1)
        with pytest.raises(SolverError, match="No worker of the cluster could be reached"):
            pool.call("work", [(), ()], Clock())
    finally:
        cluster.scale(1)

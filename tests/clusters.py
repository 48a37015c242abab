"""Dask clusters on this machine whose workers start quickly."""

import contextlib
import multiprocessing

import dask
from distributed import LocalCluster

PRELOADED = [
    "distributed",
    "pyomo_splithorizon.uncertainty.two_stage",
    "pyomo_splithorizon.uncertainty.multistage.solve",
    "pyomo_splithorizon.solvers.nlp.ipopt",
]


def quick_start_method():
    """Return a way to start workers that, where possible, imports this package only once."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(PRELOADED)
    forkserver.ensure_running()
    return "forkserver"


@contextlib.contextmanager
def local_cluster(workers):
    """A cluster of so many processes, each with one thread."""
    config = {
        "distributed.worker.multiprocessing-method": quick_start_method(),
        # This long after any loss of a worker, Dask closes it for good if it is down just then.
        "distributed.deploy.lost-worker-timeout": "1h",
    }
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set(config),
        LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
    ):
        yield cluster

"""Time against the number of scenarios and of workers, beside IPOPT on the extensive form.

python benchmarks/scenarios.py [--hours 2000] [--counts 10 25 50] [--peer-seconds 900]
"""

import argparse
import functools
import logging
import multiprocessing
import resource
import time

import baselines
import numpy as np
import plants
import pyomo.environ as pyo
from distributed import Client, LocalCluster

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro

KNOWN = 24


def build(hours, seed):
    """The shipped prices, times a level that drifts at random after the first day."""
    drift = np.cumsum(np.random.default_rng(seed).normal(0, 0.005, hours))
    factor = np.exp(np.where(np.arange(hours) < KNOWN, 0, drift - drift[KNOWN - 1]))
    return hydro.build_model(plants.chain(2), plants.prices(hours) * factor)


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def ours(hours, count, workers, answer):
    places = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    places["silence_logs"] = logging.CRITICAL  # workers complain as the cluster closes
    with (
        LocalCluster(n_workers=workers, memory_limit=0, **places) as cluster,
        Client(cluster) as client,
    ):
        sh.solve_scenarios(functools.partial(build, 48), range(workers), executor=client)
        before = peak_mb()
        report = sh.solve_scenarios(functools.partial(build, hours), range(count), executor=client)
        grown, held = peak_mb() - before, sum(client.run(peak_mb).values())
    answer.send(
        f"{report.timings['total']:.0f} | {report.objective:,.0f} | {report.gap:.2%} | "
        f"+{grown:,.0f} | {held:,.0f}"
    )


def extensive(hours, count, seconds, answer):
    started, whole = time.perf_counter(), pyo.ConcreteModel()
    parts, whole.shared = [build(hours, seed) for seed in range(count)], pyo.ConstraintList()
    for k, part in enumerate(parts):
        whole.add_component(f"scenario_{k}", part)
        part.profit_eur.deactivate()
        for flows in ("turbine_m3_per_s", "pump_m3_per_s") if k else ():
            for key in (key for key in part.component(flows) if key[1] < KNOWN):
                whole.shared.add(part.component(flows)[key] == parts[0].component(flows)[key])
    mean = sum(part.profit_eur.expr for part in parts) / count
    whole.profit = pyo.Objective(expr=mean, sense=pyo.maximize)
    solved, _ = baselines.ipopt_whole(whole, seconds)
    profit = f"{pyo.value(whole.profit):,.0f}" if solved else "not converged"
    answer.send(f"{time.perf_counter() - started:.0f} | {profit} | | {peak_mb():,.0f} |")


def row(count, name, target, arguments, seconds=None):
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=target, args=(*arguments, there))
    process.start()
    there.close()
    found = here.recv() if here.poll(seconds) else f"> {seconds:g} | none | | |"
    process.join(5)
    process.kill()
    print(f"| {count} | {name} | {found} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=2000)
    parser.add_argument("--counts", type=int, nargs="+", default=[10, 25, 50])
    parser.add_argument("--peer-seconds", type=float, default=900)
    given = parser.parse_args()
    print("| scenarios | solver | seconds | expected profit | proven gap | main MB | workers MB |")
    print("| --- " * 7 + "|")
    for count in given.counts:
        row(count, "2 workers", ours, (given.hours, count, 2))
    row(count, "1 worker", ours, (given.hours, count, 1))
    seconds = given.peer_seconds
    row(count, "IPOPT, extensive form", extensive, (given.hours, count, seconds), seconds)


if __name__ == "__main__":
    main()

"""Time, memory, objective and proven gap, beside IPOPT and SCIP on the whole model.

    python benchmarks/speed.py [--only "2 reservoirs:8760" ...] [--hard] [--peer-seconds 90]

Each measurement has a process of its own, and runs from a built Pyomo model to loaded values,
after one small solve that loads the libraries.
"""

import argparse
import math
import multiprocessing
import resource
import runpy
import sys
import time
from pathlib import Path

import baselines
import plants
import pyomo.environ as pyo
from hard_models import HARD

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro

BY_HAND = "2 reservoirs, hand-written"
EXAMPLE = Path(__file__).parents[1] / "examples" / "two_reservoirs.py"
CASES = [
    *(f"2 reservoirs:{hours}" for hours in (480, 876, 1752, 8760)),
    f"{BY_HAND}:8760",
    *(f"{name}:8760" for name in list(plants.PLANTS)[1:]),
]
HARD_CASES = [f"{name}:{hours}" for name, (_, hours) in HARD.items()]
PHASES = ("read", "relax", "tables", "bound", "loop", "recover", "check")


def ours(model, seconds):
    report = sh.solve(model, time=model.T)
    if report.termination != "optimal":
        raise RuntimeError(report.message)
    return True, report.bound, report.timings


SOLVERS = {"splithorizon": ours, "IPOPT": baselines.ipopt_whole, "SCIP": baselines.scip_whole}


def built(name, hours):
    if name == BY_HAND:
        return runpy.run_path(EXAMPLE)["build"](plants.prices(hours).tolist())
    if name in HARD:
        return HARD[name][0](plants.prices(hours).tolist())
    return hydro.build_model(plants.PLANTS[name](), plants.prices(hours))


def measure(solver, name, hours, seconds, answer):
    SOLVERS[solver](built("2 reservoirs", 30), 1)
    model = built(name, hours)
    if solver == "IPOPT" and any(v.is_integer() for v in model.component_data_objects(pyo.Var)):
        return answer.send("has integers")
    answer.send("built")
    started = time.perf_counter()
    solved, bound, *timings = SOLVERS[solver](model, seconds)
    took = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    profit = pyo.value(next(model.component_objects(pyo.Objective))) if solved else None
    answer.send((took, peak / (1e6 if sys.platform == "darwin" else 1e3), profit, bound, *timings))


def in_own_process(solver, name, hours, seconds):
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=measure, args=(solver, name, hours, seconds, there))
    process.start()
    there.close()
    if (found := here.recv()) == "built":
        found = here.recv() if here.poll(1.2 * seconds + 5) else None
    process.kill()
    return found


def row(solver, name, hours, seconds, repeats):
    runs = [in_own_process(solver, name, hours, seconds) for _ in range(repeats)]
    if isinstance(runs[0], str):
        return [name, f"{hours:,}", solver, runs[0], "", "", "", ""]
    if None in runs:
        return [name, f"{hours:,}", solver, f"> {seconds:g}", "", "none", "", ""]
    took, peak, profit, bound, *timings = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
    proven = profit and bound is not None and math.isfinite(bound)
    return [
        *(name, f"{hours:,}", solver, f"{took:.1f}" if took > 3 else f"{took:.2f}", f"{peak:,.0f}"),
        "none" if profit is None else f"{profit:,.0f}",
        f"{abs(bound / profit - 1):.3%}" if proven else "",
        " / ".join(f"{phases.get(phase, 0):.1f}" for phases in timings for phase in PHASES),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=CASES, metavar="PLANT:HOURS")
    parser.add_argument("--hard", dest="only", action="store_const", const=HARD_CASES)
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=SOLVERS)
    parser.add_argument("--peer-seconds", type=float, default=90, help="IPOPT's limit")
    parser.add_argument("--scip-seconds", type=float, default=10)
    parser.add_argument("--repeats", type=int, default=1, help="the median is shown")
    given = parser.parse_args()
    limits = {"splithorizon": 900, "IPOPT": given.peer_seconds, "SCIP": given.scip_seconds}
    heads = ["plant", "hours", "solver", "seconds", "peak MB", "objective", "proven gap"]
    print("| " + " | ".join([*heads, " / ".join(PHASES)]) + " |\n" + "| --- " * 8 + "|")
    for case in given.only:
        name, hours = case.split(":")
        for solver in given.solvers:
            repeats = 1 if solver == "SCIP" else given.repeats
            cells = row(solver, name, int(hours), limits[solver], repeats)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""What users would try first: one solver on the whole Pyomo model, with its default options."""

import contextlib
import io
import math
import tempfile
from pathlib import Path

import casadi
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn.plugins.nl_writer import NLWriter


def ipopt_whole(model, seconds=math.inf):
    """Through an .nl file, as Pyomo calls IPOPT. Returns whether it converged, and no bound."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.nl"
        with path.open("w", newline="") as file:
            written = NLWriter().write(model, file, linear_presolve=False)
        problem = casadi.NlpBuilder()
        with contextlib.redirect_stdout(io.StringIO()):
            problem.import_nl(str(path))
    limit = {"max_wall_time": seconds} if math.isfinite(seconds) else {}
    options = {"ipopt": {"print_level": 0, "sb": "yes", **limit}, "print_time": False}
    solver = casadi.nlpsol("whole", "ipopt", problem, options | {"expand": True})
    found = solver(
        x0=problem.x_init, lbx=problem.x_lb, ubx=problem.x_ub, lbg=problem.g_lb, ubg=problem.g_ub
    )
    for variable, value in zip(written.variables, found["x"].full().ravel(), strict=True):
        variable.set_value(float(value), skip_validation=True)
    ipopt_whole.stats = solver.stats()
    return bool(solver.stats()["success"]), None


def scip_whole(model, seconds):
    """Returns whether it found a schedule, and its bound."""
    results = SolverFactory("scip_direct").solve(
        model,
        time_limit=seconds,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={"display/verblevel": 0},
    )
    if found := results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return found, results.objective_bound

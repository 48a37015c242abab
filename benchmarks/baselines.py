"""What the method is compared with. Solvers on the whole model keep their default options."""

import contextlib
import io
import itertools
import math
import tempfile
from pathlib import Path

import casadi
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn.plugins.nl_writer import NLWriter

import pyomo_splithorizon as sh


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


def couenne_whole(model, seconds):
    """The whole horizon as the exact stage. Returns whether it finished, and its bound."""
    options = {"nlp_solver": "couenne", "relaxation": "mccormick", "recover": False}
    report = sh.solve(model, time="T", exact_periods=len(model.T), time_limit=seconds, **options)
    return report.objective is not None, report.bound


def _follow(model, periods):
    """Give the powers of some periods their true values, for the flows that the model holds."""
    for unit, t in itertools.product(model.all_units, periods):
        model.power_mw[unit, t].set_value(pyo.value(model.conversion[unit, t].expr.args[1]))


def constant_head(model):
    """The LP with every head as at the start. Returns its promise, and its plan's true profit."""
    lp = model.clone()
    for (name, _), level in lp.opening_level_m.items():
        level.set_value(pyo.value(model.opening_level_m[name, model.T.first()]))
    SolverFactory("highs").solve(lp)
    for theirs, mine in zip(*(m.component_data_objects(pyo.Var) for m in (lp, model)), strict=True):
        mine.set_value(theirs.value, skip_validation=True)
    _follow(model, model.T)
    return pyo.value(lp.profit_eur), pyo.value(model.profit_eur)


def multi_cell_loop(model, control, seconds):
    """A shrinking horizon on two cells for each factor, with `seconds` of HiGHS for each step.

    Returns the realised profit, and the number of steps whose MILP had no solution in time. In
    those, the plan of the one-cell LP is followed, and its time is not counted.
    """
    periods, missed = list(model.T), 0
    flows = [*model.turbine_m3_per_s.values(), *model.pump_m3_per_s.values()]
    options = {"time": model.T, "exact_periods": 0, "relaxation": "mccormick", "bounds": "declared"}
    relax = pyo.TransformationFactory("splithorizon.relax")
    for start in range(0, len(periods), control):
        token = relax.apply_to(model, cells=2, **options)
        results = SolverFactory("highs").solve(
            model,
            time_limit=seconds,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        if found := results.incumbent_objective is not None:
            results.solution_loader.load_vars()
        relax.apply_to(model, reverse=token)
        if not found:
            missed += 1
            sh.solve(model, recover=False, **options)
        for t in (applied := periods[start : start + control]):
            for name in model.reservoirs:
                balance = model.water_balance[name, t]
                model.volume_hm3[name, t].fix(pyo.value(balance.expr.args[1]), skip_validation=True)
                balance.deactivate()
            _follow(model, [t])
        for variable in (*flows, *model.power_mw.values()):
            if variable.index()[1] in applied:
                variable.fix()
        for key in itertools.product(model.all_units, applied):
            model.conversion[key].deactivate()
    return pyo.value(model.profit_eur), missed

"""One set of problems with known answers, for every solver."""

import functools
import math
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh
from pyomo_splithorizon.solvers.nlp.couenne import lower_bound, read_answer
from pyomo_splithorizon.solvers.protocols import Status

from cases import Plant, pond
from truth import assert_sound, optimum

RECORDED = Path(__file__).parents[1] / "data" / "couenne"
couenne = pytest.param(
    "couenne", marks=pytest.mark.skipif(not shutil.which("couenne"), reason="no Couenne on PATH")
)
OBJECTS = {
    "legacy object": lambda: pyo.SolverFactory("scip_direct"),
    "new object": lambda: NewSolverFactory("scip_direct"),
}


@functools.cache
def optima(plant, exact_periods):
    """SCIP's optimum of the split problem, and that of the whole one."""
    (m, options), relax = plant.build(), pyo.TransformationFactory("splithorizon.relax")
    return optimum(relax.create_using(m, exact_periods=exact_periods, **options)), optimum(m)


@pytest.mark.parametrize("name", ["ipopt", "scip", couenne, "mindtpy", "scip_direct", *OBJECTS])
@pytest.mark.parametrize("seed", [3, 5])
def test_first_stage_solvers_agree_with_a_direct_solve(name, seed):
    plant = Plant(**vars(Plant.random(seed, periods=6)) | {"switched": False})
    m, options = plant.build()
    options |= {"exact_periods": 3}
    direct, best = optima(plant, options["exact_periods"])
    options |= {"nlp_solver": OBJECTS[name]() if name in OBJECTS else name}
    report = sh.solve(m, store_tables=False, **options)
    assert report.split_objective == pytest.approx(direct, rel=1e-5)
    assert_sound(m, report, best)
    assert_sound(m, sh.solve(m, **options), best)


def switched_pond():
    """1.7 units, and a unit that runs at 0.8 or more: it pays to leave some water unused."""
    m = pond([3, 1, 4, 2], start=1.7)
    m.on = pyo.Var(m.H, domain=pyo.Binary)
    m.most = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] <= m.on[t])
    m.least = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] >= 0.8 * m.on[t])
    return m


@pytest.mark.parametrize("name", [None, "scip", couenne, "mindtpy"])
@pytest.mark.parametrize("exact_periods", [2, 4])
def test_mixed_integer_first_stages(name, exact_periods):
    m, registered = switched_pond(), pyo.SolverFactory.get_class("ipopt")
    report = sh.solve(m, nlp_solver=name, exact_periods=exact_periods)
    assert report.objective == pytest.approx(3 * 0.8 * 11.7 + 4 * 0.9 * 10.9)
    assert [m.on[t].value for t in m.H] == [1, 0, 1, 0]
    assert pyo.SolverFactory.get_class("ipopt") is registered


def test_ipopt_never_drops_integrality():
    with pytest.raises(sh.SolverError, match=r"IPOPT cannot keep `on\[0\]` integral"):
        sh.solve(switched_pond(), nlp_solver="ipopt")


@pytest.mark.parametrize("name", ["highs", "piqp", "appsi_highs", "object"])
def test_lp_solvers(name):
    m = pond([9, 9.1, 9.2, 1, 1, 1], start=3)
    m.target = pyo.Constraint(expr=m.level[6] + m.level[5] >= 3)
    solver = NewSolverFactory("highs") if name == "object" else name
    report = sh.solve(m, lp_solver=solver, exact_periods=3, bounds="declared")
    assert_sound(m, report, optimum(m.clone()))
    options = {"exact_periods": 3, "bounds": "declared", "store_tables": False}
    report, default = sh.solve(m, lp_solver=solver, **options), sh.solve(m, **options)
    assert report.bound == pytest.approx(default.bound)
    assert report.split_objective == pytest.approx(default.split_objective)
    m.target.set_value(m.level[6] + m.level[5] >= 6.5)
    assert sh.solve(m, lp_solver=solver).termination == Condition.infeasible


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nlp_solver": "couenne", "nlp_executable": "nowhere/couenne"}, "idaes get-extensions"),
        ({"nlp_solver": "no_such_solver"}, "'no_such_solver' is not available"),
        ({"lp_solver": "no_such_solver"}, "'highs' or 'piqp'"),
    ],
)
def test_a_missing_or_unfit_solver_is_never_replaced(options, message):
    with pytest.raises(sh.SolverError, match=message):
        sh.solve(pond(), **options)


def test_a_solver_that_fails_is_named_and_the_schedule_is_not_called_optimal():
    options, message = {"nlp_solver": "highs", "exact_periods": 3}, "highs found no feasible first"
    report = sh.solve(pond(), **options)
    assert report.termination == Condition.other and message in report.message
    assert report.objective == pytest.approx(58)
    with pytest.raises(sh.SolverError, match=message):
        sh.solve(pond(), recover=False, **options)


@pytest.mark.parametrize("name", ["ipopt", "scip"])
def test_wrong_solver_options_are_named(name):
    with pytest.raises(sh.OptionError, match="no_such_option"):
        sh.solve(pond(), nlp_solver=name, nlp_options={"no_such_option": 1})


@pytest.mark.parametrize(
    ("case", "status", "count", "bound"),
    [
        ("optimal", Status.OPTIMAL, 2, -8.500005),
        ("maximise", Status.OPTIMAL, 2, -8.500005),  # it logs the negated objective
        ("infeasible", Status.INFEASIBLE, 0, -math.inf),
        ("unbounded", Status.UNBOUNDED, 0, -math.inf),  # which it calls optimal
        ("time_limit", Status.LIMIT, 384, -math.inf),
    ],
)
def test_recorded_couenne_output(case, status, count, bound):
    found = read_answer((RECORDED / f"{case}.log").read_text(), RECORDED / f"{case}.sol")
    assert (found[0], len(found[1]), found[2]) == (status, count, bound)


def test_couennes_six_digits_are_rounded_outward():
    # The log shows -1.92917e+06 for a bound of -1929169.3.
    assert lower_bound((RECORDED / "time_limit_with_bound.log").read_text()) == -1_929_175
    assert lower_bound("Lower bound:   123457") == 123456.5

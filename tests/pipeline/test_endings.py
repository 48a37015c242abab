"""How a solve ends when its first-stage solver does not finish, and what it logs."""

import logging
import math

import numpy as np
import pyomo.environ as pyo
import pytest
import two_reservoirs
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh
from pyomo_splithorizon.benders.settings import Stopping
from pyomo_splithorizon.benders.split import Split
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.pipeline.ending import ending_of
from pyomo_splithorizon.pipeline.outcome import Ending, Outcome
from pyomo_splithorizon.pipeline.single import SingleProgram
from pyomo_splithorizon.pipeline.solve import solve
from pyomo_splithorizon.plugins.problem import Problem
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.recovery.incumbent import Incumbent, Schedule
from pyomo_splithorizon.solvers.protocols import Status

from cases import pond, prices
from truth import violation

NO_STEPS = {"nlp_solver": "ipopt", "nlp_options": {"max_iter": 0}}
UNFINISHED = [
    (NO_STEPS, Condition.maxIterations, "IPOPT"),
    ({"nlp_solver": "scip", "nlp_options": {"limits/time": 0.0}}, Condition.maxTimeLimit, "SCIP"),
    ({"nlp_solver": "scip", "nlp_options": {"limits/nodes": 0}}, Condition.maxIterations, "SCIP"),
]


def plant(hours=48):
    return two_reservoirs.build(prices(hours))


@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize("exact_periods", [2, 99])
@pytest.mark.parametrize(("options", "condition", "solver"), UNFINISHED)
def test_an_unfinished_first_stage_is_not_optimal(
    options, condition, solver, exact_periods, recover
):
    m = pond([3, 1, 4, 1, 5])
    report = sh.solve(m, exact_periods=exact_periods, recover=recover, **options)
    assert report.termination == condition
    assert solver in report.message
    assert report.bound >= 5 * 11 + 4 * 12 - 1e-6
    if recover:
        assert report.objective == pytest.approx(5 * 11 + 4 * 12)
        assert violation(m) < 1e-6


def test_a_failed_first_stage_is_not_optimal():
    every_step_is_tiny = {"tiny_step_tol": 1e10, "tiny_step_y_tol": 1e10, "tol": 1e-30}
    report = sh.solve(pond(), exact_periods=2, nlp_solver="ipopt", nlp_options=every_step_is_tiny)
    assert report.termination == Condition.other
    assert "solver failed (IPOPT" in report.message


def test_scenarios_and_closed_loops_end_by_the_same_rule():
    report = sh.solve_scenarios(pond, [(1, 3, 2), (1, 3, 5)], exact_periods=2, **NO_STEPS)
    assert report.termination == Condition.maxIterations
    run = sh.simulate(pond(), exact_periods=2, **NO_STEPS)
    assert run.termination == run.steps[0].termination == Condition.maxIterations


def test_scips_bound_is_kept_when_it_has_no_point():
    """The LP runs 1.5 of 3 units in each of 3 periods, and SCIP's root sees that only 1 fits."""
    m, weights = pond(), np.random.default_rng(3).integers(100, size=(6, 45))
    m.on = pyo.Var(m.H, range(3), domain=pyo.Binary)
    m.room = pyo.Constraint(m.H, rule=lambda m, t: 2 * sum(m.on[t, :]) <= 3)
    m.goal.expr = sum(m.on.values())
    m.pick = pyo.Var(m.H, range(15), domain=pyo.Binary)
    m.hard = pyo.ConstraintList()
    for row in weights.tolist():
        m.hard.add(sum(w * x for w, x in zip(row, m.pick.values(), strict=True)) == sum(row) // 2)
    options = {"nlp_solver": "scip", "nlp_options": {"limits/nodes": 1}, "recover": False}
    report = sh.solve(m, time="T", exact_periods=9, **options)
    assert (report.termination, report.objective) == (Condition.maxIterations, None)
    assert report.bound == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("split", "stopping", "ending"),
    [
        ({"converged": True}, {}, Ending.CONVERGED),
        ({"converged": True}, {"abs_gap": 2.0}, Ending.CONVERGED),
        ({"converged": True}, {"abs_gap": 0.5}, Ending.GAP),
        ({"converged": True, "status": Status.LIMIT}, {"abs_gap": 2.0}, Ending.TIME),
        ({"converged": True, "status": Status.FAILED}, {"recover": False}, Ending.SOLVER_FAILED),
        ({"passes": 3}, {"max_iterations": 3}, Ending.ITERATIONS),
        ({"passes": 2}, {"max_iterations": 3}, Ending.TIME),
    ],
)
def test_the_ending_follows_from_the_facts(split, stopping, ending):
    schedule = Schedule(read(pond()).program, np.zeros(read(pond()).program.width), 10.0)
    incumbent = Incumbent().with_schedule(schedule, "a").with_bound(9.0, "b")
    outcome = Outcome(incumbent, split=Split(schedule.point, **split))
    assert outcome.ending is None
    assert ending_of(outcome, Stopping(**stopping), Clock()) is ending


@pytest.mark.parametrize(
    ("tables", "schedule_steps", "bound_step"),
    [(False, {"windows", "second start"}, "relaxation"), (True, {"store tables"}, "store tables")],
)
def test_the_incumbent_names_its_steps_and_drops_a_refuted_bound(
    tables, schedule_steps, bound_step
):
    problem = Problem.of(plant(), {"exact_periods": 3, "store_tables": tables}, Clock())
    incumbent = solve(SingleProgram(problem.reading.program, problem.settings()), Clock()).incumbent
    assert incumbent.schedule_step in schedule_steps and incumbent.bound_step == bound_step
    wrong = incumbent.with_bound(incumbent.cost + 1e3, "wrong").with_bound(math.nan, "none")
    assert (wrong.bound, wrong.bound_step) == (incumbent.bound, bound_step)


@pytest.mark.parametrize(
    "run",
    [
        lambda **options: sh.solve(plant(), **options),
        lambda **options: sh.simulate(plant(), control_periods=24, **options),
        lambda **options: sh.solve_scenarios(plant, [48, 48], **options),
    ],
    ids=["solve", "simulate", "scenarios"],
)
def test_a_wide_gap_is_one_warning_and_a_narrow_one_is_none(run, caplog):
    with caplog.at_level(logging.INFO, "pyomo_splithorizon"):
        assert run(exact_periods=3).gap < 0.1
        report = run(exact_periods=3, relaxation="mccormick")
    (warning,) = (r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)
    assert f"{report.gap:.1%}" in warning
    assert "relaxation='balance'" in warning
    assert "After recover" in caplog.text

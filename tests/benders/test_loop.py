"""Algorithm 1, its cuts and its limits."""

import math
import os
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
import two_reservoirs
from hypothesis import given
from hypothesis import strategies as st
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh
from pyomo_splithorizon.benders.second_stage import SecondStage
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.program.linear import LinearProgram
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.relaxation.relax import Recipe, relax
from pyomo_splithorizon.solvers.lp.highs import Highs
from pyomo_splithorizon.solvers.lp.scaled import ScaledLp
from pyomo_splithorizon.solvers.numerics.certificate import proven_bound

from cases import Plant, pond, prices
from truth import assert_sound, optimum, snapshot, violation

PAPER = {"exact_periods": 12, "relaxation": "mccormick", "recover": False}


@pytest.mark.parametrize("nlp_solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    ("bounds", "best", "deltas"),
    [("declared", 1_356_420.70, 1_784_782.75), ("propagated", 1_290_316.03, 1_707_203.51)],
)
def test_reference_optima_of_the_split_problem(nlp_solver, bounds, best, deltas):
    m = two_reservoirs.build(prices(480))
    report = sh.solve(m, bounds=bounds, nlp_solver=nlp_solver, **PAPER)
    assert report.termination == Condition.optimal
    assert report.split_objective == pytest.approx(best, rel=1e-6)
    assert pyo.value(m.profit) == pytest.approx(best, rel=1e-6)
    assert report.objective is None
    assert len(report.cuts) <= 5
    assert sum(report.error_bound.deltas.values()) == pytest.approx(deltas, rel=1e-8)
    assert report.error_bound.applies == (nlp_solver == "scip")


@pytest.mark.parametrize("exact_periods", [0, 1, 2, 3, 99])
def test_the_pond_by_hand(exact_periods):
    m = pond()
    report = sh.solve(m, exact_periods=exact_periods)
    assert report.objective == pytest.approx(58)
    assert [m.flow[t].value for t in m.H] == [0, 1, 1]
    assert [m.power[t].value for t in m.H] == pytest.approx([0, 12, 11])


def second_stage(plant, start=2):
    m, options = plant.build()
    relaxed = relax(read(m, **options).program, start, Recipe(relaxation="mccormick"))
    stage = SecondStage(relaxed, start, Highs)
    return stage, relaxed.columns.lower[stage.state], relaxed.columns.upper[stage.state]


@given(st.integers(0, 1000))
def test_cuts_never_overestimate_the_second_stage(seed):
    plant = Plant(**vars(Plant.random(seed, periods=6)) | {"target": None})
    (stage, lower, upper), rng = second_stage(plant), np.random.default_rng(seed)
    found = [stage.evaluate(rng.uniform(lower, upper), Clock()) for _ in range(6)]
    for made in found:
        at_own_state = made.cut.value(made.cut.trial)
        assert at_own_state > 0 if made.cut.feasibility else made.cost - at_own_state < 1e-6
        for other in (other for other in found if math.isfinite(other.cost)):
            ceiling = 0 if made.cut.feasibility else other.cost
            assert made.cut.value(other.cut.trial) <= ceiling + 1e-7


def test_cut_slopes_match_finite_differences():
    m = two_reservoirs.build(prices(72))
    stage = SecondStage(relax(read(m).program, 12, Recipe(relaxation="mccormick")), 12, Highs)
    state = np.array([45.123, 47.456])
    cut = stage.evaluate(state, Clock()).cut
    for k, step in enumerate(1e-4 * np.eye(2)):
        ahead, behind = (stage.evaluate(state + sign * step, Clock()).cost for sign in (1, -1))
        assert cut.slope[k] == pytest.approx((ahead - behind) / 2e-4, rel=1e-5)


@given(st.integers(0, 1000), st.sampled_from([0, 1e-6, 1e-2, 10]))
def test_any_duals_give_a_valid_bound(seed, noise):
    m, options = Plant(**vars(Plant.random(seed)) | {"target": None}).build()
    lp = LinearProgram.of(relax(read(m, **options).program, 0, Recipe()))
    found = ScaledLp(lp).solve(Clock())
    duals = found.duals + noise * np.random.default_rng(seed).normal(size=len(found.duals))
    best = lp.cost @ found.point + lp.constant
    assert proven_bound(lp, duals) <= best + 1e-7
    assert noise or proven_bound(lp, duals) == pytest.approx(best, abs=1e-6)


def test_a_bound_is_proven_although_variables_have_no_bounds():
    m = two_reservoirs.build(prices(200))
    m.bought = pyo.Var(m.hours, domain=pyo.NonNegativeReals)
    m.dumped = pyo.Var(m.hours, domain=pyo.NonNegativeReals)
    m.contract = pyo.Constraint(
        m.hours, rule=lambda m, t: sum(m.sold[:, t]) + m.bought[t] - m.dumped[t] == 40
    )
    m.profit.expr -= 3 * sum(m.bought.values()) + sum(m.dumped.values())
    assert sh.solve(m).gap < 0.1


@pytest.mark.parametrize("recover", [True, False])
def test_max_f_equals_min_minus_f(recover):
    high, low = (
        sh.solve(pond([3, -1, 4, 1, 5], 2.5, sense), exact_periods=2, recover=recover)
        for sense in (pyo.maximize, pyo.minimize)
    )
    assert (high.bound, high.split_objective) == pytest.approx((-low.bound, -low.split_objective))
    assert not recover or high.objective == pytest.approx(-low.objective)
    assert high.water_values.to_numpy() == pytest.approx(low.water_values.to_numpy())


@pytest.mark.parametrize("nlp_solver", ["ipopt", "scip"])
def test_an_end_target_is_met_through_feasibility_cuts(nlp_solver):
    # The relaxation's first cut undervalues water, and declared bounds do not know of the target.
    m = pond([9, 9.1, 9.2, 1, 1, 1], start=3)
    m.target = pyo.Constraint(expr=m.level[6] + m.level[5] >= 3)
    options = PAPER | {"exact_periods": 3, "bounds": "declared", "nlp_solver": nlp_solver}
    report = sh.solve(m, **options)
    assert any(cut.feasibility for cut in report.cuts)
    assert report.termination == Condition.optimal
    assert m.level[6].value == pytest.approx(1.5, abs=1e-5)
    assert report.cuts({"level[3]": 1.0}) == -math.inf


def test_iteration_limit_keeps_a_schedule_and_a_bound():
    m = two_reservoirs.build(prices(480))
    report = sh.solve(m, max_iterations=1, bounds="declared", relaxation="mccormick")
    assert (report.termination, report.iterations) == (Condition.maxIterations, 1)
    assert violation(m) < 1e-6
    assert report.bound > 324_838


def test_a_long_infeasible_relaxation_is_proven_so_without_the_simplex_method(monkeypatch):
    m = two_reservoirs.build(prices(300))
    m.budget = pyo.Constraint(expr=sum(m.pumped.values()) <= 1e6)
    m.target = pyo.Constraint(expr=m.level["upper", 300] >= 50)
    monkeypatch.setattr(Highs, "solve", None)
    lp = LinearProgram.of(relax(read(m).program, 0, Recipe()))
    assert ScaledLp(lp).solve(Clock()).status.name == "INFEASIBLE"


def test_no_time_at_all_loads_nothing():
    m = pond()
    before = snapshot(m)
    results = pyo.SolverFactory("splithorizon_ddp").solve(m, timelimit=0)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, math.inf)
    assert snapshot(m) == before


def test_a_gap_ends_the_papers_loop_early():
    options = PAPER | {"bounds": "declared"}
    full, short = (
        sh.solve(two_reservoirs.build(prices(480)), rel_gap=g, **options) for g in (0, 0.05)
    )
    assert short.iterations < full.iterations
    assert short.split_objective == pytest.approx(full.split_objective, rel=0.05)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("how", ["signal", "exception"])
def test_ctrl_c_returns_the_best_so_far(how):
    class Interrupting:
        def solve(self, model, **options):
            if how == "exception":
                raise KeyboardInterrupt
            os.kill(os.getpid(), signal.SIGINT)
            return pyo.SolverFactory("scip_direct").solve(model, **options)

    m = pond([3, 1, 4, 1, 5])
    report = sh.solve(m, exact_periods=2, nlp_solver=Interrupting())
    assert report.termination == Condition.userInterrupt
    assert report.objective == pytest.approx(5 * 11 + 4 * 12)
    assert violation(m) < 1e-9
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_tee_prints_a_line_an_iteration_and_silence_is_silent(capfd):
    sh.solve(pond(), exact_periods=1, nlp_solver="scip")
    sh.solve(pond(), exact_periods=1)
    assert capfd.readouterr() == ("", "")
    report = sh.solve(pond(), exact_periods=1, tee=True)
    lines = capfd.readouterr().out.splitlines()
    assert lines[0].split()[0] == "iteration"
    assert lines[report.iterations].split()[0] == str(report.iterations)


def test_a_gap_that_is_asked_for_is_worked_for():
    plant = Plant.random(1, periods=6)
    m, options = plant.build()
    options |= {"store_tables": False}
    assert sh.solve(m, exact_periods=1, **options).gap > 1e-3
    report = sh.solve(m, exact_periods=1, rel_gap=1e-4, **options)
    assert report.gap <= 1e-4
    assert_sound(m, report, optimum(plant.build()[0]))


def test_a_gap_that_is_missed_is_not_called_optimal():
    m = two_reservoirs.build(prices(120))
    report = sh.solve(m, rel_gap=1e-11, time_limit=2)
    assert report.termination == Condition.maxTimeLimit
    assert report.gap > 1e-11


def test_the_a_priori_bound_holds_and_says_when_it_does_not_apply():
    m, options = pond([3, -1, 4, 1, 5], 2.5), PAPER | {"exact_periods": 2, "bounds": "declared"}
    report = sh.solve(m, nlp_solver="scip", **options)
    # price * (range of flow) * (range of level) / 4
    assert report.error_bound.deltas == pytest.approx({2: 4, 3: 1, 4: 5})
    best = optimum(m.clone())
    assert best - 1e-6 <= report.split_objective <= best + report.error_bound.value
    m.power.setub(14)  # cannot bind
    assert sh.solve(m, nlp_solver="scip", **options).error_bound.value == pytest.approx(
        10, abs=1e-3
    )
    m.power.setub(11)
    bound = sh.solve(m, nlp_solver="scip", **options).error_bound
    assert (bound.applies, bound.value) == (False, None)
    assert "output[2]" in bound.reason

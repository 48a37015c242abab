"""Whole solves with the store tables: their schedules, their proof, and the loop on their cuts."""

import pyomo.environ as pyo
import pytest

import pyomo_splithorizon as sh

from cases import prices
from truth import assert_sound, optimum, violation


def river(hours, lakes=1, switched=False):
    """Lakes in a row, whose efficiency peaks at three quarters of full flow."""
    m, price = pyo.ConcreteModel(), prices(hours)
    m.T, m.L = pyo.RangeSet(hours), pyo.RangeSet(lakes)
    m.stored = pyo.Var(m.L, m.T, bounds=(1, 9))
    m.flow = pyo.Var(m.L, m.T, bounds=(0, 1))
    m.on = pyo.Var(m.L, m.T, domain=pyo.Binary)
    m.start = pyo.Var(m.L, m.T, bounds=(0, 1))
    m.rows, profit = pyo.ConstraintList(), 0
    for k, t in m.L * m.T:
        q, before = m.flow[k, t], m.stored[k, t - 1] if t > 1 else 5
        m.rows.add(m.stored[k, t] == before + (m.flow[k - 1, t] if k > 1 else 0.45) - q)
        profit += price[t - 1] * q * (20 + before) * (0.55 + 1.2 * q - 0.8 * q**2)
        if switched:
            m.rows.add(q <= m.on[k, t])
            m.rows.add(q >= 0.4 * m.on[k, t])
            m.rows.add(m.start[k, t] >= m.on[k, t] - (m.on[k, t - 1] if t > 1 else 0))
            profit -= 30 * m.start[k, t]
    m.end = pyo.Constraint(m.L, rule=lambda m, k: m.stored[k, hours] >= 5)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("switched", [False, True])
def test_a_hill_chart_gets_a_proof_that_envelopes_cannot_give(switched):
    model = river(36, switched=switched)
    report = sh.solve(model, time="T", exact_periods=6)
    assert report.termination == "optimal" and violation(model) <= 1e-6
    assert report.gap < 1e-3 and report.bound_from == "store tables"
    plain = sh.solve(river(36, switched=switched), time="T", exact_periods=0, store_tables=False)
    assert plain.gap > 10 * report.gap and plain.bound_from != "store tables"
    assert plain.objective <= report.bound


@pytest.mark.parametrize("nlp_solver", [None, "scip"])
def test_the_loop_sees_a_nearly_exact_cost_to_go(nlp_solver):
    best, model = optimum(river(4, switched=True)), river(4, switched=True)
    report = sh.solve(model, time="T", exact_periods=2, nlp_solver=nlp_solver)
    assert_sound(model, report, best)
    assert report.iterations >= 1
    assert report.split_objective == pytest.approx(best, rel=3e-3)


def test_threads_do_not_change_the_answer():
    one, three = (
        sh.solve(river(12, lakes=2), time="T", threads=n, exact_periods=2) for n in (1, 3)
    )
    assert (one.objective, one.bound) == (three.objective, three.bound)


def test_a_gap_that_is_asked_for_refines_the_tables():
    assert sh.solve(river(30, switched=True), time="T", exact_periods=2).gap > 5e-5
    report = sh.solve(river(30, switched=True), time="T", exact_periods=2, rel_gap=5e-5)
    assert report.termination == "optimal" and report.gap <= 5e-5
    assert report.bound_from == "store tables"


@pytest.mark.parametrize("options", [{"relaxation": "mccormick"}, {"recover": False}])
def test_the_papers_method_has_no_tables_unless_asked(options):
    assert "tables" not in sh.solve(river(8), time="T", exact_periods=2, **options).timings
    asked = sh.solve(river(8), time="T", exact_periods=2, store_tables=True, **options)
    assert asked.bound_from == "store tables"

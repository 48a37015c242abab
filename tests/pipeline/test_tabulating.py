"""Whole solves with the store tables: their schedules, their proof, and the loop on their cuts."""

import pytest

import pyomo_splithorizon as sh

from hill_chart import river
from truth import assert_sound, optimum, violation


@pytest.mark.parametrize("switched", [False, True])
def test_a_hill_chart_gets_a_proof_that_envelopes_cannot_give(switched):
    model = river(24, switched=switched)
    report = sh.solve(model, time="T", exact_periods=6)
    assert report.termination == "optimal" and violation(model) <= 1e-6
    assert report.gap < 1e-3 and report.bound_from == "store tables"
    plain = sh.solve(river(24, switched=switched), time="T", exact_periods=0, store_tables=False)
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

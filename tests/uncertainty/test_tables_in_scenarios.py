"""Scenarios with the store tables, against SCIP on the extensive form."""

import pytest
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets
from pyomo_splithorizon.uncertainty import two_stage

from cases import prices
from hill_chart import hill_chart
from truth import optimum
from uncertainty.test_two_stage import CHANCES, FUTURES, extensive, lake


@pytest.fixture
def claims(monkeypatch):
    """Every bound on the profit that a step has claimed, also any that a schedule refutes."""
    found, report = [], two_stage._report

    def recording(task, outcome):
        found.extend(-bound for bound, _ in outcome.incumbent.claims)
        return report(task, outcome)

    monkeypatch.setattr(two_stage, "_report", recording)
    return found


@pytest.fixture
def as_if_large(monkeypatch):
    """Leave the first stage to the tables, as if it were too large for SCIP and for refining."""
    monkeypatch.setattr(budgets, "SEARCH_VARIABLES", 0)
    monkeypatch.setattr(budgets, "REFINEMENT_VARIABLES", 0)


def test_no_bound_on_a_hill_chart_cuts_off_the_optimum(as_if_large, claims):
    futures, chances = [(4, 4.5, 9, 8), (4, 4.5, 2, 1)], [0.4, 0.6]
    best = optimum(extensive(futures, chances, build=hill_chart), seconds=100)
    report = sh.solve_scenarios(hill_chart, futures, chances, exact_periods=2)
    assert (report.termination, report.bound_from) == (Condition.optimal, "store tables")
    assert best * (1 - 2e-6) <= min(claims) <= 1.03 * best
    assert report.objective == pytest.approx(best, rel=1e-3)


def test_nor_does_one_with_cvar(as_if_large, claims):
    best = optimum(extensive(FUTURES, CHANCES, 0.5, 0.4))
    report = sh.solve_scenarios(lake, FUTURES, CHANCES, "T", 2, cvar_weight=0.5, cvar_tail=0.4)
    assert best * (1 - 2e-6) <= min(claims) <= 1.001 * best
    assert report.objective == pytest.approx(best, rel=1e-3)


def test_the_tables_choose_the_shared_integers_and_prove_them(as_if_large):
    known = prices(48)
    futures = [known[:12] + [level * price for price in known[12:]] for level in (0.7, 1.3)]
    report = sh.solve_scenarios(hill_chart, futures, exact_periods=12)
    assert report.termination == Condition.optimal
    assert report.bound <= 1.001 * report.objective
    assert report.bound < report.outcomes.probability @ [r.bound for r in report.scenarios.values()]


def test_a_gap_that_is_asked_for_is_worked_for(claims):
    report = sh.solve_scenarios(lake, FUTURES, CHANCES, exact_periods=2, rel_gap=1e-5)
    assert report.termination == Condition.optimal
    assert report.bound <= report.objective * (1 + 1e-5)
    assert min(claims) >= optimum(extensive(FUTURES, CHANCES)) * (1 - 2e-6)

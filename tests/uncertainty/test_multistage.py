"""Small trees against their extensive forms, and against published values."""

import functools
import math
import random

import baselines
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh

from trees import CHANCES, STICKY, WEATHER, extensive, lake, river, with_unit
from truth import best_found, optimum

linear_lake = functools.partial(lake, head=0, loss=0)
linear_river = functools.partial(river, head=0)
CVAR = {"cvar_weight": 0.5, "cvar_tail": 0.4}


def whole_tree(build, options, scenarios=WEATHER, chances=CHANCES, **more):
    cvar = options.get("cvar_weight", 0), options.get("cvar_tail", 1)
    given = options["stage_periods"], options.get("transition"), cvar
    return extensive(build, scenarios.values(), chances, *given, **more)


def local_optimum(model):
    assert baselines.ipopt_whole(model)[0]
    return pyo.value(model.goal)


def assert_matches(report, best, loss, gap):
    """No bound was ever on the wrong side, not even one that the report has dropped."""
    assert report.termination == Condition.optimal, report.message
    assert not report.is_estimate
    assert min(step.estimate for step in report.history) >= best - 1e-6 * abs(best)
    assert -1e-6 <= (best - report.objective) / abs(best) <= loss
    assert report.gap <= gap


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (linear_lake, {"stage_periods": [2, 1, 1, 2]}),
        (linear_lake, {"transition": STICKY, **CVAR}),
        (functools.partial(linear_lake, target=2.2), {}),
        (linear_river, {"transition": STICKY}),
        (functools.partial(linear_river, lag=3), {"stage_periods": [2, 1, 3]}),
    ],
)
def test_linear_trees_are_solved_exactly(build, options):
    options = {"stage_periods": [2, 2, 2]} | options
    report = sh.solve_multistage(build, WEATHER, CHANCES, **options)
    assert_matches(report, optimum(whole_tree(build, options)), 1e-7, 1e-6)


@pytest.mark.parametrize(
    ("build", "options", "loss", "gap"),
    [
        (lake, {}, 1e-5, 3e-4),
        (lake, {"transition": STICKY}, 1e-5, 3e-4),
        (lake, CVAR, 1e-5, 3e-4),
        (functools.partial(lake, target=2.2), {}, 1e-5, 3e-4),
        (lake, {"store_tables": False}, 1e-4, 0.02),
        (river, {"store_tables": False, "transition": STICKY}, 1e-4, 0.03),
    ],
)
def test_nonlinear_trees_match_their_extensive_forms(build, options, loss, gap):
    options = {"stage_periods": [2, 2, 2]} | options
    report = sh.solve_multistage(build, WEATHER, CHANCES, **options)
    assert_matches(report, local_optimum(whole := whole_tree(build, options)), loss, gap)
    for name, value in report.first_stage.items():
        assert value == pytest.approx(whole.path1.find_component(name).value, abs=0.03)


TWO = {name: WEATHER[name][:5] for name in ("dry", "wet")}


@pytest.mark.parametrize(("build", "gap"), [(river, 0.01), (with_unit, 1e-3)])
def test_tables_carry_water_in_transit_and_units_that_are_on(build, gap):
    options = {"stage_periods": [2, 2, 1]}
    report = sh.solve_multistage(build, TWO, [0.6, 0.4], **options)
    best, _ = best_found(whole_tree(build, options, TWO, [0.6, 0.4]), 2)
    assert report.bound_from == "store tables"
    assert min(step.estimate for step in report.history) >= best * (1 - 1e-6)
    assert report.objective == pytest.approx(best, rel=2e-4)
    assert report.gap <= gap


def test_with_one_store_the_first_tables_are_the_answer():
    report = sh.solve_multistage(lake, WEATHER, CHANCES, stage_periods=2)
    assert (report.iterations, report.bound_from) == (1, "store tables")


def test_an_identity_transition_is_the_two_stage_problem():
    two = sh.solve_scenarios(lake, WEATHER, CHANCES, exact_periods=2, **CVAR)
    many = sh.solve_multistage(
        lake, WEATHER, CHANCES, stage_periods=2, transition=np.eye(3), **CVAR
    )
    assert many.objective == pytest.approx(two.objective, rel=2e-5)
    assert many.paths == (("dry", "dry"), ("mild", "mild"), ("wet", "wet"))


def test_one_stage_or_one_scenario_is_the_deterministic_solve():
    plain = sh.solve(lake(WEATHER["mild"])).objective
    for periods in (2, 9):
        report = sh.solve_multistage(lake, [WEATHER["mild"]], stage_periods=periods)
        assert report.objective == pytest.approx(plain, rel=1e-5)


def test_minimising_is_maximising_negated():
    high, low = (
        sh.solve_multistage(
            functools.partial(linear_lake, sense=s), WEATHER, stage_periods=2, **CVAR
        )
        for s in (pyo.maximize, pyo.minimize)
    )
    assert (high.objective, high.bound) == pytest.approx((-low.objective, -low.bound))


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_bound_of_a_random_tree_is_never_beaten(seed):
    noise = random.Random(seed)
    known = [(noise.uniform(-2, 9), noise.uniform(0, 1))]
    scenarios = {
        k: known + [(noise.uniform(-2, 9), noise.uniform(0, 1.5)) for _ in range(3)]
        for k in range(2)
    }
    shape = {"head": noise.uniform(0, 0.5), "loss": noise.uniform(-0.3, 0.4)}
    build = functools.partial(lake, **shape, target=noise.uniform(0, 2))
    stay = noise.choice([0.0, 0.5, 0.9])
    options = {"stage_periods": [1, 2, 1], "transition": [[stay, 1 - stay], [0.3, 0.7]]}
    report = sh.solve_multistage(build, scenarios, **options)
    best, _ = best_found(whole_tree(build, options, scenarios, [0.5, 0.5]), 1)
    assert min(step.estimate for step in report.history) >= best - 1e-6 * abs(best)
    assert report.objective >= best - 1e-3 * abs(best)


def valley(scenario):
    """SDDP.jl's hydro valley, from its data: two dams, three stages, piecewise linear turbines."""
    prices, rain = scenario
    m = pyo.ConcreteModel()
    m.T, m.dams, m.knots = (
        pyo.RangeSet(3),
        pyo.Set(initialize=["top", "low"]),
        pyo.Set(initialize=[50, 60, 70]),
    )
    m.level = pyo.Var(m.dams, m.T, bounds=(0, 200))
    m.caught = pyo.Var(m.dams, m.T, bounds=lambda m, dam, t: (0, rain[dam == "low"] * (t > 1)))
    m.spill = pyo.Var(m.dams, m.T, domain=pyo.NonNegativeReals)
    m.share = pyo.Var(m.dams, m.knots, m.T, bounds=(0, 1))
    m.mix = pyo.Constraint(m.dams, m.T, rule=lambda m, dam, t: sum(m.share[dam, :, t]) <= 1)

    def released(dam, t):
        return sum(flow * m.share[dam, flow, t] for flow in m.knots) + m.spill[dam, t]

    @m.Constraint(m.dams, m.T)
    def balance(m, dam, t):
        gain = m.caught[dam, t] + (released("top", t) if dam == "low" else 0) - released(dam, t)
        return m.level[dam, t] == (m.level[dam, t - 1] if t > 1 else 200) + gain

    power = {50: 55, 60: 65, 70: 70}
    sales = sum(prices[t - 1] * power[flow] * m.share[dam, flow, t] for dam, flow, t in m.share)
    m.profit = pyo.Objective(expr=sales - 1000 * sum(m.spill.values()), sense=pyo.maximize)
    return m


RAINS, PRICES = [(0, 0), (20, 0), (50, 20)], [(1, 2, 3), (1, 1, 4)]


@pytest.mark.parametrize(
    ("prices", "rains", "published"),
    [(PRICES[:1], RAINS[:1], 835.0), (PRICES[:1], RAINS, 838.33), (PRICES, RAINS[:1], 851.8)],
)
def test_the_published_values_of_the_hydro_valley(prices, rains, published):
    """They are in `hydro_valley.jl` among the examples of SDDP.jl, by Oscar Dowson and others."""
    scenarios = [(price, rain) for price in prices for rain in rains]
    markov = {"probabilities": [0.6, 0.4], "transition": [[0.6, 0.4], [0.3, 0.7]]}
    report = sh.solve_multistage(
        valley, scenarios, stage_periods=1, **markov if len(prices) > 1 else {}
    )
    assert (report.objective, report.bound) == pytest.approx((published, published), abs=5e-3)


def must_deliver(data):
    """Two stores that together owe 0.9 in each later period, so no bound on one says enough."""
    m = linear_river(data, lag=0, ramp=9)
    m.owed = pyo.Constraint(range(2, 6), rule=lambda m, t: m.flow["a", t] + m.flow["b", t] >= 0.9)
    m.goal.expr += 20 * sum(m.flow[r, t] for r in m.R for t in (0, 1))
    return m


def test_feasibility_cuts_keep_water_for_the_driest_sequence():
    options = {"stage_periods": [2, 2, 2]}
    report = sh.solve_multistage(must_deliver, WEATHER, [0.01, 0.5, 0.49], **options)
    best = optimum(whole_tree(must_deliver, options, chances=[0.01, 0.5, 0.49]))
    assert_matches(report, best, 1e-7, 1e-6)
    assert any(cut.feasibility for cut in report.cuts)


@pytest.mark.parametrize("store_tables", [True, False])
def test_a_load_that_only_the_exact_model_misses_is_still_met(store_tables):
    def loaded(data):
        m = lake(data, head=0.5, loss=0.0)
        m.demand = pyo.Constraint(
            range(2, 6), rule=lambda m, t: m.flow[t] * (1 + m.level[t] ** 2) >= 0.8
        )
        m.goal.expr += 20 * (m.flow[0] + m.flow[1])
        return m

    options, two = {"stage_periods": [2, 2, 2]}, {k: WEATHER[k] for k in ("dry", "mild")}
    report = sh.solve_multistage(loaded, two, store_tables=store_tables, **options)
    best, _ = best_found(whole_tree(loaded, options, two, [0.5, 0.5]), 2)
    assert_matches(report, best, 5e-3, 0.1 if store_tables else math.inf)


def test_a_dry_sequence_that_no_scenario_has_alone_is_infeasible():
    early, late = ([(1, 0), (1, a), (1, 1 - a)] for a in (1, 0))
    build = functools.partial(linear_lake, target=2.5)
    report = sh.solve_multistage(build, [early, late], stage_periods=1)
    assert (report.termination, report.objective) == (Condition.infeasible, None)
    assert "string the worst stages" in report.message
    kept_apart = sh.solve_multistage(build, [early, late], stage_periods=1, transition=np.eye(2))
    assert kept_apart.objective == pytest.approx(0.5)


def test_a_scenario_that_is_infeasible_alone_is_named_with_its_conflict():
    report = sh.solve_multistage(functools.partial(lake, target=2.9), WEATHER, stage_periods=2)
    assert report.termination == Condition.infeasible
    assert report.message.startswith("Scenario 'dry'") and "target" in report.conflict


def changed(change):
    def build(name):
        m = linear_lake(WEATHER[name])
        if name == "wet":
            change(m)
        return m

    return build


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (print, {"stage_periods": 3}, r"differ within the first stage.*stage_periods"),
        (lambda m: m.flow[0].setub(0.5), {}, r"bounds of `flow\[0\]`"),
        (lambda m: m.add_component("x", pyo.Var()), {}, "structure: `x` has 0 members"),
        (lambda m: 1 / 0, {}, "Scenario 'wet': build failed with ZeroDivisionError"),
        (print, {"stage_periods": [2, 2]}, "add up to 4, and the model has 6 periods"),
        (print, {"stage_periods": 0}, "stage_periods must be a whole number"),
        (print, {"stage_periods": [2, 1.5]}, "Each of stage_periods must be"),
        (print, {"stage_periods": []}, "stage_periods is empty"),
        (print, {"transition": [[1, 0]]}, "a row for each of the 2 scenarios"),
        (print, {"transition": [[1, 0], [0.5, 0.6]]}, "transition for 'wet'.*add up to 1.1"),
        (print, {"transition": [[1, 0], [math.nan, 1]]}, "transition for 'wet'"),
        (print, {"transition": {"dry": [1, 0], "damp": [0, 1]}}, "the same names"),
        (print, {"paths": 0}, "paths must be"),
        (print, {"seed": -1}, "seed must be"),
        (print, {"exact_periods": 2}, "does not take exact_periods"),
        (print, {"checkpoint": "no/such/folder/run.json"}, "Cannot write"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(sh.SplitHorizonError, match=message):
        sh.solve_multistage(changed(change), ["dry", "wet"], **{"stage_periods": 2} | options)

"""Models that IPOPT or SCIP can solve are solved too, and no worse."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_splithorizon as sh
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.program.slices import without_implied
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.recovery.rolling import centre, solve_locally, states_of
from pyomo_splithorizon.relaxation.either_or import with_either_or

from other_plants import horizon, hydro_thermal, overflowing, pumped_cascade
from truth import assert_sound, best_found, optimum, violation

pytestmark = pytest.mark.usefixtures("brief_search")


def lake(periods=4, start=3.0):
    m = horizon(periods)
    m.level, m.flow = pyo.Var(m.T, bounds=(0, 5)), pyo.Var(m.T, bounds=(0, 2))
    for t in m.T:
        m.rules.add(m.level[t] == (m.level[t - 1] if t else start) - m.flow[t])
    return m


def lumpy():
    """Three units of water, and sales that grow with the square of a release."""
    m = lake(3)
    m.flow[1].setub(1.5)
    m.flow[2].setub(1.5)
    sales = 10 * m.flow[0] ** 2 + 11 * m.flow[1] ** 2 + 11 * m.flow[2] ** 2
    m.goal = pyo.Objective(expr=sales, sense=pyo.maximize)
    return m


def free_head(periods=6):
    """Nothing bounds the head but its cost: it is best at half the flow."""
    m = lake(periods)
    m.head = pyo.Var(m.T, initialize=1)
    gain = sum((1 + t) * (m.flow[t] * m.head[t] - m.head[t] ** 2 + m.flow[t]) for t in m.T)
    m.goal = pyo.Objective(expr=gain, sense=pyo.maximize)
    return m


def test_a_weir_that_spills_only_when_full_gets_a_binary_for_each_period():
    m = overflowing(8)
    program = read(m, time=m.T).program

    assert with_either_or(program).columns.integer.sum() == 8
    assert_sound(m, report := sh.solve(m, exact_periods=2), optimum(overflowing(8)))
    assert report.gap < 0.005


@pytest.mark.parametrize(
    ("rule", "binaries"),
    [
        (lambda m, t: m.flow[t] * m.level[t] == 0, 1),
        (lambda m, t: m.flow[t] * m.level[t] <= 0, 1),
        (lambda m, t: m.flow[t] * m.level[t] + m.flow[t] * m.other[t] == 0, 0),
        (lambda m, t: m.flow[t] * m.other[t] == 0, 1),
        (lambda m, t: m.flow[t] * m.other[t] <= 0, 0),
        (lambda m, t: m.flow[t] * m.level[t] >= 0, 0),
        (lambda m, t: (m.flow[t] - 1) * (m.other[t] - 0.5) == 0, 1),
        (lambda m, t: m.flow[t] * m.level[t] <= 0.1, 0),
    ],
)
def test_only_a_product_that_must_be_zero_is_a_choice(rule, binaries):
    def build():
        m = lake(3, start=1.5)
        m.other = pyo.Var(m.T, bounds=(-1, 1))
        m.rule = pyo.Constraint(m.T, rule=rule)
        gain = sum((3 - t) * m.flow[t] + (t - 0.6) * m.other[t] + 0.4 * m.level[t] for t in m.T)
        m.goal = pyo.Objective(expr=gain, sense=pyo.maximize)
        return m

    m = build()
    assert with_either_or(read(m, time=m.T).program).columns.integer.sum() == 3 * binaries
    assert sh.solve(m, time=m.T).objective == pytest.approx(optimum(build()), rel=1e-4)


def test_feasible_starting_values_are_never_lost():
    m = lumpy()
    for t, (flow, level) in enumerate([(2, 1), (1, 0), (0, 0)]):
        m.flow[t].value, m.level[t].value = flow, level

    report = sh.solve(m, warmstart=True, store_tables=False, exact_periods=0)

    assert report.objective == pytest.approx(40 + 11)  # (0, 1.5, 1.5) earns 49.5


def test_a_small_model_is_solved_globally_by_default():
    report = sh.solve(lumpy())

    assert report.objective == pytest.approx(51) and report.gap < 0.001


def test_a_factor_without_bounds_costs_the_proof_but_not_the_schedule(caplog):
    m = free_head(40)
    m.cubic = pyo.Expression(expr=sum(1e-9 * m.head[t] * m.level[t] * m.flow[t] for t in m.T))
    m.goal.expr += m.cubic

    report = sh.solve(m, exact_periods=2, store_tables=False)

    assert report.termination == "locallyOptimal" and math.isinf(report.bound)
    # A release f earns f * f / 4 + f times the price, so two go last and one before that.
    assert report.objective == pytest.approx(40 * 3 + 39 * 1.25, rel=1e-5)
    assert violation(m) < 1e-6 and "`head[" in caplog.text and ".setub(" in caplog.text


def test_a_closed_loop_accepts_a_factor_without_bounds():
    run = sh.simulate(free_head(), exact_periods=2, control_periods=2)

    assert run.termination in ("optimal", "locallyOptimal")
    assert run.objective == pytest.approx(6 * 3 + 5 * 1.25, rel=1e-5)


def test_the_transformation_still_refuses_a_factor_without_bounds():
    with pytest.raises(sh.ModelError, match=r"`head\[2\]` has no"):
        pyo.TransformationFactory("splithorizon.relax").apply_to(free_head(), exact_periods=2)


@pytest.mark.parametrize("exact_periods", [0, 2, 24])
def test_a_product_that_grows_for_ever_is_not_optimal(exact_periods):
    m = lake()
    m.head = pyo.Var(m.T, bounds=(0, None))
    m.goal = pyo.Objective(expr=sum(m.flow[t] * m.head[t] for t in m.T), sense=pyo.maximize)

    report = sh.solve(m, exact_periods=exact_periods)

    assert report.termination in ("unbounded", "other") and math.isinf(report.bound)


def test_a_zero_optimum_has_a_small_gap():
    m = lake()
    m.goal = pyo.Objective(expr=sum((m.flow[t] * (1 + m.level[t]) - 1) ** 2 for t in m.T))

    report = sh.solve(m)

    assert report.objective == pytest.approx(0, abs=1e-6) and report.gap < 0.01


def test_on_off_pumps_and_turbines_lose_nothing_to_scip():
    m = pumped_cascade(seed=2, periods=5, lakes=2)

    report = sh.solve(m, exact_periods=2)

    assert report.objective >= (1 - 1e-3) * best_found(pumped_cascade(2, 5, 2), seconds=3)[0]
    assert violation(m) < 1e-6


def test_a_costly_deficit_and_an_endless_spill_leave_a_proof():
    m = hydro_thermal(periods=5, lakes=1, switched=True)

    report = sh.solve(m, exact_periods=2)

    best = 2_358_878.85  # from `best_found` in ten seconds, in which SCIP does not prove it
    assert report.bound <= best * (1 + 1e-6) and report.objective <= best * (1 + 1e-3)
    assert report.gap < 0.02 and np.isclose(sum(pyo.value(m.deficit[:])), 0, atol=1e-5)


def test_thermal_units_are_committed_for_what_the_hydro_really_gives():
    """Envelopes promise the whole load of 6, where the best flow, 1, makes 5."""
    m = horizon(3)
    m.level, m.flow = pyo.Var(m.T, bounds=(0, 1e4)), pyo.Var(m.T, bounds=(0, 2))
    m.spill, m.deficit = (pyo.Var(m.T, bounds=(0, None)) for _ in range(2))
    m.steam, m.on = pyo.Var(m.T, bounds=(0, 5)), pyo.Var(m.T, domain=pyo.Binary)
    for t in m.T:
        out = m.flow[t] + m.spill[t]
        m.rules.add(m.level[t] == (m.level[t - 1] if t else 5e3) - out)
        m.rules.add(m.steam[t] <= 5 * m.on[t])
        m.rules.add(m.flow[t] * (7.5 - 2.5 * out**2) + m.steam[t] + m.deficit[t] >= 6)
    m.goal = pyo.Objective(expr=sum(3 * m.on[t] + m.steam[t] + 100 * m.deficit[t] for t in m.T))
    program = without_implied(read(m, time=m.T).program)

    found = solve_locally(program, program.exact(centre(program)), states_of(program), Clock())

    assert program.objective(found) == pytest.approx(3 * (3 + 1), rel=1e-5)

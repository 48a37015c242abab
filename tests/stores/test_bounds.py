"""The raw bound and the cuts never exceed the truth, on any grid and at any prices."""

import functools
import itertools
import random

import hard_models
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.stores import tables as tables_module
from pyomo_splithorizon.stores.decompose import Resolution
from pyomo_splithorizon.stores.future import StoreFuture
from pyomo_splithorizon.stores.prices import usable

from cases import Valley, pond
from cases import prices as first_prices
from hill_chart import river
from proofs import DEFAULT, SLACK, Proof, check_tables, shaken, solved_by_scip
from truth import best_found

NO_PRICES = np.zeros(0)
RESOLUTIONS = st.builds(
    Resolution, st.sampled_from([1, 2, 5, 16]), st.integers(5, 12), st.sampled_from([1.0, 0.01])
)


def raw_bound(model, resolution=DEFAULT):
    """The bound on the model's objective, with no price on any row."""
    proof = Proof(model, {"time": model.T})
    tables = proof.tables(resolution)
    return proof.sign * tables.solve(np.zeros(len(tables.found.groups.priced)), Clock()).bound


def test_pond_by_hand():
    tables = Proof(model := pond(), {"time": model.T}).tables(split=2)
    plan = tables.solve(NO_PRICES, Clock())
    assert -58.001 <= plan.bound <= -58
    assert plan.states[0][1:] == pytest.approx([2, 1, 0], abs=1e-6)
    # The last period sells all that it can, at a price of 2.
    levels = np.linspace(0, 2, 41)
    truth, table = (
        -2 * np.minimum(levels, 1) * (10 + levels),
        np.interp(levels, *plan.at_split[0][0]),
    )
    assert (table <= truth).all() and table == pytest.approx(truth, abs=0.04)


@given(
    st.tuples(*[st.integers(-3, 10)] * 3),
    st.sampled_from(["opening", "closing", "mean"]),
    st.sampled_from([0.0, 0.5]),
    st.sampled_from([0.0, 0.2]),
    RESOLUTIONS,
    st.floats(-10, 1),
)
@settings(max_examples=14)
def test_bound_at_any_price_against_brute_force(prices, when, hill, leak, resolution, price):
    """The budget is the one priced row, so the bound is below the best of the priced problem."""
    valley = Valley(prices, when=when, hill=hill, leak=leak, budget=0.5, spill=None)
    flows = np.array(list(itertools.product(np.linspace(0, valley.release, 22), repeat=3)))
    level, income, feasible = valley.starts[0], 0.0, True
    for t, flow in enumerate(flows.T):
        before, level = level, (1 - leak) * level + valley.inflows[t] - flow
        head = 1 + {"opening": before, "closing": level, "mean": (before + level) / 2}[when]
        off_peak = (flow / valley.release - 0.7) ** 2 + 0.5 * (head - 1.5) ** 2
        income += prices[t] * 0.9 * flow * head * (1 - hill * off_peak)
        feasible &= (level >= 0) & (level <= 1)

    tables = Proof(*valley.build()).tables(resolution)
    rows = tables.found.groups.priced
    (budget,) = np.flatnonzero(rows.lower < rows.upper)
    weight, some = rows.matrix[[budget]].data[0], np.zeros(len(rows))
    some[budget] = price / weight
    some = usable(tables.found, some)
    priced = -income - valley.worth * level - some[budget] * weight * (flows.sum(axis=1) - 0.5)
    assert tables.solve(some, Clock()).bound <= priced[feasible].min() + 1e-12


@given(st.integers(0, 10**6))
@settings(max_examples=5)
def test_bounds_and_cuts_against_scip(seed):
    check_tables(seed, *solved_by_scip(seed, 1)[:2])


def test_a_cut_on_a_state_that_is_all_but_fixed_keeps_its_digits():
    levels = 0.69 + 3.5e-10 * np.linspace(0, 1, 513)
    table = 1.3e9 + np.linspace(0, 0.7, 513) - 0.3 * np.linspace(-1, 1, 513) ** 2
    none = np.zeros(0, dtype=int)
    store = StoreFuture(0, none, none, levels, table[None], 4e10)
    for at in levels[::32]:
        constant, linear, bend, _ = store.cut(np.array([at]))
        assert (constant + linear * levels + bend * levels**2 <= table + 1e-5).all()


def test_squares_of_flows_narrow_the_gap_between_two_hill_charts(monkeypatch):
    def gap():
        return sh.solve(
            hard_models.hill_charts(first_prices(172)[100:]), time="T", exact_periods=2
        ).gap

    monkeypatch.setattr(budgets, "TABLE_WORK", 5.0)
    with_squares = gap()
    monkeypatch.setattr(budgets, "SQUARED_FROM", np.inf)
    assert with_squares < 0.7 * gap()


@given(RESOLUTIONS, st.integers(0, 999))
@settings(max_examples=4)
def test_any_prices_on_squares_give_a_bound(resolution, seed):
    best, proof = two_hill_charts()
    tables, r = proof.tables(resolution), random.Random(seed)
    assert len(tables.found.groups.squares) == 3
    prices = shaken(tables, proof.prices(tables), r.choice([1, 30]), r)
    assert tables.solve(prices, Clock()).bound <= -best * (1 - SLACK)


@functools.cache
def two_hill_charts():
    model = river(3, lakes=2)
    return best_found(model, 2)[0], Proof(model, {"time": model.T})


CUT_VALLEYS = [
    Valley(commitment="start_stop", load=0.1, level="flat"),
    Valley(starts=(0.6, 0.3), lag=1, ramp=0.2, level="flat", battery="exclusive"),
    Valley(cyclic=True, when="closing", spill="inequality", budget=0.3),
]


@functools.cache
def with_far_points(valley):
    """Feasible points whose first two periods suit other prices, and whose last two are best."""
    points = []
    for first in ((3.0, 8.0), (20.0, 20.0), (-5.0, -5.0)):
        other = Valley(**vars(valley) | {"prices": first + valley.prices[2:]}).build()[0]
        best_found(other)
        model, options = valley.build()
        for ours, theirs in zip(
            *(m.component_data_objects(pyo.Var) for m in (model, other)), strict=True
        ):
            ours.set_value(theirs.value, skip_validation=True)
        points.append((proof := Proof(model, options)).point)
    return proof, points


@given(st.sampled_from(CUT_VALLEYS), RESOLUTIONS | st.just(DEFAULT), st.integers(0, 999))
@settings(max_examples=12)
def test_cuts_hold_far_from_where_they_were_made(valley, resolution, seed):
    (proof, points), r = with_far_points(valley), random.Random(seed)
    tables = proof.tables(resolution, split=2)
    plan = tables.solve(shaken(tables, proof.prices(tables), r.choice([0, 0.1, 3]), r), Clock())
    assert -np.inf < proof.cut_excess(tables, plan, r, r.sample(points, 3)) <= 10 * SLACK


@pytest.mark.parametrize("valley", [Valley(when="mean", hill=0.4), CUT_VALLEYS[0]])
def test_loops_stay_within_their_arrays(valley, monkeypatch):
    """Plain Python checks the indices that the machine code does not."""
    tables = Proof(*valley.build()).tables(Resolution(4, 5, 0.1))
    prices = np.zeros(len(tables.found.groups.priced))
    compiled = tables.solve(prices, Clock())
    for name in ("sweep", "follow"):
        monkeypatch.setattr(tables_module, name, getattr(tables_module, name).__wrapped__)
    with np.errstate(all="ignore"):
        assert tables.solve(prices, Clock()).bound == pytest.approx(compiled.bound, rel=1e-6)


@pytest.mark.parametrize("slabs", [1, 8, 32])
def test_a_setting_that_is_feasible_at_one_level_only(slabs):
    """A bonus is paid while the pond is exactly half full, which is on a knot."""
    m = pond((0, 0, 0))
    m.level[0].unfix()
    m.half = pyo.Var(m.H, domain=pyo.Binary)
    m.above = pyo.Constraint(m.H, rule=lambda m, t: m.level[t] >= 2 * m.half[t])
    m.below = pyo.Constraint(m.H, rule=lambda m, t: m.level[t] <= 4 - 2 * m.half[t])
    m.rests = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] + m.half[t] <= 1)
    m.goal.expr += sum(m.half.values())
    assert raw_bound(m, Resolution(slabs, 20, 0.01)) >= 3


def test_one_period_does_not_lend_its_bounds_to_another():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, 5)
    m.level, m.flow = pyo.Var(m.T, bounds=(0, 4)), pyo.Var(m.T, bounds=(0, 1))
    m.level[0].setlb(3.5)
    m.level[1].setlb(3)
    m.balance = pyo.Constraint(
        m.T, rule=lambda m, t: m.level[t] == (m.level[t - 1] if t else 4) - m.flow[t]
    )
    heads = {t: pyo.log(0.95 + m.level[t - 1]) + pyo.log(0.95 + m.level[t]) for t in range(1, 6)}
    m.goal = pyo.Objective(expr=sum(m.flow[t] * heads[t] for t in heads), sense=pyo.maximize)
    assert raw_bound(m, Resolution(16, 20, 0.1, 0.01)) >= best_found(m, 1)[0] - 1e-6

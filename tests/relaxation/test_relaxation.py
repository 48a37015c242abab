"""Bounds, envelopes and balance rows hold every feasible point."""

import numpy as np
import pyomo.environ as pyo
import pytest
import two_reservoirs
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.fbbt.fbbt import fbbt

import pyomo_splithorizon as sh
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.relaxation.relax import Recipe, relax

from cases import CURVES, Plant, pond, prices

shares = st.floats(0, 1)


def assert_holds(model, options, recipe):
    """The model's current values satisfy every row and bound of its relaxation."""
    reading = read(model, **options)
    program, values = reading.program, reading.values()
    for row in np.flatnonzero(program.rows.lower == program.rows.upper):  # helpers have no value
        weights = program.rows.matrix[[row]].toarray()[0]
        unknown = [j for j in program.variables if weights[j] and np.isnan(values[j])]
        if len(unknown) == 1:
            rest = weights @ np.nan_to_num(program.exact(np.nan_to_num(values)))
            values[unknown] = (program.rows.lower[row] - rest) / weights[unknown]
    relaxed = relax(program, 0, recipe)
    point = relaxed.exact(np.append(values, relaxed.columns.lower[program.width :]))
    rows, c = relaxed.rows, relaxed.columns
    slack = 1e-10 * (abs(rows.matrix) @ np.abs(point)) + 1e-13
    assert (rows.lower - slack - rows.matrix @ point).max(initial=0) <= 0
    assert (rows.matrix @ point - rows.upper - slack).max(initial=0) <= 0
    assert (np.abs(point - np.clip(point, c.lower, c.upper)) <= 1e-11 * abs(point) + 1e-13).all()


TERMS = {
    "product": lambda x, y: x * y,
    "square": lambda x, y: x * x - y**2,
    "difference squared": lambda x, y: (x - y) ** 2,
    "multiplied out": lambda x, y: x * x - 2 * x * y + y * y,
    "hill chart": lambda x, y: x * y * (1 + 0.3 * x - 0.2 * x**2 + 0.1 * y * x - 0.05 * y**3),
    "wavy": lambda x, y: x**5 - 4 * x**3 + 2 * x + y,
    "abs": lambda x, y: abs(x - y) + x * abs(x - 0.3),
    "ratio": lambda x, y: x / (y + 7) + 1 / (x * x + 1),
    "root": lambda x, y: pyo.sqrt(x + 3) * y + (y + 3) ** 1.7,
    "exp and log": lambda x, y: pyo.exp(0.3 * x * y) - pyo.log(x + 4) * x + pyo.log10(y + 5),
    "exponent": lambda x, y: 2**x + (x + 4) ** (y / 3),
}


@pytest.mark.parametrize("name", TERMS)
@given(st.lists(st.tuples(st.floats(-3, 2), st.floats(1e-3, 4), shares), min_size=2, max_size=2))
def test_envelopes_hold_every_point_of_the_box(name, boxes):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=lambda m, k: (boxes[k][0], boxes[k][0] + boxes[k][1]))
    for k, (lower, width, share) in enumerate(boxes):
        m.x[k].value = lower + share * width
    m.goal = pyo.Objective(expr=TERMS[name](m.x[0], m.x[1]))
    assert_holds(m, {"period_of": lambda v: 0}, Recipe())


@pytest.mark.parametrize("bounds", ["propagated", "declared"])
@given(seed=st.integers(0, 10_000), curve=st.sampled_from(list(CURVES)), data=st.data())
def test_bounds_and_balance_rows_hold_every_trajectory(bounds, seed, curve, data):
    loose = {"curve": curve, "target": None, "cap": None, "ramp": None, "switched": False}
    plant = Plant(**vars(Plant.random(seed, periods=5)) | loose)
    m, options = plant.build()
    for t in m.T:
        for s, name in enumerate(m.S):
            level = (1 - plant.leak) * (m.stored[name, t - 1].value if t else plant.starts[s])
            level += plant.inflows[t]
            if plant.lift:
                m.up[name, t].value = data.draw(shares) * plant.lift
                level += m.up[name, t].value
            if s and t >= plant.lag:
                level += m.down["s0", t - plant.lag].value + m.spill["s0", t - plant.lag].value
            m.down[name, t].value = data.draw(shares) * min(plant.release, level)
            level -= m.down[name, t].value
            m.stored[name, t].value = min(1, level * data.draw(st.sampled_from([1, 1, 0.5, 0])))
            m.spill[name, t].value = level - m.stored[name, t].value
    assert_holds(m, options, Recipe(bounds))


def test_propagated_bounds_are_the_papers():
    m = two_reservoirs.build(prices(200))
    found = sh.explain(m).bounds
    gain = {
        "upper": m.pumped["upper", 0].ub,
        "lower": m.pumped["lower", 0].ub + m.released["upper", 0].ub,
    }
    loss = {
        "upper": m.released["upper", 0].ub,
        "lower": m.released["lower", 0].ub + m.pumped["upper", 0].ub,
    }
    for r in m.R:
        start, area = two_reservoirs.START_M[r], two_reservoirs.AREA_M2[r]
        for t in range(1, 201):
            lower, upper = found.loc[m.level[r, t].name, ["lower", "upper"]]
            assert upper == pytest.approx(min(start + t * gain[r] / area, 2 * start), abs=1e-8)
            assert lower == pytest.approx(max(start - t * loss[r] / area, 0), abs=1e-8)


def test_bounds_run_back_from_an_end_target_as_pyomos_fbbt_finds():
    m = pond(prices=[1] * 8, start=4)
    m.target = pyo.Constraint(expr=m.level[8] <= 1)
    found, oracle = sh.explain(m).bounds, m.clone()
    fbbt(oracle, max_iter=50)
    assert found.loc["level[6]", "upper"] == pytest.approx(3)  # 1 + two periods of full flow
    for t in range(1, 9):
        assert tuple(found.loc[f"level[{t}]"][:2]) == pytest.approx(
            oracle.level[t].bounds, abs=1e-8
        )


def test_mccormick_bound_by_hand():
    # Flows 0, 1, 1 and declared levels in [0, 4]: flow * level <= min(4 flow, level).
    # Period 1 earns 3 * (10 + 2) and period 2 earns 2 * (10 + 1): here the envelope is exact.
    options = {"exact_periods": 0, "relaxation": "mccormick", "bounds": "declared"}
    assert sh.solve(pond(), **options).bound == pytest.approx(58)
    # Half a unit in period 3 from a level of 0.5 is credited min(2, 0.5), not 0.25.
    assert sh.solve(pond(start=0.5, prices=(1, 1, 1, 3)), **options).bound == pytest.approx(16.5)


def test_balance_rows_close_the_gap_that_mccormick_leaves():
    reports = [
        sh.solve(two_reservoirs.build(prices(480)), relaxation=name)
        for name in ("mccormick", "balance")
    ]
    assert reports[0].gap > 2
    assert reports[1].gap < 0.0184
    assert reports[1].objective == pytest.approx(324_838.77, rel=2e-4)


def test_a_square_multiplied_out_stays_convex():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(4)
    m.x = pyo.Var(m.T, bounds=(0, 10))
    m.y = pyo.Var(m.T, bounds=(0, 10))
    m.goal = pyo.Objective(expr=sum(m.x[t] ** 2 - 2 * m.x[t] * m.y[t] + m.y[t] ** 2 for t in m.T))
    assert sh.solve(m, time=m.T, exact_periods=0).bound == pytest.approx(0, abs=1e-6)

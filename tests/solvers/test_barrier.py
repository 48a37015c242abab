"""The barrier method, against cases worked by hand, finite differences and IPOPT."""

import numpy as np
import pyomo.environ as pyo
import pytest
import river_cascade
import scipy.sparse as sp
import two_reservoirs

from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.recovery.rolling import centre, polish
from pyomo_splithorizon.solvers.barrier import factors, local_optimum, steps
from pyomo_splithorizon.solvers.barrier.derivatives import Derivatives
from pyomo_splithorizon.solvers.numerics.check import is_feasible
from pyomo_splithorizon.solvers.protocols import Status

from cases import prices


def solved(model, clock=None):
    program = read(model, time=model.T).program
    return program, local_optimum(program, centre(program), clock or Clock())


def shared_water(total=3.0):
    """Two periods share `total`. With 3, the slopes 6 - 2 a and 8 - 2 b are both 4 at (1, 2)."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(2)
    m.x = pyo.Var(m.T, bounds=(0, 5))
    m.water = pyo.Constraint(expr=m.x[1] + m.x[2] <= total)
    m.cost = pyo.Objective(expr=(m.x[1] - 3) ** 2 + (m.x[2] - 4) ** 2)
    return m


def test_point_and_dual_by_hand():
    program, found = solved(shared_water())
    assert found.point[program.variables] == pytest.approx([1, 2], abs=1e-5)
    assert found.duals == pytest.approx([-4], abs=1e-3)


def test_an_infeasible_program_gives_no_point():
    m = shared_water()
    m.more = pyo.Constraint(expr=m.x[1] * m.x[2] >= 4)  # at most 1.5 * 1.5
    found = solved(m)[1]
    assert found.status is Status.FAILED and found.point is None


@pytest.mark.parametrize("build", [two_reservoirs.build, river_cascade.build])
def test_as_good_as_ipopt_and_on_its_bounds(build):
    program, found = solved(build(prices(96)))
    theirs = program.objective(polish(program, centre(program), Clock()))
    assert found.status is Status.OPTIMAL and is_feasible(program, found.point)
    assert program.objective(found.point) <= theirs + 1e-4 * abs(theirs)
    assert np.count_nonzero(found.point[program.variables] == 0) > 96


def test_without_time_it_hands_over_a_mended_point():
    program, found = solved(two_reservoirs.build(prices(48)), Clock(0))
    assert found.status is Status.LIMIT and is_feasible(program, found.point)


def test_derivatives_against_finite_differences():
    m = shared_water()
    a, b = m.x.values()
    m.odd = pyo.Constraint(expr=pyo.sqrt(a + 1) * b**3 * pyo.exp(b / 4) + a * pyo.log(a + 2) <= 90)
    program = read(m, time=m.T).program
    free, matrix, unit = program.variables, program.rows.matrix, 2.0
    point, weights = np.full(program.width, 1.3), program.cost + matrix.sum(axis=0)
    found = Derivatives(program, matrix, program.cost, free, np.full(len(free), unit))
    found.move_to(program.exact(point))
    for k, step in enumerate(1e-4 * unit * np.eye(program.width)[free]):
        down, here, up = (program.exact(point + side * step) for side in (-1, 0, 1))
        assert found.jacobian.toarray()[:, k] == pytest.approx(matrix @ (up - down) / 2e-4)
        assert found.gradient(weights)[k] == pytest.approx(weights @ (up - down) / 2e-4)
        bend = weights @ (up - 2 * here + down) / 1e-8
        assert found.curvature(weights)[k] == pytest.approx(bend, rel=1e-4)


@pytest.mark.parametrize("compiled", [True, False])
def test_factors_against_a_dense_solve(compiled, monkeypatch):
    for name in () if compiled else ("_count", "_list", "_factorise", "_substitute"):
        monkeypatch.setattr(factors, name, getattr(factors, name).__wrapped__)
    random = np.random.default_rng(1)
    jacobian = sp.csr_array(random.normal(size=(9, 14)) * (random.random((9, 14)) < 0.25))
    diagonal, right = np.append(random.random(14), -random.random(9)), random.random(23)
    whole = sp.block_array([[None, jacobian.T], [jacobian, None]]).toarray() + np.diag(diagonal)
    found = factors.Factors(jacobian)
    order = np.argsort(found.rank)
    found.factorise(jacobian.data, diagonal[order])
    assert found.solve(right[order])[found.rank] == pytest.approx(np.linalg.solve(whole, right))


def test_loops_stay_within_their_arrays(monkeypatch):
    compiled = solved(shared_water())[1].point
    for name in ("stiffen", "aim", "take", "advance"):
        monkeypatch.setattr(steps, name, getattr(steps, name).__wrapped__)
    assert solved(shared_water())[1].point == pytest.approx(compiled)


@pytest.mark.parametrize(("total", "cost"), [(0.0, 25), (20.0, 0)])
def test_nothing_to_move_and_no_row_to_keep(total, cost):
    m = shared_water(total)
    m.first = pyo.Constraint(expr=m.x[1] <= total)
    program, found = solved(m)
    assert program.objective(found.point) == pytest.approx(cost, abs=1e-5)

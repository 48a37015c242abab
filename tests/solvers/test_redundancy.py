"""Dropping implied limits leaves the feasible set as it was."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_splithorizon.program.linear import LinearProgram
from pyomo_splithorizon.solvers.numerics.redundancy import without_redundancy


def in_unit_box(rows, lower, upper):
    matrix = sp.csr_array(np.array(rows, dtype=float))
    zeros = np.zeros(matrix.shape[1])
    return LinearProgram(zeros, matrix, np.array(lower), np.array(upper), zeros, zeros + 1)


def least(lp, cost):
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    return milp(cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper)).fun


def test_by_hand():
    # y <= x <= 1 caps y, and the box alone keeps x + y within 2.
    lp = without_redundancy(in_unit_box([[1, -1], [1, 1]], [0, -np.inf], [np.inf, 2]))
    assert lp.upper.tolist() == [1, np.inf]
    assert (lp.row_lower[0], lp.row_upper[1]) == (0, np.inf)


def test_two_bounds_do_not_vouch_for_each_other():
    lp = without_redundancy(in_unit_box([[1, -1], [-1, 1]], [0.0, 0.0], [np.inf, np.inf]))
    assert (least(lp, [1, 1]), least(lp, [-1, -1])) == (0, -2)


@pytest.mark.parametrize("seed", range(40))
def test_random_programs_keep_their_optima(seed):
    random = np.random.default_rng(seed)
    rows = random.choice([-1, 0, 0, 0, 1], (5, 4))  # whole numbers, so that limits coincide
    held = rows @ random.integers(0, 2, 4)
    below, above = random.choice([0, 0, 1, np.inf], (2, 5))
    lp = in_unit_box(rows, held - below, held + above)
    for cost in random.normal(size=(4, 4)):
        assert least(without_redundancy(lp), cost) == pytest.approx(least(lp, cost))

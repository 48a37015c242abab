"""PIQP, an interior-point method whose time is linear in the horizon."""

from __future__ import annotations

import numpy as np
import piqp
import scipy.sparse as sp

from ..clock import Clock
from ..program.arrays import Floats, Ints, row_lengths
from ..program.linear import LinearProgram
from .protocols import Solution, Status

_DENSE_ROW = 60  # condensing a longer row would fill the factorisation
EPS = 1e-7
OPTS = {}


class Piqp:
    def __init__(self, lp: LinearProgram) -> None:
        self._lp = lp
        self._lower, self._upper = lp.lower.copy(), lp.upper.copy()

    def fix(self, columns: Ints, values: Floats) -> None:
        self._lower[columns] = self._upper[columns] = values

    def solve(self, clock: Clock) -> Solution:
        lp, free = self._lp, self._upper - self._lower > 1e-11
        point = np.where(free, 0.0, self._lower)
        moved, matrix = lp.matrix @ point, lp.matrix[:, free]
        lower, upper, length = lp.row_lower - moved, lp.row_upper - moved, row_lengths(matrix)
        if not free.any() or ((length == 0) & ((lower > 1e-7) | (upper < -1e-7))).any():
            return Solution(Status.FAILED, message="nothing for an interior-point method to move")
        equal, other = (lower == upper) & (length > 0), (lower != upper) & (length > 0)
        other &= np.isfinite(lower) | np.isfinite(upper)

        solver, kkt = piqp.SparseSolver(), piqp.KKTSolver
        settings = solver.settings
        dense = (length[other] > _DENSE_ROW).any(), (length[equal] > _DENSE_ROW).any()
        settings.kkt_solver = {
            (False, False): kkt.sparse_ldlt_cond,
            (False, True): kkt.sparse_ldlt_ineq_cond,
        }.get(dense, kkt.sparse_ldlt)
        settings.eps_abs = settings.eps_rel = EPS
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = EPS
        for k, v in OPTS.items():
            setattr(settings, k, v)
        count = int(free.sum())
        solver.setup(
            sp.csc_matrix((count, count)),
            lp.cost[free],
            sp.csc_matrix(matrix[equal]),
            lower[equal],
            sp.csc_matrix(matrix[other]),
            lower[other],
            upper[other],
            self._lower[free],
            self._upper[free],
        )
        status, result = solver.solve(), solver.result
        if status != piqp.Status.PIQP_SOLVED:
            return Solution(Status.FAILED, message=status.name)
        duals = np.zeros(len(lower))
        point[free], duals[equal], duals[other] = result.x, -result.y, result.z_l - result.z_u
        return Solution(Status.OPTIMAL, point, duals, message=str(result.info.iter))

"""A linear program in the user's units, scaled for a solver, with HiGHS to fall back on."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ... import budgets, tolerances
from ...clock import Clock
from ...program.arrays import Floats, Ints, Matrix, from_entries, row_max
from ...program.linear import LinearProgram
from ..numerics.certificate import proven_bound, usable_duals
from ..numerics.ranges import declined, unless_altered
from ..numerics.scaling import Scaling
from ..protocols import LpChoice, LpSolver, Solution, Status
from .highs import Highs
from .piqp import Piqp


def by_size(lp: LinearProgram, rough: bool = False) -> LpSolver:
    """Open the faster solver for a program's size: HiGHS if it is small, and else PIQP.

    With `rough`, a very long program is solved only well enough for a bound and rough prices.
    """
    if rough and lp.matrix.shape[0] > budgets.LONG_LP_ROWS:
        return Piqp(lp, budgets.ROUGH_LP_GAP)
    return Piqp(lp) if lp.matrix.shape[0] > budgets.INTERIOR_POINT_ROWS else Highs(lp)


class ScaledLp:
    """A linear program in the user's units, which is scaled for the solver that `method` opens.

    Attributes
    ----------
    lp
        The program as it was given.
    scaling
        The map between its units and the solver's.
    """

    def __init__(self, lp: LinearProgram, method: LpChoice = by_size) -> None:
        self.lp = lp
        self.scaling = Scaling.of(lp)
        self._scaled = self.scaling.applied(lp)
        self._declined = declined(self._scaled)
        self._method, self._solver = method, method(self._scaled)
        self._fallback: Highs | None = None
        self._fixed = np.zeros(0, dtype=int), np.zeros(0)

    def fix(self, columns: Ints, values: Floats) -> None:
        """Hold the columns at the values, in the user's units, from now on."""
        scaling = self.scaling
        self._fixed = columns, (values - scaling.offset[columns]) / scaling.column[columns]
        self._solver.fix(*self._fixed)

    def add_rows(self, matrix: Matrix, lower: Floats) -> None:
        """Require `matrix @ x >= lower` from now on. HiGHS goes on from its last basis."""
        sizes = row_max(matrix, np.abs(matrix.data) * self.scaling.column[matrix.indices], 1.0)
        self.lp = self.lp.with_rows(matrix, lower)
        self.scaling = dataclasses.replace(self.scaling, row=np.append(self.scaling.row, sizes))
        self._scaled, self._fallback = self.scaling.applied(self.lp), None
        if isinstance(self._solver, Highs):
            new = slice(-len(lower), None)
            self._solver.add_rows(self._scaled.matrix[new], self._scaled.row_lower[new])
        else:
            self._solver = self._method(self._scaled)
            self._solver.fix(*self._fixed)

    def _second_opinion(self, clock: Clock) -> Solution:
        (columns, values), lp = self._fixed, self._scaled
        if lp.matrix.shape[0] > budgets.SLOW_SIMPLEX_ROWS:
            lower, upper = lp.lower.copy(), lp.upper.copy()
            lower[columns] = upper[columns] = values
            if _is_infeasible(dataclasses.replace(lp, lower=lower, upper=upper), clock):
                return Solution(Status.INFEASIBLE)
        self._fallback = self._fallback or Highs(lp)
        self._fallback.fix(columns, values)
        return self._fallback.solve(clock)

    def solve(self, clock: Clock) -> Solution:
        """Solve, and return the point and the duals in the user's units.

        If another solver fails or finds no optimum, HiGHS or a certificate decides the status. A
        program whose numbers are beyond the solvers' range is FAILED.
        """
        if self._declined:
            return self._declined
        scaling = self.scaling
        found = self._solver.solve(clock)
        if found.status not in (Status.OPTIMAL, Status.LIMIT) and type(self._solver) is not Highs:
            found = self._second_opinion(clock)
        found = unless_altered(found, self._scaled)
        point, duals = found.point, found.duals
        if point is not None:
            point = np.clip(scaling.outward(point), self.lp.lower, self.lp.upper)
        if duals is not None:
            duals = _repaired(self._scaled, duals, self._fixed[0]) * scaling.cost / scaling.row
        return dataclasses.replace(found, point=point, duals=duals)


def _is_infeasible(lp: LinearProgram, clock: Clock) -> bool:
    """Whether the duals of the least total violation prove that it is above zero."""
    sides = [np.flatnonzero(np.isfinite(limit)) for limit in (lp.row_lower, lp.row_upper)]
    count, signs = sum(map(len, sides)), np.repeat([1.0, -1.0], list(map(len, sides)))
    slacks = from_entries(
        np.concatenate(sides), np.arange(count), signs, (len(lp.row_lower), count)
    )
    costless = dataclasses.replace(lp, cost=0 * lp.cost, constant=0.0)
    elastic = LinearProgram(
        np.append(costless.cost, np.ones(count)),
        sp.hstack([lp.matrix, slacks], format="csr"),
        lp.row_lower,
        lp.row_upper,
        np.append(lp.lower, np.zeros(count)),
        np.append(lp.upper, np.full(count, np.inf)),
    )
    duals = Piqp(elastic).solve(clock).duals
    if duals is None:
        return False
    violation = proven_bound(costless, _repaired(costless, duals, sides[0][:0]))
    return violation > tolerances.PROVEN_VIOLATION


def _repaired(lp: LinearProgram, duals: Floats, fixed: Ints) -> Floats:
    """Nudge the duals until no small reduced cost leans on a far or missing bound."""
    duals, leaning = usable_duals(lp, duals), np.zeros(len(lp.cost), dtype=bool)
    for _ in range(budgets.DUAL_REPAIR_ROUNDS):
        reduced = lp.cost - duals @ lp.matrix
        size = np.abs(lp.cost) + np.abs(duals) @ abs(lp.matrix)
        bound = np.abs(np.where(reduced > 0, lp.lower, lp.upper))
        wrong = np.abs(reduced) > tolerances.REPAIRED_REDUCED_COST * size
        small = np.abs(reduced) < tolerances.GENUINE_REDUCED_COST * np.maximum(size, 1.0)
        wrong &= (bound > tolerances.FAR_BOUND) & (np.isinf(bound) | small)
        wrong[fixed] = False
        if not wrong.any():
            break
        leaning |= wrong
        part = sp.csc_array(lp.matrix[:, leaning])
        # A one-sided dual moves in proportion to its size, so it keeps its sign.
        freedom = np.where(np.isfinite(lp.row_upper - lp.row_lower), 1.0, np.abs(duals))
        normal = part.T @ sp.diags_array(freedom) @ part
        normal = normal + sp.diags_array(tolerances.ROUNDING * normal.diagonal() + tolerances.TINY)
        try:
            step = splu(sp.csc_array(normal)).solve(reduced[leaning])
        except RuntimeError:
            break
        moved = duals + freedom * (part @ step)
        cancelled = np.abs(moved) < tolerances.NEGLIGIBLE * np.abs(duals)
        duals = usable_duals(lp, np.where(cancelled, 0.0, moved))
    return duals

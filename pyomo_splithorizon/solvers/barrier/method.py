"""The primal-dual barrier method itself, with Mehrotra's predictor and corrector."""

from __future__ import annotations

import dataclasses
import logging
import math

import numpy as np
import scipy.sparse as sp

from ... import budgets, tolerances
from ...clock import Clock
from ...native import held
from ...program.arrays import Floats
from ...program.linear import LinearProgram
from ...program.program import Program
from ..numerics.kinks import with_smooth_kinks
from ..numerics.presolve import presolved
from ..numerics.scaling import Scaling
from ..protocols import Solution, Status
from . import steps
from .derivatives import Derivatives
from .factors import Factors, TooDense

logger = logging.getLogger(__name__)
_TO_THE_BOUND = 0.995  # the share of the way to a bound that a step may go
_FIRST_WEIGHT, _NEARBY_WEIGHT = 0.1, 1e-3  # of the barrier, and the start's distance from a bound
_ROUGH_WEIGHT = 0.01  # the same near a start, where the optimum need not be exact
_SHORT_STEP, _SHORT_STEPS = 0.01, 12  # so many steps shorter than this mean that it is stuck
_HELD = 1e30  # the stiffness of a variable that must not move


def local_optimum(
    program: Program, start: Floats, clock: Clock, nearby: bool = False, gap: float = 0.0
) -> Solution:
    """Search from `start`, taking free integers for continuous. The caller checks the point.

    With `nearby` the barrier starts weak, so as to keep to the start's valley. The status is
    OPTIMAL, or LIMIT, with a point and the rows' duals; or FAILED with neither. It may stop once
    the cost is within `gap` of the optimum's.
    """
    weight = (_ROUGH_WEIGHT if gap else _NEARBY_WEIGHT) if nearby else _FIRST_WEIGHT
    numbered = dataclasses.replace(program.rows, origin=np.arange(len(program.rows)))
    smooth = with_smooth_kinks(dataclasses.replace(program, rows=numbered), numbered.origin[:0])
    if (reduced := presolved(smooth)) is None:
        return Solution(Status.FAILED)
    try:
        with np.errstate(all="ignore"):
            barrier = _Barrier(reduced)
            barrier.begin(program.exact(start), weight)
            if (status := barrier.run(gap, clock)) is Status.FAILED:
                return Solution(status)
            duals = np.zeros(len(program.rows) + 1)  # the last entry answers for added rows
            duals[reduced.rows.origin] = barrier.duals * barrier.scaling.cost / barrier.scaling.row
            return Solution(status, program.exact(barrier.settled()), duals[:-1])
    except TooDense:
        return Solution(Status.FAILED)


class _Barrier:
    def __init__(self, program: Program) -> None:
        self.program, c, rows = program, program.columns, program.rows
        self.free = free = program.variables[(c.lower < c.upper)[program.variables]]
        self.scaling = scaling = Scaling.of(LinearProgram.of(program))
        self.matrix = sp.csr_array(sp.diags_array(1 / scaling.row) @ rows.matrix)
        self.cost, self.duals = program.cost / scaling.cost, np.zeros(len(rows))
        self.offset, self.unit = scaling.offset[free], scaling.column[free]
        self.derivatives = Derivatives(program, self.matrix, self.cost, free, self.unit)
        self.factors = Factors(self.derivatives.jacobian)
        bounds = np.array(
            [
                np.append(scaling.inward(own)[free], limit / scaling.row)
                for own, limit in ((c.lower, rows.lower), (c.upper, rows.upper))
            ]
        )
        values, pressure, push = np.zeros(bounds.shape[1]), *np.zeros((2, *bounds.shape))
        slopes, stiffness, damping, last, pull, step = np.zeros((6, len(values)))
        vectors = values, pressure, slopes, stiffness, damping, last, pull, step, push
        self.it = held(steps.Iterate(len(free), bounds, self.factors.rank, *vectors))
        self.right, self.diagonal = np.zeros((2, len(values)))

    def _evaluated(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the program's point, and each row's true value less its entry in `values`."""
        point, count = self.program.columns.lower.copy(), self.it.variables
        point[self.free] = self.offset + self.unit * values[:count]
        point = self.program.exact(point)
        return point, self.matrix @ point - values[count:]

    def begin(self, start: Floats, weight: float) -> None:
        """Take a point a little inside the bounds, with a barrier of this weight."""
        it, (lower, upper) = self.it, self.it.bounds
        margin = weight * np.minimum(upper - lower, 1.0)
        it.values[: it.variables] = np.nan_to_num((start[self.free] - self.offset) / self.unit)
        it.values.clip(lower + margin, upper - margin, it.values)
        it.values[it.variables :] += self._evaluated(it.values)[1]
        it.values.clip(lower + margin, upper - margin, it.values)
        it.pressure[:] = np.where(lower < upper, weight / np.abs(it.values - it.bounds), 0.0)

    def run(self, allowed: float, clock: Clock) -> Status:
        """Iterate until neither the barrier nor a further step is worth much."""
        it, derivatives, by_column = self.it, self.derivatives, sp.csr_array(self.matrix.T)
        bounds, sums, short = int(np.count_nonzero(it.pressure)) or 1, np.zeros(6), 0
        share = np.clip(
            tolerances.BARRIER_GAP_PER_VARIABLE * it.variables, *tolerances.BARRIER_GAPS
        )
        is_loose = (it.bounds[0] < it.bounds[1])[it.variables :]

        def lengths(misfit: Floats, target: float, correction: float) -> Floats:
            steps.aim(it, misfit, target, correction, self.right)
            steps.take(it, self.factors.solve(self.right), sums)
            return _TO_THE_BOUND / np.maximum(sums[: steps.BY_ROOM], _TO_THE_BOUND)

        for turn in range(budgets.BARRIER_ITERATIONS):
            point, misfit = self._evaluated(it.values)
            derivatives.move_to(point)
            weights = self.cost - by_column @ self.duals
            it.slopes[: it.variables] = derivatives.gradient(weights)
            it.slopes[it.variables :] = self.duals * is_loose
            gap = steps.stiffen(it, derivatives.curvature(weights), self.diagonal)
            self.factors.factorise(derivatives.jacobian.data, self.diagonal)
            primal, dual = lengths(misfit, 0.0, 0.0)
            cost = np.dot(self.cost[self.derivatives.used], point[self.derivatives.used])
            enough = float(share) * max(abs(float(cost)), 1e-2 * it.variables)
            enough = max(enough, allowed / self.scaling.cost)
            is_near = np.abs(misfit).max(initial=0.0) <= tolerances.BARRIER_MISFIT
            if is_near and max(gap, sums[steps.PROMISED]) <= enough:
                logger.debug("The barrier method took %d iterations", turn)
                return Status.OPTIMAL
            if not math.isfinite(gap + sums[steps.PROMISED]) or short > _SHORT_STEPS:
                break
            if clock.expired:
                return Status.LIMIT
            change = float(sums[steps.BY_ROOM : steps.PROMISED] @ [primal, dual, primal * dual])
            target = max(gap * min(1 + change / gap, 1.0) ** 2, enough / 10) if gap else 0.0
            primal, dual = lengths(misfit, target / bounds, float(min(primal, dual)))
            self.duals -= dual * self.right[it.rank[it.variables :]]
            steps.advance(it, float(primal), float(dual))
            short += primal < _SHORT_STEP
        return Status.FAILED

    def settled(self) -> Floats:
        """Return the point with its rows mended and, if it can be, on the bounds that press."""
        it = self.it
        room = np.abs(it.values - it.bounds)
        for on in (room < np.minimum(it.pressure, tolerances.BARRIER_SNAP), room <= 0):
            values = np.where(on[0], it.bounds[0], np.where(on[1], it.bounds[1], it.values))
            point, misfit = self._mended(values)
            if misfit <= tolerances.NEARLY_SETTLED:
                break
        return point

    def _mended(self, values: Floats) -> tuple[Floats, float]:
        """Take Newton steps onto the rows, in which each value moves by a share of its room."""
        it, count, worst = self.it, self.it.variables, math.inf
        for _ in range(budgets.SETTLE_STEPS):
            point, misfit = self._evaluated(values)
            before, worst = worst, float(np.abs(misfit).max(initial=0.0))
            if worst <= tolerances.ROUNDING / 100 or not worst < before / 2:
                break
            give = 1e2 * np.minimum(np.abs(values - it.bounds).min(axis=0), 1.0)
            self.derivatives.move_to(point)
            stiffness = np.minimum(1 / give[:count], _HELD)
            self.diagonal[it.rank] = np.append(stiffness, -give[count:] - tolerances.DAMPING * 1e3)
            self.factors.factorise(self.derivatives.jacobian.data, self.diagonal)
            self.right[it.rank] = np.append(np.zeros(count), -misfit)
            step = self.factors.solve(self.right)[it.rank] * np.append(
                give[:count] > 0, give[count:]
            )
            values = np.clip(values + step, *it.bounds)
        return point, worst

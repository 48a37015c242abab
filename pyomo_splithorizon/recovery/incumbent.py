"""The best checked schedule and the best proven bound of a solve."""

from __future__ import annotations

import math

import numpy as np

from ..program.arrays import Floats
from ..program.linear import LinearProgram
from ..program.program import Program
from ..program.slices import without_implied
from ..solvers.numerics.check import is_feasible
from ..solvers.numerics.scaling import Scaling
from ..solvers.numerics.settle import settle

_ROUNDING = 1e-7


class Incumbent:
    def __init__(self, program: Program) -> None:
        self.program = without_implied(program)
        self.schedule: Floats | None = None
        self.cost = math.inf
        self._bounds = [-math.inf]

    def offer(self, point: Floats) -> bool:
        """Keep a point if it is, or can be mended to be, feasible and the best. Say if feasible."""
        program = self.program
        point = settle(program, point[: program.width])
        if not is_feasible(program, point):
            return False
        if (cost := program.objective(point)) < self.cost:
            self.schedule, self.cost = point, cost
        return True

    def prove(self, bound: float) -> None:
        if not math.isnan(bound):
            self._bounds.append(bound)

    @property
    def bound(self) -> float:
        """A solver's claim that a checked schedule beats is wrong, and is left out."""
        if self.schedule is None:
            return max(self._bounds)
        rounding = _ROUNDING * float(np.abs(self.program.cost) @ np.abs(self.schedule))
        if max(self._bounds) > self.cost + rounding:  # a schedule of zeros has no size of its own
            rounding += _ROUNDING / 10 * Scaling.of(LinearProgram.of(self.program)).cost
        return min(max(b for b in self._bounds if b <= self.cost + rounding), self.cost)

    @property
    def gap(self) -> float:
        return self.cost - self.bound

"""A solve's options, in the terms of the arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..relaxation.relax import Recipe
from ..solvers.lp.scaled import LONG
from ..solvers.protocols import OpenLp, StageMethod

CONVERGED = 1e-6  # the share of the objective by which a new cut may still raise it


@dataclass(frozen=True)
class Settings:
    exact_periods: int
    recipe: Recipe
    first_stage_solver: StageMethod
    lp: OpenLp
    nested: bool = True  # whether a long second stage is approached through its first periods
    longest_tail: int = LONG  # rows up to which it is then also solved whole, given `recover`
    recover: bool = True
    max_iterations: int = 200
    rel_gap: float | None = None
    abs_gap: float | None = None

    def allowed_gap(self, cost: float) -> float:
        """Infinite if none was asked for."""
        if self.rel_gap is None and self.abs_gap is None:
            return math.inf
        return max((self.rel_gap or 0.0) * abs(cost), self.abs_gap or 0.0)

    def tolerance(self, cost: float) -> float:
        """Without recovery, the gap that the user asks for is the loop's own."""
        if not math.isfinite(cost):
            return 0.0
        asked = math.inf if self.recover else self.allowed_gap(cost)
        return max(CONVERGED * abs(cost), asked if math.isfinite(asked) else 0.0)

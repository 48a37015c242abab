"""Any Pyomo solver for the first stage."""

from __future__ import annotations

from typing import Any

from ...clock import Clock
from ...program.arrays import Floats, Ints
from ...program.program import Program
from ..numerics.ranges import declined, unless_altered
from ..protocols import Solution
from ..pyomo_interfaces import failures_named, run_solver
from .pyomo_model import PyomoModel


class PyomoNlp(PyomoModel):
    """A Program for a Pyomo solver object. It may be a local solver, so its bound is not used."""

    def __init__(
        self, program: Program, cut_columns: Ints, solver: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(program, cut_columns)
        self._solver, self._options = solver, options

    def solve(self, start: Floats, clock: Clock) -> Solution:
        """Run the solver from `start`, and return its status and any point."""
        if failure := declined(self.scaled.lp):
            return failure
        self.set_point(start)
        with failures_named(self._solver, "first stage"):
            run = run_solver(self._solver, self.model, clock.remaining, self._options)
        found = Solution(run.status, self.point() if run.loaded else None, message=run.message)
        return unless_altered(found, self.scaled.lp)

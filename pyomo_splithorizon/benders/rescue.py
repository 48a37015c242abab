"""A second opinion when a solver returns no usable point."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

from ..clock import Clock
from ..program.arrays import Floats
from ..solvers.choose import quick_scip
from ..solvers.protocols import Solution, StageMethod, StageSolver, Status

_SECONDS = 60.0


def rescue(
    open_with: Callable[[StageMethod], StageSolver],
    method: StageMethod,
    solver: StageSolver,
    failed: Solution,
    start: Floats,
    clock: Clock,
) -> Solution:
    """A local "infeasible" proves nothing, so SCIP looks for a point to start again from."""
    with clock.at_most(_SECONDS):
        second = open_with(quick_scip()).solve(start, clock)
    if second.point is None:
        if second.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return second
        return Solution(Status.FAILED, message=failed.message or failed.status.value)
    again = solver.solve(second.point, clock)
    if again.status is not Status.OPTIMAL and method.by_default:
        return dataclasses.replace(second, bound=-math.inf)
    if again.status in (Status.INFEASIBLE, Status.UNBOUNDED):  # which SCIP has just disproved
        return Solution(Status.FAILED, message=again.message)
    return again

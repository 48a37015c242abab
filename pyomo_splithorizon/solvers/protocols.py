"""What the algorithm asks of a solver. No status is believed without a check."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..clock import Clock
from ..program.arrays import Floats, Ints
from ..program.linear import LinearProgram
from ..program.program import Program


class Status(enum.Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "stopped at a limit"  # of time, or by Ctrl-C
    EXHAUSTED = "out of iterations"  # or of nodes or memory
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    status: Status
    point: Floats | None = None
    duals: Floats | None = None
    bound: float = -math.inf  # what a global solver has proven
    message: str = ""


class LpSolver(Protocol):
    """Holds one well-scaled linear program."""

    def fix(self, columns: Ints, values: Floats) -> None: ...
    def solve(self, clock: Clock) -> Solution: ...


class StageSolver(Protocol):
    """Holds one Program, to be solved with its terms exact."""

    def add_cut(self, weights: Floats, level: float) -> None:
        """Require `weights @ z[cut_columns] >= level` from now on."""

    def solve(self, start: Floats, clock: Clock) -> Solution: ...


OpenLp = Callable[[LinearProgram], LpSolver]
OpenStage = Callable[[Program, Ints], StageSolver]  # from a program and its cut columns


@dataclass(frozen=True)
class StageMethod:
    name: str
    open: OpenStage
    is_global: bool
    by_default: bool = False  # so another solver may stand in for it

"""What the algorithm asks of a solver, and what a solver answers."""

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
    """How a solver's run ended. Each solver's file maps its own statuses to these.

    Attributes
    ----------
    OPTIMAL
        It finished, or it stopped with a point at one of this package's own node budgets.
    INFEASIBLE, UNBOUNDED
        The solver says so. From a local solver that proves nothing.
    LIMIT
        A time limit, ours or the user's, or Ctrl-C stopped it.
    EXHAUSTED
        Another limit stopped it, such as one on iterations, nodes or memory. This includes our
        own node budgets when there is no point.
    FAILED
        Anything else, including every status that we do not know.
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "stopped at a limit"
    EXHAUSTED = "out of iterations"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """The result of one run of a solver.

    Attributes
    ----------
    status
        How the run ended.
    point : (columns,) or None
        The best or the last point. It may be infeasible whatever the status, so check it.
    duals : (rows,) or None
        From an LP solver: `cost - duals @ matrix` is the reduced cost.
    bound
        The lower bound on the cost that a global solver has proven, with or without a point.
    message
        The solver's own word for its status, or why the problem was declined.
    """

    status: Status
    point: Floats | None = None
    duals: Floats | None = None
    bound: float = -math.inf
    message: str = ""


class LpSolver(Protocol):
    """Holds one well-scaled linear program, to be solved many times."""

    def fix(self, columns: Ints, values: Floats) -> None:
        """Set both bounds of each of the columns to its value, from now on."""

    def solve(self, clock: Clock) -> Solution:
        """Solve within the clock's remaining time, and return the point and the duals."""


class NlpSolver(Protocol):
    """Holds one Program, to be solved with its nonlinear terms exact."""

    def add_cut(self, weights: Floats, level: float) -> None:
        """Require `weights @ z[cut_columns] >= level` from now on."""

    def solve(self, start: Floats, clock: Clock) -> Solution:
        """Solve from `start`, a value for each column, within the clock's remaining time."""


# A choice of linear solver: it opens the solver on a well-scaled program.
LpChoice = Callable[[LinearProgram], LpSolver]


@dataclass(frozen=True)
class NlpChoice:
    """A choice of nonlinear solver with its options, which can be opened on any Program.

    Attributes
    ----------
    name
        What messages call the solver.
    open
        From a program and the columns that its cuts will use, to a solver that holds them.
    is_global
        Whether the solver proves bounds.
    by_default
        Whether the user left the choice to us, so that another solver may stand in.
    within
        From an absolute gap, to the same solver stopping there. None if it cannot.
    is_exhaustive
        Whether it has no node budget of ours, and searches to the end unless `within` stops it.
    """

    name: str
    open: Callable[[Program, Ints], NlpSolver]
    is_global: bool
    by_default: bool = False
    within: Callable[[float], NlpChoice] | None = None
    is_exhaustive: bool = False

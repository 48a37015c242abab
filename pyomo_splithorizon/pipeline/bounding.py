"""The first steps of a solve: propagate bounds, enclose the terms, and solve the resulting LP."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .. import budgets
from ..benders.settings import Settings
from ..clock import Clock
from ..diagnosis.search import runaway
from ..errors import SolverError
from ..program.arrays import Floats
from ..program.linear import LinearProgram
from ..program.program import Program
from ..recovery.incumbent import Schedule
from ..relaxation.bounds import Contradiction
from ..relaxation.relax import bounded, enclosed, require_bounds
from ..solvers.lp.scaled import ScaledLp
from ..solvers.numerics.certificate import proven_bound
from ..solvers.protocols import LpChoice, Solution, Status
from .outcome import Outcome, until_stopped


@dataclass(frozen=True)
class Relaxation:
    """A Program with its terms enclosed, and what solving it as one LP gave.

    Attributes
    ----------
    program
        The relaxed program. Its first columns and rows are the original's.
    solution
        Of the LP. Its point is a guide for recovery, and its duals give a cut at every period.
    bound
        The lower bound that those duals prove.
    """

    program: Program
    solution: Solution = dataclasses.field(default_factory=lambda: Solution(Status.LIMIT))
    bound: float = -math.inf

    @property
    def duals(self) -> Floats:
        """The LP's duals, one for each row, or zeros if it gave none."""
        duals = self.solution.duals
        return np.zeros(len(self.program.rows)) if duals is None else duals


SingleOutcome = Outcome[Relaxation, Schedule]


def relax_and_bound(program: Program, settings: Settings, clock: Clock) -> SingleOutcome:
    """Return the first outcome of a solve: the relaxation and its bound, or a verdict.

    Raises
    ------
    ModelError
        If a relaxed term has a factor without bounds.
    SolverError
        If the LP solver fails.
    """
    relaxed = None
    try:
        with until_stopped(clock, "relax"):
            clock.check()
            boxed = propagate_bounds(program, settings)
            relaxed = enclosed(boxed, settings.recipe)
    except Contradiction:
        return Outcome(verdict=Status.INFEASIBLE)
    if relaxed is None:
        return Outcome()
    relaxation = Relaxation(relaxed)
    with until_stopped(clock, "bound", budgets.RELAXATION_TIME_SHARE):
        relaxation = solve_relaxation(relaxed, settings.lp, clock)
    return _with_relaxation(Outcome(), relaxation, clock)


def propagate_bounds(program: Program, settings: Settings) -> Program:
    """Return the program with the bounds that its envelopes will be built on.

    Raises
    ------
    Contradiction
        If the bounds alone show the program to be infeasible.
    ModelError
        If a relaxed term has a factor without bounds.
    """
    boxed = bounded(program, settings.recipe)[0]
    require_bounds(boxed, settings.exact_periods)
    return boxed


def solve_relaxation(relaxed: Program, method: LpChoice, clock: Clock) -> Relaxation:
    """Solve a relaxed program as one LP, and prove a bound from whatever duals that gives."""
    lp = LinearProgram.of(relaxed)
    solution = ScaledLp(lp, method).solve(clock)
    return Relaxation(relaxed, solution, proven_bound(lp, solution.duals))


def _with_relaxation(outcome: SingleOutcome, relaxation: Relaxation, clock: Clock) -> SingleOutcome:
    solution = relaxation.solution
    outcome = dataclasses.replace(outcome, relaxation=relaxation)
    outcome = outcome.with_bound(relaxation.bound, "relaxation")
    if solution.status in (Status.FAILED, Status.EXHAUSTED):
        raise SolverError(
            f"The relaxation could not be solved: {solution.message}. Very large bounds or "
            "coefficients are the usual cause; explain(model) lists them."
        )
    if solution.status is Status.INFEASIBLE:
        return dataclasses.replace(outcome, verdict=Status.INFEASIBLE)
    # If only a term of the exact periods runs away, the model itself need not.
    if solution.status is Status.UNBOUNDED:
        if (column := runaway(relaxation.program, clock)) is not None:
            return dataclasses.replace(outcome, verdict=Status.UNBOUNDED, runaway=column)
    return outcome

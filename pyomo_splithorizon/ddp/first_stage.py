"""The exact periods, with the cuts as their cost-to-go."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..clock import Clock, OutOfTime
from ..errors import SolverError
from ..program.arrays import Floats, Ints
from ..program.program import ENVELOPE, Columns, Program
from ..program.slices import part_of, without_implied
from ..solvers.protocols import Solution, StageMethod, StageSolver, Status
from .check import is_feasible
from .cuts import Cut
from .rescue import rescue
from .settle import settle


class NoTrial(Exception):
    """The first stage is infeasible or unbounded."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Trial:
    point: Floats  # over the first stage's columns
    state: Floats
    cost: float  # of the exact periods alone
    bound: float  # on the whole problem, from a global solver


class FirstStage:
    """Each second stage's cost is its first cut plus an excess, a column that other cuts raise.

    So the excess starts from zero, however large or negative the cost-to-go is.
    """

    def __init__(
        self, relaxed: Program, stop: int, state: Ints, method: StageMethod, weights: Floats
    ) -> None:
        rows = relaxed.rows
        helpful = ~rows.implied | (method.is_global & (rows.origin != ENVELOPE))
        rows = rows.take((relaxed.row_stage < stop) & helpful)
        part, self.columns = part_of(relaxed, rows, np.flatnonzero(relaxed.columns.stage < stop))
        self.program = dataclasses.replace(part, constant=0.0 if len(weights) else part.constant)
        self.weights = weights
        self.cuts: list[list[Cut]] = [[] for _ in weights]
        self._plain = without_implied(self.program)
        self._state, self._method = np.searchsorted(self.columns, state), method
        self._first: list[Cut | None] = [None] * len(weights)
        self._solver: StageSolver | None = None
        self._last: Trial | None = None

    def add(self, cut: Cut, future: int = 0) -> None:
        self.cuts[future].append(cut)
        self._last = None
        if self._first[future] is None and not cut.feasibility:
            self._first[future], self._solver = cut, None
        elif self._solver is not None:
            self._solver.add_cut(*self._row(cut, future))

    def estimates(self, state: Floats) -> Floats:
        """What the cuts make of each second stage's cost."""
        values = ([c.value(state) for c in cuts if not c.feasibility] for cuts in self.cuts)
        return np.array([max(some, default=-math.inf) for some in values])

    def expected(self, costs: Floats) -> float:
        return float(self.weights @ costs)

    def _row(self, cut: Cut, future: int) -> tuple[Floats, float]:
        first, excess = self._first[future], np.zeros(len(self.weights))
        if cut.feasibility or first is None:
            return np.concatenate([-cut.slope, excess]), cut.intercept
        excess[future] = 1.0
        return np.concatenate([first.slope - cut.slope, excess]), cut.intercept - first.intercept

    def _open(self, method: StageMethod) -> StageSolver:
        program, count = self.program, len(self.weights)
        if method.is_global != self._method.is_global:
            program = self._plain
        cost, constant = program.cost.copy(), program.constant
        for weight, first in zip(self.weights, self._first, strict=True):
            if first is not None:
                cost[self._state] += weight * first.slope
                constant += weight * first.intercept
        program = dataclasses.replace(program, cost=cost, constant=constant)
        solver = method.open(
            program.extended(Columns.new(count, lower=0.0), cost=self.weights),
            np.concatenate([self._state, program.width + np.arange(count)]),
        )
        for future, cuts in enumerate(self.cuts):
            for cut in cuts:
                if cut is not self._first[future]:
                    solver.add_cut(*self._row(cut, future))
        return solver

    def solve(self, start: Floats, clock: Clock) -> Trial:
        if self._last is not None:
            return self._last
        clock.check()
        self._solver = self._solver or self._open(self._method)
        start = self.program.exact(start)
        floors = [first.value(start[self._state]) if first else -math.inf for first in self._first]
        with np.errstate(invalid="ignore"):
            start = np.append(start, np.nan_to_num(self.estimates(start[self._state]) - floors))
        found = self._solver.solve(start, clock)
        point = self._checked(found)
        if point is None and not clock.expired:
            found = rescue(self._open, self._method, self._solver, found, start, clock)
            point = self._checked(found)
        if point is None:
            if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                raise NoTrial(found.status)
            if found.status is Status.LIMIT or clock.expired:
                raise OutOfTime
            raise SolverError(
                f"{self._method.name} found no feasible first stage: {found.message}. "
                "Try fewer exact_periods or another nlp_solver; explain(model) lists poor scaling."
            )
        bound = found.bound if None not in self._first else -math.inf
        self._last = Trial(point, point[self._state], self.program.objective(point), bound)
        return self._last

    def _checked(self, found: Solution) -> Floats | None:
        if found.point is None or found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return None
        point = self._plain.exact(found.point[: self.program.width])
        if not is_feasible(self._plain, point):
            point = settle(self._plain, point)
        return point if is_feasible(self._plain, point) else None

"""Relaxed periods as a linear program in the state that earlier periods hand over."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import tolerances
from ..clock import Clock, OutOfTime
from ..errors import StageFailed
from ..program.arrays import Floats, Ints, from_entries, widened
from ..program.linear import LinearProgram
from ..program.program import Program
from ..solvers.lp.scaled import ScaledLp
from ..solvers.numerics.certificate import affine_bound
from ..solvers.protocols import LpChoice, Solution, Status
from .cuts import Cut


@dataclass(frozen=True)
class Evaluation:
    """What a second stage gives at one state: a cut, and its own cost from there."""

    cut: Cut
    cost: float = math.inf  # infinite if the state has no feasible continuation


class NoFeasibleState(StageFailed):
    """The LP solver finds that a stage cannot be met from any state."""


class LinearStage:
    """A linear program whose first `states` columns are handed to it.

    Parameters
    ----------
    name
        What messages call it.

    Attributes
    ----------
    solution
        Of the last feasible evaluation.
    nearest
        The feasible state that is nearest to that of the last infeasible evaluation.
    """

    def __init__(self, lp: LinearProgram, states: int, method: LpChoice, name: str) -> None:
        self.lp, self._local, self._method, self._name = lp, np.arange(states), method, name
        self.solution, self.nearest = Solution(Status.LIMIT), np.zeros(states)
        self._ahead = Cut(0.0, np.zeros(0), np.zeros(0)), np.zeros(0, dtype=int)

    def look_ahead(self, state: Ints, first: Cut) -> None:
        """Add a cost-to-go on the columns `state`: a first cut, and the others' excess over it."""
        lp, cost = self.lp, np.append(self.lp.cost, 1.0)
        np.add.at(cost, state, first.slope)
        self._ahead = first, state
        self.lp = LinearProgram(
            cost,
            widened(lp.matrix, len(cost)),
            lp.row_lower,
            lp.row_upper,
            np.append(lp.lower, 0.0),
            np.append(lp.upper, np.inf),
            lp.constant + first.intercept,
        )

    def add(self, cuts: Sequence[Cut]) -> None:
        """Add further cuts on the state that `look_ahead` was given."""
        if not cuts:
            return
        (first, state), width = self._ahead, len(self.lp.cost)
        counts = np.array([not cut.feasibility for cut in cuts], dtype=float)
        weights = np.outer(counts, first.slope) - [cut.slope for cut in cuts]
        lower = np.array([cut.intercept for cut in cuts]) - counts * first.intercept
        rows, columns = np.meshgrid(range(len(cuts)), np.append(state, width - 1), indexing="ij")
        weights = np.column_stack([weights, counts])
        matrix = from_entries(rows.ravel(), columns.ravel(), weights.ravel(), (len(cuts), width))
        vars(self).pop("_elastic", None)
        if "_solver" in vars(self):
            self._solver.add_rows(matrix, lower)
            self.lp = self._solver.lp
        else:
            self.lp = self.lp.with_rows(matrix, lower)

    @functools.cached_property
    def _solver(self) -> ScaledLp:
        return ScaledLp(self.lp, self._method)

    def evaluate(self, state: Floats, clock: Clock) -> Evaluation:
        """Solve the stage from a state, and return its cost and a cut, or a feasibility cut.

        Raises
        ------
        OutOfTime
            If the clock runs out.
        StageFailed
            If the LP solver fails, or its duals prove no cut.
        """
        found = self._solve(self._solver, state, clock)
        if found.status is Status.INFEASIBLE:
            cut = self._feasibility_cut(state, clock)
            if cut.value(state) > tolerances.NEARLY_FEASIBLE_STATE:
                return Evaluation(cut)
            found = self._solve(self._solver, self.nearest, clock)
            if found.status is Status.INFEASIBLE:
                return Evaluation(cut)
        if found.status is not Status.OPTIMAL or found.point is None or found.duals is None:
            raise StageFailed(*self._failure(found.message))
        intercept, slope = affine_bound(self.lp, found.duals, self._local)
        if not math.isfinite(intercept):
            raise StageFailed(*self._failure("its duals prove no bound"))
        self.solution = found
        cost = float(self.lp.cost @ found.point + self.lp.constant)
        cost += float(self.lp.cost[: len(state)] @ (state - found.point[: len(state)]))
        return Evaluation(Cut(intercept, slope, state), cost)

    def _solve(self, solver: ScaledLp, state: Floats, clock: Clock) -> Solution:
        clock.check()
        solver.fix(self._local, state)
        found = solver.solve(clock)
        if found.status is Status.LIMIT:
            raise OutOfTime
        return found

    def _failure(self, why: str) -> tuple[str, str]:
        return (
            f"{self._name} could not be solved: {why}",
            "Missing or very large bounds, or large coefficients, are the usual cause; "
            "explain(model) lists them.",
        )

    @functools.cached_property
    def _elastic(self) -> ScaledLp:
        """The stage with the state free to move, at a cost of one for its whole range."""
        lp, count = self.lp, len(self._local)
        moves = lp.matrix[:, :count] @ sp.diags_array(self._solver.scaling.column[:count])
        return ScaledLp(
            LinearProgram(
                np.concatenate([0 * lp.cost, np.ones(2 * count)]),
                sp.hstack([lp.matrix, moves, -moves], format="csr").sorted_indices(),
                lp.row_lower,
                lp.row_upper,
                np.concatenate([lp.lower, np.zeros(2 * count)]),
                np.concatenate([lp.upper, np.full(2 * count, np.inf)]),
            ),
            self._method,
        )

    def _feasibility_cut(self, state: Floats, clock: Clock) -> Cut:
        """Return a cut that excludes the state, and note the `nearest` that is feasible."""
        found = self._solve(self._elastic, state, clock)
        if found.point is None or found.duals is None:
            error = NoFeasibleState if found.status is Status.INFEASIBLE else StageFailed
            raise error(*self._failure(found.message))
        costless = dataclasses.replace(self.lp, cost=0 * self.lp.cost, constant=0.0)
        cut = Cut(*affine_bound(costless, found.duals, self._local), state, feasibility=True)
        if not math.isfinite(cut.intercept):
            raise StageFailed(*self._failure("its duals prove nothing"))
        up, down = found.point[len(self.lp.cost) :].reshape(2, len(state))
        self.nearest = state + (up - down) * self._solver.scaling.column[: len(state)]
        return cut


class SecondStage(LinearStage):
    """The LP of a relaxed program's periods from `start` up to `stop`, by default to the end.

    Parameters
    ----------
    beyond
        Cuts on the state at `stop`, which stand for any later periods.

    Attributes
    ----------
    state, own
        The columns of `relaxed` that the stage is handed, and those that it decides.
    point, duals
        Of the last feasible evaluation: over `own`, and over all rows of `relaxed`.
    """

    def __init__(
        self,
        relaxed: Program,
        start: int,
        method: LpChoice,
        stop: int | None = None,
        beyond: Sequence[Cut] = (),
    ) -> None:
        period, row_period = relaxed.columns.period, relaxed.row_period
        stop = relaxed.periods if stop is None else stop
        self.reaches_end = stop >= relaxed.periods
        self.state = state_columns(relaxed, start)
        self.own = np.flatnonzero((period >= start) & (period < stop))
        self._rows = np.flatnonzero((row_period >= start) & (row_period < stop))
        columns = np.concatenate([self.state, self.own])
        rows, c = relaxed.rows.take(self._rows), relaxed.columns
        lp = LinearProgram(
            (relaxed.cost * (period >= start))[columns],
            rows.matrix[:, columns].sorted_indices(),
            rows.lower,
            rows.upper,
            c.lower[columns],
            c.upper[columns],
            relaxed.constant if self.reaches_end else 0.0,
            period[columns],
        )
        name = f"The second stage, from period {relaxed.names.period(start)},"
        super().__init__(lp, len(self.state), method, name)
        if not self.reaches_end:
            position = np.zeros(relaxed.width, dtype=int)
            position[columns] = np.arange(len(columns))
            self.look_ahead(position[state_columns(relaxed, stop)], beyond[0])
            self.add(beyond[1:])
        self.point, self.duals = np.zeros(0), np.zeros(len(relaxed.rows))

    def evaluate(self, state: Floats, clock: Clock) -> Evaluation:
        """Return what `LinearStage.evaluate` does, and keep the `point` and the `duals`."""
        found = super().evaluate(state, clock)
        if not found.cut.feasibility:
            assert self.solution.point is not None and self.solution.duals is not None
            self.point = self.solution.point[len(state) :][: len(self.own)]
            self.duals[self._rows] = self.solution.duals[: len(self._rows)]
        return found


def state_columns(relaxed: Program, start: int) -> Ints:
    """Return the columns that are decided before period `start` and appear in later rows."""
    matrix = relaxed.rows.matrix
    held = np.zeros(relaxed.width, dtype=bool)
    held[matrix.indices[np.repeat(relaxed.row_period >= start, np.diff(matrix.indptr))]] = True
    return np.flatnonzero(held & (relaxed.columns.period < start))


def cut_from_duals(relaxed: Program, start: int, duals: Floats) -> Cut:
    """Return the cut at period `start` that duals of the whole relaxation give, without a solve."""
    earlier = relaxed.columns.period < start
    later = dataclasses.replace(LinearProgram.of(relaxed), cost=relaxed.cost * ~earlier)
    state = state_columns(relaxed, start)
    intercept, slope = affine_bound(later, duals * (relaxed.row_period >= start), state)
    return Cut(intercept, slope, np.full(len(state), np.nan))

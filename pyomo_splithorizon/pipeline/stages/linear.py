"""A stage's relaxation as an LP that keeps its basis from one state, and one cut, to the next."""

from __future__ import annotations

import numpy as np

from ... import budgets
from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...benders.cuts import Cut
from ...benders.second_stage import Evaluation, LinearStage, NoFeasibleState
from ...benders.settings import Settings
from ...clock import Clock
from ...program.arrays import Floats
from ...program.linear import LinearProgram
from ...relaxation.bounds import Contradiction
from ...relaxation.relax import bounded, enclosed, require_bounds
from ...solvers.lp.highs import Highs
from .stage import Stage


class RelaxedStage:
    """The LP of a stage that has its boundaries' curves. A linear stage is its own.

    Raises
    ------
    ModelError
        If a term has a factor without bounds.
    NoFeasibleState
        If the bounds contradict each other.
    """

    def __init__(self, stage: Stage, before: Boundary, after: Boundary, settings: Settings) -> None:
        self._name = f"The stage from period {stage.program.names.period(1)}"
        # Propagated bounds would take over duals that belong to the balances.
        relaxed = stage.within(before.wide)
        if not stage.is_linear:
            try:
                relaxed = bounded(stage.within(before.reach, after.reach), settings.recipe)[0]
            except Contradiction:
                raise NoFeasibleState(f"{self._name} is infeasible") from None
            require_bounds(relaxed, 0)
            relaxed = enclosed(relaxed, settings.recipe)
        is_own = ~np.isin(np.arange(relaxed.width), stage.incoming)
        self._columns = np.append(stage.incoming, np.flatnonzero(is_own))
        self._places, rows, c = np.argsort(self._columns), relaxed.rows, relaxed.columns
        rows = rows.take(~rows.implied | (abs(rows.matrix) @ is_own > 0))
        self._lp = LinearProgram(
            relaxed.cost[self._columns],
            rows.matrix[:, self._columns].sorted_indices(),
            rows.lower,
            rows.upper,
            c.lower[self._columns],
            c.upper[self._columns],
            relaxed.constant,
        )
        self._stage, self._held = stage, dict[bytes, None]()
        self._method = Highs if settings.nested else settings.lp
        self._solver: LinearStage | None = None

    def evaluate(self, state: Floats, pool: CutPool, clock: Clock) -> Evaluation:
        """Return what `LinearStage.evaluate` does, with the proven cuts as the cost-to-go."""
        cuts = {_key(cut): cut for cut in (*pool.cuts, *pool.walls) if cut.is_proven}
        # Dropped cuts stay in the LP until they are many. The latest is nearest to what counts.
        if self._solver is None or len(self._held) > 2 * len(cuts) + budgets.STAGE_CUTS[0]:
            self._solver = LinearStage(self._lp, len(state), self._method, self._name)
            first = _linear(pool.cuts[-1], pool.boundary)
            self._solver.look_ahead(self._places[self._stage.outgoing], first)
            self._held = {_key(pool.cuts[-1]): None}
        new = [key for key in cuts if key not in self._held]
        self._solver.add([_linear(cuts[key], pool.boundary) for key in new])
        self._held |= dict.fromkeys(new)
        return self._solver.evaluate(state, clock)

    @property
    def nearest(self) -> Floats:
        """The feasible state that is nearest to that of the last infeasible evaluation."""
        assert self._solver is not None
        return self._solver.nearest

    @property
    def solution(self) -> tuple[Floats, Floats]:
        """The last feasible evaluation's point and duals, over the stage's columns and rows."""
        assert self._solver is not None
        found, program = self._solver.solution, self._stage.program
        assert found.point is not None and found.duals is not None
        return found.point[self._places[: program.width]], found.duals[: len(program.rows)]


def _key(cut: StageCut) -> bytes:
    tables = (profile.values for profile in cut.profiles.values())
    return np.concatenate(
        [np.append(cut.slope, [cut.intercept, cut.feasibility]), *tables]
    ).tobytes()


def _linear(cut: StageCut, boundary: Boundary) -> Cut:
    return cut.line(boundary, cut.trial) if cut.profiles else cut

"""Solve one stage from a given state: for a decision, or for a cut on the stage before."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass

import numpy as np

from ... import budgets, tolerances
from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...benders.cuts import Cut
from ...benders.second_stage import NoFeasibleState
from ...benders.settings import Settings
from ...clock import Clock
from ...errors import ModelError, SolverError
from ...program.arrays import Floats
from ...solvers.lp.marginals import marginals
from ...solvers.numerics.check import is_feasible
from ...stores.samples import Samples
from .effort import Effort
from .exact import ExactStage
from .linear import RelaxedStage
from .stage import Stage


@dataclass(frozen=True)
class Decision:
    """A schedule of a stage.

    Attributes
    ----------
    point, duals
        Over the columns of the stage's own program, and over its rows that are not implied.
    cost, state
        Of the stage alone, and what it hands on.
    """

    point: Floats
    duals: Floats | None
    cost: float
    state: Floats


class StageSolver:
    """One stage of one scenario. The parameters are those of `ExactStage`, but for the curves."""

    def __init__(
        self,
        stage: Stage,
        before: Boundary,
        after: Boundary,
        settings: Settings,
        samples: Samples,
        links: int,
    ) -> None:
        self.before, self._after, self._settings = before, after, settings
        self._own, self._stage = stage.program, stage.between(before, after)
        self.exact = ExactStage(self._stage, before, after, settings, samples, links)
        self._lp_defeats = 0  # the times in a row that the tables' cut was the higher

    @functools.cached_property
    def _relaxed(self) -> RelaxedStage:
        return RelaxedStage(self._stage, self.before, self._after, self._settings)

    def _is_by_lp(self, pool: CutPool, effort: Effort) -> bool:
        return effort.is_relaxed or (self._stage.is_linear and pool.is_linear)

    def decide(self, state: Floats, pool: CutPool, effort: Effort, clock: Clock) -> Decision | None:
        """Return the stage's best schedule against the cuts; None if none is found."""
        if self._is_by_lp(pool, effort) and (held := self.exact.held(state)) is not None:
            with contextlib.suppress(NoFeasibleState):
                if not self._relaxed.evaluate(state, pool, clock).cut.feasibility:
                    point, duals = self._relaxed.solution
                    point[self._stage.incoming] = state
                    if effort.is_relaxed or is_feasible(held, point):
                        return self._decision(point, duals)
        found = None if effort.is_relaxed else self.exact.solve(state, pool, effort, False, clock)
        if found is None or found.schedule is None:
            return None
        return self._decision(found.schedule.point, found.duals(clock))

    def _decision(self, point: Floats, duals: Floats | None) -> Decision:
        own = point[: self._own.width]
        duals = None if duals is None else duals[: len(self.exact.program.rows)]
        return Decision(own, duals, self._own.objective(own), point[self._stage.outgoing])

    def evaluate(
        self, state: Floats, pool: CutPool, effort: Effort, clock: Clock
    ) -> list[StageCut]:
        """Return a cut on the stage's cost with its future, and then any feasibility cuts.

        The cut is the tables' or the relaxation's, whichever is higher at the state.

        Raises
        ------
        NoFeasibleState
            If the stage cannot be met from any state.
        """
        if effort.is_local:
            return [self._tangent(state, pool, effort, clock)]
        if self._is_by_lp(pool, effort):
            return self._relaxed_cuts(state, pool, clock)
        found, cuts = self.exact.solve(state, pool, effort, True, clock), list[StageCut]()
        is_met = found is not None and found.is_met
        if found is not None and found.search is not None and (tables := self.exact.tables(clock)):
            cuts = tables.cut(found.search, state)
            is_close = found.gap <= budgets.LP_WORTHWHILE_GAP * found.size
            if cuts and is_met and (is_close or self._lp_defeats >= budgets.LP_DEFEATS):
                return cuts
        try:
            cut, *walls = self._relaxed_cuts(state, pool, clock)
        except (ModelError, SolverError) as error:  # the tables may do without what the LP lacks
            if not cuts or (isinstance(error, NoFeasibleState) and not is_met):
                raise
            cut, walls = cuts[0], []
        if not (is_met or walls):
            walls = self._local_walls(state, pool, clock)
        has_lost = bool(cuts) and cuts[0].value(state) >= cut.value(state)
        self._lp_defeats = self._lp_defeats + 1 if has_lost else 0
        return [cuts[0] if has_lost else cut, *cuts[1:], *walls]

    def _relaxed_cuts(self, state: Floats, pool: CutPool, clock: Clock) -> list[StageCut]:
        """Return the LP's cut at the state or else the nearest, and then any feasibility cuts."""
        cuts, at = list[Cut](), state
        while not cuts or cuts[0].feasibility:
            if len(cuts) > budgets.DUAL_REPAIR_ROUNDS:
                raise SolverError(
                    f"The stage from period {self._own.names.period(1)} is feasible only within a "
                    "solver's tolerance. Loosen its tightest limits a little."
                )
            cuts.insert(0, self._relaxed.evaluate(at, pool, clock).cut)
            at = self._relaxed.nearest
        return [StageCut(cut.intercept, cut.slope, state, cut.feasibility) for cut in cuts]

    def _tangent(self, state: Floats, pool: CutPool, effort: Effort, clock: Clock) -> StageCut:
        """Return the best schedule's cost, and its slope in the state."""
        found = self.exact.solve(state, pool, effort, False, clock)
        worth = (
            found and found.schedule and marginals(found.ahead.program, found.schedule.point, clock)
        )
        if found is None or not worth:
            raise SolverError(f"The stage from period {self._own.names.period(1)} has no slope.")
        slope = np.pad(worth[1][self.exact.handed], (0, len(self.before.curves)))
        return StageCut(found.cost - float(slope @ state), slope, state, is_proven=False)

    def _local_walls(self, state: Floats, pool: CutPool, clock: Clock) -> list[StageCut]:
        """Return a cut at the nearest state with a schedule, where the relaxation sees no fault."""
        if (nearest := self.exact.nearest(state, pool, clock)) is None:
            return []
        away = (state[: len(nearest)] - nearest) / self.before.units
        if (distance := float(np.linalg.norm(away))) <= tolerances.SAME_STATE:
            return []
        slope = away / distance / self.before.units
        intercept, slope = -float(slope @ nearest), np.pad(slope, (0, len(self.before.curves)))
        return [StageCut(intercept, slope, state, feasibility=True, is_proven=False)]

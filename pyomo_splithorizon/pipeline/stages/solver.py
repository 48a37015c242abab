"""Solve one stage from a given state: exactly for a decision, or relaxed for a cut."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from ... import budgets, tolerances
from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...benders.cut_program import CutProgram, first_levels
from ...benders.cuts import Cut
from ...benders.second_stage import NoFeasibleState
from ...benders.settings import Settings
from ...clock import Clock
from ...errors import ModelError, SolverError
from ...program.arrays import Floats
from ...program.curves import X
from ...program.program import Program
from ...program.slices import with_fixed, without_implied
from ...recovery import starts
from ...recovery.incumbent import Schedule
from ...recovery.rolling import solve_exactly, solve_locally, states_of, with_integers_of
from ...relaxation.bounds import Contradiction
from ...relaxation.new_terms import ProgramBuilder
from ...relaxation.relax import Recipe, bounded
from ...solvers.barrier import local_optimum
from ...solvers.choose import quick_scip
from ...solvers.lp.marginals import marginals
from ...solvers.numerics.check import is_feasible
from ...solvers.protocols import NlpChoice
from ...stores.prepare import Unfit
from ...stores.samples import Samples
from ..table_search import Search
from .linear import RelaxedStage
from .stage import Stage
from .tabled import TabledStage


@dataclass(frozen=True)
class Effort:
    """How hard to work on a stage.

    Attributes
    ----------
    work
        Scales the budget of the search over the tables. From 1 on, other solvers help as well.
    gap, size
        The gap to work for, as a share of a cost of this size; by default, of the stage's turnover.
    is_relaxed
        Whether the relaxation alone makes the cuts, and even the decisions.
    is_local
        Whether cuts are tangents at the best schedule instead. They prove nothing.
    """

    work: float = 1.0
    gap: float = budgets.TABLE_GAP
    size: float | None = None
    is_relaxed: bool = False
    is_local: bool = False


@dataclass(frozen=True)
class Decision:
    """A checked schedule of a stage.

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


@dataclass(frozen=True)
class Exact:
    """The best schedule of a stage with its cuts, and the search over its tables if one was made."""

    ahead: CutProgram
    schedule: Schedule | None
    search: Search | None = None

    @property
    def cost(self) -> float:
        """With the cost-to-go; infinite without a schedule."""
        return math.inf if self.schedule is None else self.ahead.cost(self.schedule.point)

    def bettered(self, schedule: Schedule | None, ahead: CutProgram | None = None) -> Exact:
        """Return this or, if that costs less, another schedule."""
        other = Exact(ahead or self.ahead, schedule, self.search)
        return other if other.cost < self.cost else self


class StageSolver:
    """One stage of one scenario, with its tables and its LP, which are made when first needed.

    Parameters
    ----------
    before, after
        What it is handed, and what it hands on.
    samples, links
        What the scenario's other stages have sampled, and how many balances all its stages have.
    """

    def __init__(
        self,
        stage: Stage,
        before: Boundary,
        after: Boundary,
        settings: Settings,
        samples: Samples,
        links: int,
    ) -> None:
        self.before, self.after, self._settings = before, after, settings
        self._own, self._stage = stage, stage.between(before, after)
        self._exact = without_implied(self._stage.program)
        self._samples, self._links = samples, links
        self._lp_defeats = self._misses = 0  # how often in a row the LP, or following, was no use
        self._last: Floats | None = None  # the last schedule's point
        self._tables: list[TabledStage | None] = []

    def decide(self, state: Floats, pool: CutPool, effort: Effort, clock: Clock) -> Decision | None:
        """Return the stage's best schedule against the cuts; None if none is found.

        It keeps the feasibility cuts if it can, and otherwise breaks them as little as it can.
        """
        point = duals = None
        if self._is_by_lp(pool, effort) and self._accepts(state):
            with contextlib.suppress(NoFeasibleState):
                if not self._relaxed.evaluate(state, pool, clock).cut.feasibility:
                    point, duals = self._relaxed.solution
                    point[self._stage.incoming] = state
                    if not (effort.is_relaxed or is_feasible(self._from(state), point)):
                        point = None
        if point is None and effort.is_relaxed:
            return None
        if point is None:
            found = self.solve(state, pool, effort, False, clock)
            if found.schedule is None:
                return None
            point, duals = found.schedule.point, duals_of(found.schedule, clock)
        own, program = point[: self._own.program.width], self._own.program
        duals = None if duals is None else duals[: len(self._exact.rows)]
        return Decision(own, duals, program.objective(own), point[self._stage.outgoing])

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
        found, cuts, is_met = None, list[StageCut](), True
        if not self._is_by_lp(pool, effort):
            found = self.solve(state, pool, effort, True, clock)
            is_met = found.schedule is not None and not self._is_short(found)
            if found.search is not None and (tables := self.tables(clock)) is not None:
                cuts = tables.cut(found.search, state)
        if found is not None and cuts and is_met:
            size = self._size(found.ahead, found.schedule.point, effort)  # type: ignore[union-attr]
            is_close = found.cost - cuts[0].value(state) <= budgets.LP_WORTHWHILE_GAP * size
            if is_close or self._lp_defeats >= budgets.LP_DEFEATS:
                return cuts
        try:
            cut, *walls = self._relaxed_cuts(state, pool, clock)
        except (ModelError, SolverError) as error:
            if not cuts or (isinstance(error, NoFeasibleState) and not is_met):
                raise
            cut, walls, self._lp_defeats = cuts[0], [], budgets.LP_DEFEATS
        if not (is_met or walls):
            walls = self._local_wall(state, pool, clock)
        has_lost = bool(cuts) and cuts[0].value(state) >= cut.value(state)
        self._lp_defeats = (self._lp_defeats + 1) * has_lost
        return [cuts[0] if has_lost else cut, *cuts[1:], *walls]

    def tables(self, clock: Clock) -> TabledStage | None:
        """Return the stage's tables, or None if they are not wanted or do not fit."""
        if not self._tables:
            found, given = None, (self._stage, self.before, self.after, self._settings)
            with contextlib.suppress(Unfit, Contradiction):
                if self._settings.store_tables:
                    found = TabledStage(*given, self._samples, self._links, clock)
            self._tables.append(found)
        return self._tables[0]

    def solve(
        self, state: Floats, pool: CutPool, effort: Effort, for_a_cut: bool, clock: Clock
    ) -> Exact:
        """Return the best schedule that is found from a state, breaking the walls only if need be."""
        clock.check()
        stage = self._from(state)
        start = self._start(stage)
        near = start[self._stage.outgoing]
        levels = first_levels(stage, self._stage.outgoing, pool, near)
        ahead = CutProgram(stage, self._stage.outgoing, pool, levels, near)
        if not self._accepts(state):
            return Exact(ahead, None)
        found = self._best(ahead, start, effort, for_a_cut, not pool.walls, clock)
        if found.schedule is None and pool.walls:
            penalty = budgets.WALL_PENALTY * max(self._turnover(start), _swing(pool))
            ahead = CutProgram(stage, ahead.state, pool, levels, near, penalty or 1.0)
            found = self._best(ahead, start, effort, for_a_cut, True, clock)
        clock.check()
        if found.schedule is not None and effort.work < 1:
            self._last = found.schedule.point[: stage.width]
        return found

    def _best(
        self,
        ahead: CutProgram,
        start: Floats,
        effort: Effort,
        for_a_cut: bool,
        insist: bool,
        clock: Clock,
    ) -> Exact:
        """Try a local solve, the tables, and other solvers. With `insist`, all that there are."""
        first, rough = ahead.completed(start), (effort.size or 0.0) * effort.gap * (effort.work < 1)
        guess = local_optimum(ahead.program, first, clock, self._last is not None, rough / 10)
        if guess.point is None and (rough or self._last is not None):
            guess = local_optimum(ahead.program, first, clock)
        has_integers, best = ahead.program.has_free_integers, Exact(ahead, None)
        if guess.point is not None and not has_integers:
            best = Exact(ahead, Schedule.checked(ahead.program, guess.point, guess.duals))
        if (guess.point is None or not has_integers) and best.schedule is None:
            if not insist:
                return best
            best = Exact(
                ahead, _by_other_solvers(ahead.program, first, True, clock)
            )
            if best.schedule is None:
                return best
        point = guess.point if best.schedule is None else best.schedule.point
        assert point is not None
        size = self._size(ahead, point, effort)
        gap, close = effort.gap * size, size * effort.gap / (100 if effort.work >= 1 else 2)
        best = _refined(best, close, clock)
        duals = guess.duals if best.schedule is None else duals_of(best.schedule, clock)
        point = point if best.schedule is None else best.schedule.point

        tables, search = self.tables(clock), None
        if tables and duals is not None:
            # Without bands there are few valleys, and the look for another ends when it finds none.
            looks = not for_a_cut and effort.work >= 1 and self._misses < budgets.SCHEDULE_MISSES
            if (follows := tables.has_bands or looks) or for_a_cut:
                each, least = budgets.STAGE_WORK
                work = effort.work * max(each * len(self._exact.variables), least)
                work *= for_a_cut or tables.has_bands
                given = best.ahead, (point, duals), best.schedule
                search = tables.search(*given, gap, work, follows, clock)
                self._misses = (
                    search.misses * (self._misses + 1) if search and looks else self._misses
                )
        found = dataclasses.replace(best, search=search)
        found = found.bettered(search.incumbent.schedule if search else None)
        is_open = search is None or found.cost - search.best.bound > gap
        program = found.ahead.program
        if found.schedule is None or (
            has_integers and is_open and effort.work >= 1 and not for_a_cut
        ):
            is_small = len(self._exact.variables) <= budgets.SEARCH_VARIABLES
            is_needed = insist and found.schedule is None
            found = found.bettered(_by_other_solvers(program, point, is_needed, clock))
            if is_small and (search is None or found.cost - search.best.bound > gap):
                found = found.bettered(_by(quick_scip(), program, point, clock))
        if not (self._settings.is_stage_ours or for_a_cut):
            point = point if found.schedule is None else found.schedule.point
            found = found.bettered(_by(self._settings.first_stage_solver, program, point, clock))
        return found if found.schedule is best.schedule else _refined(found, close, clock)

    def _is_by_lp(self, pool: CutPool, effort: Effort) -> bool:
        return effort.is_relaxed or (self._stage.is_linear and pool.is_linear)

    def _accepts(self, state: Floats) -> bool:
        """Return whether a state keeps the bounds that the stage's own rows put on it."""
        c, columns = self._exact.columns, self._own.incoming
        values = state[: len(columns)]
        outside = np.abs(values - np.clip(values, c.lower[columns], c.upper[columns]))
        return bool((outside <= tolerances.CUT_MARGIN * self.before.units).all())

    def _from(self, state: Floats) -> Program:
        return with_fixed(self._exact, self._own.incoming, state[: len(self._own.incoming)])

    @functools.cached_property
    def _middle(self) -> Floats:
        boxed = program = self._stage.within(self.before.wide)
        with contextlib.suppress(Contradiction):
            boxed = bounded(program, Recipe())[0] if np.isinf(_widths(program)).any() else program
        return starts.middle(program, boxed)

    def _start(self, stage: Program) -> Floats:
        """Return the last schedule, or else the middle, with each store moved to where it begins."""
        links, c = stage.links, stage.columns
        start = self._middle if self._last is None else self._last
        first = links.opening[np.searchsorted(links.chain, links.chain)]
        opened, point = np.isin(first, self._own.incoming), start.copy()
        states, first = links.closing[opened], first[opened]
        moves = 0.0 if self._last is None else start[states] - start[first]
        point[states] = c.lower[first] + moves
        return stage.exact(np.clip(point, c.lower, c.upper))

    def _turnover(self, point: Floats) -> float:
        return float(np.nansum(np.abs(self._exact.cost * point[: self._exact.width])))

    def _size(self, ahead: CutProgram, point: Floats, effort: Effort) -> float:
        """Return the cost of which the stage's gaps are shares."""
        turnover = self._turnover(point)
        own = turnover or _swing(ahead.pool)
        return (
            own if effort.size is None else max(effort.size, budgets.SMALLEST_STAGE_SIZE * turnover)
        )

    def _is_short(self, found: Exact) -> bool:
        assert found.schedule is not None
        return (
            found.ahead.pool.breach(found.schedule.point[found.ahead.state]) > tolerances.CUT_MARGIN
        )

    @functools.cached_property
    def _relaxed(self) -> RelaxedStage:
        return RelaxedStage(self._stage, self.before, self.after, self._settings)

    def _relaxed_cuts(self, state: Floats, pool: CutPool, clock: Clock) -> list[StageCut]:
        """Return the LP's cut at the state or else at the nearest, and then any feasibility cuts."""
        cuts, at = list[Cut](), state
        while not cuts or cuts[0].feasibility:
            if len(cuts) > budgets.DUAL_REPAIR_ROUNDS:
                raise SolverError(
                    f"The stage from period {self._exact.names.period(1)} is feasible only within "
                    "a solver's tolerance. Loosen its tightest limits a little."
                )
            cuts.insert(0, self._relaxed.evaluate(at, pool, clock).cut)
            at = self._relaxed.nearest
        return [StageCut(cut.intercept, cut.slope, state, cut.feasibility) for cut in cuts]

    def _tangent(self, state: Floats, pool: CutPool, effort: Effort, clock: Clock) -> StageCut:
        """Return the best schedule's cost, and its slope in the state."""
        found = self.solve(state, pool, effort, False, clock)
        if found.schedule is None or not (worth := marginals(found.ahead.program, found.schedule.point, clock)):
            raise SolverError(f"The stage from period {self._exact.names.period(1)} has no slope.")
        slope = np.pad(worth[1][self._own.incoming], (0, len(self.before.curves)))
        return StageCut(found.cost - float(slope @ state), slope, state, is_proven=False)

    def _local_wall(self, state: Floats, pool: CutPool, clock: Clock) -> list[StageCut]:
        """Return a cut at the nearest state with a schedule, where the relaxation sees no fault."""
        count, units = len(self.before.names), self.before.units
        stage = without_implied(self._stage.within(self.before.wide))
        builder = ProgramBuilder(dataclasses.replace(stage, cost=0 * stage.cost, constant=0.0))
        squares = []
        for k, column in enumerate(self._own.incoming):
            moved = "sum", float(-state[k] / units[k]), ((float(1 / units[k]), X),)
            squares += builder.curves(
                builder.curve_number(("pow", moved, 2)), column[None]
            ).tolist()
        program = builder.finished()
        program = dataclasses.replace(program, cost=np.isin(range(program.width), squares) * 1.0)
        free = StageCut(0.0, np.zeros(pool.boundary.size), np.zeros(0))
        only_walls = dataclasses.replace(pool, cuts=(free,))
        ahead = CutProgram(program, self._stage.outgoing, only_walls, {}, free.slope)
        start = ahead.completed(np.pad(self._middle, (0, program.width - stage.width)))
        if not count or (found := _by_other_solvers(ahead.program, start, True, clock)) is None:
            return []
        nearest = found.point[self._own.incoming]
        away = (state[:count] - nearest) / units
        if (distance := float(np.linalg.norm(away))) <= tolerances.SAME_STATE:
            return []
        slope = np.pad(away / distance / units, (0, len(self.before.curves)))
        intercept = -float(slope[:count] @ nearest)
        return [StageCut(intercept, slope, state, feasibility=True, is_proven=False)]


def _widths(program: Program) -> Floats:
    """Return the ranges of the variables that are states, or factors of a term."""
    c = program.columns
    chosen = program.with_arguments(c.left >= 0) | states_of(program)
    return (c.upper - c.lower)[chosen & (c.left < 0)]


def _swing(pool: CutPool) -> float:
    """Return how much the latest cut changes over the ranges of the state's variables."""
    cut, units = pool.cuts[-1], pool.boundary.units
    tabled = sum(np.ptp(profile.values) for profile in cut.profiles.values())
    return float(np.abs(cut.slope[: len(units)]) @ units + tabled)


def duals_of(schedule: Schedule, clock: Clock) -> Floats | None:
    """Return the multipliers of a schedule's rows, or None if there are none to be had."""
    if schedule.duals is not None:
        return schedule.duals
    found = marginals(schedule.program, schedule.point, clock)
    return None if found is None else found[0]


def _refined(best: Exact, enough: float, clock: Clock) -> Exact:
    """Return the schedule polished against profiles that are seen ever more closely around it."""
    for _ in range(budgets.SEEN_LEVEL_ROUNDS):
        if best.schedule is None or not (finer := best.ahead.refined(best.schedule.point, enough)):
            break
        start = finer.completed(best.schedule.point)
        found = local_optimum(
            with_integers_of(finer.program, start), start, clock, True, enough / 5
        )
        if found.point is None:
            break
        schedule = Schedule.checked(finer.program, found.point, found.duals)
        if schedule is None or finer.cost(schedule.point) > best.cost + enough:
            break
        best = Exact(finer, schedule, best.search)
    return best


def _boxed(program: Program) -> Program | None:
    try:
        return bounded(program, Recipe())[0]
    except Contradiction:
        return None


def _by_other_solvers(
    program: Program, start: Floats, insist: bool, clock: Clock
) -> Schedule | None:
    """Return a schedule by IPOPT and MILPs or, with `insist` and if they fail, by SCIP."""
    if (boxed := _boxed(program)) is None:
        return None
    found = (solve_exactly if insist else solve_locally)(boxed, start, states_of(program), clock)
    return None if found is None else Schedule.checked(program, found)


def _by(method: NlpChoice, program: Program, start: Floats, clock: Clock) -> Schedule | None:
    if (boxed := _boxed(program)) is None:
        return None
    found = method.open(boxed, np.zeros(0, dtype=int)).solve(start, clock).point
    return None if found is None else Schedule.checked(program, found)

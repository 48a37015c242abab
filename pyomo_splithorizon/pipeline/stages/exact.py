"""A stage's best schedule from a given state: by a local solve, its tables, and other solvers."""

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
from ...benders.settings import Settings
from ...clock import Clock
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
from ...solvers.protocols import NlpChoice
from ...stores.prepare import Unfit
from ...stores.samples import Samples
from ..table_search import Search
from .effort import Effort
from .stage import Stage
from .tabled import TabledStage


@dataclass(frozen=True)
class Found:
    """The best schedule of a stage with its cuts.

    Attributes
    ----------
    size
        The cost of which the stage's gaps are shares.
    search
        Over its tables, if one was made.
    """

    ahead: CutProgram
    schedule: Schedule | None = None
    size: float = 0.0
    search: Search | None = None

    @property
    def cost(self) -> float:
        """With the cost-to-go; infinite without a schedule."""
        return math.inf if self.schedule is None else self.ahead.cost(self.schedule.point)

    @property
    def gap(self) -> float:
        """How far that is from the tables' bound; infinite without either."""
        return math.inf if self.search is None else self.cost - self.search.best.bound

    @property
    def is_met(self) -> bool:
        """Whether there is a schedule, and it keeps the feasibility cuts."""
        state = None if self.schedule is None else self.schedule.point[self.ahead.state]
        return state is not None and self.ahead.pool.breach(state) <= tolerances.CUT_MARGIN

    def bettered(self, schedule: Schedule | None) -> Found:
        """Return this or, if that costs less, the same with another schedule."""
        other = dataclasses.replace(self, schedule=schedule)
        return other if other.cost < self.cost else self

    def duals(self, clock: Clock) -> Floats | None:
        """Return the multipliers of the schedule's rows, or None if there are none to be had."""
        if self.schedule is None or self.schedule.duals is not None:
            return None if self.schedule is None else self.schedule.duals
        found = marginals(self.schedule.program, self.schedule.point, clock)
        return None if found is None else found[0]

    def refined(self, enough: float, clock: Clock) -> Found:
        """Return the schedule polished against profiles that are seen ever more closely."""
        best = self
        for _ in range(budgets.SEEN_LEVEL_ROUNDS):
            if best.schedule is None or math.isinf(enough):
                break
            if (finer := best.ahead.refined(best.schedule.point, enough)) is None:
                break
            start = finer.completed(best.schedule.point)
            held = with_integers_of(finer.program, start)
            if (found := local_optimum(held, start, clock, True, enough / 5)).point is None:
                break
            schedule = Schedule.checked(finer.program, found.point, found.duals)
            if schedule is None or finer.cost(schedule.point) > best.cost + enough:
                break
            best = dataclasses.replace(best, ahead=finer, schedule=schedule)
        return best


class ExactStage:
    """The exact program of a stage that has its boundaries' curves, and its tables if they fit.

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
        self._stage, self._before, self._settings = stage, before, settings
        self.program, self.handed = (
            without_implied(stage.program),
            stage.incoming[: len(before.names)],
        )
        self._tabled = functools.partial(
            TabledStage, stage, before, after, settings, samples, links
        )
        self._tables: list[TabledStage | None] = [] if settings.store_tables else [None]
        self._last: Floats | None = None  # the last schedule, if it is to be the next start
        self._misses = 0  # the times in a row that following the tables has found nothing better

    def tables(self, clock: Clock) -> TabledStage | None:
        """Return the stage's tables, or None if they are not wanted or do not fit."""
        if not self._tables:
            try:
                self._tables.append(self._tabled(clock))
            except (Unfit, Contradiction):
                self._tables.append(None)
        return self._tables[0]

    def held(self, state: Floats) -> Program | None:
        """Return the program from a state; None if its own rows rule that out."""
        c, values = self.program.columns, state[: len(self.handed)]
        outside = np.abs(values - np.clip(values, c.lower[self.handed], c.upper[self.handed]))
        is_inside = (outside <= tolerances.CUT_MARGIN * self._before.units).all()
        return with_fixed(self.program, self.handed, values) if is_inside else None

    def solve(
        self, state: Floats, pool: CutPool, effort: Effort, for_a_cut: bool, clock: Clock
    ) -> Found | None:
        """Return the best schedule that is found from a state, or None.

        It keeps the feasibility cuts if it can, and otherwise breaks them as little as it can.
        """
        clock.check()
        if (stage := self.held(state)) is None:
            return None
        start, outgoing = self._start(stage), self._stage.outgoing
        given = stage, outgoing, pool, first_levels(stage, outgoing, pool, start[outgoing])
        for penalty in (None, self._penalty(start, pool)) if pool.walls else (None,):
            ahead = CutProgram(*given, start[outgoing], penalty)
            insists = penalty is not None or not pool.walls
            found = self._best(ahead, ahead.completed(start), effort, for_a_cut, insists, clock)
            clock.check()
            if found.schedule is not None:
                self._last = None if effort.is_thorough else found.schedule.point[: stage.width]
                return found
        return None

    def _best(
        self,
        ahead: CutProgram,
        start: Floats,
        effort: Effort,
        for_a_cut: bool,
        insists: bool,
        clock: Clock,
    ) -> Found:
        """Try a local solve, the tables, and other solvers; if it `insists`, all that there are."""
        program, found = ahead.program, Found(ahead)
        rough = 0.0 if effort.is_thorough else (effort.size or 0.0) * effort.gap / 10
        guess = local_optimum(program, start, clock, self._last is not None, rough)
        if guess.point is None and (rough or self._last is not None):
            guess = local_optimum(program, start, clock)
        point, duals, has_integers = guess.point, guess.duals, program.has_free_integers
        if point is not None and not has_integers:
            found = found.bettered(Schedule.checked(program, point, duals))
        if found.schedule is None and (point is None or not has_integers):
            found = found.bettered(_rescued(program, start, True, clock) if insists else None)
            if found.schedule is None:
                return found
        point = point if found.schedule is None else found.schedule.point
        assert point is not None
        found = dataclasses.replace(found, size=self._size(point, ahead.pool, effort))
        gap = effort.gap * found.size
        close = gap / (budgets.POLICY_ACCURACY if effort.is_thorough else 2)
        if for_a_cut and not effort.is_thorough:
            close = math.inf  # the tables see the profiles whole, and need only prices
        local = found = found.refined(close, clock)
        if found.schedule is not None:
            point, duals = found.schedule.point, found.duals(clock)
        if duals is not None:
            found = self._searched(found, (point, duals), effort, for_a_cut, clock)

        program, is_final = found.ahead.program, effort.is_thorough and not for_a_cut
        if found.schedule is None or (has_integers and is_final and found.gap > gap):
            found = found.bettered(
                _rescued(program, point, insists and found.schedule is None, clock)
            )
            if len(self.program.variables) <= budgets.SEARCH_VARIABLES and found.gap > gap:
                found = found.bettered(_solved_by(quick_scip(), program, point, clock))
        if not (self._settings.is_stage_ours or for_a_cut):
            point = point if found.schedule is None else found.schedule.point
            found = found.bettered(
                _solved_by(self._settings.first_stage_solver, program, point, clock)
            )
        return found if found.schedule is local.schedule else found.refined(close, clock)

    def _searched(
        self,
        found: Found,
        guess: tuple[Floats, Floats],
        effort: Effort,
        for_a_cut: bool,
        clock: Clock,
    ) -> Found:
        """Search the tables from a local optimum and its duals, for a cut or another valley."""
        if (tables := self.tables(clock)) is None:
            return found
        # Without bands there are few valleys, and the look for another ends when it finds none.
        looks = effort.is_thorough and not for_a_cut and self._misses < budgets.SCHEDULE_MISSES
        if not (tables.has_bands or looks or for_a_cut):
            return found
        each, least = budgets.STAGE_WORK
        work = effort.work * max(each * len(self.program.variables), least)
        aims = effort.gap * found.size, work * (for_a_cut or tables.has_bands)
        search = tables.search(
            found.ahead, guess, found.schedule, *aims, tables.has_bands or looks, clock
        )
        if search is None:
            return found
        if looks:
            self._misses = self._misses + 1 if search.misses else 0
        return dataclasses.replace(found, search=search).bettered(search.incumbent.schedule)

    def nearest(self, state: Floats, pool: CutPool, clock: Clock) -> Floats | None:
        """Return the handed variables nearest to a state's from which the stage can be met."""
        stage, units = without_implied(self._stage.within(self._before.wide)), self._before.units
        builder, squares = ProgramBuilder(dataclasses.replace(stage, constant=0.0)), []
        for k, column in enumerate(self.handed):
            moved = "sum", float(-state[k] / units[k]), ((float(1 / units[k]), X),)
            squares += builder.curves(
                builder.curve_number(("pow", moved, 2)), column[None]
            ).tolist()
        program = builder.finished()
        program = dataclasses.replace(program, cost=1.0 * np.isin(range(program.width), squares))
        free = StageCut(0.0, np.zeros(pool.boundary.size), np.zeros(0))
        only_walls = dataclasses.replace(pool, cuts=(free,))
        ahead = CutProgram(program, self._stage.outgoing, only_walls, {}, free.slope)
        start = ahead.completed(np.pad(self._middle, (0, program.width - stage.width)))
        found = _rescued(ahead.program, start, True, clock) if squares else None
        return None if found is None else found.point[self.handed]

    @functools.cached_property
    def _middle(self) -> Floats:
        boxed = program = self._stage.within(self._before.wide)
        c = program.columns
        matters = (program.with_arguments(c.left >= 0) | states_of(program)) & (c.left < 0)
        if np.isinf(c.upper - c.lower)[matters].any():
            boxed = _boxed(program) or program
        return starts.middle(program, boxed)

    def _start(self, stage: Program) -> Floats:
        """Return the last schedule, or else the middle, with each store moved to its start."""
        links, c = stage.links, stage.columns
        start = self._middle if self._last is None else self._last
        first = links.opening[np.searchsorted(links.chain, links.chain)]
        opened, point = np.isin(first, self.handed), start.copy()
        states, first = links.closing[opened], first[opened]
        moves = 0.0 if self._last is None else start[states] - start[first]
        point[states] = c.lower[first] + moves
        return stage.exact(np.clip(point, c.lower, c.upper))

    def _turnover(self, point: Floats) -> float:
        return float(np.nansum(np.abs(self.program.cost * point[: self.program.width])))

    def _size(self, point: Floats, pool: CutPool, effort: Effort) -> float:
        if effort.size is None:
            return self._turnover(point) or pool.swing
        return max(effort.size, budgets.SMALLEST_STAGE_SIZE * self._turnover(point))

    def _penalty(self, start: Floats, pool: CutPool) -> float:
        return budgets.WALL_PENALTY * max(self._turnover(start), pool.swing) or 1.0


def _boxed(program: Program) -> Program | None:
    with contextlib.suppress(Contradiction):
        return bounded(program, Recipe())[0]
    return None


def _rescued(program: Program, start: Floats, insists: bool, clock: Clock) -> Schedule | None:
    """Return a schedule by IPOPT and MILPs or, if they fail and it `insists`, by SCIP."""
    if (boxed := _boxed(program)) is None:
        return None
    found = (solve_exactly if insists else solve_locally)(boxed, start, states_of(program), clock)
    return None if found is None else Schedule.checked(program, found)


def _solved_by(method: NlpChoice, program: Program, start: Floats, clock: Clock) -> Schedule | None:
    if (boxed := _boxed(program)) is None:
        return None
    found = method.open(boxed, np.zeros(0, dtype=int)).solve(start, clock).point
    return None if found is None else Schedule.checked(program, found)

"""One step of the closed loop, on slices of the arrays."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from .. import budgets, tolerances
from ..benders.second_stage import cut_from_duals, state_columns
from ..benders.settings import Settings
from ..clock import Clock
from ..errors import SolverError
from ..pipeline.bounding import Relaxation, SingleOutcome, relaxed_outcome, with_solved_relaxation
from ..pipeline.outcome import Ending
from ..pipeline.single import SingleProgram
from ..pipeline.solve import solve
from ..program.arrays import Floats, Ints
from ..program.linear import LinearProgram
from ..program.program import VARIABLE, Columns, Program, Rows
from ..program.slices import Calendar, without_implied
from ..recovery.incumbent import Incumbent, Schedule
from ..recovery.rolling import couples_horizon, holding, lasting, solve_exactly, states_of
from ..recovery.windows import Window, window
from ..results.water_values import water_values
from ..solvers.numerics.check import is_feasible
from ..solvers.numerics.scaling import Scaling
from ..solvers.numerics.settle import settle
from .outlook import Outlook, RelaxedOutlook, ScheduledOutlook, from_start, outlook_on


@dataclass(frozen=True)
class Plan:
    """What a step decided. If it failed, all but `outcome` are missing.

    Attributes
    ----------
    columns, values
        The whole program's columns that the step planned, and their values.
    expected
        The whole horizon's cost, as this step saw it.
    repaired
        Whether relaxed flows had to change before they could be applied.
    states, water_values
        The state columns of the periods to apply, and the water value of each.
    """

    outcome: SingleOutcome
    columns: Ints | None = None
    values: Floats | None = None
    expected: float = np.nan
    repaired: bool = False
    states: Ints | None = None
    water_values: Floats | None = None


@dataclass(frozen=True)
class _Replanning(SingleProgram):
    """The `Task` of solving a Program for which a schedule and a bound are `known`."""

    known: Incumbent[Schedule] = field(default_factory=Incumbent)

    def relax(self, clock: Clock) -> SingleOutcome:
        outcome = relaxed_outcome(self.program, self.settings, clock)
        outcome = dataclasses.replace(outcome, incumbent=self.known)
        return with_solved_relaxation(outcome, self.settings, clock)


class Stepper:
    """Plans the steps of a closed loop through one Program. New data need a new Stepper.

    With store tables, a schedule for all that remains stands until something changes. Each step
    tries to improve its window of that, and ends where the later periods take over.

    Parameters
    ----------
    control, length
        The periods that a step applies, and those that it plans; None for all that remain.
    """

    def __init__(
        self, program: Program, settings: Settings, control: int, length: int | None
    ) -> None:
        self.program, self._settings, self._control = program, settings, control
        self._calendar, self._length = Calendar(program), length
        self.outlook: Outlook | None = None
        is_linear = not (len(program.terms) or program.columns.integer.any())
        self._tabulates = settings.store_tables and settings.recover and not is_linear
        if settings.recover:
            # A plan for the far future is never applied, so an old cut may stand for it. And the
            # tables are made for the outlook, not again for each window.
            self._settings = dataclasses.replace(settings, longest_tail=0, store_tables=False)
            if length is None and not couples_horizon(program, budgets.STEP_LOOK_AHEAD):
                self._length = max(settings.exact_periods, control) + budgets.STEP_LOOK_AHEAD

    def rest(self, start: int, point: Floats) -> Window:
        """Return the periods from `start` to the end, with earlier columns fixed at `point`."""
        nothing = np.zeros(len(self.program.rows))
        return window(self._calendar, start, self.program.periods, point, nothing)

    def resume(self, start: int, point: Floats) -> None:
        """Restore the outlook from period `start` of a run that stopped at `point`."""
        self._look_out(start, point, Clock())
        if isinstance(self.outlook, ScheduledOutlook) and _standing(self.outlook, point) is None:
            self.outlook = None  # that run had no tables, and so no plan to the end

    def step(self, start: int, point: Floats, clock: Clock) -> Plan:
        """Plan from period `start`, in a window if possible and otherwise to the end.

        `point` is over the whole program's columns: the applied past, then the last plan or NaN.
        """
        periods = self.program.periods
        stop = min(start + (self._length or periods), periods)
        for renew in [True] if self._is_stale(start, stop) else [False, True]:
            if renew and (self._tabulates or stop < periods):
                self._look_out(start, point, clock)
            outlook, plan = self.outlook, None
            if isinstance(outlook, ScheduledOutlook):
                planned = _renewed(outlook, point) if renew else point
                plan = self._replanned(outlook, start, stop, planned, clock)
            elif outlook is not None and stop < periods:
                plan = self._windowed(outlook, start, stop, point, clock)
            else:
                break
            if plan is not None and (plan.columns is not None or clock.interrupted):
                return plan
        # Also when a window finds nothing, since only the whole rest can show that it is so.
        rest = self.rest(start, point)
        return self._solve(from_start(rest), rest.columns, start, point, clock)[0]

    def _look_out(self, start: int, point: Floats, clock: Clock) -> None:
        effort = budgets.REPEATED_TABLE_EFFORT if start else 1.0
        settings = dataclasses.replace(
            self._settings, store_tables=self._tabulates, table_effort=effort
        )
        spent = self.program.objective(np.where(self.program.columns.period < start, point, 0.0))
        self.outlook = outlook_on(self.rest(start, point), spent, settings, clock)

    def _is_stale(self, start: int, stop: int) -> bool:
        """Return whether the outlook is due for renewal. A well proven schedule never is."""
        old = self.outlook
        if old is None:
            return True
        if isinstance(old, ScheduledOutlook):
            cost = old.schedule.cost
            if cost - old.whole_bound <= budgets.LP_WORTHWHILE_GAP * abs(cost):
                return False
        lifetime = max(self.program.periods // budgets.OUTLOOKS_PER_RUN, self._length or stop)
        return start - old.rest.start >= lifetime

    def _replanned(
        self, outlook: ScheduledOutlook, start: int, stop: int, point: Floats, clock: Clock
    ) -> Plan | None:
        """Run the pipeline on a window of the whole plan at `point`, or return None if that fails.

        The window's objective is the whole horizon's, for which the outlook's bound holds.
        """
        whole, period = self.program, self.program.columns.period
        piece = window(self._calendar, start, stop, point, np.zeros(len(whole.rows)))
        handed = period >= stop
        handed[state_columns(whole, stop)] = True
        handed = whole.with_arguments(handed) & (whole.columns.kind == VARIABLE)
        program, guess = from_start(holding(piece, handed, point)), point[piece.columns]
        outside = whole.objective(point) - program.objective(guess)
        program = dataclasses.replace(program, constant=outside)
        if (schedule := Schedule.checked(without_implied(program), guess)) is None:
            return None
        known = Incumbent(schedule, "outlook").with_bound(outlook.whole_bound, "outlook")
        try:
            outcome = solve(_Replanning(program, self._settings, known=known), clock)
        except SolverError:  # the held end may leave a solver no room
            return None
        if outcome.verdict is not None or (schedule := outcome.incumbent.schedule) is None:
            return None
        if clock.interrupted:
            return Plan(outcome)
        point, own = point.copy(), period[piece.columns] >= start
        point[piece.columns[own]] = schedule.point[own]
        later = np.flatnonzero(period >= start)
        states = outlook.rest.columns[outlook.schedule.program.links.closing]
        now = (period[states] >= start) & (period[states] < start + self._control)
        values = outlook.water_values[now]
        return Plan(outcome, later, point[later], schedule.cost, False, states[now], values)

    def _windowed(
        self, outlook: RelaxedOutlook, start: int, stop: int, point: Floats, clock: Clock
    ) -> Plan:
        relaxed, offset = outlook.calendar.program, outlook.rest.start
        known = outlook.point.copy()
        held = point[outlook.rest.columns]
        past = np.flatnonzero(self.program.columns.period[outlook.rest.columns] < start)
        known[past] = held[past]
        known = relaxed.exact(known)
        piece = window(outlook.calendar, start - offset, stop - offset, known, outlook.duals)
        piece = holding(piece, lasting(relaxed, stop - start), known)
        columns = np.append(outlook.rest.columns, -1)[np.minimum(piece.columns, len(held))]
        plan, planned = self._solve(from_start(piece), columns, start, point, clock)
        if planned is None:
            return plan
        known[piece.columns] = planned
        beyond = cut_from_duals(relaxed, stop - offset, outlook.duals)
        later = beyond.value(known[state_columns(relaxed, stop - offset)])
        return dataclasses.replace(plan, expected=plan.expected + later)

    def _solve(
        self, program: Program, columns: Ints, start: int, point: Floats, clock: Clock
    ) -> tuple[Plan, Floats | None]:
        """Run the pipeline on a step's program, and return the Plan and its point before repairs.

        `columns` gives each column's number in the whole program, or -1 if it has none.
        """
        settings, period = self._settings, self.program.columns.period
        guess = np.where(columns >= 0, point[columns], np.nan)
        outcome = solve(SingleProgram(program, settings, start=guess), clock)
        schedule, relaxation, split = outcome.incumbent.schedule, outcome.relaxation, outcome.split
        planned = None if schedule is None else schedule.point
        if not settings.recover and split is not None and split.complete:
            planned = split.point[: program.width]
        if planned is None or relaxation is None or split is None or clock.interrupted:
            return Plan(outcome), None

        plain = without_implied(program)
        applied, repaired = planned, False
        if settings.recover:
            values = water_values(plain, planned)
        else:
            values = water_values(relaxation.program, split.point, settings.exact_periods)
            found = _made_exact(relaxation, split.point, self._control, settings.exact_periods)
            if found is None:
                return Plan(dataclasses.replace(outcome, ending=Ending.NO_SCHEDULE)), None
            applied, repaired = found[0][: program.width], found[1]
        own = np.flatnonzero((columns >= 0) & (period[columns] >= start))
        past = period < start
        expected = self.program.cost[past] @ point[past] + self.program.constant
        expected += self.program.cost[columns[own]] @ planned[own]
        states = columns[plain.links.closing]
        now = (period[states] >= start) & (period[states] < start + self._control)
        plan = Plan(
            outcome, columns[own], applied[own], expected, repaired, states[now], values[now]
        )
        return plan, planned


def _standing(outlook: ScheduledOutlook, point: Floats) -> Schedule | None:
    """Return the plan in `point` as a schedule of the outlook's periods, if it is one."""
    plan = point[outlook.rest.columns]
    return Schedule.checked(outlook.schedule.program, plan) if np.isfinite(plan).all() else None


def _renewed(outlook: ScheduledOutlook, point: Floats) -> Floats:
    """Return `point` with a new outlook's schedule as its plan, unless the old plan is better."""
    old, new = _standing(outlook, point), outlook.schedule
    rest, point = outlook.rest, point.copy()
    own = rest.program.columns.period >= rest.start
    point[rest.columns[own]] = (new if old is None or new.cost < old.cost else old).point[own]
    return point


def _made_exact(
    relaxation: Relaxation, point: Floats, control: int, exact_periods: int
) -> tuple[Floats, bool] | None:
    """Return the point with `control` periods exact, and whether their flows had to change."""
    relaxed, duals = relaxation.program, relaxation.duals
    piece = window(Calendar(relaxed), 0, control, point, duals)
    program, c = piece.program, piece.program.columns
    wanted, slow = program.exact(point[piece.columns]), states_of(relaxed)[piece.columns]
    in_rows = np.zeros(program.width, dtype=bool)
    in_rows[program.rows.matrix[program.links.row].indices] = True
    moves = program.with_arguments(in_rows | (c.left >= 0)) & ~slow & (c.left < 0)
    kept = np.flatnonzero(moves | ((c.period < exact_periods) & (c.left < 0) & ~slow))
    scaling = Scaling.of(LinearProgram.of(program))

    def changed(found: Floats) -> bool:
        moved = np.abs(found - wanted)[kept]
        return bool((moved > tolerances.DECISION_CHANGED * scaling.column[kept]).any())

    found: Floats | None = settle(program, wanted)
    assert found is not None
    if not is_feasible(program, found) or changed(found):
        # A steep price on moving a flow keeps every one that can be kept.
        count = len(kept)
        up, down = (program.width + k * count + np.arange(count) for k in (0, 1))
        size = scaling.column[kept]
        rows = Rows.of_parts(
            program.width + 2 * count,
            [(kept, 1.0), (up, -size), (down, size)],
            wanted[kept],
            wanted[kept],
            False,
        )
        steep = 100 * np.abs(program.cost * scaling.column)[c.lower < c.upper].max(
            initial=scaling.cost
        )
        elastic = program.extended(Columns.new(2 * count, lower=0.0), [rows], cost=steep)
        padding = 0, 2 * count
        found = solve_exactly(elastic, np.pad(wanted, padding), np.pad(slow, padding), Clock())
        if found is None:
            return None
        found = settle(program, found[: program.width])
    point = point.copy()
    point[piece.columns] = found
    return point, changed(found)

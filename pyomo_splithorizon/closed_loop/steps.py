"""One step of the closed loop, on slices of the arrays."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from .. import budgets, tolerances
from ..benders.second_stage import cut_from_duals, state_columns
from ..benders.settings import Settings
from ..clock import Clock
from ..pipeline.bounding import Relaxation, SingleOutcome, solve_relaxation
from ..pipeline.outcome import Ending
from ..pipeline.single import SingleProgram
from ..pipeline.solve import solve
from ..program.arrays import Floats, Ints
from ..program.linear import LinearProgram
from ..program.program import Columns, Program, Rows
from ..program.slices import Calendar, without_implied
from ..recovery.rolling import couples_horizon, holding, lasting, solve_exactly, states_of
from ..recovery.windows import Window, window
from ..relaxation.bounds import Contradiction
from ..relaxation.relax import relax
from ..results.water_values import water_values
from ..solvers.numerics.check import is_feasible
from ..solvers.numerics.scaling import Scaling
from ..solvers.numerics.settle import settle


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
class Outlook:
    """The solved relaxation of all that remained at some period.

    Attributes
    ----------
    rest
        Those periods, cut out of the whole program.
    calendar
        Of their relaxation, in which they are numbered from zero.
    point, duals
        Over its columns and rows. The duals give a cut at every later period.
    bound
        On the cost of `rest`.
    """

    rest: Window
    calendar: Calendar
    point: Floats
    duals: Floats
    bound: float


def _from_start(piece: Window) -> Program:
    period = piece.program.columns.period
    return piece.program.with_columns(period=np.maximum(period - piece.start, 0))


class Stepper:
    """Plans the steps of a closed loop through one Program. New data need a new Stepper.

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
        if settings.recover:
            # A plan for the far future is never applied, so an old cut may stand for it.
            self._settings = dataclasses.replace(settings, longest_tail=0)
            if length is None and not couples_horizon(program, budgets.STEP_LOOK_AHEAD):
                self._length = max(settings.exact_periods, control) + budgets.STEP_LOOK_AHEAD

    def rest(self, start: int, point: Floats) -> Window:
        """Return the periods from `start` to the end, with earlier columns fixed at `point`."""
        nothing = np.zeros(len(self.program.rows))
        return window(self._calendar, start, self.program.periods, point, nothing)

    def look_out(self, start: int, point: Floats, clock: Clock) -> None:
        """Renew `outlook` from period `start`. It is None if that relaxation has no solution."""
        rest, self.outlook = self.rest(start, point), None
        try:
            relaxed = relax(_from_start(rest), self._settings.exact_periods, self._settings.recipe)
        except Contradiction:
            return
        relaxation = solve_relaxation(relaxed, self._settings.lp, clock)
        found, bound = relaxation.solution, relaxation.bound
        if found.point is not None and found.duals is not None:
            self.outlook = Outlook(rest, Calendar(relaxed), found.point, found.duals, bound)

    def step(self, start: int, point: Floats, clock: Clock) -> Plan:
        """Plan from period `start`, in a window if possible and otherwise to the end.

        `point` is over the whole program's columns: the applied past, then the last plan or NaN.
        """
        periods, length = self.program.periods, self._length
        if length is not None and start + length < periods:
            old = self.outlook
            lifetime = max(periods // budgets.OUTLOOKS_PER_RUN, length)
            stale = old is None or start - old.rest.start >= lifetime
            for renew in [True] if stale else [False, True]:
                if renew:
                    with clock.at_most(clock.remaining / 2):
                        self.look_out(start, point, clock)
                if self.outlook is not None:
                    plan = self._windowed(self.outlook, start, start + length, point, clock)
                    if plan.columns is not None:
                        return plan
        # Also when a window finds nothing, since only the whole rest can show that it is so.
        rest = self.rest(start, point)
        return self._solve(_from_start(rest), rest.columns, start, point, clock)[0]

    def _windowed(
        self, outlook: Outlook, start: int, stop: int, point: Floats, clock: Clock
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
        plan, planned = self._solve(_from_start(piece), columns, start, point, clock)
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

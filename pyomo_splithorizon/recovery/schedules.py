"""From a relaxed plan to the best schedule that modest effort finds."""

from __future__ import annotations

import math

import numpy as np

from ..benders.settings import Settings
from ..benders.split import Split
from ..clock import Clock
from ..program.arrays import Floats
from ..program.program import Program
from ..program.slices import with_fixed, without_implied
from ..solvers.choose import quick_scip
from ..solvers.protocols import Solution
from . import rolling
from .incumbent import Incumbent
from .linear_steps import linear_steps, suits
from .rolling import centre, needs_whole_solve, polish, recover

WIDE = 1e-3  # a gap that is worth some more work
_SMALL = 2000  # variables up to which that work is a second start
_TINY = 150  # and, with integers, a short search by SCIP


def _improve(record: Incumbent, start: Floats, clock: Clock) -> None:
    program = record.program
    if (found := polish(program, start[: program.width], clock)) is not None:
        record.offer(found)


def follow(record: Incumbent, relaxed: Program, guide: Floats, duals: Floats, clock: Clock) -> None:
    """Offer the record a schedule that stays near the guide."""
    program = record.program
    if len(program.variables) > rolling.WHOLE and suits(program):
        found = linear_steps(program, guide, clock)
        if found is not None and record.offer(found):
            return
    # Also if it is unfinished: where only the objective is nonlinear, any part of it will do.
    record.offer(recover(relaxed, guide, duals, clock)[0])
    if record.schedule is not None and needs_whole_solve(program):
        _improve(record, record.schedule, clock)


def find_schedule(
    record: Incumbent,
    relaxed: Program,
    whole: Solution,
    split: Split,
    settings: Settings,
    clock: Clock,
) -> None:
    program, is_global = record.program, settings.first_stage_solver.is_global
    duals = np.zeros(len(relaxed.rows)) if whole.duals is None else whole.duals
    integers, size = bool(program.columns.integer.any()), len(program.variables)
    if split.complete and settings.exact_periods >= program.periods and record.offer(split.point):
        if is_global:
            _improve(record, split.point, clock)
        if is_global and record.gap <= WIDE * abs(record.cost):
            return
    follow(record, relaxed, split.point, duals, clock)
    if record.schedule is None and whole.point is not None and clock.expired:
        record.offer(whole.point)

    wide = 10 * WIDE if integers and size > _TINY else WIDE
    if size > _SMALL or record.gap <= wide * abs(record.cost) < math.inf:
        return
    if not integers:
        _improve(record, centre(program), clock)
    elif record.schedule is not None and size <= _TINY:
        start = np.concatenate([record.schedule, split.point[program.width :]])
        solver = quick_scip().open(without_implied(relaxed), split.state[:0])
        if (found := solver.solve(start, clock).point) is not None:
            _improve(record, found, clock)
    if integers and whole.point is not None and settings.exact_periods:
        record.offer(recover(relaxed, whole.point, duals, clock)[0])
    if is_global and math.isfinite(split.cost):
        early = relaxed.variables[
            relaxed.columns.period[relaxed.variables] < settings.exact_periods
        ]
        held = with_fixed(relaxed, early, split.point[early])
        point, complete = recover(held, split.point, duals, clock)
        if complete:
            record.offer(point)
            _improve(record, point, clock)

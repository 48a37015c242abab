"""Spend time on a better bound, when the first one leaves too wide a gap."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .. import budgets
from ..benders.settings import Settings
from ..benders.split import Split, solve_split
from ..clock import Clock, OutOfTime
from ..program.program import CURVE, Program
from ..recovery.incumbent import Incumbent, Schedule
from ..recovery.schedules import with_point, with_polished
from ..relaxation.envelopes import tangents_at
from ..relaxation.relax import Recipe, relax
from ..solvers.choose import scip
from ..solvers.protocols import Status
from .bounding import Relaxation, SingleOutcome, solve_relaxation
from .outcome import until_stopped
from .tabulating import improved, usual_work

_RECIPE = Recipe("propagated", "balance", tangents=budgets.TIGHTENING_TANGENTS)


def with_tangent_bound(
    incumbent: Incumbent[Schedule], relaxed: Program, settings: Settings, clock: Clock
) -> Incumbent[Schedule]:
    """Return the incumbent with the bound of the relaxation plus tangents at its schedule.

    These make a convex cost exact. Without a schedule, or without curves, nothing is solved.
    """
    if (schedule := incumbent.schedule) is None:
        return incumbent
    program = schedule.program
    used = np.union1d(program.rows.matrix.indices, np.flatnonzero(program.cost))
    curves = used[program.columns.kind[used] == CURVE]
    if not len(curves):
        return incumbent
    touching = relaxed.extended(rows=tangents_at(relaxed, curves, schedule.point))
    return incumbent.with_bound(solve_relaxation(touching, settings.lp, clock).bound, "tangents")


def tighten(
    outcome: SingleOutcome, program: Program, settings: Settings, clock: Clock
) -> SingleOutcome:
    """Work for the gap asked for, until it is met, time is up or nothing is left to try.

    The outcome must have a schedule. The one returned has the best bound and schedule found.
    """
    relaxation, out_of_time = outcome.relaxation, True
    patience = budgets.TIGHTENING_SECONDS if clock.limit is None else math.inf
    with until_stopped(clock, "tighten"), clock.at_most(patience):
        for outcome in _rounds(outcome, program, settings, clock):  # noqa: B020
            if outcome.incumbent.gap <= settings.allowed_gap(outcome.incumbent.cost):
                break
        out_of_time = False
    # The loop's cuts belong to the relaxation as it was.
    return dataclasses.replace(outcome, relaxation=relaxation, out_of_time=out_of_time)


def _rounds(
    outcome: SingleOutcome, program: Program, settings: Settings, clock: Clock
) -> Iterator[SingleOutcome]:
    """Yield ever better outcomes: by the store tables, then by a longer exact stage."""
    is_small = len(program.variables) <= budgets.SEARCH_VARIABLES
    work = budgets.TIGHTENING_TABLE_EFFORT * usual_work(program) if is_small else math.inf
    for outcome in improved(outcome, settings, work, clock):  # noqa: B020
        yield outcome
    clock.check()
    relaxed = relax(program, program.periods, _RECIPE)
    relaxation = solve_relaxation(relaxed, settings.lp, clock)
    incumbent = outcome.incumbent.with_bound(relaxation.bound, "relaxation")
    incumbent = with_tangent_bound(incumbent, relaxed, settings, clock)
    yield dataclasses.replace(outcome, incumbent=incumbent)
    exact, status = max(settings.exact_periods, budgets.TIGHTENING_EXACT_PERIODS), Status.OPTIMAL
    while status is Status.OPTIMAL:
        clock.check()
        incumbent, status = _solve_longer(incumbent, relaxation, settings, exact, clock)
        yield dataclasses.replace(outcome, incumbent=incumbent)
        if exact >= program.periods:
            break
        exact *= 2
    clock.check()


def _solve_longer(
    incumbent: Incumbent[Schedule],
    relaxation: Relaxation,
    settings: Settings,
    exact: int,
    clock: Clock,
) -> tuple[Incumbent[Schedule], Status]:
    """Run the loop with `exact` periods under SCIP. The status is LIMIT if time ran out."""
    relaxed, whole, schedule = relaxation.program, relaxation.solution, incumbent.schedule
    assert schedule is not None
    if whole.point is None:
        return incumbent, Status.FAILED
    enough = min(
        settings.allowed_gap(incumbent.cost) / 2, budgets.TIGHTENING_GAP * abs(incumbent.cost)
    )
    longer = dataclasses.replace(
        settings, exact_periods=exact, first_stage_solver=scip({}, enough), slack=0.0
    )
    start = whole.point.copy()
    start[: len(schedule.point)] = schedule.point
    split = Split(relaxed.exact(start))
    with contextlib.suppress(OutOfTime):
        for later in solve_split(split, relaxed, whole, longer, clock):
            split = later
    step = "longer first stage"
    incumbent = incumbent.with_bound(split.bound, step)
    if split.complete and exact >= relaxed.periods:
        incumbent = with_point(incumbent, schedule.program, split.point, step)
        incumbent = with_polished(incumbent, schedule.program, split.point, step, clock)
    return incumbent, Status.LIMIT if clock.expired else split.status

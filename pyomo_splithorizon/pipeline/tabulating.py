"""The pipeline's step with the store tables: take the program apart, and search within a budget."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import budgets
from ..benders.settings import Settings
from ..clock import Clock, OutOfTime
from ..program.arrays import Floats
from ..program.linear import first_order
from ..program.program import VARIABLE, Program
from ..program.slices import without_implied
from ..recovery import starts
from ..recovery.following import followed
from ..recovery.incumbent import Incumbent, Schedule
from ..recovery.schedules import BARRIER_STEP, follow_guide
from ..solvers.barrier import local_optimum
from ..solvers.lp.scaled import ScaledLp
from ..solvers.protocols import Solution
from ..stores.decompose import Decomposition, Sampling, decompose
from ..stores.prepare import Unfit
from ..stores.prices import Multipliers, multipliers_at
from ..stores.tables import Tables
from ..threads import side_by_side
from .bounding import Relaxation, SingleOutcome, with_solved_relaxation
from .outcome import latest
from .table_search import (
    Search,
    begin,
    first_resolution,
    improve,
    is_long,
    with_followed_schedule,
    with_mixed_prices,
    with_schedule,
)

logger = logging.getLogger(__name__)


def tabulate(
    outcome: SingleOutcome,
    program: Program,
    settings: Settings,
    start: Floats | None,
    clock: Clock,
) -> SingleOutcome:
    """Return the outcome with the tables' bound and schedule.

    The relaxation is solved as well if the tables do not fit, or leave a wide gap. `start` is a
    guess of shape (program.width,), with NaN where there is none.
    """
    rounds = _first_rounds(outcome, program, settings, start, clock)
    outcome = latest(outcome, rounds, clock, "tables", budgets.TABLE_TIME_SHARE)
    if not outcome.incumbent.has_schedule:
        outcome = with_solved_relaxation(outcome, settings, clock)
        if outcome.is_open:
            outcome = latest(outcome, _from_the_relaxation(outcome, clock), clock, "recover")
    rounds = improved(outcome, settings, settings.table_effort * usual_work(program), clock)
    outcome = latest(outcome, rounds, clock, "tables", budgets.TABLE_TIME_SHARE)
    incumbent = outcome.incumbent
    wide = budgets.LONG_LP_WORTHWHILE_GAP if is_long(program) else budgets.LP_WORTHWHILE_GAP
    if not incumbent.is_within(wide):
        return with_solved_relaxation(outcome, settings, clock)
    return outcome


def usual_work(program: Program) -> float:
    """Return the work that the search may spend on a program when no gap is asked for."""
    count = len(program.variables)
    share = math.sqrt(min(count / budgets.TABLE_WORK_VARIABLES, 1.0))
    return share * budgets.TABLE_WORK + budgets.TABLE_WORK_PER_VARIABLE * count


def improved(
    outcome: SingleOutcome, settings: Settings, work: float, clock: Clock
) -> Iterator[SingleOutcome]:
    """Yield ever better outcomes, until the gap is met or `work` has been spent in all."""
    search = outcome.relaxation.search if outcome.relaxation else None
    if search is None or not outcome.is_open or not outcome.incumbent.has_schedule:
        return
    size = outcome.incumbent.size
    usual = (budgets.LONG_TABLE_GAP if is_long(search.program) else budgets.TABLE_GAP) * size
    gap = settings.allowed_gap(size) if settings.asks_for_gap else usual
    gap = gap if work == math.inf else min(gap, usual)
    search = dataclasses.replace(search, incumbent=outcome.incumbent)
    for later in improve(search, gap, work, clock):
        yield _with_search(outcome, later)


def _with_search(outcome: SingleOutcome, search: Search) -> SingleOutcome:
    assert outcome.relaxation is not None
    relaxation = dataclasses.replace(outcome.relaxation, search=search)
    return dataclasses.replace(outcome, relaxation=relaxation, incumbent=search.incumbent)


def _first_rounds(
    outcome: SingleOutcome, program: Program, settings: Settings, start: Floats | None, clock: Clock
) -> Iterator[SingleOutcome]:
    """Yield the outcome with a local optimum, then with a first bound, then a better schedule."""
    relaxation, exact, started = outcome.relaxation, without_implied(program), clock.elapsed
    assert relaxation is not None
    boxed, middle = relaxation.boxed, _middle(program, relaxation, start)

    def taken_apart() -> tuple[Decomposition, Sampling] | Unfit | None:
        try:
            return decompose(program, boxed, first_resolution(len(program.links.row)), clock)
        except Unfit as reason:
            return reason
        except OutOfTime:
            return None

    def local(point: Floats, nearby: bool = False) -> tuple[Solution, Schedule | None]:
        found = local_optimum(exact, point, clock.sharing(budgets.GUESS_TIME_SHARE), nearby)
        if found.point is None or exact.has_free_integers:
            return found, None
        return found, Schedule.checked(exact, found.point, found.duals)

    jobs: list[Callable[[], Any]] = [taken_apart, lambda: local(middle)]
    apart, (guess, schedule) = side_by_side(jobs, settings.threads)
    if isinstance(apart, Unfit):
        logger.info("No store tables, since %s", apart)
        relaxation = dataclasses.replace(relaxation, unfit=str(apart))
        outcome = dataclasses.replace(outcome, relaxation=relaxation)
    elif guess.point is None and apart and not (relaxation.is_solved or is_long(program)):
        # The middle of the bounds may be far from all that pays, and the relaxation is not.
        yield (outcome := with_solved_relaxation(outcome, settings, clock))
        if outcome.relaxation is None or not outcome.is_open:
            return
        guess, schedule = local(middle := _middle(program, outcome.relaxation, start), nearby=True)
    incumbent = outcome.incumbent.with_schedule(schedule, BARRIER_STEP)
    yield (outcome := dataclasses.replace(outcome, incumbent=incumbent))
    if isinstance(apart, tuple):
        found, sampling = apart
        if clock.remaining < clock.elapsed - started:  # a rough bound is better than none
            few = dataclasses.replace(sampling.resolution, nodes=budgets.HURRIED_TABLE_NODES)
            sampling = dataclasses.replace(sampling, resolution=few)
        tables = Tables(found, sampling, settings.exact_periods, settings.threads)
        for search in _first_passes(exact, incumbent, tables, guess, middle, clock):
            yield _with_search(outcome, search)


def _first_passes(
    exact: Program,
    incumbent: Incumbent[Schedule],
    tables: Tables,
    guess: Solution,
    middle: Floats,
    clock: Clock,
) -> Iterator[Search]:
    """Yield the search at the prices of a local optimum, or else of a plan near `middle`."""
    found, point = tables.found, guess.point
    point = _linear_guess(found.prepared.original, middle, clock) if point is None else point
    if (multipliers := multipliers_at(found, point, clock, False, guess.duals)) is None:
        rows = found.groups.priced, found.prepared.original.rows
        slots = found.groups.program.columns
        multipliers = Multipliers(*(np.zeros(len(some)) for some in (*rows, slots, slots)))
    yield (search := begin(exact, incumbent, tables, multipliers, clock))
    hoped = exact.objective(point)
    if guess.point is None or hoped - search.best.bound > budgets.MIXED_FROM * abs(hoped):
        yield (search := with_mixed_prices(search, clock))
    # Without bands there are few valleys, and on a long horizon each visit to another is dear.
    has_bands = found.prepared.program.columns.integer.any()
    if incumbent.has_schedule and is_long(exact) and not has_bands:
        yield dataclasses.replace(search, misses=1)
    else:
        yield with_followed_schedule(search, search.best, clock)


def _middle(program: Program, relaxation: Relaxation, start: Floats | None) -> Floats:
    """Return a point to start from: the relaxation's, or `start` filled with mid-ranges."""
    boxed = relaxation.boxed
    if relaxation.solution.point is not None:
        return boxed.exact(relaxation.solution.point[: boxed.width])
    point = starts.middle(program, boxed)
    return boxed.exact(point if start is None else np.where(np.isnan(start), point, start))


def _linear_guess(boxed: Program, point: Floats, clock: Clock) -> Floats:
    """Return a plan that keeps the balances: the best of the model's tangent at a point."""
    c, rows = boxed.columns, boxed.rows
    found = ScaledLp(first_order(boxed, point)).solve(clock).point
    if found is None:  # the middle of the bounds may be far from all that the rows allow
        linear = abs(rows.matrix) @ (c.kind != VARIABLE) == 0
        plain = dataclasses.replace(boxed, rows=rows.take(linear), cost=0 * boxed.cost)
        if (found := ScaledLp(first_order(plain, point)).solve(clock).point) is not None:
            point = boxed.exact(found)
            found = ScaledLp(first_order(boxed, point)).solve(clock).point
    return point if found is None else boxed.exact(found)


def _from_the_relaxation(outcome: SingleOutcome, clock: Clock) -> Iterator[SingleOutcome]:
    """Yield the outcome with a schedule whose integers are free to leave the tables' choice."""
    relaxation = outcome.relaxation
    assert relaxation is not None
    if (search := relaxation.search) is not None:
        guide = relaxation.widened(followed(search.tables, search.best, search.multipliers, clock))
        guide = guide[: relaxation.program.width]
        found = follow_guide(
            Incumbent(), search.program, relaxation.program, guide, relaxation.duals, clock
        )
        search = dataclasses.replace(search, incumbent=outcome.incumbent)
        step = found.schedule_step or ""
        yield _with_search(outcome, with_schedule(search, found.schedule, step, clock))

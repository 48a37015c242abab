"""One scenario's store tables: its bound, its cost-to-go, and its schedule from a first stage."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .. import budgets
from ..benders.settings import Settings
from ..clock import Clock
from ..errors import SolverError
from ..pipeline.bounding import SingleOutcome, relaxed_outcome
from ..pipeline.table_search import STEP, Search
from ..pipeline.tabulating import tabulate
from ..program.arrays import Floats, Ints
from ..program.program import Program
from ..program.slices import Calendar, with_fixed
from ..recovery.following import mended
from ..recovery.incumbent import Incumbent, Schedule
from ..recovery.windows import window
from ..stores.future import Future, future_of
from ..stores.prices import multipliers_at


@dataclass(frozen=True)
class Foresight:
    """What the tables say of a scenario that is free to choose its own first stage.

    Attributes
    ----------
    bound
        On the scenario's cost.
    first_stage
        Of its best schedule, over the columns of `Opening.first`; None without a schedule.
    futures
        Lower bounds on the cost after the first stage, over the same columns.
    """

    bound: float = -math.inf
    first_stage: Floats | None = None
    futures: tuple[Future, ...] = ()

    @classmethod
    def of(cls, outcome: SingleOutcome, columns: Ints, other: Future | None = None) -> Foresight:
        """Return the foresight in an outcome. `columns` are those of the first stage, ascending."""
        relaxation, schedule = outcome.relaxation, outcome.incumbent.schedule
        if relaxation is None or relaxation.search is None:
            return cls()
        position = np.zeros(relaxation.program.width, dtype=int)
        position[columns] = np.arange(len(columns))
        futures = [renumbered(one, position) for one in (relaxation.future, other) if one]
        first_stage = None if schedule is None else schedule.point[columns]
        return cls(outcome.incumbent.bound, first_stage, tuple(futures))


def renumbered(future: Future, numbers: Ints) -> Future:
    """Return the future over another program, in which column `j` has the number `numbers[j]`."""
    stores = [
        dataclasses.replace(one, state=int(numbers[one.state]), switches=numbers[one.switches])
        for one in future.stores
    ]
    return dataclasses.replace(future, columns=numbers[future.columns], stores=stores)


def future_at(search: Search, near: Program, point: Floats, clock: Clock) -> Future | None:
    """Return the cost-to-go at the prices of a schedule whose first stage was given.

    `near` is the program with that stage held near `point`. None if no prices can be had.
    """
    found = search.tables.found
    if not len(search.best.prices) or search.tables.split >= near.periods:
        return None
    program, own = found.prepared.program, slice(near.width)
    lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
    lower[own], upper[own] = np.clip(
        [near.columns.lower, near.columns.upper], lower[own], upper[own]
    )
    prepared = dataclasses.replace(found.prepared, program=program.with_bounds(lower, upper))
    multipliers = multipliers_at(dataclasses.replace(found, prepared=prepared), point, clock)
    if multipliers is None:
        return None
    return future_of(search.tables, search.tables.solve(multipliers.prices, clock))


def continued(
    search: Search, guide: Floats, early: Ints, settings: Settings, afresh: bool, clock: Clock
) -> Incumbent[Schedule]:
    """Return an incumbent with the best schedule found that keeps the guide's `early` variables.

    The guide's later periods are mended first. If that fails or, with `afresh`, costs more than the
    tables expect, those periods get tables of their own.
    """
    program, stop = with_fixed(search.program, early, guide[early]), settings.exact_periods
    guide = program.exact(guide)
    if stop >= program.periods:
        return Incumbent[Schedule]().with_schedule(Schedule.checked(program, guide), STEP)
    found = mended(program, guide, search.multipliers.duals, clock)
    best = Incumbent[Schedule]().with_schedule(found, STEP)
    if found is not None and (not afresh or _is_as_expected(search, found, settings)):
        return best
    rest = window(Calendar(program), stop, program.periods, guide, np.zeros(len(program.rows)))
    later = rest.program.with_columns(period=np.maximum(rest.program.columns.period - stop, 0))
    spent = program.objective(guide * (program.columns.period < stop))
    later = dataclasses.replace(later, constant=spent)
    with contextlib.suppress(SolverError):
        outcome = relaxed_outcome(later, settings, clock)
        if outcome.is_open:
            outcome = tabulate(outcome, later, settings, guide[rest.columns], clock)
        if (schedule := outcome.incumbent.schedule) is not None:
            guide[rest.columns] = schedule.point
            best = best.with_schedule(Schedule.checked(program, guide), STEP)
    return best


def _is_as_expected(search: Search, schedule: Schedule, settings: Settings) -> bool:
    """Return whether a schedule is about as close to the tables as the scenario's own best is."""
    program, point, least = schedule.program, schedule.point, search.best.bound
    if (future := future_of(search.tables, search.best)) is not None:
        least = program.cost @ (point * (program.columns.period < search.tables.split))
        least += future.constant + future.slopes @ point[future.columns]
        for store in future.stores:
            mode = int(np.rint(point[store.switches]) @ store.bits)
            least += np.interp(point[store.state], store.levels, store.table[mode])
    allowed = min(settings.allowed_gap(schedule.cost), budgets.TABLE_GAP * abs(schedule.cost))
    return bool(schedule.cost - least <= search.gap + budgets.STAGE_GAP_SHARE * allowed)

"""The search over the store tables: prices, schedules and finer tables, for as long as they pay."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import budgets
from ..clock import Clock
from ..program.arrays import Floats
from ..program.program import Program
from ..recovery.following import followed, mended
from ..recovery.incumbent import Incumbent, Schedule
from ..stores.decompose import Resolution, resample
from ..stores.prices import Climb, Multipliers, multipliers_at, row_sizes
from ..stores.tables import Plan, Tables

logger = logging.getLogger(__name__)
STEP = "store tables"


def resolution(level: int) -> Resolution:
    """Return how fine the tables are at a level. Each level has about a quarter of the error."""
    return Resolution(
        budgets.TABLE_SLABS * 2**level,
        budgets.TABLE_NODES * 2**level,
        budgets.TABLE_ACCURACY / 3**level,
        2.0 ** (level - 1),
    )


@dataclass(frozen=True)
class Search:
    """Where the search stands.

    Attributes
    ----------
    program
        The exact program, without implied rows.
    tables, level
        The tables now in use, and how fine they are.
    multipliers
        Of the best schedule or, before there is one, of a guess.
    best, last
        The plans with the highest bound at this level, and at the latest prices.
    work
        What has been spent, in the units of `Tables.work`.
    """

    program: Program
    incumbent: Incumbent[Schedule]
    tables: Tables
    multipliers: Multipliers
    best: Plan
    last: Plan
    climb: Climb
    level: int = 0
    work: float = 0.0

    @property
    def gap(self) -> float:
        """The best schedule's cost less the best bound of the tables now in use."""
        return self.incumbent.cost - self.best.bound

    def solved_at(self, prices: Floats, clock: Clock) -> Search:
        """Return the search after one pass over the stores."""
        plan = self.tables.solve(prices, clock)
        best = plan if plan.bound > self.best.bound else self.best
        incumbent = self.incumbent
        if plan.bound > incumbent.bound:
            incumbent = incumbent.with_bound(plan.bound, STEP)
        work = self.work + self.tables.work
        return dataclasses.replace(self, incumbent=incumbent, best=best, last=plan, work=work)


def begin(
    program: Program,
    incumbent: Incumbent[Schedule],
    tables: Tables,
    multipliers: Multipliers,
    clock: Clock,
) -> Search:
    """Return the search after a first pass, at the prices that `multipliers` suggest."""
    plan = tables.solve(multipliers.prices, clock)
    climb = Climb(row_sizes(tables.found), np.zeros(len(plan.prices)))
    incumbent = incumbent.with_bound(plan.bound, STEP)
    return Search(program, incumbent, tables, multipliers, plan, plan, climb, work=tables.work)


def with_followed_schedule(search: Search, plan: Plan, clock: Clock) -> Search:
    """Return the search after following a plan to a schedule, and trying that one's prices."""
    guide = followed(search.tables, plan, clock)
    schedule = mended(search.program, guide, search.multipliers.duals, clock)
    work = search.work + search.tables.work + budgets.POLISH_WORK * len(search.program.variables)
    return with_schedule(dataclasses.replace(search, work=work), schedule, STEP, clock)


def with_schedule(search: Search, schedule: Schedule | None, step: str, clock: Clock) -> Search:
    """Return the search with a schedule if that is better, and after a pass at its prices."""
    before = search.incumbent
    search = dataclasses.replace(search, incumbent=before.with_schedule(schedule, step))
    gain = before.cost - search.incumbent.cost
    if schedule is None or not gain > budgets.WORTHWHILE_SHARE * search.gap or clock.expired:
        return search
    multipliers = multipliers_at(search.tables.found, schedule.point, clock)
    if multipliers is None:
        return search
    search = dataclasses.replace(search, multipliers=multipliers).solved_at(
        multipliers.prices, clock
    )
    return _from_the_best(search)


def improve(
    search: Search, allowed_gap: float, allowed_work: float, clock: Clock
) -> Iterator[Search]:
    """Yield the search after each step, until the gap is `allowed_gap` or nothing more pays.

    The gap has three parts: the tables' own error, prices that are off, and a schedule that could
    be better. The first is measured, and finer tables are made when it is the largest. Otherwise
    prices are improved, with a new schedule now and then. The search must have a schedule.
    """
    steps, next_schedule, idle = 0, budgets.PRICE_STEPS, 0
    while search.incumbent.gap > allowed_gap and search.work + search.tables.work <= allowed_work:
        before, error = search.gap, search.best.error
        logger.debug("Level %d: gap %.4g, %.4g of it the tables' own", search.level, before, error)
        has_prices = len(search.best.prices) > 0
        if not has_prices or idle or error > budgets.COARSE_SHARE * before:
            finer = _finer(search, allowed_work, clock)
            if finer is not None:
                yield (search := finer)
                if search.incumbent.gap > allowed_gap and (idle or not has_prices):
                    yield (search := with_followed_schedule(search, search.best, clock))
                if search.gap < (1 - budgets.WORTHWHILE_SHARE) * before or allowed_work == math.inf:
                    idle = 0
                    continue
            if not has_prices or idle:
                return
        target = search.incumbent.cost - min(error, budgets.COARSE_SHARE * before) / 2
        for search in _price_steps(search, target, clock):  # noqa: B020
            yield search
            if search.incumbent.gap <= allowed_gap or search.work > allowed_work:
                return
        steps += budgets.PRICE_STEPS
        stalled = search.gap > (1 - budgets.WORTHWHILE_SHARE) * before
        if stalled or steps >= next_schedule:
            yield (search := with_followed_schedule(search, search.best, clock))
            next_schedule = 2 * steps
        idle = search.gap > (1 - budgets.WORTHWHILE_SHARE) * before


def _price_steps(search: Search, target: float, clock: Clock) -> Iterator[Search]:
    failures = 0
    for _ in range(budgets.PRICE_STEPS):
        prices, climb = search.climb.step(search.tables.found, search.last, target)
        search = search.solved_at(prices, clock)
        failures = 0 if search.last is search.best else failures + 1
        if failures == budgets.PRICE_PATIENCE:
            failures, climb = 0, climb.shortened()
        yield (search := dataclasses.replace(search, climb=climb))


def _from_the_best(search: Search) -> Search:
    return dataclasses.replace(search, last=search.best, climb=search.climb.restarted())


def _finer(search: Search, allowed_work: float, clock: Clock) -> Search | None:
    """Return the search after a pass over the next level's tables; None if they cost too much."""
    tables, level = search.tables, search.level + 1
    too_large = 2 * tables.entries > budgets.TABLE_ENTRIES or level > budgets.FINEST_TABLE_LEVEL
    if too_large or search.work + 2 * tables.work + 2 * tables.sampling.work > allowed_work:
        return None
    if (sampling := resample(tables.found, resolution(level), clock)) is None:
        return None
    tables = Tables(tables.found, sampling, tables.split, tables.threads)
    unknown = dataclasses.replace(search.best, bound=-math.inf)
    work = search.work + sampling.work
    search = dataclasses.replace(search, tables=tables, level=level, best=unknown, work=work)
    return _from_the_best(search.solved_at(unknown.prices, clock))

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
from ..stores.decompose import Resolution, Sampling, resample
from ..stores.mixing import mixed_prices
from ..stores.prices import Climb, Multipliers, multipliers_at, row_sizes
from ..stores.tables import Plan, Tables

logger = logging.getLogger(__name__)
STEP = "store tables"


def is_long(program: Program) -> bool:
    """Return whether one local solve, or one LP, takes a good share of a whole solve's time."""
    return len(program.variables) > budgets.LONG_TABLE_VARIABLES


def resolution(level: int, links: int = budgets.FULL_EFFORT_LINKS) -> Resolution:
    """Return how finely groups are sampled at a level. Each has about a third of the error.

    Sampling costs the same for any number of `links`, so few of them get less effort.
    """
    share = min(max(links / budgets.FULL_EFFORT_LINKS, budgets.LEAST_EFFORT), 1.0)
    return Resolution(
        budgets.TABLE_SLABS * 2**level,
        budgets.TABLE_NODES,
        budgets.TABLE_ACCURACY / 3**level,
        share * 2.0 ** (level - 1),
    )


def first_resolution(links: int) -> Resolution:
    """Return the coarsest sampling, with many nodes if the tables are so few that it is free."""
    nodes = budgets.FREE_TABLE_NODES // max(links, 1)
    nodes = min(max(nodes, budgets.TABLE_NODES), 2 * budgets.TABLE_NODES)
    return dataclasses.replace(resolution(0, links), nodes=nodes)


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
    trusts_multipliers
        Whether a schedule's multipliers have so far beaten all earlier prices.
    misses
        The schedules in a row that were hardly better than the best, or no better.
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
    trusts_multipliers: bool = True
    misses: int = 0

    @property
    def gap(self) -> float:
        """The best schedule's cost less the best bound of the tables now in use."""
        return self.incumbent.cost - self.best.bound

    def solved_at(self, prices: Floats, clock: Clock) -> Search:
        """Return the search after one pass over the stores."""
        plan = _plan_at(prices, self.tables, self.climb, clock)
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
    """Return the search after a first pass, at the prices of the `multipliers`."""
    climb = Climb(row_sizes(tables.found), np.zeros(len(multipliers.prices)))
    plan = _plan_at(multipliers.prices, tables, climb, clock)
    # Kept even below another step's bound, which a later schedule may refute.
    incumbent = incumbent.with_bound(plan.bound, STEP)
    work = tables.work + tables.sampling.work
    return Search(program, incumbent, tables, multipliers, plan, plan, climb, work=work)


def _plan_at(prices: Floats, tables: Tables, climb: Climb, clock: Clock) -> Plan:
    return tables.solve(climb.untied(tables.found, prices), clock)


def with_mixed_prices(search: Search, clock: Clock) -> Search:
    """Return the search after a pass at the prices from mixing the operating points, if any."""
    if (prices := mixed_prices(search.tables, search.multipliers, clock)) is None:
        return search
    later = search.solved_at(prices, clock)
    return _from_the_best(dataclasses.replace(later, trusts_multipliers=later.best is search.best))


def with_followed_schedule(search: Search, plan: Plan, clock: Clock) -> Search:
    """Return the search after following a plan to a schedule, and trying that one's prices."""
    guide = followed(search.tables, plan, search.multipliers, clock)
    schedule = mended(search.program, guide, search.multipliers.duals, clock)
    once, each = budgets.POLISH_WORK
    work = search.work + search.tables.work + once + each * len(search.program.variables)
    return with_schedule(dataclasses.replace(search, work=work), schedule, STEP, clock)


def with_schedule(search: Search, schedule: Schedule | None, step: str, clock: Clock) -> Search:
    """Return the search with a schedule if that is better, and after a pass at its prices."""
    before = search.incumbent
    search = dataclasses.replace(search, incumbent=before.with_schedule(schedule, step))
    gain = before.cost - search.incumbent.cost
    is_miss = schedule is None or gain <= budgets.WORTHWHILE_SHARE**2 * search.gap
    search = dataclasses.replace(search, misses=search.misses + 1 if is_miss else 0)
    if schedule is None or is_miss or clock.expired:
        return search
    multipliers = multipliers_at(search.tables.found, schedule.point, clock, duals=schedule.duals)
    if multipliers is None:
        return search
    search = dataclasses.replace(search, multipliers=multipliers)
    if not search.trusts_multipliers or gain < budgets.WORTHWHILE_SHARE * search.gap:
        return search
    search = search.solved_at(multipliers.prices, clock)
    return _from_the_best(
        dataclasses.replace(search, trusts_multipliers=search.best is search.last)
    )


def improve(
    search: Search, allowed_gap: float, allowed_work: float, clock: Clock
) -> Iterator[Search]:
    """Yield the search after each step, until the gap is `allowed_gap` or nothing more pays.

    Four things make up the gap. What the tables' few nodes give away is measured, and they get more
    when it counts. Prices that are off are mended by steps. When those no longer pay, a better
    schedule is looked for, and then the groups are sampled more finely. The search must have a
    schedule.
    """

    def is_done() -> bool:
        return search.incumbent.gap <= allowed_gap or is_spent()

    def is_spent() -> bool:
        is_worth_more = not (stalled or search.incumbent.is_within(budgets.PAYING_GAP))
        is_worth_more &= not is_long(search.program)
        return search.work > allowed_work * (budgets.PAYING_WORK if is_worth_more else 1)

    def has_paid(before: float) -> bool:
        return search.gap < (1 - budgets.WORTHWHILE_SHARE) * before

    rounds, idle, lasting, stalled = 0, 0, 0.0, False
    while not is_done():
        before, error, tables = search.gap, search.best.error, search.tables
        error = max(error - lasting, 0.0)
        logger.debug("%s: gap %.4g, %.4g from nodes", tables.sampling.resolution, before, error)
        if error > budgets.COARSE_SHARE * before and 2 * tables.entries <= budgets.TABLE_ENTRIES:
            yield (search := _with_more_nodes(search, clock))
            # A plan that falls off a step in a table costs more, however many nodes there are.
            if before - search.gap < budgets.NODE_GAIN * error:
                lasting = search.best.error
            continue
        for search in _price_steps(search, search.incumbent.cost - error, clock):  # noqa: B020
            yield search
            if is_done():
                break
        if not has_paid(before) and search.climb.may_overshoot and not is_done():
            search = _from_the_best(dataclasses.replace(search, climb=search.climb.shortened()))
            continue
        rounds, stalled = rounds + 1, not has_paid(before)
        # Schedules are dear, so they are tried ever more seldom while the prices still improve.
        is_due = rounds & (rounds - 1) == 0 or stalled or is_spent()
        if is_long(search.program):
            is_due &= not search.misses
        else:
            is_due &= search.misses < budgets.SCHEDULE_MISSES or rounds % 4 == 0
        if search.incumbent.gap > allowed_gap and is_due:
            yield (search := with_followed_schedule(search, search.best, clock))
        if stalled and not is_done():
            if (finer := _finer(search, allowed_work, clock)) is not None:
                yield (search := finer)
            elif not len(search.best.prices):
                return
            idle = 0 if has_paid(before) else idle + 1
            if idle >= (
                budgets.IDLE_ROUNDS if allowed_work < math.inf else 3 * budgets.IDLE_ROUNDS
            ):
                return


def _price_steps(search: Search, target: float, clock: Clock) -> Iterator[Search]:
    failures = 0
    for _ in range(budgets.PRICE_STEPS if len(search.best.prices) else 0):
        prices, climb = search.climb.step(search.tables.found, search.last, target)
        search = search.solved_at(prices, clock)
        failures = 0 if search.last is search.best else failures + 1
        if failures == budgets.PRICE_PATIENCE:
            failures, climb = 0, climb.shortened()
        yield (search := dataclasses.replace(search, climb=climb))


def _from_the_best(search: Search) -> Search:
    return dataclasses.replace(search, last=search.best, climb=search.climb.restarted())


def _with_more_nodes(search: Search, clock: Clock) -> Search:
    sampling = search.tables.sampling
    finer = dataclasses.replace(sampling.resolution, nodes=2 * sampling.resolution.nodes)
    return _with_sampling(search, dataclasses.replace(sampling, resolution=finer), clock)


def _finer(search: Search, allowed_work: float, clock: Clock) -> Search | None:
    """Return the search after a pass with the next level's sampling, if that is affordable."""
    tables, level = search.tables, search.level + 1
    work = search.work + 2 * tables.sampling.work
    if level > budgets.FINEST_TABLE_LEVEL or work + 2 * tables.work > allowed_work:
        return None
    wanted = resolution(level, len(search.program.links.row))
    wanted = dataclasses.replace(wanted, nodes=tables.nodes)
    if (sampling := resample(tables.found, wanted, clock)) is None:
        return None
    search = dataclasses.replace(search, level=level, work=search.work + sampling.work)
    return _with_sampling(search, sampling, clock)


def _with_sampling(search: Search, sampling: Sampling, clock: Clock) -> Search:
    """Return the search after a pass over other tables, at the best prices."""
    old, unknown = search.tables, dataclasses.replace(search.best, bound=-math.inf)
    search = dataclasses.replace(search, tables=old.resampled(sampling), best=unknown)
    return _from_the_best(search.solved_at(unknown.prices, clock))

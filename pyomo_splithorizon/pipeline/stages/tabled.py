"""A stage's store tables: the search over them from one state, and the cut that they give."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ... import budgets, tolerances
from ...benders.cut_pool import Boundary, StageCut
from ...benders.cut_program import CutProgram
from ...benders.settings import Settings
from ...clock import Clock
from ...program.arrays import Floats
from ...program.curves import CurveTable
from ...recovery.incumbent import Incumbent, Schedule
from ...relaxation.all_levels import at_all_levels
from ...relaxation.enclosures import slope_range, value_range
from ...relaxation.relax import bounded
from ...stores.between import Ends, TablesBetween
from ...stores.closing import Separable
from ...stores.decompose import decompose, resample
from ...stores.prices import Multipliers, multipliers_at
from ...stores.profiles import Profile
from ...stores.samples import Samples
from ..table_search import (
    STEP,
    Search,
    begin,
    first_resolution,
    improve,
    resolution,
    with_followed_schedule,
    with_mixed_prices,
)
from .stage import Stage


class TabledStage:
    """The tables of a stage that has its boundaries' curves, over all levels of its stores.

    Raises
    ------
    Unfit
        If store tables do not apply.
    Contradiction
        If the stage's bounds leave no point.
    """

    def __init__(
        self,
        stage: Stage,
        before: Boundary,
        after: Boundary,
        settings: Settings,
        samples: Samples,
        links: int,
        clock: Clock,
    ) -> None:
        self._before, self._after = before, after
        self._incoming = stage.incoming[: len(before.names)]
        self._outgoing = stage.outgoing[: len(after.names)]
        program = stage.within(before.wide)
        # In the first period, a unit that was on or off joins the store that may start it.
        c = program.columns
        program = program.with_columns(
            period=np.maximum(c.period, program.with_dependents(c.integer))
        )
        boxed = at_all_levels(program, bounded(program, settings.recipe)[0])
        opened = np.append(self._incoming, self._outgoing).tolist()
        found, sampling = decompose(program, boxed, first_resolution(links), clock, opened, samples)
        self._tables = TablesBetween(found, sampling, 0)
        self._level = 0

    @property
    def has_bands(self) -> bool:
        """Whether the stage has integers, or flows whose cost has several valleys."""
        return bool(self._tables.found.prepared.program.columns.integer.any())

    def refine(self, is_small: bool, clock: Clock) -> None:
        """Switch to the finer tables that slopes need; in a small problem, to finer samples too."""
        found, sampling = self._tables.found, self._tables.sampling
        if is_small and len(sampling.clouds.low) <= budgets.FINE_WATER_TABLE_POINTS:
            sampling = (
                resample(found, resolution(budgets.WATER_TABLE_FINENESS - 1), clock) or sampling
            )
        nodes = budgets.WATER_TABLE_NODES // (1 if is_small else 2)
        finer = dataclasses.replace(sampling.resolution, nodes=nodes)
        self._tables = TablesBetween(found, dataclasses.replace(sampling, resolution=finer), 0)

    def aimed(
        self,
        ahead: CutProgram,
        point: Floats,
        duals: Floats,
        cuts: Sequence[StageCut],
        clock: Clock,
    ) -> tuple[TablesBetween, Multipliers] | None:
        """Return the tables from a local optimum's state towards some cuts, and its multipliers.

        The first cut is kept whole, and the others raise it where they can.
        """
        limits, own = ahead.pool.limits, point[: ahead.stage.width]
        ends = Ends(
            self._incoming,
            self._outgoing,
            own,
            list(map(self._plain, cuts)),
            limits,
            ahead.completed,
        )
        if (tables := self._tables.between(ends)) is None:
            return None
        multipliers = multipliers_at(tables.found, point, clock, False, duals)
        assert multipliers is not None
        return tables, multipliers

    def search(
        self,
        ahead: CutProgram,
        guess: tuple[Floats, Floats],
        schedule: Schedule | None,
        gap: float,
        work: float,
        follows: bool,
        clock: Clock,
    ) -> Search | None:
        """Search from a local optimum and its duals until `gap` or `work` is reached.

        `schedule` is the best that is known. With `follows`, the tables are followed to another at
        once. None if they show no future.
        """
        cuts = ahead.pool.cuts
        order = np.argsort(-ahead.pool.values(guess[0][ahead.state]))[: budgets.CLOSING_CUTS]
        others = [cuts[k] for k in order if len(cuts) > 1]
        if (aimed := self.aimed(ahead, *guess, [ahead.mix(guess[1]), *others], clock)) is None:
            return None
        incumbent = Incumbent[Schedule]().with_schedule(schedule, STEP)
        search = begin(ahead.program, incumbent, *aimed, clock)
        search = dataclasses.replace(search, level=self._level, work=0.0)
        hoped = ahead.program.objective(guess[0]) - search.best.bound
        if work and hoped > max(budgets.MIXED_FROM / budgets.TABLE_GAP * gap, 0.0):
            search = with_mixed_prices(search, clock)
        if search.gap > gap and (follows or not incumbent.has_schedule):
            search = with_followed_schedule(search, search.best, clock)
        else:
            search = dataclasses.replace(search, misses=budgets.SCHEDULE_MISSES)
        if search.incumbent.has_schedule:
            search = [search, *improve(search, gap, work, clock)][-1]
        assert isinstance(search.tables, TablesBetween)
        self._tables, self._level = search.tables, search.level
        return search

    def cut(self, search: Search, state: Floats) -> list[StageCut]:
        """Return the cut of a search from a state, and then the limits that its tables show."""
        assert isinstance(search.tables, TablesBetween)
        if (found := search.tables.cut(search.best)) is None:
            return []
        before, walls, profiles = self._before, [], {}
        for k, profile in found.profiles.items():
            wide, near = before.wide[:, k], tolerances.SAME_STATE * before.units[k]
            for side, sign in enumerate((1, -1)):
                if sign * (profile.levels[-side] - wide[side]) > near:
                    walls.append(StageCut.limit(before, k, side, profile.levels[-side]))
            profiles[k] = profile.over(wide[0] - near, wide[1] + near)
        slope = np.pad(found.slope, (0, len(before.curves)))
        return [StageCut(found.intercept, slope, state, profiles=profiles), *walls]

    def _plain(self, cut: StageCut) -> Separable:
        """Return a cut with the curves that it weighs taken into its profiles."""
        count, profiles = len(self._after.names), dict(cut.profiles)
        for number in np.flatnonzero(cut.slope[count:]).tolist():
            (k, _), weight = self._after.curves[number], cut.slope[count + number]
            levels, values, error = self._curves[number]
            curve = Profile(levels, weight * values - abs(weight) * error)
            profiles[k] = (
                Profile.total([(1.0, profiles[k]), (1.0, curve)]) if k in profiles else curve
            )
        return Separable(cut.intercept, cut.slope[:count], profiles)

    @functools.cached_property
    def _curves(self) -> list[tuple[Floats, Floats, Floats]]:
        """Each outgoing curve at even levels within reach, and its distance from its chords."""
        found, cells = [], budgets.CUT_NODES[1]
        for k, curve in self._after.curves:
            lower, upper = self._after.reach[:, k]
            at, step = np.linspace(lower, upper, cells + 1, retstep=True)
            table, first = CurveTable([curve]), np.zeros(cells + 1, dtype=int)
            slopes, values = (
                f(table, first[1:], at[:-1], at[1:]) for f in (slope_range, value_range)
            )
            error = np.fmin((slopes[1] - slopes[0]) * step / 4, values[1] - values[0])
            error = np.maximum(np.append(error, 0.0), np.append(0.0, error))
            found.append((at, table.values(first, at), error))
        return found

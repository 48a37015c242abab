"""A policy's water values by period and level, made when they are first asked for."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import budgets, tolerances
from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...benders.settings import Settings
from ...clock import Clock
from ...pipeline.stages.effort import Effort
from ...pipeline.stages.exact import ExactStage
from ...pipeline.stages.stage import Stage
from ...program.arrays import Floats
from ...reading.periods import series_name
from ...relaxation.relax import Recipe
from ...results.level_tables import even_levels, gains_by_level, require_store
from ...results.tables import Table
from ...solvers.choose import choose_lp_solver, choose_nlp_solver
from ...stores.profiles import Profile
from ...stores.samples import Samples
from .agreement import Pools
from .draws import Draws
from .passes import Visit

if TYPE_CHECKING:
    import pandas as pd

Following = Sequence[
    tuple[float, Mapping[int, Profile]]
]  # chances, and tables by the state's entry


@dataclass(frozen=True)
class StageLevels:
    """What it takes to make each stage's tables again, towards the policy's cuts.

    Attributes
    ----------
    stages
        By scenario and stage: its arrays, and the cells of its water values.
    ranges
        By store, its lowest and highest bound.
    states
        For each stage, a usual state to begin with, at which the other stores are held.
    """

    stages: Sequence[Sequence[tuple[Stage, Table]]]
    ranges: Mapping[str, tuple[float, float]]
    states: Sequence[Floats]
    pools: Pools
    draws: Draws
    recipe: Recipe

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_computed"}

    @functools.cached_property
    def _levels(self) -> dict[str, Floats]:
        """By store. One without bounds of its own gets those that hold on every path."""
        bounds = {name: np.array(ends) for name, ends in self.ranges.items()}
        reach = defaultdict[str, list[Floats]](list)
        for (stage, cells), kinds in zip(self.stages[0], self.pools, strict=False):
            for name, _, k in _handed_on(stage, cells):
                reach[name].append(kinds[0].boundary.reach[:, k])
        for name in bounds.keys() & reach.keys():
            widest = np.min(reach[name]), np.max(reach[name])
            bounds[name] = np.where(np.isfinite(bounds[name]), bounds[name], widest)
        return {
            name: even_levels(*ends) for name, ends in bounds.items() if np.isfinite(ends).all()
        }

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the water values that are stores."""
        return tuple(self._levels)

    def frame(self, column: str) -> pd.DataFrame:
        """Return one column's water values, as `LevelTables.frame` does."""
        import pandas as pd

        cells = Table.joined(
            [
                dataclasses.replace(own, values=np.zeros(own.chosen.max(initial=0) + 1))
                for _, own in self.stages[0]
            ]
        )
        require_store(column, list(map(series_name, cells.names)), self.columns)
        levels, rows = self._levels[column], self._computed[column]
        values = [rows.get(label, np.nan * levels) for label in cells.labels]
        return pd.DataFrame(values, cells.index(), pd.Index(levels, name="level"))

    @functools.cached_property
    def _computed(self) -> dict[str, dict[Any, Floats]]:
        """By store and period, the mean over the scenarios that its stage can take."""
        sums: dict[str, dict[Any, Floats]] = {name: {} for name in self.columns}
        marginals, samples = self.draws.marginals(len(self.states)), Samples()
        later: dict[int, Mapping[int, Profile]] = {}  # by scenario, the next stage's own tables
        for s in reversed(range(len(self.states))):
            opening = {}
            for k in np.flatnonzero(marginals[s]).tolist():
                chances = self.draws.after(s)[self.draws.kind(s, k)]
                following = [(chances[j], own) for j, own in later.items() if chances[j]]
                found, opening[k] = self._of_stage(s, k, following, samples)
                for name, rows in found.items():
                    for label, row in rows.items():
                        sums[name][label] = sums[name].get(label, 0.0) + marginals[s, k] * row
            later = opening
        return sums

    def _of_stage(
        self, s: int, k: int, following: Following, samples: Samples
    ) -> tuple[dict[str, dict[Any, Floats]], Mapping[int, Profile]]:
        """Return a stage's rows in a scenario, and its tables by the incoming state's entries.

        Without tables only its last period has a row, from the cuts.
        """
        (stage, cells), clock = self.stages[k][s], Clock()
        before = self.pools[s - 1][0].boundary if s else Boundary()
        pool = self.pools[s][self.draws.kind(s, k)] if s < len(self.pools) else CutPool.of_the_end()
        given = stage.between(before, pool.boundary), before, pool.boundary, self._settings
        exact, rows = (
            ExactStage(*given, samples, self._links),
            defaultdict[str, dict[Any, Floats]](dict),
        )
        found = exact.solve(self.states[s], pool, Effort(0.0), False, clock)
        if found is None or found.schedule is None or (duals := found.duals(clock)) is None:
            return {}, {}
        point, future = found.schedule.point, found.ahead.mix(duals)
        for name, label, j in _handed_on(stage, cells):
            if len(levels := self._levels.get(name, np.zeros(0))) > 1:
                along = _along(pool, j, levels, point[found.ahead.state], following)
                future = _with_profile(future, pool, j, along)
                rows[name][label] = _gains(along, pool, j, levels)
        if (tabled := exact.tables(clock)) is None:
            return rows, {}
        tabled.refine(self._links * len(self.stages) <= budgets.FINE_WATER_TABLE_LINKS, clock)
        if (aimed := tabled.aimed(found.ahead, point, duals, [future], clock)) is None:
            return rows, {}
        tables, multipliers = aimed
        planned = tables.with_known(multipliers.prices), point, multipliers.duals
        closing = stage.program.links.closing[cells.chosen]
        for name, values in gains_by_level(tables, *planned, cells, closing, self._levels).items():
            known = np.flatnonzero(~np.isnan(values).all(axis=1)).tolist()
            rows[name] |= {cells.labels[row]: values[row] for row in known}
        is_needed = (before.reach != before.wide).any()
        cut = tables.cut(tables.solve(multipliers.prices, clock)) if is_needed else None
        return rows, {} if cut is None else cut.profiles

    @functools.cached_property
    def _links(self) -> int:
        return sum(len(stage.program.links.row) for stage, _ in self.stages[0])

    @property
    def _settings(self) -> Settings:
        return Settings(
            exact_periods=0,
            recipe=self.recipe,
            first_stage_solver=choose_nlp_solver(None, False, {}),
            lp=choose_lp_solver(None, False),
            store_tables=True,
            is_stage_ours=True,
        )


def usual_states(leaves: Sequence[Visit], pools: Pools) -> list[Floats]:
    """Return for each stage the state handed to it that is nearest to the mean of all paths."""
    paths, states = [leaf.path() for leaf in leaves], [np.zeros(0)]
    for s, kinds in enumerate(pools):
        units = kinds[0].boundary.units
        own = np.array([step.state for path in paths if (step := path[s].step) is not None])
        shares = own[:, : len(units)] / units
        apart = shares - np.array([leaf.weight for leaf in leaves]) @ shares
        states.append(own[np.argmin((apart**2).sum(axis=1))])
    return states


def _handed_on(stage: Stage, cells: Table) -> list[tuple[str, Any, int]]:
    """Return the name, period and position of each state in `cells` that a stage hands on."""
    closing, position = (
        stage.program.links.closing[cells.chosen],
        {j: k for k, j in enumerate(stage.outgoing)},
    )
    return [
        (
            series_name(cells.names[cells.series[i]]),
            cells.labels[cells.period[i]],
            position[closing[i]],
        )
        for i in np.flatnonzero(np.isin(closing, stage.outgoing))
    ]


def _along(
    pool: CutPool, variable: int, levels: Floats, state: Floats, following: Following
) -> Profile:
    """Return the cost-to-go by the level of one store, with the others as in `state`.

    Cuts say nothing of a level that no path can reach, so there the next stage's tables serve.
    """
    at, (lower, upper) = (
        np.linspace(levels[0], levels[-1], 4 * len(levels) - 3),
        pool.boundary.reach[:, variable],
    )
    rises = np.diff(pool.along(variable, at, state))
    if following and all(variable in own for _, own in following):
        theirs = np.diff(Profile.total([(chance, own[variable]) for chance, own in following])(at))
        rises = np.where((at[:-1] < lower) | (at[1:] > upper), theirs, rises)
    return Profile(at, np.append(0.0, np.cumsum(rises)))


def _with_profile(cut: StageCut, pool: CutPool, variable: int, profile: Profile) -> StageCut:
    """Return a cut in which a profile stands for all that depends on one variable."""
    boundary = pool.boundary
    argument = np.append(np.arange(len(boundary.names)), [k for k, _ in boundary.curves])
    profiles = {**cut.profiles, variable: profile}
    return dataclasses.replace(cut, slope=cut.slope * (argument != variable), profiles=profiles)


def _gains(along: Profile, pool: CutPool, variable: int, levels: Floats) -> Floats:
    """Return the mean gain a unit around each level, or NaN beyond the variable's limits."""
    edges = np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]])
    outside = np.abs(levels - np.clip(levels, *pool.limits[:, variable]))
    near = tolerances.WATER_TABLE_EDGE * np.ptp(levels)
    return np.where(outside > near, np.nan, -np.diff(along(edges)) / np.diff(edges)) + 0.0

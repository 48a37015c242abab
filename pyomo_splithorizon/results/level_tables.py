"""Water values by period and level: the slopes of the store tables, made when first asked for."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .. import budgets, tolerances
from ..clock import Clock
from ..errors import ModelError, OptionError, SplitHorizonError
from ..options import suggestion
from ..pipeline.table_search import Search, resolution
from ..program.arrays import Floats, Ints, Mask
from ..program.program import Program
from ..reading.periods import series_name
from ..relaxation.all_levels import at_all_levels
from ..relaxation.relax import Recipe, bounded
from ..stores.decompose import Decomposition, decompose, resample
from ..stores.groups import CLOSING, OPENING, SWITCH
from ..stores.prepare import Unfit
from ..stores.prices import multipliers_at
from ..stores.tables import Costs, StoreTable, Tables
from .tables import Table

if TYPE_CHECKING:
    import pandas as pd


class ByLevel(Protocol):
    """What a report asks for its water values by level."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the water values that have a table."""

    def frame(self, column: str) -> pd.DataFrame:
        """Return one column's table, or raise the error that says why there is none."""


@dataclass(frozen=True)
class NoTables:
    """Stands for `LevelTables` in a report without them. `why` gives the reason and the remedy."""

    why: str = (
        "Store tables are kept only if solve or solve_multistage found a schedule. After a "
        "closed loop, two-stage scenarios or a run of a policy, call one of them."
    )
    error: type[SplitHorizonError] = OptionError
    columns: tuple[str, ...] = ()

    def frame(self, column: str) -> pd.DataFrame:
        """Raise the error."""
        raise self.error(f"There is no water value table for {column!r}. {self.why}")


@dataclass(frozen=True)
class LevelTables:
    """What it takes to make a solve's store tables again, over all levels.

    Attributes
    ----------
    program, recipe, point
        The exact program without names, how the solve bounded it, and the schedule.
    cells
        The report's water values, for the period and the column of each link.
    columns
        Those of its columns that are stores.
    priced, prices
        What the solve priced, as `_priced` lists it, and its best prices.
    duals
        Of the program's rows at the schedule.
    fineness, nodes
        The level at which to sample, and the size of each table.
    """

    program: Program
    recipe: Recipe
    point: Floats
    cells: Table
    columns: tuple[str, ...]
    priced: Floats
    prices: Floats
    duals: Floats
    fineness: int
    nodes: int

    @classmethod
    def of(cls, search: Search, recipe: Recipe, point: Floats, cells: Table) -> LevelTables:
        """Keep the little that is needed of a finished search."""
        program, found = search.program, search.tables.found
        stored = np.isin(program.links.closing[cells.chosen], found.prepared.program.links.closing)
        columns = tuple(series_name(cells.names[k]) for k in np.unique(cells.series[stored]))
        priced = _priced(found), search.best.prices, search.multipliers.duals
        point = point[: program.width]
        return cls(program.unnamed(), recipe, point, cells, columns, *priced, *_refined(search))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_computed"}

    def frame(self, column: str) -> pd.DataFrame:
        """Return one column's water values, with a row for each period and a column for each level.

        Raises OptionError if there is no such column, and ModelError if it is not a store.
        """
        import pandas as pd

        require_store(column, [series_name(name) for name in self.cells.names], self.columns)
        levels, values = self._computed[column]
        return pd.DataFrame(values, self.cells.index(), pd.Index(levels, name="level"), copy=True)

    @functools.cached_property
    def _computed(self) -> dict[str, tuple[Floats, Floats]]:
        """By column: its levels, and the values of shape (periods, levels)."""
        tables, cells = self._tables(), self.cells
        closing, c = self.program.links.closing[cells.chosen], tables.found.prepared.program.columns
        levels = {}
        for series, name in enumerate(map(series_name, cells.names)):
            if name in self.columns:
                states = closing[cells.series == series]
                states = np.intersect1d(states, tables.found.prepared.program.links.closing)
                levels[name] = even_levels(c.lower[states].min(), c.upper[states].max())
        planned = self._prices(tables.found), self.point, self.duals
        values = gains_by_level(tables, *planned, cells, closing, levels)
        return {name: (levels[name], values[name]) for name in levels}

    def _tables(self) -> Tables:
        program, clock = self.program, Clock()
        boxed = bounded(program, self.recipe)[0]
        try:
            found, coarse = decompose(program, at_all_levels(program, boxed), resolution(0), clock)
        except Unfit:  # as when a term has no finite value at a level that is never reached
            found, coarse = decompose(program, boxed, resolution(0), clock)
        wanted = (replace(resolution(k), nodes=self.nodes) for k in range(self.fineness, 0, -1))
        coarse = replace(coarse, resolution=replace(coarse.resolution, nodes=self.nodes))
        finer = (resample(found, one, clock) for one in wanted)
        return Tables(found, next(filter(None, finer), coarse), 0)

    def _prices(self, found: Decomposition) -> Floats:
        """The solve's prices or, if wider bounds have changed what is priced, the schedule's."""
        if np.array_equal(_priced(found), self.priced):
            return self.prices
        count = len(found.groups.priced)
        multipliers = multipliers_at(found, self.point, Clock()) if count else None
        if count and multipliers is None:
            raise ModelError(
                "There is no water value table, since the schedule gives no prices for what ties "
                "the stores together. explain(model) lists poorly scaled constraints."
            )
        return np.zeros(0) if multipliers is None else multipliers.prices


def gains_by_level(
    tables: Tables,
    prices: Floats,
    point: Floats,
    duals: Floats,
    cells: Table,
    closing: Ints,
    levels: Mapping[str, Floats],
) -> dict[str, Floats]:
    """Return water values of shape (periods, levels), for each column that has `levels`.

    `point` and `duals` are a schedule's, `cells` its water values, and `closing` each cell's state.
    """
    found, costs = tables.found, tables.costs(prices)
    links, link_of = found.prepared.program.links, np.full(found.prepared.program.width, -1)
    link_of[links.closing] = np.arange(len(links.row))
    link, planned, computed = link_of[closing], _Planned.of(found, costs, point, duals), {}
    for series, name in enumerate(map(series_name, cells.names)):
        if name not in levels:
            continue
        own, at = np.flatnonzero((cells.series == series) & (link >= 0)), levels[name]
        computed[name] = np.full((len(cells.labels), len(at)), np.nan)
        for store in np.unique(links.chain[link[own]]).tolist() if len(at) > 1 else ():
            here = own[links.chain[link[own]] == store]
            gains = _gains(tables.table(store, costs, Clock()), store, planned, at)
            computed[name][cells.period[here]] = gains[link[here] - tables.stores[store].first_link]
    return computed


def require_store(column: Any, names: Sequence[str], stores: Sequence[str]) -> None:
    """Raise OptionError if a column is not among `names`, and ModelError if it is no store."""
    if not isinstance(column, str) or column not in names:
        raise OptionError(
            f"{column!r} is not a column of water_values. {suggestion(column, names)}"
        )
    if column not in stores:
        raise ModelError(
            f"There is no water value table for {column!r}, since it is not taken for a store: "
            "it has no finite range, or is itself a flow of a store. explain(model) lists the "
            "stores."
        )


def _refined(search: Search) -> tuple[int, int]:
    """The search's level and nodes, raised while that is cheap: slopes need more than a bound."""
    level, nodes = search.level, search.tables.nodes
    work = search.tables.work + search.tables.sampling.work
    for _ in range(budgets.WATER_TABLE_FINENESS):
        if (work := 3 * work) <= budgets.WATER_TABLE_WORK:
            level += level < budgets.WATER_TABLE_FINENESS
            nodes *= 2 if nodes < budgets.WATER_TABLE_NODES else 1
    return level, nodes


def _priced(found: Decomposition) -> Floats:
    """Numbers that are the same for two decompositions if their prices mean the same."""
    groups = found.groups
    rows, copies = groups.priced_rows, groups.copies
    link = np.append(groups.link, -1)[groups.group]
    absorbed = np.pad(found.prepared.row_prices, (0, len(found.prepared.program.rows)))
    parts = rows, absorbed[rows], groups.column[copies], link[copies]
    sides = np.isfinite(groups.priced.lower), np.isfinite(groups.priced.upper)
    return np.concatenate([*parts, link[groups.home[groups.column[copies]]], *sides])


def even_levels(lowest: float, highest: float) -> Floats:
    """Levels over a range, rounded so that they can be looked up as they are printed."""
    if lowest == highest:
        return np.array([lowest])
    digits = 6 - int(np.floor(np.log10(highest - lowest)))
    return np.linspace(lowest, highest, budgets.WATER_TABLE_LEVELS).round(digits) + 0.0


@dataclass(frozen=True)
class _Planned:
    """The schedule in a decomposition: each slot's value and cost, and each link's mode."""

    found: Decomposition
    values: Floats
    costs: Floats
    modes: Ints

    @classmethod
    def of(cls, found: Decomposition, costs: Costs, point: Floats, duals: Floats) -> _Planned:
        groups, torn, prepared = found.groups, found.groups.program, found.prepared
        values = np.where(groups.column >= 0, prepared.inward(point)[groups.column], 0.0)
        on = np.flatnonzero((groups.role == SWITCH) & (values > 0.5))
        modes = np.zeros(len(groups.keep), dtype=np.int64)
        np.bitwise_or.at(modes, groups.link[groups.group[on]], 1 << groups.bit[on])
        # The rows that preparing the program has added have no dual.
        duals = np.pad(duals - prepared.row_prices, (0, len(prepared.program.rows)))
        kept = duals[groups.kept_rows]
        return cls(found, values, costs.of_slots - kept @ torn.rows.matrix, modes)

    def closing_costs(self, store: int, levels: Floats) -> Floats:
        """What each step costs if it closes at each level, its decisions being as planned.

        A table holds only what comes after its boundary, and so lacks this. Shape (steps, levels),
        and zero for a step that does not look at its closing state.
        """
        groups, steps, own = self.found.groups, self.found.steps, self.found.steps.stores[store]
        count, rank = len(own.stages.keep), np.append(np.argsort(steps.order), -1)[groups.group]
        step = np.searchsorted(own.stages.first_group, rank, side="right") - 1
        step[(step < 0) | (step >= count)] = count
        closes = np.append(np.where(own.stages.resting, -2, groups.column[own.slots[1:]]), -2)
        varied = np.isin(groups.role, (OPENING, CLOSING)) & (groups.column == closes[step])
        moved, c = groups.program.with_dependents(varied), groups.program.columns
        costs, values = np.zeros((count, len(levels))), self.values.copy()
        for k, level in enumerate(levels if varied.any() else ()):
            values[varied] = np.clip(level, c.lower[varied], c.upper[varied])
            parts = (self.costs * groups.program.exact(values))[moved]
            costs[:, k] = np.bincount(step[moved], parts, count)
        return costs


def _gains(table: StoreTable, store: int, planned: _Planned, levels: Floats) -> Floats:
    """For each link of a store, the mean gain a unit within half a spacing of each level."""
    own = planned.found.steps.stores[store]
    edges = np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]])
    closing, steps = planned.closing_costs(store, edges), np.flatnonzero(~own.stages.resting)
    gains = np.full((len(steps), len(levels)), np.nan)
    for k, step in enumerate(steps.tolist()):
        at, cost = table.at(step + 1)[planned.modes[own.first_link + k]]
        width = np.diff(at)
        good = _with_a_future(width / own.stages.span, cost > 2 * table.largest)
        rise, run = (
            np.diff(np.interp(edges, at, np.append(0.0, np.cumsum(part * good))))
            for part in (np.diff(cost), width)
        )
        # Rounding may put a level just past the last one that has a future.
        near = tolerances.WATER_TABLE_EDGE * own.stages.span
        inside = np.concatenate([[False], good, [False]])
        known = np.any([inside[np.searchsorted(at, levels + d)] for d in (-near, near)], axis=0)
        known &= run > 10 * near
        inner = np.diff(np.clip(edges, at[0], at[-1]))[known]
        gains[k, known] = -rise[known] / run[known] - np.diff(closing[step])[known] / inner
    return gains + 0.0


def _with_a_future(width: Floats, dead: Mask) -> Mask:
    """For each segment of a table, whether it is neither at a `dead` node nor a jump up to one."""
    wall = dead[1:] | dead[:-1]
    if not wall.any():
        return ~wall
    steep = wall | (width < tolerances.WATER_TABLE_EDGE)
    run = np.cumsum(~steep)
    return ~(steep & (np.bincount(run, wall)[run] > 0))

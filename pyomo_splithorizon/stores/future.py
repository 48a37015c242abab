"""The tables at the end of the exact periods, as cuts on the state that those hand over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, row_max
from ..program.intervals import times
from .cells import hull_corners
from .groups import SWITCH
from .tables import Plan, Tables


@dataclass(frozen=True)
class StoreFuture:
    """One store's cost-to-go: `table[mode]` over `levels` of the column `state`.

    `switches` are the columns whose values are the bits of the mode, each worth its entry in
    `bits`. `steepest` caps the slope of a cut, since a state without a future has a wall.
    """

    state: int
    switches: Ints
    bits: Ints
    levels: Floats
    table: Floats
    steepest: float
    straight: bool = False  # whether its cuts are lines, which lose less far from their point

    @classmethod
    def of(cls, state: int, switches: Ints, bits: Ints, table: list[Floats]) -> StoreFuture:
        """Return the future of a table that has an array (2, nodes) for each mode."""
        even = np.linspace(table[0][0, 0], table[0][0, -1], budgets.CUT_LEVELS)
        levels = np.unique(np.concatenate([even, *(line[0] for line in table)]))
        values = np.array([np.interp(levels, *line) for line in table])
        slopes = np.abs(np.diff(np.interp(even, levels, values.min(axis=0))) / np.diff(even))
        usual = float(np.median(slopes[slopes > 0] if slopes.any() else 0.0))
        return cls(state, switches, bits, levels, values, budgets.STEEPEST_TABLE_CUT * usual)

    def _mode(self, point: Floats) -> int:
        return int(np.rint(point[self.switches]) @ self.bits)

    def cut(self, point: Floats) -> tuple[float, float, float, Floats]:
        """A parabola in the state, plus a cost for each switch, below the table and near the point.

        Returns its constant, its weights on the state and on its square, and those of the switches.
        """
        mode, levels = self._mode(point), self.levels
        at, span = np.clip(point[self.state], levels[0], levels[-1]), levels[-1] - levels[0]
        here = np.array([np.interp(at, levels, row) for row in self.table])
        flips = here[mode | self.bits] - here[mode & ~self.bits]
        flips = np.clip(flips, -self.steepest * span, self.steepest * span)
        settings = (np.arange(len(self.table))[:, None] & self.bits) > 0
        lowest, x = (self.table - (settings @ flips)[:, None]).min(axis=0), levels - at
        usual = self.steepest / budgets.STEEPEST_TABLE_CUT / span
        found, reach = [], np.abs(levels).max()
        for bend in (0.0,) if self.straight else (0.0, *(usual * 4.0 ** np.arange(-6, 2))):
            raised = lowest + bend * x**2
            corners = hull_corners(np.zeros(len(x)), x, raised)
            k = np.clip(np.searchsorted(x[corners], 0.0), 1, len(corners) - 1)
            slope = np.diff(raised[corners])[k - 1] / np.diff(x[corners])[k - 1]
            slope = np.clip(slope, -self.steepest, self.steepest)
            # Between two nodes a concave parabola rises above its chord. And written in powers of
            # the state, it loses digits if the state is far from zero for its range.
            loss = bend * np.diff(x).max() ** 2 / 4
            loss += tolerances.ROUNDING * reach * (abs(slope) + 4 * bend * reach)
            found.append(((raised - slope * x).min() - loss, slope, bend))
        value, slope, bend = max(found)
        return value - slope * at - bend * at**2, slope + 2 * bend * at, -bend, flips


@dataclass(frozen=True)
class Future:
    """A lower bound on the cost of the periods from some period on, given the earlier ones.

    It is `constant + slopes @ point[columns]` plus each store's table, over the original program's
    columns.
    """

    constant: float
    columns: Ints
    slopes: Floats
    stores: list[StoreFuture]


def future_of(tables: Tables, plan: Plan) -> Future | None:
    """The cost-to-go at `tables.split`, at a plan's prices; None if it is not finite."""
    found, costs, period = tables.found, tables.costs(plan.prices), tables.split
    groups, prepared, original = found.groups, found.prepared, found.prepared.original
    c, rank = groups.program.columns, np.argsort(found.steps.order)
    outside = rank >= found.steps.housed
    late_group = outside & groups.any_slot(c.period >= period)
    points, _ = tables.no_mix()
    tables.outside(costs, found.steps.housed, points)
    chosen, clouds = rank[late_group], tables.sampling.clouds
    sides = clouds.low[points[chosen, 0]], clouds.high[points[chosen, 0]]
    constant = float(np.minimum(*(costs.weights[chosen] * side for side in sides)).sum())

    stores, late = [], np.zeros(len(c), dtype=bool)
    for k, (store, boundary) in enumerate(zip(tables.stores, tables.split_boundaries, strict=True)):
        stages, table = store.stages, plan.at_split[k]
        if boundary == len(stages.keep):
            continue
        late_group |= (rank >= stages.first_group[boundary]) & (rank < stages.first_group[-1])
        late[store.slots[boundary:]] = True
        if boundary == 0:
            constant += float(table[0][1].min())
            continue
        link = store.first_link + np.count_nonzero(~stages.resting[:boundary]) - 1
        own = np.flatnonzero(
            (groups.role == SWITCH) & (np.append(groups.link, -1)[groups.group] == link)
        )
        own = own[groups.column[own] < original.width]  # a band is no switch of the model's
        switches, first = np.unique(groups.column[own], return_index=True)
        state = int(groups.column[store.slots[boundary]])
        bits = 1 << groups.bit[own[first]]
        stores.append(StoreFuture.of(state, switches, bits, table))
    late |= np.append(late_group, False)[groups.group]

    # A row that lies wholly in the exact periods is kept there, and needs no price.
    matrix = groups.priced.matrix
    prices = plan.prices * row_max(matrix, late[matrix.indices], False)
    added = ~late & (groups.column >= original.width)
    early = ~late & ~added & (groups.column >= 0)
    of_slots = groups.program.cost - prices @ matrix
    constant += float(times(of_slots, np.where(of_slots > 0, c.lower, c.upper))[added].sum())
    absorbed = prepared.row_prices * (original.row_period < period)
    parts = [
        np.bincount(groups.column[early], of_slots[early], original.width),
        -original.cost * (original.columns.period < period),
        absorbed @ original.rows.matrix,
    ]
    slopes = np.sum(parts, axis=0)
    slopes[np.abs(slopes) <= tolerances.FEATURE_REMAINDER * np.abs(parts).sum(axis=0)] = 0.0
    constant += groups.program.constant + tables.level(prices) - 2 * tables.margin(costs)
    constant -= float(times(absorbed, original.rows.lower).sum())
    later, bounds = original.columns.period >= period, original.columns
    constant += float(times(slopes, np.where(slopes > 0, bounds.lower, bounds.upper))[later].sum())
    columns = np.flatnonzero((slopes != 0) & ~later)
    handed = [np.append(store.switches, store.state) for store in stores]
    if not np.isfinite(constant) or any(later[some].any() for some in handed):
        return None
    return Future(constant, columns, slopes[columns], stores)

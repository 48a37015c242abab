"""A stage and the cuts on what it hands on, as one smooth Program for a local solver.

A solver sees each profile at a few levels, and puts weights on those whose mean is the store's
level. Since a profile need not be convex, spreading the weights costs a multiple of their variance.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping

import numpy as np

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, Matrix, from_entries
from ..program.curves import SQUARE
from ..program.program import Columns, Program, Rows
from ..relaxation.new_terms import ProgramBuilder
from ..stores.profiles import Profile
from .cut_pool import CutPool, StageCut

_NEARBY = 2.0 ** np.arange(-7, -3)  # shares of the range, on either side of where a store begins
_BEND_LEVELS = 19  # at which a profile's curvature is measured: too few to see its nodes
_PARTS = 8  # of a cell beside the answer, in the next round


def first_levels(stage: Program, state: Ints, pool: CutPool, near: Floats) -> dict[int, Floats]:
    """Return the levels at which to see the profiles at first, with more around the state `near`.

    They reach as far as the stage's own bounds, since a scenario that was not trained on may.
    """
    levels, c, wide = {}, stage.columns, pool.boundary.wide
    for k in sorted({k for cut in pool.cuts for k in cut.profiles}):
        (lower, upper), span = wide[:, k], pool.boundary.units[k]
        ends = np.array([c.lower[state[k]], c.upper[state[k]]])
        ends = np.where(np.isfinite(ends), ends, [lower - span, upper + span])
        inner = np.linspace(lower, upper, budgets.SEEN_LEVELS)
        inner = np.concatenate(
            [inner, near[k] + span * np.append(_NEARBY, -_NEARBY), pool.limits[:, k]]
        )
        levels[k] = _distinct(np.append(ends, np.clip(inner, *ends)), span)
    return levels


def _distinct(levels: Floats, span: float) -> Floats:
    levels = np.sort(levels)
    apart = np.diff(levels, prepend=-np.inf) > tolerances.CUT_MARGIN * span
    return np.append(levels[apart][:-1], levels[-1])


class CutProgram:
    """A stage whose objective includes its cost-to-go.

    Parameters
    ----------
    state
        The columns of `stage` that the cuts are on.
    levels
        For each variable with a profile, those at which it is seen.
    near
        A state. The cut that is highest there goes into the cost, and the others raise an excess.
    penalty
        If given, the feasibility cuts may be broken at this cost.

    Attributes
    ----------
    program
        Its first columns and rows are the stage's.
    """

    def __init__(
        self,
        stage: Program,
        state: Ints,
        pool: CutPool,
        levels: Mapping[int, Floats],
        near: Floats,
        penalty: float | None = None,
    ) -> None:
        self.stage, self.state, self.pool, self.levels = stage, state, pool, levels
        self.penalty, self._lead = penalty, int(np.argmax(pool.values(near)))
        self._bends, cuts = {k: _bend(pool, k) for k in levels}, pool.cuts
        self._others = np.delete(np.arange(len(cuts)), self._lead)
        builder, tabled = ProgramBuilder(stage), state[list(levels)]
        squares = builder.curves(builder.curve_number(SQUARE), tabled) if levels else tabled
        stage = builder.program
        counts = *map(len, levels.values()), len(cuts) > 1, len(pool.walls) * (penalty is not None)
        starts = stage.width + np.cumsum([0, *counts])
        *weights, self._excess, self._slacks = itertools.starmap(
            np.arange, itertools.pairwise(starts)
        )
        self._weights, width = dict(zip(levels, weights, strict=True)), starts[-1]

        held, (intercepts, slopes) = np.concatenate([state, *weights]), self._seen(near)
        cost = np.pad(stage.cost, (0, width - stage.width)) + np.bincount(
            held, slopes[self._lead], width
        )
        cost[self._excess], cost[self._slacks] = 1.0, penalty or 0.0
        constant, rows = stage.constant + intercepts[self._lead], []
        for (k, at), own, square in zip(levels.items(), weights, squares, strict=True):
            middle, span, bend = (at[0] + at[-1]) / 2, pool.boundary.units[k], self._bends[k]
            cost[own] += bend * (at - middle) ** 2
            cost[[square, state[k]]] -= bend, -2 * bend * middle
            constant -= bend * middle**2
            entries = np.array([[*np.ones(len(at)), 0.0], [*(at - middle) / span, -1 / span]])
            sums = [1.0, -middle / span]
            rows.append(
                Rows.new(_rows(width, np.append(own, state[k]), entries, own[:0]), sums, sums)
            )
        self._first_row = len(stage.rows) + 2 * len(levels)
        above = _rows(width, held, slopes[self._lead] - slopes[self._others], self._excess)
        rows.append(Rows.new(above, intercepts[self._others] - intercepts[self._lead], np.inf))
        walls = np.reshape([wall.slope for wall in pool.walls], (len(pool.walls), len(state)))
        room = tolerances.CUT_MARGIN + np.array([wall.intercept for wall in pool.walls])
        rows.append(Rows.new(_rows(width, state, -walls, self._slacks), room, np.inf))
        upper = np.where(np.arange(stage.width, width) < starts[-3], 1.0, np.inf)
        added = Columns.new(len(upper), lower=0.0, upper=upper, period=stage.periods - 1)
        self.program = dataclasses.replace(
            stage.extended(added, rows), cost=cost, constant=constant
        )

    def _seen(self, near: Floats) -> tuple[Floats, Floats]:
        """Return each cut's intercept, and its slopes on the state and on the weights."""
        intercepts, slopes = [], []
        for cut in self.pool.cuts:
            intercept, parts = cut.intercept, [cut.slope]
            for k, at in self.levels.items():
                values = cut.profiles[k](np.append(at, near[k])) if k in cut.profiles else None
                intercept += 0.0 if values is None else values[-1]
                parts.append(0 * at if values is None else values[:-1] - values[-1])
            intercepts.append(intercept)
            slopes.append(np.concatenate(parts))
        return np.array(intercepts), np.array(slopes)

    def completed(self, point: Floats) -> Floats:
        """Return a point of the stage as one of `program`."""
        program, rows = self.program, self.program.rows
        point = np.pad(point[: self.stage.width], (0, program.width - self.stage.width))
        for k, at in self.levels.items():
            place = np.interp(point[self.state[k]], at, np.arange(len(at)))
            point[self._weights[k]] = np.maximum(1 - np.abs(np.arange(len(at)) - place), 0.0)
        point = program.exact(point)
        short = np.maximum(rows.lower - rows.matrix @ point, 0.0)[self._first_row :]
        point[self._slacks] = short[len(short) - len(self._slacks) :]
        if len(self._others):
            point[self._excess] = short[: len(self._others)].max()
        return point

    def cost(self, point: Floats) -> float:
        """Return a point's cost with the pool itself as its cost-to-go."""
        state, spent = point[self.state], self.stage.objective(point[: self.stage.width])
        return spent + self.pool.value(state) + (self.penalty or 0.0) * point[self._slacks].sum()

    def mix(self, duals: Floats) -> StageCut:
        """Return the mix of the proven cuts that an optimum's multipliers give. It is a cut too."""
        own = np.maximum(np.nan_to_num(duals[self._first_row :]), 0.0)
        shares, walls = np.split(own, [len(self._others)])
        shares = np.insert(shares, self._lead, max(1 - shares.sum(), 0.0))
        shares[shares < tolerances.SMALLEST_WIDTH] = 0.0
        walls = walls * [
            wall.is_proven and np.count_nonzero(wall.slope) > 1 for wall in self.pool.walls
        ]
        weights = np.append(shares / shares.sum(), walls)
        return StageCut.mixed(self.pool.cuts + self.pool.walls, weights)

    def refined(self, point: Floats, enough: float) -> CutProgram | None:
        """Return the program with more levels around a point; None if they would gain little."""
        state, levels, error = point[self.state], dict(self.levels), 0.0
        for k, profile in self.pool.highest(state).profiles.items():
            at, span = levels[k], self.pool.boundary.units[k]
            j = int(np.argmin(np.abs(at - state[k])))
            beside, added, worst = at[max(j - 1, 0) : j + 2], [], 0.0
            for lower, upper in itertools.pairwise(beside):
                part = profile.over(lower, upper)
                chord = np.interp(part.levels, (lower, upper), part.values[[0, -1]])
                added += [part.levels[np.argmax(chord - part.values)]]
                added += np.linspace(lower, upper, _PARTS + 1).tolist()
                scallop = self._bends[k] * (upper - lower) ** 2 / 4
                worst = max(worst, (chord - part.values).max() + scallop)
            levels[k], error = _distinct(np.append(at, added), span), error + worst
        if error <= enough:
            return None
        return CutProgram(self.stage, self.state, self.pool, levels, state, self.penalty)


def _bend(pool: CutPool, k: int) -> float:
    """Return the weight of a variable's square that makes its latest profiles about convex."""
    lower, upper = np.clip(pool.limits[:, k], *pool.boundary.wide[:, k])
    if upper - lower < tolerances.SMALLEST_WIDTH * pool.boundary.units[k]:
        return 0.0
    at, step = np.linspace(lower, upper, _BEND_LEVELS, retstep=True)
    profiles: list[Profile] = [cut.profiles[k] for cut in pool.cuts if k in cut.profiles][-4:]
    return max(-min(np.diff(one(at[1:-1]), 2).min() for one in profiles), 0.0) / step**2 * 0.6


def _rows(width: int, columns: Ints, entries: Floats, own: Ints) -> Matrix:
    """Return `entries` over some columns as a matrix, with a 1 in any `own` column of each row."""
    count = len(entries)
    rows, held, data = (
        np.repeat(np.arange(count), len(columns)),
        np.tile(columns, count),
        entries.ravel(),
    )
    if len(own):
        rows, data = np.append(rows, np.arange(count)), np.append(data, np.ones(count))
        held = np.append(held, np.broadcast_to(own, count))
    return from_entries(rows, held, data, (count, width))

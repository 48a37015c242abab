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
from ..program.curves import X
from ..program.program import Columns, Program, Rows
from ..relaxation.new_terms import ProgramBuilder
from ..stores.profiles import Profile
from .cut_pool import CutPool, StageCut

_NEARBY = 2.0 ** np.arange(-7, -3)  # shares of the range, on either side of where a store begins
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
        program, cuts = stage, pool.cuts
        self._weights: dict[int, Ints] = {}
        self._bends = {k: _bend(pool, k) for k in levels}
        for k, at in levels.items():
            program = self._with_weights(program, k, at)
        held = np.concatenate([state, *self._weights.values()]).astype(int)
        intercepts, slopes = self._seen(near)
        cost = program.cost + np.bincount(held, slopes[self._lead], program.width)
        program = dataclasses.replace(
            program, cost=cost, constant=program.constant + intercepts[self._lead]
        )

        self._others = np.delete(np.arange(len(cuts)), self._lead)
        self._excess, self._first_row = program.width, len(program.rows)
        program = program.extended(Columns.new(int(len(cuts) > 1), lower=0.0), cost=1.0)
        slacks = len(pool.walls) * (penalty is not None)
        self._slacks = program.width + np.arange(slacks)
        program = program.extended(Columns.new(slacks, lower=0.0), cost=penalty or 0.0)
        width, lead = program.width, self._lead
        above = _rows(width, held, slopes[lead] - slopes[self._others], self._excess)
        walls = np.reshape([wall.slope for wall in pool.walls], (len(pool.walls), len(state)))
        room = tolerances.CUT_MARGIN + np.array([wall.intercept for wall in pool.walls])
        rows = [
            Rows.new(above, intercepts[self._others] - intercepts[lead], np.inf),
            Rows.new(_rows(width, state, -walls, self._slacks if slacks else None), room, np.inf),
        ]
        self.program = program.extended(rows=rows)

    def _with_weights(self, program: Program, k: int, at: Floats) -> Program:
        """Add the weights on a variable's levels, with the cost of their variance."""
        column, span, middle = self.state[k], self.pool.boundary.units[k], (at[0] + at[-1]) / 2
        shares, bend = (at - middle) / span, self._bends[k] * span**2
        if bend:
            builder = ProgramBuilder(program)
            centred = "pow", ("sum", float(-middle / span), ((float(1 / span), X),)), 2
            square = builder.curves(builder.curve_number(centred), np.array([column]))
            program = builder.finished()
            program = dataclasses.replace(
                program, cost=program.cost - bend * np.bincount(square, minlength=program.width)
            )
        self._weights[k] = weights = program.width + np.arange(len(at))
        width, entries = weights[-1] + 1, np.array([np.append(0 * at + 1, 0), [*shares, -1 / span]])
        level = np.array([1.0, -middle / span])
        rows = Rows.new(_rows(width, np.append(weights, column), entries, None), level, level)
        added = Columns.new(len(at), lower=0.0, upper=1.0, period=program.columns.period[column])
        return program.extended(added, [rows], bend * shares**2)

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
        """Return the program with more levels around a point; None if they would gain too little."""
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
    """Return the weight of a variable's square that makes its latest profiles convex, by and large."""
    lower, upper = np.clip(pool.limits[:, k], *pool.boundary.wide[:, k])
    if upper - lower < tolerances.SMALLEST_WIDTH * pool.boundary.units[k]:
        return 0.0
    at, step = np.linspace(lower, upper, budgets.SEEN_LEVELS + 2, retstep=True)
    profiles: list[Profile] = [cut.profiles[k] for cut in pool.cuts if k in cut.profiles][-4:]
    return max(-min(np.diff(one(at[1:-1]), 2).min() for one in profiles), 0.0) / step**2 * 0.6


def _rows(width: int, columns: Ints, entries: Floats, own: Ints | int | None) -> Matrix:
    """Return dense `entries` over some columns as a matrix, with a 1 in each row's `own` column."""
    count = len(entries)
    rows, held, data = (
        np.repeat(np.arange(count), len(columns)),
        np.tile(columns, count),
        entries.ravel(),
    )
    if own is not None:
        rows, data = np.append(rows, np.arange(count)), np.append(data, np.ones(count))
        held = np.append(held, np.broadcast_to(own, count))
    return from_entries(rows, held, data, (count, width))

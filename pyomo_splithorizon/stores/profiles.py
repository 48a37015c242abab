"""A cost by the level of one store, as a piecewise linear function that can be summed and cut."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import tolerances
from ..native import compiled
from ..program.arrays import Floats
from .future import StoreFuture
from .polylines import AT, COUNT, FACTS, LOSS, MOST_NODES, ROWS, VALUE, shorten

_END = 0.01  # the share of the range whose slope goes on beyond it


@compiled
def _shorten(work: Floats, most: int) -> None:
    shorten(work, most)


@dataclass(frozen=True)
class Profile:
    """`values` at two or more ascending `levels`. Beyond those it goes on in a straight line."""

    levels: Floats
    values: Floats

    def __call__(self, at: Any) -> Any:
        levels, values = self.levels, self.values
        found, inside = np.interp(at, levels, values), np.clip(at, levels[0], levels[-1])
        if np.all(inside == at):
            return found
        step = _END * (levels[-1] - levels[0]) * np.where(at < inside, 1, -1)
        return found + (at - inside) * (np.interp(inside + step, levels, values) - found) / step

    @classmethod
    def total(cls, weighted: Sequence[tuple[float, Profile]]) -> Profile:
        """Return the sum of profiles with their weights."""
        levels = np.unique(np.concatenate([one.levels for _, one in weighted]))
        return cls(levels, np.sum([weight * one(levels) for weight, one in weighted], axis=0))

    @classmethod
    def alive(cls, levels: Floats, values: Floats, ceiling: float) -> Profile | None:
        """Return a store's table over the levels that may have a future; None if none has.

        A value above `ceiling` marks one that has none. The walls at those are levelled.
        """
        alive = np.flatnonzero(values <= ceiling)
        if not len(alive):
            return None
        near, values = tolerances.WATER_TABLE_EDGE * np.ptp(levels), values.copy()
        first, last = max(alive[0] - 1, 0), min(alive[-1] + 1, len(levels) - 1)
        if first < alive[0]:
            values[levels <= levels[alive[0]] + near] = values[
                levels <= levels[alive[0]] + near
            ].min()
        if last > alive[-1]:
            values[levels >= levels[alive[-1]] - near] = values[
                levels >= levels[alive[-1]] - near
            ].min()
        values = np.minimum(values, values[values <= ceiling].max())
        return cls(levels[first : last + 1], values[first : last + 1])

    def over(self, lower: float, upper: float) -> Profile:
        """Return the same function with its levels from `lower` to `upper`."""
        inner = self.levels[(self.levels > lower) & (self.levels < upper)]
        levels = np.concatenate([[lower], inner, [upper]])
        return Profile(levels, self(levels))

    def higher(self, other: Profile) -> Profile:
        """Return the larger of two profiles at each level."""
        levels = np.union1d(self.levels, other.levels)
        apart = self(levels) - other(levels)
        k = np.flatnonzero(apart[:-1] * apart[1:] < 0)
        crossings = levels[k] + np.diff(levels)[k] * apart[k] / (apart[k] - apart[k + 1])
        levels = np.union1d(levels, crossings)
        return Profile(levels, np.maximum(self(levels), other(levels)))

    def thinned(self, most: int) -> Profile:
        """Return a profile of at most so many nodes that is nowhere higher."""
        bottom, span, least = self.levels[0], np.ptp(self.levels), self.values.min()
        work, count = np.zeros((ROWS, len(self.levels) + 8)), len(self.levels)
        work[AT, :count], work[VALUE, :count] = (self.levels - bottom) / span, self.values - least
        loss = tolerances.ROUNDING * np.ptp(self.values) + tolerances.TINY
        work[FACTS, [COUNT, MOST_NODES, LOSS]] = count, most, loss
        _shorten(work, most)
        levels, values = work[[AT, VALUE], : int(work[FACTS, COUNT])]
        levels, first = np.unique(bottom + span * levels, return_index=True)
        return Profile(levels, np.minimum.reduceat(values, first) + least)

    def parabola(self, at: float, straight: bool = False) -> tuple[float, float, float]:
        """Return the constant, slope and square's weight of a cut that is near the value `at`."""
        nothing, step = np.zeros(0, dtype=int), _END * np.ptp(self.levels)
        future = StoreFuture.of(0, nothing, nothing, [np.array([self.levels, self.values])])
        steepest = max(future.steepest, 2 * np.ptp(self(at + np.array([-step, step]))) / step)
        future = dataclasses.replace(future, steepest=steepest, straight=straight)
        return future.cut(np.array([at]))[:3]

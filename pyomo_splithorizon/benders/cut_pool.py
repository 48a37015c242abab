"""The cost-to-go at the end of one stage of many: cuts, which may hold store tables whole."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, Mask
from ..program.curves import SQUARE, Curve, CurveTable
from ..stores.profiles import Profile
from .cuts import Cut


@dataclass(frozen=True)
class Boundary:
    """What one stage hands to the next. A *state* has its variables, and then its `curves`.

    Attributes
    ----------
    names, integer
        Of the variables.
    reach, declared
        Shape (2, variables): bounds that hold on every path, and those that any model declares.
    curves
        Pairs of a variable's position and a curve of it that cuts may use.
    """

    names: tuple[str, ...] = ()
    integer: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    reach: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    declared: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    curves: tuple[tuple[int, Curve], ...] = ()

    @property
    def size(self) -> int:
        """The length of a state."""
        return len(self.names) + len(self.curves)

    @property
    def wide(self) -> Floats:
        """The declared bounds, and the reach where there are none. Tables cover these."""
        return np.where(np.isfinite(self.declared), self.declared, self.reach)

    @property
    def units(self) -> Floats:
        """A size for each variable, by which distances are measured."""
        width = self.wide[1] - self.wide[0]
        size = np.nan_to_num(np.abs(self.wide), posinf=0.0).max(axis=0, initial=0.0)
        size = np.maximum(np.nan_to_num(width, posinf=0.0), tolerances.SMALLEST_WIDTH * size)
        return np.where(np.isfinite(width) & (size > 0), size, np.maximum(size, 1.0))

    def square_of(self, variable: int) -> int | None:
        """Return the position of a variable's square in a state, if it is there."""
        found = (variable, SQUARE) in self.curves
        return len(self.names) + self.curves.index((variable, SQUARE)) if found else None

    def including(self, state: Floats) -> Boundary:
        """Return the boundary with bounds that hold a state; itself if they do."""
        values, wide = state[: len(self.names)], self.wide
        if (np.abs(values - np.clip(values, *wide)) <= tolerances.CUT_MARGIN * self.units).all():
            return self
        wide = np.array([np.minimum(wide[0], values), np.maximum(wide[1], values)])
        return dataclasses.replace(self, reach=wide, declared=wide)

    def state(self, values: Floats) -> Floats:
        """Return the state in which the variables have these values."""
        if not self.curves:
            return values
        arguments, curves = zip(*self.curves, strict=True)
        found = CurveTable(curves).values(np.arange(len(curves)), values[list(arguments)])
        return np.append(values, found)


@dataclass(frozen=True)
class StageCut(Cut):
    """A cut with, beside its linear part, a profile for some of the state's variables.

    Attributes
    ----------
    shares
        Shape (scenarios,). The weights with which the next stage's scenarios went into it.
    is_proven
        False for a cut from a local solver, which steers the policy and no bound.
    """

    profiles: Mapping[int, Profile] = field(default_factory=dict)
    shares: Floats = field(default_factory=lambda: np.ones(1))
    is_proven: bool = True

    def value(self, state: Floats) -> float:
        """Return the cut's value at a state."""
        return super().value(state) + float(sum(p(state[k]) for k, p in self.profiles.items()))

    @classmethod
    def mixed(cls, cuts: Sequence[StageCut], weights: Floats) -> StageCut:
        """Return the weighted sum of cuts, with the first one's trial."""
        used = [(float(w), cut) for w, cut in zip(weights, cuts, strict=True) if w > 0]
        profiles = {
            k: Profile.total([(w, cut.profiles[k]) for w, cut in used if k in cut.profiles])
            for k in sorted({k for _, cut in used for k in cut.profiles})
        }
        slope = np.sum([w * cut.slope for w, cut in used], axis=0)
        intercept = math.fsum(w * cut.intercept for w, cut in used)
        is_proven = all(cut.is_proven for _, cut in used)
        return cls(intercept, slope, cuts[0].trial, profiles=profiles, is_proven=is_proven)

    @classmethod
    def limit(cls, boundary: Boundary, variable: int, side: int, level: float) -> StageCut:
        """Return the feasibility cut for a variable's lower (0) or upper (1) limit."""
        slope = np.zeros(boundary.size)
        slope[variable] = (2 * side - 1) / boundary.units[variable]
        return cls(-level * slope[variable], slope, np.full(len(slope), np.nan), feasibility=True)

    def lines(self, boundary: Boundary, levels: int) -> list[Cut]:
        """Return `line` at the trial, and at so many even levels of each profile's variable."""
        found = [self.line(boundary, self.trial)]
        for k, profile in self.profiles.items():
            rest = dataclasses.replace(
                self, profiles={j: p for j, p in self.profiles.items() if j != k}
            )
            base, values = rest.line(boundary, self.trial), self.trial[: len(boundary.names)].copy()
            alone = StageCut(base.intercept, base.slope, self.trial, profiles={k: profile})
            for level in np.linspace(boundary.wide[0, k], boundary.wide[1, k], levels):
                values[k] = level
                found.append(alone.line(boundary, boundary.state(values.copy())))
        return found

    def line(self, boundary: Boundary, state: Floats) -> Cut:
        """Return a cut without profiles that is below this one, and near it at a state."""
        intercept, slope = self.intercept, self.slope.copy()
        for k, profile in self.profiles.items():
            square = boundary.square_of(k)
            level, rise, bend = profile.parabola(state[k], straight=square is None)
            intercept, slope[k] = intercept + level, slope[k] + rise
            slope[k if square is None else square] += bend
        return Cut(float(intercept), slope, state, self.feasibility)


@dataclass(frozen=True)
class CutPool:
    """All that is known of the cost after a boundary, which is at least the highest of `cuts`.

    `walls` are its feasibility cuts. Their unit is the range of a variable.
    """

    boundary: Boundary = field(default_factory=Boundary)
    cuts: tuple[StageCut, ...] = ()
    walls: tuple[StageCut, ...] = ()

    @classmethod
    def of_the_end(cls) -> CutPool:
        """Return the pool after the last stage, where nothing more is to pay."""
        return cls(cuts=(StageCut(0.0, np.zeros(0), np.zeros(0)),))

    def values(self, state: Floats) -> Floats:
        """Return each cut's value at a state."""
        intercepts, slopes, tabled = self._arrays
        values = intercepts + slopes @ state
        values[tabled] = [self.cuts[k].value(state) for k in tabled]
        return values

    @functools.cached_property
    def _arrays(self) -> tuple[Floats, Floats, Ints]:
        slopes = np.reshape([cut.slope for cut in self.cuts], (len(self.cuts), self.boundary.size))
        tabled = np.flatnonzero([bool(cut.profiles) for cut in self.cuts])
        return np.array([cut.intercept for cut in self.cuts]), slopes, tabled

    def value(self, state: Floats) -> float:
        """Return the cost-to-go at a state, by the cuts."""
        return float(self.values(state).max(initial=-math.inf))

    def highest(self, state: Floats) -> StageCut:
        """Return the cut that gives `value`."""
        return self.cuts[int(np.argmax(self.values(state)))]

    def breach(self, state: Floats) -> float:
        """Return how far a state is beyond the feasibility cuts."""
        return max((wall.value(state) for wall in self.walls), default=-math.inf)

    @property
    def swing(self) -> float:
        """How much the latest cut changes over the ranges of the state's variables."""
        cut, units = self.cuts[-1], self.boundary.units
        tabled = sum(np.ptp(profile.values) for profile in cut.profiles.values())
        return float(np.abs(cut.slope[: len(units)]) @ units + tabled)

    @property
    def is_linear(self) -> bool:
        """Whether an LP can hold the pool as it is."""
        return not len(self._arrays[2]) and all(c.is_proven for c in self.cuts + self.walls)

    @functools.cached_property
    def limits(self) -> Floats:
        """Shape (2, variables): the bounds that the proven feasibility cuts put on single ones."""
        limits = np.repeat([[-np.inf], [np.inf]], len(self.boundary.names), axis=1)
        for wall in self.walls:
            if (place := self._limited(wall)) is not None:
                level = -wall.intercept / wall.slope[place[1]]
                limits[place] = (min if place[0] else max)(limits[place], level)
        return limits

    def _limited(self, wall: StageCut) -> tuple[int, int] | None:
        """Return the side and the variable, if a cut is a proven limit on one."""
        held = np.flatnonzero(wall.slope)
        if len(held) != 1 or held[0] >= len(self.boundary.names) or not wall.is_proven:
            return None
        return int(wall.slope[held[0]] > 0), int(held[0])

    def widened(self, boundary: Boundary) -> CutPool:
        """Return the pool on a boundary that has further variables, or further curves."""
        count, more = len(self.boundary.names), len(boundary.names) - len(self.boundary.names)

        def padded(values: Floats) -> Floats:
            values = np.insert(values, count, np.zeros(more))
            return np.pad(values, (0, boundary.size - len(values)))

        cuts, walls = (
            tuple(dataclasses.replace(c, slope=padded(c.slope), trial=padded(c.trial)) for c in own)
            for own in (self.cuts, self.walls)
        )
        return CutPool(boundary, cuts, walls)

    def with_wall(self, wall: StageCut) -> CutPool:
        """Return the pool with a feasibility cut, unless that is a limit which it has already."""
        if (place := self._limited(wall)) is None:
            return dataclasses.replace(self, walls=(*self.walls, wall))
        known = self.limits[place] * wall.slope[place[1]] + wall.intercept
        if known <= tolerances.SAME_STATE:
            return self
        others = (old for old in self.walls if self._limited(old) != place)
        return dataclasses.replace(self, walls=(*others, wall))

    def with_cut(self, cut: StageCut, nodes: int) -> CutPool:
        """Return the pool with one more cut, whose profiles are thinned to so many `nodes`."""
        if not cut.is_proven:  # an earlier tangent that is above this one was too high
            at = cut.value(cut.trial)
            kept = (old for old in self.cuts if old.is_proven or old.value(cut.trial) < at)
            return dataclasses.replace(self, cuts=(*kept, cut))
        thinned = {k: profile.thinned(nodes) for k, profile in cut.profiles.items()}
        pool = dataclasses.replace(
            self, cuts=(*self.cuts, dataclasses.replace(cut, profiles=thinned))
        )
        return pool._pruned(budgets.STAGE_CUTS[not cut.profiles])

    def _pruned(self, most: int) -> CutPool:
        """Drop, from the oldest on, cuts that are not the highest at any cut's trial."""
        if len(self.cuts) <= most:
            return self
        useful = {int(np.argmax(self.values(cut.trial))) for cut in self.cuts}
        idle = [k for k in range(len(self.cuts) - 1) if k not in useful][
            : len(self.cuts) - most // 2
        ]
        return dataclasses.replace(
            self, cuts=tuple(cut for k, cut in enumerate(self.cuts) if k not in idle)
        )

    def along(self, variable: int, levels: Floats, state: Floats) -> Floats:
        """Return the cost-to-go at some levels of one variable, with the others as in `state`."""
        values = np.tile(state[: len(self.boundary.names)], (len(levels), 1))
        values[:, variable] = levels
        states = np.array([self.boundary.state(row) for row in values])
        costs = [
            cut.intercept
            + states @ cut.slope
            + sum(p(states[:, k]) for k, p in cut.profiles.items())
            for cut in self.cuts
        ]
        return np.max(costs, axis=0)

"""From several cuts on a stage's closing state, one cost for each store that is below them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .. import tolerances
from ..program.arrays import Floats, Ints
from ..program.intervals import times
from .profiles import Profile


@dataclass(frozen=True)
class Separable:
    """A cost that is `intercept + slope @ state`, plus a profile for some entries of the state."""

    intercept: float
    slope: Floats
    profiles: Mapping[int, Profile]


@dataclass(frozen=True)
class Closing:
    """A store's part of the state: the entry of its `level`, that one's range, and its switches.

    `modes` are the settings of the store's last switches that the state tells apart. `on` has shape
    (modes, switches), and says which of the entries `switches` each sets.
    """

    level: int
    lower: float
    upper: float
    switches: Ints
    modes: Ints
    on: Floats

    def part(self, cost: Separable) -> list[Profile]:
        """Return what a cost puts on the store, for each mode."""
        flat = Profile(np.array([self.lower, self.upper]), np.zeros(2))
        own = cost.profiles.get(self.level, flat).over(self.lower, self.upper)
        values = own.values + cost.slope[self.level] * own.levels
        return [Profile(own.levels, values + x) for x in self.on @ cost.slope[self.switches]]


def closing_costs(
    cuts: Sequence[Separable], stores: Sequence[Closing], box: Floats, near: Floats
) -> tuple[float, Floats, list[list[Profile]]]:
    """Return a constant, slopes on the entries in no store, and each store's profile by mode.

    Their sum is at least the first cut, and at most the highest cut, within the stores' ranges and
    the `box` of the other entries. Each store's profile is raised to any other cut wherever that is
    higher whatever the rest of the state is. With one store, that is the highest cut itself.
    """
    owned = np.zeros(len(near), dtype=bool)
    for store in stores:
        owned[store.level] = owned[store.switches] = True
    (constant, slope), *rests = (_rest(cut, owned, near) for cut in cuts)
    found = [store.part(cuts[0]) for store in stores]
    for cut, (level, rise) in zip(cuts[1:], rests, strict=True):
        spare = level - constant + times(rise - slope, np.where(rise > slope, *box)).sum()
        parts = [store.part(cut) for store in stores] if np.isfinite(spare) else []
        apart = np.array([_apart(*pair) for pair in zip(parts, found, strict=False)])
        for k, part in enumerate(parts):
            shift = spare + np.delete(apart[:, 0], k).sum()
            if shift + apart[k, 1] > tolerances.NEGLIGIBLE * np.ptp(found[k][0].values):
                pairs = zip(found[k], part, strict=True)
                found[k] = [old.higher(Profile(p.levels, p.values + shift)) for old, p in pairs]
                apart[k] = _apart(part, found[k])
    return constant, slope, found


def _rest(cut: Separable, owned: Floats, near: Floats) -> tuple[float, Floats]:
    """Return a cut's constant and its slopes outside the stores, where a profile is a line."""
    constant, slope = cut.intercept, cut.slope * ~owned
    for k, profile in cut.profiles.items():
        if not owned[k]:  # a store of the next stage, but not of this one
            level, rise, _ = profile.parabola(near[k], straight=True)
            constant, slope[k] = constant + level, slope[k] + rise
    return constant, slope


def _apart(ours: Sequence[Profile], theirs: Sequence[Profile]) -> tuple[float, float]:
    """Return the least and the most by which some profiles are above others."""
    pairs = zip(ours, theirs, strict=True)
    apart = np.concatenate(
        [np.append(a.values - b(a.levels), a(b.levels) - b.values) for a, b in pairs]
    )
    return float(apart.min()), float(apart.max())

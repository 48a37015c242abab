"""The store tables of one stage of many: from a given state, towards a future with a cost."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import tolerances
from ..clock import Clock
from ..program.arrays import Floats, Ints
from .decompose import Sampling
from .profiles import Profile
from .tables import Plan, Tables


@dataclass(frozen=True)
class Separable:
    """A cost that is `intercept + slope @ state`, plus a profile for some entries of the state."""

    intercept: float
    slope: Floats
    profiles: Mapping[int, Profile]


@dataclass(frozen=True)
class Ends:
    """What lies on either side of a stage.

    Attributes
    ----------
    incoming, outgoing
        The columns of the states before and after it.
    point
        Over the stage's columns: the incoming state, and a guess of the outgoing one.
    future, limits
        A lower bound on the cost after the stage, and on each entry of the state the least and the
        most that have a future, shape (2, states).
    completed
        From a point of the stage to one of the program in which the stage is solved.
    """

    incoming: Ints
    outgoing: Ints
    point: Floats
    future: Separable
    limits: Floats
    completed: Callable[[Floats], Floats]


class TablesBetween(Tables):
    """Tables whose bound is on a stage's cost from a given state, with that of its future.

    `found` must have the incoming and then the outgoing columns as its open variables. Most of their
    rows get prices that are no search's to choose: a known cost, or one that leaves nothing to gain.
    Call `between` before solving.
    """

    _ends: Ends
    _constant: float  # what the future adds to the bound, beside the stores' ends and the prices
    _opened: dict[int, int]  # the store that each of some incoming states opens
    _handed: Ints  # the incoming states that are in no store
    _homes: Ints  # and their slots
    _pins: Ints  # the priced rows of all incoming and outgoing states
    _known: Ints  # those of the states but for any that a store decides again, at a price

    def between(self, ends: Ends) -> Self | None:
        """Return these tables with the given ends; None if no closing state has a future."""
        new, found, groups = copy.copy(self), self.found, self.found.groups
        new._ends, new.starts, new.ends, point = ends, {}, {}, ends.point
        constant, slope = ends.future.intercept, ends.future.slope.copy()
        profiles, new._opened = dict(ends.future.profiles), dict[int, int]()
        for store, (own, stages) in enumerate(zip(self.stores, self.stages, strict=True)):
            first, last = groups.column[own.slots[[0, -1]]]
            for k in np.flatnonzero(ends.incoming == first).tolist():
                new._opened[k] = store
                new.starts[store] = float(
                    np.clip((point[first] - stages.bottom) / stages.span, 0, 1)
                )
            for k in np.flatnonzero(ends.outgoing == last).tolist():
                room = tolerances.TABLE_ROOM * np.array([-1, 1])
                lower, upper = (ends.limits[:, k] - stages.bottom) / stages.span + room
                lower, upper = max(lower, stages.lower[-1]), min(upper, stages.upper[-1])
                if not lower < upper:
                    return None
                later = profiles.pop(k, Profile(np.array([0.0, 1.0]), np.zeros(2)))
                later = Profile((later.levels - stages.bottom) / stages.span, later.values)
                later = later.over(lower, upper).thinned(self.nodes)
                constant += later.values.min()
                new.ends[store] = np.array([later.levels, later.values - later.values.min()])
        for k, profile in profiles.items():  # a store of the next stage, but not of this one
            level, rise, _ = profile.parabola(point[ends.outgoing[k]], straight=True)
            constant, slope[k] = constant + level, slope[k] + rise

        opened = np.append(ends.incoming, ends.outgoing)
        new._pins = np.searchsorted(groups.priced_rows, found.prepared.pins)
        handed = np.setdiff1d(np.arange(len(ends.incoming)), list(new._opened))
        is_housed = np.append(groups.link, 0)[groups.group[groups.home[ends.incoming[handed]]]] >= 0
        new._handed, new._known = handed[~is_housed], np.delete(np.arange(len(opened)), handed[is_housed])
        new._homes = groups.home[ends.incoming[new._handed]]
        new._constant = constant + float(slope @ point[ends.outgoing])
        new.given = np.isin(np.arange(groups.program.width), new._homes)
        lower, upper = groups.priced.lower.copy(), groups.priced.upper.copy()
        lower[new._pins] = upper[new._pins] = point[opened]
        priced = dataclasses.replace(groups.priced, lower=lower, upper=upper)
        known = np.append(np.zeros(len(ends.incoming)), -slope)
        new.found = dataclasses.replace(
            found,
            groups=dataclasses.replace(groups, priced=priced),
            prepared=dataclasses.replace(found.prepared, pin_prices=known),
        )
        return new

    def resampled(self, sampling: Sampling) -> Self:
        """Return the same tables, between the same ends, at another resolution."""
        finer = super().resampled(sampling).between(self._ends)
        assert finer is not None
        return finer

    def with_known(self, prices: Floats) -> Floats:
        """Return the prices with those of the incoming and outgoing states set."""
        prices = prices.copy()
        prices[self._pins[self._known]] = self.found.prepared.pin_prices[self._known]
        prices[self._pins[self._handed]] = self.costs(prices).of_slots[self._homes]
        return prices

    def solve(self, prices: Floats, clock: Clock) -> Plan:
        """Solve every store from the given state, as `Tables.solve` does."""
        priced, handed = self.found.groups.priced, self._pins[self._handed]
        plan = super().solve(self.with_known(prices), clock)
        # At no cost a handed state is anywhere in the plan. Its rows should see it where it is.
        moves = np.bincount(self._homes, (priced.lower - plan.activity)[handed], len(self.given))
        activity = plan.activity + priced.matrix @ moves
        activity[self._pins[self._known]] = priced.lower[self._pins[self._known]]
        return dataclasses.replace(plan, bound=plan.bound + self._constant, activity=activity)

    def slot_values(self, points: Ints, shares: Floats, states: list[Floats]) -> Floats:
        """Each variable slot's value in a mix, with the incoming state as it is given."""
        values = super().slot_values(points, shares, states)
        values[self._homes] = self._ends.point[self._ends.incoming[self._handed]]
        return values

    def point(self, slots: Floats) -> Floats:
        """The point that takes each variable from its home, in the program that is solved."""
        point, ends = super().point(slots), self._ends
        point[ends.incoming] = ends.point[ends.incoming]
        return ends.completed(point)

    def cut(self, plan: Plan) -> Separable | None:
        """Return a plan's bound as a function of the incoming state.

        Each profile reaches only as far as its store may have a future. None if one has none.
        """
        state, costs = self._ends.point[self._ends.incoming], self.costs(plan.prices)
        slope, profiles = plan.prices[self._pins[: len(state)]], dict[int, Profile]()
        intercept = plan.bound - float(slope @ state)
        for k, store in self._opened.items():
            (levels, values), stages = plan.at_split[store][0], self.stages[store]
            if (profile := Profile.alive(levels, values, 2 * self.largest(store, costs))) is None:
                return None
            at = stages.bottom + stages.span * self.starts[store]
            intercept, profiles[k] = intercept - float(np.interp(at, levels, values)), profile
        return Separable(intercept, slope, profiles)

"""The store tables of one stage of many: from a given state, towards a future with a cost."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import tolerances
from ..clock import Clock
from ..program.arrays import Floats, Ints
from .closing import Closing, Separable, closing_costs
from .decompose import Sampling
from .groups import SWITCH
from .profiles import Profile
from .tables import Plan, Tables


@dataclass(frozen=True)
class Ends:
    """What lies on either side of a stage.

    Attributes
    ----------
    incoming, outgoing
        The columns of the states before and after it.
    point
        Over the stage's columns: the incoming state, and a guess of the outgoing one.
    cuts, limits
        Lower bounds on the cost after the stage, and on each entry of the state the least and the
        most that have a future, shape (2, states).
    completed
        From a point of the stage to one of the program in which the stage is solved.
    """

    incoming: Ints
    outgoing: Ints
    point: Floats
    cuts: Sequence[Separable]
    limits: Floats
    completed: Callable[[Floats], Floats]


class TablesBetween(Tables):
    """Tables whose bound is on a stage's cost from a given state, with that of its future.

    `found` must have the incoming and then the outgoing columns as its open variables. Most of
    their prices are no search's to choose: a known cost, or one that leaves nothing to gain.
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
        new._ends, new._opened, new.starts, new.ends, point = ends, {}, {}, {}, ends.point
        new.stages, closings = list(self.stages), dict[int, Closing]()
        for store, (own, stages) in enumerate(zip(self.stores, self.stages, strict=True)):
            first, last = groups.column[own.slots[[0, -1]]]
            for k in np.flatnonzero(ends.incoming == first).tolist():
                share = (point[first] - stages.bottom) / stages.span
                new._opened[k], new.starts[store] = store, float(np.clip(share, 0, 1))
            for k in np.flatnonzero(ends.outgoing == last).tolist():
                closings[store] = self._closing(store, k, ends)
        if not all(one.lower < one.upper for one in closings.values()):
            return None
        c = found.prepared.program.columns.take(ends.outgoing)
        box = np.clip(ends.limits, c.lower, c.upper)
        costs = closing_costs(ends.cuts, list(closings.values()), box, point[ends.outgoing])
        constant, slope = costs[:2]
        for (store, closing), profiles in zip(closings.items(), costs[2], strict=True):
            stages, thinned = self.stages[store], [one.thinned(self.nodes) for one in profiles]
            constant += (least := min(one.values.min() for one in thinned))
            new.ends[store] = {
                mode: np.array([(one.levels - stages.bottom) / stages.span, one.values - least])
                for mode, one in zip(closing.modes.tolist(), thinned, strict=True)
            }
            carried = stages.carried.copy()
            carried[np.flatnonzero(~stages.resting)[-1] + 1 :] = closing.modes[-1]
            new.stages[store] = stages._replace(carried=carried)

        opened = np.append(ends.incoming, ends.outgoing)
        new._pins = np.searchsorted(groups.priced_rows, found.prepared.pins)
        handed = np.setdiff1d(np.arange(len(ends.incoming)), list(new._opened))
        is_housed = np.append(groups.link, 0)[groups.group[groups.home[ends.incoming[handed]]]] >= 0
        new._handed, new._known = (
            handed[~is_housed],
            np.delete(np.arange(len(opened)), handed[is_housed]),
        )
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

    def _closing(self, store: int, level: int, ends: Ends) -> Closing:
        """Return a store's part of the outgoing state, in which its level is the entry `level`."""
        stages, groups = self.stages[store], self.found.groups
        room = tolerances.TABLE_ROOM * stages.span * np.array([-1, 1])
        own = stages.bottom + stages.span * np.array([stages.lower[-1], stages.upper[-1]])
        lower, upper = np.clip(ends.limits[:, level] + room, *own)
        link = self.stores[store].first_link + np.count_nonzero(~stages.resting) - 1
        is_last = (groups.role == SWITCH) & (np.append(groups.link, -1)[groups.group] == link)
        slots = np.flatnonzero(is_last)
        _, switches, first = np.intersect1d(
            ends.outgoing, groups.column[slots], return_indices=True
        )
        bits = 1 << groups.bit[slots[first]]
        modes = np.flatnonzero(np.arange(bits.sum() + 1) & ~bits.sum() == 0)
        return Closing(level, lower, upper, switches, modes, 1.0 * (modes[:, None] & bits > 0))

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

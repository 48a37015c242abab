"""The stores' tables at given prices: a bound on the program, and a plan that follows them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .. import budgets, tolerances
from ..clock import Clock
from ..program.arrays import Floats, Ints
from ..program.intervals import times
from ..threads import side_by_side
from .decompose import Decomposition, Sampling, stages_at
from .follow import follow
from .hulls import FIELDS, choose_cheapest, mixed_features
from .layout import Stages
from .polylines import FACTS, LOSS, MOST_NODES, WALL
from .sweep import ROUNDING, WORK_ROWS, sweep

Mix = tuple[Ints, Floats]  # points and shares, as in `Plan`
_NODES_BETWEEN_CHECKS = (
    200_000  # nodes swept between looks at the clock: some hundredths of a second
)


@dataclass(frozen=True)
class Plan:
    """What the stores do, each for itself, at one set of prices.

    Attributes
    ----------
    prices
        One for each priced row.
    bound
        Proven for the whole program.
    error
        How much more the plan costs than that: what the tables' few nodes have given away.
    activity
        Each priced row's value in this plan.
    states
        For each store, its state at each boundary.
    points, shares
        Shape (groups, 4): the mix of operating points that each group takes.
    at_split
        For each store, its table where the exact periods end, as `StoreTable.at` gives it.
    """

    prices: Floats
    bound: float
    error: float
    activity: Floats
    states: list[Floats]
    points: Ints
    shares: Floats
    at_split: list[list[Floats]]


@dataclass(frozen=True)
class Costs:
    """The costs of all features, shape (groups, width), and of all states, at one set of prices."""

    weights: Floats
    of_slots: Floats


@dataclass(frozen=True)
class StoreTable:
    """One store's cost-to-go at every boundary, with that boundary's own cost of the state.

    Attributes
    ----------
    nodes, counts
        As `sweep` fills them.
    largest
        More than any cost that can occur. A value above twice this marks a state without a future.
    """

    stages: Stages
    nodes: Floats
    counts: Ints
    largest: float

    def at(self, boundary: int) -> list[Floats]:
        """For each mode, an array (2, nodes) of levels in the state's units and their values."""
        stages, counts = self.stages, self.counts[boundary]
        rows = np.arange(stages.modes[boundary]) & stages.carried[boundary]
        scale, shift = np.array([[stages.span], [1.0]]), np.array([[stages.bottom], [0.0]])
        return [self.nodes[boundary, k, :, : counts[k]] * scale + shift for k in rows]


class Tables:
    """Solves the stores of one decomposition at one resolution.

    Parameters
    ----------
    split
        The first period after the exact ones.
    threads
        How many stores are solved at once. The result does not depend on it.

    Attributes
    ----------
    entries, work
        The size of the largest store's tables, and an estimate of one pass in seconds of one core.
    split_boundaries
        For each store, the boundary at which `split` begins.
    starts, ends
        By store, if the horizon is part of a longer one: the opening state, and the cost after the
        last by mode, as arrays (2, nodes). States are shares of the range, and costs from 0.
    given
        By slot: whether its value is decided before the horizon.
    """

    def __init__(
        self, found: Decomposition, sampling: Sampling, split: int, threads: int = 1
    ) -> None:
        self.found, self.sampling, self.split, self.threads = found, sampling, split, threads
        self.nodes = sampling.resolution.nodes
        self.stores, clouds = found.steps.stores, sampling.clouds
        self.stages = stages_at(found, sampling.resolution)
        self._priced_by_slot = sp.csr_array(found.groups.priced.matrix.T)
        self._size = np.zeros((len(clouds.first), found.width))
        most, usual = np.zeros((2, len(clouds.first) + 1), dtype=int)
        rank = np.argsort(found.steps.order)
        for (formulas, _), one in zip(found.shapes, sampling.tabulated, strict=True):
            size = np.abs([one.points.low, one.points.high]).max(axis=(0, 1), initial=0.0)
            self._size[rank[formulas.shape.members], : len(size)] = size
            counts, own = (
                np.bincount(one.points.cloud, minlength=1),
                1 + rank[formulas.shape.members],
            )
            most[own], usual[own] = counts.max(), max(counts.mean(), counts.max() / 4)
        most, usual = np.cumsum(most), np.cumsum(usual)
        self._corners = [int(np.diff(most[s.first_group]).max()) + 2 for s in self.stages]
        self._rank = rank
        self.entries = (
            max(len(s.modes) * int(s.carried.max() + 1) for s in self.stages) * self.nodes
        )
        self.work = budgets.STORE_WORK * len(self.stages) + sum(
            budgets.NODE_WORK * self.nodes * float(s.modes[1:].sum())
            + budgets.POINT_WORK
            * float(
                (s.modes[1:] * (s.slabs + 1) * (1 + (s.lateness > 0)))
                @ (np.diff(usual[s.first_group]) + 10)
            )
            for s in self.stages
        )
        program = found.prepared.program
        period = program.columns.period[program.links.closing]
        self.split_boundaries = []
        for store in self.stores:
            opens = np.flatnonzero(store.opens)
            own = period[store.first_link : store.first_link + len(opens) - 1]
            self.split_boundaries.append(int(opens[np.searchsorted(own, split)]))
        self.free = np.full(len(clouds.first), np.nan)
        self.starts: dict[int, float] = {}
        self.ends: dict[int, dict[int, Floats]] = {}
        self.given = np.zeros(found.groups.program.width, dtype=bool)

    def resampled(self, sampling: Sampling) -> Self:
        """Return the same tables at another resolution."""
        return type(self)(self.found, sampling, self.split, self.threads)

    def costs(self, prices: Floats) -> Costs:
        """Take the priced rows into the cost."""
        of_slots = self.found.groups.program.cost - self._priced_by_slot @ prices
        return Costs((self.found.weights @ of_slots).reshape(-1, self.found.width), of_slots)

    def largest(self, store: int, costs: Costs) -> float:
        """More than any part of a store's horizon can cost or earn."""
        stages, slots = self.stages[store], self.stores[store].slots
        own = slice(stages.first_group[0], stages.first_group[-1])
        states = np.abs(costs.of_slots[slots]).sum() * (abs(stages.bottom) + stages.span)
        states += max((end[1].max() for end in self.ends.get(store, {}).values()), default=0.0)
        return float(np.vdot(np.abs(costs.weights[own]), self._size[own]) + states) + 1e-100

    def _scratch(self, store: int) -> tuple[Any, ...]:
        corners, groups = self._corners[store], np.diff(self.stages[store].first_group).max()
        strip, hulls = np.empty((2 * corners, 2, FIELDS)), np.empty((3, corners, FIELDS))
        return strip, *hulls, np.zeros(groups + 1, dtype=np.int64)

    def table(
        self, store: int, costs: Costs, clock: Clock, pinned: Floats | None = None
    ) -> StoreTable:
        """A store's tables. `pinned` holds groups to given moves, and is NaN for the others."""
        stages, own, nodes = self.stages[store], self.stores[store], self.nodes
        state_cost, modes = costs.of_slots[own.slots] * own.opens, int(stages.modes.max())
        tables = np.empty((len(own.slots), stages.carried.max() + 1, 2, nodes))
        counts = np.full((len(own.slots), modes), 2)
        free = np.array([[stages.lower[-1], stages.upper[-1]], [0.0, 0.0]])
        for mode, (at, later) in self.ends.get(store, {0: free}).items():
            later = later + state_cost[-1] * (stages.bottom + stages.span * at)
            tables[-1, mode, :, : len(at)], counts[-1, mode] = (at, later), len(at)
        largest, work = self.largest(store, costs), np.zeros((WORK_ROWS, 12 * nodes + 128))
        work[FACTS, [MOST_NODES, LOSS, WALL]] = nodes, ROUNDING * largest, 4 * largest
        scratch = work, np.empty((modes, 2, nodes)), counts[0].copy(), *self._scratch(store)
        given = stages, self.sampling.clouds, costs.weights, self.free if pinned is None else pinned
        stride = max(_NODES_BETWEEN_CHECKS // (modes * nodes), 1)
        for last in range(len(stages.keep), 0, -stride):
            clock.check()
            sweep(*given, state_cost, tables, counts, max(last - stride, 0), last, *scratch)
        return StoreTable(stages, tables, counts, largest)

    def start(self, store: int, table: StoreTable) -> tuple[float, float]:
        """Return the given opening state, or else the best, and the store's cost from there."""
        at, value = table.nodes[0, 0, :, : table.counts[0, 0]]
        state = self.starts.get(store, at[np.argmin(value)])
        return state, float(np.interp(state, at, value))

    def walk(
        self, costs: Costs, store: int, table: StoreTable, mix: Mix, pinned: Floats | None = None
    ) -> Floats:
        """Follow a store's tables, and return its states. Fills in its groups' part of `mix`."""
        stages, states = self.stages[store], np.zeros(len(table.counts))
        states[0] = self.start(store, table)[0]
        given = stages, self.sampling.clouds, costs.weights, self.free if pinned is None else pinned
        tables = 1e3 * table.largest, table.nodes, table.counts
        follow(*given, *tables, states, *mix, *self._scratch(store))
        return stages.bottom + stages.span * states

    def solve(self, prices: Floats, clock: Clock) -> Plan:
        """Solve every store. The bound holds at any prices that lean only on limits that exist."""
        found, costs = self.found, self.costs(prices)
        points, shares = self.no_mix()

        def one(store: int) -> tuple[float, list[Floats], Floats]:
            table = self.table(store, costs, clock)
            at_split, least = table.at(self.split_boundaries[store]), self.start(store, table)[1]
            return least, at_split, self.walk(costs, store, table, (points, shares))

        jobs = [functools.partial(one, store) for store in range(len(self.stores))]
        solved = side_by_side(jobs, self.threads)
        values, at_split, states = zip(*solved, strict=True)
        bound = sum(values) + self.outside(costs, found.steps.housed, points)
        bound += self.level(prices) + found.groups.program.constant - self.margin(costs)
        clouds, features = self.sampling.clouds, np.zeros(costs.weights.shape)
        mixed_features(clouds, costs.weights, points, shares, features)
        of_slots = features.ravel() @ found.weights
        for store, state in zip(self.stores, states, strict=True):
            of_slots[store.slots] = state
        activity = found.groups.priced.matrix @ of_slots
        cost = np.vdot(costs.weights, features) + self.level(prices) + found.groups.program.constant
        cost += sum(
            (costs.of_slots[store.slots] * store.opens) @ state
            for store, state in zip(self.stores, states, strict=True)
        )
        for k, ends in self.ends.items():
            closing = (states[k][-1] - self.stages[k].bottom) / self.stages[k].span
            cost += min(np.interp(closing, *end) for end in ends.values())
        return Plan(
            prices,
            bound,
            max(float(cost) - bound, 0.0),
            activity,
            list(states),
            points,
            shares,
            list(at_split),
        )

    def no_mix(self) -> tuple[Ints, Floats]:
        """Arrays for the groups' points and shares, to be filled."""
        shares = np.zeros((len(self.free), 4))
        shares[:, 0] = 1.0
        points = np.zeros(shares.shape, dtype=np.int64)
        clouds = self.sampling.clouds
        points[:] = np.minimum(clouds.start[clouds.first], len(clouds.low) - 1)[:, None]
        return points, shares

    def outside(self, costs: Costs, first: int, points: Ints) -> float:
        """The least cost of the groups from `first` on, which are in no store."""
        return float(choose_cheapest(self.sampling.clouds, costs.weights, first, points))

    def level(self, prices: Floats) -> float:
        """What the priced rows' limits add to the bound."""
        rows = self.found.groups.priced
        return float(times(prices, np.where(prices > 0, rows.lower, rows.upper)).sum())

    def margin(self, costs: Costs) -> float:
        """For what the features leave out, and for rounding outside the sweeps."""
        c = self.found.groups.program.columns
        reach = np.nan_to_num(np.maximum(-c.lower, c.upper), posinf=0.0)
        size = np.abs(costs.of_slots) @ reach + np.abs(self.found.groups.program.cost) @ reach
        size += abs(self.found.groups.program.constant)
        return 10 * tolerances.FEATURE_REMAINDER * float(size)

    def slot_values(self, points: Ints, shares: Floats, states: list[Floats]) -> Floats:
        """Each variable slot's value in a mix. Integers take those of the heaviest point."""
        found, sampling = self.found, self.sampling
        values = np.zeros(found.groups.program.width)
        for (formulas, _), one, offset in zip(
            found.shapes, sampling.tabulated, sampling.offsets, strict=False
        ):
            shape = formulas.shape
            if len(one.values):
                own = self._rank[shape.members]
                at = one.values[np.clip(points[own] - offset, 0, len(one.values) - 1)]
                mixed = np.einsum("gk,gkv->gv", shares[own], at)
                heaviest = at[np.arange(len(own)), shares[own].argmax(axis=1)]
                integer = shape.columns.integer[one.variables]
                values[shape.first_slot[:, None] + one.variables] = np.where(
                    integer, np.round(heaviest), mixed
                )
        for store, state in zip(self.stores, states, strict=True):
            values[store.slots] = state
        return values

    def point(self, slots: Floats) -> Floats:
        """The original program's point that takes each variable from its home."""
        groups, c = self.found.groups, self.found.prepared.program.columns
        point = np.where(groups.home >= 0, slots[groups.home], np.clip(0.0, c.lower, c.upper))
        return self.found.prepared.outward(point)

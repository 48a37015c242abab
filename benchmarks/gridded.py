"""Dynamic programming on a grid of volumes and flows, for a chain of reversible units."""

import itertools

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn

MW_PER_M4_PER_S = 9.81e-3


def bytes_needed(reservoirs, hours, points):
    """Its moves: for each state and choice, a cell's corners with their weights, and a power."""
    return points ** (2 * reservoirs) * (12 * 2**reservoirs + 25) + 8 * hours * points**reservoirs


class Chain:
    def __init__(self, plant, model, points):
        self.plant, self.points, first = plant, points, model.T.first()
        self.full = np.array([r.volumes_m3[-1] for r in plant.reservoirs])
        self.start = np.array([r.start_volume_m3 for r in plant.reservoirs])
        limits = [
            (model.pump_m3_per_s[u.name, first].ub, model.turbine_m3_per_s[u.name, first].ub)
            for u in plant.units
        ]
        axes = [np.linspace(-up, down, points) for up, down in limits]
        for axis in axes:
            axis[np.abs(axis).argmin()] = 0.0  # so that a unit can stand still
        self.flows = np.array(list(itertools.product(*axes)))
        profit = generate_standard_repn(model.profit_eur.expr)
        worth = pyo.ComponentMap(zip(profit.linear_vars, profit.linear_coefs, strict=True))
        self.worth = np.array(
            [worth[model.volume_hm3[r.name, model.T.last()]] / 1e6 for r in plant.reservoirs]
        )

    def moves(self, volumes):
        """For each of the states and each choice: the power, the next state, and if it may be."""
        levels = [r.level(volumes[:, k]) for k, r in enumerate(self.plant.reservoirs)]
        levels.append(np.full(len(volumes), self.plant.basins[0].level_m))
        efficiency = np.array([unit.efficiency for unit in self.plant.units])
        useful = self.flows * np.where(self.flows > 0, efficiency, 1 / efficiency)
        power = MW_PER_M4_PER_S * -np.diff(levels, axis=0).T @ useful.T
        after = volumes[:, None] - 3600 * np.diff(self.flows, axis=1, prepend=0)
        allowed = ((after >= 0) & (after <= self.full)).all(axis=2)
        return power, after.reshape(-1, len(self.full)), allowed

    def interpolation(self, volumes):
        count = len(self.full)
        place = np.clip(volumes / self.full, 0, 1) * (self.points - 1)
        cell = np.minimum(place.astype(np.int32), self.points - 2)
        corners, within = np.array(list(itertools.product((0, 1), repeat=count))), place - cell
        weights = np.stack([np.where(c, within, 1 - within).prod(axis=1) for c in corners], axis=1)
        strides = self.points ** np.arange(count)[::-1]
        columns = ((cell @ strides)[:, None] + corners @ strides).astype(np.int32)
        rows = np.arange(0, columns.size + 1, len(corners), dtype=np.int32)
        return sp.csr_array(
            (weights.ravel(), columns.ravel(), rows), (len(cell), self.points**count)
        )


def solve(plant, model, points=32, memory=2e9):
    """The true profit of its policy from the starting volumes. MemoryError beyond the cap."""
    prices = [pyo.value(price) for price in model.price_eur_per_mwh.values()]
    if (needed := bytes_needed(len(plant.reservoirs), len(prices), points)) > memory:
        raise MemoryError(f"needs {needed / 1e9:.0f} GB")
    chain = Chain(plant, model, points)
    grid = np.array(list(itertools.product(*(np.linspace(0, full, points) for full in chain.full))))
    values = [(grid - chain.start) @ chain.worth]
    power, after, allowed = chain.moves(grid)
    onward, barred = chain.interpolation(after), np.where(allowed, 0.0, -np.inf)
    for price in prices[:0:-1]:
        values.append(
            (price * power + barred + (onward @ values[-1]).reshape(power.shape)).max(axis=1)
        )

    volumes, profit = chain.start, 0.0
    for price, value in zip(prices, reversed(values), strict=True):
        power, after, allowed = chain.moves(volumes[None])
        best = np.where(
            allowed[0], price * power[0] + chain.interpolation(after) @ value, -np.inf
        ).argmax()
        volumes, profit = after[best], profit + price * power[0, best]
    return profit + (volumes - chain.start) @ chain.worth

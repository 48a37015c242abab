"""The compiled parts of one iteration, each a loop over the variables and the rows' values."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...native import compiled
from ...program.arrays import Floats, Ints

# Entries of `sums`: the largest share of a room and of a pressure that the step takes away, how it
# changes the sum of their products (by the rooms, by the pressures, by both), and what it promises.
ROOM_SHARE, PRESSURE_SHARE, BY_ROOM, BY_PRESSURE, BY_BOTH, PROMISED = range(6)
_LEAST_STIFFNESS = 1e-8  # so that a variable without bounds has a pivot
_LEAST_GIVE = 1e-9  # the same for an equation that follows from others
_SWING = 0.7  # a step that takes back this share of the last one
_STIFFER, _SOFTER = 2.0, 0.55  # what a swing does to the stiffness, and calm to the damping


class Iterate(NamedTuple):
    """`n` numbers in scaled units: so many `variables`, and then the value of each row.

    A number's *room* is its distance from a bound, and its *pressure* that bound's multiplier. Row
    0 is for lower bounds and row 1 for upper ones. Where there is none, the pressure is 0.
    """

    variables: int
    bounds: Floats  # (2, n)
    rank: Ints  # (n,) its place in the linear system
    values: Floats  # (n,)
    pressure: Floats  # (2, n)
    slopes: Floats  # (n,) of the cost less the rows at their duals
    stiffness: Floats  # (n,) for a row, its inverse: how far the value gives way to the dual
    damping: Floats  # (n,)
    last: Floats  # (n,) the move before
    pull: Floats  # (n,) the right-hand side
    step: Floats  # (n,) of the values
    push: Floats  # (2, n) the step of the pressures


@compiled
def stiffen(it: Iterate, curvature: Floats, diagonal: Floats) -> float:
    """Fill the stiffness and the system's diagonal. Returns the sum of room times pressure."""
    total = 0.0
    for k in range(len(it.values)):
        stiffness = 0.0
        for side in range(2):
            if it.pressure[side, k]:
                room = abs(it.values[k] - it.bounds[side, k])
                stiffness += it.pressure[side, k] / room
                total += it.pressure[side, k] * room
        if k < it.variables:
            it.stiffness[k] = stiffness + max(curvature[k], 0.0) + _LEAST_STIFFNESS
            diagonal[it.rank[k]] = it.stiffness[k] + it.damping[k]
        else:
            it.stiffness[k] = 1 / stiffness if stiffness else 0.0
            diagonal[it.rank[k]] = -it.stiffness[k] - _LEAST_GIVE
    return total


@compiled
def aim(it: Iterate, misfit: Floats, target: float, correction: float, right: Floats) -> None:
    """Fill the right-hand side of a step after which each room times pressure is `target`.

    The step that `it` holds tells what a linear model misses, of which `correction` is allowed for.
    """
    for k in range(len(it.values)):
        pull = -it.slopes[k]
        for side in range(2):
            if it.pressure[side, k]:
                sign = 1 - 2 * side
                aimed = target - correction * sign * it.step[k] * it.push[side, k]
                it.push[side, k] = aimed / abs(it.values[k] - it.bounds[side, k])
                pull += sign * it.push[side, k]
        it.pull[k] = pull
        right[it.rank[k]] = (
            pull if k < it.variables else it.stiffness[k] * pull - misfit[k - it.variables]
        )


@compiled
def take(it: Iterate, solved: Floats, sums: Floats) -> None:
    """Fill the step from the system's solution, and fill `sums`."""
    room_share = pressure_share = by_room = by_pressure = by_both = promised = 0.0
    for k in range(len(it.values)):
        step = solved[it.rank[k]]
        it.step[k] = step = step if k < it.variables else it.stiffness[k] * (it.pull[k] + step)
        promised -= step * it.slopes[k]
        for side in range(2):
            pressure = it.pressure[side, k]
            if pressure:
                room, more = abs(it.values[k] - it.bounds[side, k]), (1 - 2 * side) * step
                it.push[side, k] = push = it.push[side, k] - pressure * (1 + more / room)
                room_share = max(room_share, -more / room)
                pressure_share = max(pressure_share, -push / pressure)
                by_room, by_pressure = by_room + more * pressure, by_pressure + room * push
                by_both += more * push
    sums[ROOM_SHARE], sums[PRESSURE_SHARE], sums[BY_ROOM] = room_share, pressure_share, by_room
    sums[BY_PRESSURE], sums[BY_BOTH] = by_pressure, by_both
    sums[PROMISED] = math.inf if math.isnan(promised) else abs(promised)


@compiled
def advance(it: Iterate, primal: float, dual: float) -> None:
    """Go these shares of the step of the values and of the pressures, and adjust the damping."""
    for k in range(len(it.values)):
        if it.step[k] * it.last[k] < -_SWING * it.last[k] * it.last[k]:
            it.damping[k] = _STIFFER * (it.damping[k] + it.stiffness[k]) - it.stiffness[k]
        else:
            it.damping[k] *= _SOFTER
        it.last[k] = primal * it.step[k]
        it.values[k] += it.last[k]
        for side in range(2):
            it.pressure[side, k] += dual * it.push[side, k]

"""The least cost of each move of a store at one knot: the sum of its groups' lower hulls."""

from __future__ import annotations

import math

from ..native import compiled
from ..program.arrays import Floats, Ints
from .layout import EARLIER, Clouds

# A hull is an array with a row for each corner. SLOPE, GROUP and POINT speak of the edge that
# leads to the corner: its cost for a unit of move, and which group goes to which of its points.
MOVE, COST, SLOPE, GROUP, POINT, X, Y, BELOW, ABOVE = range(9)
FIELDS = 9


def cloud_of(clouds: Clouds, group: int, mode: int, knot: int) -> int:
    """The number of a group's cloud when the switches are as in `mode`."""
    setting, place, mask = 0, 1, clouds.switches[group]
    while mask:
        lowest = mask & -mask
        if mode & lowest:
            setting += place
        place, mask = 2 * place, mask - lowest
    knots = clouds.knots[group]
    return clouds.first[group] + setting * knots + (knot if knots > 1 else 0)


def point_cost(clouds: Clouds, weights: Floats, group: int, point: int) -> float:
    """The least that a point can cost, given the error in its features."""
    cost = 0.0
    for f in range(clouds.features[group]):
        weight = weights[group, f]
        cost += weight * (clouds.low[point, f] if weight > 0 else clouds.high[point, f])
    return cost


def cheapest(clouds: Clouds, weights: Floats, group: int, mode: int) -> tuple[float, int]:
    """The cost and number of the cheapest point of a group that leaves the state alone."""
    cloud = cloud_of(clouds, group, mode, 0)
    best, chosen = math.inf, -1
    for point in range(clouds.start[cloud], clouds.start[cloud + 1]):
        cost = point_cost(clouds, weights, group, point)
        if cost < best:
            best, chosen = cost, point
    return best, chosen


def switching_cost(clouds: Clouds, weights: Floats, first: int, last: int, mode: int) -> float:
    """What the groups that look at the period before cost; infinite if they forbid the change."""
    cost = 0.0
    for group in range(first, last):
        if clouds.switches[group] >> EARLIER:
            cost += cheapest(clouds, weights, group, mode)[0]
    return cost


def push(own: Floats, count: int, move: float, cost: float, point: int) -> int:
    """Add a point at the right of a lower hull with `count` corners, and return the new count."""
    if count and move <= own[count - 1, MOVE]:
        if cost >= own[count - 1, COST]:
            return count
        count -= 1
    while count > 1 and (cost - own[count - 1, COST]) <= own[count - 1, SLOPE] * (
        move - own[count - 1, MOVE]
    ):
        count -= 1
    own[count, MOVE], own[count, COST], own[count, POINT] = move, cost, point
    if count:
        own[count, SLOPE] = (cost - own[count - 1, COST]) / (move - own[count - 1, MOVE])
    return count + 1


def summed_hull(
    clouds: Clouds,
    weights: Floats,
    pinned: Floats,
    first: int,
    last: int,
    mode: int,
    knot: int,
    hull: Floats,
    own: Floats,
    leftmost: Ints,
) -> int:
    """Fill `hull` for the groups from `first` to `last`, and return its number of corners.

    That is 0 if a group has no feasible point. A group whose entry in `pinned` is a number makes
    that move. `leftmost` receives each group's point at the first corner; `own` is scratch space.
    """
    corners, move, cost = 1, 0.0, 0.0
    for group in range(first, last):
        if clouds.switches[group] >> EARLIER:
            continue
        cloud, count = cloud_of(clouds, group, mode, knot), 0
        for point in range(clouds.start[cloud], clouds.start[cloud + 1]):
            value = point_cost(clouds, weights, group, point)
            count = push(own, count, clouds.low[point, 0], value, point)
        if not count:
            return 0
        leftmost[group - first] = int(own[0, POINT])
        move, cost = move + own[0, MOVE], cost + own[0, COST]
        if not math.isnan(pinned[group]):
            for k in range(1, count):
                length = min(pinned[group], own[k, MOVE]) - own[k - 1, MOVE]
                if length > 0:
                    move, cost = move + length, cost + length * own[k, SLOPE]
            continue
        # Merge its edges into the others by slope, from the steepest down.
        old, new = corners - 1, count - 1
        corners += new
        while new:
            to = old + new
            if old and hull[old, SLOPE] > own[new, SLOPE]:
                for field in range(POINT + 1):
                    hull[to, field] = hull[old, field]
                old -= 1
            else:
                hull[to, MOVE] = own[new, MOVE] - own[new - 1, MOVE]
                hull[to, COST] = own[new, COST] - own[new - 1, COST]
                hull[to, SLOPE], hull[to, POINT] = own[new, SLOPE], own[new, POINT]
                hull[to, GROUP] = group
                new -= 1
    hull[0, MOVE], hull[0, COST] = move, cost
    for k in range(1, corners):
        hull[k, MOVE] += hull[k - 1, MOVE]
        hull[k, COST] += hull[k - 1, COST]
    return corners


@compiled
def mark_hulls(start: Ints, move: Floats, cost: Floats, own: Floats, marked: Ints) -> None:
    """Mark the points that are corners of their cloud's lower hull."""
    for cloud in range(len(start) - 1):
        count = 0
        for point in range(start[cloud], start[cloud + 1]):
            count = push(own, count, move[point], cost[point], point)
        for k in range(count):
            marked[int(own[k, POINT])] = 1


@compiled
def choose_cheapest(clouds: Clouds, weights: Floats, first: int, points: Ints) -> float:
    """The total cost of the groups from `first` on, which belong to no store, and their points."""
    total = 0.0
    for group in range(first, len(clouds.first)):
        cost, point = cheapest(clouds, weights, group, 0)
        if point >= 0:
            points[group, 0] = point
        total += cost
    return total


@compiled
def mixed_features(
    clouds: Clouds, weights: Floats, points: Ints, shares: Floats, features: Floats
) -> None:
    """Add each group's features in a mix of points, with their errors as the cost takes them."""
    for group in range(len(points)):
        for f in range(clouds.features[group]):
            side = clouds.low if weights[group, f] > 0 else clouds.high
            for k in range(points.shape[1]):
                features[group, f] += shares[group, k] * side[points[group, k], f]

"""The forward pass: the decisions that a store's tables call best, step by step."""

from __future__ import annotations

import math

from ..native import compiled
from ..program.arrays import Floats, Ints
from .hulls import COST, GROUP, MOVE, POINT, X, Y, cheapest, summed_hull, switching_cost
from .layout import EARLIER, Clouds, Stages
from .polylines import AT, VALUE, search
from .strips import at_place, crossing, join, knots_between, place

_NEAR = 1e-9  # a patch that misses the state by no more than rounding
_PATIENCE = 1  # slabs without a better decision


def _best_in_patch(
    table: Floats, nodes: int, x: float, strip: Floats, rail: int, after: int, steep: float
) -> tuple[float, ...]:
    """The least value from `x` in a patch, the closing state, and how that decision is made.

    It is a share of the upper knot, and at each knot a place between the two rails.
    A state outside the patch or the table is charged `steep` for each unit that it is off.
    """
    left = min(strip[rail, 0, X], strip[rail, 1, X], strip[after, 0, X], strip[after, 1, X])
    right = max(strip[rail, 0, X], strip[rail, 1, X], strip[after, 0, X], strip[after, 1, X])
    near = min(max(x, left), right)
    u0, s0, u1, s1 = crossing(strip, rail, after, X, near)
    ya, yb = at_place(strip, rail, after, Y, u0, s0), at_place(strip, rail, after, Y, u1, s1)
    ca, cb = at_place(strip, rail, after, COST, u0, s0), at_place(strip, rail, after, COST, u1, s1)
    bottom, top = table[AT, 0], table[AT, nodes - 1]
    y, end = min(max(ya, bottom), yb), max(min(yb, top), ya)
    cell, best, chosen = search(table, AT, 0, nodes - 2, y), math.inf, 0.0
    while True:
        inside, share = min(max(y, bottom), top), (y - ya) / (yb - ya) if yb > ya else 0.0
        along = (inside - table[AT, cell]) / (table[AT, cell + 1] - table[AT, cell])
        value = (1 - along) * table[VALUE, cell] + along * table[VALUE, cell + 1]
        value += ca + share * (cb - ca) + steep * abs(y - inside)
        if value < best:
            best, chosen = value, share
        if not y < end:
            break
        if y >= table[AT, cell + 1]:
            cell += 1
        y = min(table[AT, cell + 1], end)
    # A corner of a triangle has no place across, so the two ends count by their weights.
    on_a, on_b = (1 - chosen) * (1 - u0) + chosen * (1 - u1), (1 - chosen) * u0 + chosen * u1
    across_a = ((1 - chosen) * (1 - u0) * s0 + chosen * (1 - u1) * s1) / max(on_a, 1e-300)
    across_b = ((1 - chosen) * u0 * s0 + chosen * u1 * s1) / max(on_b, 1e-300)
    return best + steep * abs(x - near), ya + chosen * (yb - ya), on_b, across_a, across_b


def _note_points(
    hull: Floats,
    corners: int,
    leftmost: Ints,
    move: float,
    share: float,
    first: int,
    last: int,
    slot: int,
    points: Ints,
    shares: Floats,
) -> None:
    """Note each group's two points, and their shares, where a hull makes a move."""
    for group in range(first, last):
        points[group, slot] = points[group, slot + 1] = leftmost[group - first]
        shares[group, slot], shares[group, slot + 1] = share, 0.0
    for k in range(1, corners):
        if not move > hull[k - 1, MOVE]:
            break
        group = int(hull[k, GROUP])
        part = min((move - hull[k - 1, MOVE]) / (hull[k, MOVE] - hull[k - 1, MOVE]), 1.0)
        points[group, slot] = points[group, slot + 1]
        points[group, slot + 1] = int(hull[k, POINT])
        shares[group, slot], shares[group, slot + 1] = share * (1 - part), share * part


@compiled
def follow(
    stages: Stages,
    clouds: Clouds,
    weights: Floats,
    pinned: Floats,
    steep: float,
    tables: Floats,
    counts: Ints,
    states: Floats,
    points: Ints,
    shares: Floats,
    strip: Floats,
    a: Floats,
    b: Floats,
    own: Floats,
    leftmost: Ints,
) -> None:
    """From `states[0]`, fill the later `states`, as shares of the store's range.

    `steep` is a thousand times the largest cost. Each group's decision is a mix of four `points`
    with their `shares`. The arrays after those are scratch space.
    """
    before = 0
    for step in range(len(stages.keep)):
        first, last, x = stages.first_group[step], stages.first_group[step + 1], states[step]
        low, high = knots_between(stages, step, x, x)
        best, y, share, on_a, on_b, best_knot, best_mode = math.inf, x, 0.0, 0.0, 0.0, 0, 0
        for mode in range(stages.modes[step + 1]):
            extra = switching_cost(clouds, weights, first, last, mode + (before << EARLIER))
            if extra == math.inf or (stages.resting[step] and mode != before):
                continue
            row = mode & stages.carried[step + 1]
            table, nodes = tables[step + 1, row], counts[step + 1, row]
            # Slabs are tried up and then down from the state, for as long as they get better.
            middle = min(max(int(x * stages.slabs[step]), low), high - 1)
            slab, way, least, misses = middle, 1, math.inf, 0
            while low <= slab:
                a_corners = summed_hull(
                    clouds, weights, pinned, first, last, mode, slab, a, own, leftmost
                )
                b_corners = summed_hull(
                    clouds, weights, pinned, first, last, mode, slab + 1, b, own, leftmost
                )
                place(stages, step, slab, a, a_corners)
                place(stages, step, slab + 1, b, b_corners)
                rails = join(stages, step, a, a_corners, b, b_corners, strip)
                misses += 1
                for rail in range(max(rails - 1, min(rails, 1))):
                    after = min(rail + 1, rails - 1)
                    right = rail and max(strip[rail, 0, X], strip[rail, 1, X]) < x - _NEAR
                    if right or (
                        after < rails - 1
                        and min(strip[after, 0, X], strip[after, 1, X]) > x + _NEAR
                    ):
                        continue
                    found = _best_in_patch(table, nodes, x, strip, rail, after, steep)
                    if found[0] < least:
                        least, misses = found[0], 0
                    if found[0] + extra < best:
                        best, y, share = found[0] + extra, found[1], found[2]
                        best_knot, best_mode = slab + 1, mode
                        on_a = at_place(strip, rail, after, MOVE, 0.0, found[3])
                        on_b = at_place(strip, rail, after, MOVE, 1.0, found[4])
                slab += way
                if slab == high or (misses > _PATIENCE and least < steep / 500):
                    if way < 0:
                        break
                    slab, way, misses = middle - 1, -1, 0
        states[step + 1] = min(max(y, stages.lower[step + 1]), stages.upper[step + 1])
        for side in range(2 if best < math.inf else 0):
            corners = summed_hull(
                clouds,
                weights,
                pinned,
                first,
                last,
                best_mode,
                best_knot - 1 + side,
                a,
                own,
                leftmost,
            )
            move, weight = (on_b, share) if side else (on_a, 1 - share)
            _note_points(a, corners, leftmost, move, weight, first, last, 2 * side, points, shares)
        for group in range(first, last if best < math.inf else first):
            if clouds.switches[group] >> EARLIER:
                point = cheapest(clouds, weights, group, best_mode + (before << EARLIER))[1]
                for slot in range(4):
                    points[group, slot] = point
        before = best_mode & stages.carried[step + 1]

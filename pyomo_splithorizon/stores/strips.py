"""The least cost of a step between two knots, as a surface over its opening and closing state.

The surface is a strip of patches. Each *rail* between two patches runs from a point of the lower
knot's hull to one of the upper's. In general the patches are triangles, and the strip is the convex
hull of the two. A *ruled* step can make the same moves at every state, so its rails join equal
moves, and its patches are bilinear. That is exact for flow times head.
"""

from __future__ import annotations

import math

from ..program.arrays import Floats
from .hulls import ABOVE, BELOW, COST, MOVE, SLOPE, X, Y
from .layout import Stages

# A strip is an array (rails, 2, fields), with each rail's two ends. Their fields are MOVE, COST, X
# and Y, and SLOPE: how the next patch's cost changes with Y at a fixed X.


def knots_between(stages: Stages, step: int, least: float, most: float) -> tuple[int, int]:
    """The first and last knot that matter for opening states from `least` to `most`."""
    late, slabs = stages.lateness[step], stages.slabs[step]
    low = ((1 - late) * least + late * stages.lower[step + 1]) * slabs
    high = ((1 - late) * most + late * stages.upper[step + 1]) * slabs
    first = max(min(int(low), slabs - 1), 0)
    return first, max(min(int(high) + 1, slabs), first + 1)


def place(stages: Stages, step: int, knot: int, hull: Floats, corners: int) -> None:
    """Set the opening and closing state, X and Y, of a hull's corners."""
    keep, late, z = stages.keep[step], stages.lateness[step], knot / stages.slabs[step]
    inverse, scale = 1 / (1 - late + late * keep), 1 / stages.span
    for k in range(corners):
        gain = stages.shift[step] + hull[k, MOVE] * scale
        hull[k, X] = (z - late * gain) * inverse
        hull[k, Y] = keep * hull[k, X] + gain
        hull[k, BELOW], hull[k, ABOVE] = -math.inf, math.inf


def join(
    stages: Stages, step: int, a: Floats, a_corners: int, b: Floats, b_corners: int, strip: Floats
) -> int:
    """Fill the strip from hull `a` to hull `b`, and return its number of rails."""
    if not a_corners or not b_corners:
        return 0
    span, ruled = stages.span, stages.ruled[step]
    drift = (
        stages.lateness[step] * stages.slabs[step] / span
    )  # slabs that z moves, for a unit moved
    i = j = rail = 0
    move = min(a[0, MOVE], b[0, MOVE])
    while True:
        on_a = a[i + 1, SLOPE] if i < a_corners - 1 else math.inf
        on_b = b[j + 1, SLOPE] if j < b_corners - 1 else math.inf
        for side in range(2):
            hull, k, slope = (b, j, on_b) if side else (a, i, on_a)
            slope, beyond = (
                0.0 if slope == math.inf else slope,
                move - hull[k, MOVE] if ruled else 0.0,
            )
            strip[rail, side, MOVE], strip[rail, side, X] = hull[k, MOVE] + beyond, hull[k, X]
            strip[rail, side, Y] = hull[k, Y] + beyond / span
            strip[rail, side, COST] = hull[k, COST] + slope * beyond
            strip[rail, side, SLOPE] = slope * span
        if i == a_corners - 1 and j == b_corners - 1:
            strip[rail, 0, SLOPE] = strip[rail, 1, SLOPE] = math.nan
            return rail + 1
        if ruled:
            to_a = a[i + 1, MOVE] if i < a_corners - 1 else math.inf
            to_b = b[j + 1, MOVE] if j < b_corners - 1 else math.inf
            move = min(to_a, to_b)
            near = move + 1e-13 * abs(move)
            i, j = i + (to_a <= near), j + (to_b <= near)
        else:
            along = min(on_a, on_b)
            across = b[j, COST] - a[i, COST] - along * (b[j, MOVE] - a[i, MOVE])
            strip[rail, 0, SLOPE] = strip[rail, 1, SLOPE] = slope = (along + drift * across) * span
            if on_a <= on_b and i < a_corners - 1:
                i += 1
                a[i, ABOVE] = slope
            else:
                j += 1
                b[j, BELOW] = slope
        rail += 1


def crossing(strip: Floats, rail: int, after: int, field: int, at: float) -> tuple[float, ...]:
    """Where X or Y is `at` on the border of the patch between two rails.

    Returns two places, the first two numbers and the last two: each is how far along the rails it
    is, and how far from the first rail towards the second.
    """
    u0 = s0 = u1 = s1 = math.nan
    for k in range(4):
        ua, sa, ub, sb = (k + 1) // 2 % 2, k // 2, (k + 2) // 2 % 2, (k + 1) % 4 // 2
        pa, pb = strip[after if sa else rail, ua, field], strip[after if sb else rail, ub, field]
        if pa == at or min(pa, pb) < at < max(pa, pb):
            share = 0.0 if pa == at else (at - pa) / (pb - pa)
            u, s = ua + share * (ub - ua), sa + share * (sb - sa)
            other = X + Y - field
            here = at_place(strip, rail, after, other, u, s)
            if math.isnan(u0):
                u0, s0, u1, s1 = u, s, u, s
            elif here < at_place(strip, rail, after, other, u0, s0):
                u0, s0 = u, s
            elif here > at_place(strip, rail, after, other, u1, s1):
                u1, s1 = u, s
    return u0, s0, u1, s1


def at_place(
    strip: Floats, rail: int, after: int, field: int, along: float, across: float
) -> float:
    """A field's value at a place in the patch between two rails."""
    first = strip[rail, 0, field] + along * (strip[rail, 1, field] - strip[rail, 0, field])
    second = strip[after, 0, field] + along * (strip[after, 1, field] - strip[after, 0, field])
    return first + across * (second - first)

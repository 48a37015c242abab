"""The backward pass: piecewise linear tables that lie below a store's cost-to-go.

For a fixed opening state, the best closing state lies on the border of a patch of a strip,
or on a node of the next table inside one. So the step's optimum is the lower envelope of finitely
many segments. Those at which the two slopes cannot balance are never optimal, and are left out.
"""

from __future__ import annotations

import math

from ..native import compiled
from ..program.arrays import Floats, Ints
from .hulls import ABOVE, BELOW, COST, SLOPE, X, Y, summed_hull, switching_cost
from .layout import EARLIER, Clouds, Stages
from .polylines import (
    AT,
    COUNT,
    FACTS,
    LOSS,
    MOST_NODES,
    ROWS,
    VALUE,
    WALL,
    extend,
    merge,
    search,
    shorten,
    start_envelope,
)
from .strips import at_place, crossing, join, knots_between, place

# Further rows of the work array, by node of the next table. RISE is the slope before the node, MOST
# its running maximum, and LEAST its minimum from there on.
_LATER_AT, _LATER_VALUE, _RISE, _MOST, _LEAST = range(ROWS, ROWS + 5)
WORK_ROWS = ROWS + 5
ROUNDING = 1e-14  # of the largest cost there can be: each step gives away this much
_LEVEL = 1e-13  # an edge that rises by less is taken for level
_SHORT = 12  # nodes that are quicker to look at than to search


def _candidates(work: Floats, first: int, last: int, below: float, above: float) -> tuple[int, int]:
    """Narrow a range of nodes to where the table can balance slopes from `below` to `above`."""
    if last - first > _SHORT:
        first = max(search(work, _MOST, first, last, -above - 1e-9 * abs(above)), first)
        last = search(work, _LEAST, first, last, -below)
    return first, last


def _edge(work: Floats, low: int, high: int, a: tuple[float, ...], b: tuple[float, ...]) -> None:
    """Merge the parts of an edge that can be optimal, which lie among the nodes `low` to `high`.

    Each end is its X, Y and cost, and the cost's slopes below and above the edge.
    """
    if a[1] > b[1]:
        a, b = b, a
    xa, ya, ca, below, above = a
    yb = b[1]
    if yb < work[_LATER_AT, low] or ya > work[_LATER_AT, high]:
        return
    lowest = search(work, _LATER_AT, low, high - 1, ya)
    highest = search(work, _LATER_AT, lowest, high - 1, yb)
    first, last = _candidates(work, lowest, highest + 1, min(below, b[3]), max(above, b[4]))
    level, wall = yb - ya < _LEVEL, work[FACTS, WALL] / 2
    scale, joined = 0.0 if level else 1 / (yb - ya), False
    to_below = b[3] - below if below > -math.inf else 0.0
    to_above = b[4] - above if above < math.inf else 0.0
    for cell in range(max(first - 1, lowest), min(last, highest) + 1):
        start, rise = work[_LATER_AT, cell], work[_RISE, cell + 1]
        y0, y1 = max(ya, start), min(yb, work[_LATER_AT, cell + 1])
        s0, s1 = (y0 - ya) * scale, 1.0 if level else (y1 - ya) * scale
        # The slopes of both neighbours count too, so that what is merged overlaps.
        if (
            below + min(s0 * to_below, s1 * to_below) + min(work[_RISE, cell], rise) <= 0
            and above + max(s0 * to_above, s1 * to_above) + max(rise, work[_RISE, cell + 2]) >= 0
            and min(work[_LATER_VALUE, cell], work[_LATER_VALUE, cell + 1]) < wall
        ):
            if not joined:
                value = work[_LATER_VALUE, cell] + rise * (y0 - start)
                extend(work, xa + s0 * (b[0] - xa), ca + s0 * (b[2] - ca) + value)
            value = work[_LATER_VALUE, cell + 1] - rise * (work[_LATER_AT, cell + 1] - y1)
            extend(work, xa + s1 * (b[0] - xa), ca + s1 * (b[2] - ca) + value)
            joined = not level
            if level:
                merge(work)
        elif joined:
            merge(work)
            joined = False
    if joined:
        merge(work)


def _patch(work: Floats, low: int, high: int, strip: Floats, rail: int) -> None:
    """Merge the nodes of the next table that can be optimal inside the patch after a rail."""
    after, ya, yb = rail + 1, strip[rail, 0, Y], strip[rail, 1, Y]
    bottom, top = min(ya, yb), max(strip[after, 0, Y], strip[after, 1, Y])
    slope, twist = strip[rail, 0, SLOPE], strip[rail, 1, SLOPE] - strip[rail, 0, SLOPE]
    first = search(work, _LATER_AT, low, high, bottom)
    last = search(work, _LATER_AT, first, high, top)
    first, last = _candidates(work, first, last, slope + min(twist, 0.0), slope + max(twist, 0.0))
    change = twist / (yb - ya) if twist else 0.0
    for node in range(first, last + 1):
        y, value = work[_LATER_AT, node], work[_LATER_VALUE, node]
        one, other = slope + change * (y - ya), slope + change * (y - strip[after, 0, Y])
        if not (
            min(one, other) + work[_RISE, node] < 0 <= max(one, other) + work[_RISE, node + 1]
            and bottom <= y <= top
            and value < work[FACTS, WALL] / 2
        ):
            continue
        u0, s0, u1, s1 = crossing(strip, rail, after, Y, y)
        x0, x1 = at_place(strip, rail, after, X, u0, s0), at_place(strip, rail, after, X, u1, s1)
        c0 = at_place(strip, rail, after, COST, u0, s0)
        c1 = at_place(strip, rail, after, COST, u1, s1)
        # Across a bilinear patch the cost is a parabola, which gets as many chords as it is worth.
        bend, chords = -twist * (u1 - u0) * (u1 - u0) * (yb - ya), 1
        while (
            chords < 8 and abs(bend) * (x1 - x0) > 6 * work[FACTS, LOSS] * chords * chords * chords
        ):
            chords += 1
        value -= max(bend, 0.0) / (4 * chords * chords)
        for k in range(chords + 1):
            t = k / chords
            extend(work, x0 + t * (x1 - x0), value + c0 + t * (c1 - c0) + bend * t * (t - 1))
        merge(work)


def _reach(work: Floats, nodes: int, bottom: float, top: float) -> tuple[int, int, float, float]:
    """The next table's nodes around a range of Y, and its least and greatest slope there.

    Most edges and patches are too steep or too flat for those.
    """
    low = search(work, _LATER_AT, 0, nodes - 2, bottom)
    high = search(work, _LATER_AT, low, nodes - 2, top) + 1
    least, most = work[_LEAST, low], work[_MOST, high + 1]
    if high - low < 4 * _SHORT:
        least, most = math.inf, -math.inf
        for node in range(low, high + 2):
            least, most = min(least, work[_RISE, node]), max(most, work[_RISE, node])
    return low, high, least, most


def _rungs(work: Floats, nodes: int, hull: Floats, corners: int) -> None:
    """Merge a hull's own edges, or its only corner."""
    low, high, least, most = _reach(work, nodes, hull[0, Y] - _LEVEL, hull[corners - 1, Y] + _LEVEL)
    for k in range(min(corners - 1, 1), corners):
        below, above, j = hull[k, BELOW], hull[k, ABOVE], max(k - 1, 0)
        if below + least <= 0 <= above + most:
            a = hull[j, X], hull[j, Y], hull[j, COST], below, above
            _edge(work, low, high, a, (hull[k, X], hull[k, Y], hull[k, COST], below, above))


def _strip(work: Floats, nodes: int, strip: Floats, rails: int) -> None:
    """Merge a strip's rails and patches."""
    bottom = min(strip[0, 0, Y], strip[0, 1, Y])
    top = max(strip[rails - 1, 0, Y], strip[rails - 1, 1, Y])
    low, high, least, most = _reach(work, nodes, bottom - _LEVEL, top + _LEVEL)
    before_a = before_b = math.nan
    for rail in range(rails):
        next_a, next_b = strip[rail, 0, SLOPE], strip[rail, 1, SLOPE]
        below_a, below_b, above_a, above_b = before_a, before_b, next_a, next_b
        if strip[rail, 1, X] < strip[rail, 0, X]:
            below_a, below_b, above_a, above_b = next_a, next_b, before_a, before_b
        if math.isnan(below_a):
            below_a = below_b = -math.inf
        if math.isnan(above_a):
            above_a = above_b = math.inf
        if min(below_a, below_b) + least <= 0 <= max(above_a, above_b) + most:
            a = strip[rail, 0, X], strip[rail, 0, Y], strip[rail, 0, COST], below_a, above_a
            b = strip[rail, 1, X], strip[rail, 1, Y], strip[rail, 1, COST], below_b, above_b
            _edge(work, low, high, a, b)
        if min(next_a, next_b) + least < 0 <= max(next_a, next_b) + most:
            _patch(work, low, high, strip, rail)
        before_a, before_b = next_a, next_b


def _take_later(work: Floats, table: Floats, nodes: int) -> None:
    work[_RISE, 0] = work[_MOST, 0] = -math.inf
    work[_RISE, nodes] = work[_MOST, nodes] = work[_LEAST, nodes] = math.inf
    for node in range(nodes):
        work[_LATER_AT, node], work[_LATER_VALUE, node] = table[AT, node], table[VALUE, node]
        if node:
            rise = table[VALUE, node] - table[VALUE, node - 1]
            work[_RISE, node] = rise / (table[AT, node] - table[AT, node - 1])
            work[_MOST, node] = max(work[_MOST, node - 1], work[_RISE, node])
    for node in range(nodes - 1, -1, -1):
        work[_LEAST, node] = min(work[_LEAST, node + 1], work[_RISE, node])


def _keep(work: Floats, table: Floats, constant: float, slope: float) -> int:
    """Shorten the envelope, store it with a linear cost added, and return its number of nodes."""
    shorten(work, table.shape[1])
    for node in range(int(work[FACTS, COUNT])):
        table[AT, node] = work[AT, node]
        table[VALUE, node] = work[VALUE, node] + constant + slope * work[AT, node]
    return int(work[FACTS, COUNT])


@compiled
def sweep(
    stages: Stages,
    clouds: Clouds,
    weights: Floats,
    pinned: Floats,
    state_cost: Floats,
    tables: Floats,
    counts: Ints,
    first_step: int,
    last_step: int,
    work: Floats,
    by_mode: Floats,
    mode_counts: Ints,
    strip: Floats,
    a: Floats,
    b: Floats,
    own: Floats,
    leftmost: Ints,
) -> None:
    """Fill `tables[first_step:last_step]` and their `counts` of nodes from `tables[last_step]`.

    `tables` has shape (boundaries, modes, 2, nodes), with the rows AT and VALUE. Only the modes
    within a boundary's `carried` are filled. Each includes the
    `state_cost` of its own boundary. The row FACTS of `work` must be set, with a WALL four times as
    high as any cost. The other arrays from `work` on are scratch space.
    """
    rounding = ROUNDING * work[FACTS, WALL] / 4
    for step in range(last_step - 1, first_step - 1, -1):
        first, last = stages.first_group[step], stages.first_group[step + 1]
        lower, upper, modes = stages.lower[step], stages.upper[step], stages.modes[step + 1]
        low, high = knots_between(stages, step, lower, upper)
        constant, slope = (
            state_cost[step] * stages.bottom - rounding,
            state_cost[step] * stages.span,
        )
        fullest = 0
        for mode in range(modes):
            if stages.resting[step] and mode & stages.carried[step] != mode:
                continue
            row = mode & stages.carried[step + 1]
            nodes = counts[step + 1, row]
            _take_later(work, tables[step + 1, row], nodes)
            start_envelope(work, lower, upper)
            a_corners = rails = 0
            for knot in range(low, high + 2):
                b_corners = 0
                if knot <= high:
                    b_corners = summed_hull(
                        clouds, weights, pinned, first, last, mode, knot, b, own, leftmost
                    )
                    place(stages, step, knot, b, b_corners)
                alone = not rails and not b_corners
                rails = join(stages, step, a, a_corners, b, b_corners, strip)
                if rails:
                    _strip(work, nodes, strip, rails)
                # X varies along a hull unless the step sees it. A lone knot is in no strip.
                if a_corners and (alone or stages.lateness[step] > 0):
                    _rungs(work, nodes, a, a_corners)
                a, b, a_corners = b, a, b_corners
            mode_counts[mode] = _keep(work, by_mode[mode], 0.0, 0.0)
            fullest = max(fullest, mode_counts[mode])

        for before in range(stages.modes[step]):
            if before & stages.carried[step] != before:
                continue
            if modes > 1:
                start_envelope(work, lower, upper)
            extra = 0.0
            for mode in range(modes):
                extra = switching_cost(clouds, weights, first, last, mode + (before << EARLIER))
                if modes > 1 and extra < math.inf and (before == mode or not stages.resting[step]):
                    for node in range(mode_counts[mode]):
                        extend(work, by_mode[mode, AT, node], by_mode[mode, VALUE, node] + extra)
                    merge(work)
            extra = min(extra, work[FACTS, WALL]) if modes == 1 else 0.0
            counts[step, before] = _keep(work, tables[step, before], constant + extra, slope)
        if fullest < 0.8 * work[FACTS, MOST_NODES]:
            work[FACTS, LOSS] = max(0.8 * work[FACTS, LOSS], rounding)

"""Piecewise linear functions with free nodes: the lower envelope of many, kept short from below.

All work is done in the rows of one array. States are shares of their store's whole range.
"""

from __future__ import annotations

from ..program.arrays import Floats

# Rows: the envelope, the run of segments that is to be merged into it, and room for the result.
AT, VALUE, RUN_AT, RUN_VALUE, _NEW_AT, _NEW_VALUE, FACTS = range(7)
ROWS = 7
# Entries of the row FACTS: the nodes of the envelope and of the run, the most that a table may
# have, the area that dropping one may lose, and the value of a state without a future.
COUNT, RUN_COUNT, MOST_NODES, LOSS, WALL = range(5)

_OVERLAP = 1e-12  # by which a run is lengthened, so that rounding leaves no gap to the next
_RAMP = 1e-9  # the width of a jump
_SAME = 1e-14  # nodes this close are one


def search(work: Floats, row: int, low: int, high: int, at: float) -> int:
    """The last position from `low` to `high` whose entry is at most `at`; or else `low`."""
    while low < high:
        middle = (low + high + 1) >> 1
        if work[row, middle] <= at:
            low = middle
        else:
            high = middle - 1
    return low


def extend(work: Floats, at: float, value: float) -> None:
    """Add a node to the run, which may go either way. Two places at its start are left free."""
    count = int(work[FACTS, RUN_COUNT])
    if count and abs(at - work[RUN_AT, count + 1]) < _SAME:
        work[RUN_VALUE, count + 1] = min(work[RUN_VALUE, count + 1], value)
    else:
        work[RUN_AT, count + 2], work[RUN_VALUE, count + 2] = at, value
        work[FACTS, RUN_COUNT] = count + 1


def shorten(work: Floats, most: int) -> None:
    """Drop the envelope's nodes that matter least, never raising it, until `most` remain."""
    spacing = 0.25 / work[FACTS, MOST_NODES]
    while True:
        loss, n = work[FACTS, LOSS], 0
        for k in range(int(work[FACTS, COUNT])):
            x, v = work[AT, k], work[VALUE, k]
            while n >= 2:
                x1, v1, x2, v2 = (
                    work[AT, n - 2],
                    work[VALUE, n - 2],
                    work[AT, n - 1],
                    work[VALUE, n - 1],
                )
                left, right = x2 - x1, x - x2
                dip = (v - v2) * left - (v2 - v1) * right  # twice the area below the chord
                if dip <= 0:
                    if -dip > 2 * loss:
                        break
                elif dip * (spacing + min(left, right)) <= loss * max(left, right):
                    # The longer segment goes on as far as the shorter one went.
                    if left < right:
                        work[VALUE, n - 2] -= dip / right
                    else:
                        v -= dip / left
                elif n >= 3:
                    # Two convex corners become the one where their outer segments meet.
                    inner, width = (v2 - v1) / left, x1 - work[AT, n - 3]
                    turn, other = inner - (v1 - work[VALUE, n - 3]) / width, dip / (left * right)
                    share = other / (turn + other)
                    depth = turn * share * left
                    if not (turn > 0 and depth * (spacing + left / 2) <= loss and 0 < share < 1):
                        break
                    work[AT, n - 2] = x1 + share * left
                    work[VALUE, n - 2] = v1 + share * (v2 - v1) - depth
                else:
                    break
                n -= 1
            if n and x - work[AT, n - 1] < _SAME:
                work[AT, n - 1] = x if n > 1 else work[AT, 0]
                work[VALUE, n - 1] = min(work[VALUE, n - 1], v)
            else:
                work[AT, n], work[VALUE, n] = x, v
                n += 1
        work[FACTS, COUNT] = n
        if n <= most:
            return
        work[FACTS, LOSS] = 2 * loss


def merge(work: Floats) -> None:
    """Lower the envelope to the run wherever that is below it, and empty the run."""
    runs = int(work[FACTS, RUN_COUNT])
    if not runs:
        return
    work[FACTS, RUN_COUNT], last = 0, runs + 3
    if work[RUN_AT, 2] > work[RUN_AT, runs + 1]:
        for k in range(2, 2 + runs // 2):
            for row in range(RUN_AT, RUN_VALUE + 1):
                work[row, k], work[row, last - k] = work[row, last - k], work[row, k]
    for step in range(-1, 2, 2):
        end = 2 if step < 0 else runs + 1
        at, value = work[RUN_AT, end], work[RUN_VALUE, end]
        work[RUN_AT, end + step], work[RUN_VALUE, end + step] = at + step * _OVERLAP, value
        work[RUN_AT, end + 2 * step] = at + step * _RAMP
        work[RUN_VALUE, end + 2 * step] = max(value, 2 * work[FACTS, WALL])
    if 3 * (work[FACTS, COUNT] + last) > work.shape[1]:
        shorten(work, int(work[FACTS, MOST_NODES]))
    count = int(work[FACTS, COUNT])
    x, stop = max(work[RUN_AT, 0], work[AT, 0]), min(work[RUN_AT, last], work[AT, count - 1])
    if x >= stop:
        return

    first = i = search(work, AT, 0, count - 2, x)
    j = search(work, RUN_AT, 0, last - 1, x)
    old_slope = (work[VALUE, i + 1] - work[VALUE, i]) / (work[AT, i + 1] - work[AT, i])
    run_slope = (work[RUN_VALUE, j + 1] - work[RUN_VALUE, j]) / (
        work[RUN_AT, j + 1] - work[RUN_AT, j]
    )
    old = work[VALUE, i] + old_slope * (x - work[AT, i])
    run = work[RUN_VALUE, j] + run_slope * (x - work[RUN_AT, j])
    n, changed = 1, run < old
    work[_NEW_AT, 0], work[_NEW_VALUE, 0] = work[AT, i], run if changed else work[VALUE, i]
    while x < stop:
        to = min(work[AT, i + 1], work[RUN_AT, j + 1])
        at_old, at_run = to == work[AT, i + 1], to == work[RUN_AT, j + 1]
        old_to = work[VALUE, i + 1] if at_old else old + old_slope * (to - x)
        run_to = work[RUN_VALUE, j + 1] if at_run else run + run_slope * (to - x)
        if (run < old) != (run_to < old_to):
            way = (to - x) * (run - old) / ((run - old) - (run_to - old_to))
            # The flatter of the two gives the value, since the other may be a jump.
            flat = abs(old_slope) < abs(run_slope)
            work[_NEW_AT, n] = min(x + way, to)
            work[_NEW_VALUE, n] = old + old_slope * way if flat else run + run_slope * way
            n, changed = n + 1, True
        x, old, run = to, old_to, run_to
        if (at_run or x == stop) if run < old else at_old:
            work[_NEW_AT, n], work[_NEW_VALUE, n] = x, min(old, run)
            n += 1
        i, j = i + at_old, j + at_run
        if at_old and x < stop:
            old_slope = (work[VALUE, i + 1] - old) / (work[AT, i + 1] - x)
        if at_run and x < stop:
            run_slope = (work[RUN_VALUE, j + 1] - run) / (work[RUN_AT, j + 1] - x)
    if not changed:
        return

    for k in range(i + 1, count):
        work[_NEW_AT, n], work[_NEW_VALUE, n] = work[AT, k], work[VALUE, k]
        n += 1
    count = first + 1
    work[VALUE, first] = work[_NEW_VALUE, 0]
    for k in range(1, n):
        if work[_NEW_AT, k] > work[AT, count - 1]:
            work[AT, count], work[VALUE, count] = work[_NEW_AT, k], work[_NEW_VALUE, k]
            count += 1
        else:
            work[VALUE, count - 1] = min(work[VALUE, count - 1], work[_NEW_VALUE, k])
    work[FACTS, COUNT] = count


def start_envelope(work: Floats, lower: float, upper: float) -> None:
    """Begin with a range in which no state has a future."""
    work[AT, 0], work[AT, 1], work[FACTS, COUNT], work[FACTS, RUN_COUNT] = lower, upper, 2, 0
    work[VALUE, 0] = work[VALUE, 1] = work[FACTS, WALL]

"""A few periods of the exact problem, between a known past and a priced future."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..program.arrays import Floats, Ints, activity
from ..program.program import Program, Rows
from ..program.slices import Calendar, restricted, with_fixed


@dataclass(frozen=True)
class Window:
    """The periods from `start` up to `stop` of a larger program, as a program of their own.

    Attributes
    ----------
    columns
        Shape (program.width,). Each column's number in the larger program.
    """

    program: Program
    columns: Ints
    start: int
    stop: int


def window(calendar: Calendar, start: int, stop: int, point: Floats, duals: Floats) -> Window:
    """Cut the periods from `start` up to `stop` out of the calendar's program.

    Parameters
    ----------
    point
        Over that program's columns. Those before `start` are fixed at it.
    duals
        One for each of its rows. Those after `stop` price what the window leaves behind.
    """
    relaxed = calendar.program
    c, own = relaxed.columns, calendar.columns(start, stop)
    inside, later = calendar.rows(start, stop), calendar.later_rows(own, stop)

    # A row that reaches past the window, such as a budget, must stay within the future's reach.
    crossing = relaxed.rows.take(later[~relaxed.rows.implied[later]])
    ahead, behind = crossing.matrix.copy(), crossing.matrix.copy()
    ahead.data[c.period[ahead.indices] < stop] = behind.data[c.period[behind.indices] >= stop] = 0
    ahead.eliminate_zeros()
    behind.eliminate_zeros()
    least, most = activity(ahead, c.lower, c.upper)
    reach = Rows.new(behind, crossing.lower - most, crossing.upper - least, origin=crossing.origin)

    program, columns = restricted(relaxed, inside[~relaxed.rows.implied[inside]], own, reach)
    past = np.flatnonzero(program.columns.period < start)
    cost = program.cost - duals[later] @ relaxed.rows.matrix[later][:, columns]
    cost[past] = 0.0
    program = with_fixed(program, past, point[columns[past]])
    return Window(dataclasses.replace(program, cost=cost, constant=0.0), columns, start, stop)

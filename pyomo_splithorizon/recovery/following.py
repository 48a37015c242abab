"""Schedules from the store tables: follow them downstream, then mend and polish the result."""

from __future__ import annotations

import numpy as np

from .. import budgets
from ..clock import Clock
from ..program.arrays import Floats
from ..program.program import VARIABLE, Program
from ..stores.prices import Multipliers, straightened
from ..stores.tables import Plan, Tables
from .incumbent import Schedule
from .rolling import long_schedule, needs_whole_solve, polish, roll_windows, with_integers_of


def followed(tables: Tables, plan: Plan, near: Multipliers, clock: Clock) -> Floats:
    """Return a point in which each store answers what those upstream of it really do.

    In the plan itself, a store may take any flow from its neighbours at its price. The point can
    still break a priced row, or a bound of a store that cannot take what it is sent. `near` are
    the multipliers of the best point so far.
    """
    found, costs = tables.found, tables.costs(straightened(tables.found, plan.prices, near.at))
    groups, steps = found.groups, found.steps
    points, shares, states = plan.points.copy(), plan.shares.copy(), list(plan.states)
    copies = groups.copies[groups.group[groups.copies] < len(groups.link)]
    homes, own = groups.home[groups.column[copies]], groups.group[copies]
    home_store = np.append(steps.store, -1)[groups.group[homes]]
    is_copy = np.zeros(groups.program.width, dtype=bool)
    is_copy[copies] = groups.program.columns.kind[copies] == VARIABLE
    only_copies = ~groups.any_slot((groups.move != 0) & ~is_copy) & groups.any_slot(
        groups.move != 0
    )
    values, done = tables.slot_values(points, shares, states), np.zeros(len(states) + 1, dtype=bool)
    for store in steps.upstream_first:
        waiting = np.bincount(own, ~(done[home_store] | tables.given[homes]), len(groups.link)) > 0
        chosen = (steps.store == store) & only_copies & ~waiting
        if chosen.any() or len(groups.squares):
            moves = np.bincount(own, groups.move[copies] * values[homes], len(groups.link))
            pinned = np.where(chosen, moves, np.nan)[steps.order]
            table = tables.table(store, costs, clock, pinned)
            states[store] = tables.walk(costs, store, table, (points, shares), pinned)
            values = tables.slot_values(points, shares, states)
        done[store] = True
    return tables.point(values)


def mended(program: Program, guide: Floats, duals: Floats, clock: Clock) -> Schedule | None:
    """Return a locally optimal schedule near the guide, with the guide's integers, or None.

    `duals`, one for each row, price what lies beyond a window of a long horizon.
    """
    size = np.count_nonzero(~program.columns.integer[program.variables])
    if size > budgets.BARRIER_VARIABLES:
        if (schedule := long_schedule(program, guide, clock, nearby=True)) is not None:
            return schedule
    if size <= budgets.WHOLE_SOLVE_VARIABLES:
        found = polish(program, guide, clock, nearby=True)
    else:
        held = with_integers_of(program, guide)
        found, complete = roll_windows(held, guide, duals, clock, locally=True)
        if complete and needs_whole_solve(held):
            better = polish(program, found, clock)
            found = found if better is None else better
    return None if found is None else Schedule.checked(program, found)

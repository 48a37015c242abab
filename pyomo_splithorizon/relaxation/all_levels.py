"""Bounds under which every store may stand at any of its levels in any period."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp

from ..program.arrays import activity
from ..program.program import NONE, Program, Rows
from .relax import Recipe, bounded


def at_all_levels(program: Program, boxed: Program) -> Program:
    """Return the program with propagated bounds that do not depend on where the stores start.

    Each balance limits its flows, but not its states. `boxed` is the program with the usual
    propagated bounds, which stand in for those that a state lacks.
    """
    c, rows, links = program.columns, program.rows, program.links
    state = np.zeros(program.width, dtype=bool)
    state[links.closing] = state[links.opening[links.opening != NONE]] = True
    lower = np.where(state & np.isinf(c.lower), boxed.columns.lower, c.lower)
    upper = np.where(state & np.isinf(c.upper), boxed.columns.upper, c.upper)

    balances = rows.take(links.row)
    of_states, of_flows = (
        sp.csr_array(balances.matrix @ sp.diags_array(1.0 * chosen)) for chosen in (state, ~state)
    )
    least, most = activity(of_states, lower, upper)
    flows = Rows.new(of_flows, balances.lower - most, balances.upper - least)

    def with_balances(given: Program, balances: Rows) -> Program:
        order = np.arange(len(given.rows))
        order[links.row] = len(order) + np.arange(len(balances))
        stacked = Rows.stack(given.width, [given.rows, balances])
        return dataclasses.replace(given, rows=stacked.take(order))

    apart = dataclasses.replace(program.with_bounds(lower, upper), links=links.take(slice(0)))
    wide = bounded(with_balances(apart, flows), Recipe())[0]
    return dataclasses.replace(with_balances(wide, balances), links=links)

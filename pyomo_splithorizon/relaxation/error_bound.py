"""The paper's a priori bound on how much each period's envelopes can understate the cost."""

from __future__ import annotations

import numpy as np

from .. import tolerances
from ..program.arrays import Floats, activity, entry_rows
from ..program.intervals import times
from ..program.program import VARIABLE, Program
from .bounds import with_term_bounds
from .enclosures import offset_range


def term_errors(program: Program) -> Floats:
    """Return how far each column's relaxed value can be from its true one."""
    c, error = program.columns, np.zeros(program.width)
    width, size = c.upper - c.lower, np.maximum(np.abs(c.lower), np.abs(c.upper))
    for products, curved in program.layers:
        a, b, x = c.left[products], c.right[products], c.left[curved]
        inherited = times(error[a], size[b]) + times(error[b], size[a])
        error[products] = times(width[a], width[b]) / 4 + inherited
        _, least, most = offset_range(program.curves, c.curve[curved], c.lower[x], c.upper[x])
        error[curved] = most - least
    return error


def period_errors(
    program: Program, relaxed: Program, exact_periods: int
) -> tuple[Floats | None, str | None]:
    """Return the a priori error of each period (the paper's delta), if it has one.

    Parameters
    ----------
    program, relaxed
        A program and its relaxation, whose bounds are used.
    exact_periods
        The number of leading periods that are not relaxed, and so have no error.

    Returns
    -------
    errors : ndarray, shape (periods,), or None
        In units of the objective. None if the paper's Assumption 2 cannot be verified.
    reason : str or None
        Why it cannot.
    """
    declared, width = program.columns, program.width
    boxed = with_term_bounds(
        program.with_bounds(relaxed.columns.lower[:width], relaxed.columns.upper[:width])
    )
    c, rows = boxed.columns, program.rows
    later = c.period >= exact_periods
    if (whole := later & c.integer & (c.lower < c.upper)).any():
        return None, f"`{program.column_name(np.argmax(whole))}` is an integer in a relaxed period"
    loose = later & (c.kind != VARIABLE)
    rows = rows.take(~rows.implied & (abs(rows.matrix) @ loose > 0))

    # A variable that only one such equality holds takes up the error, if it has the room.
    matrix, row = rows.matrix.copy(), entry_rows(rows.matrix)
    held = program.rows.matrix[~program.rows.implied].indices
    arguments = np.concatenate([c.left, c.right])
    uses = np.bincount(np.concatenate([held, arguments[arguments >= 0]]), minlength=width)
    absorbs = (uses == 1) & (c.kind == VARIABLE) & ~c.integer
    entries = np.flatnonzero(absorbs[matrix.indices] & (rows.lower == rows.upper)[row])
    entries = entries[np.unique(row[entries], return_index=True)[1]]
    which, column, pivot = row[entries], matrix.indices[entries], matrix.data[entries]
    lower, upper, weight = rows.lower.copy(), rows.upper.copy(), np.zeros(len(rows))
    room = np.sort([pivot * declared.lower[column], pivot * declared.upper[column]], axis=0)
    lower[which], upper[which] = rows.lower[which] - room[1], rows.upper[which] - room[0]
    weight[which], matrix.data[entries] = program.cost[column] / pivot, 0.0
    matrix.eliminate_zeros()
    least, most = activity(matrix, c.lower, c.upper)
    margin = tolerances.NEGLIGIBLE * np.nan_to_num(most - least, posinf=0.0)
    if (binds := (least < lower - margin) | (most > upper + margin)).any():
        name = program.names.constraint(rows.origin[np.argmax(binds)])
        return None, f"`{name}` holds a relaxed term and can bind"
    errors = times(np.abs(program.cost - weight @ matrix), term_errors(boxed))
    return np.bincount(c.period[loose], errors[loose], program.periods).astype(float), None

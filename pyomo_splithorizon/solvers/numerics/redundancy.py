"""Drop inequalities that others imply: an interior-point method pays for each at every step."""

from __future__ import annotations

import dataclasses

import numpy as np

from ... import tolerances
from ...program.arrays import activity, entry_rows
from ...program.linear import LinearProgram


def without_redundancy(lp: LinearProgram) -> LinearProgram:
    """Return a scaled LP with its implied limits made infinite. The feasible set is the same."""
    matrix, unequal = lp.matrix, lp.row_lower < lp.row_upper
    least, most = activity(matrix, lp.lower, lp.upper)
    slack = tolerances.SCALED_SLACK
    row_lower = np.where(unequal & (least >= lp.row_lower - slack), -np.inf, lp.row_lower)
    row_upper = np.where(unequal & (most <= lp.row_upper + slack), np.inf, lp.row_upper)

    # Bounds are numbered 2 j for a lower one and 2 j + 1 for an upper one.
    bounds, row, j = np.column_stack([lp.lower, lp.upper]), entry_rows(matrix), matrix.indices
    width = np.abs(matrix.data) * (lp.upper - lp.lower)[j]
    with np.errstate(invalid="ignore"):
        sides = [(most - row_lower, matrix.data > 0), (row_upper - least, matrix.data < 0)]
    # A row implies a bound if, with all else at its best, the column can go no further than that.
    witnesses, implied = [], np.zeros(bounds.size, dtype=bool)
    for room, best_is_upper in sides:
        entries = np.flatnonzero((unequal & np.isfinite(room))[row])
        best = 2 * j[entries] + best_is_upper[entries]
        tight = room[row[entries]] <= width[entries] + slack
        witnesses.append((row[entries], best, tight))
        implied[best[tight] ^ 1] = True
    # So that no two bounds vouch for each other, one that may go vouches only for later columns.
    dropped = np.zeros(bounds.size, dtype=bool)
    for rows, best, tight in witnesses:
        last = np.full(len(row_lower), -1)
        np.maximum.at(last, rows[implied[best]], best[implied[best]] // 2)
        dropped[best[tight & (last[rows] <= best // 2)] ^ 1] = True
    bounds = np.where(dropped.reshape(-1, 2), [-np.inf, np.inf], bounds)
    return dataclasses.replace(
        lp, row_lower=row_lower, row_upper=row_upper, lower=bounds[:, 0], upper=bounds[:, 1]
    )

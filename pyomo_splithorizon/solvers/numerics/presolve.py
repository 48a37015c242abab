"""Remove what is already decided, which an interior-point method cannot work around."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp

from ... import tolerances
from ...program.arrays import Floats, Mask, activity, entry_rows, from_entries, row_lengths
from ...program.program import PRODUCT, VARIABLE, Program, Rows


def presolved(program: Program) -> Program | None:
    """Return the program with fixed variables folded in, or None if a row cannot hold.

    The columns stay the same. Rows of one variable become bounds, and redundant rows go.
    """
    c, rows = program.columns, program.rows
    lower, upper = c.lower.copy(), c.upper.copy()
    matrix, row_lower, row_upper = rows.matrix, rows.lower, rows.upper
    origin, is_variable = rows.origin, c.kind == VARIABLE
    ends = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
    tolerance, smallest = tolerances.SOLVER_FEASIBILITY, tolerances.SMALLEST_PRESOLVE_SCALE
    slack = tolerance * np.maximum(abs(matrix) @ ends, smallest)
    while True:
        fixed = is_variable & (upper - lower <= tolerances.FIXED_WIDTH * ends)
        values = np.where(fixed, (np.where(fixed, lower, 0) + np.where(fixed, upper, 0)) / 2, 0.0)
        lower[fixed] = upper[fixed] = values[fixed]
        folding, values = _folding(program, fixed, values)
        moved, matrix = matrix @ values, sp.csr_array(matrix @ folding)
        matrix.eliminate_zeros()
        row_lower, row_upper = row_lower - moved, row_upper - moved

        least, most = activity(matrix, lower, upper)
        if ((least > row_upper + slack) | (most < row_lower - slack)).any():
            return None
        row, j, a = entry_rows(matrix), matrix.indices, matrix.data
        length = row_lengths(matrix)
        single = (length[row] == 1) & is_variable[j]
        limits = np.sort(np.array([row_lower, row_upper])[:, row[single]] / a[single], axis=0)
        limits = np.clip(limits, lower[j[single]], upper[j[single]])
        np.maximum.at(lower, j[single], limits[0])
        np.minimum.at(upper, j[single], limits[1])
        if (lower - upper > tolerance * np.maximum(ends, smallest)).any():
            return None
        # A term's bounds may have come from the very row that they would make redundant.
        plain = np.bincount(row, ~is_variable[j], len(length)) == 0
        keep = (length > 0) & ~(plain & (least >= row_lower) & (most <= row_upper))
        keep[row[single]] = False
        matrix, row_lower, row_upper = matrix[keep], row_lower[keep], row_upper[keep]
        origin, slack = origin[keep], slack[keep]
        if not (is_variable & ~fixed & (upper - lower <= tolerances.FIXED_WIDTH * ends)).any():
            break
    reduced = Rows.new(matrix, row_lower, row_upper, origin=origin)
    return dataclasses.replace(program.with_bounds(lower, upper), rows=reduced)


def _folding(program: Program, fixed: Mask, values: Floats) -> tuple[sp.csr_array, Floats]:
    """`z = folding @ z + values` once the fixed variables are known."""
    c, width = program.columns, program.width
    target, weight = np.arange(width), np.where(fixed, 0.0, 1.0)
    for products, curved in program.layers:
        curved = curved[weight[c.left[curved]] == 0]
        weight[curved], values[curved] = (
            0.0,
            program.curves.values(c.curve[curved], values[c.left[curved]]),
        )
        for known, other in ((c.left, c.right), (c.right, c.left)):
            chosen = products[(weight[known[products]] == 0) & (c.kind[products] == PRODUCT)]
            factor = values[known[chosen]]
            target[chosen] = target[other[chosen]]
            weight[chosen] = factor * weight[other[chosen]]
            values[chosen] = factor * values[other[chosen]]
    return from_entries(np.arange(width), target, weight, (width, width)), values

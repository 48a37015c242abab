"""Give a smooth solver the two sides of `abs` instead of its kink, where that is exact."""

from __future__ import annotations

import numpy as np

from ...program.arrays import Ints
from ...program.curves import affine_slope
from ...program.program import NONE, VARIABLE, Program, Rows


def with_smooth_kinks(program: Program, excluded: Ints) -> Program:
    """Return the program with a variable and two rows in place of each `abs` that allows it.

    That is exact where the cost and all rows favour a smaller value. `excluded` columns stay.
    """
    c, curves = program.columns, program.curves.curves
    slopes = np.array([(k[0] == "abs" and affine_slope(k[1])) or 0.0 for k in curves] + [0.0])
    if not slopes.any():
        return program
    chosen = (slopes[c.curve] != 0) & program.pushed_down
    chosen[excluded] = False
    terms = np.flatnonzero(chosen)
    shifts = np.array([k[1][1] if k[0] == "abs" and k[1][0] == "sum" else 0.0 for k in curves])
    x, slope, shift = c.left[terms], slopes[c.curve[terms]], shifts[c.curve[terms]]
    sides = [
        Rows.of_parts(program.width, [(terms, 1.0), (x, -sign * slope)], sign * shift, np.inf)
        for sign in (1.0, -1.0)
    ]
    plain = program.with_columns(
        kind=np.where(chosen, VARIABLE, c.kind), left=np.where(chosen, NONE, c.left)
    )
    return plain.extended(rows=sides)

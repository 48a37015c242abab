"""Marginal values at a schedule, from the duals of the model's tangent there."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...clock import Clock
from ...program.arrays import Floats, Mask
from ...program.linear import LinearProgram, first_order
from ...program.program import VARIABLE, Program
from ..numerics.scaling import Scaling
from .scaled import ScaledLp


def marginals(
    program: Program, point: Floats, clock: Clock, relaxed: Mask | None = None
) -> tuple[Floats, Floats] | None:
    """Return the rows' duals and the columns' reduced costs at a point, or None on failure.

    Integers are held as they are. At a local optimum the duals are its Lagrange multipliers.

    Parameters
    ----------
    relaxed : (columns,), optional
        Columns to take for continuous variables, as they are in the split problem.
    """
    c = program.columns
    relaxed = np.zeros(program.width, dtype=bool) if relaxed is None else relaxed
    lp = first_order(program, point, relaxed | (c.kind == VARIABLE))
    # A box around the point, since a slope that is zero but for rounding must not run away.
    reach = np.where(c.integer & ~relaxed, 0.0, 2 * Scaling.of(LinearProgram.of(program)).column)
    value = lp.matrix @ point
    lp = dataclasses.replace(
        lp,
        row_lower=np.where(lp.row_lower == lp.row_upper, value, np.minimum(lp.row_lower, value)),
        row_upper=np.where(lp.row_lower == lp.row_upper, value, np.maximum(lp.row_upper, value)),
        lower=np.clip(point - reach, lp.lower, lp.upper),
        upper=np.clip(point + reach, lp.lower, lp.upper),
    )
    found = ScaledLp(lp).solve(clock)
    if found.duals is None or found.point is None:
        return None
    return found.duals, lp.cost - found.duals @ lp.matrix

"""Bounds from any duals at all, exact or not (Neumaier and Shcherbina, 2004)."""

from __future__ import annotations

import math

import numpy as np

from ... import tolerances
from ...program.arrays import Floats, Ints
from ...program.intervals import times
from ...program.linear import LinearProgram


def usable_duals(lp: LinearProgram, duals: Floats) -> Floats:
    """Return the duals, with zero for any whose sign needs a limit that its row lacks."""
    side = np.where(duals > 0, lp.row_lower, lp.row_upper)
    return np.where(np.isfinite(side) & np.isfinite(duals), duals, 0.0)


def affine_bound(lp: LinearProgram, duals: Floats, state: Ints) -> tuple[float, Floats]:
    """Return an `intercept` and a `slope` that bound the cost of every feasible `x` from below.

    The bound is `intercept + slope @ x[state]`. It holds for any duals and allows for rounding.
    The intercept is minus infinity if the duals prove nothing.
    """
    duals = usable_duals(lp, duals)
    reduced = lp.cost - duals @ lp.matrix
    size = np.abs(lp.cost) + np.abs(duals) @ abs(lp.matrix)
    bound = np.where(reduced > 0, lp.lower, lp.upper)
    bound[np.isinf(bound) & (np.abs(reduced) <= tolerances.ZERO_REDUCED_COST * size)] = 0.0
    bound[state] = 0.0
    rows = times(duals, np.where(duals > 0, lp.row_lower, lp.row_upper))
    columns = times(reduced, bound)
    if np.isinf(columns).any():
        return -math.inf, reduced[state]
    magnitude = np.abs(rows).sum() + size @ np.abs(bound) + abs(lp.constant)
    error = tolerances.SINGLE_ROUNDING * magnitude
    return float(rows.sum() + columns.sum() + lp.constant - 8 * error), reduced[state]


def proven_bound(lp: LinearProgram, duals: Floats | None) -> float:
    """Return a lower bound on the optimum from any duals, or from none; it may be -inf."""
    duals = np.zeros(len(lp.row_lower)) if duals is None else duals
    return affine_bound(lp, duals, np.zeros(0, dtype=int))[0]

"""Whether a point satisfies a Program, judged from the arrays and no solver."""

from __future__ import annotations

import numpy as np

from ... import tolerances
from ...program.arrays import Floats, row_max
from ...program.program import Program


def excess(program: Program, point: Floats) -> tuple[Floats, Floats]:
    """Return how far each row is outside its limits, and the size to measure that against."""
    rows, c = program.rows, program.columns
    matrix, value = rows.matrix, rows.matrix @ point
    terms = row_max(matrix, np.abs(matrix.data * point[matrix.indices]), 0.0)
    # Where all terms are near zero, the yardstick is what the row's variables could reach.
    reach = np.maximum(np.abs(c.lower), np.abs(c.upper))[matrix.indices]
    floor = np.minimum(row_max(matrix, np.abs(matrix.data) * reach, 1.0), 1.0)
    size = np.maximum(terms, floor) + tolerances.TINY
    return value - np.clip(value, rows.lower, rows.upper), size


def is_feasible(
    program: Program, point: Floats, tolerance: float = tolerances.STRICT_FEASIBILITY
) -> bool:
    """Return whether a point keeps all rows and bounds within a relative tolerance.

    Integers must be exactly whole. `point` must hold the true values of the terms.
    """
    if not np.isfinite(point).all():
        return False
    c, x = program.columns, program.variables
    over, size = excess(program, point)
    outside = np.abs(point - np.clip(point, c.lower, c.upper))[x]
    return bool(
        (np.abs(over) <= tolerance * size).all()
        and (outside <= tolerance * np.abs(point[x])).all()
        and (point[c.integer] == np.round(point[c.integer])).all()
    )

"""Linear programs, and the first-order model of a Program."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Ints, Mask, Matrix, from_entries
from .program import VARIABLE, Program


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ x + constant`. Its duals make `cost - duals @ matrix` the reduced cost."""

    cost: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    constant: float = 0.0
    period: Ints | None = None  # of each column, for a solver that gains from knowing

    @classmethod
    def of(cls, program: Program) -> LinearProgram:
        """All of a program's rows, with each term taken for a variable."""
        rows, c = program.rows, program.columns
        return cls(
            program.cost,
            rows.matrix,
            rows.lower,
            rows.upper,
            c.lower,
            c.upper,
            program.constant,
            c.period,
        )


def derivative(program: Program, point: Floats, leaves: Mask | None = None) -> Matrix:
    """Of every column by the leaves, which are the variables unless more are named."""
    c, shape = program.columns, (program.width, program.width)
    leaves = c.kind == VARIABLE if leaves is None else leaves
    result = identity = sp.diags_array(leaves.astype(float), format="csr")
    if not program.layers:
        return result
    products, bent = (np.concatenate(terms) for terms in zip(*program.layers, strict=True))
    products, bent = products[~leaves[products]], bent[~leaves[bent]]
    x = c.left[bent]
    # Just inside the bounds, where a root has a finite slope.
    margin = 1e-9 * np.nan_to_num(c.upper[x] - c.lower[x], posinf=1.0)
    inside = np.clip(point[x], c.lower[x] + margin, c.upper[x] - margin)
    slopes = np.nan_to_num(program.curves.slopes(c.curve[bent], inside), posinf=0.0, neginf=0.0)
    local = from_entries(
        np.concatenate([products, products, bent]),
        np.concatenate([c.left[products], c.right[products], x]),
        np.concatenate([point[c.right[products]], point[c.left[products]], slopes]),
        shape,
    )
    for _ in program.layers:
        result = identity + local @ result
    return sp.csr_array(result)


def first_order(program: Program, point: Floats, leaves: Mask | None = None) -> LinearProgram:
    """All rows, with each term that is not a leaf replaced by its tangent at the point."""
    c, rows = program.columns, program.rows
    leaves = c.kind == VARIABLE if leaves is None else leaves
    tangent = derivative(program, point, leaves)
    shift = point - tangent @ point
    moved = rows.matrix @ shift
    return LinearProgram(
        program.cost @ tangent,
        sp.csr_array(rows.matrix @ tangent),
        rows.lower - moved,
        rows.upper - moved,
        np.where(leaves, c.lower, 0.0),
        np.where(leaves, c.upper, 0.0),
        program.objective(shift),
        c.period,
    )

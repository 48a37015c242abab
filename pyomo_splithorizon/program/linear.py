"""Linear programs, and the first-order model of a Program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .. import tolerances
from .arrays import Floats, Ints, Mask, Matrix, from_entries
from .program import VARIABLE, Program


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ x + constant`, subject to bounds on `matrix @ x` and on `x`.

    Duals are signed so that `cost - duals @ matrix` is the reduced cost.

    Attributes
    ----------
    cost : ndarray, shape (columns,)
    matrix : sparse array, shape (rows, columns)
    row_lower, row_upper : ndarray, shape (rows,)
        Bounds on `matrix @ x`; infinite where there is none.
    lower, upper : ndarray, shape (columns,)
        Bounds on `x`.
    constant : float
    period : ndarray, shape (columns,), optional
        The period of each column, for a solver that can exploit it.
    """

    cost: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    constant: float = 0.0
    period: Ints | None = None

    @classmethod
    def of(cls, program: Program) -> LinearProgram:
        """Return a program as an LP, treating each term and integer as a real variable."""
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

    def with_rows(self, matrix: Matrix, lower: Floats) -> LinearProgram:
        """Return the program with the further rows `matrix @ x >= lower`."""
        return replace(
            self,
            matrix=sp.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, np.full(len(lower), np.inf)),
        )


def derivative(program: Program, point: Floats, leaves: Mask | None = None) -> Matrix:
    """Return the Jacobian of all columns at a point, shape (columns, columns).

    Parameters
    ----------
    leaves : ndarray of bool, shape (columns,), optional
        The columns to treat as independent, by default the variables. The Jacobian is zero with
        respect to all others.
    """
    c, shape = program.columns, (program.width, program.width)
    leaves = c.kind == VARIABLE if leaves is None else leaves
    result = identity = sp.diags_array(leaves.astype(float), format="csr")
    if not program.layers:
        return result
    products, curved = (np.concatenate(terms) for terms in zip(*program.layers, strict=True))
    products, curved = products[~leaves[products]], curved[~leaves[curved]]
    x = c.left[curved]
    margin = tolerances.DOMAIN_MARGIN * np.nan_to_num(c.upper[x] - c.lower[x], posinf=1.0)
    inside = np.clip(point[x], c.lower[x] + margin, c.upper[x] - margin)
    slopes = np.nan_to_num(program.curves.slopes(c.curve[curved], inside), posinf=0.0, neginf=0.0)
    local = from_entries(
        np.concatenate([products, products, curved]),
        np.concatenate([c.left[products], c.right[products], x]),
        np.concatenate([point[c.right[products]], point[c.left[products]], slopes]),
        shape,
    )
    for _ in program.layers:
        result = identity + local @ result
    return sp.csr_array(result)


def first_order(program: Program, point: Floats, leaves: Mask | None = None) -> LinearProgram:
    """Linearise a program at a point, and return the LP over the same columns.

    Each term that is not among the `leaves` (see `derivative`) is replaced by its tangent, and its
    own column is fixed at zero.
    """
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


def variables_of(program: Program) -> Matrix:
    """Shape (columns, columns): a one for each variable that each column is made of."""
    c, shape = program.columns, (program.width, program.width)
    result = itself = sp.diags_array((c.kind == VARIABLE).astype(float), format="csr")
    terms, products = program.terms, program.terms[c.right[program.terms] >= 0]
    arguments = np.concatenate([c.left[terms], c.right[products]])
    local = from_entries(np.append(terms, products), arguments, np.ones(len(arguments)), shape)
    for _ in program.layers:
        result = itself + local @ result
    return sp.csr_array(result > 0).astype(float)

"""Shift and scale columns, rows and cost to about one, whatever the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ... import budgets, tolerances
from ...program.arrays import Floats, Mask, entry_rows, row_max
from ...program.linear import LinearProgram


@dataclass(frozen=True)
class Scaling:
    """The map `x = offset + column * u` from a solver's units to the user's.

    Attributes
    ----------
    offset, column : (columns,)
        The origin and the unit of each column.
    row : (rows,)
        What each row is divided by.
    cost
        What the cost is divided by.
    integer : (columns,)
        The columns that are left unscaled, for the solver to keep whole.
    """

    offset: Floats
    column: Floats
    row: Floats
    cost: float
    integer: Mask

    @classmethod
    def of(cls, lp: LinearProgram, integer: Mask | None = None) -> Scaling:
        """Return the scaling that brings a program's columns, rows and cost to about one.

        Parameters
        ----------
        integer : (columns,), optional
            Columns to leave unscaled. One whose steps are too fine for a solver to see is scaled
            all the same, and the caller rounds it afterwards.
        """
        matrix = lp.matrix
        rows, j, a = entry_rows(matrix), matrix.indices, np.abs(matrix.data)
        offset = np.clip(0.0, lp.lower, lp.upper)
        width = np.maximum(lp.upper - offset, offset - lp.lower)
        # A box that is a point, or nearly, is measured by its position instead.
        width = np.maximum(width, tolerances.SMALLEST_WIDTH * np.abs(offset))
        known = np.isfinite(width) & (width > 0)

        size = np.where(known[j], a * np.where(known, width, 0.0)[j], np.inf)
        cap = np.zeros(len(width))
        smallest = -row_max(matrix, -size, -np.inf)
        np.maximum.at(cap, j, smallest[rows] * tolerances.LARGEST_COLUMN_SPREAD / a)
        column = np.where(known, np.where(cap > 0, np.minimum(width, cap), width), 0.0)

        limits = np.nan_to_num(np.abs([lp.row_lower, lp.row_upper]), posinf=0.0).max(axis=0)
        for _ in range(budgets.SCALING_ROUNDS):  # an unbounded column is as large as its rows
            missing = np.flatnonzero(column[j] == 0)
            if not len(missing):
                break
            others = row_max(matrix, a * column[j], 0.0)
            others = np.where(others > 0, others, limits)[rows[missing]] / a[missing]
            guess = np.full(len(width), np.inf)
            np.minimum.at(guess, j[missing], np.where(others > 0, others, np.inf))
            column = np.where(np.isfinite(guess), guess, column)
        if integer is None:
            integer = np.zeros(len(width), dtype=bool)
        else:
            integer = integer & ~_too_fine(lp, column, integer)
            offset, column = np.where(integer, 0.0, offset), np.where(integer, 1.0, column)

        costs = np.abs(lp.cost * column)[lp.lower < lp.upper]
        cost = float(np.median(costs[costs > 0])) if (costs > 0).any() else 1.0
        cost = max(cost, tolerances.SMALLEST_COST_UNIT * costs.max(initial=0.0))
        by_cost = cost / np.abs(np.where(lp.cost == 0, cost, lp.cost))
        column = np.where(column > 0, column, by_cost)
        row = row_max(matrix, a * column[j], 1.0)
        return cls(offset, column, row, cost, integer)

    def inward(self, x: Floats) -> Floats:
        """Return a point in the solver's units."""
        return (x - self.offset) / self.column

    def outward(self, u: Floats) -> Floats:
        """Return a solver's point in the user's units."""
        return self.offset + self.column * u

    def applied(self, lp: LinearProgram) -> LinearProgram:
        """Return the program in the solver's units."""
        matrix, moved = lp.matrix, lp.matrix @ self.offset
        data = matrix.data * self.column[matrix.indices] / self.row[entry_rows(matrix)]
        return LinearProgram(
            lp.cost * self.column / self.cost,
            sp.csr_array((data, matrix.indices.copy(), matrix.indptr), shape=matrix.shape),
            (lp.row_lower - moved) / self.row,
            (lp.row_upper - moved) / self.row,
            self.inward(lp.lower),
            self.inward(lp.upper),
            float(lp.constant + lp.cost @ self.offset) / self.cost,
            lp.period,
        )


def _too_fine(lp: LinearProgram, column: Floats, integer: Mask) -> Mask:
    """Integers that count in such small steps that a solver would take their coefficients for 0.

    One step must also be negligible beside every term of their rows, so that rounding is harmless.
    """
    matrix, count = lp.matrix, len(column)
    rows, j, a = entry_rows(matrix), matrix.indices, np.abs(matrix.data)
    largest = row_max(matrix, a * np.where(integer, 1.0, column)[j], 1.0)
    size = np.where(column[j] > 0, a * column[j], np.inf)
    smallest = -row_max(matrix, -size, -np.inf)
    lost = np.bincount(j, a <= tolerances.SOLVER_FEASIBILITY * largest[rows], count) > 0
    felt = np.bincount(j, a > tolerances.SOLVER_FEASIBILITY * smallest[rows], count) > 0
    return lost & ~felt & (column > 0)

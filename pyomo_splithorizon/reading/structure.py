"""Array views of a polynomial system, for the steps that look at its shape."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..program.arrays import Ints, Mask, Matrix, from_entries
from ..program.program import Links
from .polynomials import Monomial, System
from .states import find_links


@dataclass(frozen=True)
class Structure:
    """A snapshot of a system's rows as arrays.

    Attributes
    ----------
    linear : sparse array, shape (rows, variables)
        The linear part of each row.
    length : ndarray of int, shape (rows,)
        The number of monomials in each row, nonlinear ones included.
    equality : ndarray of bool, shape (rows,)
    nonlinear : list of (row, monomial)
        All monomials that `linear` leaves out.
    """

    linear: Matrix
    length: Ints
    equality: Mask
    nonlinear: list[tuple[int, Monomial]]

    @classmethod
    def of(cls, system: System) -> Structure:
        """Return the structure of a system as it stands."""
        length = np.fromiter(map(len, system.rows), int, len(system.rows))
        monomials = list(itertools.chain.from_iterable(system.rows))
        values = np.fromiter(
            itertools.chain.from_iterable(map(dict.values, system.rows)), float, len(monomials)
        )
        column = np.array([m[0] if len(m) == 1 else -1 for m in monomials], dtype=int)
        row, linear = np.repeat(np.arange(len(length)), length), column >= 0
        shape = len(length), len(system.lower)
        others = np.flatnonzero(~linear)
        return cls(
            from_entries(row[linear], column[linear], values[linear], shape),
            length,
            np.equal(system.row_lower, system.row_upper),
            list(zip(row[others].tolist(), [monomials[k] for k in others.tolist()], strict=True)),
        )

    def incidence(self, system: System) -> Matrix:
        """Return a (rows, variables) matrix, non-zero where a row holds a variable."""
        rows = [row for row, monomial in self.nonlinear for _ in monomial]
        columns = [system.variable_of(f) for _, monomial in self.nonlinear for f in monomial]
        return abs(self.linear) + from_entries(rows, columns, np.ones(len(rows)), self.linear.shape)

    def links(self, system: System, period: Ints, series: Ints) -> Links:
        """Return the state equations of continuous variables; see `find_links`."""
        continuous = ~np.array(system.integer, dtype=bool)
        length = self.length.copy()
        length[list(system.implied)] = 0
        return find_links(self.linear, self.equality, length, period, series, continuous)

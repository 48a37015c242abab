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
    linear: Matrix
    length: Ints  # monomials in each row
    equality: Mask
    nonlinear: list[tuple[int, Monomial]]  # with its row

    @classmethod
    def of(cls, system: System) -> Structure:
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
        """Which variables stand in which rows, in any way."""
        rows = [row for row, monomial in self.nonlinear for _ in monomial]
        columns = [system.variable_of(f) for _, monomial in self.nonlinear for f in monomial]
        return abs(self.linear) + from_entries(rows, columns, np.ones(len(rows)), self.linear.shape)

    def links(self, system: System, period: Ints, series: Ints) -> Links:
        continuous = ~np.array(system.integer, dtype=bool)
        length = self.length.copy()
        length[list(system.implied)] = 0
        return find_links(self.linear, self.equality, length, period, series, continuous)

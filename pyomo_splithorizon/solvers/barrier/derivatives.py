"""A Program's first and second derivatives, on patterns that are worked out once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...native import compiled
from ...native import held as prepared
from ...program.arrays import Floats, Ints, Matrix, copies_of, entry_rows, row_lengths
from ...program.linear import variables_of
from ...program.program import CURVE, PRODUCT, Program


class _Products(NamedTuple):
    """Says `out[to[k]] += a[left[k]] * b[right[k]]`, for each k in turn."""

    to: Ints
    left: Ints
    right: Ints


@compiled
def _add(products: _Products, out: Floats, a: Floats, b: Floats) -> None:
    for k in range(len(products.to)):
        out[products.to[k]] += a[products.left[k]] * b[products.right[k]]


def _products(*parts: Ints) -> _Products:
    return prepared(_Products(*(np.ascontiguousarray(part, dtype=np.int64) for part in parts)))


def _places(pattern: Matrix, rows: Ints, columns: Ints) -> Ints:
    """Return the positions of some entries in a matrix with sorted indices."""
    width = np.int64(pattern.shape[1])
    return np.searchsorted(entry_rows(pattern) * width + pattern.indices, rows * width + columns)


class Derivatives:
    """Of the rows `matrix @ point`, and of any weighted sum of columns, by the `free` variables.

    Each of those is measured in its `unit`. Call `move_to` first.

    Attributes
    ----------
    jacobian : sparse array, shape (rows, free)
        At the last point.
    used
        The columns that the cost holds.
    """

    def __init__(
        self, program: Program, matrix: Matrix, cost: Floats, free: Ints, unit: Floats
    ) -> None:
        self._program, c = program, program.columns
        used = cost != 0
        used[matrix.indices] = True
        used = program.with_arguments(used)
        held = sp.csr_array(variables_of(program)[:, free])
        held.sort_indices()
        length = row_lengths(held)
        terms = np.flatnonzero(used & (length > 0) & (c.left >= 0))
        self._curved = terms[c.kind[terms] == CURVE]
        self._held, self.used = held, np.flatnonzero(cost)
        self._units = np.zeros(held.nnz)
        self._units[held.indptr[free]] = unit

        def entries(columns: Ints) -> tuple[Ints, Ints]:
            which, number = copies_of(length[columns])
            return which, held.indptr[columns][which] + number

        # An edge leads from a term to an argument. Its factor is the other argument, or a slope.
        term = terms.repeat(1 + (c.kind[terms] == PRODUCT))
        second = np.append(False, term[1:] == term[:-1])[: len(term)]
        argument = np.where(second, c.right[term], c.left[term])
        factor = np.where(second, c.left[term], c.right[term])
        factor[c.kind[term] == CURVE] = program.width + np.arange(len(self._curved))
        edge, source = entries(argument)
        self._forward = _products(
            _places(held, term[edge], held.indices[source]), factor[edge], source
        )
        self._backward = _products(argument[::-1], factor[::-1], term[::-1])

        self.jacobian = sp.csr_array(abs(matrix) @ held)
        self.jacobian.sort_indices()
        entry, source = entries(matrix.indices)
        to = _places(self.jacobian, entry_rows(matrix)[entry], held.indices[source])
        self._into_rows, self._weights = _products(to, entry, source), matrix.data

        one, first = entries(c.left[terms])
        which, second = entries(np.where(c.right < 0, c.left, c.right)[terms[one]])
        own = held.indices[first[which]] == held.indices[second]
        self._bends = terms[one[which]][own], first[which][own], second[own]
        self._bend, self._by_variable = np.full(program.width, 2.0), held.T

    def move_to(self, point: Floats) -> None:
        """Take the derivatives at a point whose terms have their true values."""
        c, curved = self._program.columns, self._curved
        slopes, bends = self._program.curves.derivatives(c.curve[curved], point[c.left[curved]])
        self._factors, self._bend[curved] = np.append(point, slopes), bends
        self._held.data[:], self.jacobian.data[:] = self._units, 0.0
        _add(self._forward, self._held.data, self._factors, self._held.data)
        _add(self._into_rows, self.jacobian.data, self._weights, self._held.data)

    def gradient(self, weights: Floats) -> Floats:
        """Return the gradient of `weights @ point`."""
        return self._by_variable @ weights

    def curvature(self, weights: Floats) -> Floats:
        """Return the second derivative of `weights @ point` by each variable alone."""
        held, weights, (term, first, second) = self._held, weights.copy(), self._bends
        if len(term):
            _add(self._backward, weights, self._factors, weights)
        parts = weights[term] * self._bend[term] * held.data[first] * held.data[second]
        return np.bincount(held.indices[first], parts, held.shape[1]).astype(float, copy=False)

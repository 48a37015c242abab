"""Sparse LDL factors of `[[A, J'], [J, -B]]`, where `A` and `B` are positive diagonal matrices.

Any order of pivots will do for such a matrix, so the pattern is worked out once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from ... import budgets
from ...native import compiled, held
from ...program.arrays import Floats, Ints, Matrix, entry_rows


class TooDense(Exception):
    """The factors would have too many entries."""


class _Pattern(NamedTuple):
    """Where the entries of the matrix and of L are. Diagonals are kept apart.

    The matrix's lower triangle is stored by rows. L is stored by columns, and also listed by rows
    in an order in which they can be computed.
    """

    start: Ints  # (n + 1,) each row's first entry in `column`
    column: Ints
    source: Ints  # each entry's position in J's data
    l_start: Ints  # (n + 1,) each column's first entry in `l_row`
    l_row: Ints
    by_row_start: Ints  # (n + 1,) each row's first entry in `by_row`
    by_row: Ints  # the column of each


def _sparing_ranks(a: Ints, b: Ints, size: int) -> Ints:
    """Return each node's place in an order of elimination that adds few edges to those a-b."""
    busy = np.bincount(np.append(a, b), minlength=size) > budgets.BARRIER_BUSY_NODE
    a, b, nodes = a[~(busy[a] | busy[b])], b[~(busy[a] | busy[b])], np.arange(size)
    # SciPy offers its minimum-degree order only with factors, so these are made as empty as can be.
    entries = np.append(np.full(len(a), 1e-9), np.ones(size))
    matrix = sp.csc_array((entries, np.array([np.append(a, nodes), np.append(b, nodes)], np.int32)))
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    rank = spilu(matrix, 0.5, 1, None, "MMD_AT_PLUS_A", 0.0, 1, 1, options).perm_c
    return np.argsort(np.argsort(rank + size * busy))


class Factors:
    """The factors for any `J` with the pattern of `jacobian`. Raises TooDense.

    Attributes
    ----------
    rank
        The place of each column of `J`, and then of each row, in a diagonal or a right-hand side.
    """

    def __init__(self, jacobian: Matrix) -> None:
        size, ends = (
            sum(jacobian.shape),
            (jacobian.indices, jacobian.shape[1] + entry_rows(jacobian)),
        )
        self.rank = _sparing_ranks(*ends, size) if size else np.zeros(0, dtype=np.int64)
        column, row = np.sort(self.rank[np.array(ends)], axis=0)
        source = np.argsort(row, kind="stable")
        given = np.append(0, np.cumsum(np.bincount(row, minlength=size))), column[source]
        parent, mark, counts, stack = np.zeros((4, size), dtype=np.int64)
        by_row_start, most = (
            np.zeros(size + 1, dtype=np.int64),
            budgets.BARRIER_FILL * (len(row) + size),
        )
        _count(*given, parent, mark, counts, by_row_start, most)
        if by_row_start.max() > most:
            raise TooDense
        l_start = np.append(0, np.cumsum(counts))
        l_row, by_row = np.empty((2, l_start[-1]), dtype=np.int64)
        self._pattern = held(_Pattern(*given, source, l_start, l_row, by_row_start, by_row))
        _list(self._pattern, parent, mark, l_start.copy(), stack)
        self._values, self._pivots = np.empty(len(l_row)), np.empty(size)
        self._scratch = np.zeros(size), counts

    def factorise(self, entries: Floats, diagonal: Floats) -> None:
        """Factorise the matrix with these data of `J`, and `A` and `-B` in the diagonal."""
        _factorise(self._pattern, entries, diagonal, self._values, self._pivots, *self._scratch)

    def solve(self, right: Floats) -> Floats:
        """Return the solution for a right-hand side, which is overwritten."""
        _substitute(self._pattern, self._values, self._pivots, right)
        return right


@compiled
def _count(
    start: Ints, column: Ints, parent: Ints, mark: Ints, counts: Ints, by_row_start: Ints, most: int
) -> None:
    """Find the elimination tree and the number of L's entries in each column and row."""
    for k in range(len(parent)):
        parent[k], mark[k], total = -1, k, by_row_start[k]
        for entry in range(start[k], start[k + 1]):
            j = column[entry]
            while mark[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                counts[j] += 1
                mark[j], total = k, total + 1
                j = parent[j]
        by_row_start[k + 1] = total
        if total > most:
            break


@compiled
def _list(pattern: _Pattern, parent: Ints, mark: Ints, free: Ints, stack: Ints) -> None:
    """Fill in L's pattern. Each row's paths up the tree are listed from the last to the first."""
    for k in range(len(parent)):
        mark[k], top = k, pattern.by_row_start[k + 1]
        for entry in range(pattern.start[k], pattern.start[k + 1]):
            j, depth = pattern.column[entry], 0
            while mark[j] != k:
                stack[depth], mark[j], pattern.l_row[free[j]] = j, k, k
                free[j] += 1
                j, depth = parent[j], depth + 1
            top -= depth
            for place in range(depth):
                pattern.by_row[top + place] = stack[place]


@compiled
def _factorise(
    pattern: _Pattern,
    entries: Floats,
    diagonal: Floats,
    values: Floats,
    pivots: Floats,
    row: Floats,
    free: Ints,
) -> None:
    for k in range(len(diagonal)):
        pivot, free[k] = diagonal[k], pattern.l_start[k]
        for entry in range(pattern.start[k], pattern.start[k + 1]):
            row[pattern.column[entry]] = entries[pattern.source[entry]]
        for place in range(pattern.by_row_start[k], pattern.by_row_start[k + 1]):
            j = pattern.by_row[place]
            value, row[j] = row[j], 0.0
            for entry in range(pattern.l_start[j], free[j]):
                row[pattern.l_row[entry]] -= values[entry] * value
            values[free[j]] = value * pivots[j]
            pivot -= value * values[free[j]]
            free[j] += 1
        # Only rounding can take a pivot nearer to zero than its diagonal entry.
        pivots[k] = 1 / (max(pivot, diagonal[k]) if diagonal[k] > 0 else min(pivot, diagonal[k]))


@compiled
def _substitute(pattern: _Pattern, values: Floats, pivots: Floats, x: Floats) -> None:
    for j in range(len(x)):
        value = x[j]
        for entry in range(pattern.l_start[j], pattern.l_start[j + 1]):
            x[pattern.l_row[entry]] -= values[entry] * value
    for j in range(len(x) - 1, -1, -1):
        value = x[j] * pivots[j]
        for entry in range(pattern.l_start[j], pattern.l_start[j + 1]):
            value -= values[entry] * x[pattern.l_row[entry]]
        x[j] = value

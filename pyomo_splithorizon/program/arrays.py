"""Array types, and the few operations on sparse rows that SciPy lacks."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]
Matrix: TypeAlias = sp.csr_array


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Matrix:
    """A matrix with repeated entries summed and zeros dropped."""
    index = np.asarray(rows, dtype=np.int32), np.asarray(columns, dtype=np.int32)
    matrix = sp.csr_array((np.asarray(values, dtype=float), index), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def entry_rows(matrix: Matrix) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def row_lengths(matrix: Matrix) -> Ints:
    return np.diff(matrix.indptr)


def row_max(matrix: Matrix, per_entry: Any, empty: float) -> Any:
    """The largest of each row's values, given one value for each stored entry."""
    out = np.full(matrix.shape[0], empty, dtype=per_entry.dtype)
    filled = row_lengths(matrix) > 0
    if filled.any():
        out[filled] = np.maximum.reduceat(per_entry, matrix.indptr[:-1][filled])
    return out


def widened(matrix: Matrix, columns: int) -> Matrix:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))


def activity(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each row over a box."""
    rows, a, j = entry_rows(matrix), matrix.data, matrix.indices
    size = matrix.shape[0]
    least = np.bincount(rows, a * np.where(a > 0, lower[j], upper[j]), size)
    most = np.bincount(rows, a * np.where(a > 0, upper[j], lower[j]), size)
    return least.astype(float), most.astype(float)


def first_of_each(groups: Ints, *ranks: Any) -> Ints:
    """In each group, the position of the member that sorts first by the ranks."""
    order = np.lexsort((*reversed(ranks), groups))
    return order[np.unique(groups[order], return_index=True)[1]]

"""The few sums of a group's columns through which all costs and prices see it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import budgets, tolerances
from ..program.arrays import Floats
from ..program.program import VARIABLE
from .groups import Groups
from .shapes import Shape

_SMALLEST_PIVOT = 1e-4  # of its row


@dataclass(frozen=True)
class Features:
    """`F` features of a shape with `n` columns. Feature 0 is the move.

    Attributes
    ----------
    sums
        Shape (F - 1, n): the other features.
    weights
        Shape (n, F): turns any cost of the columns that can occur into one of the features.
    importance
        Shape (2, F), from 0 to 1: how much it matters if a feature is taken too low, or too high.
    """

    sums: Floats
    weights: Floats
    importance: Floats


def _pivot_sizes(rows: Floats) -> Floats:
    """Each entry's size, or 0 if it is so small in its row that it would magnify rounding."""
    sizes = np.abs(rows)
    return sizes * (sizes >= _SMALLEST_PIVOT * sizes.max(axis=1, initial=0.0, keepdims=True))


def features_of(shape: Shape, groups: Groups, priced: sp.csc_array) -> Features:
    """Reduce the group's costs in all periods, and its parts of the `priced` rows, to a basis."""
    c, count = groups.program.columns, len(shape.columns)
    own = shape.first_slot[:, None] + np.arange(count)
    entries = sp.coo_array(priced[:, own.ravel()])
    pairs, pair = np.unique(entries.row * np.int64(len(own)) + entries.col // count, False, True)
    in_rows = np.zeros((len(pairs), count))
    in_rows[pair, entries.col % count] = entries.data
    costs = groups.program.cost[own]

    size = np.abs([c.lower[own], c.upper[own]]).max(axis=(0, 1))
    size = np.where(np.isfinite(size) & (size > 0), size, 1.0)
    rest = np.vstack([in_rows, costs]) * size
    rest = rest[rest.any(axis=1)]
    rest /= np.abs(rest).max(axis=1, initial=0.0, keepdims=True)
    basis, pivots, is_term = [], [], shape.columns.kind != VARIABLE

    def take_out(vector: Floats, pivot: int) -> None:
        rest[:] -= np.outer(rest[:, pivot], vector / vector[pivot])
        basis.append(vector / vector[pivot])
        pivots.append(pivot)

    move = shape.move[0] * size
    has_move = bool(move.any() and (shape.move == shape.move[0]).all())
    if has_move:
        take_out(move, int(np.argmax(np.abs(move))))
    # Terms come first, so that as few features as possible carry an error.
    for among in (is_term, np.ones(count, dtype=bool)):
        while (left := _pivot_sizes(rest) * among).max(initial=0.0) > tolerances.FEATURE_REMAINDER:
            row, pivot = np.unravel_index(np.argmax(left), left.shape)
            take_out(rest[row].copy(), int(pivot))
    sums = np.array(basis).reshape(-1, count) / size
    if has_move:
        sums[0] = shape.move[0]
    weights = np.zeros((count, len(basis)))
    weights[pivots] = np.linalg.inv(sums[:, pivots])
    weights = np.pad(weights, ((0, 0), (int(not has_move), 0)))

    used = costs @ weights
    importance = np.array([np.maximum(used, 0).sum(axis=0), np.maximum(-used, 0).sum(axis=0)])
    importance /= np.maximum(importance.max(axis=0), np.finfo(float).tiny)
    importance[:, (in_rows @ weights).any(axis=0)] = importance[:, 0] = 1.0
    is_square = np.isin(groups.column[own[0]], groups.column[groups.squares])
    only_squares = np.asarray(weights[is_square].any(axis=0) & ~used.any(axis=0))
    importance[:, 1:][:, only_squares[1:]] = budgets.SQUARE_IMPORTANCE
    return Features(sums[int(has_move) :], weights, importance)

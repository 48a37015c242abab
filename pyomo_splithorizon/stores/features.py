"""The few sums of a group's columns through which all costs and prices see it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import budgets, tolerances
from ..program.arrays import Floats, Mask
from ..program.program import VARIABLE
from .groups import Groups
from .shapes import Shape

_SMALLEST_PIVOT = 1e-4  # of its row
_GRID = 2.0**40  # to which a shared basis is rounded: within `tolerances.FEATURE_REMAINDER`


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


def _eliminated(rest: Floats, is_term: Mask) -> tuple[list[Floats], list[int]]:
    """Return a basis of some rows, and its pivots.

    Terms come first, so that as few features as possible carry an error.
    """
    basis, pivots = [], []
    for among in (is_term, np.ones(len(is_term), dtype=bool)):
        while (left := _pivot_sizes(rest) * among).max(initial=0.0) > tolerances.FEATURE_REMAINDER:
            row, pivot = np.unravel_index(np.argmax(left), left.shape)
            basis.append(rest[row] / rest[row, pivot])
            pivots.append(int(pivot))
            rest = rest - np.outer(rest[:, pivot], basis[-1])
    return basis, pivots


def _canonical(basis: list[Floats], is_term: Mask) -> tuple[list[Floats], list[int]]:
    """Return the basis of the same span that does not depend on the one given."""
    across = np.linalg.qr(np.transpose(basis))[0]
    untied = 1 + 1e-6 * np.cos(np.arange(len(is_term)))  # so that rounding chooses no pivot
    found, pivots = _eliminated(untied[:, None] * (across @ across.T), is_term)
    if len(found) != len(basis):
        return _eliminated(np.array(basis), is_term)
    return [np.round(one * _GRID) / _GRID + 0.0 for one in found], pivots


def features_of(shape: Shape, groups: Groups, priced: sp.csc_array, shared: bool) -> Features:
    """Reduce the group's costs in all periods, and its parts of the `priced` rows, to a basis.

    If samples are `shared`, the features are the same for all prices that span the same costs.
    """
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
    move, is_term = shape.move[0] * size, shape.columns.kind != VARIABLE
    has_move, first = (
        bool(move.any() and (shape.move == shape.move[0]).all()),
        np.argmax(np.abs(move)),
    )
    if has_move:
        rest -= np.outer(rest[:, first], move := move / move[first])
    basis, pivots = _eliminated(rest, is_term)
    if shared and basis:
        basis, pivots = _canonical(basis, is_term)
    basis, pivots = [move] * has_move + basis, [int(first)] * has_move + pivots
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
    if shared:
        importance = np.where(importance > 0.25, 1.0, 0.25 * (importance > 0))
    return Features(sums[int(has_move) :], weights, importance)

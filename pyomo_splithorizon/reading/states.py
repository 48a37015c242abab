"""Find the state equations among a model's rows, from their structure alone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .. import budgets
from ..program.arrays import (
    Ints,
    Mask,
    Matrix,
    entry_rows,
    first_of_each,
    from_entries,
    row_lengths,
)
from ..program.program import NONE, Links


def find_links(
    linear: Matrix, equality: Mask, length: Ints, period: Ints, series: Ints, eligible: Mask
) -> Links:
    """Find the rows `x[t + 1] = a x[t] + ...`, with `a > 0`, that form chains in time.

    Parameters
    ----------
    linear, equality, length
        As in `Structure`.
    period, series : ndarray, shape (variables,)
        As in `Periods`.
    eligible : ndarray of bool, shape (variables,)
        The variables that may be states.

    Returns
    -------
    Links
        Sorted by chain, then by period.
    """
    usable = (length >= 3 - equality) & (length <= budgets.LONGEST_STATE_EQUATION)
    row, opening, closing = _pairs(linear, usable, eligible)
    consecutive = period[closing] == period[opening] + 1
    r, x, y = row[consecutive], opening[consecutive], closing[consecutive]

    behind, ahead = np.zeros(len(r), dtype=int), np.zeros(len(r), dtype=int)
    for _ in range(budgets.CHAIN_LOOK_AHEAD):
        into, out_of = np.zeros(len(period), dtype=int), np.zeros(len(period), dtype=int)
        np.maximum.at(into, y, behind + 1)
        np.maximum.at(out_of, x, ahead + 1)
        behind, ahead = into[x], out_of[y]
    same = (series[x] == series[y]) & (series[x] >= 0)
    score = behind + ahead + 4 * budgets.CHAIN_LOOK_AHEAD * same
    shortest = min(budgets.CHAIN_LOOK_AHEAD, max(1, np.ptp(period) - 2))
    kept = np.flatnonzero((score >= shortest) & (same | (length[r] > 2)))
    for group in (r, y, x):
        ranks = -score[kept], ~equality[r[kept]], -length[r[kept]]
        kept = kept[first_of_each(group[kept], *ranks)]
    r, x, y = r[kept], x[kept], y[kept]

    size = len(period)
    chain = connected_components(from_entries(x, y, np.ones(len(x)), (size, size)))[1]
    lasting = same[kept] | (np.bincount(chain)[chain[x]] > shortest + 1)
    r, x, y = r[lasting], x[lasting], y[lasting]
    starts, ends, taken = np.zeros(size, bool), np.zeros(size, bool), np.zeros(len(length), bool)
    starts[x], ends[y], taken[r] = True, True, True
    starts[y] = ends[x] = False

    # A cyclic store's last level opens its first period.
    wraps = ends[opening] & starts[closing] & (chain[opening] == chain[closing]) & ~taken[row]
    wrap = np.flatnonzero(wraps & (length[row] >= 3))
    wrap = wrap[first_of_each(closing[wrap], ~equality[row[wrap]])]
    starts[closing[wrap]], taken[row[wrap]] = False, True
    first_row, first = _first_rows(linear, usable & ~taken, starts, (r, x, y), period, series)

    closing = np.concatenate([y, closing[wrap], first])
    links = Links(
        np.concatenate([r, row[wrap], first_row]),
        np.concatenate([x, opening[wrap], np.full(len(first), NONE)]),
        closing,
        np.unique(chain[closing], return_inverse=True)[1],
    )
    return links.take(np.lexsort((period[links.closing], links.chain)))


def _pairs(linear: Matrix, usable: Mask, eligible: Mask) -> tuple[Ints, Ints, Ints]:
    """Return (row, a, b) for all eligible columns with opposite signs in a usable row."""
    rows = entry_rows(linear)
    entries = np.flatnonzero(usable[rows] & eligible[linear.indices])
    sides = []
    for side in (entries[linear.data[entries] > 0], entries[linear.data[entries] < 0]):
        ones = np.ones(len(side))
        sides.append(from_entries(side, rows[side], ones, (linear.nnz, linear.shape[0])))
    a, b = sp.coo_array(sides[0] @ sides[1].T).coords
    a, b = np.concatenate([a, b]), np.concatenate([b, a])
    return rows[a], linear.indices[a], linear.indices[b]


def _first_rows(
    linear: Matrix, free: Mask, starts: Mask, links: tuple[Ints, ...], period: Ints, series: Ints
) -> tuple[Ints, Ints]:
    """Return the rows that start chains from a known number, and the states they close.

    Such a row looks like its chain's next row without the opening state.
    """

    def columns(row: int) -> Ints:
        return linear.indices[linear.indptr[row] : linear.indptr[row + 1]]

    def weights(row: int, state: int) -> set[str]:
        data = linear.data[linear.indptr[row] : linear.indptr[row + 1]]
        return {f"{weight:.9e}" for weight in data / abs(data[columns(row) == state])}

    rows, lengths = entry_rows(linear), row_lengths(linear)
    following = {x: (row, y) for row, x, y in zip(*links, strict=True) if starts[x]}
    found: dict[int, int] = {}
    for entry in np.flatnonzero(starts[linear.indices] & free[rows]):
        row, state = rows[entry], linear.indices[entry]
        after, closing = following[state]
        alike = set(series[columns(row)]) <= set(series[columns(after)])
        alike |= lengths[row] > 2 and weights(row, state) <= weights(after, closing)
        if alike and period[columns(row)].max() <= period[state] and row not in found.values():
            if state not in found or lengths[row] > lengths[found[state]]:
                found[state] = row
    return np.array(list(found.values()), dtype=int), np.array(list(found), dtype=int)

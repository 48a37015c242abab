"""Split the range of a flow whose cost is not convex, such as one on a hill chart, by a binary.

Within a period the tables may mix operating points, say half an hour at rest and half at the best
load. With the binary as a switch, they can mix only points on one side of the split.
"""

from __future__ import annotations

import numpy as np

from .. import budgets
from ..program.arrays import entry_rows
from ..program.linear import variables_of
from ..program.program import CURVE, Columns, Program, Rows

_SHARES = np.linspace(0, 1, 9)


def with_bands(program: Program) -> Program:
    """Return the program with a binary and two rows for each such flow. Its optimum is the same."""
    c, links = program.columns, program.links
    balances = program.rows.matrix[links.row]
    link_of = np.full(program.width, len(links.row))
    np.minimum.at(link_of, balances.indices, entry_rows(balances))
    chosen = np.zeros(program.width, dtype=bool)
    chosen[c.left[c.kind == CURVE]] = True
    chosen[links.closing] = chosen[links.opening[links.opening >= 0]] = False
    chosen &= (link_of < len(links.row)) & np.isfinite(c.upper - c.lower) & (c.lower < c.upper)
    switched = program.rows.matrix[abs(program.rows.matrix) @ c.integer > 0]
    chosen[switched.indices] = False  # a least load splits it already
    flows = np.flatnonzero(chosen & ~c.integer)
    if not len(flows):
        return program

    # Each flow's cost across its range, with all else in the middle of theirs.
    holds = variables_of(program)[:, flows].T
    point, costs = np.nan_to_num((c.lower + c.upper) / 2, posinf=0.0, neginf=0.0), []
    for share in _SHARES:
        point[flows] = c.lower[flows] + share * (c.upper - c.lower)[flows]
        costs.append(holds @ np.nan_to_num(program.cost * program.exact(point)))
    cost, above = np.array(costs), np.zeros((len(_SHARES), len(flows)))
    for a, b in zip(*np.triu_indices(len(_SHARES), 2), strict=True):
        chord = np.linspace(cost[a], cost[b], b - a + 1)
        above[a : b + 1] = np.maximum(above[a : b + 1], cost[a : b + 1] - chord)
    bent = above.max(axis=0) > budgets.BANDED_FROM * np.ptp(cost, axis=0)
    crowded = np.bincount(link_of[flows], bent)[link_of[flows]] > budgets.BANDED_FLOWS
    flows, share = flows[bent & ~crowded], _SHARES[above.argmax(axis=0)][bent & ~crowded]
    if not len(flows):
        return program

    lower, upper = c.lower[flows], c.upper[flows]
    split, width = lower + share * (upper - lower), program.width + len(flows)
    bands = program.width + np.arange(len(flows))
    added = Columns.new(len(flows), lower=0.0, upper=1.0, integer=True, period=c.period[flows])
    rows = [
        Rows.of_parts(width, [(flows, 1.0), (bands, split - upper)], -np.inf, split, False),
        Rows.of_parts(width, [(flows, 1.0), (bands, lower - split)], lower, np.inf, False),
    ]
    return program.extended(added, rows)

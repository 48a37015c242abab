"""Multi-cell McCormick envelopes (Cerisola, Latorre and Ramos, 2012), which make a MILP."""

from __future__ import annotations

import numpy as np

from ..program.arrays import Ints
from ..program.program import PRODUCT, Columns, Program, Rows


def with_cells(relaxed: Program, terms: Ints, exact_periods: int, cells: int) -> Program:
    """Return the relaxation with each product enclosed cell by cell, which needs binaries.

    Each factor's range is split into equal cells. A cell's envelope is the hull of its four
    corners, so a product is a weighted mean over the grid's points. Binaries, `cells - 1` for a
    factor and shared by its products, pick the cell.

    Parameters
    ----------
    terms
        Columns to refine. Only the products from period `exact_periods` on are taken.
    cells
        The number of cells for each factor.
    """
    c = relaxed.columns
    terms = terms[(c.kind[terms] == PRODUCT) & (c.period[terms] >= exact_periods)]
    if cells == 1 or not len(terms):
        return relaxed
    factors, which = np.unique([c.left[terms], c.right[terms]], return_inverse=True)
    which, points = which.reshape(2, -1), cells + 1
    beyond = relaxed.width + np.arange(len(factors) * (cells - 1)).reshape(len(factors), -1)
    weights = beyond.max() + 1 + np.arange(len(terms) * points**2).reshape(-1, points, points)
    added = Columns.new(
        beyond.size,
        lower=0.0,
        upper=1.0,
        integer=True,
        period=np.maximum(c.period[factors], exact_periods).repeat(cells - 1),
    ) + Columns.new(weights.size, lower=0.0, upper=1.0, period=c.period[terms].repeat(points**2))

    width, grid = (
        relaxed.width + len(added),
        np.linspace(c.lower[factors], c.upper[factors], points),
    )
    corners = [(i, j) for i in range(points) for j in range(points)]
    x, y = grid[:, which[0]], grid[:, which[1]]
    rows = [Rows.of_parts(width, [(weights[:, i, j], 1.0) for i, j in corners], 1.0, 1.0)]
    for column, value in (
        (c.left[terms], lambda i, j: x[i]),
        (c.right[terms], lambda i, j: y[j]),
        (terms, lambda i, j: x[i] * y[j]),
    ):
        mean = [(weights[:, i, j], value(i, j)) for i, j in corners]
        rows.append(Rows.of_parts(width, [*mean, (column, -1.0)], 0.0, 0.0))
    for side in (0, 1):
        for k in range(1, cells):
            # Past grid point k only if its binary is one; short of it only if it is zero.
            binary = beyond[which[side], k - 1]
            past = [(weights[:, i, j], 1.0) for i, j in corners if (i, j)[side] > k]
            short = [(weights[:, i, j], 1.0) for i, j in corners if (i, j)[side] < k]
            rows.append(Rows.of_parts(width, [*past, (binary, -1.0)], -np.inf, 0.0))
            rows.append(Rows.of_parts(width, [*short, (binary, 1.0)], -np.inf, 1.0))
    return relaxed.extended(added, rows)

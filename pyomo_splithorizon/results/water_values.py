"""The marginal value of each state in each period."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..clock import Clock
from ..program.arrays import Floats, entry_rows
from ..program.program import Program
from ..solvers.lp.marginals import marginals


def water_values(program: Program, point: Floats, exact_periods: int | None = None) -> Floats:
    """Return, for each link, how far the cost falls when one unit more arrives in its state.

    Without `exact_periods`, `point` is a schedule of `program`. With it, `program` is a relaxation
    and `point` solves its split problem. The values are NaN if no duals are found.
    """
    rows, relaxed = program.rows, None
    if exact_periods is not None:
        unused = rows.implied & (program.row_period < exact_periods)
        lower, upper = np.where(unused, -np.inf, rows.lower), np.where(unused, np.inf, rows.upper)
        program = dataclasses.replace(
            program, rows=dataclasses.replace(rows, lower=lower, upper=upper)
        )
        relaxed = program.columns.period >= exact_periods
    found = marginals(program, point, Clock(), relaxed) if len(program.links.row) else None
    return from_duals(program, None if found is None else found[0])


def from_duals(program: Program, duals: Floats | None) -> Floats:
    """Return each link's water value from the duals of all rows, or NaN without duals."""
    links = program.links
    if duals is None:
        return np.full(len(links.row), np.nan)
    matrix = program.rows.matrix[links.row]
    row = entry_rows(matrix)
    pivot = np.bincount(row, matrix.data * (matrix.indices == links.closing[row]), len(links.row))
    return -duals[links.row] * pivot

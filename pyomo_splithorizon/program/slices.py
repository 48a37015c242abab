"""Cut smaller Programs out of a Program, in time proportional to their size."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Ints
from .program import NONE, Links, Program, Rows


def part_of(program: Program, rows: Rows, columns: Ints) -> tuple[Program, Ints]:
    """Return a Program of the given rows and columns, without state equations.

    Parameters
    ----------
    rows
        Rows over the columns of `program`.
    columns
        Columns to keep. Those in the rows and the arguments of kept terms are added.

    Returns
    -------
    part : Program
    chosen : ndarray, shape (part.width,)
        The index in `program` of each column of the part, ascending.
    """
    c = program.columns
    chosen = np.union1d(columns, rows.matrix.indices).astype(int)
    for _ in program.layers:
        arguments = np.concatenate([c.left[chosen], c.right[chosen]])
        chosen = np.union1d(chosen, arguments[arguments != NONE])

    def local(columns: Ints) -> Ints:
        return np.where(columns == NONE, NONE, np.searchsorted(chosen, columns))

    taken, matrix = c.take(chosen), rows.matrix
    matrix = sp.csr_array(
        (matrix.data, local(matrix.indices).astype(np.int32), matrix.indptr),
        shape=(len(rows), len(chosen)),
    )
    part = dataclasses.replace(
        program,
        columns=dataclasses.replace(taken, left=local(taken.left), right=local(taken.right)),
        rows=dataclasses.replace(rows, matrix=matrix),
        cost=program.cost[chosen],
        links=program.links.take(slice(0)),
    )
    return part, chosen


def restricted(
    program: Program, rows: Ints, columns: Ints, more: Rows | None = None
) -> tuple[Program, Ints]:
    """Return `part_of` some of the program's own rows, keeping their state equations.

    `rows` holds ascending row indices, and the rows `more` are appended after them.
    """
    taken = program.rows.take(rows)
    taken = taken if more is None else Rows.stack(program.width, [taken, more])
    part, chosen = part_of(program, taken, columns)
    links = program.links.take(np.isin(program.links.row, rows))
    links = Links(
        np.searchsorted(rows, links.row),
        np.where(links.opening == NONE, NONE, np.searchsorted(chosen, links.opening)),
        np.searchsorted(chosen, links.closing),
        links.chain,
    )
    return dataclasses.replace(part, links=links), chosen


def with_fixed(program: Program, columns: Ints, values: Floats) -> Program:
    """Return a copy of the program in which the columns are fixed at the values."""
    lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
    lower[columns] = upper[columns] = values
    return program.with_bounds(lower, upper)


def without_implied(program: Program) -> Program:
    """Return the program without the rows that only a relaxation needs."""
    if not program.rows.implied.any():
        return program
    kept = np.flatnonzero(~program.rows.implied)
    links = dataclasses.replace(program.links, row=np.searchsorted(kept, program.links.row))
    return dataclasses.replace(program, rows=program.rows.take(kept), links=links)


class Calendar:
    """Looks up a program's rows and columns by period."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._columns = np.argsort(program.columns.period, kind="stable")
        self._rows = np.argsort(program.row_period, kind="stable")
        periods = np.arange(program.periods + 1)
        self._column_starts = np.searchsorted(program.columns.period[self._columns], periods)
        self._row_starts = np.searchsorted(program.row_period[self._rows], periods)

    def _between(self, order: Ints, starts: Ints, start: int, stop: int) -> Ints:
        last = self.program.periods
        return np.sort(order[starts[min(start, last)] : starts[min(stop, last)]])

    def columns(self, start: int, stop: int) -> Ints:
        """Return the ascending indices of the columns with `start <= period < stop`."""
        return self._between(self._columns, self._column_starts, start, stop)

    def rows(self, start: int, stop: int) -> Ints:
        """Return the ascending indices of the rows with `start <= period < stop`."""
        return self._between(self._rows, self._row_starts, start, stop)

    @functools.cached_property
    def _by_column(self) -> sp.csc_array:
        return sp.csc_array(self.program.rows.matrix)

    def later_rows(self, columns: Ints, stop: int) -> Ints:
        """Return the rows from period `stop` on that hold any of the columns."""
        rows = self._by_column[:, columns].indices
        return np.unique(rows[self.program.row_period[rows] >= stop])

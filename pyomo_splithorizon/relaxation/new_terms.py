"""Add terms to a Program, reusing those that it has."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..program.arrays import Ints
from ..program.curves import SQUARE, Curve
from ..program.program import CURVE, NONE, PRODUCT, Columns, Program, Rows
from .bounds import with_term_bounds

_SHIFT = 2**31


class ProgramBuilder:
    """Builds a larger Program. New terms join `program` at once, and rows in `finished`."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._rows: list[Rows] = []

    def add_rows(self, rows: list[Rows]) -> None:
        """Queue blocks of rows for `finished`."""
        self._rows += rows

    def finished(self) -> Program:
        """Return the program with all new terms and rows."""
        return self.program.extended(rows=self._rows)

    def curve_number(self, curve: Curve) -> int:
        """Return a curve's number, adding it to the program's table if it is new."""
        table, number = self.program.curves.including(curve)
        self.program = dataclasses.replace(self.program, curves=table)
        return number

    def curves(self, number: int, x: Ints) -> Ints:
        """Return the column of curve `number` of each column `x`. NONE returns `x`."""
        if number == NONE:
            return x
        return self._terms(CURVE, x, np.full(len(x), number), self.program.columns.period[x])

    def products(self, a: Ints, b: Ints, period: Ints) -> Ints:
        """Return the column of each `a * b`. New ones are no earlier than `period`."""
        out, same, known = np.empty(len(a), dtype=int), a == b, self.program.columns.period
        period = np.maximum(period, np.maximum(known[a], known[b]))
        if same.any():
            out[same] = self.curves(self.curve_number(SQUARE), a[same])
        left, right = np.minimum(a, b)[~same], np.maximum(a, b)[~same]
        out[~same] = self._terms(PRODUCT, left, right, period[~same])
        return out

    def _terms(self, kind: int, left: Ints, other: Ints, period: Ints) -> Ints:
        program, field = self.program, "right" if kind == PRODUCT else "curve"
        c = program.columns
        old = np.flatnonzero(c.kind == kind)
        keys = c.left[old] * _SHIFT + getattr(c, field)[old]
        wanted = left.astype(np.int64) * _SHIFT + other
        _, first, same_as = np.unique(
            np.concatenate([keys, wanted]), return_index=True, return_inverse=True
        )
        is_new = first >= len(old)
        column = np.empty(len(first), dtype=int)
        column[~is_new] = old[first[~is_new]]
        column[is_new] = program.width + np.arange(is_new.sum())
        new = first[is_new] - len(old)
        if len(new):
            earliest = np.full(len(first), program.periods)
            np.minimum.at(earliest, same_as[len(old) :], period)
            added = Columns.new(
                len(new),
                kind=kind,
                left=left[new],
                period=earliest[is_new],
                indexed_period=c.indexed_period[left[new]],
                **{field: other[new]},
            )
            self.program = with_term_bounds(program.extended(added), program.width)
        return column[same_as[len(old) :]]

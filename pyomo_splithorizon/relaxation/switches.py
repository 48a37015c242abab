"""What a binary implies when it is on and when it is off: tighter bounds, and smaller big-Ms."""

from __future__ import annotations

import dataclasses

import numpy as np

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, Mask, entry_rows, from_entries, row_lengths, row_max
from ..program.intervals import Interval
from ..program.program import CURVE, PRODUCT, Program, Rows
from .enclosures import value_range


class Switches:
    """The bounds that each binary implies at each of its two values.

    A *literal* is a binary at one of its values, numbered `2 * column + value`.

    Attributes
    ----------
    binary : ndarray of bool, shape (columns,)
    entries, row, switch, big : ndarray, shape (entries,)
        For each binary in a short row: its position in the matrix's data, its row, its column and
        its coefficient.
    owner, column, weight : ndarray, shape (pairs,)
        For each other entry of such a row: the binary's position in `entries`, and the other
        entry's column and coefficient.
    keys, lower, upper : ndarray, shape (implications,)
        `literal * columns + column`, ascending, and the column's bounds under that literal.
    """

    def __init__(self, program: Program) -> None:
        self.program, c, rows = program, program.columns, program.rows
        self.binary = c.integer & (c.lower == 0) & (c.upper == 1)
        matrix, lengths = rows.matrix, row_lengths(rows.matrix)
        row = entry_rows(matrix)
        # Each entry of a binary, paired with each other entry of its row.
        short = lengths[row] <= budgets.LONGEST_SWITCHED_ROW
        self.entries = np.flatnonzero(self.binary[matrix.indices] & short)
        self.row, count = row[self.entries], lengths[row[self.entries]]
        owner = np.repeat(np.arange(len(self.entries)), count)
        other = (
            matrix.indptr[self.row][owner]
            + np.arange(count.sum())
            - (count.cumsum() - count)[owner]
        )
        self.owner, other = owner[other != self.entries[owner]], other[other != self.entries[owner]]
        self.column, self.weight = matrix.indices[other], matrix.data[other]
        self.switch, self.big = matrix.indices[self.entries], matrix.data[self.entries]
        self._imply()

    def _sum(self, values: Floats) -> Floats:
        return np.bincount(self.owner, values, len(self.entries))

    def _imply(self) -> None:
        """Find the bounds that each literal gives through a single row."""
        c, rows, j, a = self.program.columns, self.program.rows, self.column, self.weight
        keys, lower, upper = [], [], []
        for value in (0, 1):
            for sign, limit in ((1.0, rows.upper), (-1.0, rows.lower)):
                caps = sign * a > 0
                own = a * np.where(caps, c.lower[j], c.upper[j])
                endless = np.isinf(own)
                own[endless] = 0.0
                room = limit[self.row] - value * self.big
                size = self._sum(np.abs(own)) + np.abs(limit[self.row]) + value * np.abs(self.big)
                room = (room - self._sum(own) + sign * tolerances.ROUNDING * size)[self.owner] + own
                bound = np.where(self._sum(endless)[self.owner] > endless, sign * np.inf, room) / a
                keys.append((2 * self.switch[self.owner].astype(np.int64) + value) * len(c) + j)
                lower.append(np.where(caps, -np.inf, bound))
                upper.append(np.where(caps, bound, np.inf))
        self.keys, same_as = np.unique(np.concatenate(keys), return_inverse=True)
        self.lower, self.upper = c.lower[self.keys % len(c)], c.upper[self.keys % len(c)]
        np.maximum.at(self.lower, same_as, np.concatenate(lower))
        np.minimum.at(self.upper, same_as, np.concatenate(upper))

    def given(self, literal: Ints, column: Ints) -> Interval:
        """Return the range of `column[k]` while `literal[k]` holds, for each k."""
        c = self.program.columns
        key = literal.astype(np.int64) * len(c) + column
        at = np.minimum(np.searchsorted(self.keys, key), len(self.keys) - 1)
        known = self.keys[at] == key
        lower = np.where(known, self.lower[at], c.lower[column])
        upper = np.where(known, self.upper[at], c.upper[column])
        own = column == literal // 2
        lower[own] = upper[own] = literal[own] % 2
        for kind in (PRODUCT, CURVE):
            k = np.flatnonzero(c.kind[column] == kind)
            if len(k):
                found = self.given(literal[k], c.left[column[k]])
                if kind == PRODUCT:
                    found = found * self.given(literal[k], c.right[column[k]])
                else:
                    numbers = c.curve[column[k]]
                    found = Interval(
                        *value_range(self.program.curves, numbers, found.lower, found.upper)
                    )
                lower[k], upper[k] = (
                    np.maximum(lower[k], found.lower),
                    np.minimum(upper[k], found.upper),
                )
        # An impossible literal allows anything; the propagation deals with it.
        return Interval(np.minimum(lower, upper), np.maximum(lower, upper))

    def bounds(self) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on all columns, from case distinctions.

        A bound is kept if it holds at both values of a binary, or for each binary of a row that
        requires at least one of them to be on.
        """
        c, rows = self.program.columns, self.program.rows
        lower, upper = c.lower.copy(), c.upper.copy()
        literal, column = np.divmod(self.keys, len(c))
        matrix = rows.matrix
        plain = ~row_max(matrix, ~self.binary[matrix.indices] | (matrix.data != 1), True)
        choice = np.flatnonzero(plain & (rows.lower >= 1))
        member_of = np.full(len(c), -1)
        member_of[matrix[choice].indices] = np.repeat(choice, row_lengths(matrix)[choice])
        on = (literal % 2 == 1) & (member_of[literal // 2] >= 0)
        row = member_of[literal[on] // 2]
        for chosen, group, size in (
            (np.ones(len(literal), bool), literal // 2, np.full(len(literal), 2)),
            (on, row, row_lengths(matrix)[row]),
        ):
            keys = group.astype(np.int64) * len(c) + column[chosen]
            keys, first, same_as, counts = np.unique(keys, True, True, True)
            least, most = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
            np.minimum.at(least, same_as, self.lower[chosen])
            np.maximum.at(most, same_as, self.upper[chosen])
            full = counts == size[first]
            np.maximum.at(lower, keys[full] % len(c), least[full])
            np.minimum.at(upper, keys[full] % len(c), most[full])
        return lower, upper

    def unswitched(self) -> Program:
        """Return the program with products that a binary switches off made linear.

        Where `a` is zero unless the binary `y` is one, `a * f(y)` becomes `a * f(1)`, and likewise
        with one and zero exchanged. That undoes the perspective functions of `gdp.hull`, which no
        envelope could hold tightly.
        """
        program, c = self.program, self.program.columns
        base = np.where(c.kind == CURVE, c.left, np.arange(program.width))
        target, weight = np.arange(program.width), np.ones(program.width)
        for switch, other in ((c.left, c.right), (c.right, c.left)):
            terms = np.flatnonzero((c.kind == PRODUCT) & self.binary[base[switch]])
            for value in (0, 1) if len(terms) else ():
                found = self.given(2 * base[switch[terms]] + 1 - value, other[terms])
                chosen = terms[(found.lower == 0) & (found.upper == 0)]
                at = program.exact(np.full(program.width, float(value)))
                target[chosen], weight[chosen] = other[chosen], at[switch[chosen]]
        changed = np.flatnonzero(target != np.arange(program.width))
        if not len(changed):
            return program
        plain = from_entries(np.arange(program.width), target, weight, (program.width,) * 2)
        rows = dataclasses.replace(program.rows, matrix=program.rows.matrix @ plain)
        same = [(changed, 1.0), (target[changed], -weight[changed])]
        program = dataclasses.replace(program, rows=rows, cost=program.cost @ plain)
        return program.extended(rows=[Rows.of_parts(program.width, same, 0.0, 0.0)])

    def tightened(self) -> Program:
        """Return the program with one big-M of each one-sided row as small as is valid."""
        rows = self.program.rows
        sign = np.where(np.isinf(rows.lower), 1.0, -1.0)[self.row]
        limit = sign * np.where(sign > 0, rows.upper[self.row], rows.lower[self.row])
        big = sign * self.big
        slack_at = (big < 0).astype(int)  # the value at which the row is switched off
        ranges = self.given((2 * self.switch + slack_at)[self.owner], self.column)
        terms = (ranges * (sign[self.owner] * self.weight)).upper
        most = self._sum(terms) + tolerances.ROUNDING * self._sum(np.abs(terms))
        tight = limit - np.maximum(big, 0)  # the limit on the rest while it is switched on
        needed = np.maximum(most - tight, 0.0)
        one_sided = np.isinf(rows.upper - rows.lower)[self.row]
        useful = one_sided & (needed < tolerances.BIG_M_SHRINK * np.abs(big))
        chosen = np.flatnonzero(useful)
        order = np.lexsort((-np.abs(big[chosen]), self.row[chosen]))
        chosen = chosen[order][np.unique(self.row[chosen][order], return_index=True)[1]]

        matrix, lower, upper = rows.matrix.copy(), rows.lower.copy(), rows.upper.copy()
        matrix.data[self.entries[chosen]] = (np.sign(self.big) * needed)[chosen]
        level = (tight + np.where(big > 0, needed, 0.0))[chosen]
        above: Mask = sign[chosen] > 0
        upper[self.row[chosen][above]], lower[self.row[chosen][~above]] = (
            level[above],
            -level[~above],
        )
        matrix.eliminate_zeros()
        changed = dataclasses.replace(rows, matrix=matrix, lower=lower, upper=upper)
        return dataclasses.replace(self.program, rows=changed)


def has_switches(program: Program) -> bool:
    """Return whether any binary shares a short row with another column."""
    c, matrix = program.columns, program.rows.matrix
    lengths = row_lengths(matrix)[entry_rows(matrix)]
    binary = (c.integer & (c.lower == 0) & (c.upper == 1))[matrix.indices]
    return bool((binary & (lengths > 1) & (lengths <= budgets.LONGEST_SWITCHED_ROW)).any())

"""Propagate bounds through rows, terms and state equations, always rounding outward."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, Mask, activity, entry_rows
from ..program.intervals import Interval
from ..program.program import NONE, Program
from .enclosures import argument_range, value_range

DECLARED, THROUGH_TERM, SWITCHED = -1, -2, -3  # where a bound came from, if not from a row


class Contradiction(Exception):
    """The bounds of a column crossed, which proves that no point is feasible."""


@dataclass(frozen=True)
class Bounds:
    """Bounds on all columns, and where each came from.

    Attributes
    ----------
    lower, upper : ndarray of float, shape (columns,)
    lower_from, upper_from : ndarray of int, shape (columns,)
        The row that gave the bound, or DECLARED, THROUGH_TERM or SWITCHED.
    """

    lower: Floats
    upper: Floats
    lower_from: Ints
    upper_from: Ints

    def followed_by(self, later: Bounds) -> Bounds:
        """Return the bounds of a later propagation, with the sources of both.

        A bound that moved between the two propagations is marked SWITCHED.
        """
        pairs = (
            (later.lower_from, self.lower_from, later.lower != self.lower),
            (later.upper_from, self.upper_from, later.upper != self.upper),
        )
        sources = [
            np.where(new != DECLARED, new, np.where(moved, SWITCHED, old))
            for new, old, moved in pairs
        ]
        return Bounds(later.lower, later.upper, *sources)


def term_range(
    program: Program, terms: tuple[Ints, Ints], lower: Floats, upper: Floats
) -> Interval:
    """Return the ranges of one layer's terms over the box `[lower, upper]`.

    `terms` is a pair from `Program.layers`. The result has its products first, then its curves.
    """
    c, (products, curved) = program.columns, terms
    a, b, x = c.left[products], c.right[products], c.left[curved]
    product = Interval(lower[a], upper[a]) * Interval(lower[b], upper[b])
    least, most = value_range(program.curves, c.curve[curved], lower[x], upper[x])
    return Interval(np.concatenate([product.lower, least]), np.concatenate([product.upper, most]))


def with_term_bounds(program: Program, first: int = 0) -> Program:
    """Return the program with its terms bounded by their arguments' bounds alone.

    Columns before `first` keep their bounds.
    """
    lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
    for products, curved in program.layers:
        layer = products[products >= first], curved[curved >= first]
        found, terms = term_range(program, layer, lower, upper), np.concatenate(layer)
        lower[terms], upper[terms] = found.lower, found.upper
    return program.with_bounds(lower, upper)


def propagate(program: Program) -> Bounds:
    """Return the tighter bounds that the rows and terms imply. No feasible point is cut off.

    Raises
    ------
    Contradiction
        If they prove the program infeasible.
    """
    return _Propagation(program).run()


class _Propagation:
    def __init__(self, program: Program) -> None:
        self.program, c = program, program.columns
        self.lower, self.upper = c.lower.copy(), c.upper.copy()
        declared = np.nan_to_num(np.abs([c.lower, c.upper]), posinf=0.0).max(axis=0)
        self.floor = tolerances.SMALLEST_BOUND_SCALE * declared
        self.sources = np.full((2, program.width), DECLARED)
        self.moved: Mask = np.ones(program.width, dtype=bool)
        self.opened = False  # whether an infinite bound became finite in this round
        self.cornered: Mask = np.zeros(program.width, dtype=bool)  # terms that rows restrict

    def run(self) -> Bounds:
        program, rows = self.program, self.program.rows
        empty = np.diff(rows.matrix.indptr) == 0
        if (rows.lower > rows.upper).any() or (
            empty & ((rows.lower > tolerances.NEGLIGIBLE) | (rows.upper < -tolerances.NEGLIGIBLE))
        ).any():
            raise Contradiction
        everything = np.arange(program.width)
        self._meet(everything, self.lower, self.upper, DECLARED, 0.0)
        by_column, rounds = sp.csc_array(rows.matrix), 0
        while self.moved.any() and (rounds < budgets.PROPAGATION_ROUNDS or self.opened):
            self.opened, rounds = False, rounds + 1
            self._up_terms()
            moved, self.moved = np.flatnonzero(self.moved), np.zeros(program.width, dtype=bool)
            touched = np.zeros(len(rows), dtype=bool)
            touched[by_column[:, moved].indices] = True
            if rounds <= budgets.PROPAGATION_ROUNDS and touched[program.links.row].any():
                self._along_chains()
            self._through_rows(np.flatnonzero(touched))
            self._down_terms()
        self._up_terms()
        return Bounds(self.lower, self.upper, *self.sources)

    def _meet(
        self, columns: Ints, lower: Floats, upper: Floats, source: Ints | int, size: Floats | float
    ) -> None:
        """Keep the tighter of the old and the new bounds, and record their source.

        `size` is the magnitude of the numbers that the new ones were computed from.
        """
        if not len(columns):
            return
        old_lower, old_upper = self.lower[columns], self.upper[columns]
        size = np.where(size > 0, np.maximum(size, self.floor[columns]), 0.0)
        with np.errstate(invalid="ignore"):
            rounding = tolerances.ROUNDING * size
            lower = np.where(lower > -tolerances.RUNAWAY_BOUND, lower - rounding, -np.inf)
            upper = np.where(upper < tolerances.RUNAWAY_BOUND, upper + rounding, np.inf)
        whole = self.program.columns.integer[columns]
        lower = np.where(whole, np.ceil(lower - tolerances.INTEGRALITY), lower)
        upper = np.where(whole, np.floor(upper + tolerances.INTEGRALITY), upper)
        smallest = self.floor[columns] + tolerances.NEGLIGIBLE
        slack = tolerances.BOUNDS_CROSSED * np.maximum(size, smallest)
        if ((lower > old_upper + slack) | (upper < old_lower - slack)).any():
            raise Contradiction
        lower, upper = np.minimum(lower, old_upper), np.maximum(upper, old_lower)

        width = old_upper - old_lower
        for side, (new, old, store, sign) in enumerate(
            ((lower, old_lower, self.lower, 1.0), (upper, old_upper, self.upper, -1.0))
        ):
            better = np.flatnonzero(sign * new > sign * old)
            which, value = columns[better], new[better]
            (np.maximum if sign > 0 else np.minimum).at(store, which, value)
            gain = sign * (value - old[better])
            reach = np.where(np.isinf(width[better]), np.abs(value), width[better])
            enough = tolerances.BOUND_PROGRESS * reach
            enough += tolerances.BOUND_PROGRESS_OF_VALUE * np.abs(value)
            self.moved[which[gain > enough]] = True
            self.opened |= bool(np.isinf(gain).any())
            won = (store[which] == value) & (gain > tolerances.NEGLIGIBLE * np.abs(value))
            self.sources[side, which[won]] = np.broadcast_to(source, len(columns))[better][won]
            if not isinstance(source, int):
                self.cornered[which] = True
        crossed = self.lower[columns] > self.upper[columns]
        if crossed.any():  # from two rows at once
            which = columns[crossed]
            if (self.lower[which] > self.upper[which] + slack[crossed]).any():
                raise Contradiction
            self.lower[which], self.upper[which] = self.upper[which], self.lower[which]

    def _through_rows(self, chosen: Ints) -> None:
        """Bound each column of the chosen rows by the rest of its row."""
        rows = self.program.rows
        matrix = rows.matrix[chosen]
        row, a, j = entry_rows(matrix), matrix.data, matrix.indices
        for sign, limit in ((1.0, rows.upper[chosen]), (-1.0, rows.lower[chosen])):
            # What the row's limit leaves for each entry when all others give way.
            caps = sign * a > 0
            own = a * np.where(caps, self.lower[j], self.upper[j])
            endless = np.isinf(own)
            own[endless] = 0.0
            rest = np.bincount(row, own, len(chosen))[row] - own
            rest[np.bincount(row, endless, len(chosen))[row] > endless] = -sign * np.inf
            bound = (limit[row] - rest) / a
            k = np.flatnonzero(np.where(caps, bound < self.upper[j], bound > self.lower[j]))
            size = (np.bincount(row, np.abs(own), len(chosen)) + np.abs(limit))[row[k]] / abs(a[k])
            # A range that cancels to nearly zero would become the unit that solvers measure in.
            other = np.where(caps[k], self.lower[j[k]], self.upper[j[k]])
            noise = np.maximum(np.abs(bound[k]), np.abs(other)) < tolerances.CANCELLED_RANGE * size
            noise &= ~self.program.columns.integer[j[k]]
            room = tolerances.CANCELLED_RANGE_ROOM * size
            found = np.where(noise, np.where(caps[k], room, -room), bound[k])
            lower, upper = np.where(caps[k], -np.inf, found), np.where(caps[k], found, np.inf)
            self._meet(j[k], lower, upper, chosen[row[k]], size)

    def _along_chains(self) -> None:
        """Propagate through the state equations, forward and then backward.

        Sweeping the rows would need one round for each period.
        """
        links, rows = self.program.links, self.program.rows
        links = links.take(links.opening != NONE)
        matrix = rows.matrix[links.row]
        row, count = entry_rows(matrix), len(links.row)
        is_opening, is_closing = (matrix.indices == x[row] for x in (links.opening, links.closing))
        pivot = np.bincount(row, matrix.data * is_closing, count)
        keep = -np.bincount(row, matrix.data * is_opening, count) / pivot
        matrix.data[is_opening | is_closing] = 0.0
        matrix.eliminate_zeros()
        least, most = activity(matrix, self.lower, self.upper)
        gain = Interval(rows.lower[links.row] - most, rows.upper[links.row] - least) * (1 / pivot)

        states, local = np.unique([links.opening, links.closing], return_inverse=True)
        lower, upper = self.lower[states].tolist(), self.upper[states].tolist()
        arrays = (*local.reshape(2, -1), keep, gain.lower, gain.upper)
        steps = list(zip(*(array.tolist() for array in arrays), strict=True))
        # A bound that crosses the other is left to the rows, which know the tolerance.
        for x, y, a, low, high in steps:
            if lower[y] < (value := a * lower[x] + low) <= upper[y]:
                lower[y] = value
            if upper[y] > (value := a * upper[x] + high) >= lower[y]:
                upper[y] = value
        for x, y, a, low, high in reversed(steps):
            if lower[x] < (value := (lower[y] - high) / a) <= upper[x]:
                lower[x] = value
            if upper[x] > (value := (upper[y] - low) / a) >= lower[x]:
                upper[x] = value
        source = np.empty(len(states), dtype=int)
        source[local.reshape(2, -1)[0]] = source[local.reshape(2, -1)[1]] = links.row
        found = np.array([lower, upper])
        size = np.nan_to_num(np.abs(found), posinf=0.0).max(axis=0, initial=0.0)
        self._meet(states, found[0], found[1], source, size * min(count + 1, 1000))

    def _up_terms(self) -> None:
        """Bound terms by their arguments."""
        c = self.program.columns
        for products, curved in self.program.layers:
            products = products[self.moved[c.left[products]] | self.moved[c.right[products]]]
            curved = curved[self.moved[c.left[curved]]]
            if len(products) or len(curved):
                found = term_range(self.program, (products, curved), self.lower, self.upper)
                self._meet_range(np.concatenate([products, curved]), found)

    def _meet_range(self, columns: Ints, found: Interval) -> None:
        ends = np.nan_to_num(np.abs([found.lower, found.upper]), posinf=0.0)
        self._meet(columns, found.lower, found.upper, THROUGH_TERM, ends.max(axis=0, initial=0.0))

    def _range(self, columns: Ints) -> Interval:
        return Interval(self.lower[columns], self.upper[columns])

    def _down_terms(self) -> None:
        """Bound arguments by their terms."""
        c, table = self.program.columns, self.program.curves
        for products, curved in reversed(self.program.layers):
            products = products[self.cornered[products] & self.moved[products]]
            for factor, other in ((c.left, c.right), (c.right, c.left)) if len(products) else ():
                divisor = self._range(other[products])
                clear = products[(divisor.lower > 0) | (divisor.upper < 0)]
                self._meet_range(
                    factor[clear], self._range(clear) * self._range(other[clear]) ** -1
                )
                self.cornered[factor[clear]] = True
            curved = curved[self.cornered[curved] & self.moved[curved]]
            if len(curved):
                x, value = c.left[curved], self._range(curved)
                lower, upper = argument_range(table, c.curve[curved], self._range(x), value)
                square = table.squares(c.curve[curved])
                root = np.where(square, np.sqrt(np.maximum(value.upper, 0.0)), np.inf)
                self._meet_range(x, Interval(np.maximum(lower, -root), np.minimum(upper, root)))

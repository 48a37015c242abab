"""Balance rows: a state equation multiplied by the state, or by a curve of it.

With `x' = x + D` and `H` the integral of `h`,

    H(x') - H(x) - h(x) D = h'(z) D**2 / 2    for some z between x and x'.

`h(x) D` is a sum of the products that the model already has, so a relaxation can no longer fill a
store at its lowest level and empty it at its highest. docs/method.md derives the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, Mask, Matrix, entry_rows, from_entries, row_max, widened
from ..program.curves import SQUARE, integral
from ..program.program import NONE, VARIABLE, Columns, Links, Program, Rows
from .enclosures import is_defined, slope_range
from .new_terms import ProgramBuilder
from .ties import Uses, find_uses, tie_products


@dataclass(frozen=True)
class Affine:
    """`matrix @ point + constant`: one affine function for each state equation.

    Attributes
    ----------
    matrix : sparse array, shape (equations, columns)
    constant : ndarray, shape (equations,)
    """

    matrix: Matrix
    constant: Floats


def with_balance_rows(program: Program) -> Program:
    """Return the program with balance rows, and the new terms that they need.

    Only stores whose state multiplies one of their own flows get them, and only for state equations
    that are linear equalities. The new terms have no envelopes yet.
    """
    links, rows = program.links, program.rows
    matrix = rows.matrix[links.row]
    linear = ~row_max(matrix, program.columns.kind[matrix.indices] != VARIABLE, False)
    equality = rows.lower[links.row] == rows.upper[links.row]
    links = links.take(linear & equality)
    opened, links = _with_known_openings(program, links)
    uses = find_uses(opened, links)
    if not len(uses.link):
        return program
    program = opened

    builder, curve = ProgramBuilder(program), _own_curves(program, links, uses)
    for number in np.unique(curve).tolist():
        sides = [
            np.isin(links.chain, links.chain[uses.link[(curve == number) & (uses.closing == side)]])
            for side in (False, True)
        ]
        for closing, chosen in enumerate(sides):
            if chosen.any():
                _add_identities(builder, links.take(chosen), number, bool(closing), uses.flow)
        if number == NONE and (both := sides[0] & sides[1]).any():
            _add_exact_identities(builder, links.take(both))
    tie_products(builder, uses, curve)
    return builder.finished()


def _with_known_openings(program: Program, links: Links) -> tuple[Program, Links]:
    """Give each first equation a fixed opening state, so that it is treated like the rest.

    Its constant mixes the opening level with the inflow, and any split of it is valid.
    """
    first = np.flatnonzero(links.opening == NONE)
    rows, c, closing = program.rows.take(links.row[first]), program.columns, links.closing[first]
    pivot, count = rows.matrix[np.arange(len(first)), closing], len(first)
    if not count:
        return program, links
    level = np.clip(rows.lower / pivot, c.lower[closing], c.upper[closing])
    added = Columns.new(count, lower=level, upper=level, period=c.period[closing])
    matrix = sp.hstack([rows.matrix, sp.diags_array(-pivot)], format="csr")
    copies = Rows.new(matrix, rows.lower - pivot * level, rows.lower - pivot * level, implied=True)
    row, opening = links.row.copy(), links.opening.copy()
    row[first], opening[first] = (n + np.arange(count) for n in (len(program.rows), program.width))
    return program.extended(added, [copies]), Links(row, opening, links.closing, links.chain)


def _own_curves(program: Program, links: Links, uses: Uses) -> Ints:
    """Return for each use the curve `h` of its balance rows; NONE means `h(x) = x`."""
    curves, chain = program.curves.curves, links.chain[uses.link]
    integrable = np.array([integral(curve) is not None for curve in curves] + [False])
    _, first, same_as, counts = np.unique(
        chain * (len(curves) + 1) + uses.curve,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    common = counts[same_as] >= budgets.BALANCE_CURVE_SHARE * np.bincount(links.chain)[chain]
    # The rows apply the curve to all states of the chain, also to those that the model does not.
    lower, upper = np.full((2, links.chain.max() + 1), [[np.inf], [-np.inf]])
    for states in (links.opening, links.closing):
        np.minimum.at(lower, links.chain, program.columns.lower[states])
        np.maximum.at(upper, links.chain, program.columns.upper[states])
    usable = (integrable[uses.curve] & common)[first]
    k = first[usable]
    usable[usable] = is_defined(program.curves, uses.curve[k], lower[chain[k]], upper[chain[k]])
    return np.where(usable[same_as], uses.curve, NONE)


def _change(program: Program, links: Links, closing: bool) -> Affine:
    """Return `D = x' - x` in the flows and, if the store leaks, in one of its two states.

    That state is the closing one if `closing` is true.
    """
    matrix, count = program.rows.matrix[links.row], len(links.row)
    row = entry_rows(matrix)
    gone, kept = (links.opening, links.closing) if closing else (links.closing, links.opening)
    sign = -1.0 if closing else 1.0
    pivot = np.bincount(row, matrix.data * (matrix.indices == gone[row]), count)
    weights = -matrix.data / pivot[row] - (matrix.indices == kept[row])
    weights[
        (matrix.indices == gone[row])
        | ((matrix.indices == kept[row]) & (abs(weights) < tolerances.SINGLE_ROUNDING))
    ] = 0
    return Affine(
        from_entries(row, matrix.indices, sign * weights, matrix.shape),
        sign * program.rows.lower[links.row] / pivot,
    )


def _work(
    builder: ProgramBuilder, links: Links, change: Affine, level: Ints
) -> list[tuple[Ints, ...]]:
    """Return the (row, column, weight) entries of `level * change`."""
    row, period = entry_rows(change.matrix), builder.program.row_period[links.row]
    products = builder.products(change.matrix.indices, level[row], period[row])
    return [(row, products, change.matrix.data), (np.arange(len(level)), level, change.constant)]


def _rise(builder: ProgramBuilder, links: Links, number: int) -> list[tuple[Ints, ...]]:
    """Return the (row, column, weight) entries of `H(x') - H(x)`."""
    curve = SQUARE if number == NONE else integral(builder.program.curves[number])
    assert curve is not None
    states = np.concatenate([links.closing, links.opening])
    count, weight = len(links.row), 0.5 if number == NONE else 1.0
    stored = builder.curves(builder.curve_number(curve), states)
    return [(np.tile(np.arange(count), 2), stored, np.repeat([weight, -weight], count))]


def _matrix(builder: ProgramBuilder, count: int, entries: list[tuple[Ints, ...]]) -> Matrix:
    rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
    return from_entries(rows, columns, weights, (count, builder.program.width))


def _add_exact_identities(builder: ProgramBuilder, links: Links) -> None:
    """With products at both ends, `x'**2 - x**2 = (x + x') D` needs no remainder."""
    count, entries = len(links.row), []
    for closing, level in ((False, links.opening), (True, links.closing)):
        entries += _work(builder, links, _change(builder.program, links, closing), level)
    rise = _rise(builder, links, NONE)
    matrix = 2 * _matrix(builder, count, rise) - _matrix(builder, count, entries)
    builder.add_rows([Rows.new(matrix, 0.0, 0.0, implied=True)])


def _add_identities(
    builder: ProgramBuilder, links: Links, number: int, closing: bool, used: Ints
) -> None:
    """Add the balance rows for curve `number` of the opening or the closing state."""
    count, change = len(links.row), _change(builder.program, links, closing)
    level = builder.curves(number, links.closing if closing else links.opening)
    work, rise = _work(builder, links, change, level), _rise(builder, links, number)
    remainder = _matrix(builder, count, rise) - _matrix(builder, count, work)
    remainder = -remainder if closing else remainder

    program, c = builder.program, builder.program.columns
    least = most = np.ones(count)
    if number != NONE:
        lower = np.minimum(c.lower[links.opening], c.lower[links.closing])
        upper = np.maximum(c.upper[links.opening], c.upper[links.closing])
        least, most = slope_range(program.curves, np.full(count, number), lower, upper)
    below, above = _square_lines(program, links, change, used, tangents=closing)
    for sign, slope in ((1.0, least), (-1.0, most)):
        # sign * remainder >= sign * slope / 2 * D**2, with whichever side of D**2 keeps that true.
        weight = sign * slope / 2
        for lines, fits in ((below, weight >= 0), (above, weight < 0)):
            constant = np.concatenate([line.constant for line in lines])
            usable = np.tile(fits & np.isfinite(weight), len(lines)) & np.isfinite(constant)
            if len(chosen := np.flatnonzero(usable)):
                link, matrix = chosen % count, sp.vstack([line.matrix for line in lines], "csr")
                bound = sp.diags_array(weight[link]) @ widened(matrix, program.width)[chosen]
                level = weight[link] * constant[chosen]
                builder.add_rows([Rows.new(sign * remainder[link] - bound, level, np.inf, True)])


def _square_lines(
    program: Program, links: Links, change: Affine, used: Ints, tangents: bool
) -> tuple[list[Affine], list[Affine]]:
    """Return affine functions below and above `D**2`.

    An infinite constant marks a missing one.
    """
    c, matrix, count = program.columns, change.matrix, len(links.row)
    row, d, j = entry_rows(matrix), matrix.data, matrix.indices

    def total(values: Floats, where: Mask | bool = True) -> Floats:
        return np.bincount(row, np.where(where, values, 0.0), count)

    # D = rest + E, where E sums each flow's distance from a bound, pushing up or down.
    anchor = np.where(np.isfinite(c.lower[j]), c.lower[j], c.upper[j])
    anchored = total(np.isinf(anchor)) == 0
    anchor = np.where(np.isinf(anchor), 0.0, anchor)
    up = (d > 0) == np.isfinite(c.lower[j])
    rest, span = change.constant + total(d * anchor), np.abs(d) * (c.upper[j] - c.lower[j])
    widest = np.zeros(links.chain.max() + 1)
    np.maximum.at(widest, links.chain[row], np.where(np.isin(j, used), span, 0.0))
    widest = widest[links.chain[row]]
    large = (span > 2 * widest) & (widest > 0)  # a spill, which would blunt the others' bound
    room = {
        True: c.upper[links.closing] - c.lower[links.opening] - rest,
        False: c.upper[links.opening] - c.lower[links.closing] + rest,
    }
    reach = {k: np.minimum(total(span, up == k), np.maximum(room[k], 0)) for k in room}
    usual = {k: np.minimum(total(span, (up == k) & ~large), reach[k]) for k in room}
    far, near = (np.where(up, r[True][row], r[False][row]) for r in (reach, usual))

    def above(furthest: Floats, wanted: Mask) -> Affine:
        wanted = wanted & (total(np.isinf(furthest)) == 0)
        weights = d * (2 * rest[row] + np.where(up, 1, -1) * np.nan_to_num(furthest, posinf=0.0))
        constant = np.where(wanted, rest**2 - total(weights * anchor), np.inf)
        return Affine(from_entries(row, j, weights, matrix.shape), constant)

    def tangent(at: Floats) -> Affine:
        point = np.nan_to_num(at, posinf=0.0, neginf=0.0)
        constant = np.where(point != 0, 2 * point * change.constant - point**2, -np.inf)
        return Affine(sp.csr_array(sp.diags_array(2 * point) @ matrix), constant)

    below = [Affine(sp.csr_array(matrix.shape), np.zeros(count))]
    if tangents:
        ends = rest + usual[True], rest - usual[False]
        below += [tangent(share * end) for end in ends for share in (0.5, 1.0)]
    has_large = total(large) > 0
    return below, [
        above(far, anchored),
        above(np.where(large, far + near, near), anchored & has_large),
    ]

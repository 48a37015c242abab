"""Linear rows that enclose each nonlinear term over the bounds of its arguments."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..program.arrays import Floats, Ints, entry_rows, row_max
from ..program.program import CURVE, ENVELOPE, PRODUCT, Program, Rows
from .enclosures import grids

Parts = list[tuple[Ints, Any]]  # a sum of weighted columns, one for each row


def at_least(width: int, parts: Parts, level: Floats) -> Rows:
    """Return the rows `parts >= level`, except those with a number that is not finite."""
    good = np.isfinite(level)
    for _, weights in parts:
        good &= np.isfinite(weights)
    parts = [(c[good], np.broadcast_to(weights, len(c))[good]) for c, weights in parts]
    return Rows.of_parts(width, parts, level[good], np.inf)


def scaled(parts: Parts, factor: Any) -> Parts:
    """Return the parts with their weights multiplied by `factor`."""
    return [(columns, weights * factor) for columns, weights in parts]


def mccormick(
    width: int, product: Parts, a: tuple[Parts, Floats, Floats], b: tuple[Parts, Floats, Floats]
) -> list[Rows]:
    """Return the four blocks of McCormick rows for `product = a * b`.

    Each says that one factor's distance from a bound, times the other's, is at least zero. `a` and
    `b` are (parts, lower bounds, upper bounds).
    """
    rows = []
    for a_sign, a_bound in ((1.0, a[1]), (-1.0, a[2])):
        for b_sign, b_bound in ((1.0, b[1]), (-1.0, b[2])):
            with np.errstate(invalid="ignore"):
                parts = product + scaled(a[0], -b_bound) + scaled(b[0], -a_bound)
                sign = a_sign * b_sign
                rows.append(at_least(width, scaled(parts, sign), -sign * a_bound * b_bound))
    return rows


def factor(program: Program, columns: Ints) -> tuple[Parts, Floats, Floats]:
    """Return columns with their bounds, as a factor for `mccormick`."""
    return [(columns, 1.0)], program.columns.lower[columns], program.columns.upper[columns]


def envelopes(program: Program, terms: Ints, tangents: int, square_tangents: int) -> Rows:
    """Return rows that enclose the terms, with the origin ENVELOPE.

    Parameters
    ----------
    terms
        The columns to enclose.
    tangents
        The number of lines on each side of a curve, rounded up to one more than a power of two.
    square_tangents
        The number of tangents below a square.
    """
    c, width = program.columns, program.width
    products, curved = terms[c.kind[terms] == PRODUCT], terms[c.kind[terms] == CURVE]
    sides = factor(program, c.left[products]), factor(program, c.right[products])
    blocks = mccormick(width, [(products, 1.0)], *sides)
    square = program.curves.squares(c.curve[curved])
    blocks += _squares(program, curved[square], square_tangents)
    blocks += _curves(program, curved[~square], tangents)
    rows = Rows.stack(width, blocks)
    return dataclasses.replace(rows, origin=np.full(len(rows), ENVELOPE))


def _squares(program: Program, terms: Ints, tangents: int) -> list[Rows]:
    x = program.columns.left[terms]
    lower, upper = program.columns.lower[x], program.columns.upper[x]
    with np.errstate(invalid="ignore"):
        rows = [at_least(program.width, [(terms, -1.0), (x, lower + upper)], lower * upper)]
        inner = [lower + share * (upper - lower) for share in np.linspace(0, 1, tangents)[1:-1]]
    rows += [_square_tangents(program, terms, point) for point in (lower, *inner, upper)]
    if (endless := np.isinf(upper - lower)).any():
        # With no range to spread them over, they fan out from the size of the rows' other terms.
        terms, x = terms[endless], x[endless]
        size, base = _typical(program, x), np.clip(0.0, lower[endless], upper[endless])
        for step in (0.0, *(sign * 3.0**k for sign in (1, -1) for k in range(-3, 5))):
            point = base + step * size
            inside = (lower[endless] < point) & (point < upper[endless])
            rows.append(_square_tangents(program, terms[inside], point[inside]))
    return rows


def _square_tangents(program: Program, terms: Ints, point: Floats) -> Rows:
    x = program.columns.left[terms]
    return at_least(program.width, [(terms, 1.0), (x, -2 * point)], -(point**2))


def _typical(program: Program, columns: Ints) -> Floats:
    """Return the size at which each column would match the largest other part of its rows."""
    c, rows = program.columns, program.rows
    row, j, a = entry_rows(rows.matrix), rows.matrix.indices, np.abs(rows.matrix.data)
    ends = np.nan_to_num(np.abs([c.lower, c.upper]), posinf=0.0).max(axis=0)
    limits = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0).max(axis=0)
    size = np.zeros(program.width)
    np.maximum.at(size, j, np.maximum(row_max(rows.matrix, a * ends[j], 0.0), limits)[row] / a)
    return np.where(size[columns] > 0, size[columns], 1.0)


def tangents_at(program: Program, terms: Ints, point: Floats) -> list[Rows]:
    """Return rows that bound the curves `terms` by lines with their slope at `point`."""
    c, table = program.columns, program.curves
    square = table.squares(c.curve[terms])
    rows = [_square_tangents(program, terms[square], point[c.left[terms[square]]])]
    terms = terms[~square]
    x = c.left[terms]
    slopes = np.nan_to_num(table.slopes(c.curve[terms], point[x]), posinf=0.0, neginf=0.0)
    for grid, cases, at in grids(table, c.curve[terms], c.lower[x], c.upper[x], merged=False):
        slope = np.zeros(len(at))
        slope[at] = slopes[cases]
        for sign, side in ((1.0, grid), (-1.0, -grid)):
            parts = [(terms[cases], sign), (x[cases], -sign * slopes[cases])]
            rows.append(at_least(program.width, parts, side.floors(sign * slope).min(axis=1)[at]))
    return rows


def _curves(program: Program, terms: Ints, tangents: int) -> list[Rows]:
    c, rows = program.columns, []
    x, depth = c.left[terms], math.ceil(math.log2(tangents - 1))
    for grid, cases, at in grids(program.curves, c.curve[terms], c.lower[x], c.upper[x]):
        for sign, side in ((1.0, grid), (-1.0, -grid)):
            slopes, intercepts = side.lines_below(depth)
            count = slopes.shape[1]
            parts = [
                (terms[cases].repeat(count), sign),
                (x[cases].repeat(count), -slopes[at].ravel()),
            ]
            rows.append(at_least(program.width, parts, intercepts[at].ravel()))
    return rows

"""Linear rows that enclose each nonlinear term over the bounds of its arguments."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..program.arrays import Floats, Ints
from ..program.curves import SQUARE
from ..program.program import CURVE, ENVELOPE, PRODUCT, Program, Rows
from .enclosures import grids

Parts = list[tuple[Ints, Any]]  # a sum of weighted columns, one for each row


def at_least(width: int, parts: Parts, level: Floats) -> Rows:
    """`parts >= level`, leaving out the rows that an infinite bound has spoilt."""
    good = np.isfinite(level)
    for _, weights in parts:
        good &= np.isfinite(weights)
    parts = [(c[good], np.broadcast_to(weights, len(c))[good]) for c, weights in parts]
    return Rows.of_parts(width, parts, level[good], np.inf)


def scaled(parts: Parts, factor: Any) -> Parts:
    return [(columns, weights * factor) for columns, weights in parts]


def mccormick(
    width: int, product: Parts, a: tuple[Parts, Floats, Floats], b: tuple[Parts, Floats, Floats]
) -> list[Rows]:
    """The four products of one factor's distance from a bound with the other's are >= 0."""
    rows = []
    for a_sign, a_bound in ((1.0, a[1]), (-1.0, a[2])):
        for b_sign, b_bound in ((1.0, b[1]), (-1.0, b[2])):
            with np.errstate(invalid="ignore"):
                parts = product + scaled(a[0], -b_bound) + scaled(b[0], -a_bound)
                sign = a_sign * b_sign
                rows.append(at_least(width, scaled(parts, sign), -sign * a_bound * b_bound))
    return rows


def factor(program: Program, columns: Ints) -> tuple[Parts, Floats, Floats]:
    return [(columns, 1.0)], program.columns.lower[columns], program.columns.upper[columns]


def envelopes(program: Program, terms: Ints, tangents: int, square_tangents: int) -> Rows:
    c, width = program.columns, program.width
    products, bent = terms[c.kind[terms] == PRODUCT], terms[c.kind[terms] == CURVE]
    sides = factor(program, c.left[products]), factor(program, c.right[products])
    blocks = mccormick(width, [(products, 1.0)], *sides)
    square = np.array([curve == SQUARE for curve in program.curves.curves], dtype=bool)
    blocks += _squares(program, bent[square[c.curve[bent]]], square_tangents)
    blocks += _curves(program, bent[~square[c.curve[bent]]], tangents)
    rows = Rows.stack(width, blocks)
    return dataclasses.replace(rows, origin=np.full(len(rows), ENVELOPE))


def _squares(program: Program, terms: Ints, tangents: int) -> list[Rows]:
    x = program.columns.left[terms]
    lower, upper = program.columns.lower[x], program.columns.upper[x]
    with np.errstate(invalid="ignore"):
        rows = [at_least(program.width, [(terms, -1.0), (x, lower + upper)], lower * upper)]
        inner = [lower + share * (upper - lower) for share in np.linspace(0, 1, tangents)[1:-1]]
    for point in (lower, *inner, upper):
        rows.append(at_least(program.width, [(terms, 1.0), (x, -2 * point)], -(point**2)))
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

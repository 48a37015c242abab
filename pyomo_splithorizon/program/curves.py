"""Functions of one variable, as small trees that any back end can evaluate.

A curve is one of::

    ("x",)
    ("sum", constant, ((weight, curve), ...))
    ("mul", (curve, ...))
    ("pow", curve, exponent)
    (name, curve), for each name in FUNCTION_NAMES

Its *shape* is the same tree with each constant and weight replaced by a position in a list of
parameters, so that all curves of one shape are evaluated in one array operation.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Floats, Ints, Mask
from .intervals import Jet

Curve = tuple[Any, ...]
X: Curve = ("x",)
SQUARE: Curve = ("pow", X, 2)
FUNCTION_NAMES = "exp", "log", "sin", "cos", "tan", "tanh", "asin", "atan", "asinh", "abs"


@dataclass(frozen=True)
class Functions:
    """The functions that one back end (NumPy, CasADi, SCIP, Pyomo) evaluates curves with."""

    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    sin: Callable[[Any], Any]
    cos: Callable[[Any], Any]
    tan: Callable[[Any], Any]
    tanh: Callable[[Any], Any]
    asin: Callable[[Any], Any]
    atan: Callable[[Any], Any]
    asinh: Callable[[Any], Any]
    abs: Callable[[Any], Any] = abs
    power: Callable[[Any, float], Any] = operator.pow

    @classmethod
    def of(cls, library: Any, **others: Any) -> Functions:
        """Return the functions that a library has under our names, but for the `others`."""
        names = (name for name in FUNCTION_NAMES if name not in others and name != "abs")
        return cls(**{name: getattr(library, name) for name in names}, **others)


def _real_power(base: Floats, exponent: float) -> Floats:
    # A base that rounding has taken just below zero is at the edge of the domain.
    return np.power(base if exponent == int(exponent) else np.maximum(base, 0.0), exponent)


NUMBERS = Functions.of(np, asin=lambda x: np.asin(np.clip(x, -1.0, 1.0)), power=_real_power)
RANGES = Functions.of(
    None, **{name: operator.methodcaller(name) for name in FUNCTION_NAMES if name != "abs"}
)


def evaluate(curve: Curve, x: Any, functions: Functions, parameters: Any = None) -> Any:
    """Return the value of a curve at `x`.

    Parameters
    ----------
    curve
        A curve, or a shape if `parameters` is given.
    x
        An array, an `Interval`, a `Jet` or a solver's symbol.
    functions
        The functions that accept that type of `x`.
    parameters
        The shape's constants and weights, indexed by position.
    """

    def number(slot: Any) -> Any:
        return slot if parameters is None else parameters[slot]

    def visit(node: Curve) -> Any:
        kind = node[0]
        if kind == "x":
            return x
        if kind == "sum":
            parts = (visit(part) * number(weight) for weight, part in node[2])
            return functools.reduce(operator.add, parts) + number(node[1])
        if kind == "mul":
            return functools.reduce(operator.mul, map(visit, node[1]))
        if isinstance(x, Jet) and (corner := _rounded_corner(node)):
            tip, weight = number(corner[0]), number(corner[1])
            if np.all(np.minimum(tip, weight) > 0):
                return visit(corner[2]).rounded_abs(tip / weight) * np.sqrt(weight)
        if kind == "pow":
            return functions.power(visit(node[1]), node[2])
        return getattr(functions, kind)(visit(node[1]))

    return visit(curve)


def _rounded_corner(node: Curve) -> tuple[Any, Any, Curve] | None:
    """Return (c, a, f) if the curve is `sqrt(c + a * f**2)`, the usual smooth stand-in for abs."""
    if node[0] == "pow" and node[2] == 0.5 and node[1][0] == "sum" and len(node[1][2]) == 1:
        ((weight, square),) = node[1][2]
        if square[0] == "pow" and square[2] == 2:
            return node[1][1], weight, square[1]
    return None


def _shape(node: Curve, parameters: list[float]) -> Curve:
    def slot(value: float) -> int:
        parameters.append(value)
        return len(parameters) - 1

    if node[0] == "x":
        return node
    if node[0] == "sum":
        return "sum", slot(node[1]), tuple((slot(w), _shape(p, parameters)) for w, p in node[2])
    if node[0] == "mul":
        return "mul", tuple(_shape(part, parameters) for part in node[1])
    return node[0], _shape(node[1], parameters), *node[2:]


def describe(node: Curve, x: str) -> str:
    """Return a curve as a formula for messages, with the name `x` as its argument."""
    kind = node[0]
    if kind == "x":
        return x
    if kind == "sum":
        parts = [("" if w == 1 else f"{w:.6g}*") + describe(p, x) for w, p in node[2]]
        text = " + ".join(parts + ([f"{node[1]:.6g}"] if node[1] else []))
        return f"({text.replace('+ -', '- ')})"
    if kind == "mul":
        return "*".join(describe(part, x) for part in node[1])
    if kind == "pow":
        return f"{describe(node[1], x)}**{node[2]:g}"
    inner = describe(node[1], x)
    return kind + (inner if node[1][0] == "sum" else f"({inner})")


def holds(tree: Any, names: frozenset[str]) -> bool:
    """Return whether a curve, or a tuple with curves in it, holds one of the named functions."""
    return isinstance(tree, tuple) and (tree[0] in names or any(holds(p, names) for p in tree))


def affine_slope(node: Curve) -> float | None:
    """Return `a` if the curve is `a * x + b`, and otherwise None."""
    if node == X:
        return 1.0
    if node[0] == "sum" and len(node[2]) == 1 and node[2][0][1] == X:
        return float(node[2][0][0])
    return None


def integral(node: Curve) -> Curve | None:
    """Return an antiderivative, or None unless the curve sums functions of affine arguments."""
    if node == X:
        return "sum", 0.0, ((0.5, SQUARE),)
    if node[0] == "sum":
        parts = [(weight, integral(part)) for weight, part in node[2]]
        if any(part is None for _, part in parts):
            return None
        return "sum", 0.0, tuple(parts + ([(node[1], X)] if node[1] else []))
    if node[0] == "mul" or (slope := affine_slope(inner := node[1])) is None:
        return None
    if node[0] == "pow" and node[2] == -1:
        return "sum", 0.0, ((1 / slope, ("log", ("abs", inner))),)
    if node[0] == "pow":
        return "sum", 0.0, ((1 / (slope * (node[2] + 1)), ("pow", inner, node[2] + 1)),)

    def one_plus(weight: float, part: Curve) -> Curve:
        return "sum", 1.0, ((weight, part),)

    by_parts, square, size = ("mul", (inner, node)), ("pow", inner, 2), ("abs", inner)
    decay = "exp", ("sum", 0.0, ((-2.0, size),))
    summands: list[tuple[float, Curve]] = {
        "exp": [(1.0, node)],
        "log": [(1.0, by_parts), (-slope, X)],
        "sin": [(-1.0, ("cos", inner))],
        "cos": [(1.0, ("sin", inner))],
        "tan": [(-1.0, ("log", ("abs", ("cos", inner))))],
        "tanh": [(1.0, size), (1.0, ("log", one_plus(1.0, decay)))],  # log(cosh) would overflow
        "asin": [(1.0, by_parts), (1.0, ("pow", one_plus(-1.0, square), 0.5))],
        "atan": [(1.0, by_parts), (-0.5, ("log", one_plus(1.0, square)))],
        "asinh": [(1.0, by_parts), (-1.0, ("pow", one_plus(1.0, square), 0.5))],
        "abs": [(0.5, by_parts)],
    }[node[0]]
    return "sum", 0.0, tuple((weight / slope, part) for weight, part in summands)


@dataclass(frozen=True)
class _Taylor:
    """Values with their first and second derivatives. `Jet` is the same for ranges."""

    value: Floats
    slope: Any
    bend: Any
    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    def __add__(self, other: Any) -> _Taylor:
        if not isinstance(other, _Taylor):
            return _Taylor(self.value + other, self.slope, self.bend)
        return _Taylor(self.value + other.value, self.slope + other.slope, self.bend + other.bend)

    def __mul__(self, other: Any) -> _Taylor:
        if not isinstance(other, _Taylor):
            return _Taylor(self.value * other, self.slope * other, self.bend * other)
        slope = self.slope * other.value + self.value * other.slope
        bend = self.bend * other.value + 2 * self.slope * other.slope + self.value * other.bend
        return _Taylor(self.value * other.value, slope, bend)

    def through(self, value: Floats, slope: Any, bend: Any) -> _Taylor:
        """Return a function of this, given that function's value and derivatives here."""
        return _Taylor(value, slope * self.slope, bend * self.slope**2 + slope * self.bend)


_TAYLOR = Functions(
    exp=lambda x: x.through(*[np.exp(x.value)] * 3),
    log=lambda x: x.through(np.log(x.value), 1 / x.value, -1 / x.value**2),
    sin=lambda x: x.through(y := np.sin(x.value), np.cos(x.value), -y),
    cos=lambda x: x.through(y := np.cos(x.value), -np.sin(x.value), -y),
    tan=lambda x: x.through(y := np.tan(x.value), 1 + y**2, 2 * y * (1 + y**2)),
    tanh=lambda x: x.through(y := np.tanh(x.value), 1 - y**2, -2 * y * (1 - y**2)),
    asin=lambda x: x.through(
        NUMBERS.asin(x.value), slope := _real_power(1 - x.value**2, -0.5), x.value * slope**3
    ),
    atan=lambda x: x.through(
        np.arctan(x.value), slope := 1 / (1 + x.value**2), -2 * x.value * slope**2
    ),
    asinh=lambda x: x.through(
        np.arcsinh(x.value), slope := (1 + x.value**2) ** -0.5, -x.value * slope**3
    ),
    abs=lambda x: x.through(np.abs(x.value), np.sign(x.value), 0.0),
    power=lambda x, p: x.through(
        _real_power(x.value, p),
        p * _real_power(x.value, p - 1),
        p * (p - 1) * _real_power(x.value, p - 2),
    ),
)


class CurveTable:
    """The distinct curves of a program, numbered from 0 and evaluated shape by shape.

    Methods take `numbers`, an array of shape (n,) of curve numbers, which may repeat.
    """

    def __init__(self, curves: Sequence[Curve] = ()) -> None:
        self.curves = tuple(curves)
        rows: list[list[float]] = [[] for _ in self.curves]
        shapes: dict[Curve, int] = {}
        numbers = [
            shapes.setdefault(_shape(curve, row), len(shapes))
            for curve, row in zip(self.curves, rows, strict=True)
        ]
        self._shapes = list(shapes)
        self._shape_of = np.array(numbers, dtype=int)
        self._counts = dict(zip(numbers, map(len, rows), strict=True))
        self._parameters = np.zeros((len(rows), max(map(len, rows), default=0)))
        for number, row in enumerate(rows):
            self._parameters[number, : len(row)] = row

    def __getitem__(self, number: int) -> Curve:
        return self.curves[number]

    def squares(self, numbers: Ints) -> Mask:
        """Return which of the numbers stand for `x**2`. NONE gives False."""
        return np.array([curve == SQUARE for curve in self.curves] + [False])[numbers]

    def including(self, curve: Curve) -> tuple[CurveTable, int]:
        """Return a table that holds the curve, and the curve's number in it."""
        if curve in self.curves:
            return self, self.curves.index(curve)
        return CurveTable((*self.curves, curve)), len(self.curves)

    def by_shape(self, numbers: Ints) -> Iterator[tuple[Curve, Ints, Floats]]:
        """Group the numbered curves by shape.

        Yields
        ------
        shape : Curve
        where : ndarray, shape (k,)
            The positions in `numbers` that have this shape.
        parameters : ndarray, shape (parameters, k)
            Their constants and weights.
        """
        shape_of = self._shape_of[numbers]
        for shape in np.flatnonzero(np.bincount(shape_of)).tolist():
            where = np.flatnonzero(shape_of == shape)
            parameters = self._parameters[numbers[where], : self._counts[shape]]
            yield self._shapes[shape], where, parameters.T

    def values(self, numbers: Ints, x: Floats) -> Floats:
        """Return the value of curve `numbers[k]` at `x[k]`, for each k."""
        out = np.empty(len(numbers))
        with np.errstate(all="ignore"):
            for shape, where, parameters in self.by_shape(numbers):
                out[where] = evaluate(shape, x[where], NUMBERS, parameters)
        return out

    def slopes(self, numbers: Ints, x: Floats) -> Floats:
        """Return the derivative of curve `numbers[k]` at `x[k]`, for each k."""
        out = np.empty(len(numbers))
        for shape, where, parameters in self.by_shape(numbers):
            out[where] = evaluate(
                shape, Jet.over(x[where], x[where]), RANGES, parameters
            ).slope.upper
        return out

    def derivatives(self, numbers: Ints, x: Floats) -> Floats:
        """Return the first and second derivatives of curve `numbers[k]` at `x[k]`, shape (2, n)."""
        out = np.empty((2, len(numbers)))
        with np.errstate(all="ignore"):
            for shape, where, parameters in self.by_shape(numbers):
                found = evaluate(shape, _Taylor(x[where], 1.0, 0.0), _TAYLOR, parameters)
                out[0, where], out[1, where] = found.slope, found.bend
        return out

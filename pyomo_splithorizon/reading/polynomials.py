"""The algebra in which a model is brought to a canonical form.

A polynomial maps monomials to coefficients. A monomial is a sorted tuple of factors: variables
by number, and functions of one variable ("atoms") by negative number. `()` is the constant.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]

MAX_MONOMIALS = 100_000  # that one multiplication may make
MAX_DEGREE = 200
LONGEST_FACTOR = 24  # a longer sum is multiplied as a whole, through a variable of its own
_LONGEST_EXPANDED = 3  # at once; the rest wait until it is known whether they are states
_CANCELLED = 1e-14


class Refused(Exception):
    """Why an expression cannot be read; the reader adds where it stands."""


def add_into(total: Polynomial, part: Polynomial, weight: float = 1.0) -> Polynomial:
    for monomial, coefficient in part.items():
        coefficient *= weight
        before = total.get(monomial)
        if before is None:
            total[monomial] = coefficient
        elif abs(before + coefficient) <= _CANCELLED * abs(before) < math.inf:
            del total[monomial]
        else:
            total[monomial] = before + coefficient
    return total


def constant_of(polynomial: Polynomial) -> float | None:
    if not polynomial:
        return 0.0
    return polynomial.get(()) if len(polynomial) == 1 else None


def is_linear(polynomial: Polynomial) -> bool:
    return all(len(m) < 2 and (not m or m[0] >= 0) for m in polynomial)


@dataclass(frozen=True)
class Atom:
    function: str  # "pow", "exp", "log" or "abs"
    exponent: float
    argument: tuple[tuple[Monomial, float], ...]
    variable: int


@dataclass
class System:
    """Variables and polynomial rows. Helper variables and rows are added as they are needed."""

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[Polynomial] = field(default_factory=list)  # without a constant
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    row_origin: list[int] = field(default_factory=list)
    implied: set[int] = field(default_factory=set)
    objective: Polynomial = field(default_factory=dict)
    outputs: dict[int, Polynomial] = field(default_factory=dict)  # of eliminated variables
    defined_in: dict[int, int] = field(default_factory=dict)  # the constraint that each came from
    helpers: dict[int, int] = field(default_factory=dict)  # the constraint that each serves
    atoms: list[Atom] = field(default_factory=list)
    origin: int = -1  # the constraint being worked on
    _atom_numbers: dict[Atom, int] = field(default_factory=dict)
    _lifted: dict[tuple[tuple[Monomial, float], ...], int] = field(default_factory=dict)

    def add_variable(self, lower: float, upper: float, integer: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.lower) - 1

    def add_helper(
        self, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> int:
        self.helpers[len(self.lower)] = self.origin
        return self.add_variable(lower, upper, integer)

    def add_row(self, row: Polynomial, lower: float, upper: float) -> int:
        constant = row.pop((), 0.0)
        self.rows.append(row)
        self.row_lower.append(lower - constant)
        self.row_upper.append(upper - constant)
        self.row_origin.append(self.origin)
        return len(self.rows) - 1

    def atom(self, factor: int) -> Atom:
        return self.atoms[-1 - factor]

    def variable_of(self, factor: int) -> int:
        return factor if factor >= 0 else self.atoms[-1 - factor].variable

    def variables_in(self, polynomial: Polynomial) -> set[int]:
        atoms = self.atoms
        return {f if f >= 0 else atoms[-1 - f].variable for m in polynomial for f in m}

    def lift(self, polynomial: Polynomial) -> Polynomial:
        """The same value, as an affine function of one helper variable."""
        parts = sorted((m, c) for m, c in polynomial.items() if m)
        scale = parts[0][1]
        key = tuple((m, float(f"{c / scale:.13g}")) for m, c in parts)
        if key not in self._lifted:
            helper = self._lifted[key] = self.add_helper()
            self.add_row({m: c / scale for m, c in parts} | {(helper,): -1.0}, 0.0, 0.0)
        lifted: Polynomial = {(self._lifted[key],): scale}
        return lifted | {(): polynomial[()]} if polynomial.get(()) else lifted

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) > 1 and a == b:
            return self.power(a, 2)
        a, b = (self.lift(p) if len(p) > _LONGEST_EXPANDED and is_linear(p) else p for p in (a, b))
        return _expand(a, b)

    def power(self, base: Polynomial, exponent: float) -> Polynomial:
        if exponent == 0:
            return {(): 1.0}
        if exponent == 1:
            return dict(base)
        if exponent != int(exponent) or exponent < 0 or constant_of(base) is not None:
            return self.apply("pow", base, exponent)
        if exponent > MAX_DEGREE:
            raise Refused(f"its degree is above the limit of {MAX_DEGREE}. Rescale or simplify it")
        if len(base) > 1 and len(self.variables_in(base)) > 1:
            base = self.lift(base)  # expanding (x - y)**2 would hide that it is convex
        if len(base) > 1 and exponent > 2:
            return self.apply("pow", base, exponent)  # expanding it would lose digits
        result = base
        for _ in range(int(exponent) - 1):
            result = _expand(result, base)
        return result

    def apply(self, function: str, argument: Polynomial, exponent: float = 0.0) -> Polynomial:
        if (value := constant_of(argument)) is not None:
            return {(): _constant(function, value, exponent)}
        if len(self.variables_in(argument)) > 1 or (function == "abs" and not is_linear(argument)):
            argument = self.lift(argument)
        (variable,) = self.variables_in(argument)
        atom = Atom(function, exponent, tuple(sorted(argument.items())), variable)
        if atom not in self._atom_numbers:
            self.atoms.append(atom)
            self._atom_numbers[atom] = -len(self.atoms)
            if function == "log" or exponent != int(exponent):
                self.add_row(dict(argument), 0.0, math.inf)  # its domain
        return {(self._atom_numbers[atom],): 1.0}

    def replaced(self, monomial: Monomial, values: Mapping[int, Polynomial]) -> Polynomial:
        """A monomial with some of its variables replaced."""
        result: Polynomial = {(): 1.0}
        for factor, repeats in itertools.groupby(monomial):
            if factor >= 0:
                base = values.get(factor, {(factor,): 1.0})
            elif (atom := self.atom(factor)).variable in values:
                argument: Polynomial = {}
                for inner, coefficient in atom.argument:
                    add_into(argument, self.replaced(inner, values), coefficient)
                base = self.apply(atom.function, argument, atom.exponent)
            else:
                base = {(factor,): 1.0}
            result = _expand(result, self.power(base, len(list(repeats))))
        return result

    def substituted(self, polynomial: Polynomial, values: Mapping[int, Polynomial]) -> Polynomial:
        """The polynomial itself if nothing in it is replaced, else a new one."""
        if values.keys().isdisjoint(self.variables_in(polynomial)):
            return polynomial
        result: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            if len(monomial) == 1 and monomial[0] >= 0:
                part = values.get(monomial[0], {monomial: 1.0})
            elif any(self.variable_of(factor) in values for factor in monomial):
                part = self.replaced(monomial, values)
            else:
                part = {monomial: 1.0}
            add_into(result, part, coefficient)
        return result

    def set_row(self, number: int, row: Polynomial) -> None:
        constant = row.pop((), 0.0)
        self.rows[number] = row
        for bounds in (self.row_lower, self.row_upper):
            left = bounds[number] - constant
            bounds[number] = 0.0 if abs(left) <= _CANCELLED * abs(constant) else left

    def drop_row(self, number: int) -> None:
        self.rows[number] = {}
        self.row_lower[number], self.row_upper[number] = -math.inf, math.inf


def _expand(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > MAX_MONOMIALS:
        raise Refused(
            f"multiplying it out gives more than {MAX_MONOMIALS:,} terms. "
            "Give its factors variables of their own"
        )
    if len(a) > len(b):
        a, b = b, a
    result: Polynomial = {}
    for m, c in a.items():
        if len(m) > MAX_DEGREE:
            raise Refused(f"its degree is above the limit of {MAX_DEGREE}. Rescale or simplify it")
        part = {tuple(sorted(m + n)): c * d for n, d in b.items() if c * d}
        result = add_into(result, part) if result else part
    return result


def _constant(function: str, value: float, exponent: float) -> float:
    try:
        if function == "pow":
            return math.pow(value, exponent)
        return abs(value) if function == "abs" else float(getattr(math, function)(value))
    except (ValueError, OverflowError):
        shown = f"{value:g}**{exponent:g}" if function == "pow" else f"{function}({value:g})"
        raise Refused(f"with its fixed values it holds {shown}. Change those values") from None

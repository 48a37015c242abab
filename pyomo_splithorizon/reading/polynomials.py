"""The algebra in which a model is brought to a canonical form.

A polynomial maps monomials to coefficients. A monomial is a sorted tuple of factors: variables
by number, and functions of one variable ("atoms") by negative number. `()` is the constant.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace

from .. import budgets, tolerances

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]
_NOTHING: set[int] = set()


class Refused(Exception):
    """An expression cannot be read. `read` adds the constraint's name to this reason."""


def add_into(total: Polynomial, part: Polynomial, weight: float = 1.0) -> Polynomial:
    """Add `weight * part` to `total` in place, dropping what cancels, and return `total`."""
    for monomial, coefficient in part.items():
        coefficient *= weight
        before = total.get(monomial)
        if before is None:
            total[monomial] = coefficient
        elif abs(before + coefficient) <= tolerances.ROUNDING * abs(before) < math.inf:
            del total[monomial]
        else:
            total[monomial] = before + coefficient
    return total


def constant_of(polynomial: Polynomial) -> float | None:
    """Return the value of a constant polynomial, or None if it holds a variable."""
    if not polynomial:
        return 0.0
    return polynomial.get(()) if len(polynomial) == 1 else None


def is_linear(polynomial: Polynomial) -> bool:
    """Return whether a polynomial has no product, power or function of a variable."""
    for m in polynomial:
        if m and (len(m) > 1 or m[0] < 0):
            return False
    return True


@dataclass(frozen=True)
class Atom:
    """A function of one variable that is not multiplied out.

    Attributes
    ----------
    function
        "pow", or one of `curves.FUNCTION_NAMES`.
    exponent
        Used only by "pow". An exponent of 1 keeps a sum from being multiplied out.
    argument
        The sorted items of the polynomial that the function is applied to.
    variable
        The one variable in the argument.
    """

    function: str
    exponent: float
    argument: tuple[tuple[Monomial, float], ...]
    variable: int


@dataclass
class System:
    """A model as variables and polynomial rows, which the steps of reading change in place.

    A *helper* is a variable that the user did not write. Eliminated variables and dropped rows keep
    their numbers.

    Attributes
    ----------
    lower, upper, integer : list, one entry for each variable
    rows : list of Polynomial
        Without constants, which are moved into the limits.
    row_lower, row_upper, row_origin : list, one entry for each row
        The row's limits, and the number of the constraint that it comes from.
    implied : set of int
        The rows that follow from the others.
    objective : Polynomial
        To be minimised.
    outputs : dict
        The value of each eliminated variable, in those that remain.
    defined_in : dict
        The constraint that defined each eliminated variable.
    helpers : dict
        The constraint that each helper serves.
    atoms : list of Atom
        Factor -1 is the first, -2 the second, and so on.
    origin : int
        The constraint being worked on; -1 is the objective.
    kept : set of int
        The variables that must not be eliminated, since other systems share them.
    """

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[Polynomial] = field(default_factory=list)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    row_origin: list[int] = field(default_factory=list)
    implied: set[int] = field(default_factory=set)
    objective: Polynomial = field(default_factory=dict)
    outputs: dict[int, Polynomial] = field(default_factory=dict)
    defined_in: dict[int, int] = field(default_factory=dict)
    helpers: dict[int, int] = field(default_factory=dict)
    atoms: list[Atom] = field(default_factory=list)
    origin: int = -1
    kept: set[int] = field(default_factory=set)
    _atom_numbers: dict[Atom, int] = field(default_factory=dict)
    _lifted: dict[tuple[tuple[Monomial, float], ...], int] = field(default_factory=dict)

    def add_variable(self, lower: float, upper: float, integer: bool = False) -> int:
        """Add a variable and return its number."""
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.lower) - 1

    def add_helper(
        self, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> int:
        """Add a helper variable for the current constraint and return its number."""
        self.helpers[len(self.lower)] = self.origin
        return self.add_variable(lower, upper, integer)

    def add_row(self, row: Polynomial, lower: float, upper: float) -> int:
        """Add `lower <= row <= upper` and return its number. `row` is kept, not copied."""
        constant = row.pop((), 0.0)
        self.rows.append(row)
        self.row_lower.append(lower - constant)
        self.row_upper.append(upper - constant)
        self.row_origin.append(self.origin)
        return len(self.rows) - 1

    def atom(self, factor: int) -> Atom:
        """Return the atom that a negative factor stands for."""
        return self.atoms[-1 - factor]

    def variable_of(self, factor: int) -> int:
        """Return the variable of a factor: itself, or the one inside its atom."""
        return factor if factor >= 0 else self.atoms[-1 - factor].variable

    def variables_in(self, polynomial: Iterable[Monomial]) -> set[int]:
        """Return the variables of a polynomial, including those inside atoms."""
        factors = _NOTHING.union(*polynomial)
        if self.atoms and factors and min(factors) < 0:
            return set(map(self.variable_of, factors))
        return factors

    def lift(self, polynomial: Polynomial, leaving: Container[int] = ()) -> Polynomial:
        """Return the polynomial as an affine function of one helper, defined by a row.

        Polynomials that differ only by scale and a constant share their helper, unless it has
        been eliminated or is among those `leaving`, which are being eliminated.
        """
        parts = sorted((m, c) for m, c in polynomial.items() if m)
        scale = parts[0][1]
        key = tuple((m, float(f"{c / scale:.13g}")) for m, c in parts)
        helper = self._lifted.get(key)
        if helper is None or helper in self.outputs or helper in leaving:
            helper = self._lifted[key] = self.add_helper()
            self.add_row({m: c / scale for m, c in parts} | {(helper,): -1.0}, 0.0, 0.0)
        lifted: Polynomial = {(helper,): scale}
        return lifted | {(): polynomial[()]} if polynomial.get(()) else lifted

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """Return `a * b`. A long linear factor is replaced by a helper first."""
        if len(a) > 1 and a == b:
            return self.power(a, 2)
        if len(a) > budgets.LONGEST_EXPANDED_FACTOR and is_linear(a):
            a = self.lift(a)
        if len(b) > budgets.LONGEST_EXPANDED_FACTOR and is_linear(b):
            b = self.lift(b)
        return _expand(self._whole(a), self._whole(b))

    def _whole(self, factor: Polynomial) -> Polynomial:
        """Return a long sum of functions of one variable as one atom, and any other as it is.

        The parts of a fitted curve largely cancel, which their products with others would hide.
        """
        if len(factor) <= budgets.LONGEST_EXPANDED_FACTOR or all(
            not m or m[0] >= 0 for m in factor
        ):
            return factor
        if len(self.variables_in(factor)) > 1:
            return factor
        scale = max(factor.values(), key=abs)
        (atom,) = self.apply("pow", {m: weight / scale for m, weight in factor.items()}, 1.0)
        return {atom: scale}

    def power(self, base: Polynomial, exponent: float, leaving: Container[int] = ()) -> Polynomial:
        """Return `base ** exponent`, multiplied out only where that loses nothing."""
        if exponent == 0:
            return {(): 1.0}
        if exponent == 1:
            return dict(base)
        if exponent != int(exponent) or exponent < 0 or constant_of(base) is not None:
            return self.apply("pow", base, exponent, leaving)
        if exponent > budgets.MAX_DEGREE:
            raise Refused(
                f"its degree is above the limit of {budgets.MAX_DEGREE}. Rescale or simplify it"
            )
        if len(base) > 1 and len(self.variables_in(base)) > 1:
            base = self.lift(base, leaving)  # expanding (x - y)**2 would hide that it is convex
        if len(base) > 1 and exponent > 2:
            return self.apply("pow", base, exponent)  # expanding it would lose digits
        result = base
        for _ in range(int(exponent) - 1):
            result = _expand(result, base)
        return result

    def apply(
        self,
        function: str,
        argument: Polynomial,
        exponent: float = 0.0,
        leaving: Container[int] = (),
    ) -> Polynomial:
        """Return a function of `argument`, as an atom or a constant. `Atom` lists the functions.

        An argument with several variables gets a helper. A logarithm, root or arcsine adds a row
        that keeps its argument within its domain.
        """
        if (value := constant_of(argument)) is not None:
            return {(): _constant(function, value, exponent)}
        if len(self.variables_in(argument)) > 1 or (function == "abs" and not is_linear(argument)):
            argument = self.lift(argument, leaving)
        (variable,) = self.variables_in(argument)
        atom = Atom(function, exponent, tuple(sorted(argument.items())), variable)
        if atom not in self._atom_numbers:
            self.atoms.append(atom)
            self._atom_numbers[atom] = -len(self.atoms)
            if (function == "log" or exponent != int(exponent)) and not _is_positive(argument):
                self.add_row(dict(argument), 0.0, math.inf)  # its domain
            elif function == "asin":
                self.add_row(dict(argument), -1.0, 1.0)
        return {(self._atom_numbers[atom],): 1.0}

    def replaced(self, monomial: Monomial, values: Mapping[int, Polynomial]) -> Polynomial:
        """Return the polynomial that results from substituting `values` in a monomial."""
        result: Polynomial = {(): 1.0}
        for factor, repeats in itertools.groupby(monomial):
            if factor >= 0:
                base = values.get(factor, {(factor,): 1.0})
            elif (atom := self.atom(factor)).variable in values:
                argument: Polynomial = {}
                for inner, coefficient in atom.argument:
                    add_into(argument, self.replaced(inner, values), coefficient)
                base = self.apply(atom.function, argument, atom.exponent, values)
            else:
                base = {(factor,): 1.0}
            result = _expand(result, self.power(base, len(list(repeats)), values))
        return result

    def substituted(self, polynomial: Polynomial, values: Mapping[int, Polynomial]) -> Polynomial:
        """Return a polynomial with `values` substituted; the same object if none is."""
        if values.keys().isdisjoint(self.variables_in(polynomial)):
            return polynomial
        result: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            if len(monomial) == 1 and monomial[0] >= 0:
                part: Polynomial = values.get(monomial[0], {monomial: 1.0})
            elif any(self.variable_of(factor) in values for factor in monomial):
                part = self.replaced(monomial, values)
            else:
                part = {monomial: 1.0}
            add_into(result, part, coefficient)
        return result

    def part(self, variables: list[int], rows: list[int], objective: Polynomial) -> System:
        """Return a system of some variables, rows and costs, numbered in the order given.

        Nothing may have been eliminated yet.
        """
        part, number = System(), {v: k for k, v in enumerate(variables)}

        def factor(old: int) -> int:
            if old not in number:
                atom = self.atom(old)
                argument = tuple(sorted(moved(dict(atom.argument)).items()))
                part.atoms.append(replace(atom, argument=argument, variable=number[atom.variable]))
                number[old] = part._atom_numbers[part.atoms[-1]] = -len(part.atoms)
            return number[old]

        def moved(polynomial: Polynomial) -> Polynomial:
            return {tuple(sorted(map(factor, m))): c for m, c in polynomial.items()}

        for v in variables:
            part.add_variable(self.lower[v], self.upper[v], self.integer[v])
        for r in rows:
            part.origin = self.row_origin[r]
            part.add_row(moved(self.rows[r]), self.row_lower[r], self.row_upper[r])
        part.helpers = {number[v]: self.helpers[v] for v in variables if v in self.helpers}
        part.objective, part.origin = moved(objective), -1
        return part

    def set_row(self, number: int, row: Polynomial) -> None:
        """Replace a row's polynomial, moving its constant into the row's limits."""
        constant = row.pop((), 0.0)
        self.rows[number] = row
        for bounds in (self.row_lower, self.row_upper):
            left = bounds[number] - constant
            bounds[number] = 0.0 if abs(left) <= tolerances.ROUNDING * abs(constant) else left

    def drop_row(self, number: int) -> None:
        """Empty a row and remove its limits. The other rows keep their numbers."""
        self.rows[number] = {}
        self.row_lower[number], self.row_upper[number] = -math.inf, math.inf


def _is_positive(polynomial: Polynomial) -> bool:
    """Return whether a polynomial in one variable is a quadratic without a root, above zero."""
    if any(len(m) > 2 or min(m, default=0) < 0 for m in polynomial):
        return False
    c, b, a = ({len(m): w for m, w in polynomial.items()}.get(k, 0.0) for k in range(3))
    return a > 0 and b * b < 4 * a * c * (1 - tolerances.NEGLIGIBLE)


def _expand(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > budgets.MAX_MONOMIALS:
        raise Refused(
            f"multiplying it out gives more than {budgets.MAX_MONOMIALS:,} terms. "
            "Give its factors variables of their own"
        )
    if len(a) > len(b):
        a, b = b, a
    result: Polynomial = {}
    for m, c in a.items():
        if len(m) > budgets.MAX_DEGREE:
            raise Refused(
                f"its degree is above the limit of {budgets.MAX_DEGREE}. Rescale or simplify it"
            )
        part: Polynomial = {}
        for n, d in b.items():
            if d := c * d:
                if not n or not m or m[-1] <= n[0]:
                    part[m + n] = d
                else:
                    part[n + m if n[-1] <= m[0] else tuple(sorted(m + n))] = d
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

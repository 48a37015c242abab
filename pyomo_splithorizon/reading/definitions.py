"""Substitute definitions such as `head == ...`, so that all spellings give the same products."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import budgets, tolerances
from ..program.arrays import entry_rows
from ..program.program import Links
from .aliases import eliminate, rewrite, solved_for
from .polynomials import Monomial, Polynomial, System, add_into, is_linear
from .structure import Structure


@dataclass(frozen=True)
class Roles:
    """The parts that a system's variables play, as sets of their numbers.

    Attributes
    ----------
    states
        The opening and closing states of the state equations.
    flows
        The other variables of the state equations.
    link_rows
        The rows of the state equations.
    factors
        The variables in any nonlinear monomial.
    curved
        The variables inside a function or a power.
    """

    states: set[int]
    flows: set[int]
    link_rows: set[int]
    factors: set[int]
    curved: set[int]

    @classmethod
    def of(cls, system: System, structure: Structure, links: Links) -> Roles:
        """Return the roles in a system as it stands."""
        states = {*links.opening.tolist(), *links.closing.tolist()}
        flows = set(structure.linear[links.row].indices.tolist()) - states
        monomials = [monomial for _, monomial in structure.nonlinear]
        others = itertools.chain(system.objective, *system.outputs.values())
        monomials += [m for m in others if m and (len(m) > 1 or m[0] < 0)]
        factors = system.variables_in(monomials)
        bent = {m for m in monomials if len(m) > 2 or m[0] < 0 or m[0] == m[-1]}
        curved = {system.variable_of(f) for m in bent for f in m if f < 0 or m.count(f) > 1}
        return cls(states, flows, set(links.row.tolist()), factors, curved)


def _separable(system: System, polynomial: Polynomial) -> bool:
    """Return whether each monomial holds at most one variable."""
    return all(len(m) < 2 or len({system.variable_of(f) for f in m}) == 1 for m in polynomial)


def _within_bounds(system: System, variable: int, value: Polynomial) -> bool:
    """Return whether the bounds of `value`'s variables imply those of `variable`."""
    lower, upper = system.lower[variable], system.upper[variable]
    if lower == -math.inf and upper == math.inf:
        return True
    if not is_linear(value):
        return False
    least = most = value.get((), 0.0)
    for monomial, weight in value.items():
        if monomial:
            ends = weight * system.lower[monomial[0]], weight * system.upper[monomial[0]]
            least, most = least + min(ends), most + max(ends)
    return lower <= least and most <= upper


def _candidates(
    system: System, structure: Structure, roles: Roles
) -> Iterator[tuple[int, int, int]]:
    """Yield (row, variable it may define, other rows holding that variable), best first."""
    linear = structure.linear
    rows, columns, a = entry_rows(linear), linear.indices, linear.data
    lower, upper = np.array(system.lower), np.array(system.upper)
    uses = np.bincount(columns, minlength=len(lower))[columns] - 1
    width = (upper - lower)[columns] * np.abs(a)
    others = np.bincount(rows, np.where(np.isinf(width), 0, width), len(structure.length))[rows]
    free = np.isinf(lower[columns]) & np.isinf(upper[columns])
    long = structure.length[rows] > budgets.MAX_SUBSTITUTION_FILL
    # Only a variable with at least the range of all the rest can have its bounds implied by them.
    chosen = np.flatnonzero(
        (structure.equality[rows] & (2 * width >= others * (1 - tolerances.NEGLIGIBLE)))
        | (long & (uses == 0))
    )
    in_link = np.isin(rows[chosen], list(roles.link_rows))
    chosen = chosen[np.lexsort((uses[chosen], rows[chosen], in_link, ~free[chosen]))]
    yield from zip(rows[chosen].tolist(), columns[chosen].tolist(), uses[chosen].tolist())  # noqa: B905


def eliminate_definitions(system: System, structure: Structure, roles: Roles) -> bool:
    """Substitute the variables that a row defines and nothing else restricts.

    Returns
    -------
    bool
        Whether the system changed.
    """
    values: dict[int, Polynomial] = {}
    needed = set(system.kept)
    for number, variable, uses in _candidates(system, structure, roles):
        row = system.rows[number]
        if not row or variable in roles.states or variable in needed or variable in values:
            continue
        is_factor, long = variable in roles.factors, len(row) > budgets.MAX_SUBSTITUTION_FILL
        if system.integer[variable] or (len(row) - 2) * (uses - 1) > budgets.MAX_SUBSTITUTION_FILL:
            continue
        if long and (uses > 1 or is_factor):
            continue
        level = binding_level(system, number, variable)
        if level is None or (long and not uses and (variable,) not in system.objective):
            continue
        value = system.substituted(solved_for(row, level, variable), values)
        held = system.variables_in(value)
        free = system.lower[variable] == -math.inf and system.upper[variable] == math.inf
        if variable in held or (number in roles.link_rows and (is_factor or not free)):
            continue
        if is_factor and (len(value) > budgets.LONGEST_FACTOR or not _separable(system, value)):
            continue
        if variable in roles.curved and len(held) > 1:
            continue
        if _within_bounds(system, variable, value):
            system.drop_row(number)
        elif long and not uses and system.row_lower[number] == system.row_upper[number]:
            # A bounded total: its sum moves into the objective, and its bounds stay as a row.
            system.row_lower[number] = system.lower[variable]
            system.row_upper[number] = system.upper[variable]
            system.set_row(number, dict(value))
        else:
            continue
        values[variable] = value
        system.defined_in[variable] = system.row_origin[number]
        needed |= held
    if values:
        eliminate(system, values)
    return bool(values)


def binding_level(system: System, number: int, variable: int) -> float | None:
    """Return the limit at which a row must hold, or None if it may be slack.

    An inequality is tight if the objective pushes `variable` against its limit.
    """
    lower, upper = system.row_lower[number], system.row_upper[number]
    if lower == upper:
        return lower
    push = system.objective.get((variable,), 0.0) * system.rows[number][(variable,)]
    level = lower if push > 0 else upper
    return level if push and math.isfinite(level) else None


def expand_factors(system: System, structure: Structure, roles: Roles) -> bool:
    """Rewrite products in terms of states and flows, which balance rows need.

    This reaches the factors that `eliminate_definitions` had to keep as variables.

    Returns
    -------
    bool
        Whether any factor could be written in states and flows.
    """
    derived = _derived(system, structure, roles)
    derived = {v: value for v, value in derived.items() if v in roles.factors}
    if not derived:
        return False
    curves = {v for v, value in derived.items() if len(system.variables_in(value)) == 1}
    restricted = {v for v in derived.keys() - curves if not _within_bounds(system, v, derived[v])}
    identities: dict[Monomial, tuple[int, Polynomial]] = {}

    def change(polynomial: Polynomial) -> Polynomial:
        if derived.keys().isdisjoint(system.variables_in(polynomial)):
            return polynomial
        result: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            powers = Counter(system.variable_of(f) for f in monomial)
            chosen = {
                v: derived[v]
                for v in powers
                if v in derived
                and len(powers) > 1
                and (v in curves or (powers[v] == 1 and v in monomial))
            }
            part = system.replaced(monomial, chosen) if chosen else {monomial: 1.0}
            if not restricted.isdisjoint(chosen):
                identities[monomial] = system.origin, part
            add_into(result, part, coefficient)
        return result

    rewrite(system, change)
    # The user's own product keeps what the bounds of its factor say.
    for monomial, (system.origin, part) in identities.items():
        system.implied.add(system.add_row(add_into({monomial: -1.0}, part), 0.0, 0.0))
    return True


def _derived(system: System, structure: Structure, roles: Roles) -> dict[int, Polynomial]:
    """Return the variables that equations define as sums of curves of states and flows."""
    known, derived = roles.states | roles.flows, dict[int, Polynomial]()
    if roles.factors <= known:
        return derived
    waiting = [
        (number, system.variables_in(row))
        for number in np.flatnonzero(structure.equality).tolist()
        if 1 < len(row := system.rows[number]) <= budgets.LONGEST_FACTOR
        and number not in roles.link_rows
        and _separable(system, row)
    ]
    for _ in range(budgets.DERIVATION_ROUNDS):
        for number, held in waiting:
            unknown = [v for v in held if v not in known]
            row = system.rows[number]
            if len(unknown) == 1 and (v := unknown[0],) in row and not system.integer[v]:
                value = solved_for(row, system.row_lower[number], v)
                if v not in system.variables_in(value):
                    system.origin = system.row_origin[number]
                    derived[v] = system.substituted(value, derived)
                    known.add(v)
        waiting = [(number, held) for number, held in waiting if not held <= known]
    return derived


def add_slacks(system: System, structure: Structure, links: Links, roles: Roles) -> bool:
    """Add a slack to each state inequality whose store is a factor of a nonlinear term.

    Balance rows can be derived only from equations.

    Returns
    -------
    bool
        Whether the system changed.
    """
    chains = set(links.chain[np.isin(links.closing, list(roles.factors))].tolist())
    chosen = links.row[~structure.equality[links.row] & np.isin(links.chain, list(chains))]
    for number in chosen.tolist():
        lower, upper = system.row_lower[number], system.row_upper[number]
        system.origin = system.row_origin[number]
        level, sign = (upper, 1.0) if math.isfinite(upper) else (lower, -1.0)
        system.rows[number][(system.add_helper(0.0, upper - lower),)] = sign
        system.row_lower[number] = system.row_upper[number] = level
    return bool(len(chosen))

"""Turn one-variable rows into bounds, and merge variables that a two-variable equation ties."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping

from .. import budgets, tolerances
from ..program.arrays import Ints
from .near_misses import close_near_misses
from .polynomials import Polynomial, System, is_linear

BoundedBy = dict[tuple[int, int], int]  # the constraint behind a lower (0) or upper (1) bound


def rewrite(system: System, change: Callable[[Polynomial], Polynomial]) -> None:
    """Apply a change to every row, to the objective and to the eliminated variables."""
    for number in range(len(system.rows)):
        system.origin = system.row_origin[number]
        if (row := change(system.rows[number])) is not system.rows[number]:
            system.set_row(number, row)
    system.origin = -1
    system.objective = change(system.objective)
    for variable, output in system.outputs.items():
        system.outputs[variable] = change(output)


def eliminate(system: System, values: Mapping[int, Polynomial]) -> None:
    """Substitute `values` for their variables everywhere, and record them as outputs."""
    rewrite(system, lambda polynomial: system.substituted(polynomial, values))
    system.outputs.update(values)


def solved_for(row: Polynomial, level: float, variable: int) -> Polynomial:
    """Solve `row == level` for a variable, from the row's linear term in it."""
    pivot = row[(variable,)]
    value = {m: -c / pivot for m, c in row.items()}
    del value[(variable,)]
    return value | {(): level / pivot} if level else value


def merge_aliases(
    system: System, period: Ints, series: Ints, balances: frozenset[int]
) -> BoundedBy:
    """Absorb one-variable rows, and eliminate fixed variables and aliases, in place.

    An alias is a variable that an equation makes an affine function of one other.

    Parameters
    ----------
    period, series : ndarray, shape (variables,)
        As in `Periods`. They keep state equations from being taken for aliases.
    balances
        Rows that are known to be state equations.

    Returns
    -------
    dict
        The constraint that became each bound, by (variable, 0 for lower or 1 for upper).
    """
    bounded_by: BoundedBy = {}
    for _ in range(budgets.SIMPLIFY_ROUNDS):
        _absorb_bounds(system, bounded_by)
        values = _fixed(system) or _aliases(system, period.tolist(), series.tolist(), balances)
        if not values:
            break
        eliminate(system, values)
    close_near_misses(system)
    _absorb_bounds(system, bounded_by)
    return bounded_by


def _tighten(system: System, variable: int, weight: float, lower: float, upper: float) -> bool:
    """Impose `lower <= weight * variable <= upper`, unless that leaves no value."""
    lower, upper = sorted((lower / weight, upper / weight))
    lower, upper = max(lower, system.lower[variable]), min(upper, system.upper[variable])
    if system.integer[variable]:
        lower = math.ceil(lower - tolerances.NEGLIGIBLE) if math.isfinite(lower) else lower
        upper = math.floor(upper + tolerances.NEGLIGIBLE) if math.isfinite(upper) else upper
    if lower > upper:
        return False  # the row stays, for the later steps to judge within their tolerance
    system.lower[variable], system.upper[variable] = lower, upper
    return True


def _absorb_bounds(system: System, bounded_by: BoundedBy) -> None:
    for number, row in enumerate(system.rows):
        if len(row) == 1 and is_linear(row):
            (((variable,), weight),) = row.items()
            lower, upper = system.row_lower[number], system.row_upper[number]
            before = system.lower[variable], system.upper[variable]
            if lower <= upper and _tighten(system, variable, weight, lower, upper):
                for side, bounds in enumerate((system.lower, system.upper)):
                    if bounds[variable] != before[side]:
                        bounded_by[variable, side] = system.row_origin[number]
                system.drop_row(number)


def _fixed(system: System) -> dict[int, Polynomial]:
    """Return the value of each variable whose bounds are equal."""
    return {
        variable: {(): lower} if lower else {}
        for variable, (lower, upper) in enumerate(zip(system.lower, system.upper, strict=True))
        if lower == upper
        and variable not in system.outputs
        and variable not in system.kept
        and (not system.integer[variable] or lower == round(lower))
    }


def _aliases(
    system: System, period: list[int], series: list[int], balances: frozenset[int]
) -> dict[int, Polynomial]:
    """Drop the rows that define aliases, and return the value of each alias."""
    pairs = [
        number
        for number, row in enumerate(system.rows)
        if len(row) == 2
        and system.row_lower[number] == system.row_upper[number]
        and is_linear(row)
        and number not in balances
    ]
    if not pairs:
        return {}
    extra = len(system.lower) - len(period)
    period, series = period + [max(period) + 1] * extra, series + [-1] * extra

    def kinds(row: Polynomial) -> frozenset[int]:
        return frozenset(series[m[0]] for m in row)

    def rank(v: int) -> tuple[int, ...]:
        """What stays is the shared, else the integer, the earlier, or the one that balances use."""
        return v not in system.kept, not system.integer[v], period[v], -in_sums[v], v

    members, repeats = Counter(series), Counter(kinds(system.rows[number]) for number in pairs)
    in_sums = Counter(m[0] for row in system.rows if len(row) > 2 for m in row if len(m) == 1)
    values: dict[int, Polynomial] = {}
    kept = set(system.kept)
    for number in pairs:
        which = kinds(system.rows[number])
        if len(which) == 2 and repeats[which] <= 2 and all(members[s] > 2 for s in which - {-1}):
            if -1 not in which:
                continue  # a balance cut short by the start or end of the horizon, not an alias
        row = dict(system.substituted(system.rows[number], values))
        level = system.row_lower[number] - row.pop((), 0.0)
        if len(row) != 2:
            continue
        stays, goes = sorted((m[0] for m in row), key=rank)
        value = solved_for(row, level, goes)
        weight, shift = value[(stays,)], value.get((), 0.0)
        if goes in kept or (system.integer[goes] and (weight % 1 or shift % 1)):
            continue
        bounds = system.lower[goes] - shift, system.upper[goes] - shift
        same_series = len(which) == 1 and -1 not in which and weight != 1  # a store that decays
        if not same_series and bounds[0] <= bounds[1] and _tighten(system, stays, weight, *bounds):
            values[goes] = value
            system.defined_in[goes] = system.row_origin[number]
            kept.add(stays)
            system.drop_row(number)
    return values

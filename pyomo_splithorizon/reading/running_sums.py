"""Turn sums from the start of the horizon into state equations, by taking differences."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import budgets, tolerances
from .polynomials import Polynomial, System, add_into, is_linear
from .structure import Structure

_FEW = 3


def difference_running_sums(
    system: System,
    structure: Structure,
    families: Sequence[int] | None = None,
    from_limit: bool = False,
) -> bool:
    """Subtract from each running sum the one before it, in place.

    Parameters
    ----------
    families
        A number for each row. If given, a few rows are enough, provided that they share it.
    from_limit
        Whether an inequality's total is counted from its limit, so that it includes the constants.

    Returns
    -------
    bool
        Whether any running sum was found.
    """
    linear = structure.linear
    fewest = budgets.SHORTEST_RUNNING_SUM if families is None else _FEW
    long = structure.length >= (fewest if families is None else 1)
    uses = np.bincount(linear[long].indices, minlength=linear.shape[1])
    runs: dict[tuple[int, int], list[int]] = {}
    for number in np.flatnonzero(abs(linear) @ (uses >= fewest) > 0).tolist():
        row = system.rows[number]
        if is_linear(row) and not any(system.integer[v] for (v,) in row):
            (oldest,) = max(row, key=lambda m: (uses[m[0]], -m[0]))
            runs.setdefault((oldest, families[number] if families else 0), []).append(number)
    changed = False
    for (oldest, _), numbers in runs.items():
        if len({len(system.rows[number]) for number in numbers}) >= fewest:
            _difference(system, oldest, numbers, from_limit)
            changed = True
    return changed


def _difference(system: System, oldest: int, numbers: list[int], from_limit: bool) -> None:
    """Turn the rows of one running sum into equations, and subtract each from the next.

    An inequality gets a helper variable for its total. All rows hold the variable `oldest`.
    """
    count: dict[int, int] = {}
    for number in numbers:
        for (variable,) in system.rows[number]:
            count[variable] = count.get(variable, 0) + 1

    def has_own(number: int) -> bool:
        return system.row_lower[number] == system.row_upper[number] and any(
            count[v] == 1 for (v,) in system.rows[number]
        )

    before: Polynomial = {}
    for number in sorted(numbers, key=lambda n: len(system.rows[n]) - has_own(n)):
        row, lower, upper = system.rows[number], system.row_lower[number], system.row_upper[number]
        scale = row[(oldest,)]
        shared = sum(
            math.isclose(row.get(m, 0) / scale, c, rel_tol=tolerances.ROUNDING)
            for m, c in before.items()
        )
        if shared < len(before) - 2:
            continue
        if lower != upper:
            system.origin = system.row_origin[number]
            zero = (lower if math.isfinite(lower) else upper) if from_limit else 0.0
            row[(system.add_helper(lower - zero, upper - zero),)], lower = -1.0, zero
        whole = {m: c / scale for m, c in row.items()} | {(): -lower / scale}
        system.row_lower[number] = system.row_upper[number] = 0.0
        system.set_row(number, add_into(dict(whole), before, -1.0))
        before = whole

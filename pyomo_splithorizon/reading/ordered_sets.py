"""Special ordered sets, as `Piecewise` writes them, rewritten with binary variables."""

from __future__ import annotations

import math

from .polynomials import Polynomial, Refused, System, is_linear


def add_ordered_sets(system: System, sets: list[tuple[int, int, list[int | float]]]) -> None:
    """Add binaries and rows to the system that enforce special ordered sets.

    Parameters
    ----------
    sets : list of (constraint number, level, members)
        At most `level` neighbouring members may be non-zero. An int member is a variable's number,
        and a float is a fixed value.

    Raises
    ------
    Refused
        If a member has no finite bounds.
    """
    upper = _implied_upper(system) if sets else {}
    for system.origin, level, members in sets:
        if len(members) <= level:
            continue
        windows = [system.add_helper(0.0, 1.0, True) for _ in range(len(members) - level + 1)]
        system.add_row({(window,): 1.0 for window in windows}, 1.0, 1.0)
        for k, member in enumerate(members):
            allowed = windows[max(0, k - level + 1) : k + 1]
            if isinstance(member, float):
                if member:
                    system.add_row({(window,): 1.0 for window in allowed}, 1.0, 1.0)
                continue
            ends = system.lower[member], min(system.upper[member], upper.get(member, math.inf))
            if not all(map(math.isfinite, ends)):
                raise Refused(f"member {k + 1} has no finite bounds. Give every member bounds")
            for end, sides in ((ends[0], (0.0, math.inf)), (ends[1], (-math.inf, 0.0))):
                if end:
                    row: Polynomial = {(window,): -end for window in allowed}
                    system.add_row(row | {(member,): 1.0}, *sides)


def _implied_upper(system: System) -> dict[int, float]:
    """Upper bounds from rows such as `sum(weights) == 1`."""
    found: dict[int, float] = {}
    for row, lower, upper in zip(system.rows, system.row_lower, system.row_upper, strict=True):
        if not is_linear(row):
            continue
        for sign, limit in ((1.0, upper), (-1.0, -lower)):
            least = {
                v: sign * c * (system.lower[v] if sign * c > 0 else system.upper[v])
                for (v,), c in row.items()
            }
            room = limit - sum(least.values())
            for (v,), c in row.items():
                if sign * c > 0 and math.isfinite(room):
                    bound = system.lower[v] + room / (sign * c)
                    found[v] = min(found.get(v, math.inf), bound)
    return found

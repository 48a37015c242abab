"""The findings in an Explanation: stores, families of terms, sources of bounds, poor scaling."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from .. import budgets, tolerances
from ..program import curves
from ..program.arrays import Floats, Ints, entry_rows, row_max
from ..program.intervals import times
from ..program.program import PRODUCT, VARIABLE, Program
from ..reading.periods import series_name
from ..reading.read import Reading
from ..relaxation.bounds import DECLARED, SWITCHED, THROUGH_TERM, Bounds
from ..relaxation.error_bound import term_errors
from ..stores.decompose import Decomposition
from ..stores.groups import SWITCH


class Families:
    """Names a column without its period, as `flow[*]`, so that a family shares one name."""

    def __init__(self, reading: Reading) -> None:
        self._program, self._periods = reading.program, reading.periods
        self._names = [series_name(key) for key in self._periods.series_keys]

    def __call__(self, column: int) -> str:
        c, series = self._program.columns, self._periods.series
        if c.kind[column] == VARIABLE:
            origin = c.origin[column]
            named = origin < len(series) and series[origin] >= 0
            return self._names[series[origin]] if named else "<a sum>"
        left = self(c.left[column])
        if c.kind[column] == PRODUCT:
            return " * ".join(sorted([left, self(c.right[column])]))
        return curves.describe(self._program.curves[c.curve[column]], left)


def store_families(found: Decomposition, family: Families) -> dict[str, list[str]]:
    """Return an Explanation's `stores`, `priced` and `switches`, by those names."""
    groups, program, width = found.groups, found.prepared.program, found.prepared.original.width

    def counted(columns: Ints) -> Counter[str]:
        return Counter(family(j) for j in columns.tolist() if 0 <= j < width)

    own = groups.priced_rows[groups.priced_rows < len(found.prepared.original.rows)]
    names = map(program.names.constraint, program.rows.origin[own].tolist())
    rows = Counter(re.sub(r"\[[^]]*\]", "[*]", name) for name in names)
    copies = counted(groups.column[groups.copies])
    return {
        "stores": list(counted(program.links.closing)),
        "priced": [
            *(f"{name} ({count:,} row{'s' * (count > 1)})" for name, count in rows.items()),
            *(
                f"{name} (copied {count:,} time{'s' * (count > 1)})"
                for name, count in copies.items()
            ),
        ],
        "switches": list(counted(groups.column[groups.role == SWITCH])),
    }


def _weights(program: Program) -> Floats:
    """Estimate a unit of each column's worth: its cost, or the cost of what its rows define."""
    matrix, c, weight = program.rows.matrix, program.columns, np.abs(program.cost)
    row, j, a = entry_rows(matrix), matrix.indices, np.abs(matrix.data)
    for _ in range(budgets.TERM_WORTH_ROUNDS):
        worth = row_max(matrix, np.where(c.kind[j] == VARIABLE, weight[j] / a, 0.0), 0.0)
        through = np.bincount(j, worth[row] * a, program.width)
        weight = np.where(weight > 0, weight, through)
    return weight


def term_families(program: Program, family: Families) -> list[tuple[Any, ...]]:
    """Return (name, count, looseness, example) for each family of terms, loosest first."""
    looseness = times(_weights(program), term_errors(program))
    members: dict[str, list[int]] = {}
    held = np.union1d(program.rows.matrix.indices, np.flatnonzero(program.cost))
    for term in np.intersect1d(program.terms, held).tolist():
        members.setdefault(family(term), []).append(term)
    rows = [
        (name, len(terms), float(looseness[terms].sum()), program.term_name(terms[0]))
        for name, terms in members.items()
    ]
    return sorted(rows, key=lambda row: -row[2])


def bound_sources(reading: Reading, program: Program, found: Bounds) -> list[tuple[Any, ...]]:
    """Return (name, lower, upper, lower's source, upper's source) for each variable.

    `program` is the reading's program with the propagated bounds `found`.
    """
    c, rows = program.columns, []

    def source(j: int, side: int) -> str:
        value, row = (c.lower, c.upper)[side][j], (found.lower_from, found.upper_from)[side][j]
        given = reading.declared[side][c.origin[j]]
        if math.isinf(value):
            return "missing"
        if row != DECLARED and value != given:
            if row in (THROUGH_TERM, SWITCHED):
                return "implied by a " + ("binary" if row == SWITCHED else "nonlinear term")
            return f"implied by `{program.names.constraint(program.rows.origin[row])}`"
        variable = reading.source.variables.get(c.origin[j])
        if getattr(variable, "bounds", (None, None))[side] == given:
            return "declared"
        origin = reading.bounded_by.get((c.origin[j], side))
        return (
            "from an equal variable"
            if origin is None
            else f"from `{reading.source.constraint(origin)}`"
        )

    for j in program.variables.tolist():
        rows.append((program.column_name(j), c.lower[j], c.upper[j], source(j, 0), source(j, 1)))
    return rows


def bound_summaries(program: Program, bounds: list[tuple[Any, ...]], family: Families) -> list[str]:
    """Condense `bound_sources` to a line for each family of variables in nonlinear terms."""
    nonlinear = program.with_arguments(program.columns.kind != VARIABLE)
    members: dict[str, list[tuple[Any, ...]]] = {}
    for j, row in zip(program.variables.tolist(), bounds, strict=True):
        if nonlinear[j]:
            members.setdefault(family(j), []).append(row)

    def counted(texts: list[str]) -> str:
        kinds = Counter(text.partition("[")[0].rstrip("`") + "`" * ("`" in text) for text in texts)
        return ", ".join(f"{kind} ({count:,})" for kind, count in kinds.most_common(3))

    return [
        f"{name} within [{min(r[1] for r in rows):.6g}, {max(r[2] for r in rows):.6g}]; "
        f"lower {counted([r[3] for r in rows])}; upper {counted([r[4] for r in rows])}"
        for name, rows in members.items()
    ]


def scaling_warnings(program: Program) -> list[str]:
    """Return a warning for each family of constraints in which one term can drown another.

    Large or small units alone do no harm, because every row and column is scaled.
    """
    matrix, c, found = program.rows.matrix, program.columns, dict[str, str]()
    size = np.abs(matrix.data) * np.maximum(np.abs(c.lower), np.abs(c.upper))[matrix.indices]
    usable = np.isfinite(size) & (size > 0)
    most = row_max(matrix, np.where(usable, size, 0.0), 0.0)
    least = -row_max(matrix, np.where(usable, -size, -np.inf), -np.inf)
    for row in np.flatnonzero(most > tolerances.POOR_ROW_SPREAD * least).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        big, small = (
            program.column_name(matrix.indices[span][np.argmax(size[span] == end[row])])
            for end in (most, least)
        )
        name = program.names.constraint(program.rows.origin[row])
        found.setdefault(
            name.partition("[")[0],
            f"Poor scaling: in `{name}`, the term in `{big}` can be {most[row] / least[row]:.0e} "
            f"times that in `{small}`. Tighten the bound or the big-M, or drop the small term.",
        )
    return list(found.values())

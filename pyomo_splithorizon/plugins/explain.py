"""`explain`: what the solver sees in a model, without solving it."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..benders.second_stage import state_columns
from ..clock import Clock
from ..errors import ModelError
from ..program import curves
from ..program.arrays import Floats, entry_rows, row_max
from ..program.intervals import times
from ..program.program import PRODUCT, VARIABLE, Program
from ..reading.periods import series_name
from ..relaxation.bounds import DECLARED, SWITCHED, THROUGH_TERM, Bounds, Contradiction
from ..relaxation.error_bound import term_errors
from ..relaxation.relax import bounded, enclosed, require_bounds
from .messages import infeasible
from .problem import Problem

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12
_SPREAD = 1e8  # between the largest and smallest term of a row, beyond which digits are lost


@dataclass(frozen=True, repr=False)
class Explanation:
    time: str
    periods: Sequence[Any]
    exact_periods: int
    states: Sequence[str] = ()
    handed_over: Sequence[str] = ()  # the variables through which the two stages meet
    warnings: Sequence[str] = ()
    _terms: Sequence[tuple[Any, ...]] = field(default=())
    _bounds: Sequence[tuple[Any, ...]] = field(default=())
    _origins: Sequence[str] = field(default=())

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """The families of nonlinear terms, loosest first, in the objective's units."""
        import pandas as pd

        return pd.DataFrame(list(self._terms), columns=["term", "count", "looseness", "example"])

    @functools.cached_property
    def bounds(self) -> pd.DataFrame:
        """The bounds that the relaxation uses for each variable, and where they come from."""
        import pandas as pd

        names = ["variable", "lower", "upper", "lower_from", "upper_from"]
        return pd.DataFrame(list(self._bounds), columns=names).set_index("variable")

    def __repr__(self) -> str:
        exact = min(self.exact_periods, len(self.periods))
        sections = {
            "States": self.states,
            "Handed from the exact periods to the relaxed ones": self.handed_over,
            "Nonlinear terms, loosest first (worst case in the objective, by envelopes alone)": [
                f"{term} ({count:,} times): {looseness:,.6g}"
                for term, count, looseness, _ in self._terms
            ],
            "Bounds of their variables": self._origins,
            "Warnings": self.warnings,
        }
        lines = [
            f"Periods: {len(self.periods):,} from {self.time}, {self.periods[0]} to "
            f"{self.periods[-1]}; the first {exact:,} are exact"
        ]
        for title, items in sections.items():
            lines.append(f"{title}:" + ("" if items else " none"))
            lines += [f"  {item}" for item in items[:_SHOWN]]
            lines += [f"  and {len(items) - _SHOWN:,} more"] * (len(items) > _SHOWN)
        return "\n".join(lines)


def explain(model: Any, **options: Any) -> Explanation:
    """Show the periods, states, nonlinear terms, bounds and scaling that a solve would see."""
    problem = Problem.of(model, options, Clock())
    program, periods = problem.reading.program, problem.reading.periods
    time = "period_of" if periods.timeline is None else f"`{periods.timeline.time.name}`"
    known = functools.partial(Explanation, time, periods.labels, problem.exact_periods)
    family = _Families(problem)
    states = list(dict.fromkeys(family(column) for column in program.links.closing.tolist()))
    try:
        boxed, found = bounded(program, problem.recipe)
    except Contradiction:
        return known(states, warnings=[infeasible(problem, Clock())[0]])
    warnings, handed = [], []
    try:
        require_bounds(boxed, problem.exact_periods)
    except ModelError as error:
        warnings.append(str(error))
    else:
        relaxed = enclosed(boxed, problem.recipe)
        chosen = np.zeros(relaxed.width, dtype=bool)
        chosen[state_columns(relaxed, problem.exact_periods)] = True
        variables = np.intersect1d(
            np.flatnonzero(relaxed.with_arguments(chosen)), relaxed.variables
        )
        handed = [relaxed.column_name(column) for column in variables]
    bounds = _bounds(problem, boxed, found)
    origins = _origins(boxed, bounds, family)
    return known(states, handed, warnings + _scaling(boxed), _terms(boxed, family), bounds, origins)


class _Families:
    """A column's name with the period left open."""

    def __init__(self, problem: Problem) -> None:
        self._program, self._periods = problem.reading.program, problem.reading.periods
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


def _weights(program: Program) -> Floats:
    """Roughly what a unit of each column is worth: its cost, or that of what its rows define."""
    matrix, c, weight = program.rows.matrix, program.columns, np.abs(program.cost)
    row, j, a = entry_rows(matrix), matrix.indices, np.abs(matrix.data)
    for _ in range(3):
        worth = row_max(matrix, np.where(c.kind[j] == VARIABLE, weight[j] / a, 0.0), 0.0)
        through = np.bincount(j, worth[row] * a, program.width)
        weight = np.where(weight > 0, weight, through)
    return weight


def _terms(program: Program, family: _Families) -> list[tuple[Any, ...]]:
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


def _bounds(problem: Problem, program: Program, found: Bounds) -> list[tuple[Any, ...]]:
    reading, c, rows = problem.reading, program.columns, []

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


def _origins(program: Program, bounds: list[tuple[Any, ...]], family: _Families) -> list[str]:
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


def _scaling(program: Program) -> list[str]:
    """Rows in which one term can drown another. Units alone do no harm, as all is scaled."""
    matrix, c, found = program.rows.matrix, program.columns, dict[str, str]()
    size = np.abs(matrix.data) * np.maximum(np.abs(c.lower), np.abs(c.upper))[matrix.indices]
    usable = np.isfinite(size) & (size > 0)
    most = row_max(matrix, np.where(usable, size, 0.0), 0.0)
    least = -row_max(matrix, np.where(usable, -size, -np.inf), -np.inf)
    for row in np.flatnonzero(most > _SPREAD * least).tolist():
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

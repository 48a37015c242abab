"""Any Pyomo solver that gives duals, for the linear programs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...clock import Clock
from ...errors import SolverError
from ...program.arrays import Floats, Ints
from ...program.linear import LinearProgram
from ..numerics.symbolic import finite_or_none
from ..protocols import Solution, Status
from ..pyomo_interfaces import failures_named, run_solver


class PyomoLp:
    """A well-scaled linear program as a Pyomo model, for a Pyomo solver object."""

    def __init__(self, lp: LinearProgram, solver: Any) -> None:
        self._solver, self._lp = solver, lp
        self._model = model = pyo.ConcreteModel(name="relaxation")
        model.x = pyo.Var(
            range(len(lp.cost)),
            bounds=lambda _, j: (finite_or_none(lp.lower[j]), finite_or_none(lp.upper[j])),
        )
        x, matrix = list(model.x.values()), lp.matrix

        def row(_: Any, k: int) -> Any:
            span = slice(matrix.indptr[k], matrix.indptr[k + 1])
            entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            body = sum(weight * x[j] for j, weight in entries)
            lower, upper = finite_or_none(lp.row_lower[k]), finite_or_none(lp.row_upper[k])
            if span.start == span.stop or (lower is None and upper is None):
                return pyo.Constraint.Skip
            return body == lower if lower == upper else (lower, body, upper)

        model.rows = pyo.Constraint(range(matrix.shape[0]), rule=row)
        model.cost = pyo.Objective(expr=sum(float(c) * v for c, v in zip(lp.cost, x, strict=True)))
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def fix(self, columns: Ints, values: Floats) -> None:
        """Set both bounds of each of the columns to its value, from now on."""
        for j, value in zip(columns.tolist(), values.tolist(), strict=True):
            self._model.x[j].bounds = value, value

    def solve(self, clock: Clock) -> Solution:
        """Run the solver, and return the point and duals if it finished.

        Raises
        ------
        SolverError
            If the solver raises, or gives no duals.
        """
        model = self._model
        model.dual.clear()
        with failures_named(self._solver, "linear program"):
            found = run_solver(self._solver, model, clock.remaining, {})
        if found.status is not Status.OPTIMAL or not found.loaded:
            return Solution(found.status, message=found.message)
        if len(model.rows) and not len(model.dual):
            raise SolverError(
                "The lp_solver gives no duals. Choose one that does, such as 'highs'."
            )
        duals = np.zeros(len(self._lp.row_lower))
        duals[list(model.rows)] = [model.dual.get(row, 0.0) for row in model.rows.values()]
        return Solution(Status.OPTIMAL, np.array([x.value or 0.0 for x in model.x.values()]), duals)

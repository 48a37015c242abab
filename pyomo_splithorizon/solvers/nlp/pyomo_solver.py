"""Any Pyomo solver as the first stage, on a scaled model of our own."""

from __future__ import annotations

import contextlib
import inspect
import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase

from ...clock import Clock
from ...errors import SolverError
from ...program.arrays import Floats, Ints
from ...program.curves import Functions
from ...program.program import VARIABLE, Program
from ..numerics.symbolic import Entries, ScaledProgram
from ..protocols import Solution, Status

PYOMO = Functions(pyo.exp, pyo.log)
_STATUS = {
    "optimal": Status.OPTIMAL,
    "locallyOptimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "feasible": Status.OPTIMAL,
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "provenInfeasible": Status.INFEASIBLE,
    "locallyInfeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "maxTimeLimit": Status.LIMIT,
}


def limit(bound: Any) -> float | None:
    return float(bound) if math.isfinite(bound) else None


@contextlib.contextmanager
def quiet(name: str = "pyomo") -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def run(solver: Any, model: Any, seconds: float, options: dict[str, Any]) -> Solution:
    """Solve, through either of Pyomo's interfaces, and load what there is. `point` only says so."""
    new_style = isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper)
    keywords: dict[str, Any] = {"load_solutions": False}
    if new_style:
        keywords["raise_exception_on_nonoptimal_result"] = False
    if options:
        keywords["solver_options" if new_style else "options"] = options
    if math.isfinite(seconds):
        keywords["time_limit" if new_style else "timelimit"] = max(1, math.ceil(seconds))
    accepted = inspect.signature(solver.solve).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
        keywords = {name: value for name, value in keywords.items() if name in accepted}
    with quiet():
        if hasattr(solver, "set_instance") and not isinstance(solver, SolverBase):
            solver.set_instance(model)
        results = solver.solve(model, **keywords)
        if new_style:
            message = results.termination_condition.name
            if loaded := results.incumbent_objective is not None:
                results.solution_loader.load_solution()
        else:
            message = str(results.solver.termination_condition)
            loaded = _STATUS.get(message) is Status.OPTIMAL  # some load in spite of being told
            if len(results.solution) and results.solver.status != pyo.SolverStatus.error:
                model.solutions.load_from(results)
                loaded = True
    status = _STATUS.get(message, Status.FAILED)
    return Solution(status, np.zeros(0) if loaded else None, message=message)


class PyomoModel:
    """The model that the solvers reached through Pyomo share. It has no named expressions."""

    def __init__(self, program: Program, cut_columns: Ints) -> None:
        self.scaled = scaled = ScaledProgram(program, cut_columns)
        self.model = model = pyo.ConcreteModel(name="first_stage")
        lp, c = scaled.lp, program.columns
        model.u = pyo.Var(
            program.variables.tolist(),
            domain=lambda _, j: pyo.Integers if c.integer[j] else pyo.Reals,
            bounds=lambda _, j: (limit(lp.lower[j]), limit(lp.upper[j])),
        )
        self._u: dict[int, Any] = {}
        for j in scaled.used.tolist():
            is_variable = c.kind[j] == VARIABLE
            self._u[j] = model.u[j] if is_variable else scaled.term(j, self._u, PYOMO)
        model.rows = pyo.ConstraintList()
        for entries, lower, upper in scaled.rows():
            if entries:
                body = self._sum(entries)
                model.rows.add(
                    body == lower if lower == upper else (limit(lower), body, limit(upper))
                )
        model.cost = pyo.Objective(expr=self._sum([(j, float(lp.cost[j])) for j in self._u]))

    def _sum(self, entries: Entries) -> Any:
        return sum(weight * self._u[j] for j, weight in entries if weight)

    def add_cut(self, weights: Floats, level: float) -> None:
        entries, level = self.scaled.cut(weights, level)
        if any(weight for _, weight in entries):
            self.model.rows.add(self._sum(entries) >= level)

    def set_point(self, point: Floats) -> None:
        values = self.scaled.inward(point)
        for j, variable in self.model.u.items():
            value = float(values[j])
            variable.set_value(round(value) if variable.is_integer() else value, True)

    def point(self) -> Floats:
        values = np.zeros(self.scaled.program.width)
        values[list(self.model.u)] = [variable.value or 0.0 for variable in self.model.u.values()]
        return self.scaled.outward(values)


class PyomoStage(PyomoModel):
    """Nothing says that such a solver is global, so its bound is never used."""

    def __init__(
        self, program: Program, cut_columns: Ints, solver: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(program, cut_columns)
        self._solver, self._options = solver, options

    def solve(self, start: Floats, clock: Clock) -> Solution:
        self.set_point(start)
        with failures_named(self._solver, "first stage"):
            found = run(self._solver, self.model, clock.remaining, self._options)
        point = None if found.point is None else self.point()
        return Solution(found.status, point, message=found.message)


@contextlib.contextmanager
def failures_named(solver: Any, task: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        name = getattr(solver, "name", None) or type(solver).__name__
        raise SolverError(
            f"The solver {name!r} failed on the {task}: {error}. Choose one that takes this kind "
            "of problem, or leave the option out."
        ) from error

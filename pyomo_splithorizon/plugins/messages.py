"""Say why a model is infeasible or unbounded, in the user's names."""

from __future__ import annotations

import numpy as np
from pyomo.opt import TerminationCondition

from ..clock import Clock, OutOfTime
from ..diagnosis.search import conflict
from ..pipeline.solve import Ending, Outcome
from ..program.program import NONE
from ..reading.read import Source
from ..results.report import Report
from .problem import Problem

_SHOWN = 3  # members of one indexed constraint


def _stage(problem: Problem, period: int) -> str:
    stage = "first" if period < problem.exact_periods else "second"
    return f"{stage} stage, period {problem.reading.source.period(period)}"


def listed(source: Source, origins: list[int]) -> str:
    """Constraints by name, with a long run of one kind cut to its ends."""
    families: dict[str, list[str]] = {}
    for constraint in (source.constraints[k] for k in origins):
        family = constraint.parent_component().local_name
        families.setdefault(family, []).append(f"`{constraint.name}`")
    return "; ".join(
        ", ".join(names)
        if len(names) <= _SHOWN
        else f"{names[0]} to {names[-1]} ({len(names)} rows)"
        for names in families.values()
    )


def infeasible(problem: Problem, clock: Clock) -> tuple[str, tuple[str, ...]]:
    """A message, and the names of a small set of constraints that conflict."""
    try:
        reading = problem.literal(clock)
        program, c = reading.program, reading.program.columns
        crossed = np.where(c.integer, np.ceil(c.lower) > c.upper, c.lower > c.upper)
        if crossed.any():
            j = int(np.argmax(crossed))
            return (
                f"The model is infeasible ({_stage(problem, c.period[j])}): no value lies between "
                f"the bounds of `{program.column_name(j)}`, {c.lower[j]:g} and {c.upper[j]:g}. "
                "Correct them, or the value that it is fixed to."
            ), ()
        rows = conflict(program, clock)
    except OutOfTime:
        rows = None
    if rows is None:
        return (
            "The model is infeasible: the first stage has no point that the second stage can "
            "continue from. No small set of conflicting constraints was found in the time allowed."
        ), ()
    origins = [k for k in dict.fromkeys(program.rows.origin[rows].tolist()) if k != NONE]
    return (
        f"The model is infeasible ({_stage(problem, program.row_period[rows].max())}). Within the "
        f"variables' bounds and fixed values, these cannot hold together: "
        f"{listed(reading.source, origins)}. "
        "Loosen one of them."
    ), tuple(reading.source.constraint(k) for k in origins)


def failure(problem: Problem, outcome: Outcome, clock: Clock) -> Report:
    """The Report of a model that is infeasible or unbounded."""
    sign = problem.reading.source.sign
    if outcome.ending is Ending.UNBOUNDED:
        text = _unbounded(problem, outcome.runaway)
        return Report(TerminationCondition.unbounded, text, sign < 0, bound=-sign * np.inf)
    with clock.phase("diagnose"):
        text, names = infeasible(problem, clock)
    return Report(
        TerminationCondition.infeasible, text, sign < 0, bound=-sign * np.inf, conflict=names
    )


def _unbounded(problem: Problem, column: int | None) -> str:
    if column is None:
        return "The model is unbounded (first stage). Give its variables bounds."
    program = problem.reading.program
    return (
        f"The model is unbounded ({_stage(problem, program.columns.period[column])}): "
        f"`{program.column_name(column)}` improves the objective without limit. Give it a bound."
    )

"""Say how a solve ended, and why a model has no optimum, in the user's names."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import Any

from pyomo.opt import TerminationCondition as Condition

from .. import tolerances
from ..clock import Clock, OutOfTime
from ..diagnosis.search import conflict, crossed_bounds
from ..pipeline.outcome import Ending, Outcome
from ..reading.read import Source
from ..results.report import Report
from ..solvers.protocols import Status
from .problem import Problem

logger = logging.getLogger(__name__)

ENDINGS = {
    Ending.CONVERGED: (Condition.optimal, "The loop converged"),
    Ending.LOCAL: (Condition.locallyOptimal, "A local optimum was found"),
    Ending.UNSETTLED: (Condition.other, "The objective still improves, and may be unbounded"),
    Ending.TIME: (Condition.maxTimeLimit, "The time allowed ran out"),
    Ending.ITERATIONS: (Condition.maxIterations, "The loop reached max_iterations"),
    Ending.INTERRUPTED: (Condition.userInterrupt, "The solve was interrupted"),
    Ending.SOLVER_EXHAUSTED: (Condition.maxIterations, "The first stage was left at a limit"),
    Ending.SOLVER_FAILED: (Condition.other, "The first-stage solver failed"),
    Ending.GAP: (Condition.other, "The gap asked for cannot be proven"),
    Ending.NO_SCHEDULE: (Condition.noSolution, "The loop converged"),
    Ending.INFEASIBLE: (Condition.infeasible, "It is infeasible"),
    Ending.UNBOUNDED: (Condition.unbounded, "It is unbounded"),
}
_SHOWN = 3  # members of one indexed constraint


def termination(outcome: Outcome[Any, Any]) -> tuple[Condition, str]:
    """Return Pyomo's condition for a finished outcome, and a sentence without its full stop."""
    assert outcome.ending is not None
    (condition, text), split = ENDINGS[outcome.ending], outcome.split
    by_solver = outcome.ending in (Ending.TIME, Ending.SOLVER_EXHAUSTED, Ending.SOLVER_FAILED)
    if outcome.ending is Ending.CONVERGED and split is not None and split.is_given_up:
        text = "The search ended, though without the loop" + f" ({split.message})" * bool(
            split.message
        )
    elif by_solver and split is not None and split.is_given_up:
        text += f" ({split.message})"
    elif by_solver and split is not None and split.status is not Status.OPTIMAL and split.message:
        text += f" ({split.solver}: {split.message})"
    return condition, text


def distance(report: Report) -> str:
    """Return how far the report's schedule is from the optimum, to follow "is" or "are"."""
    if report.objective is None or not math.isfinite(report.bound):
        return "an unknown distance from the global optimum"
    gap = f"{report.gap:.3%}" if report.gap < 10 else f"{abs(report.objective - report.bound):.3g}"
    return f"at most {gap} from the global optimum"


def warn_of_wide_gap(report: Report, relaxation: str, remedy: str) -> None:
    """Log a warning if the report's proven gap is above 10%.

    Parameters
    ----------
    relaxation
        The option of that name. If it is not the default, the default is suggested.
    remedy
        What else may narrow the gap in this kind of solve, to follow "Try".
    """
    if report.objective is None or not tolerances.WARNING_GAP < report.gap < math.inf:
        return
    if abs(report.objective - report.bound) > tolerances.NEGLIGIBLE_GAP:
        logger.warning(
            "The %s gap is %.1f%%: the objective is %.6g and the bound %.6g. The schedule may "
            "be much better than that shows. Try %stighter bounds on the variables in nonlinear "
            "terms, or %s.",
            "estimated" if getattr(report, "is_estimate", False) else "proven",
            100 * report.gap,
            report.objective,
            report.bound,
            "" if relaxation == "balance" else "relaxation='balance', ",
            remedy,
        )


def listed(source: Source, origins: Sequence[int]) -> str:
    """Return the names of some constraints, with a long run of one kind cut to its ends."""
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
    """Return why a model is infeasible, and the names of a small set of conflicting constraints."""
    try:
        reading = problem.literal(clock)
        program, c = reading.program, reading.program.columns
        if (j := crossed_bounds(program)) is not None:
            return (
                f"The model is infeasible ({_stage(problem, c.period[j])}): no value lies between "
                f"the bounds of `{program.column_name(j)}`, {c.lower[j]:g} and {c.upper[j]:g}. "
                "Correct them, or the value that it is fixed to."
            ), ()
        found = conflict(program, clock)
    except OutOfTime:
        found = None
    if found is None:
        return (
            "The model is infeasible: the first stage has no point that the second stage can "
            "continue from. No small set of conflicting constraints was found in the time allowed."
        ), ()
    return (
        f"The model is infeasible ({_stage(problem, found.period)}). Within the "
        f"variables' bounds and fixed values, these cannot hold together: "
        f"{listed(reading.source, found.constraints)}. "
        "Loosen one of them."
    ), tuple(reading.source.constraint(k) for k in found.constraints)


def failure(problem: Problem, outcome: Outcome[Any, Any], clock: Clock) -> Report:
    """Return the Report of an outcome whose verdict is infeasible or unbounded."""
    sign = problem.reading.source.sign
    if outcome.verdict is Status.UNBOUNDED:
        text = _unbounded(problem, outcome.runaway)
        return Report(Condition.unbounded, text, sign < 0, bound=-sign * math.inf)
    with clock.phase("diagnose"):
        text, names = infeasible(problem, clock)
    return Report(Condition.infeasible, text, sign < 0, bound=-sign * math.inf, conflict=names)


def _stage(problem: Problem, period: int) -> str:
    stage = "first" if period < problem.exact_periods else "second"
    return f"{stage} stage, period {problem.reading.source.period(period)}"


def _unbounded(problem: Problem, column: int | None) -> str:
    if column is None:
        return "The model is unbounded (first stage). Give its variables bounds."
    program = problem.reading.program
    return (
        f"The model is unbounded ({_stage(problem, program.columns.period[column])}): "
        f"`{program.column_name(column)}` improves the objective without limit. Give it a bound."
    )

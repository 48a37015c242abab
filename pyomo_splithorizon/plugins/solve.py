"""`solve`: from a Pyomo model to a schedule in its variables and a Report."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import gc
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from ..benders.loop import Pass
from ..benders.settings import Settings
from ..clock import Clock, OutOfTime
from ..errors import ModelError, OptionError
from ..files import PathLike
from ..options import Options
from ..pipeline.solve import Ending, Outcome, solve_program, until_stopped
from ..program.arrays import Floats
from ..reading.read import components_of
from ..relaxation.error_bound import period_errors
from ..results.report import ErrorBound, Iteration, Report
from ..results.tables import Table
from ..results.value_function import ValueFunction, trial_states, value_function
from ..results.water_values import water_values
from ..solvers.numerics.check import is_feasible
from . import messages
from .checking import evaluated, first_violation
from .duals import suffix_values
from .loading import Values, import_suffixes
from .problem import Problem
from .rewrite import auxiliary_values, fingerprint

ENDINGS = {
    Ending.CONVERGED: (Condition.optimal, "The loop converged"),
    Ending.TIME: (Condition.maxTimeLimit, "The time allowed ran out"),
    Ending.ITERATIONS: (Condition.maxIterations, "The loop reached max_iterations"),
    Ending.INTERRUPTED: (Condition.userInterrupt, "The solve was interrupted"),
    Ending.GAP: (Condition.other, "The gap asked for cannot be proven"),
    Ending.NO_SCHEDULE: (Condition.noSolution, "The loop converged"),
}


def solve(model: Any, **options: Any) -> Report:
    """Solve a Pyomo model by split-horizon DDP, and load the schedule into its variables.

    The options are those of `SolverFactory("splithorizon_ddp")`; docs/reference.md lists them.
    """
    return run(model, options).report


@dataclass(frozen=True)
class Solved:
    report: Report
    values: Values | None = None


def run(model: Any, given: dict[str, Any]) -> Solved:
    clock = Clock(Options.of(given).time_limit)
    with clock.catching_interrupts(), _model_not_collected():
        try:
            with clock.phase("read"):
                problem = Problem.of(model, given, clock)
        except OutOfTime:
            solved = Solved(unread(model, clock))
        else:
            solved = _solve(problem, clock)
    report = dataclasses.replace(solved.report, timings=clock.timings | {"total": clock.elapsed})
    if given.get("tee"):
        print(report)
    return dataclasses.replace(solved, report=report)


@contextlib.contextmanager
def _model_not_collected() -> Iterator[None]:
    """Spare the garbage collector from walking a large Pyomo model again and again."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.unfreeze()


def unread(model: Any, clock: Clock) -> Report:
    condition, text = ENDINGS[Ending.INTERRUPTED if clock.interrupted else Ending.TIME]
    maximize = not components_of(model)[0][0].is_minimizing()
    bound = math.inf if maximize else -math.inf
    return Report(condition, f"{text} while the model was being read.", maximize, bound=bound)


class History(list[Iteration]):
    """Notes each pass of the loop, and prints it if asked to."""

    def __init__(self, sign: float, clock: Clock, tee: bool) -> None:
        self._sign, self._clock, self._tee = sign, clock, tee

    def __call__(self, done: Pass) -> None:
        self.append(
            Iteration(self._sign * done.lower, self._sign * done.upper, self._clock.elapsed)
        )
        if not self._tee:
            return
        if len(self) == 1:
            print("iteration        by the cuts       by stage two       gap  seconds")
        last, gap = self[-1], (done.upper - done.lower) / max(abs(done.upper), 1e-10)
        found = f"{'infeasible':>18} {'':9}"
        if not done.feasibility_cuts:
            found = f"{last.value:18.10g} {max(gap, 0):9.1e}"
        print(f"{len(self):9} {last.estimate:18.10g} {found} {last.seconds:8.2f}")
        sys.stdout.flush()


def _saved_cuts(given: ValueFunction | PathLike | None) -> ValueFunction:
    if given is None:
        return ValueFunction((), (), False, "")
    if isinstance(given, ValueFunction):
        return given
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return ValueFunction.load(given)
    raise OptionError(f"cuts must be a report's cuts or the path of saved ones, not {given!r}.")


def _solve(problem: Problem, clock: Clock) -> Solved:
    reading, options, applied = problem.reading, problem.options, problem.applied
    if applied is not None and applied.cells > 1:
        raise ModelError(
            "With cells, the relaxed periods are a MILP, which gives no cuts. Solve the "
            "transformed model with a MILP solver, or transform it without cells."
        )
    settings, saved, sign = problem.settings(), _saved_cuts(options.cuts), reading.source.sign
    clock.reserve(clock.timings["read"] / 2)  # for checking and loading
    history = History(sign, clock, options.tee)
    outcome = solve_program(
        reading.program, settings, clock, history, lambda *at: trial_states(saved, *at)
    )
    if outcome.ending in (Ending.INFEASIBLE, Ending.UNBOUNDED):
        return Solved(
            dataclasses.replace(messages.failure(problem, outcome, clock), history=tuple(history))
        )

    found = _of_the_loop(problem, settings, outcome)
    report = Report(Condition.unknown, "", sign < 0, history=tuple(history), **found)
    with clock.phase("check"):
        report, point, values = checked(problem, outcome, report)
    if point is None or values is None:
        return Solved(report)
    tables = tables_of(problem, outcome, point)
    if report.objective is not None and import_suffixes(problem.model):
        with clock.winding_up(), until_stopped(clock, "duals"):
            values.suffixes = suffix_values(problem, point, clock)
    with clock.phase("load"):
        _load(problem, outcome, point, values, report)
    return Solved(dataclasses.replace(report, _tables=tables), values)


def _of_the_loop(problem: Problem, settings: Settings, outcome: Outcome) -> dict[str, Any]:
    source, split, relaxed = problem.reading.source, outcome.split, outcome.relaxed
    found: dict[str, Any] = {"bound": source.sign * outcome.record.bound}
    if split is None or relaxed is None:
        return found
    start = problem.exact_periods
    found["cuts"] = value_function(
        relaxed, split.state, split.cuts, source.sign, source.period(start)
    )
    if math.isfinite(split.cost):
        found["split_objective"] = source.sign * split.cost

    deltas, reason = period_errors(problem.reading.program, relaxed, start)
    by_period = (
        {}
        if deltas is None
        else dict(zip(source.labels[start:], deltas[start:].tolist(), strict=False))
    )
    proven = outcome.record.bound if start == 0 else split.bound
    if reason is None and not split.converged:
        reason = "the loop did not converge"
    elif reason is None and not math.isfinite(proven):
        solver = settings.first_stage_solver.name
        reason = f"{solver} proves no bound on the first stage; use nlp_solver='scip'"
    elif reason is None and not split.complete:
        reason = "the long second stage was not solved whole at the last state; use recover=False"
    epsilon = max(split.cost - proven, 0.0) if reason is None else None
    return found | {"error_bound": ErrorBound(by_period, epsilon, reason)}


def checked(
    problem: Problem, outcome: Outcome, report: Report
) -> tuple[Report, Floats | None, Values | None]:
    """Only a point that the model's own expressions accept gets an objective."""
    reading, record, split = problem.reading, outcome.record, outcome.split
    condition, text = ENDINGS[outcome.ending]
    point, is_schedule = record.schedule, True
    if not problem.options.recover and split is not None and split.complete:
        point = split.point[: reading.program.width]
        true = record.program.exact(point)
        is_schedule = np.allclose(true, point, 1e-9, 0) and is_feasible(record.program, true)
    if point is None:
        text += ", but no schedule that satisfies the model was found. Nothing was loaded."
        return dataclasses.replace(report, termination=condition, message=text), None, None
    values = Values.at(reading, point)
    if not is_schedule:
        text += ". The values are the split problem's: its relaxed periods cannot be run."
        return dataclasses.replace(report, termination=condition, message=text), point, values

    source = reading.source
    with values.tried():
        fault, objective = first_violation(source.constraints), evaluated(source.objective.expr)
    size = float(np.abs(reading.program.cost) @ np.abs(point)) + abs(reading.program.constant)
    if (
        fault is None
        and not abs(source.sign * objective - reading.program.objective(point))
        <= 1e-7 * size + 1e-12
    ):
        fault = f"`{source.objective.name}` is {objective:g}, not what the solve computed"
    if fault is not None:
        text = f"The best schedule fails its check against the model: {fault}. Nothing was loaded."
        return dataclasses.replace(report, termination=Condition.error, message=text), None, None
    bound = source.sign * min(source.sign * report.bound, source.sign * objective)
    report = dataclasses.replace(report, termination=condition, objective=objective, bound=bound)
    text += f". The schedule satisfies the model, and is {distance(report)}."
    return dataclasses.replace(report, message=text), point, values


def distance(report: Report) -> str:
    if report.objective is None or not math.isfinite(report.bound):
        return "an unknown distance from the global optimum"
    gap = f"{report.gap:.3%}" if report.gap < 10 else f"{abs(report.objective - report.bound):.3g}"
    return f"at most {gap} from the global optimum"


def tables_of(problem: Problem, outcome: Outcome, point: Floats) -> dict[str, Table]:
    reading = problem.reading
    numbers = np.array(list(reading.source.variables))
    values = np.clip(reading.outputs(point), *reading.declared)[numbers] + 0.0
    return {
        "schedule": Table.of(reading, numbers, values),
        "water_values": _water_values(problem, outcome, point),
    }


def _water_values(problem: Problem, outcome: Outcome, point: Floats) -> Table:
    """They take one more LP, which waits until they are asked for."""
    program, start = outcome.record.program, None
    states = program.columns.origin[program.links.closing]
    if not problem.options.recover and outcome.relaxed is not None and outcome.split is not None:
        program, point, start = outcome.relaxed, outcome.split.point, problem.exact_periods
    return Table.of(
        problem.reading, states, functools.partial(water_values, program.unnamed(), point, start)
    )


def _load(
    problem: Problem, outcome: Outcome, point: Floats, values: Values, report: Report
) -> None:
    relaxed, split, load = outcome.relaxed, outcome.split, problem.options.load_solutions
    if problem.applied is not None and relaxed is not None and split is not None:
        if load or problem.applied.fingerprint == fingerprint(relaxed):
            added = auxiliary_values(
                problem, relaxed, point if problem.options.recover else split.point
            )
            values.variables += added.variables
            values.numbers += added.numbers
    if load:
        optimal = report.termination == Condition.optimal
        values.load(problem.model, "optimal" if optimal else "feasible")

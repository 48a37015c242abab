"""`solve`: from a Pyomo model to a schedule in its variables and a Report."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import gc
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from .. import tolerances
from ..benders.settings import Settings
from ..clock import Clock, OutOfTime
from ..errors import ModelError, OptionError
from ..files import PathLike
from ..options import Options
from ..pipeline import solve as pipeline
from ..pipeline.bounding import SingleOutcome
from ..pipeline.outcome import Ending, until_stopped
from ..pipeline.single import SingleProgram
from ..program.arrays import Floats
from ..program.slices import without_implied
from ..reading.evaluate import evaluated
from ..reading.read import components_of
from ..relaxation.error_bound import period_errors
from ..relaxation.relax import missing_bound
from ..results.level_tables import LevelTables, NoTables
from ..results.report import ErrorBound, Report
from ..results.tables import Table
from ..results.value_function import ValueFunction, trial_states, value_function
from ..results.water_values import water_values
from ..solvers.numerics.check import is_feasible
from . import messages
from .checking import first_violation
from .duals import suffix_values
from .loading import Values, import_suffixes
from .problem import Problem
from .progress import History, showing_the_gap
from .rewrite import auxiliary_values, fingerprint


def solve(model: Any, **options: Any) -> Report:
    """Solve a Pyomo model by split-horizon DDP, and load the schedule into its variables.

    Parameters
    ----------
    model
        A concrete Pyomo model with one objective, transformed or not.
    **options
        Those of `SolverFactory("splithorizon_ddp")`, such as `time`, `exact_periods` and
        `time_limit`. docs/reference.md lists them.

    Returns
    -------
    Report
        The termination, the checked schedule's objective, a proven bound and the water values.
        A limit, or a model that is infeasible or unbounded, is a termination and not an error.

    Raises
    ------
    SplitHorizonError
        If an option, the model or a solver cannot be used. The model is then unchanged.
    """
    return run(model, options).report


@dataclass(frozen=True)
class Solved:
    """A solve's Report, and the values to load into the model if there are any."""

    report: Report
    values: Values | None = None


def run(model: Any, given: dict[str, Any]) -> Solved:
    """Solve as `solve` does, and also return the values, which a plugin may load later."""
    options = Options.of(given)
    clock = Clock(options.time_limit)
    with clock.catching_interrupts(), model_not_collected():
        try:
            with clock.phase("read"):
                problem = Problem.of(model, given, clock).for_one_solve()
        except OutOfTime:
            solved = Solved(_unread(model, clock))
        else:
            with showing_the_gap(options, clock):
                solved = _solve(problem, clock)
            _warn_of_wide_gap(solved.report, problem.options)
    report = dataclasses.replace(solved.report, timings=clock.timings | {"total": clock.elapsed})
    options.write(str(report))
    return dataclasses.replace(solved, report=report)


def _warn_of_wide_gap(report: Report, options: Options) -> None:
    remedy = "rel_gap with a time_limit, to work for a smaller gap"
    if options.rel_gap is not None or options.abs_gap is not None:
        remedy = "a longer time_limit" if options.time_limit else "a time_limit of some minutes"
    if isinstance(absent := report._by_level, NoTables):
        remedy += f". {absent.why.removesuffix('.')}"
    messages.warn_of_wide_gap(report, options.relaxation, remedy)


def _warn_of_missing_bounds(report: Report, outcome: SingleOutcome) -> None:
    if outcome.relaxation is not None and report.gap > tolerances.WARNING_GAP:
        if (reason := missing_bound(outcome.relaxation.boxed, 0)) is not None:
            proof = "Little" if math.isfinite(report.bound) else "Nothing"
            messages.logger.warning("%s is proven about this schedule. %s", proof, reason)


@contextlib.contextmanager
def model_not_collected() -> Iterator[None]:
    """Spare the garbage collector from walking a large Pyomo model again and again."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.unfreeze()


def _unread(model: Any, clock: Clock) -> Report:
    condition, text = messages.ENDINGS[Ending.INTERRUPTED if clock.interrupted else Ending.TIME]
    maximize = not components_of(model)[0][0].is_minimizing()
    bound = math.inf if maximize else -math.inf
    return Report(condition, f"{text} while the model was being read.", maximize, bound=bound)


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
    clock.reserve(clock.timings["read"] / 4)  # for checking and loading
    history, states = History(options, clock), functools.partial(trial_states, saved)
    settings = dataclasses.replace(settings, searches=options.uses_store_tables and options.recover)
    is_warm = settings.searches if options.warmstart is None else options.warmstart
    given = reading.values() if is_warm and options.recover else None
    task = SingleProgram(reading.program, settings, history.recorder(sign), states, values=given)
    outcome = pipeline.solve(task, clock)
    passes = tuple(history.iterations)
    if outcome.verdict is not None:
        failed = messages.failure(problem, outcome, clock)
        return Solved(dataclasses.replace(failed, history=passes))

    found = _of_the_loop(problem, settings, outcome)
    report = Report(Condition.unknown, "", sign < 0, history=passes, **found)
    with clock.phase("check"):
        report, point, values = checked(problem, outcome, report)
    if point is None or values is None:
        return Solved(report)
    _warn_of_missing_bounds(report, outcome)
    tables = tables_of(problem, outcome, point)
    if report.objective is not None and import_suffixes(problem.model):
        with clock.winding_up(), until_stopped(clock, "duals"):
            values.suffixes = suffix_values(problem, point, clock)
    with clock.phase("load"):
        _load(problem, outcome, point, values, report)
    by_level = _by_level(problem, outcome, point, tables["water_values"])
    return Solved(dataclasses.replace(report, _tables=tables, _by_level=by_level), values)


def _of_the_loop(problem: Problem, settings: Settings, outcome: SingleOutcome) -> dict[str, Any]:
    """Return the Report's fields that come from the bound and the loop, by name."""
    source, split = problem.reading.source, outcome.split
    incumbent = outcome.incumbent
    found: dict[str, Any] = {
        "bound": source.sign * incumbent.bound,
        "bound_from": incumbent.bound_step,
    }
    found["schedule_from"] = incumbent.schedule_step if settings.recover else None
    if split is None or outcome.relaxation is None:
        return found
    relaxed, start = outcome.relaxation.program, problem.exact_periods
    found["cuts"] = value_function(
        outcome.relaxation.staged, split.state, split.all_cuts, source.sign, source.period(start)
    )
    if math.isfinite(split.cost):
        found["split_objective"] = source.sign * split.cost

    deltas, reason = period_errors(problem.reading.program, relaxed, start)
    by_period = (
        {}
        if deltas is None
        else dict(zip(source.labels[start:], deltas[start:].tolist(), strict=False))
    )
    proven = outcome.incumbent.bound if start == 0 else split.bound
    if reason is None and (split.is_given_up or not split.converged):
        reason = "the loop did not converge"
    elif reason is None and not math.isfinite(proven):
        solver = settings.first_stage_solver.name
        reason = f"{solver} proves no bound on the first stage; use nlp_solver='scip'"
    elif reason is None and not split.complete and not settings.keeps_linear_tail:
        reason = "the store tables stood in for the second stage; use store_tables=False"
    elif reason is None and not split.complete:
        reason = "the long second stage was not solved whole at the last state; use recover=False"
    epsilon = max(split.cost - proven, 0.0) if reason is None else None
    return found | {"error_bound": ErrorBound(by_period, epsilon, reason)}


def checked(
    problem: Problem, outcome: SingleOutcome, report: Report
) -> tuple[Report, Floats | None, Values | None]:
    """Check a finished outcome's point against the model's own Pyomo expressions.

    Returns
    -------
    report
        With its termination and message, and an objective only if the check was passed.
    point, values
        What may be loaded, over the program's columns and by variable; None if nothing may.
    """
    reading, schedule, split = problem.reading, outcome.incumbent.schedule, outcome.split
    condition, text = messages.termination(outcome)
    point, is_schedule = None if schedule is None else schedule.point, True
    if not problem.options.recover and split is not None and split.complete:
        plain, point = without_implied(reading.program), split.point[: reading.program.width]
        true = plain.exact(point)
        is_exact = np.allclose(true, point, tolerances.NEGLIGIBLE, 0)
        is_schedule = is_exact and is_feasible(plain, true)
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
        <= tolerances.COST_ROUNDING * size + tolerances.SMALLEST_COST_ROUNDING
    ):
        fault = f"`{source.objective.name}` is {objective:g}, not what the solve computed"
    if fault is not None:
        text = f"The best schedule fails its check against the model: {fault}. Nothing was loaded."
        return dataclasses.replace(report, termination=Condition.error, message=text), None, None
    bound = source.sign * min(source.sign * report.bound, source.sign * objective)
    report = dataclasses.replace(report, termination=condition, objective=objective, bound=bound)
    if schedule is not None and schedule.size != abs(schedule.cost):
        report = dataclasses.replace(report, _size=schedule.size)
    text += f". The schedule satisfies the model, and is {messages.distance(report)}."
    return dataclasses.replace(report, message=text), point, values


def tables_of(problem: Problem, outcome: SingleOutcome, point: Floats) -> dict[str, Table]:
    """Return a Report's "schedule" and "water_values" tables at a point of the program."""
    reading = problem.reading
    numbers = np.array(list(reading.source.variables))
    values = np.clip(reading.outputs(point), *reading.declared)[numbers] + 0.0
    return {
        "schedule": Table.of(reading, numbers, values),
        "water_values": _water_values(problem, outcome, point),
    }


def _water_values(problem: Problem, outcome: SingleOutcome, point: Floats) -> Table:
    """Return the table of water values, whose LP is solved only when it is first read."""
    program, start = without_implied(problem.reading.program), None
    states = program.columns.origin[program.links.closing]
    relaxation, split = outcome.relaxation, outcome.split
    if not problem.options.recover and relaxation is not None and split is not None:
        program, point, start = relaxation.staged, split.point, problem.exact_periods
    return Table.of(
        problem.reading, states, functools.partial(water_values, program.unnamed(), point, start)
    )


def _by_level(
    problem: Problem, outcome: SingleOutcome, point: Floats, cells: Table
) -> LevelTables | NoTables:
    """Return what makes the tables of water values by level, or why there are none."""
    relaxation = outcome.relaxation
    if not problem.options.uses_store_tables:
        return NoTables("The store tables were off: solve with store_tables=True.")
    if relaxation is not None and relaxation.search is not None:
        return LevelTables.of(relaxation.search, problem.recipe, point, cells)
    if relaxation is not None and relaxation.unfit is not None:
        why = f"Store tables do not apply to this model, since {relaxation.unfit}."
        return NoTables(f"{why} Change that, and check with explain(model).", ModelError)
    return NoTables("The solve stopped before it had store tables: give it more time.")


def _load(
    problem: Problem, outcome: SingleOutcome, point: Floats, values: Values, report: Report
) -> None:
    relaxation, split, load = outcome.relaxation, outcome.split, problem.options.load_solutions
    if problem.applied is not None and relaxation is not None and split is not None:
        relaxed = relaxation.program
        if load or problem.applied.fingerprint == fingerprint(relaxed):
            added = auxiliary_values(
                problem, relaxed, point if problem.options.recover else split.point[: relaxed.width]
            )
            values.variables += added.variables
            values.numbers += added.numbers
    if load:
        optimal = report.termination == Condition.optimal
        values.load(problem.model, "optimal" if optimal else "feasible")

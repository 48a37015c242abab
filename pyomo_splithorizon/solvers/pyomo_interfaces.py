"""Run a solver object of any of Pyomo's three interfaces: legacy, APPSI and new.

The object keeps its own options, and is left as it was.
"""

from __future__ import annotations

import contextlib
import inspect
import logging
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.solvers.ipopt import Ipopt as NewIpopt
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT as LegacyIpopt
from pyomo.solvers.plugins.solvers.SCIPAMPL import SCIPAMPL as LegacyScip

from ..errors import SolverError, SplitHorizonError
from .protocols import Status
from .time_limits import tighter_limit

# The members of the three TerminationCondition enums, by name. The rest are failures: errors,
# licences, minStepLength, infeasibleOrUnbounded, noSolution, emptyModel, other and unknown.
STATUSES = {
    "optimal": Status.OPTIMAL,
    "locallyOptimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "provenInfeasible": Status.INFEASIBLE,
    "locallyInfeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "maxTimeLimit": Status.LIMIT,
    "interrupted": Status.LIMIT,
    "userInterrupt": Status.LIMIT,
    "resourceInterrupt": Status.LIMIT,
    "feasible": Status.EXHAUSTED,  # it stopped with a point, and does not say why
    "maxIterations": Status.EXHAUSTED,
    "iterationLimit": Status.EXHAUSTED,
    "maxEvaluations": Status.EXHAUSTED,
    "minFunctionValue": Status.EXHAUSTED,
    "objectiveLimit": Status.EXHAUSTED,
}
# What solvers call their time limit, in lower case.
_TIME_OPTIONS = {
    "time_limit",
    "timelimit",
    "limits/time",
    "max_wall_time",
    "max_cpu_time",
    "maxtime",
    "tmlim",
    "sec",
    "seconds",
}


@dataclass(frozen=True)
class PyomoRun:
    """How a run ended, whether it put a point into the model, and Pyomo's word for the ending."""

    status: Status
    loaded: bool
    message: str


def run_solver(solver: Any, model: Any, seconds: float, options: Mapping[str, Any]) -> PyomoRun:
    """Solve a model and load the point, if there is one, with duals if it has a `dual` suffix.

    Parameters
    ----------
    seconds
        Our time limit. Where the solver or `options` has one too, the tighter holds.
    options
        The solver's own options, which add to those on the object for this run.
    """
    if isinstance(solver, SolverBase):
        run, own = _run_new, solver.config.solver_options.value()
    elif isinstance(solver, appsi.Solver):
        run, own = _run_appsi, _appsi_options(solver)
    else:
        run, own = _run_legacy, getattr(solver, "options", None) or {}
    options = {**own, **options}
    options = _against_stray_files(solver, options) | options

    ours = max(1, math.ceil(seconds)) if math.isfinite(seconds) else math.inf
    configured = getattr(getattr(solver, "config", None), "time_limit", None)
    limit = tightest = tighter_limit({"time_limit": configured}, "time_limit", ours)
    for name in [name for name in options if str(name).lower() in _TIME_OPTIONS]:
        theirs = tighter_limit(options, name, math.inf)
        tightest = min(tightest, theirs)
        if theirs > limit:
            options[name] = limit

    started = time.perf_counter()
    with quiet():
        message, loaded = run(solver, model, tightest if limit < math.inf else None, options)
    status = STATUSES.get(message, Status.FAILED)
    # Solvers that answer in AMPL's format report every limit as one on iterations.
    if status is Status.EXHAUSTED and time.perf_counter() - started >= tightest:
        status = Status.LIMIT
    return PyomoRun(status, loaded, message)


def _run_new(
    solver: Any, model: Any, seconds: float | None, options: dict[str, Any]
) -> tuple[str, bool]:
    # The legacy wrapper would write this run's arguments into the object's configuration.
    is_wrapped, before = isinstance(solver, LegacySolverWrapper), solver.config.value()
    plain: Any = super(LegacySolverWrapper, solver) if is_wrapped else solver
    try:
        results = plain.solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
            time_limit=seconds,
        )
    finally:
        if is_wrapped:  # a wrapped persistent solver resets its configuration at a new model
            solver.config.set_value(before)
    if loaded := results.incumbent_objective is not None:
        results.solution_loader.load_solution()
    return results.termination_condition.name, loaded


def _appsi_options(solver: Any) -> dict[str, Any]:
    """Each APPSI solver keeps its options under a name of its own, such as `highs_options`."""
    names = (name for name in dir(type(solver)) if name.endswith("_options") and name[0] != "_")
    found = (getattr(solver, name) for name in names)
    return next((options for options in found if isinstance(options, dict)), {})


def _run_appsi(
    solver: Any, model: Any, seconds: float | None, options: dict[str, Any]
) -> tuple[str, bool]:
    config, own = solver.config, _appsi_options(solver)
    before = config.time_limit, config.load_solution, dict(own)
    try:
        config.time_limit, config.load_solution = seconds, False
        own.update(options)
        if isinstance(solver, appsi.PersistentSolver):
            solver.set_instance(model)
        # The legacy wrapper would replace the object's configuration with its own defaults.
        is_wrapped = isinstance(solver, appsi.LegacySolverInterface)
        plain: Any = super(appsi.LegacySolverInterface, solver) if is_wrapped else solver
        results = plain.solve(model)
    finally:
        config.time_limit, config.load_solution = before[:2]
        own.clear()
        own.update(before[2])
    message = results.termination_condition.name
    if loaded := results.best_feasible_objective is not None:
        results.solution_loader.load_vars()
        if message == "optimal" and hasattr(model, "dual"):
            model.dual.update(results.solution_loader.get_duals())
    return message, loaded


def _run_legacy(
    solver: Any, model: Any, seconds: float | None, options: dict[str, Any]
) -> tuple[str, bool]:
    keywords: dict[str, Any] = {"load_solutions": False}
    if options:
        keywords["options"] = options
    if seconds is not None:
        keywords["timelimit"] = int(seconds) if seconds == int(seconds) else seconds
    accepted = inspect.signature(solver.solve).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
        keywords = {name: value for name, value in keywords.items() if name in accepted}
    if hasattr(solver, "set_instance"):
        solver.set_instance(model)
    results = solver.solve(model, **keywords)
    message, health = str(results.solver.termination_condition), results.solver.status
    finished = STATUSES.get(message) is Status.OPTIMAL
    loaded = finished or message == "feasible"  # some solvers load in spite of being told
    if len(results.solution) and health != pyo.SolverStatus.error:
        model.solutions.load_from(results)
        loaded = True
    if finished and health in (pyo.SolverStatus.warning, pyo.SolverStatus.error):
        message = f"{message}, with the status {health}"
    return message, loaded


def _against_stray_files(solver: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """A harmless option that makes Pyomo write an options file for an executable.

    Without one, IPOPT reads `ipopt.opt` and SCIP `scip.set` from the working directory.
    """
    if isinstance(solver, LegacyIpopt) and "option_file_name" not in options:
        return {"OF_sb": "yes"}
    if isinstance(solver, NewIpopt):
        return {"sb": "yes"}
    if isinstance(solver, LegacyScip):
        return {"display/width": 143}
    return {}


@contextlib.contextmanager
def quiet(name: str = "pyomo") -> Iterator[None]:
    """Let the named logger report only errors, within the block."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def solver_name(solver: Any) -> str:
    """Return what messages call a Pyomo solver object."""
    return str(getattr(solver, "name", None) or type(solver).__name__)


@contextlib.contextmanager
def failures_named(solver: Any, task: str) -> Iterator[None]:
    """Turn whatever a solver raises within the block into a SolverError that names it."""
    try:
        yield
    except SplitHorizonError:
        raise
    except Exception as error:
        raise SolverError(
            f"The solver {solver_name(solver)!r} failed on the {task}: {error}. Choose one that "
            "takes this kind of problem, or leave the option out."
        ) from error

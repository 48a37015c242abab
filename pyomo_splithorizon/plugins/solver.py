"""`SolverFactory("splithorizon_ddp")`, in both of Pyomo's solver interfaces."""

from __future__ import annotations

import ast
import importlib.metadata
import math
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.enums import SolverAPIVersion
from pyomo.common.timing import default_timer
from pyomo.contrib.solver.common import results as new
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition
from pyomo.scripting.solve_config import default_config_block

from ..errors import OptionError
from ..options import Options

if TYPE_CHECKING:
    from ..results.report import Report
    from .loading import Values
    from .solve import Solved

NAME = "splithorizon_ddp"
# What Pyomo's own solvers take and that has no meaning here: nothing goes through files.
_IGNORED = (
    "solver_io symbolic_solver_labels keepfiles working_dir logfile solnfile file_determinism "
    "suffixes warmstart threads timer report_timing raise_exception_on_nonoptimal_result"
).split()
_CONDITIONS = {
    Condition.optimal: (SolverStatus.ok, "convergenceCriteriaSatisfied"),
    Condition.maxTimeLimit: (SolverStatus.aborted, "maxTimeLimit"),
    Condition.maxIterations: (SolverStatus.aborted, "iterationLimit"),
    Condition.userInterrupt: (SolverStatus.aborted, "interrupted"),
    Condition.infeasible: (SolverStatus.warning, "provenInfeasible"),
    Condition.unbounded: (SolverStatus.warning, "unbounded"),
    Condition.other: (SolverStatus.warning, "unknown"),
    Condition.noSolution: (SolverStatus.warning, "unknown"),
    Condition.error: (SolverStatus.error, "error"),
}


def _parsed(options: Any) -> dict[str, Any]:
    """Options from a mapping, or from `name=value` words as `pyomo solve` passes them."""
    if not isinstance(options, str):
        if options is not None and not hasattr(options, "items"):
            raise OptionError(f"options must be a dict, not {options!r}.")
        return dict(options.items()) if options else {}
    found = {}
    for word in shlex.split(options):
        name, equals, text = word.partition("=")
        if not equals:
            raise OptionError(f"Write each solver option as name=value, not {word!r}.")
        try:
            found[name] = ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
        except (ValueError, SyntaxError):
            found[name] = text
    return found


def _flattened(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """One layer of options, with those inside `options=` and Pyomo's other names resolved."""
    keywords, found = dict(keywords), dict[str, Any]()
    for name in ("options", "solver_options", "options_string"):
        found |= _parsed(keywords.pop(name, None))
    found |= {
        name: value for name, value in keywords.items() if value is not None or name not in found
    }
    for theirs, ours in (("timelimit", "time_limit"), ("executable", "nlp_executable")):
        if (value := found.pop(theirs, None)) is not None:
            found[ours] = value
    return found


def _ours(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _IGNORED}


class SplitHorizonSolver(SolverBase):
    """Split-horizon dual dynamic programming. The last solve's Report is kept as `report`."""

    CONFIG = BranchAndBoundConfig()
    name = NAME

    def __init__(self, **options: Any) -> None:
        super().__init__(name=options.pop("name", NAME))
        self.report: Report | None = None
        self.options = Bunch(**_flattened(options))

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        release = importlib.metadata.version("pyomo-splithorizon")
        return tuple(int(part) for part in release.split(".") if part.isdigit())

    def is_persistent(self) -> bool:
        return False

    def _options(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        configured = {item.name(): item.value() for item in self.config.user_values()}
        found: dict[str, Any] = {}
        for layer in (_parsed(self.options), configured, keywords):
            found |= {k: v for k, v in _flattened(layer).items() if v is not None or k not in found}
        return found

    def _run(self, model: Any, options: Mapping[str, Any]) -> Solved:
        from .solve import run

        self.report = None
        solved = run(model, _ours(options))
        self.report = solved.report
        return solved

    def solve(self, model: Any, **keywords: Any) -> Any:
        options, started = self._options(keywords), default_timer()
        solved = self._run(model, options)
        report, results = solved.report, new.Results()
        results.solver_name, results.solver_version = NAME, self.version()
        results.termination_condition = new.TerminationCondition[_CONDITIONS[report.termination][1]]
        results.incumbent_objective, results.objective_bound = report.objective, report.bound
        results.timing_info.wall_time = default_timer() - started
        results.solution_loader = NoSolutionSolutionLoader(model, report.message)
        optimal = report.termination == Condition.optimal
        if solved.values is not None:
            results.solution_loader = _Loader(model, solved.values)
            status = "optimal" if optimal else "unknown" if report.objective is None else "feasible"
            results.solution_status = new.SolutionStatus[status]
        if not optimal and options.get("raise_exception_on_nonoptimal_result", True):
            raise NoOptimalSolutionError
        return results


class _Loader(SolutionLoader):
    def __init__(self, model: Any, values: Values) -> None:
        self._pyomo_model, self._values = model, values

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Any = None) -> Any:
        values = self._values
        return _some(ComponentMap(zip(values.variables, values.numbers, strict=True)), vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        return dict(_some(self._suffix("dual"), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        return _some(self._suffix("rc"), vars_to_load)

    def _suffix(self, name: str) -> Any:
        if name not in self._values.suffixes:
            raise NoDualsError("Duals are computed only for a model with a `dual` or `rc` Suffix.")
        return self._values.suffixes[name]


def _some(values: ComponentMap, keys: Any) -> ComponentMap:
    return values if keys is None else ComponentMap((k, values[k]) for k in keys if k in values)


class LegacySplitHorizonSolver(SplitHorizonSolver):
    """The interface behind `pyomo.environ.SolverFactory`.

    Pyomo's stock wrapper rejects keywords of our own, and keeps one call's options for the next.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        Options.of(_ours(self.options))

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:  # type: ignore[override]
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def config_block(self, init: bool = False) -> Any:
        return default_config_block(self, init)[0]

    def set_options(self, options: Any) -> None:
        self.options.update({k: v for k, v in _parsed(options).items() if v is not None})

    def solve(self, model: Any, **keywords: Any) -> Any:
        options = self._options(keywords)
        solved = self._run(model, options)
        report, results = solved.report, SolverResults()
        solver, problem = results.solver, results.problem
        solver.name, solver.status = NAME, _CONDITIONS[report.termination][0]
        solver.termination_condition = report.termination
        solver.termination_message = solver.message = report.message
        solver.wallclock_time = report.timings["total"]
        worst = -math.inf if report.maximize else math.inf
        ends = report.bound, worst if report.objective is None else report.objective
        problem.lower_bound, problem.upper_bound = ends[:: -1 if report.maximize else 1]
        problem.name, problem.number_of_objectives = model.name, 1
        problem.sense = "maximize" if report.maximize else "minimize"
        if solved.values is not None and not options.get("load_solutions", True):
            _insert(results, solved.values, report)
        if options.get("report_timing"):
            print(*(f"{s:10.2f} s  {phase}" for phase, s in report.timings.items()), sep="\n")
        return results


def _insert(results: Any, values: Values, report: Report) -> None:
    """Keep the solution in the results, for `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap()
    optimal = report.termination == Condition.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    costs = values.suffixes.get("rc", {})
    for k, (variable, number) in enumerate(zip(values.variables, values.numbers, strict=True)):
        symbols.addSymbol(variable, f"x{k}")
        entry = {"Value": number} | ({"Rc": costs[variable]} if costs and variable in costs else {})
        solution.variable[f"x{k}"] = entry
    for k, (constraint, dual) in enumerate(values.suffixes.get("dual", {}).items()):
        symbols.addSymbol(constraint, f"c{k}")
        solution.constraint[f"c{k}"] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap = symbols


SolverFactory.register(NAME, doc="Split-horizon dual dynamic programming")(
    SplitHorizonSolver, LegacySplitHorizonSolver
)

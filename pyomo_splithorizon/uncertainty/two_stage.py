"""`solve_scenarios`: one exact first stage, and a second stage for each scenario."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyomo.opt import TerminationCondition as Condition

from ..clock import Clock
from ..errors import OptionError
from ..pipeline.solve import solve
from ..plugins.messages import distance, termination, warn_of_wide_gap
from ..plugins.progress import History, showing_the_gap
from ..solvers.protocols import Status
from .arguments import NOT_TAKEN, by_name, checked_options, risk_of
from .pools import open_pool
from .report import ScenarioReport
from .scenario import Scenario
from .scenario_set import Relaxations, ScenarioSet, SetOutcome
from .water_values import reports_with_water_values


def solve_scenarios(
    build: Callable[[Any], Any],
    scenarios: Iterable[Any] | Mapping[Any, Any],
    probabilities: Sequence[float] | Mapping[Any, float] | None = None,
    time: Any = "T",
    exact_periods: int = 24,
    executor: Any = None,
    *,
    cvar_weight: float = 0.0,
    cvar_tail: float = 0.05,
    **options: Any,
) -> ScenarioReport:
    """Choose the first `exact_periods` for all scenarios at once, and a schedule for each.

    Parameters
    ----------
    build
        Returns an ordinary Pyomo model for one scenario. All must agree in the first stage.
    scenarios
        What `build` takes: a list, or a dict by name.
    probabilities
        In the same order, or by the same names. Equal by default.
    time
        The name of the models' time set.
    executor
        A `distributed.Client` on whose workers the scenarios live. By default, this process.
    cvar_weight, cvar_tail
        The objective is `1 - cvar_weight` times the mean over the scenarios, plus `cvar_weight`
        times the mean over the worst `cvar_tail` of them.
    **options
        Those of `solve`, except `exact`, `relaxed`, `cuts`, `recover` and `load_solutions`.

    Returns
    -------
    ScenarioReport
        The shared decisions, a proven bound, and a Report for each scenario.

    Raises
    ------
    SplitHorizonError
        If an option, a model or a solver cannot be used, or the first stages differ.
    """
    options |= {"exact_periods": exact_periods}
    given = checked_options("solve_scenarios", build, time, options, NOT_TAKEN)
    if not given.exact_periods:
        raise OptionError("Scenarios need a first stage to share. Set exact_periods to 1 or more.")
    named = by_name(scenarios)
    risk = risk_of(named, probabilities, cvar_weight, cvar_tail)
    # The first stage is solved here, so its solver need not be on the workers.
    theirs = {
        name: getattr(given, name)
        for name in ("time", "period_of", "exact_periods", "bounds", "relaxation", "lp_solver")
    }
    theirs["store_tables"] = given.uses_store_tables
    theirs["threads"] = given.threads if executor is None else 1
    held = [Scenario(build, data, repr(name), theirs) for name, data in named.items()]
    clock = Clock(given.time_limit)
    with clock.catching_interrupts(), contextlib.closing(open_pool(executor, held)) as pool:
        del held
        task = ScenarioSet(pool, list(named), risk, given, History(given, clock))
        with showing_the_gap(given, clock):
            report = _report(task, solve(task, clock))
    report = dataclasses.replace(report, timings=clock.timings | {"total": clock.elapsed})
    warn_of_wide_gap(
        report, given.relaxation, "rel_gap with a time_limit, to work for a smaller gap"
    )
    given.write(str(report))
    return report


def _report(task: ScenarioSet, outcome: SetOutcome) -> ScenarioReport:
    relaxations, incumbent, split = outcome.relaxation, outcome.incumbent, outcome.split
    if relaxations is not None and outcome.verdict is not None:
        return _failure(task, relaxations, outcome.verdict)
    sign = 1.0 if relaxations is None else relaxations.sign
    reports, decided = {}, {}
    if (schedules := incumbent.schedule) is not None:
        assert relaxations is not None and relaxations.stage is not None
        best, rounds = schedules.best, schedules.rounds
        each = reports_with_water_values(relaxations.stage, task.risk, best, rounds)
        reports = dict(zip(task.names, each, strict=True))
        decided = best.found[0].decided if incumbent.has_schedule else {}
    condition, text = termination(outcome)
    report = ScenarioReport(
        condition,
        text,
        sign < 0,
        objective=sign * incumbent.cost if incumbent.has_schedule else None,
        bound=sign * incumbent.bound,
        split_objective=sign * split.cost if split and math.isfinite(split.cost) else None,
        bound_from=incumbent.bound_step,
        schedule_from=incumbent.schedule_step if incumbent.has_schedule else None,
        history=tuple(task.history.iterations),
        first_stage=decided,
        scenarios=reports,
        probabilities=tuple(task.risk.probabilities.tolist()),
    )
    if report.objective is not None:
        text += f". Each schedule satisfies its model; together they are {distance(report)}."
    else:
        failed = [repr(name) for name, one in reports.items() if one.objective is None]
        which = f"scenario {failed[0]}" if failed else "any scenario"
        text += f", but there is no schedule for {which}."
    return dataclasses.replace(report, message=text)


def _failure(task: ScenarioSet, relaxations: Relaxations, verdict: Status) -> ScenarioReport:
    """Return the report of scenarios that are infeasible or unbounded, alone or together."""
    maximize, bound = relaxations.sign < 0, -relaxations.sign * math.inf
    for name, opening in zip(task.names, relaxations.openings, strict=True):
        if (failed := opening.failure) is not None:
            text = f"Scenario {name!r}: {failed.message}"
            return ScenarioReport(
                failed.termination, text, maximize, bound=bound, conflict=failed.conflict
            )
    if verdict is Status.UNBOUNDED:
        text = "The shared first stage is unbounded. Give its variables bounds."
        return ScenarioReport(Condition.unbounded, text, maximize, bound=bound)
    text = (
        "Each scenario can be met alone, but no first stage suits all of them. Loosen the "
        "end targets, or lower exact_periods."
    )
    return ScenarioReport(Condition.infeasible, text, maximize, bound=bound)

"""`solve_scenarios`: one exact first stage, and a relaxed second stage for each scenario."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from ..benders.cuts import Cut
from ..benders.first_stage import FirstStage, NoTrial, Trial
from ..benders.loop import Pass, passes
from ..benders.risk import Risk
from ..benders.second_stage import Evaluation
from ..benders.settings import CONVERGED
from ..clock import Clock, OutOfTime
from ..errors import OptionError, SolverError
from ..options import Options, is_number
from ..pipeline.solve import Ending, until_stopped
from ..plugins.solve import ENDINGS, History, distance
from ..program.arrays import Floats
from ..program.slices import without_implied
from ..relaxation.bounds import Contradiction
from ..relaxation.relax import Recipe
from ..solvers.choose import stage_method
from ..solvers.numerics.settle import settle
from .pools import Pool, open_pool
from .report import ScenarioReport
from .scenario import Opening, Scenario
from .shared_stage import SharedStage
from .water_values import Round, valued

_NOT_TAKEN = ("exact", "relaxed", "cuts", "recover", "load_solutions")
_LOOP_SHARE = 0.4
_SMALL, _REFINEMENTS = 4000, 25  # variables in all, up to which the first stage is refined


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

    `build(scenario)` returns an ordinary Pyomo model. docs/scenarios.md has the details.
    """
    for name in set(_NOT_TAKEN) & options.keys():
        raise OptionError(f"solve_scenarios does not take {name}. Leave it out.")
    if not (time is None or isinstance(time, str | list | tuple | range)):
        raise OptionError("Each scenario has a model of its own, so give time as the set's name.")
    time = None if options.get("period_of") else time
    given = Options.of(options | {"time": time, "exact_periods": exact_periods})
    if not given.exact_periods:
        raise OptionError("Scenarios need a first stage to share. Set exact_periods to 1 or more.")
    if not callable(build):
        raise OptionError("build must be a function from a scenario to a Pyomo model.")
    named = _named(scenarios)
    risk = _risk(named, probabilities, cvar_weight, cvar_tail)
    # The first stage is solved here, so its solver need not be on the workers.
    theirs = {
        name: getattr(given, name)
        for name in ("time", "period_of", "exact_periods", "bounds", "relaxation", "lp_solver")
    }
    held = [Scenario(build, data, repr(name), theirs) for name, data in named.items()]
    clock = Clock(given.time_limit)
    with clock.catching_interrupts(), contextlib.closing(open_pool(executor, held)) as pool:
        del held
        report = _Solve(pool, list(named), risk, given, clock).run()
    report = dataclasses.replace(report, timings=clock.timings | {"total": clock.elapsed})
    if given.tee:
        print(report)
    return report


def _named(scenarios: Any) -> dict[Any, Any]:
    if not isinstance(scenarios, Iterable) or isinstance(scenarios, str):
        raise OptionError("scenarios must be a list, or a dict by name, of what build takes.")
    named = dict(scenarios) if isinstance(scenarios, Mapping) else dict(enumerate(scenarios))
    if not isinstance(scenarios, Mapping) and all(isinstance(s, str | int) for s in named.values()):
        by_value = {scenario: scenario for scenario in named.values()}
        named = by_value if len(by_value) == len(named) else named
    if not named:
        raise OptionError("scenarios is empty. Give at least one.")
    return named


def _risk(named: dict[Any, Any], probabilities: Any, weight: float, tail: float) -> Risk:
    if not (is_number(weight) and 0 <= weight <= 1):
        raise OptionError(f"cvar_weight must be from 0 to 1, not {weight!r}.")
    if not (is_number(tail) and 0 < tail <= 1):
        raise OptionError(f"cvar_tail must be above 0 and at most 1, not {tail!r}.")
    if probabilities is None:
        probabilities = [1 / len(named)] * len(named)
    elif isinstance(probabilities, Mapping):
        for name in probabilities.keys() ^ named.keys():
            raise OptionError(
                f"probabilities and scenarios must have the same names; see {name!r}."
            )
        probabilities = [probabilities[name] for name in named]
    values = list(probabilities) if isinstance(probabilities, Iterable) else [probabilities]
    if len(values) != len(named):
        raise OptionError(
            f"There are {len(values)} probabilities for {len(named)} scenarios. Give one each."
        )
    for name, value in zip(named, values, strict=True):
        if not (is_number(value) and 0 <= value <= 1):
            raise OptionError(
                f"The probability of scenario {name!r} must be from 0 to 1, not {value!r}."
            )
    if abs(sum(values) - 1) > 1e-6:
        raise OptionError(f"The probabilities add up to {sum(values):g}. Make them add up to 1.")
    return Risk(np.array(values, dtype=float) / sum(values), float(weight), float(tail))


class _Solve:
    def __init__(
        self, pool: Pool, names: list[Any], risk: Risk, options: Options, clock: Clock
    ) -> None:
        self.pool, self.names, self.risk, self.options, self.clock = (
            pool,
            names,
            risk,
            options,
            clock,
        )
        self.ending, self.maximize, self.bounds = Ending.TIME, False, [-math.inf]
        self.history = History(1.0, clock, options.tee)
        self.best: Pass | None = None
        self.rounds: list[Round] = []
        self.recovered: Round | None = None
        self.cost = math.inf

    def _each(self, method: str, arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        found = self.pool.call(method, list(arguments), self.clock)
        if any(one is None for one in found):
            raise OutOfTime
        return found

    def run(self) -> ScenarioReport:
        openings: list[Opening] = []
        with until_stopped(self.clock, "relax"):
            openings = self._each("opening", [()] * len(self.names))
        if not openings:
            return self._report()
        self.maximize = openings[0].maximize
        self.history = History(self.sign, self.clock, self.options.tee)
        for name, opening in zip(self.names, openings, strict=True):
            if (failed := opening.failure) is not None:
                text = f"Scenario {name!r}: {failed.message}"
                return ScenarioReport(
                    failed.termination,
                    text,
                    self.maximize,
                    bound=failed.bound,
                    conflict=failed.conflict,
                )
        self.bounds.append(self.risk(np.array([opening.bound for opening in openings])))
        try:
            self._solve(openings)
        except (Contradiction, NoTrial):
            text = (
                "Each scenario can be met alone, but no first stage suits all of them. Loosen the "
                "end targets, or lower exact_periods."
            )
            return ScenarioReport(
                Condition.infeasible, text, self.maximize, bound=-self.sign * math.inf
            )
        return self._report()

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def _solve(self, openings: list[Opening]) -> None:
        options, clock = self.options, self.clock
        recipe = Recipe(options.bounds, options.relaxation)
        self.stage = stage = SharedStage(openings, [repr(name) for name in self.names], recipe)
        c = stage.relaxed.columns
        integers = bool((c.integer & (c.lower < c.upper)).any())
        self.method = stage_method(
            options.nlp_solver, integers, dict(options.nlp_options), options.nlp_executable
        )
        first = FirstStage(
            stage.relaxed, stage.relaxed.periods, stage.state, self.method, self.risk
        )
        for k, opening in enumerate(openings):
            if opening.cut is None:
                raise SolverError(f"Scenario {self.names[k]!r} gives no cut. Bound its variables.")
            first.add(stage.shared(k, Evaluation(opening.cut), stage.guess[stage.state]).cut, k)
        # Only if some scenario cannot go on from the state are long tails asked in full.
        for whole in (False, True):
            self.ending, self.best = Ending.TIME, None
            with until_stopped(clock, "loop", _LOOP_SHARE):
                self._loop(first, whole)
            with clock.winding_up(), until_stopped(clock, "bound"):
                self.bounds.append(first.relaxed_bound(stage.relaxed, clock))
            small = sum(opening.variables for opening in openings) <= _SMALL
            with clock.winding_up(), until_stopped(clock, "recover"):
                if self.best is not None:
                    self._recover(self.best.trial.point, small and len(self.names) > 1)
            if math.isfinite(self.cost) or clock.expired:
                break

    def _loop(self, first: FirstStage, whole: bool) -> None:
        stage = self.stage

        def tolerance(cost: float) -> float:
            return CONVERGED * abs(cost) + 1e-12 if math.isfinite(cost) else 0.0

        def second(trial: Trial, estimates: Floats) -> list[Evaluation]:
            state, margin = trial.state, tolerance(trial.cost + self.risk(estimates))
            asked = [
                (stage.state_for(k, state), estimate + margin - stage.extra_cost(k, state), whole)
                for k, estimate in enumerate(estimates)
            ]
            return [
                stage.shared(k, one, state) for k, one in enumerate(self._each("evaluate", asked))
            ]

        for done in passes(first, second, stage.guess, tolerance, self.clock):
            self.history(done)
            self.bounds.append(done.trial.bound)
            if done.converged or self.best is None or done.upper <= self.best.upper:
                self.best = done
            if done.converged or len(self.history) >= self.options.max_iterations:
                self.ending = Ending.CONVERGED if done.converged else Ending.ITERATIONS
                return

    def _recover(self, point: Floats, refine: bool) -> None:
        """With `refine`, the true schedules' slopes stand in for cuts, for as long as that pays.

        Such cuts may be wrong for a nonconvex model, so they never enter the bound.
        """
        stage, count = self.stage, len(self.names)
        plain = without_implied(stage.relaxed)
        free = dataclasses.replace(stage.relaxed, cost=0 * plain.cost)
        guide = FirstStage(free, plain.periods, plain.variables, self.method, self.risk)
        for _ in range(_REFINEMENTS):
            point = settle(plain, point)
            asked = [(stage.decisions_for(k, point) if count > 1 else None,) for k in range(count)]
            found = self._each("recover", asked)
            self.rounds.append(latest := Round(point, found))
            cost = self.risk(latest.costs)
            if cost < self.cost or not math.isfinite(self.cost):
                self.cost, self.recovered = cost, latest
            if not refine or any(one.slope is None for one in found):
                return
            at = point[plain.variables]
            for k, one in enumerate(found):
                slope = stage.slope_from(k, one.slope)[plain.variables]
                guide.add(Cut(one.cost - slope @ at, slope, at), k)
            try:
                trial = guide.solve(point, self.clock)
            except (NoTrial, SolverError):
                return
            if self.risk(guide.estimates(trial.state)) >= self.cost - 1e-7 * abs(self.cost):
                return
            point = trial.point

    def _report(self) -> ScenarioReport:
        options, sign, cost = self.options, self.sign, self.cost
        rounding = 1e-7 * abs(cost) if math.isfinite(cost) else 0.0
        bound = min(max(b for b in self.bounds if b <= cost + rounding), cost)
        ending = Ending.INTERRUPTED if self.clock.interrupted else self.ending
        asked = [
            gap
            for gap in (options.abs_gap, options.rel_gap and options.rel_gap * abs(cost))
            if gap is not None
        ]
        if ending is Ending.CONVERGED:
            if self.clock.expired:
                ending = Ending.TIME
            elif not math.isfinite(cost):
                ending = Ending.NO_SCHEDULE
            elif asked and cost - bound > max(asked):
                ending = Ending.GAP
        condition, text = ENDINGS[ending]
        best = self.recovered
        each = [] if best is None else valued(self.stage, self.risk, best, self.rounds)
        reports = dict(zip(self.names, each, strict=False))
        report = ScenarioReport(
            condition,
            text,
            self.maximize,
            objective=sign * cost if math.isfinite(cost) else None,
            bound=sign * bound,
            split_objective=sign * self.best.upper
            if self.best and math.isfinite(self.best.upper)
            else None,
            history=tuple(self.history),
            first_stage=best.found[0].decided if best and math.isfinite(cost) else {},
            scenarios=reports,
            probabilities=tuple(self.risk.probabilities.tolist()),
        )
        if report.objective is not None:
            text += f". Each schedule satisfies its model; together they are {distance(report)}."
        else:
            failed = [repr(name) for name, one in reports.items() if one.objective is None]
            which = f"scenario {failed[0]}" if failed else "any scenario"
            text += f", but there is no schedule for {which}."
        return dataclasses.replace(report, message=text)

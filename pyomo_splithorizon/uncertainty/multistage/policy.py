"""`Policy`: the cuts of all stages, to save, to run on new scenarios, or to end a short model."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from ... import budgets, tolerances
from ...benders.cut_pool import Boundary
from ...clock import Clock
from ...errors import ModelError, OptionError
from ...files import PathLike
from ...options import suggestion, whole_number
from ...pipeline.outcome import Ending, until_stopped
from ...plugins.messages import ENDINGS
from ...program.arrays import Floats
from ...results.value_function import Feature, ValueFunction, in_the_users_sense
from ..arguments import NOT_TAKEN, by_name, checked_options, risk_of
from ..pools import Pool, call_all, open_pool
from . import policy_file
from .agreement import all_states, surveyed
from .judging import dead_ends, mean_cost
from .passes import Passes, Tree, Visit
from .report import MultistageReport, of_paths, where_unmet
from .staged_scenario import Outline, Terms, staged


class Policy:
    """A rule for deciding each stage: its own objective, plus the value of what it hands on.

    Get one from the report of `solve_multistage`, or from `load`.

    Attributes
    ----------
    stages : tuple of str
        The label of each stage's first period.
    scenarios : tuple of str
        The names of those that it was trained on.

    Examples
    --------
    >>> report.policy.save("policy.json")
    >>> policy = Policy.load("policy.json")
    >>> policy.simulate(build, other_years).outcomes
    >>> policy.value_after(1).attach(one_week_model)
    """

    def __init__(self, learned: policy_file.Learned) -> None:
        self._learned, self.stages, self.scenarios = learned, learned.starts, learned.scenarios

    def __repr__(self) -> str:
        return f"<Policy: {len(self.stages)} stages, trained on {len(self.scenarios)} scenarios>"

    def save(self, path: PathLike) -> None:
        """Write the policy to a JSON file. On failure, raise DataError and keep any old file."""
        policy_file.save(path, self._learned)

    @classmethod
    def load(cls, path: PathLike) -> Policy:
        """Return the policy in a file from `save`, or in a checkpoint, or raise DataError."""
        return cls(policy_file.load(path)[0])

    def value_after(self, stages: int = 1, scenario: Any = None) -> ValueFunction:
        """Return what all later stages add to the objective, as a function of the state.

        Parameters
        ----------
        stages : int
            How many stages have passed.
        scenario : optional
            The one that the last of those took. It is needed only if `transition` tells them apart.

        Returns
        -------
        ValueFunction
            To call, to save, or to `attach` to a model of those stages.

        Raises
        ------
        OptionError
            If no stage follows so many, or the scenario is missing or unknown.
        """
        learned, s = self._learned, whole_number("stages", stages, 1) - 1
        if s >= len(learned.pools):
            raise OptionError(
                f"Of {len(self.stages)} stages, nothing follows {stages}. Give fewer."
            )
        if scenario is None and len(learned.pools[s]) > 1:
            raise OptionError(
                "With a transition, the value depends on the scenario of the stage before. Give "
                f"scenario= one of: {', '.join(self.scenarios)}."
            )
        name = self.scenarios[0] if scenario is None else str(scenario)
        if name not in self.scenarios:
            raise OptionError(f"There is no scenario {name!r}. {suggestion(name, self.scenarios)}")
        pool = learned.pools[s][learned.draws.kind(s, self.scenarios.index(name))]
        if not pool.cuts:
            raise OptionError(f"Stage {stages} never takes the scenario {name!r}. Give another.")
        proven = [cut for cut in pool.cuts if cut.is_proven]
        boundary, old = pool.boundary, len(proven) - budgets.ATTACHED_TABLES
        cuts = [
            line
            for k, cut in enumerate(proven)
            for line in cut.lines(boundary, budgets.ATTACHED_LEVELS * (k >= old))
        ]
        cuts += [
            dataclasses.replace(wall, trial=pool.cuts[-1].trial)
            for wall in pool.walls
            if wall.is_proven
        ]
        features: list[Feature] = [("variable", name) for name in boundary.names]
        features += [("curve", curve, features[k]) for k, curve in boundary.curves]
        return in_the_users_sense(
            features, cuts, -1.0 if learned.maximize else 1.0, self.stages[s + 1]
        )

    def simulate(
        self,
        build: Callable[[Any], Any],
        scenarios: Iterable[Any] | Mapping[Any, Any],
        probabilities: Sequence[float] | Mapping[Any, float] | None = None,
        *,
        time: Any = "T",
        executor: Any = None,
        **options: Any,
    ) -> MultistageReport:
        """Run the policy through each scenario, stage by stage, without seeing a later one.

        Parameters
        ----------
        build, scenarios, probabilities, time, executor, **options
            As for `solve_multistage`. The scenarios may be new, and may differ in the first stage.
            With a `transition`, each stage counts as the trained scenario whose data are nearest.

        Returns
        -------
        MultistageReport
            With a checked Report for each scenario, and their mean as `objective`; None if one of
            them has no schedule. It has no bound.

        Raises
        ------
        SplitHorizonError
            If an option or a solver cannot be used, or a model has other stages or states.
        """
        given = checked_options("simulate", build, time, options, (*NOT_TAKEN, "exact_periods"))
        named, clock = by_name(scenarios), Clock(given.time_limit)
        weights, maximize = (
            risk_of(named, probabilities, 0.0, 1.0).probabilities,
            self._learned.maximize,
        )
        held, ran = staged(build, named, given), None
        with clock.catching_interrupts(), contextlib.closing(open_pool(executor, held)) as pool:
            with until_stopped(clock, "paths"):
                ran = self._run(pool, list(named), weights, clock)
        condition, text = ENDINGS[Ending.INTERRUPTED if clock.interrupted else Ending.TIME]
        report = MultistageReport(
            condition, f"{text}.", maximize, bound=math.inf if maximize else -math.inf, policy=self
        )
        if ran is not None:
            report = _simulated(report, list(named), *ran)
        return dataclasses.replace(report, timings=clock.timings | {"total": clock.elapsed})

    def _run(
        self, pool: Pool, names: list[Any], weights: Floats, clock: Clock
    ) -> tuple[Tree, Outline, tuple[Any, ...]]:
        learned, everyone = self._learned, range(len(names))
        terms, starts = self._terms(pool, names, clock)
        outlines: list[Outline] = call_all(pool, "outline", [(terms,) for _ in everyone], clock)
        pools = tuple(
            tuple(one.widened(_handing(one.boundary, own)) for one in kinds)
            for kinds, own in zip(learned.pools, terms.states, strict=True)
        )
        possible, spread = learned.draws.possible(len(starts)), learned.marks.std(axis=0)
        spread = np.where(
            spread > tolerances.NEGLIGIBLE * np.abs(learned.marks).max(axis=0), spread, np.inf
        )

        def kind(s: int, k: int) -> int:
            apart = (learned.marks[possible[s], s] - outlines[k].marks[s]) / spread[s]
            return learned.draws.kind(s, possible[s][int(np.argmin((apart**2).sum(axis=1)))])

        def branch(s: int, visit: Visit) -> Iterator[Visit]:
            yield Visit(visit, visit.scenario, visit.weight)

        passes = Passes(pool, len(names), terms, pools, learned.effort)
        roots = [Visit(None, k, weights[k]) for k in everyone]
        return passes.forward(roots, branch, kind, True, clock), outlines[0], starts

    def _terms(self, pool: Pool, names: list[Any], clock: Clock) -> tuple[Terms, tuple[Any, ...]]:
        """Return the terms on which new scenarios hand on the policy's states, and their stages."""
        terms = self._learned.terms
        surveys = surveyed(pool, names, terms, clock)
        opening, own = surveys[0].opening, surveys[0].states
        if opening.maximize != self._learned.maximize or len(own) != len(terms.states):
            ours, theirs = (
                "maximises" if m.maximize else "minimises" for m in (self._learned, opening)
            )
            raise ModelError(
                f"The policy {ours} over {len(self.stages)} stages, and the model {theirs} over "
                f"{len(own) + 1}. Build it as in training, with other data."
            )
        states, late = terms.states, terms.late
        if tuple(map(str, opening.labels[:-1])) != self.stages and _kinds(own) == _kinds(states):
            # The same model on another calendar has the same states in the same order.
            late = tuple(own[0][states[0].index(name)] for name in late)
            states = tuple(map(tuple, own))
        handed = {name for some in states for name in some}
        if loose := tuple(sorted(handed & {name for one in surveys for name in one.fixed})):
            surveys = surveyed(pool, names, dataclasses.replace(terms, loose=loose), clock)
        states = all_states([states, *(survey.states for survey in surveys)])
        return Terms(terms.lengths, loose, states, late), opening.labels[:-1]


def _kinds(states: Sequence[Sequence[str]]) -> list[list[str]]:
    return [[name.partition("[")[0] for name in names] for names in states]


def _handing(boundary: Boundary, names: tuple[str, ...]) -> Boundary:
    """Return a boundary under other names, of which those beyond its own have no value."""
    more = 0, len(names) - len(boundary.names)
    reach, declared = (np.pad(box, ((0, 0), more)) for box in (boundary.reach, boundary.declared))
    return Boundary(names, np.pad(boundary.integer, more), reach, declared, boundary.curves)


def _simulated(
    blank: MultistageReport, names: list[Any], tree: Tree, outline: Outline, starts: tuple[Any, ...]
) -> MultistageReport:
    unmet = dead_ends(tree)
    ends = {visit.scenario: visit for visit in (*tree[-1], *unmet)}
    report = of_paths(blank, [ends[k] for k in range(len(names))], names, names, starts, outline)
    if unmet:
        text = f"The policy cannot be run to the end: {where_unmet(unmet[0], names, starts)}."
        return dataclasses.replace(report, termination=Condition.noSolution, message=text)
    return dataclasses.replace(
        report,
        termination=Condition.feasible,
        message="The policy ran through every scenario. Each schedule satisfies its model.",
        objective=(-1 if report.maximize else 1) * mean_cost(tree[-1]),
        schedule_from="policy",
    )

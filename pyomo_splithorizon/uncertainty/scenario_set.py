"""The pipeline's steps for a set of scenarios that share their first stage."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from .. import budgets, tolerances
from ..benders.cuts import Cut
from ..benders.first_stage import FirstStage, NoTrial
from ..benders.risk import Risk
from ..benders.second_stage import Evaluation
from ..benders.settings import Stopping
from ..benders.split import Split, iterate
from ..clock import Clock, OutOfTime
from ..errors import SolverError
from ..options import Options
from ..pipeline.outcome import Outcome, latest, until_stopped
from ..plugins.problem import first_stage_solver, stopping_of
from ..plugins.progress import History
from ..program.arrays import Floats
from ..program.slices import without_implied
from ..recovery.incumbent import Incumbent
from ..relaxation.bounds import Contradiction
from ..relaxation.relax import Recipe
from ..solvers.numerics.settle import settle
from ..solvers.protocols import NlpChoice, Status
from .pools import Pool
from .scenario import Opening
from .shared_stage import SharedStage
from .water_values import Round


@dataclass(frozen=True)
class Relaxations:
    """What each scenario reports of its relaxation, and the first stage made from that.

    `stage` and its solver are None if a scenario has no optimum, or their bounds conflict.
    """

    openings: Sequence[Opening]
    stage: SharedStage | None = None
    method: NlpChoice | None = None

    @property
    def sign(self) -> float:
        """-1 if the models maximise, else 1."""
        return -1.0 if self.openings[0].maximize else 1.0


@dataclass(frozen=True)
class Schedules:
    """A schedule for each scenario, all from one first stage.

    Attributes
    ----------
    best
        The cheapest round. If in every round some scenario has no schedule, the last.
    rounds
        All that were tried. Their slopes go into the water values.
    cost
        Of `best`, under the risk measure; infinite if some scenario has no schedule.
    """

    best: Round
    rounds: tuple[Round, ...]
    cost: float

    def refutes(self, bound: float) -> bool:
        """Return whether the cost is below a claimed lower bound by more than rounding."""
        return bound > self.cost + tolerances.COST_ROUNDING * abs(self.cost)


SetOutcome = Outcome[Relaxations, Schedules]


@dataclass(frozen=True)
class ScenarioSet:
    """The `Task` of solving the scenarios in `pool`, which `names` lists in the same order."""

    pool: Pool
    names: Sequence[Any]
    risk: Risk
    options: Options
    history: History

    @property
    def stopping(self) -> Stopping:
        """The user's limits and gaps."""
        return stopping_of(self.options)

    def relax(self, clock: Clock) -> SetOutcome:
        """Let each scenario solve its relaxation, and put the shared first stage together."""
        openings: list[Opening] = []
        with until_stopped(clock, "relax"):
            openings = self._each("opening", [()] * len(self.names), clock)
        if not openings:
            return Outcome()
        for opening in openings:
            if opening.failure is not None:
                unbounded = opening.failure.termination == Condition.unbounded
                verdict = Status.UNBOUNDED if unbounded else Status.INFEASIBLE
                return Outcome(relaxation=Relaxations(openings), verdict=verdict)
        recipe = Recipe(self.options.bounds, self.options.relaxation)
        try:
            stage = SharedStage(openings, [repr(name) for name in self.names], recipe)
        except Contradiction:
            return Outcome(relaxation=Relaxations(openings), verdict=Status.INFEASIBLE)
        method = first_stage_solver(self.options, stage.relaxed)
        outcome: SetOutcome = Outcome(relaxation=Relaxations(openings, stage, method))
        foresight = self.risk(np.array([opening.bound for opening in openings]))
        return outcome.with_bound(foresight, "relaxation")

    def tabulate(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Return the outcome as it is: each scenario is bounded by its relaxation."""
        return outcome

    def run_loop(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Run Algorithm 1 with a cut from each scenario in each pass, and bound by those cuts.

        The second time, long second stages are solved whole, so that all periods accept a state.
        """
        relaxations, earlier = outcome.relaxation, outcome.split
        assert relaxations is not None and relaxations.stage and relaxations.method
        stage, relaxed = relaxations.stage, relaxations.stage.relaxed
        first = FirstStage(relaxed, relaxed.periods, stage.state, relaxations.method, self.risk)
        known = earlier.cuts if earlier and earlier.cuts else self._opening_cuts(relaxations)
        for k, cuts in enumerate(known):
            for cut in cuts:
                first.add(cut, k)

        def evaluate(state: Floats, enough: Floats) -> list[Evaluation]:
            asked = [
                (stage.state_for(k, state), level - stage.extra_cost(k, state), earlier is not None)
                for k, level in enumerate(enough)
            ]
            found = self._each("evaluate", asked, clock)
            return [stage.shared(k, one, state) for k, one in enumerate(found)]

        split = Split(stage.guess, passes=earlier.passes if earlier else 0, state=stage.state)
        on_pass = self.history.recorder(relaxations.sign)
        splits = iterate(
            split, first, evaluate, self.stopping, tolerances.SMALLEST_COST_ROUNDING, clock, on_pass
        )
        outcome = outcome.with_split(latest(split, splits, clock, "loop", budgets.LOOP_TIME_SHARE))
        with clock.winding_up(), until_stopped(clock, "bound"):
            outcome = outcome.with_bound(first.relaxed_bound(relaxed, clock), "cuts")
        return outcome

    def recover(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Let each scenario find a schedule that begins with the loop's best first stage."""
        relaxations, split, incumbent = outcome.relaxation, outcome.split, outcome.incumbent
        assert relaxations is not None and split is not None
        if split.best is None or outcome.verdict is not None:
            return outcome
        rounds = self._rounds(incumbent, relaxations, split.best.trial.point, clock)
        with clock.winding_up():
            incumbent = latest(incumbent, rounds, clock, "recover")
        return dataclasses.replace(outcome, incumbent=incumbent)

    def needs_second_loop(self, outcome: SetOutcome) -> bool:
        """Return whether some scenario could not go on from the first stage."""
        return not outcome.incumbent.has_schedule

    def close_gap(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Return the outcome as it is: for scenarios, a gap is checked but not worked for."""
        return outcome

    def _each(self, method: str, arguments: Iterable[tuple[Any, ...]], clock: Clock) -> list[Any]:
        found = self.pool.call(method, list(arguments), clock)
        if any(one is None for one in found):
            raise OutOfTime
        return found

    def _opening_cuts(self, relaxations: Relaxations) -> tuple[tuple[Cut, ...], ...]:
        stage, cuts = relaxations.stage, []
        assert stage is not None
        for k, opening in enumerate(relaxations.openings):
            if opening.cut is None:
                raise SolverError(f"Scenario {self.names[k]!r} gives no cut. Bound its variables.")
            cuts.append((stage.shared(k, Evaluation(opening.cut), stage.guess[stage.state]).cut,))
        return tuple(cuts)

    def _rounds(
        self, incumbent: Incumbent[Schedules], relaxations: Relaxations, point: Floats, clock: Clock
    ) -> Iterator[Incumbent[Schedules]]:
        """Yield the incumbent after each round of schedules, the first from the stage at `point`.

        In a small set, the schedules' slopes then stand in for cuts, for as long as that pays.
        Such cuts may be wrong for a nonconvex model, so they never enter the bound.
        """
        stage, count = relaxations.stage, len(self.names)
        assert stage is not None and relaxations.method is not None
        variables = sum(one.variables for one in relaxations.openings)
        refine = count > 1 and variables <= budgets.REFINEMENT_VARIABLES
        plain = without_implied(stage.relaxed)
        free = dataclasses.replace(stage.relaxed, cost=0 * plain.cost)
        guide = FirstStage(free, plain.periods, plain.variables, relaxations.method, self.risk)
        for _ in range(budgets.REFINEMENT_ROUNDS):
            point = settle(plain, point)
            asked = [(stage.decisions_for(k, point) if count > 1 else None,) for k in range(count)]
            found = self._each("recover", asked, clock)
            yield (incumbent := self._with_round(incumbent, Round(point, found)))
            if not refine or any(one.slope is None for one in found):
                return
            at = point[plain.variables]
            for k, one in enumerate(found):
                slope = stage.slope_from(k, one.slope)[plain.variables]
                guide.add(Cut(one.cost - slope @ at, slope, at), k)
            try:
                trial = guide.solve(point, clock)
            except (NoTrial, SolverError):
                return
            promised = self.risk(guide.estimates(trial.state))
            if promised >= incumbent.cost - tolerances.COST_ROUNDING * abs(incumbent.cost):
                return
            point = trial.point

    def _with_round(self, incumbent: Incumbent[Schedules], new: Round) -> Incumbent[Schedules]:
        old, cost = incumbent.schedule, self.risk(new.costs)
        schedules = Schedules(new, (*(old.rounds if old else ()), new), cost)
        if old is not None and incumbent.has_schedule and old.cost <= cost:
            schedules = dataclasses.replace(old, rounds=schedules.rounds)
        return dataclasses.replace(incumbent, schedule=schedules, schedule_step="scenarios")

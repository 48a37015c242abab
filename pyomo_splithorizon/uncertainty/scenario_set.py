"""The pipeline's steps for a set of scenarios that share their first stage."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from .. import budgets, tolerances
from ..benders.cuts import Cut
from ..benders.first_stage import FirstStage, NoTrial
from ..benders.risk import Risk
from ..benders.second_stage import Evaluation
from ..benders.settings import Settings, Stopping
from ..benders.split import Split, iterate
from ..benders.table_tail import TableTail
from ..clock import Clock
from ..errors import SolverError
from ..options import Options
from ..pipeline.outcome import Outcome, latest, until_stopped
from ..plugins.problem import first_stage_solver, stopping_of
from ..plugins.progress import History
from ..program.arrays import Floats
from ..program.program import Program
from ..program.slices import with_fixed, without_implied
from ..recovery.incumbent import Incumbent
from ..relaxation.bounds import Contradiction
from ..relaxation.relax import Recipe
from ..solvers.choose import choose_lp_solver, choose_nlp_solver
from ..solvers.numerics.check import is_feasible
from ..solvers.numerics.settle import settle
from ..solvers.protocols import NlpChoice, Status
from .foresight import Foresight
from .pools import Pool, call_all
from .scenario import Opening
from .shared_stage import SharedStage
from .stage_tables import solve_stage
from .water_values import Round

_BY_TABLES = "store tables"


@dataclass(frozen=True)
class Proposal:
    """A first stage, over the shared columns, and its cost by the second stages' estimates."""

    point: Floats
    cost: float = math.inf


@dataclass(frozen=True)
class Relaxations:
    """What each scenario reports of its relaxation, and the first stage made from that.

    `stage` and its solver are None if a scenario has no optimum, or their bounds conflict.

    Attributes
    ----------
    tails
        For each scenario, the second stages that its store tables give. Empty if none has tables.
    cuts
        For each scenario, all its cuts so far.
    proposal
        The best first stage so far, from the loop or the tables. At first it is only a guess.
    """

    openings: Sequence[Opening]
    stage: SharedStage | None = None
    method: NlpChoice | None = None
    tails: Sequence[Sequence[TableTail]] = ()
    cuts: Sequence[Sequence[Cut]] = ()
    proposal: Proposal = Proposal(np.zeros(0))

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
            openings = call_all(self.pool, "opening", [()] * len(self.names), clock)
        if not openings:
            return Outcome()
        for opening in openings:
            if opening.failure is not None:
                unbounded = opening.failure.termination == Condition.unbounded
                verdict = Status.UNBOUNDED if unbounded else Status.INFEASIBLE
                return Outcome(relaxation=Relaxations(openings), verdict=verdict)
        try:
            stage = SharedStage(openings, [repr(name) for name in self.names], self._recipe)
        except Contradiction:
            return Outcome(relaxation=Relaxations(openings), verdict=Status.INFEASIBLE)
        method, guess = first_stage_solver(self.options, stage.relaxed), Proposal(stage.guess)
        cuts = self._opening_cuts(stage, openings)
        outcome: SetOutcome = Outcome(
            relaxation=Relaxations(openings, stage, method, cuts=cuts, proposal=guess)
        )
        foresight = self.risk(np.array([opening.bound for opening in openings]))
        return outcome.with_bound(foresight, "relaxation")

    def tabulate(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Let each scenario make its store tables, for a bound, better cuts and a first guess."""
        if not self.options.uses_store_tables:
            return outcome
        return latest(outcome, self._with_tables(outcome, clock), clock, "tables")

    def run_loop(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Run Algorithm 1 with a cut from each scenario in each pass, and bound by those cuts.

        The second time, long second stages are solved whole, so that all periods accept a state.
        """
        relaxations, earlier = outcome.relaxation, outcome.split
        assert relaxations is not None and relaxations.stage and relaxations.method
        stage, proposal, is_second = relaxations.stage, relaxations.proposal, earlier is not None
        relaxed, method = stage.relaxed, relaxations.method
        if not is_second and math.isfinite(proposal.cost):
            relaxed, method = _held(relaxations, proposal.point)
        first = FirstStage(relaxed, relaxed.periods, stage.state, method, self.risk)
        for k, cuts in enumerate(relaxations.cuts):
            for cut in cuts:
                first.add(cut, k)

        def evaluate(state: Floats, enough: Floats) -> list[Evaluation]:
            return self._evaluate(relaxations, state, enough, is_second, clock)

        # The loop need not resolve what is small beside the tables' own error.
        floor, bound = tolerances.SMALLEST_COST_ROUNDING, outcome.incumbent.bound
        if relaxations.tails and math.isfinite(bound):
            floor = max(floor, self._aim(bound) / 10)
        split = Split(proposal.point, passes=earlier.passes if earlier else 0, state=stage.state)
        on_pass = self.history.recorder(relaxations.sign)
        splits = iterate(split, first, evaluate, self.stopping, floor, clock, on_pass)
        split = latest(split, splits, clock, "loop", budgets.LOOP_TIME_SHARE)
        if relaxed is not stage.relaxed:  # what is proven with integers held says nothing of others
            status = Status.FAILED if split.status is Status.INFEASIBLE else split.status
            split = dataclasses.replace(split, bound=-math.inf, status=status)
        if split.best is not None and (is_second or split.cost <= proposal.cost):
            proposal = Proposal(split.best.trial.point, split.cost)
        outcome = _with(outcome.with_split(split), cuts=first.cuts, proposal=proposal)
        with clock.winding_up(), until_stopped(clock, "bound"):
            outcome = outcome.with_bound(first.relaxed_bound(stage.relaxed, clock), "cuts")
        if is_second or not outcome.is_open or not math.isfinite(proposal.cost):
            return outcome
        better = self._proposals(outcome, budgets.REPEATED_TABLE_EFFORT, clock)
        return latest(outcome, better, clock, "tables", budgets.SCENARIO_TABLE_TIME_SHARE)

    def recover(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Let each scenario find a schedule that begins with the best first stage."""
        relaxations, split, incumbent = outcome.relaxation, outcome.split, outcome.incumbent
        assert relaxations is not None and split is not None
        has_stage = split.best is not None or math.isfinite(relaxations.proposal.cost)
        if not has_stage or outcome.verdict is not None:
            return outcome
        with clock.winding_up():
            rounds = self._rounds(incumbent, relaxations, clock)
            incumbent = latest(incumbent, rounds, clock, "recover")
        return dataclasses.replace(outcome, incumbent=incumbent)

    def needs_second_loop(self, outcome: SetOutcome) -> bool:
        """Return whether some scenario could not go on from the first stage."""
        return not outcome.incumbent.has_schedule

    def close_gap(self, outcome: SetOutcome, clock: Clock) -> SetOutcome:
        """Improve the scenarios' tables: for a gap that was asked for, or once if it is wide."""
        assert outcome.relaxation is not None
        if not (outcome.relaxation.tails and outcome.incumbent.has_schedule):
            return outcome
        patience, out_of_time = budgets.TIGHTENING_SECONDS, True
        if clock.limit is not None or not self.stopping.asks_for_gap:
            patience = math.inf
        share = 1.0 if self.stopping.asks_for_gap else budgets.TABLE_TIME_SHARE
        with until_stopped(clock, "tighten", share), clock.at_most(patience):
            for outcome in self._closer(outcome, clock):  # noqa: B020
                if outcome.incumbent.gap <= self._enough(outcome.incumbent.cost):
                    break
            out_of_time = False
        return dataclasses.replace(outcome, out_of_time=out_of_time)

    @property
    def _recipe(self) -> Recipe:
        return Recipe(self.options.bounds, self.options.relaxation)

    def _aim(self, cost: float) -> float:
        """Return the absolute gap that each step with the tables works towards."""
        return min(self.stopping.allowed_gap(cost), budgets.TABLE_GAP * abs(cost))

    def _enough(self, cost: float) -> float:
        """Return the gap that ends the solve. By default the two stages may each have their aim."""
        stopping = self.stopping
        return stopping.allowed_gap(cost) if stopping.asks_for_gap else 2 * self._aim(cost)

    def _turn(self, clock: Clock) -> float:
        """Return the seconds that each scenario may spend on its tables."""
        return budgets.SCENARIO_TABLE_TIME_SHARE * clock.remaining / self.pool.turns

    def _opening_cuts(self, stage: SharedStage, openings: Sequence[Opening]) -> list[list[Cut]]:
        cuts = []
        for k, opening in enumerate(openings):
            if opening.cut is None:
                raise SolverError(f"Scenario {self.names[k]!r} gives no cut. Bound its variables.")
            cuts.append([stage.shared(k, Evaluation(opening.cut), stage.guess[stage.state]).cut])
        return cuts

    def _evaluate(
        self, relaxations: Relaxations, state: Floats, enough: Floats, whole: bool, clock: Clock
    ) -> list[Evaluation]:
        """Return for each scenario the higher of its LP's cut and its tables' at a shared state.

        Only the LP gives feasibility cuts. Beside tables its near periods do, unless `whole`.
        """
        stage, tails = relaxations.stage, relaxations.tails or [()] * len(enough)
        assert stage is not None
        levels = np.where([bool(own) and not whole for own in tails], -math.inf, enough)
        asked = [
            (stage.state_for(k, state), level - stage.extra_cost(k, state), whole)
            for k, level in enumerate(levels)
        ]
        evaluations = []
        for k, found in enumerate(call_all(self.pool, "evaluate", asked, clock)):
            found = stage.shared(k, found, state)
            for tail in () if found.cut.feasibility else tails[k]:
                if (cut := stage.table_cut(k, tail, state)).value(state) > found.cut.value(state):
                    found = Evaluation(cut, max(found.cost, cut.value(state)))
            evaluations.append(found)
        return evaluations

    def _with_tables(self, outcome: SetOutcome, clock: Clock) -> Iterator[SetOutcome]:
        """Yield the outcome with the scenarios' tables, then with the integers that they choose."""
        assert outcome.relaxation is not None
        found: list[Foresight] = call_all(
            self.pool, "tabulate", [(self._turn(clock),)] * len(self.names), clock
        )
        known = [k for k, one in enumerate(found) if one.first_stage is not None]
        if not known:
            return
        openings, names = outcome.relaxation.openings, [repr(name) for name in self.names]
        stage = SharedStage(openings, names, self._recipe, [one.futures for one in found])
        tails = [stage.tails(k, one.futures) for k, one in enumerate(found)]
        cuts, points = self._opening_cuts(stage, openings), {}
        for k in known:
            point = stage.guess.copy()
            point[stage.columns[k]] = found[k].first_stage
            points[k] = point = stage.relaxed.exact(point)
            cuts[k] = [stage.table_cut(k, tail, point[stage.state]) for tail in tails[k]] or cuts[k]
        guess = Proposal(points[max(known, key=lambda k: self.risk.probabilities[k])])
        outcome = _with(outcome, stage=stage, tails=tails, cuts=cuts, proposal=guess)
        yield (outcome := self._with_foresight(outcome, found))
        assert outcome.relaxation is not None
        is_held = _held(outcome.relaxation, guess.point)[0] is not stage.relaxed
        if is_feasible(without_implied(stage.relaxed), guess.point):
            yield (outcome := self._tried(outcome, guess.point, clock))
        if is_held:
            with clock.at_most(budgets.SCENARIO_TABLE_TIME_SHARE * clock.remaining):
                yield from self._proposals(outcome, budgets.REPEATED_TABLE_EFFORT, clock)

    def _with_foresight(self, outcome: SetOutcome, found: Sequence[Foresight]) -> SetOutcome:
        assert outcome.relaxation is not None
        pairs = zip(found, outcome.relaxation.openings, strict=True)
        bounds = np.array([max(one.bound, opening.bound) for one, opening in pairs])
        return outcome.with_bound(self.risk(bounds), _BY_TABLES)

    def _tried(self, outcome: SetOutcome, point: Floats, clock: Clock) -> SetOutcome:
        """Return the outcome with cuts at a first stage, which it proposes if that is cheaper."""
        relaxations = outcome.relaxation
        assert relaxations is not None and relaxations.stage is not None
        stage, enough = relaxations.stage, np.full(len(self.names), math.inf)
        found = self._evaluate(relaxations, point[stage.state], enough, False, clock)
        cost = stage.relaxed.objective(point) + self.risk(np.array([one.cost for one in found]))
        cuts = [list(own) for own in relaxations.cuts]
        for k, (one, tails) in enumerate(zip(found, relaxations.tails, strict=True)):
            new = [stage.table_cut(k, tail, point[stage.state]) for tail in tails] + [one.cut]
            cuts[k] += {(cut.intercept, cut.slope.tobytes()): cut for cut in new}.values()
        best = min(relaxations.proposal, Proposal(point, cost), key=lambda one: one.cost)
        return _with(outcome, cuts=cuts, proposal=best)

    def _proposals(self, outcome: SetOutcome, effort: float, clock: Clock) -> Iterator[SetOutcome]:
        """Yield the outcome after each bound and each first stage that the tables find by the cuts.

        This ends when the best first stage is nearly proven so, or more cuts would change nothing.
        """
        relaxations = outcome.relaxation
        assert relaxations is not None and relaxations.stage and relaxations.method
        if not relaxations.tails or not math.isfinite(outcome.incumbent.bound):
            return
        stage, point, shares = relaxations.stage, relaxations.proposal.point, []
        gap = budgets.STAGE_GAP_SHARE * self._aim(outcome.incumbent.bound)
        settings = Settings(
            exact_periods=stage.relaxed.periods,
            recipe=self._recipe,
            first_stage_solver=relaxations.method,
            lp=choose_lp_solver(None, rough=True),
            abs_gap=gap,
            table_effort=effort,
        )
        for _ in range(budgets.STAGE_TABLE_ROUNDS):
            best, cuts = relaxations.proposal, relaxations.cuts
            if best.cost - outcome.incumbent.bound <= gap:
                return
            shares.append(self.risk.shares(_estimates(cuts, point[stage.state])))
            mix = np.mean(shares, axis=0)
            bound, found = solve_stage(stage, cuts, mix, best.point, settings, clock)
            yield (outcome := outcome.with_bound(bound, _BY_TABLES))
            if found is None:
                return
            yield (outcome := self._tried(outcome, point := found, clock))
            assert outcome.relaxation is not None
            relaxations, state = outcome.relaxation, point[stage.state]
            rise = self.risk(_estimates(relaxations.cuts, state)) - mix @ _estimates(cuts, state)
            if rise <= gap and not any(own[-1].feasibility for own in relaxations.cuts):
                return

    def _closer(self, outcome: SetOutcome, clock: Clock) -> Iterator[SetOutcome]:
        """Yield ever better outcomes, from finer tables and the prices of the last schedules."""
        asks, effort = self.stopping.asks_for_gap, budgets.REPEATED_TABLE_EFFORT
        for number in range(1, 1 + (budgets.SCENARIO_GAP_ROUNDS if asks else 1)):
            relaxations, before = outcome.relaxation, outcome.incumbent
            assert relaxations is not None and relaxations.stage and before.schedule
            if before.gap <= self._enough(before.cost):
                return
            effort *= 4 if asks else 1
            asked = self._enough(before.cost) / 2**number, effort, self._turn(clock)
            found: list[Foresight] = call_all(
                self.pool, "improve", [asked] * len(self.names), clock
            )
            stage, point = relaxations.stage, before.schedule.best.point
            tails = [
                [*relaxations.tails[k], *stage.tails(k, one.futures)] for k, one in enumerate(found)
            ]
            outcome = _with(outcome, tails=tails, proposal=Proposal(point))
            yield (outcome := self._with_foresight(outcome, found))
            outcome = self._tried(outcome, point, clock)
            for outcome in self._proposals(outcome, effort, clock):  # noqa: B020
                yield outcome
            assert outcome.relaxation is not None
            if asks or outcome.relaxation.proposal.point is not point:
                for incumbent in self._rounds(outcome.incumbent, outcome.relaxation, clock):
                    yield (outcome := dataclasses.replace(outcome, incumbent=incumbent))
            if outcome.incumbent.gap > (1 - budgets.WORTHWHILE_SHARE) * before.gap:
                return

    def _rounds(
        self, incumbent: Incumbent[Schedules], relaxations: Relaxations, clock: Clock
    ) -> Iterator[Incumbent[Schedules]]:
        """Yield the incumbent after each round of schedules, the first from the proposal.

        In a small set, the schedules' slopes then stand in for cuts, for as long as that pays.
        Such cuts may be wrong for a nonconvex model, so they never enter the bound.
        """
        stage, point, count = relaxations.stage, relaxations.proposal.point, len(self.names)
        assert stage is not None
        variables = sum(one.variables for one in relaxations.openings)
        refine = count > 1 and variables <= budgets.REFINEMENT_VARIABLES
        plain, (held, method) = without_implied(stage.relaxed), _held(relaxations, point)
        free = dataclasses.replace(held, cost=0 * plain.cost)
        state = np.union1d(plain.variables, np.append(stage.state, np.flatnonzero(plain.cost)))
        guide = FirstStage(free, plain.periods, state, method, self.risk)
        # The tables' cuts are close enough to keep the slopes from leading far astray.
        for k, cuts in enumerate(relaxations.cuts if relaxations.tails and refine else ()):
            for cut in cuts:
                slope = np.bincount(stage.state, cut.slope, plain.width)
                slope = slope if cut.feasibility else slope + plain.cost
                guide.add(Cut(cut.intercept, slope[state], point[state], cut.feasibility), k)
        for number in range(budgets.REFINEMENT_ROUNDS):
            point = settle(plain, point)
            asked = [
                (stage.decisions_for(k, point) if count > 1 else None, number == 0)
                for k in range(count)
            ]
            found = call_all(self.pool, "recover", asked, clock)
            yield (incumbent := self._with_round(incumbent, Round(point, found)))
            if not refine or any(one.slope is None for one in found):
                return
            at = point[state]
            for k, one in enumerate(found):
                slope = stage.slope_from(k, one.slope)[state]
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


def _with(outcome: SetOutcome, **changes: Any) -> SetOutcome:
    """Return the outcome with the named fields of its `Relaxations` replaced."""
    assert outcome.relaxation is not None
    relaxations = dataclasses.replace(outcome.relaxation, **changes)
    return dataclasses.replace(outcome, relaxation=relaxations)


def _estimates(cuts: Sequence[Sequence[Cut]], state: Floats) -> Floats:
    """Return each scenario's cost at a state by its cuts."""
    return np.array([max(cut.value(state) for cut in own if not cut.feasibility) for own in cuts])


def _held(relaxations: Relaxations, point: Floats) -> tuple[Program, NlpChoice]:
    """Return the first stage and its solver, with the integers of a large one held at `point`.

    Once the tables have chosen those, a search by the default solver would only cost time.
    """
    assert relaxations.stage is not None and relaxations.method is not None
    relaxed, method = relaxations.stage.relaxed, relaxations.method
    is_small = len(relaxed.variables) <= budgets.SEARCH_VARIABLES
    if is_small or not (relaxations.tails and method.by_default and method.is_global):
        return relaxed, method
    integers = np.flatnonzero(relaxed.columns.integer)
    return with_fixed(relaxed, integers, point[integers]), choose_nlp_solver(None, False, {})

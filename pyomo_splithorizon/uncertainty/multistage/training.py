"""The pipeline's steps for many stages: repeat the two passes, and then judge the policy."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import budgets, tolerances
from ...benders.risk import Risk
from ...benders.settings import Stopping
from ...benders.split import Split
from ...clock import Clock
from ...errors import ModelError, SolverError
from ...options import Options
from ...pipeline.outcome import Outcome, latest, until_stopped
from ...pipeline.stages.effort import Effort
from ...plugins.problem import stopping_of
from ...plugins.progress import History
from ...relaxation.relax import Recipe
from ..pools import Pool
from .agreement import DeadEnd, agree, bounded_pools
from .draws import Draws
from .judging import Judged, dead_ends, mean_cost
from .passes import Passes, first_trials, trials_of
from .running import judgements, polished
from .staged_scenario import Terms
from .trained import (
    Trained,
    TrainedOutcome,
    changed,
    trained_in,
    with_cuts,
    with_dead_end,
    with_judgement,
)

_TRAINING, _JUDGING, _RELAXING = range(3)  # streams of random numbers


@dataclass(frozen=True)
class Training:
    """The `Task` of finding a policy for the scenarios in `pool`, which `names` lists in order.

    Attributes
    ----------
    resumed, save
        The first gives the state that an earlier run had reached, or else the one that it is given.
        The second keeps each new one.
    """

    pool: Pool
    names: Sequence[Any]
    terms: Terms
    draws: Draws
    risk: Risk
    paths: int
    seed: int
    options: Options
    history: History
    resumed: Callable[[Trained, Clock], Trained] = lambda trained, _: trained
    save: Callable[[Trained], None] = lambda _: None

    @property
    def stopping(self) -> Stopping:
        """The user's limits and gaps."""
        return stopping_of(self.options)

    def relax(self, clock: Clock) -> TrainedOutcome:
        """Read the scenarios stage by stage, and bound the states over all paths."""
        recipe = Recipe(self.options.bounds, self.options.relaxation)
        aim = min(budgets.TABLE_GAP, self.options.rel_gap or math.inf)
        with until_stopped(clock, "read"):
            terms, survey, outlines = agree(self.pool, self.names, self.terms, recipe, clock)
            passes = Passes(self.pool, len(self.names), terms, (), Effort())
            trained = self.resumed(
                Trained(survey, outlines, self.draws, self.risk, passes, aim), clock
            )
            split = Split(np.zeros(0), passes=len(self.history.iterations))
            outcome: TrainedOutcome = Outcome(relaxation=trained, split=split)
            if trained.bounds:
                return outcome.with_bound(max(trained.bounds), trained.step)
            try:
                pools = bounded_pools(self.pool, terms, outlines, self.draws, clock)
            except DeadEnd as end:
                return with_dead_end(outcome, end)
            return changed(outcome, passes=dataclasses.replace(passes, pools=pools))
        return Outcome()

    def tabulate(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Make the first cuts, at states in the middle. With one store they are all it takes."""
        if trained_in(outcome).bounds:
            return outcome
        with contextlib.suppress(ModelError, SolverError):  # the tables may do without the LPs
            rounds = self._relaxed_rounds(outcome, clock)
            outcome = latest(outcome, rounds, clock, "bound", budgets.RELAXED_TIME_SHARE)
        if outcome.is_open and not (trained := trained_in(outcome)).bounds:
            with until_stopped(clock, "tables"):
                outcome = with_cuts(outcome, first_trials(trained.passes.pools, self.draws), clock)
        if outcome.is_open and (bounds := trained_in(outcome).bounds):
            self.save(trained_in(outcome := changed(outcome, bounds=bounds[-1:], gain=0.0)))
        return outcome

    def run_loop(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Go forward and backward until the cuts stop rising."""
        if not trained_in(outcome).bounds:
            return outcome
        return latest(outcome, self._rounds(outcome, clock), clock, "loop")

    def recover(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Judge the policy on checked paths or, if the loop has done that, polish it."""
        assert outcome.split is not None
        if not (outcome.is_open and trained_in(outcome).bounds):
            return outcome
        if not (outcome.split.converged and trained_in(outcome).is_whole):
            with clock.winding_up():
                rounds = judgements(outcome, self.paths, (self.seed, _JUDGING), clock)
                return latest(outcome, rounds, clock, "paths")
        if self._is_close(outcome) or outcome.incumbent.is_within(budgets.WIDE_GAP):
            return outcome
        return latest(outcome, polished(outcome, clock), clock, "recover", budgets.TABLE_TIME_SHARE)

    def needs_second_loop(self, outcome: TrainedOutcome) -> bool:
        """Return False, since `recover` makes the cuts that it needs."""
        return False

    def close_gap(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Train on with more work on each stage, if a gap was asked for and is not met."""
        if (split := outcome.split) is None or not (
            split.converged and outcome.incumbent.has_schedule
        ):
            return outcome
        with clock.at_most(math.inf if clock.limit else budgets.TIGHTENING_SECONDS):
            for _ in range(budgets.SCENARIO_GAP_ROUNDS):
                if (before := outcome.incumbent).gap <= self.stopping.allowed_gap(before.cost):
                    break
                outcome = changed(outcome, strictness=4 * trained_in(outcome).strictness)
                outcome = self.recover(self.run_loop(_converged(outcome, False), clock), clock)
                if (
                    clock.expired
                    or outcome.incumbent.gap > (1 - budgets.TREE_PROGRESS) * before.gap
                ):
                    break
            return dataclasses.replace(_converged(outcome, True), out_of_time=clock.expired)

    def _relaxed_rounds(self, outcome: TrainedOutcome, clock: Clock) -> Iterator[TrainedOutcome]:
        """Train a small problem on its relaxation first, if it has states that no table covers.

        Those need many cuts, and the LPs give them for a fraction of the time.
        """
        trained, relaxed = trained_in(outcome), Effort(is_relaxed=True)
        stores = len(trained.outlines[0].can_spill) * self.options.uses_store_tables
        is_due = any(len(names) > max(stores, 1) for names in trained.passes.terms.states)
        if not is_due or trained.is_linear or trained.share < 1:
            return
        trials = first_trials(trained.passes.pools, self.draws)
        is_small = trained.nodes.sum() <= budgets.SMALL_TREE_NODES
        for number in range(budgets.RELAXED_PASSES):
            yield (outcome := with_cuts(outcome, trials, clock, relaxed))
            trained = trained_in(outcome)
            if not outcome.is_open or trained.gain <= budgets.PAYING_GAP * abs(trained.bounds[-1]):
                return
            numbers = None if is_small else trained.numbers((self.seed, _RELAXING, number))
            tree = trained.working(relaxed).run(self.draws, numbers, False, False, clock)
            trials = trials_of(tree, trained.passes.pools, self.draws)

    def _rounds(self, outcome: TrainedOutcome, clock: Clock) -> Iterator[TrainedOutcome]:
        """Yield the outcome after each pass, and stop in time to judge the policy.

        A tree that can be run whole is, from the start if it is small and else once samples settle.
        """
        trained, gaps = trained_in(outcome), list[float]()
        first = len(trained.bounds) if trained.strictness > 1 else 0
        is_listed, is_small = (
            trained.nodes[-1] <= self.paths,
            trained.nodes.sum() <= budgets.SMALL_TREE_NODES,
        )
        while outcome.is_open and (split := outcome.split) is not None and not split.converged:
            trained = trained_in(outcome)
            if not trained.is_whole and is_listed and (is_small or trained.has_settled(first)):
                trained = trained_in(outcome := changed(outcome, is_whole=True))
            elif not trained.is_whole and trained.has_settled(first):
                yield _converged(outcome, True)
                return
            if split.passes >= self.stopping.max_iterations:
                return
            most = budgets.PATH_TIME_SHARE * (clock.limit or 0.0)
            reserve = min(
                budgets.PATH_TIME_MARGIN * trained.judging_seconds(self.paths) or most, most
            )
            with clock.at_most(
                clock.remaining - (0.0 if trained.is_whole and is_small else reserve)
            ):
                for outcome in self._round(outcome, gaps, clock):  # noqa: B020
                    yield outcome

    def _round(
        self, outcome: TrainedOutcome, gaps: list[float], clock: Clock
    ) -> Iterator[TrainedOutcome]:
        """Yield the outcome after a forward pass, and after a backward pass at its states.

        `gaps` are those after the earlier rounds on the whole tree. This round's is added.
        """
        trained, split, started = trained_in(outcome), outcome.split, clock.elapsed
        assert split is not None
        passes, is_whole = trained.working(), trained.is_whole
        numbers = None if is_whole else trained.numbers((self.seed, _TRAINING, split.passes))
        tilted = bool(self.risk.weight) and split.passes % 2 == 0
        tree = passes.run(self.draws, numbers, tilted, is_whole, clock)
        unmet, seconds = next(iter(dead_ends(tree)), None), clock.elapsed - started
        outcome = changed(outcome, unmet=unmet, seconds=seconds / sum(map(len, tree)))
        cost = math.inf if unmet else mean_cost(tree[-1])
        if is_whole and not unmet:
            judged = Judged.whole(passes.pools, tree, self.risk)
            cost, outcome = judged.value, with_judgement(outcome, judged)
        yield outcome
        if not (is_whole and self._is_close(outcome)):
            outcome = with_cuts(outcome, trials_of(tree, passes.pools, self.draws), clock)
        if outcome.is_open:
            self.history.add(trained.sign, max(trained_in(outcome).bounds), cost)
            self.save(trained_in(outcome))
        is_done = is_whole and self._is_done(outcome, trained, gaps)
        split = dataclasses.replace(split, passes=split.passes + 1, converged=is_done)
        yield dataclasses.replace(outcome, split=split)

    def _is_done(self, outcome: TrainedOutcome, before: Trained, gaps: list[float]) -> bool:
        """Return whether a round on the whole tree, which began at `before`, was the last."""
        trained, incumbent = trained_in(outcome), outcome.incumbent
        if not incumbent.has_schedule:
            return math.isfinite(trained.gain)  # nothing has cut off the dead end
        gaps.append(incumbent.gap)
        enough = budgets.TREE_PROGRESS * incumbent.gap
        if self._is_close(outcome) or (
            trained.gain <= enough and before.cutting_effort == before.effort
        ):
            return True
        # Cuts that fall short of the exact costs may go on rising here and there, to no end.
        is_stuck = len(gaps) > trained.patience and gaps[-1 - trained.patience] - gaps[-1] < enough
        return is_stuck and not trained.is_linear

    def _is_close(self, outcome: TrainedOutcome) -> bool:
        """Return whether a whole tree is as good as proven, or within the gap asked for."""
        incumbent, stopping = outcome.incumbent, self.stopping
        asked = stopping.allowed_gap(incumbent.cost) if stopping.asks_for_gap else 0.0
        exact = tolerances.COST_ROUNDING * incumbent.size
        return incumbent.has_schedule and incumbent.gap <= max(asked, exact)


def _converged(outcome: TrainedOutcome, converged: bool) -> TrainedOutcome:
    assert outcome.split is not None
    return dataclasses.replace(
        outcome, split=dataclasses.replace(outcome.split, converged=converged)
    )

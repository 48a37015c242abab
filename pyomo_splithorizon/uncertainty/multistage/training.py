"""The pipeline's steps for many stages: repeat the two passes, and then judge the policy."""

from __future__ import annotations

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
from ...pipeline.stages.solver import Effort
from ...plugins.problem import stopping_of
from ...plugins.progress import History
from ...program.arrays import Floats
from ...relaxation.relax import Recipe
from ...solvers.protocols import Status
from ..pools import Pool
from .agreement import DeadEnd, agree, bounded_pools
from .draws import Draws, set_sizes, stratified
from .judging import Judged, dead_ends, mean_cost
from .passes import Passes, Tree, Trial, Visit, first_trials, trials_of
from .staged_scenario import Outline, Survey, Terms

_TRAINING, _JUDGING, _RELAXING = range(3)  # streams of random numbers


@dataclass(frozen=True)
class Trained:
    """Where training stands.

    Attributes
    ----------
    survey, outlines
        What the first scenario, and what each, said of itself.
    passes
        With the cuts so far.
    bounds, gain
        The bound after each pass, and how much the last one raised the cuts.
    strictness
        1 at first. It divides the gaps that are aimed for, and multiplies the work.
    is_whole
        Whether the passes have come to run the whole tree.
    seconds
        That one visit of a forward pass has taken.
    dead_end, unmet
        The stage and the scenario that make the problem infeasible; a visit that was not met.
    """

    survey: Survey
    outlines: Sequence[Outline]
    passes: Passes
    bounds: tuple[float, ...] = ()
    gain: float = 0.0
    strictness: float = 1.0
    is_whole: bool = False
    seconds: float = 0.0
    dead_end: tuple[int, int] | None = None
    unmet: Visit | None = None

    @property
    def sign(self) -> float:
        """-1 if the models maximise, else 1."""
        return -1.0 if self.survey.opening.maximize else 1.0

    @property
    def stages(self) -> int:
        """How many there are."""
        return len(self.passes.terms.states) + 1

    @property
    def has_cuts(self) -> bool:
        """Whether there is a policy."""
        return bool(self.bounds)


TrainedOutcome = Outcome[Trained, Judged]


@dataclass(frozen=True)
class Training:
    """The `Task` of finding a policy for the scenarios in `pool`, which `names` lists in order.

    Attributes
    ----------
    resumed, save
        Give the state that an earlier run had reached, or else the one that they are given; and
        keep each new one.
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
        recipe, outcome = Recipe(self.options.bounds, self.options.relaxation), TrainedOutcome()
        with until_stopped(clock, "read"):
            terms, survey, outlines = agree(self.pool, self.names, self.terms, recipe, clock)
            passes = Passes(self.pool, len(self.names), terms, (), Effort())
            trained = self.resumed(Trained(survey, outlines, passes), clock)
            try:
                if not trained.has_cuts:
                    pools = bounded_pools(self.pool, terms, outlines, self.draws, clock)
                    trained = dataclasses.replace(
                        trained, passes=dataclasses.replace(passes, pools=pools)
                    )
            except DeadEnd as end:
                return _infeasible(Outcome(relaxation=trained), end)
            split = Split(np.zeros(0), passes=max(len(trained.bounds) - 1, 0))
            outcome = Outcome(relaxation=trained, split=split)
            outcome = outcome.with_bound(max(trained.bounds, default=-math.inf), _step(trained))
        return outcome

    def tabulate(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Make the first cuts, at states in the middle. With one store they are all that is needed."""
        trained = _trained(outcome)
        with until_stopped(clock, "tables"):
            if not trained.has_cuts:
                outcome = self._relaxed_rounds(outcome, clock)
                if outcome.is_open and not _trained(outcome).has_cuts:
                    trials = first_trials(trained.passes.pools, self.draws)
                    outcome = _with(self._backward(outcome, trials, clock)[0], gain=0.0)
                if outcome.is_open:
                    self.save(_trained(outcome))
        return outcome

    def _relaxed_rounds(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Train a small problem on its relaxation first, if it has states that no table covers.

        Those need many cuts, and the LPs give them for a fraction of the time.
        """
        trained, before = _trained(outcome), outcome
        stores = len(trained.outlines[0].can_spill) * self.options.uses_store_tables
        is_due = any(len(names) > max(stores, 1) for names in trained.passes.terms.states)
        is_due &= not all(outline.is_linear for outline in trained.outlines)
        if not is_due or self._variables(trained) > budgets.THOROUGH_STAGE_VARIABLES:
            return outcome
        trials, relaxed = first_trials(trained.passes.pools, self.draws), Effort(is_relaxed=True)
        is_small = self.draws.nodes(trained.stages).sum() <= budgets.SMALL_TREE_NODES
        try:
            for number in range(budgets.RELAXED_PASSES):
                outcome, gain = self._backward(outcome, trials, clock, relaxed)
                trained = _trained(outcome)
                if not outcome.is_open or gain <= budgets.PAYING_GAP * abs(trained.bounds[-1]):
                    break
                numbers = None if is_small else self._numbers(trained, _RELAXING, number)
                tree = trained.passes.run(self.draws, numbers, False, False, clock)
                trials = trials_of(tree, trained.passes.pools, self.draws)
        except (ModelError, SolverError):  # the tables may do without what the LPs lack
            return before
        return _with(outcome, bounds=trained.bounds[-1:], gain=0.0)

    def _numbers(self, trained: Trained, stream: int, number: int) -> Floats:
        """Return the numbers that draw the paths of one pass of training."""
        count = max(budgets.STAGES_PER_PASS // trained.stages, 1)
        return stratified((self.seed, stream, number), count, trained.stages)

    def run_loop(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Go forward and backward until the cuts stop rising."""
        if not _trained(outcome).has_cuts:
            return outcome
        return latest(outcome, self._rounds(outcome, clock), clock, "loop")

    def recover(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Run the policy on checked paths, and train where one fails. Polish that of a whole tree."""
        assert outcome.split is not None
        if not (outcome.is_open and _trained(outcome).has_cuts):
            return outcome
        if not (outcome.split.converged and _trained(outcome).is_whole):
            with clock.winding_up():
                outcome = latest(outcome, self._judgements(outcome, clock), clock, "paths")
        elif not self._is_close(outcome) and not outcome.incumbent.is_within(budgets.WIDE_GAP):
            outcome = latest(outcome, self._polished(outcome, clock), clock, "recover", 0.9)
        return outcome

    def needs_second_loop(self, outcome: TrainedOutcome) -> bool:
        """Return False, since `recover` makes the cuts that it needs."""
        return False

    def close_gap(self, outcome: TrainedOutcome, clock: Clock) -> TrainedOutcome:
        """Train on with more work on each stage, if a gap was asked for and is not met."""
        patience, out_of_time = math.inf if clock.limit else budgets.TIGHTENING_SECONDS, False
        for _ in range(budgets.SCENARIO_GAP_ROUNDS):
            before, split = outcome.incumbent, outcome.split
            is_due = before.has_schedule and split is not None and split.converged
            if not is_due or before.gap <= self.stopping.allowed_gap(before.cost):
                break
            assert split is not None
            trained = _trained(outcome)
            later = _with(outcome, strictness=4 * trained.strictness)
            later = dataclasses.replace(later, split=dataclasses.replace(split, converged=False))
            with (
                clock.at_most(patience - (clock.timings.get("tighten", 0.0))),
                clock.phase("tighten"),
            ):
                later = self.recover(self.run_loop(later, clock), clock)
                out_of_time = clock.expired
            assert later.split is not None
            outcome = dataclasses.replace(
                later, split=dataclasses.replace(later.split, converged=True)
            )
            if out_of_time or outcome.incumbent.gap > (1 - budgets.TREE_PROGRESS) * before.gap:
                break
        return dataclasses.replace(outcome, out_of_time=out_of_time)

    def passes(self, trained: Trained) -> Passes:
        """Return the passes with the effort that the problem's size allows."""
        share = budgets.THOROUGH_STAGE_VARIABLES / self._variables(trained)
        size = abs(trained.bounds[0]) / trained.stages if trained.bounds else None
        gap = min(budgets.TABLE_GAP, self.options.rel_gap or math.inf) / trained.strictness
        effort = Effort(min(share, 1.0) * trained.strictness, gap, size)
        return dataclasses.replace(trained.passes, effort=effort)

    def _variables(self, trained: Trained) -> int:
        possible = enumerate(self.draws.possible(trained.stages))
        return sum(trained.outlines[k].variables[s] for s, some in possible for k in some) or 1

    def _backward(
        self,
        outcome: TrainedOutcome,
        trials: Sequence[Sequence[Trial]],
        clock: Clock,
        effort: Effort | None = None,
    ) -> tuple[TrainedOutcome, float]:
        """Return the outcome after a backward pass, and the gain of that."""
        trained = _trained(outcome)
        passes = self.passes(trained)
        passes = dataclasses.replace(passes, effort=effort or self._hasty(trained, passes.effort))
        nodes = budgets.CUT_NODES[self._variables(trained) > budgets.THOROUGH_STAGE_VARIABLES]
        try:
            passes, root, gain = passes.backward(trials, self.draws, self.risk, nodes, clock)
        except DeadEnd as end:
            return _infeasible(outcome, end), math.inf
        outcome = _with(outcome, passes=passes, bounds=(*trained.bounds, root.intercept), gain=gain)
        return outcome.with_bound(root.intercept, _step(_trained(outcome))), gain

    def _hasty(self, trained: Trained, effort: Effort) -> Effort:
        """Return less effort for a whole tree whose cuts still rise by much more than it aims for."""
        rise = trained.gain / abs(trained.bounds[-1] or 1.0) if trained.is_whole else 0.0
        gap = min(budgets.WORTHWHILE_SHARE * rise, budgets.LP_WORTHWHILE_GAP)
        return dataclasses.replace(effort, gap=max(effort.gap, gap))

    def _rounds(self, outcome: TrainedOutcome, clock: Clock) -> Iterator[TrainedOutcome]:
        """Yield the outcome after each pass, and stop in time to judge the policy.

        A tree that can be run whole is, from the start if it is small and else once samples settle.
        """
        trained, lasted = _trained(outcome), 0.0
        nodes = self.draws.nodes(trained.stages)
        first = len(trained.bounds) if trained.strictness > 1 else 0
        is_small, gaps = nodes.sum() <= budgets.SMALL_TREE_NODES, list[float]()
        while outcome.is_open and (split := outcome.split) is not None and not split.converged:
            trained, started = _trained(outcome), clock.elapsed
            has_settled = math.isfinite(trained.gain) and self._has_settled(trained, first)
            if not trained.is_whole and nodes[-1] <= self.paths and (is_small or has_settled):
                outcome = _with(outcome, is_whole=True)
            elif not trained.is_whole and has_settled:
                yield dataclasses.replace(outcome, split=dataclasses.replace(split, converged=True))
                return
            is_late = clock.remaining < lasted + self._reserve(trained, clock)
            if split.passes >= self.stopping.max_iterations:
                return
            if is_late and not outcome.incumbent.has_schedule:
                return
            for outcome in self._round(outcome, gaps, clock):  # noqa: B020
                yield outcome
            lasted = clock.elapsed - started

    def _round(
        self, outcome: TrainedOutcome, gaps: list[float], clock: Clock
    ) -> Iterator[TrainedOutcome]:
        """Yield the outcome after a forward pass, and after a backward pass at its states.

        `gaps` are those after the earlier rounds on the whole tree. This round's is added.
        """
        trained, split, started = _trained(outcome), outcome.split, clock.elapsed
        assert split is not None
        passes, is_whole = self.passes(trained), trained.is_whole
        numbers = None if is_whole else self._numbers(trained, _TRAINING, split.passes)
        tilted = bool(self.risk.weight) and split.passes % 2 == 0
        tree = passes.run(self.draws, numbers, tilted, is_whole, clock)
        unmet, cost = next(iter(dead_ends(tree)), None), math.inf
        outcome = _with(
            outcome, unmet=unmet, seconds=(clock.elapsed - started) / sum(map(len, tree))
        )
        if unmet is None and is_whole:
            judged = Judged.whole(passes.pools, tree, self.risk)
            cost, outcome = judged.value, _judged(outcome, judged)
        elif unmet is None:
            cost = mean_cost(tree[-1])
        yield outcome
        gain, was_thorough = 0.0, self._hasty(trained, passes.effort) == passes.effort
        if not (is_whole and self._is_close(outcome)):
            outcome, gain = self._backward(
                outcome, trials_of(tree, passes.pools, self.draws), clock
            )
        trained, incumbent, is_done = _trained(outcome), outcome.incumbent, False
        if outcome.is_open:
            self.history.add(trained.sign, max(trained.bounds), cost)
            self.save(trained)
        if is_whole:
            gaps.append(incumbent.gap)
            enough = budgets.TREE_PROGRESS * incumbent.gap if incumbent.has_schedule else 0.0
            back = self._patience(trained)
            # Cuts that fall short of the exact costs may go on rising here and there, to no end.
            is_stuck = len(gaps) > back and 0 <= gaps[-1 - back] - gaps[-1] < enough
            is_stuck &= not all(outline.is_linear for outline in trained.outlines)
            is_done = (was_thorough and gain <= enough) or is_stuck or self._is_close(outcome)
        split = dataclasses.replace(split, passes=split.passes + 1, converged=is_done)
        yield dataclasses.replace(outcome, split=split)

    def _patience(self, trained: Trained) -> int:
        """Return the passes over which progress is measured."""
        return budgets.TRAINING_PASSES[_step(trained) != _BY_TABLES]

    def _is_close(self, outcome: TrainedOutcome) -> bool:
        """Return whether a whole tree is as good as proven, or within the gap that was asked for."""
        incumbent, stopping = outcome.incumbent, self.stopping
        asked = stopping.allowed_gap(incumbent.cost) if stopping.asks_for_gap else 0.0
        return incumbent.has_schedule and incumbent.gap <= max(asked, _EXACT * incumbent.size)

    def _has_settled(self, trained: Trained, first: int) -> bool:
        """Return whether the bound has all but stopped rising, in the passes from `first` on."""
        bounds, back = trained.bounds, self._patience(trained)
        if len(bounds) <= first + back:
            return False
        rise = max(bounds) - max(bounds[:-back])
        return rise <= budgets.TRAINING_RISE / trained.strictness * abs(bounds[-1])

    def _reserve(self, trained: Trained, clock: Clock) -> float:
        """Return the seconds to keep back for judging the policy."""
        visits = np.minimum(self.draws.nodes(trained.stages), self.paths).sum()
        needed = 1.5 * trained.seconds * visits * (2 if self.risk.weight else 1)
        return float(min(needed, budgets.PATH_TIME_SHARE * (clock.limit or 0.0)))

    def _judgements(self, outcome: TrainedOutcome, clock: Clock) -> Iterator[TrainedOutcome]:
        """Yield the outcome with ever more paths. After a dead end, cut it off and start again."""
        trained = _trained(outcome)
        nodes = self.draws.nodes(trained.stages)
        is_whole = nodes[-1] <= self.paths and trained.seconds * nodes.sum() <= clock.remaining
        if (
            not is_whole
            and outcome.incumbent.schedule
            and outcome.incumbent.schedule.margin is None
        ):
            return
        for _ in range(budgets.DEAD_END_ROUNDS):
            passes, unmet = self.passes(_trained(outcome)), list[Visit]()
            for tree, judged in self._runs(passes, is_whole, clock):
                if unmet := dead_ends(tree):
                    break
                if judged is not None:
                    yield _judged(outcome, judged)
            if not unmet:
                return
            yield (outcome := _with(outcome, unmet=unmet[0]))
            paths = [visit.path() for visit in unmet[: budgets.STAGES_PER_PASS]]
            visits = [[path[s] for path in paths if s < len(path)] for s in range(trained.stages)]
            outcome, gain = self._backward(
                outcome, trials_of(visits, passes.pools, self.draws), clock
            )
            yield outcome
            if not outcome.is_open or math.isfinite(gain):
                return
            self.save(_trained(outcome))

    def _polished(self, outcome: TrainedOutcome, clock: Clock) -> Iterator[TrainedOutcome]:
        """Yield the outcome with ever better policies for a whole tree, from tangents as cuts.

        Proven cuts fall short of the exact costs by varying amounts, which misleads a policy. The
        tangents may be wrong for a nonconvex model, so they never enter the bound.
        """
        if (judged := outcome.incumbent.schedule) is None:
            return
        passes, misses = self.passes(_trained(outcome)), 0
        effort = dataclasses.replace(passes.effort, is_local=True)
        passes = dataclasses.replace(passes, pools=judged.pools, effort=effort)
        paths = [leaf.path() for leaf in judged.leaves]
        tree = [list(dict.fromkeys(visits)) for visits in zip(*paths, strict=True)]
        for _ in range(budgets.REFINEMENT_ROUNDS):
            trials, before = trials_of(tree, passes.pools, self.draws), outcome.incumbent
            try:
                passes, _, gain = passes.backward(trials, self.draws, self.risk, 0, clock)
            except SolverError:
                return
            if dead_ends(tree := passes.run(self.draws, None, False, True, clock)):
                return
            yield (outcome := _judged(outcome, Judged.whole(passes.pools, tree, self.risk)))
            enough = budgets.GLOBAL_GAIN * before.size
            misses = misses + 1 if before.cost - outcome.incumbent.cost <= enough else 0
            if gain <= enough or misses >= budgets.TRAINING_PASSES[0]:
                return

    def _runs(
        self, passes: Passes, is_whole: bool, clock: Clock
    ) -> Iterator[tuple[Tree, Judged | None]]:
        """Yield each checked tree and, if all its visits are met, the judgement so far."""
        if is_whole:
            tree = passes.run(self.draws, None, False, True, clock)
            yield tree, None if dead_ends(tree) else Judged.whole(passes.pools, tree, self.risk)
            return
        sets: list[list[Tree]] = [[], []]
        for number, size in enumerate(set_sizes(self.paths, len(self.names))):
            numbers = stratified((self.seed, _JUDGING, number), size, len(passes.pools) + 1)
            for tilted in (False, True) if self.risk.weight else (False,):
                sets[tilted].append(tree := passes.run(self.draws, numbers, tilted, True, clock))
                is_ready = tilted == bool(self.risk.weight) and not dead_ends(tree)
                yield tree, Judged.sampled(passes.pools, *sets) if is_ready else None


_BY_TABLES = "store tables"
_EXACT = tolerances.COST_ROUNDING


def _step(trained: Trained) -> str:
    """Return the name of what gives the bound."""
    cuts = (cut for kinds in trained.passes.pools for pool in kinds for cut in pool.cuts)
    return _BY_TABLES if any(cut.profiles for cut in cuts) else "cuts"


def _trained(outcome: TrainedOutcome) -> Trained:
    assert outcome.relaxation is not None
    return outcome.relaxation


def _with(outcome: TrainedOutcome, **changes: Any) -> TrainedOutcome:
    """Return the outcome with the named fields of its `Trained` replaced."""
    return dataclasses.replace(
        outcome, relaxation=dataclasses.replace(_trained(outcome), **changes)
    )


def _judged(outcome: TrainedOutcome, judged: Judged) -> TrainedOutcome:
    """Return the outcome with a policy if that is better. Estimates are not compared, but renewed."""
    incumbent = outcome.incumbent
    if incumbent.schedule is not None and incumbent.schedule.margin is not None:
        incumbent = dataclasses.replace(incumbent, schedule=None)
    return dataclasses.replace(outcome, incumbent=incumbent.with_schedule(judged, "policy"))


def _infeasible(outcome: TrainedOutcome, end: DeadEnd) -> TrainedOutcome:
    return dataclasses.replace(_with(outcome, dead_end=end.args), verdict=Status.INFEASIBLE)

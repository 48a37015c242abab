"""Run a trained policy on checked paths, and mend or polish it by what they show."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

from ... import budgets
from ...clock import Clock
from ...errors import SolverError
from .draws import set_sizes, stratified
from .judging import Judged, dead_ends
from .passes import Tree, Visit, trials_of
from .trained import Trained, TrainedOutcome, changed, trained_in, with_cuts, with_judgement


def judgements(
    outcome: TrainedOutcome, paths: int, seed: Sequence[int], clock: Clock
) -> Iterator[TrainedOutcome]:
    """Yield the outcome with ever more paths. After a dead end, cut it off and start again.

    If the time is too short for so many `paths`, there are fewer.
    """
    trained, known = trained_in(outcome), outcome.incumbent.schedule
    while paths > 1 and trained.judging_seconds(paths) > clock.remaining:
        paths = paths * 3 // 4
    if trained.nodes[-1] > paths and known is not None and known.margin is None:
        return
    for _ in range(budgets.DEAD_END_ROUNDS):
        trained, unmet = trained_in(outcome), list[Visit]()
        for tree, judged in _runs(trained, paths, seed, clock):
            if unmet := dead_ends(tree):
                break
            if judged is not None:
                yield with_judgement(outcome, judged)
        if not unmet:
            return
        yield (outcome := changed(outcome, unmet=unmet[0]))
        tree = _tree_of(unmet[: budgets.STAGES_PER_PASS], len(trained.starts))
        yield (
            outcome := with_cuts(
                outcome, trials_of(tree, trained.passes.pools, trained.draws), clock
            )
        )
        if not outcome.is_open or math.isfinite(trained_in(outcome).gain):
            return


def _runs(
    trained: Trained, paths: int, seed: Sequence[int], clock: Clock
) -> Iterator[tuple[Tree, Judged | None]]:
    """Yield each checked tree and, if all its visits are met, the judgement so far."""
    passes, draws, has_cvar = trained.working(), trained.draws, bool(trained.risk.weight)
    if trained.nodes[-1] <= paths:
        tree = passes.run(draws, None, False, True, clock)
        yield tree, None if dead_ends(tree) else Judged.whole(passes.pools, tree, trained.risk)
        return
    sets: list[list[Tree]] = [[], []]
    for number, size in enumerate(set_sizes(paths, passes.count)):
        numbers = stratified((*seed, number), size, len(trained.starts))
        for tilted in (False, True) if has_cvar else (False,):
            sets[tilted].append(tree := passes.run(draws, numbers, tilted, True, clock))
            is_ready = tilted == has_cvar and not dead_ends(tree)
            yield tree, Judged.sampled(passes.pools, *sets) if is_ready else None


def _tree_of(leaves: Sequence[Visit], stages: int) -> Tree:
    paths = [leaf.path() for leaf in leaves]
    return [list(dict.fromkeys(p[s] for p in paths if s < len(p))) for s in range(stages)]


def polished(outcome: TrainedOutcome, clock: Clock) -> Iterator[TrainedOutcome]:
    """Yield the outcome with ever better policies for a whole tree, from tangents as cuts.

    Proven cuts fall short of the exact costs by varying amounts, which misleads a policy. The
    tangents may be wrong for a nonconvex model, so they never enter the bound.
    """
    trained, judged = trained_in(outcome), outcome.incumbent.schedule
    if judged is None:
        return
    passes = trained.working(dataclasses.replace(trained.effort, is_local=True))
    passes, draws = dataclasses.replace(passes, pools=judged.pools), trained.draws
    tree, misses = _tree_of(judged.leaves, len(trained.starts)), 0
    for _ in range(budgets.REFINEMENT_ROUNDS):
        trials, before = trials_of(tree, passes.pools, draws), outcome.incumbent
        try:
            passes, root, _ = passes.backward(trials, draws, trained.risk, 0, clock)
        except SolverError:
            return
        if dead_ends(tree := passes.run(draws, None, False, True, clock)):
            return
        yield (outcome := with_judgement(outcome, Judged.whole(passes.pools, tree, trained.risk)))
        cost, enough = outcome.incumbent.cost, budgets.GLOBAL_GAIN * before.size
        misses = misses + 1 if before.cost - cost <= enough else 0
        if cost - root.intercept <= enough or misses >= budgets.TRAINING_PASSES[1]:
            return

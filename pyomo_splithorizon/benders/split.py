"""Solve the paper's problem (2): set up the two stages and run the loop within its limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..clock import Clock
from ..program.arrays import Floats, Ints
from ..program.program import Program
from ..solvers.protocols import Solution
from .cuts import Cut
from .first_stage import FirstStage, Trial
from .loop import Pass, passes
from .risk import Risk
from .second_stage import Evaluation
from .settings import Settings
from .tail import Tail


@dataclass
class Split:
    """Filled in as the loop goes, so that a limit or Ctrl-C loses nothing."""

    point: Floats
    cost: float = math.inf
    bound: float = -math.inf  # from a global first-stage solver
    complete: bool = False  # whether `point` is feasible for the split problem throughout
    converged: bool = False
    passes: int = 0
    state: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    cuts: list[Cut] = field(default_factory=list)


def solve_split(
    split: Split,
    relaxed: Program,
    whole: Solution,
    settings: Settings,
    clock: Clock,
    on_pass: Callable[[Pass], None] = lambda _: None,
    trials: Callable[[Ints], Sequence[Floats]] = lambda _: (),
) -> None:
    """`whole` solves the whole relaxation. `trials` gives states at which to make cuts first."""
    start = settings.exact_periods
    if start == 0:
        if whole.point is not None:
            split.point = whole.point.copy()
            split.cost, split.complete, split.converged = relaxed.objective(whole.point), True, True
        return
    tail = Tail(relaxed, whole, settings) if start < relaxed.periods else None
    first = FirstStage(
        relaxed,
        start,
        tail.state if tail else split.state,
        settings.first_stage_solver,
        Risk(np.ones(int(bool(tail)))),
    )
    if tail:
        earlier, split.state, split.cuts = split.cuts, tail.state, first.cuts[0]
        for cut in earlier or tail.opening_cuts(trials(tail.state), clock):
            first.add(cut)

    floor = 1e-9 * float(np.abs(relaxed.cost) @ np.abs(split.point))

    def tolerance(cost: float) -> float:
        return max(settings.tolerance(cost), floor)

    def second(trial: Trial, estimates: Floats) -> list[Evaluation]:
        if tail is None:
            return []
        enough = estimates[0] + tolerance(trial.cost + estimates[0])
        is_last = split.passes == settings.max_iterations - 1
        return [tail.evaluate(trial.state, math.inf if is_last else enough, clock)]

    for done in passes(first, second, split.point[first.columns], tolerance, clock):
        split.passes += 1
        split.bound, split.converged = max(split.bound, done.trial.bound), done.converged
        complete = tail is None or tail.last.reaches_end
        if done.converged or (
            not done.feasibility_cuts and (complete, -done.upper) > (split.complete, -split.cost)
        ):
            split.point[first.columns], split.cost = done.trial.point, done.upper
            split.complete = complete
            if tail:
                split.point[tail.last.own] = tail.last.point
        on_pass(done)
        if split.passes == settings.max_iterations:
            return

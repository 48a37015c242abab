"""Algorithm 1 of Flamm, Eichler, Warrington and Lygeros, for one second stage or several."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..program.arrays import Floats
from .first_stage import FirstStage, Trial
from .second_stage import Evaluation

SecondStages = Callable[[Trial, Floats], list[Evaluation]]


@dataclass(frozen=True)
class Pass:
    """One pass of the loop. Costs are of the split problem, and include the first stage."""

    trial: Trial
    lower: float  # with the cuts as the cost-to-go
    upper: float  # with the second stages themselves
    feasibility_cuts: int
    converged: bool


def passes(
    first: FirstStage,
    second: SecondStages,
    start: Floats,
    tolerance: Callable[[float], float],
    clock: Clock,
) -> Iterator[Pass]:
    """Run Algorithm 1, yielding after each pass, until no new cut would raise the objective.

    Parameters
    ----------
    second
        Evaluates each second stage at a trial, given what the cuts so far make of its cost.
    start
        A point over the first stage's columns, for its first solve.
    tolerance
        From the objective, gives the rise that still counts as none.
    """
    while True:
        trial = first.solve(start, clock)  # steps 1 and 6
        estimates = first.estimates(trial.state)  # step 7
        evaluations = second(trial, estimates)  # step 2
        costs = np.array([evaluation.cost for evaluation in evaluations])  # step 3
        lower, upper = (trial.cost + first.risk(each) for each in (estimates, costs))

        # Step 4. A cut stands for its cost, which an inexact LP solver may put a little higher.
        cuts = [evaluation.cut for evaluation in evaluations]
        infeasible = sum(cut.feasibility for cut in cuts)
        raised = np.maximum(np.array([cut.value(trial.state) for cut in cuts]), estimates)
        gain = math.inf if infeasible else trial.cost + first.risk(raised) - lower
        converged = gain <= tolerance(upper)

        if not converged:  # step 5
            for future, cut in enumerate(cuts):
                if cut.feasibility or raised[future] > estimates[future]:
                    first.add(cut, future)
        yield Pass(trial, lower, upper, infeasible, converged)
        if converged:
            return
        start = trial.point

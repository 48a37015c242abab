"""The pipeline that a single solve, a step of a closed loop and a set of scenarios all run."""

from __future__ import annotations

import dataclasses
import logging
from typing import Protocol

from ..benders.settings import Stopping
from ..clock import Clock
from ..threads import single_threaded_algebra
from .ending import ending_of
from .outcome import Outcome, R, S

logger = logging.getLogger(__name__)


class Task(Protocol[R, S]):
    """What is to be solved, as the steps that solve it.

    A step that runs out of time, or is interrupted, returns what it has found so far.
    """

    @property
    def stopping(self) -> Stopping:
        """The user's limits and gaps."""

    def relax(self, clock: Clock) -> Outcome[R, S]:
        """Relax the whole horizon, for a first bound or a proof that there is no optimum."""

    def tabulate(self, outcome: Outcome[R, S], clock: Clock) -> Outcome[R, S]:
        """Solve the stores by dynamic programming, for a bound, a schedule and better cuts."""

    def run_loop(self, outcome: Outcome[R, S], clock: Clock) -> Outcome[R, S]:
        """Run Algorithm 1, going on from the outcome's cuts if it has any."""

    def recover(self, outcome: Outcome[R, S], clock: Clock) -> Outcome[R, S]:
        """Turn the loop's plan into a schedule that satisfies the exact model."""

    def needs_second_loop(self, outcome: Outcome[R, S]) -> bool:
        """Return whether more cuts could mend what the loop and recovery have left undone."""

    def close_gap(self, outcome: Outcome[R, S], clock: Clock) -> Outcome[R, S]:
        """Raise the bound: to the gap asked for or, without a schedule, to infeasibility."""


@single_threaded_algebra()
def solve(task: Task[R, S], clock: Clock) -> Outcome[R, S]:
    """Run the steps of a solve in order, and return the outcome with its ending."""
    outcome = _noted("relax", clock, task.relax(clock))
    if outcome.is_open:
        outcome = _noted("tables", clock, task.tabulate(outcome, clock))
    if outcome.is_open:
        outcome = _noted("loop", clock, task.run_loop(outcome, clock))
        outcome = _noted("recover", clock, task.recover(outcome, clock))
    if outcome.is_open and not clock.expired and task.needs_second_loop(outcome):
        outcome = _noted("second loop", clock, task.run_loop(outcome, clock))
        if not outcome.incumbent.has_schedule:
            outcome = _noted("recover", clock, task.recover(outcome, clock))
    if outcome.is_open:
        outcome = _noted("close gap", clock, task.close_gap(outcome, clock))
    ending = ending_of(outcome, task.stopping, clock)
    logger.info("Ending after %.2f s: %s", clock.elapsed, ending.name)
    return dataclasses.replace(outcome, ending=ending)


def _noted(step: str, clock: Clock, outcome: Outcome[R, S]) -> Outcome[R, S]:
    logger.info("After %s: %s", step, outcome.incumbent)
    clock.watcher(outcome.incumbent.cost, outcome.incumbent.bound)
    return outcome

"""The pipeline's steps for one Program: a single solve, or one step of a closed loop."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import budgets
from ..benders.loop import Pass
from ..benders.settings import Settings
from ..benders.split import Split, solve_split
from ..clock import Clock
from ..diagnosis.search import is_infeasible
from ..program.arrays import Floats, Ints
from ..program.program import Program
from ..program.slices import without_implied
from ..recovery.rolling import centre
from ..recovery.schedules import find_schedules
from ..solvers.protocols import Status
from .bounding import Relaxation, SingleOutcome, relax_and_bound
from .outcome import latest, until_stopped
from .tightening import tighten, with_tangent_bound


@dataclass(frozen=True)
class SingleProgram:
    """The `Task` of solving one Program.

    Attributes
    ----------
    on_pass
        Called after each pass of the loop.
    trial_states
        From the relaxed program and its state columns, gives states at which to make cuts first.
    start
        A guess of shape (program.width,), with NaN where there is none.
    """

    program: Program
    settings: Settings
    on_pass: Callable[[Pass], None] = lambda _: None
    trial_states: Callable[[Program, Ints], Sequence[Floats]] = lambda *_: ()
    start: Floats | None = None

    @property
    def stopping(self) -> Settings:
        """The user's limits and gaps."""
        return self.settings

    def relax(self, clock: Clock) -> SingleOutcome:
        """Relax the whole horizon and solve that LP."""
        return relax_and_bound(self.program, self.settings, clock)

    def run_loop(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Run Algorithm 1: at first in a share of the time, the second time in all that is left."""
        relaxation, split, share = outcome.relaxation, outcome.split, 1.0
        assert relaxation is not None
        if split is None:
            split = Split(self._guide(relaxation))
            share = (
                budgets.LOOP_TIME_SHARE if self._recovers_a_tail else budgets.SOLE_LOOP_TIME_SHARE
            )
        relaxed, whole = relaxation.program, relaxation.solution
        if whole.status is not Status.LIMIT:
            states = functools.partial(self.trial_states, relaxed)
            splits = solve_split(split, relaxed, whole, self.settings, clock, self.on_pass, states)
            split = latest(split, splits, clock, "loop", share)
        return outcome.with_split(split)

    def recover(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Look for a schedule if one is wanted, or to test a first stage's "infeasible"."""
        relaxation, split, incumbent = outcome.relaxation, outcome.split, outcome.incumbent
        assert relaxation is not None and split is not None
        wanted = self.settings.recover and outcome.verdict is None
        if not (wanted or outcome.verdict is Status.INFEASIBLE):
            return outcome
        found = find_schedules(
            incumbent,
            without_implied(self.program),
            relaxation.program,
            relaxation.solution.point,
            relaxation.duals,
            split,
            self.settings,
            clock,
        )
        with clock.winding_up():
            incumbent = latest(incumbent, found, clock, "recover")
        return dataclasses.replace(outcome, incumbent=incumbent)

    def needs_second_loop(self, outcome: SingleOutcome) -> bool:
        """Return whether the loop gave way to recovery before it was done."""
        split = outcome.split
        assert split is not None
        unfinished = not split.converged and split.passes < self.settings.max_iterations
        return self._recovers_a_tail and unfinished and split.status is not Status.EXHAUSTED

    def close_gap(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Add tangents if the gap is wide, then work for a gap that was asked for and is missed."""
        relaxation, split, settings = outcome.relaxation, outcome.split, self.settings
        assert relaxation is not None and split is not None
        incumbent, relaxed = outcome.incumbent, relaxation.program
        is_wide = incumbent.gap > budgets.WIDE_GAP * abs(incumbent.cost)
        if settings.recipe.relaxation == "balance" and is_wide:
            with until_stopped(clock, "bound"):
                incumbent = with_tangent_bound(incumbent, relaxed, settings, clock)
            outcome = dataclasses.replace(outcome, incumbent=incumbent)
        if not settings.recover or not split.converged or clock.expired:
            return outcome
        if not incumbent.has_schedule:
            with until_stopped(clock, "diagnose"):
                if is_infeasible(without_implied(relaxed), clock):
                    return dataclasses.replace(outcome, verdict=Status.INFEASIBLE)
        elif incumbent.gap > settings.allowed_gap(incumbent.cost):
            return tighten(outcome, self.program, settings, clock)
        return outcome

    @property
    def _recovers_a_tail(self) -> bool:
        return self.settings.recover and self.settings.exact_periods < self.program.periods

    def _guide(self, relaxation: Relaxation) -> Floats:
        relaxed, point = relaxation.program, relaxation.solution.point
        guide = relaxed.exact(centre(relaxed)) if point is None else point.copy()
        if self.start is not None and self.settings.recover:
            known = np.flatnonzero(np.isfinite(self.start))
            guide[known] = self.start[known]
        return guide

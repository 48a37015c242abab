"""The pipeline's steps for one Program: a single solve, or one step of a closed loop."""

from __future__ import annotations

import dataclasses
import functools
import math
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
from ..program.program import VARIABLE, Program
from ..program.slices import with_fixed, without_implied
from ..recovery.rolling import centre
from ..recovery.schedules import find_schedules, from_first_stage
from ..solvers.choose import choose_nlp_solver
from ..solvers.protocols import Status
from .bounding import Relaxation, SingleOutcome, relaxed_outcome, with_solved_relaxation
from .failed_stage import given_up, surviving
from .outcome import latest, until_stopped
from .searching import judged_locally, search, with_the_values
from .tabulating import tabulate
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
    values
        The user's values, in the same form. They do not steer the solve, but nothing worse ends it.
    """

    program: Program
    settings: Settings
    on_pass: Callable[[Pass], None] = lambda _: None
    trial_states: Callable[[Program, Ints], Sequence[Floats]] = lambda *_: ()
    start: Floats | None = None
    values: Floats | None = None

    @property
    def stopping(self) -> Settings:
        """The user's limits and gaps."""
        return self.settings

    def relax(self, clock: Clock) -> SingleOutcome:
        """Relax the whole horizon, and solve that LP unless the store tables may do without."""
        settings, c = self.settings, self.program.columns
        outcome = relaxed_outcome(self.program, settings, clock)
        is_linear = not (len(self.program.terms) or c.integer.any())
        if settings.store_tables and not (settings.keeps_linear_tail or is_linear):
            return outcome
        return with_solved_relaxation(outcome, settings, clock)

    def tabulate(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Search over the store tables, if they are wanted."""
        if not self.settings.store_tables:
            return outcome
        return tabulate(outcome, self.program, self.settings, self.start, clock)

    def run_loop(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Run Algorithm 1: at first in a share of the time, the second time in all that is left."""
        assert outcome.relaxation is not None
        if outcome.relaxation.future is None and self.settings.exact_periods < self.program.periods:
            outcome = with_solved_relaxation(outcome, self.settings, clock)
        relaxation, split, share = outcome.relaxation, outcome.split, 1.0
        assert relaxation is not None
        if split is None:
            split = Split(self._guide(outcome, relaxation))
            share = (
                budgets.LOOP_TIME_SHARE if self._recovers_a_tail else budgets.SOLE_LOOP_TIME_SHARE
            )
        if relaxation.solution.status is Status.LIMIT and not outcome.incumbent.has_schedule:
            return outcome.with_split(split)
        relaxed, settings, is_held = self._first_stage(outcome, relaxation)
        states = functools.partial(self.trial_states, relaxed)
        whole, future = relaxation.solution, relaxation.future
        splits = solve_split(split, relaxed, whole, settings, clock, self.on_pass, states, future)
        if settings.recover:
            splits = surviving(split, splits, outcome, settings)
        # A global solver that we chose ourselves is only one of the ways to a schedule.
        is_optional = settings.is_stage_ours and settings.first_stage_solver.is_global
        patience = budgets.GLOBAL_STAGE_SECONDS if is_optional and settings.recover else math.inf
        deadline = clock.elapsed + patience
        with clock.at_most(patience / share):
            split = latest(split, splits, clock, "loop", share)
        if clock.elapsed >= deadline and not (split.converged and split.status is Status.OPTIMAL):
            split = given_up(split, "SCIP was too slow", settings)
        if is_held:  # what a solver proves then is not about the whole problem
            split = dataclasses.replace(split, bound=-math.inf)
        return outcome.with_split(split)

    def recover(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Look for a schedule if one is wanted, or to test a first stage's "infeasible"."""
        relaxation, split, incumbent = outcome.relaxation, outcome.split, outcome.incumbent
        assert relaxation is not None and split is not None
        wanted = self.settings.recover and outcome.verdict is None
        if not (wanted or outcome.verdict is Status.INFEASIBLE):
            return outcome
        program, relaxed = without_implied(self.program), relaxation.program
        split = dataclasses.replace(split, point=split.point[: relaxed.width])
        with clock.winding_up():
            if incumbent.has_schedule:
                found = from_first_stage(incumbent, split, self.settings.exact_periods, clock)
                incumbent = latest(incumbent, found, clock, "recover")
            if relaxation.is_solved and not incumbent.is_within(budgets.LP_WORTHWHILE_GAP):
                plan = relaxation.solution.point, relaxation.duals
                found = find_schedules(
                    incumbent, program, relaxed, *plan, split, self.settings, clock
                )
                incumbent = latest(incumbent, found, clock, "recover")
        outcome = dataclasses.replace(outcome, incumbent=incumbent)
        if self.values is not None:
            outcome = with_the_values(outcome, self.program, self.values)
        if self.settings.recover and outcome.verdict is not None and outcome.incumbent.has_schedule:
            split = given_up(split, f"{split.solver} called it infeasible", self.settings)
            return dataclasses.replace(outcome, split=split, verdict=None)
        return outcome

    def needs_second_loop(self, outcome: SingleOutcome) -> bool:
        """Return whether the loop gave way to recovery before it was done."""
        split = outcome.split
        assert split is not None
        unfinished = not split.converged and split.passes < self.settings.max_iterations
        return self._recovers_a_tail and unfinished and split.status is not Status.EXHAUSTED

    def close_gap(self, outcome: SingleOutcome, clock: Clock) -> SingleOutcome:
        """Add tangents and search on if the gap is wide, then work for one that is asked for."""
        relaxation, split, settings = outcome.relaxation, outcome.split, self.settings
        assert relaxation is not None and split is not None
        incumbent, relaxed = outcome.incumbent, relaxation.program
        is_wide = not incumbent.is_within(budgets.WIDE_GAP)
        if relaxation.is_solved and settings.recipe.relaxation == "balance" and is_wide:
            with until_stopped(clock, "bound"):
                incumbent = with_tangent_bound(incumbent, relaxed, settings, clock)
            outcome = dataclasses.replace(outcome, incumbent=incumbent)
        if not settings.recover or not split.converged or clock.expired:
            return outcome
        if settings.searches or self.values is not None or split.is_given_up:
            outcome = search(outcome, self.program, self.values, clock)
        incumbent = outcome.incumbent
        if not incumbent.has_schedule:
            with until_stopped(clock, "diagnose"):
                if is_infeasible(without_implied(relaxed), clock):
                    return dataclasses.replace(outcome, verdict=Status.INFEASIBLE)
        elif math.isinf(incumbent.bound):
            return judged_locally(outcome, clock)
        elif incumbent.gap > settings.allowed_gap(incumbent.size):
            return tighten(outcome, self.program, settings, clock)
        return outcome

    @property
    def _recovers_a_tail(self) -> bool:
        return self.settings.recover and self.settings.exact_periods < self.program.periods

    def _first_stage(
        self, outcome: SingleOutcome, relaxation: Relaxation
    ) -> tuple[Program, Settings, bool]:
        """Return the program and the settings for the loop, and whether its integers are held.

        The loop need not resolve what is small beside the tables' gap. And once they have chosen
        the integers of a large stage well, a search by the default solver would only cost time.
        """
        relaxed, settings, incumbent = relaxation.staged, self.settings, outcome.incumbent
        if incumbent.schedule is None or not settings.recover:
            return relaxed, settings, False
        size, c = incumbent.size, self.program.columns
        slack = min(max(incumbent.gap, budgets.TABLE_GAP * size), budgets.WIDE_GAP * size) / 10
        early = np.flatnonzero((c.period < settings.exact_periods) & (c.kind == VARIABLE))
        is_small = len(early) <= budgets.SEARCH_VARIABLES
        if relaxation.future is not None or not is_small:
            settings = dataclasses.replace(settings, slack=slack)
        solver, is_close = (
            settings.first_stage_solver,
            incumbent.is_within(budgets.LP_WORTHWHILE_GAP),
        )
        # Against a nearly exact cost-to-go many stages nearly tie, which is slow to prove.
        may_stop = relaxation.future is not None
        if solver.is_exhaustive:
            # It may also stop once the gap is met. The paper's own method searches to the end.
            enough = min(budgets.TABLE_GAP * size, settings.allowed_gap(size))
            may_stop |= settings.store_tables and incumbent.gap <= enough
            may_stop &= settings.recipe.relaxation != "mccormick"
        if is_held := solver.by_default and solver.is_global and is_close and not is_small:
            held = early[c.integer[early]]
            relaxed = with_fixed(relaxed, held, incumbent.schedule.point[held])
            solver = choose_nlp_solver(None, False, {})
        elif solver.within and may_stop:
            gap = max(10 * slack, min(incumbent.gap, size) / 10)
            solver = dataclasses.replace(solver.within(gap), by_default=solver.by_default)
        return relaxed, dataclasses.replace(settings, first_stage_solver=solver), is_held

    def _guide(self, outcome: SingleOutcome, relaxation: Relaxation) -> Floats:
        relaxed, point, schedule = (
            relaxation.program,
            relaxation.solution.point,
            outcome.incumbent.schedule,
        )
        if schedule is not None:
            return relaxation.widened(schedule.point)
        guide = relaxed.exact(centre(relaxed)) if point is None else point.copy()
        if self.start is not None and self.settings.recover:
            known = np.flatnonzero(np.isfinite(self.start))
            guide[known] = self.start[known]
        return np.append(guide, relaxation.widened(guide)[len(guide) :])

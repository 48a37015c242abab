"""A whole solve on arrays: relax, split, recover, certify."""

from __future__ import annotations

import contextlib
import enum
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..benders.first_stage import NoTrial
from ..benders.loop import Pass
from ..benders.settings import Settings
from ..benders.split import Split, solve_split
from ..clock import Clock, OutOfTime
from ..diagnosis.search import is_infeasible, runaway
from ..errors import SolverError
from ..program.arrays import Floats, Ints
from ..program.linear import LinearProgram
from ..program.program import Program
from ..program.slices import without_implied
from ..recovery.incumbent import Incumbent
from ..recovery.rolling import centre
from ..recovery.schedules import WIDE, find_schedule
from ..relaxation.bounds import Contradiction
from ..relaxation.relax import relax
from ..solvers.lp.scaled import Lp
from ..solvers.numerics.certificate import proven_bound
from ..solvers.protocols import Solution, Status
from .tightening import add_tangents, tighten

_LP_SHARE, _LOOP_SHARE = 0.6, 0.4  # of the time left, so that some is left for a schedule


class Ending(enum.Enum):
    CONVERGED = enum.auto()
    TIME = enum.auto()
    ITERATIONS = enum.auto()
    INTERRUPTED = enum.auto()
    GAP = enum.auto()  # the gap asked for is out of reach
    NO_SCHEDULE = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()


@dataclass
class Outcome:
    record: Incumbent
    ending: Ending = Ending.TIME
    relaxed: Program | None = None
    whole: Solution = field(default_factory=lambda: Solution(Status.LIMIT))
    split: Split | None = None
    runaway: int | None = None  # the column that makes it unbounded, if known


@contextlib.contextmanager
def until_stopped(clock: Clock, phase: str, share: float = 1.0) -> Iterator[None]:
    """A phase whose results so far stand if time runs out or the user interrupts it."""
    try:
        with clock.phase(phase), clock.at_most(share * clock.remaining):
            yield
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        if clock.interrupted:
            raise
        clock.interrupted = True


def opened(program: Program, settings: Settings, clock: Clock) -> Outcome:
    """Relax the whole horizon and solve that: a bound, a guide, and a cut at every period."""
    outcome = Outcome(Incumbent(program))
    try:
        with until_stopped(clock, "relax"):
            clock.check()
            outcome.relaxed = relax(program, settings.exact_periods, settings.recipe)
    except Contradiction:
        outcome.ending = Ending.INFEASIBLE
    if (relaxed := outcome.relaxed) is None:
        return outcome
    with until_stopped(clock, "bound", _LP_SHARE):
        lp = LinearProgram.of(relaxed)
        outcome.whole = Lp(lp, settings.lp).solve(clock)
        outcome.record.prove(proven_bound(lp, outcome.whole.duals))
    status = outcome.whole.status
    if status is Status.INFEASIBLE:
        outcome.ending = Ending.INFEASIBLE
    elif status is Status.UNBOUNDED:
        # If only a term of the exact periods runs away, the model itself need not.
        outcome.runaway = runaway(relaxed, clock)
        outcome.ending = outcome.ending if outcome.runaway is None else Ending.UNBOUNDED
    elif status is Status.FAILED:
        raise SolverError(
            f"The relaxation could not be solved: {outcome.whole.message}. Very large bounds or "
            "coefficients are the usual cause; explain(model) lists them."
        )
    return outcome


def solve_program(
    program: Program,
    settings: Settings,
    clock: Clock,
    on_pass: Callable[[Pass], None] = lambda _: None,
    trials: Callable[[Program, Ints], Sequence[Floats]] = lambda *_: (),
    start: Floats | None = None,
) -> Outcome:
    """`trials` gives states at which to make cuts first, and `start` a guess with NaN for gaps."""
    outcome = opened(program, settings, clock)
    try:
        if outcome.relaxed is not None and outcome.ending is Ending.TIME:
            _solve(outcome, program, settings, clock, on_pass, trials, start)
    except NoTrial as failure:
        unbounded = failure.status is Status.UNBOUNDED
        outcome.ending = Ending.UNBOUNDED if unbounded else Ending.INFEASIBLE
        if not unbounded:  # a checked schedule outranks any solver's word that there is none
            with until_stopped(clock, "recover"):
                _recover(outcome, settings, clock)
        if outcome.record.schedule is not None:
            raise SolverError(
                f"{settings.first_stage_solver.name} calls the first stage infeasible, yet the "
                "model has a schedule. Try another nlp_solver; explain(model) lists poor scaling."
            ) from None
    if clock.interrupted and outcome.ending not in (Ending.INFEASIBLE, Ending.UNBOUNDED):
        outcome.ending = Ending.INTERRUPTED
    return outcome


def _solve(
    outcome: Outcome,
    program: Program,
    settings: Settings,
    clock: Clock,
    on_pass: Callable[[Pass], None],
    trials: Callable[[Program, Ints], Sequence[Floats]],
    start: Floats | None,
) -> None:
    record, relaxed, whole = outcome.record, outcome.relaxed, outcome.whole
    assert relaxed is not None
    guide = relaxed.exact(centre(relaxed)) if whole.point is None else whole.point.copy()
    if start is not None and settings.recover:
        known = np.flatnonzero(np.isfinite(start))
        guide[known] = start[known]
    outcome.split = split = Split(guide)

    def loop(share: float) -> Ending:
        with until_stopped(clock, "loop", share):
            if whole.status is not Status.LIMIT:
                solve_split(
                    split, relaxed, whole, settings, clock, on_pass, lambda s: trials(relaxed, s)
                )
                return Ending.ITERATIONS
        return Ending.TIME

    limit = loop(
        _LOOP_SHARE if settings.recover and settings.exact_periods < program.periods else 0.9
    )
    record.prove(split.bound)
    if settings.recover:
        with clock.winding_up(), until_stopped(clock, "recover"):
            _recover(outcome, settings, clock)
        if limit is Ending.TIME and settings.exact_periods < program.periods and not clock.expired:
            limit = loop(1.0)  # with the time that recovery did not need
            record.prove(split.bound)
        if settings.recipe.relaxation == "balance" and record.gap > WIDE * abs(record.cost):
            with until_stopped(clock, "bound"):
                add_tangents(record, relaxed, settings, clock)
    if not split.converged:
        outcome.ending = limit
    elif not settings.recover:
        outcome.ending = Ending.CONVERGED
    elif clock.expired:
        outcome.ending = Ending.TIME
    elif record.schedule is None:
        outcome.ending = Ending.NO_SCHEDULE
        with until_stopped(clock, "diagnose"):
            if is_infeasible(without_implied(relaxed), clock):
                outcome.ending = Ending.INFEASIBLE
    else:
        outcome.ending = Ending.CONVERGED
        if record.gap > settings.allowed_gap(record.cost):
            outcome.ending = Ending.TIME
            with until_stopped(clock, "tighten"):
                tighten(record, program, settings, clock)
                outcome.ending = Ending.GAP
            if record.gap <= settings.allowed_gap(record.cost):
                outcome.ending = Ending.CONVERGED


def _recover(outcome: Outcome, settings: Settings, clock: Clock) -> None:
    assert outcome.relaxed is not None and outcome.split is not None
    find_schedule(outcome.record, outcome.relaxed, outcome.whole, outcome.split, settings, clock)

"""Spend time on a better bound, when the user asks for a gap that the first one misses."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np
import scipy.sparse as sp

from ..benders.first_stage import NoTrial
from ..benders.settings import Settings
from ..benders.split import Split, solve_split
from ..clock import Clock, OutOfTime
from ..program.arrays import Ints
from ..program.linear import LinearProgram
from ..program.program import CURVE, NONE, Program, Rows
from ..recovery.incumbent import Incumbent
from ..recovery.rolling import polish
from ..relaxation.bounds import Contradiction
from ..relaxation.envelopes import tangents_at
from ..relaxation.relax import Recipe, relax
from ..solvers.choose import scip
from ..solvers.lp.scaled import Lp
from ..solvers.numerics.certificate import proven_bound
from ..solvers.protocols import Solution

PATIENCE = 60.0  # seconds for tightening when there is no time limit
_RECIPE = Recipe("propagated", "balance", tangents=17)
_STRIDE = 64  # the first round bounds every so many periods' states; the dynamics spread it


def add_tangents(record: Incumbent, relaxed: Program, settings: Settings, clock: Clock) -> None:
    """Solve the relaxation again with tangents at the schedule, which makes a convex cost exact."""
    program = record.program
    held = np.union1d(program.rows.matrix.indices, np.flatnonzero(program.cost))
    curves = held[program.columns.kind[held] == CURVE]
    if len(curves) and record.schedule is not None:
        lp = LinearProgram.of(relaxed.extended(rows=tangents_at(relaxed, curves, record.schedule)))
        record.prove(proven_bound(lp, Lp(lp, settings.lp).solve(clock).duals))


def tighten(record: Incumbent, program: Program, settings: Settings, clock: Clock) -> None:
    """More tangents, then in turn a longer exact stage and bounds from optimisation.

    Returns once the gap is met or nothing is left to try; raises OutOfTime otherwise.
    """

    def met() -> bool:
        return record.gap <= settings.allowed_gap(record.cost)

    with clock.at_most(PATIENCE if clock.limit is None else math.inf):
        exact, stride = max(settings.exact_periods, 6), _STRIDE
        # Once only better schedules are looked for, finding none is no news about the model.
        with contextlib.suppress(Contradiction, NoTrial):
            while True:
                relaxed = relax(program, program.periods, _RECIPE)
                whole = Lp(LinearProgram.of(relaxed), settings.lp).solve(clock)
                record.prove(proven_bound(LinearProgram.of(relaxed), whole.duals))
                add_tangents(record, relaxed, settings, clock)
                if met():
                    return
                clock.check()
                is_whole = exact >= program.periods
                share = 1.0 if is_whole and stride < 1 else 0.25
                with contextlib.suppress(OutOfTime), clock.at_most(share * clock.remaining):
                    _solve_longer(record, relaxed, whole, settings, exact, clock)
                    if is_whole:
                        return
                    exact *= 2
                if met():
                    return
                clock.check()
                with clock.at_most(clock.remaining / 2):
                    chosen = _factors(program, max(stride, 1))
                    program = _narrowed(program, relaxed, chosen, record.cost, settings, clock)
                stride //= 4


def _solve_longer(
    record: Incumbent,
    relaxed: Program,
    whole: Solution,
    settings: Settings,
    exact: int,
    clock: Clock,
) -> None:
    if whole.point is None:
        return
    enough = min(settings.allowed_gap(record.cost) / 2, 1e-4 * abs(record.cost))
    method = scip({}, enough)
    longer = dataclasses.replace(settings, exact_periods=exact, first_stage_solver=method)
    start = whole.point.copy()
    if record.schedule is not None:
        start[: len(record.schedule)] = record.schedule
    split = Split(relaxed.exact(start))
    try:
        solve_split(split, relaxed, whole, longer, clock)
    finally:
        record.prove(split.bound)
        if split.complete and exact >= relaxed.periods:
            record.offer(split.point)
            found = polish(record.program, split.point[: record.program.width], clock)
            if found is not None:
                record.offer(found)
    clock.check()


def _factors(program: Program, stride: int) -> Ints:
    """Variables in nonlinear terms, every `stride` periods. Only the states, until it is one."""
    c = program.columns
    chosen = np.zeros(program.width, dtype=bool)
    chosen[program.terms] = True
    factors = np.intersect1d(np.flatnonzero(program.with_arguments(chosen)), program.variables)
    states = np.intersect1d(factors, program.links.closing[program.links.closing != NONE])
    chosen = states if stride > 1 and len(states) else factors
    return chosen[c.period[chosen] % stride == min(stride, program.periods) // 2]


def _narrowed(
    program: Program, relaxed: Program, columns: Ints, cost: float, settings: Settings, clock: Clock
) -> Program:
    """The program with bounds that every schedule at least as good as `cost` keeps."""
    cutoff = cost - relaxed.constant + 1e-7 * (abs(cost) + abs(relaxed.constant))
    row = Rows.new(sp.csr_array(relaxed.cost[None, :]), -np.inf, cutoff)
    lp = dataclasses.replace(LinearProgram.of(relaxed.extended(rows=[row])), constant=0.0)
    lower, upper = (b[: program.width].copy() for b in (lp.lower, lp.upper))
    for column in columns:
        for sign, bounds in ((1.0, lower), (-1.0, upper)):
            if clock.expired:
                break
            probe = dataclasses.replace(lp, cost=sign * (np.arange(len(lp.cost)) == column))
            found = proven_bound(probe, Lp(probe, settings.lp).solve(clock).duals)
            bounds[column] = sign * max(found, sign * bounds[column])
    return program.with_bounds(np.minimum(lower, upper), upper)

"""Why a model is infeasible or unbounded."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ..clock import Clock
from ..program.arrays import Ints
from ..program.linear import LinearProgram
from ..program.program import Program
from ..program.slices import restricted, without_implied
from ..recovery.rolling import centre
from ..relaxation.bounds import Contradiction, propagate, with_term_bounds
from ..relaxation.relax import Recipe, relax
from ..solvers.choose import scip
from ..solvers.lp.scaled import Lp
from ..solvers.numerics.scaling import Scaling
from ..solvers.protocols import Status

_SECONDS = 10.0
Test = Callable[[Program, Clock], bool]


def _by_bounds(program: Program, clock: Clock) -> bool:
    try:
        propagate(program)
    except Contradiction:
        return True
    return False


def _by_relaxation(program: Program, clock: Clock) -> bool:
    try:
        lp = LinearProgram.of(relax(program, program.periods, Recipe()))
    except Contradiction:
        return True
    return Lp(lp).solve(clock).status is Status.INFEASIBLE


def _by_search(program: Program, clock: Clock) -> bool:
    program = with_term_bounds(program)
    solver = scip({"limits/solutions": 1}).open(program, np.zeros(0, dtype=int))
    return solver.solve(centre(program), clock).status is Status.INFEASIBLE


def is_infeasible(program: Program, clock: Clock) -> bool:
    """Whether a short global search proves it."""
    with clock.at_most(_SECONDS):
        return _by_search(dataclasses.replace(program, cost=0 * program.cost), clock)


def conflict(program: Program, clock: Clock) -> Ints | None:
    """A small set of rows that cannot hold together within the variables' bounds."""
    program = dataclasses.replace(without_implied(program), cost=0 * program.cost)
    with clock.at_most(_SECONDS):
        tests = _by_bounds, _by_relaxation, _by_search
        test = next((test for test in tests if not clock.expired and test(program, clock)), None)
        return None if test is None else _shrunk(program, test, clock)


def _shrunk(program: Program, test: Test, clock: Clock) -> Ints:
    """Drop ever smaller runs of rows, the latest first, for as long as the conflict stays."""
    rows = np.argsort(program.row_period, kind="stable")
    size = (len(rows) + 1) // 2
    while size >= 1:
        stop = len(rows)
        while stop > 0 and not clock.expired:
            kept = np.delete(rows, slice(max(stop - size, 0), stop))
            if len(kept) and test(restricted(program, np.sort(kept), kept[:0])[0], clock):
                rows = kept
            stop -= size
        size = min(size // 2, len(rows))
    return rows


def runaway(relaxed: Program, clock: Clock) -> int | None:
    """A variable, in no nonlinear term, along which the cost falls for ever."""
    lp, nonlinear = LinearProgram.of(relaxed), np.zeros(relaxed.width, dtype=bool)
    nonlinear[relaxed.terms] = True
    step = np.where(relaxed.with_arguments(nonlinear), 0.0, Scaling.of(lp).column)
    ray = LinearProgram(
        lp.cost,
        lp.matrix,
        np.where(np.isinf(lp.row_lower), -np.inf, 0.0),
        np.where(np.isinf(lp.row_upper), np.inf, 0.0),
        np.where(np.isinf(lp.lower), -step, 0.0),
        np.where(np.isinf(lp.upper), step, 0.0),
    )
    point = Lp(ray).solve(clock).point
    if point is None or lp.cost @ point >= -1e-7 * (np.abs(lp.cost) @ step):
        return None
    return int(np.argmin(lp.cost * point))

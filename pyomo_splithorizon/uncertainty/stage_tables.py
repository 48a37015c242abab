"""Solve the shared first stage against its cuts with the store tables."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..benders.cuts import Cut
from ..benders.settings import Settings
from ..clock import Clock
from ..errors import SolverError
from ..pipeline.bounding import relaxed_outcome
from ..pipeline.tabulating import tabulate
from ..program.arrays import Floats, Ints
from ..program.program import Columns, Program, Rows
from ..program.slices import restricted
from .shared_stage import SharedStage


def solve_stage(
    stage: SharedStage,
    cuts: Sequence[Sequence[Cut]],
    shares: Floats,
    point: Floats,
    settings: Settings,
    clock: Clock,
) -> tuple[float, Floats | None]:
    """Return a bound on the two-stage problem, and a good first stage if one is found.

    Parameters
    ----------
    cuts
        For each scenario, its cuts on `stage.state`.
    shares
        Weights for the scenarios, from `Risk.shares` at any costs or a mix of such. The risk
        measure is the largest of all such weighted sums, so a bound on one of them holds for it.
    point
        The best first stage so far. Like the one returned, it is over `stage.relaxed`.
    """
    program, columns = _with_cuts(stage, cuts, shares, point[stage.state])
    own, start = columns < len(point), np.zeros(program.width)
    start[own] = point[columns[own]]
    settings = dataclasses.replace(settings, exact_periods=program.periods)
    timings = dict(clock.timings)
    try:
        outcome = relaxed_outcome(program, settings, clock)
        if outcome.is_open:
            outcome = tabulate(outcome, program, settings, start, clock)
    except SolverError:
        return -math.inf, None
    finally:
        clock.timings = timings  # the caller times this as a whole
    incumbent = outcome.incumbent
    if incumbent.schedule is None:
        return incumbent.bound, None
    point = point.copy()
    point[columns[own]] = incumbent.schedule.point[own]
    return incumbent.bound, stage.relaxed.exact(point)


def _with_cuts(
    stage: SharedStage, cuts: Sequence[Sequence[Cut]], shares: Floats, state: Floats
) -> tuple[Program, Ints]:
    """Return the stage with its cuts as one Program, and each column's number in `stage.relaxed`.

    A scenario costs its highest cut at `state`, plus an excess that the others raise. The excesses
    come last, in a period of their own, so that the tables price the cuts' rows.
    """
    relaxed, count = _as_declared(stage), len(cuts)
    cost, constant, weights, levels = relaxed.cost.copy(), 0.0, [], []
    for own, share, excess in zip(cuts, shares, np.eye(count), strict=True):
        main = max((cut for cut in own if not cut.feasibility), key=lambda cut: cut.value(state))
        cost[stage.state] += share * main.slope
        constant += share * main.intercept
        for cut in own:
            if cut.feasibility:
                weights.append(np.append(-cut.slope, 0 * excess))
                levels.append(cut.intercept)
            elif share and (cut.slope != main.slope).any():
                weights.append(np.append(main.slope - cut.slope, excess))
                levels.append(cut.intercept - main.intercept)
    held = np.append(stage.state, relaxed.width + np.arange(count))
    matrix = sp.csr_array(np.reshape(weights, (len(levels), len(held))))
    shape = len(levels), relaxed.width + count
    matrix = sp.csr_array((matrix.data, held[matrix.indices], matrix.indptr), shape)
    program = dataclasses.replace(relaxed, cost=cost, constant=constant).extended(
        Columns.new(count, lower=0.0, period=relaxed.periods),
        [Rows.new(matrix, levels, np.inf)],
        shares,
    )
    used = np.union1d(relaxed.variables, np.flatnonzero(cost))
    return restricted(program, np.flatnonzero(~program.rows.implied), used)


def _as_declared(stage: SharedStage) -> Program:
    """Return the stage with propagated bounds only on what it hands over.

    The tables must keep each bound that they are given, and cannot share work between periods
    whose bounds differ.
    """
    relaxed, declared = stage.relaxed, stage.first.columns
    lower, upper = relaxed.columns.lower.copy(), relaxed.columns.upper.copy()
    handed = relaxed.with_arguments(np.isin(np.arange(relaxed.width), stage.state))
    inner = np.flatnonzero(~handed[: len(declared)])
    lower[inner], upper[inner] = declared.lower[inner], declared.upper[inner]
    return relaxed.with_bounds(lower, upper)

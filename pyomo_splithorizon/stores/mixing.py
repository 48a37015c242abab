"""Prices from a linear program in which each group mixes its operating points.

A schedule's multipliers know only its neighbourhood, and so miss that a unit at rest could jump to
its best load. This program has all operating points, at the schedule's states.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse as sp

from .. import budgets
from ..clock import Clock
from ..program.arrays import Floats, Ints, copies_of, from_entries
from ..program.linear import LinearProgram
from ..solvers.lp.piqp import Piqp
from ..solvers.lp.scaled import ScaledLp
from .layout import EARLIER
from .prices import Multipliers, usable
from .tables import Tables


def mixed_prices(tables: Tables, around: Multipliers, clock: Clock) -> Floats | None:
    """The duals of the priced rows; None if the program adds nothing, is too large, or fails."""
    found, clouds, count = tables.found, tables.sampling.clouds, len(tables.free)
    groups, sizes = found.groups, np.diff(clouds.start)
    if not len(groups.priced) or (sizes.max() <= 2 and not clouds.switches.any()):
        return None
    if len(groups.keep) < budgets.MIXED_LINKS:
        return None
    step, knot, upper_share = _places(tables, around.at)

    # A column for each point of each setting, at the knots below and above the state.
    group, number = copies_of(
        2 ** np.bitwise_count(clouds.switches).astype(int) * np.minimum(clouds.knots, 2)
    )
    setting, side = np.divmod(number, np.minimum(clouds.knots, 2)[group])
    cloud = clouds.first[group] + setting * clouds.knots[group] + knot[group] + side
    taken = np.minimum(sizes[cloud], budgets.MIXED_CLOUD_POINTS)
    if taken.sum() > budgets.MIXED_POINTS:
        return None
    source, number = copies_of(taken)
    group, setting, side, cloud = group[source], setting[source], side[source], cloud[source]
    point = clouds.start[cloud] + number * (sizes[cloud] - 1) // np.maximum(taken[source] - 1, 1)
    column, width, slots = np.arange(len(point)), found.width, groups.program.width
    features = np.where(
        tables.costs(around.prices).weights[group] > 0, clouds.low[point], clouds.high[point]
    )
    entries = (group[:, None] * width + np.arange(width)).ravel(), column.repeat(width)
    to_slots = found.weights.T @ from_entries(
        *entries, features.ravel(), (count * width, len(point))
    )

    # Then the states, and the share of each step for which each switch is on.
    states = np.unique(groups.states)
    own = from_entries(states, np.arange(len(states)), np.ones(len(states)), (slots, len(states)))
    to_slots = sp.hstack([to_slots, own], format="csr")
    link, links = found.steps.link[found.steps.order], np.arange(len(groups.keep))
    moves = from_entries(
        np.maximum(link[group], 0), column, -clouds.low[point, 0], (len(links), len(point))
    )
    ends = np.searchsorted(states, groups.states).ravel()
    levels = from_entries(
        np.tile(links, 2), ends, np.append(-groups.keep, 0 * links + 1), (len(links), len(states))
    )
    whole = from_entries(
        2 * group + side, column, np.ones(len(point)), (2 * count, to_slots.shape[1])
    )
    shares = np.column_stack([1 - upper_share, upper_share]).ravel()
    shares = np.where(np.diff(whole.indptr) > 0, shares, 0.0)
    agreeing, switches = _agreeing(clouds.switches, step, group, setting, to_slots.shape[1])

    blocks = [groups.priced.matrix @ to_slots, sp.hstack([moves, levels]), whole, agreeing]
    matrix = sp.hstack(
        [
            sp.vstack(blocks),
            sp.vstack(
                [sp.csr_array((sum(b.shape[0] for b in blocks[:3]), switches.shape[1])), switches]
            ),
        ],
        format="csr",
    )
    level = np.concatenate([groups.shift, shares, np.zeros(agreeing.shape[0])])
    c, on = groups.program.columns, np.ones(switches.shape[1])
    lp = LinearProgram(
        np.append((groups.program.cost + around.state_costs) @ to_slots, 0 * on),
        sp.csr_array(matrix).sorted_indices(),
        np.append(groups.priced.lower, level),
        np.append(groups.priced.upper, level),
        np.concatenate([0.0 * column, c.lower[states], 0 * on]),
        np.concatenate([0 * column + 1.0, c.upper[states], on]),
    )
    duals = ScaledLp(lp, functools.partial(Piqp, gap=budgets.MIXED_GAP)).solve(clock).duals
    return None if duals is None else usable(found, duals[: len(groups.priced)])


def _places(tables: Tables, at: Floats) -> tuple[Ints, Ints, Floats]:
    """For each group: its step, the knot below the state that it sees, and the way to the next."""
    count, steps = len(tables.free), 0
    step, knot, share = np.full(count, -1), np.zeros(count, dtype=int), np.zeros(count)
    for store, stages in zip(tables.stores, tables.stages, strict=True):
        x = (at[store.slots] - stages.bottom) / stages.span
        z = np.clip(x[:-1] + stages.lateness * np.diff(x), 0, 1) * stages.slabs
        own, which = (
            slice(stages.first_group[0], stages.first_group[-1]),
            copies_of(np.diff(stages.first_group))[0],
        )
        knot[own] = np.minimum(z.astype(int), stages.slabs - 1)[which]
        step[own], share[own] = steps + np.cumsum(~stages.resting)[which], z[which] - knot[own]
        steps += len(z) + 1
    looks = tables.sampling.clouds.knots > 1
    return step, knot * looks, share * looks


def _agreeing(
    masks: Ints, step: Ints, group: Ints, setting: Ints, width: int
) -> tuple[sp.csr_array, sp.csr_array]:
    """Rows by which groups agree on a switch's share: their part over points, and over shares."""
    owner, bit = np.nonzero((masks[:, None] >> np.arange(2 * EARLIER)) & 1)
    first = np.searchsorted(owner, np.arange(len(masks) + 1))
    column, place = copies_of(np.diff(first)[group])
    on = (setting[column] >> place) & 1
    points = from_entries(first[group[column]] + place, column, on, (len(owner), width))
    kinds, which = np.unique((step[owner] - bit // EARLIER) * EARLIER + bit % EARLIER, False, True)
    rows = np.arange(len(owner))
    return points, from_entries(rows, which, -np.ones(len(owner)), (len(owner), len(kinds)))

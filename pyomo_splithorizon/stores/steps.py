"""Put the groups in order: store by store and step by step, as the compiled loops take them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from .. import tolerances
from ..program.arrays import Floats, Ints, Mask, row_max
from ..program.program import VARIABLE, Program
from .groups import CLOSING, DECISION, EARLIER_SWITCH, OPENING, SWITCH, Groups
from .layout import EARLIER, Stages
from .placement import NOWHERE


@dataclass(frozen=True)
class Store:
    """One store's steps.

    Attributes
    ----------
    stages
        For the compiled loops, with 0 for `slabs` where a step looks at the state, and `ruled`
        wherever its groups may allow it.
    slots
        By boundary: the state's slot. It is repeated after a resting step.
    opens
        By boundary: whether a link begins there, or the horizon ends. Only these carry a cost.
    first_link
        The store's links follow on from this one.
    """

    stages: Stages
    slots: Ints
    opens: Mask
    first_link: int


@dataclass(frozen=True)
class Steps:
    """Where each group stands.

    Attributes
    ----------
    order
        The groups by store and step. Those from `housed` on are in no store.
    store, lateness, switches, looks
        By group: its store or NOWHERE, which state it sees (see `Stages`), the mask of its
        switches, and whether it looks at the state at all.
    direct
        By slot: whether it is a state that is exactly what its group sees.
    change
        Shape (2, groups): the range of the closing state less the opening one.
    link
        By group: the link that it was moved to, if it only values a state; else its own.
    upstream_first
        The stores, in the order in which water mostly passes them.
    """

    stores: list[Store]
    order: Ints
    housed: int
    store: Ints
    lateness: Floats
    switches: Ints
    looks: Mask
    direct: Mask
    change: Floats
    link: Ints
    upstream_first: Ints


def arrange(program: Program, groups: Groups, upstream_first: Ints) -> Steps:
    """Choose which state each step sees, and add resting steps where a state needs one."""
    links, link, count = program.links, groups.link, len(program.links.row)
    early, late = (groups.any_slot(groups.role == role) for role in (OPENING, CLOSING))
    moves = groups.any_slot(groups.move != 0)
    c = groups.program.columns
    chosen = (c.kind == VARIABLE) & (groups.role != OPENING) & (groups.role != CLOSING)
    decides = groups.any_slot((groups.move != 0) & groups.program.with_dependents(chosen))
    movable = (early != late) & ~moves & ~groups.any_slot(groups.role >= SWITCH)
    movable &= late | (np.diff(links.chain, prepend=-1)[link] == 0)

    def seen(chosen: Mask) -> Mask:
        return np.bincount(link[chosen & (link != NOWHERE)], minlength=count) > 0

    # The flows' own terms decide which state a step sees.
    voters = ~movable & (decides | ~seen(decides & (early | late))[link])
    sees_early, sees_late = seen(early & voters), seen(late & voters)
    lateness = np.where(sees_late, np.where(sees_early, 0.5, 1.0), 0.0)
    closes = link - early  # the link whose closing state a movable group values
    follows = np.append(np.diff(links.chain) == 0, False) & (np.roll(lateness, -1) == 0)
    step = np.select(
        [~movable, lateness[closes] == 1, follows[closes]],
        [2 * link, 2 * closes, 2 * closes + 2],
        2 * closes + 1,
    )
    step[link == NOWHERE] = 2 * count
    exists = np.bincount(step, minlength=2 * count + 1)[:-1] > 0
    exists[::2] = True

    looks, order = early | late, np.argsort(step, kind="stable")
    of_slot = np.minimum(groups.group, len(link) - 1)
    seen_role = np.where(lateness[link] == 0, OPENING, np.where(lateness[link] == 1, CLOSING, -1))
    is_state = (groups.role == OPENING) | (groups.role == CLOSING)
    direct = is_state & (movable[of_slot] | (groups.role == seen_role[of_slot]))
    switches = np.zeros(len(link) + 1, dtype=np.int64)
    for role, first in ((SWITCH, 0), (EARLIER_SWITCH, EARLIER)):
        chosen = groups.role == role
        np.add.at(switches, groups.group[chosen], 1 << (groups.bit[chosen] + first))
    switches = switches[:-1]
    modes = np.zeros(count, dtype=np.int64)
    np.bitwise_or.at(modes, link[link != NOWHERE], switches[link != NOWHERE] % (1 << EARLIER))
    looks_back = np.zeros(count + 1, dtype=np.int64)
    np.bitwise_or.at(looks_back, link[link != NOWHERE], switches[link != NOWHERE] >> EARLIER)
    looking = np.bincount(step, looks, 2 * count + 1) > 0
    first_group = np.searchsorted(step[order], np.arange(2 * count + 1))

    stores, flows = [], np.flatnonzero(groups.move)
    reach = np.nan_to_num(np.maximum(-c.lower, c.upper)[flows], posinf=0.0)
    throughput = np.bincount(link[groups.group[flows]], np.abs(groups.move[flows]) * reach, count)
    starts = np.searchsorted(links.chain, np.arange(links.chain[-1] + 2))
    for begin, end in itertools.pairwise(starts):
        steps = 2 * begin + np.flatnonzero(exists[2 * begin : 2 * end])
        own, resting = steps // 2, steps % 2 == 1
        slots = np.append(groups.states[0, begin], groups.states[1, own])
        lower, upper = c.lower[slots], c.upper[slots]
        # Rounding grows with the state's distance from zero, and with the flows through it.
        size = max(upper.max() - lower.min(), 1e-3 * np.abs([lower, upper]).max())
        size = max(size, 1e-5 * throughput[begin:end].max()) or 1.0
        lower, upper = lower - tolerances.TABLE_ROOM * size, upper + tolerances.TABLE_ROOM * size
        bottom, span = float(lower.min()), float(upper.max() - lower.min())
        stages = Stages(
            np.where(resting, 1.0, groups.keep[own]),
            np.where(resting, 0.0, (groups.shift[own] + (groups.keep[own] - 1) * bottom) / span),
            np.where(resting, 0.0, lateness[own]),
            resting,
            resting | (lateness[own] == 0),
            np.where(looking[steps], 0, 1),
            first_group[np.append(steps, 2 * end)],
            (lower - bottom) / span,
            (upper - bottom) / span,
            np.append(1, modes[own] + 1),
            np.append(looks_back[np.where(resting, own + 1, own)], 0) & np.append(0, modes[own]),
            bottom,
            span,
        )
        stores.append(Store(stages, slots, np.append(~resting, True), int(begin)))
    return Steps(
        stores,
        order,
        int(first_group[-1]),
        np.where(link == NOWHERE, NOWHERE, links.chain[link]),
        np.where(movable | ~looks, 0.0, lateness[link]),
        switches,
        looks,
        direct,
        _change(groups)[:, link],
        np.where(link == NOWHERE, NOWHERE, step // 2),
        upstream_first,
    )


def _change(groups: Groups) -> Floats:
    """For each link, the range of its closing state less its opening one."""
    c, (x, y), count = groups.program.columns, groups.states, len(groups.keep)
    flows = np.flatnonzero(groups.move)
    ends = np.sort(groups.move[flows] * [c.lower[flows], c.upper[flows]], axis=0)
    leak = np.sort((groups.keep - 1) * [c.lower[x], c.upper[x]], axis=0)
    least, most = (
        leak
        + groups.shift
        + [np.bincount(groups.link[groups.group[flows]], end, count) for end in ends]
    )
    least, most = (
        np.maximum(least, c.lower[y] - c.upper[x]),
        np.minimum(most, c.upper[y] - c.lower[x]),
    )
    return np.array([np.minimum(least, most), np.maximum(least, most)])


def misplaced_rows(groups: Groups, steps: Steps) -> Mask:
    """The kept rows that had better be priced, or must be.

    A change of switches is costed apart from the state, so it must not touch it. And a limit on a
    state that the step does not see would go all but unheeded.
    """
    program, c = groups.program, groups.program.columns
    matrix, j = program.rows.matrix, program.rows.matrix.indices
    touches = steps.looks | groups.any_slot(groups.move != 0)
    earlier = program.with_dependents(groups.role == EARLIER_SWITCH)
    looks_back = row_max(matrix, earlier[j], False) & touches[groups.row_group]
    unseen = ((groups.role == OPENING) | (groups.role == CLOSING)) & ~steps.direct
    curved = program.with_arguments(c.kind != VARIABLE) & (groups.role == DECISION)
    return looks_back | (row_max(matrix, unseen[j], False) & ~row_max(matrix, curved[j], False))

"""The boxes that a group's free variables can be in: one for each slab and setting of integers."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from .. import budgets, tolerances
from ..program.arrays import Floats, Ints, copies_of
from ..program.intervals import Interval, times
from ..program.program import Table
from .formulas import Formulas
from .groups import EARLIER_SWITCH, SWITCH
from .layout import EARLIER
from .prepare import Unfit

_ROUNDS = 3


@dataclass(frozen=True)
class Boxes(Table):
    """`B` boxes of `P` free variables.

    Attributes
    ----------
    lower, upper
        Shape (B, P).
    variant
        Shape (B,).
    cloud
        Shape (B,): the cloud at the slab's lower knot. That of its upper knot is the next.
    """

    lower: Floats
    upper: Floats
    variant: Ints
    cloud: Ints

    def __len__(self) -> int:
        return len(self.variant)

    def ranges(self) -> list[Interval]:
        """An Interval for each free variable."""
        return [Interval(*ends) for ends in zip(self.lower.T, self.upper.T, strict=True)]


def first_boxes(formulas: Formulas, knots: Floats) -> tuple[Boxes, int]:
    """The boxes that bounds alone cannot rule out, and the number of clouds of each variant.

    `knots` are those of the state, or a single one for a group that does not look at it.
    """
    shape, free = formulas.shape, formulas.free
    switches = np.flatnonzero(shape.role >= SWITCH)
    switches = switches[
        np.argsort((shape.bit + EARLIER * (shape.role == EARLIER_SWITCH))[switches])
    ]
    variants, settings, slabs = len(shape.move), 2 ** len(switches), max(len(knots) - 1, 1)
    variant, setting, slab = np.indices((variants, settings, slabs)).reshape(3, -1)
    beyond = np.broadcast_to(np.array([[0.0, 0.0], shape.change]).T[:, None], (2, variants, 2))
    lower, upper = np.concatenate([shape.bounds, beyond], axis=2)[:, :, free][:, variant]
    lower[:, 0], upper[:, 0] = knots[slab], knots[np.minimum(slab + 1, len(knots) - 1)]
    integer = np.append(shape.columns.integer, [False, False])[free]
    lower[:, integer] = np.ceil(lower[:, integer] - tolerances.INTEGRALITY)
    upper[:, integer] = np.floor(upper[:, integer] + tolerances.INTEGRALITY)
    for place, column in enumerate(switches):
        lower[:, free == column] = upper[:, free == column] = (setting[:, None] >> place) & 1
    cloud = (variant * settings + setting) * len(knots) + slab
    boxes = narrowed(formulas, Boxes(lower, upper, variant, cloud))

    for k in np.setdiff1d(np.arange(len(free)), [*formulas.curved, *formulas.straight]):
        counts = np.rint(boxes.upper[:, k] - boxes.lower[:, k]).astype(int) + 1
        if (counts > 1).any():
            source, number = copies_of(counts)
            boxes = boxes.take(source)
            boxes.lower[:, k] = boxes.upper[:, k] = boxes.lower[:, k] + number
            boxes = narrowed(formulas, boxes)
        if len(boxes) > budgets.GROUP_SETTINGS * len(variant):
            raise TooLarge
    if not (finite := np.isfinite(boxes.upper - boxes.lower).all(axis=0)).all():
        raise Unfit(int(shape.first_slot[0] + free[np.argmin(finite)]))
    return boxes, settings * len(knots)


class TooLarge(Exception):
    """A group has too many variables or settings to tabulate."""


def narrowed(formulas: Formulas, boxes: Boxes) -> Boxes:
    """The boxes cut down to what each condition leaves of each variable, less the empty ones."""
    conditions, free = formulas.conditions, formulas.free
    integer = np.append(formulas.shape.columns.integer, [False, False])[free]
    for _ in range(_ROUNDS if conditions.shape[1] else 0):
        values = formulas.values(boxes.ranges(), boxes.variant)
        lower, upper = boxes.lower.copy(), boxes.upper.copy()
        position, possible = {p: k for k, p in enumerate(free.tolist())}, np.ones(len(boxes), bool)
        for row in range(conditions.shape[1]):
            used = np.flatnonzero(conditions[:, row, :-1].any(axis=0)).tolist()
            weights = conditions[:, row, used][boxes.variant].T
            ends = np.zeros((2, len(used), len(boxes)))
            for m, p in enumerate(used):
                k = position.get(p)
                span = values[p] if k is None else Interval(lower[:, k], upper[:, k])
                ends[:, m] = np.sort(
                    [times(weights[m], span.lower), times(weights[m], span.upper)], 0
                )
            limits = (formulas.limits[:, :, row] - conditions[:, row, -1])[:, boxes.variant]
            size = np.nan_to_num(np.abs(ends), posinf=0.0).max(axis=0).sum(axis=0)
            slack = tolerances.NEGLIGIBLE * (size + np.nan_to_num(np.abs(limits), posinf=0.0))
            with np.errstate(all="ignore"):
                possible &= ~(ends[0].sum(axis=0) > limits[1] + slack[1])
                possible &= ~(ends[1].sum(axis=0) < limits[0] - slack[0])
                for m, p in enumerate(used):
                    if (k := position.get(p)) is None or k == 0:
                        continue
                    others = np.delete(ends, m, axis=1).sum(axis=1)
                    room = np.array([limits[0] - others[1], limits[1] - others[0]]) / weights[m]
                    room = np.where(weights[m] > 0, room, room[::-1])
                    room[:, weights[m] == 0] = np.nan
                    if integer[k]:
                        room = np.array(
                            [
                                np.ceil(room[0] - tolerances.INTEGRALITY),
                                np.floor(room[1] + tolerances.INTEGRALITY),
                            ]
                        )
                        possible &= ~(np.fmax(lower[:, k], room[0]) > np.fmin(upper[:, k], room[1]))
                    lower[:, k] = np.fmin(np.fmax(lower[:, k], room[0]), upper[:, k])
                    upper[:, k] = np.fmax(np.fmin(upper[:, k], room[1]), lower[:, k])
        settled = np.array_equal(lower, boxes.lower) and np.array_equal(upper, boxes.upper)
        boxes = dataclasses.replace(boxes, lower=lower, upper=upper).take(possible)
        if settled:
            break
    return boxes

"""Sort groups by structure, so that each distinct one is tabulated once for all its periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import budgets
from ..program.arrays import Floats, Ints, Mask, entry_rows
from ..program.curves import CurveTable
from ..program.program import NONE, VARIABLE, Columns
from .groups import DECISION, Groups
from .prepare import Unfit
from .steps import Steps


@dataclass(frozen=True)
class Shape:
    """`M` groups with the same `n` columns and `R` rows. Their numbers differ in `C` *variants*.

    Attributes
    ----------
    members, variant
        Shape (M,): the groups, and the variant of each.
    first_slot
        Shape (M,): each group's slots follow on from this one.
    columns, role, bit, direct
        Of the first group, with arguments numbered within it.
    matrix, limits
        Shapes (C, R, n) and (2, C, R): the rows.
    bounds, declared
        Shape (2, C, n): the ranges to sample, and the bounds that the rows do not imply.
    move
        Shape (C, n).
    store, lateness, looks, change
        As in `Steps`, with `change` wide enough for all members.
    """

    members: Ints
    variant: Ints
    first_slot: Ints
    columns: Columns
    curves: CurveTable
    role: Ints
    bit: Ints
    direct: Mask
    matrix: Floats
    limits: Floats
    bounds: Floats
    declared: Floats
    move: Floats
    store: int
    lateness: float
    looks: bool
    change: Floats


def _mixed(*parts: Ints) -> Ints:
    """A 64-bit hash of each position's numbers."""
    value = np.zeros(len(parts[0]), dtype=np.uint64)
    for part in parts:
        value = (value ^ part.astype(np.int64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        value = (value ^ (value >> np.uint64(29))) + np.uint64(0x632BE59BD9B4E019)
    return value * np.uint64(0xBF58476D1CE4E5B9) ^ (value >> np.uint64(32))


def _distinct(*tables: Floats) -> tuple[Ints, Ints]:
    """The first of each kind of row across the tables, and each row's kind."""
    rows = np.hstack([table.reshape(len(table), -1) for table in tables])
    rows = rows[:, (rows != rows[0]).any(axis=0)]
    if not rows.size:
        return np.zeros(1, dtype=int), np.zeros(len(rows), dtype=int)
    return np.unique(_mixed(*rows.T.copy().view(np.int64)), True, True)[1:]


def shapes_of(groups: Groups, steps: Steps, declared: Floats) -> list[Shape]:
    """All shapes. `declared` has the prepared program's own bounds, shape (2, columns)."""
    program, c, count = groups.program, groups.program.columns, len(groups.link)
    first = np.searchsorted(groups.group, np.arange(count + 1))
    slots = np.arange(first[-1])
    group, start = groups.group[slots], first[groups.group[slots]]
    declared = declared[:, groups.column[slots]]
    left, right = (
        np.where(side[slots] == NONE, NONE, side[slots] - start) for side in (c.left, c.right)
    )

    by_group = np.argsort(groups.row_group, kind="stable")
    rows, row_group = program.rows.take(by_group), groups.row_group[by_group]
    first_row = np.searchsorted(row_group, np.arange(count + 1))
    place, entry = np.arange(len(rows)) - first_row[row_group], entry_rows(rows.matrix)
    position = rows.matrix.indices - first[row_group[entry]]

    signature = _mixed(steps.store, 2 * steps.lateness, steps.looks)
    fixed = (c.lower == c.upper)[slots] & (groups.role[slots] == DECISION) & (left == NONE)
    traits = c.kind, c.curve, c.integer, groups.role, groups.bit, steps.direct, groups.move != 0
    of_slots = _mixed(slots - start, left, right, fixed, *(trait[slots] for trait in traits))
    np.add.at(signature, group, of_slots)
    np.add.at(signature, row_group, _mixed(place, rows.lower == rows.upper))
    np.add.at(signature, row_group[entry], _mixed(place[entry], position, 0 * position))
    # Two units of one store have costs and ranges of their own, however alike they are.
    order = np.lexsort((signature, steps.link))
    new = np.append(True, (np.diff(signature[order]) != 0) | (np.diff(steps.link[order]) != 0))
    repeat = np.zeros(count, dtype=int)
    repeat[order] = np.arange(count) - np.flatnonzero(new)[np.cumsum(new) - 1]
    signature += _mixed(repeat * (steps.store >= 0))
    kind = np.unique(signature, return_inverse=True)[1]
    if kind.max() >= budgets.GROUP_SHAPES:
        raise Unfit("its periods differ in structure too often")

    shapes, order = [], np.argsort(kind, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        one = members[0]
        own = first[members, None] + np.arange(first[one + 1] - first[one])
        own_rows = first_row[members, None] + np.arange(first_row[one + 1] - first_row[one])
        begin, end = rows.matrix.indptr[[first_row[one], first_row[one + 1]]]
        data = rows.matrix.data[
            rows.matrix.indptr[first_row[members], None] + np.arange(end - begin)
        ]
        limits = np.array([rows.lower[own_rows], rows.upper[own_rows]])
        free = (groups.role[own[0]] == DECISION) & (c.kind[own[0]] == VARIABLE)
        tight = np.array([c.lower[own], c.upper[own]])
        given = np.where(fixed[own], tight, declared[:, own])
        numbers = data, *limits, groups.move[own], *given[:, :, free]
        # Propagation gives many periods bounds of their own. Costly groups make do with the widest.
        widest = np.array([tight[0].min(axis=0), tight[1].max(axis=0)])[:, None]
        bounds = np.array([np.maximum(widest[0], given[0]), np.minimum(widest[1], given[1])])
        if len(members) <= 2 or ((c.kind[own[0]] == VARIABLE).all() and not steps.looks[one]):
            bounds, numbers = tight, (*numbers, *tight[:, :, free])
        bounds = np.where(free, bounds, widest)  # no variant tells the others' bounds apart
        chosen, variant = _distinct(*numbers)
        matrix = np.zeros((len(chosen), own_rows.shape[1], own.shape[1]))
        matrix[:, place[entry[begin:end]], position[begin:end]] = data[chosen]
        columns = c.take(own[0])
        columns.left[:], columns.right[:] = left[own[0]], right[own[0]]
        change = steps.change[:, members]
        shapes.append(
            Shape(
                members,
                variant,
                first[members],
                columns,
                program.curves,
                groups.role[own[0]],
                groups.bit[own[0]],
                steps.direct[own[0]],
                matrix,
                limits[:, chosen],
                bounds[:, chosen],
                given[:, chosen],
                groups.move[own[chosen]],
                int(steps.store[one]),
                float(steps.lateness[one]),
                bool(steps.looks[one]),
                np.array([change[0].min(), change[1].max()]),
            )
        )
    return shapes

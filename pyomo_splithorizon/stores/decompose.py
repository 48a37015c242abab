"""From a Program to stores that only prices tie together, with their operating points tabulated."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import budgets
from ..clock import Clock
from ..program.arrays import Floats, Ints, Mask, Matrix, from_entries, row_lengths
from ..program.program import VARIABLE, Program
from .boxes import TooLarge
from .clouds import Tabulated, tabulate
from .features import Features, features_of
from .formulas import Formulas, formulas_of
from .groups import Groups, form_groups
from .layout import Clouds, Stages
from .placement import Placement, place
from .prepare import Prepared, Unfit, prepare
from .samples import Samples
from .shapes import Shape, shapes_of
from .steps import Steps, arrange, misplaced_rows


@dataclass(frozen=True)
class Resolution:
    """How finely groups are sampled.

    Attributes
    ----------
    slabs
        Equal parts of each store's range.
    nodes
        Of each table.
    accuracy
        The error aimed for, as a share of each feature's range.
    effort
        Scales the budgets for cells.
    """

    slabs: int
    nodes: int
    accuracy: float
    effort: float = 1.0


@dataclass(frozen=True)
class Decomposition:
    """A program in stores and groups, and for each shape of group its formulas and features.

    `weights` turns costs of the slots into costs of features. It has `width` rows for each group,
    in the order of the steps. `samples` has what was sampled before, if programs share that.
    """

    prepared: Prepared
    groups: Groups
    steps: Steps
    shapes: list[tuple[Formulas, Features]]
    weights: Matrix
    width: int
    samples: Samples | None = None


@dataclass(frozen=True)
class Sampling:
    """The operating points of all shapes at one resolution, and each shape's first point."""

    resolution: Resolution
    clouds: Clouds
    tabulated: list[Tabulated]
    offsets: Ints

    @property
    def work(self) -> float:
        """What it took to sample them, in the units of `Tables.work`."""
        return sum(one.work for one in self.tabulated)


def decompose(
    program: Program,
    boxed: Program,
    resolution: Resolution,
    clock: Clock,
    open_variables: Sequence[int] = (),
    samples: Samples | None = None,
) -> tuple[Decomposition, Sampling]:
    """Take a program apart, pricing more rows until every group is small enough to tabulate.

    `boxed` is the program with propagated bounds. Raises Unfit, with the reason, if that fails.
    `open_variables` are as for `prepare`, and `samples` may be shared by programs that are alike.
    """
    prepared = prepare(program, boxed, np.array(open_variables, dtype=int))
    placed = place(prepared.program)
    priced = np.zeros(len(prepared.program.rows), dtype=bool)
    priced[prepared.pins] = True
    for _ in range(budgets.TEARING_ROUNDS):
        clock.check()
        groups = form_groups(prepared, placed, priced)
        if not len(groups.link):
            raise Unfit("it has no decisions")
        steps = arrange(prepared.program, groups, placed.upstream_first)
        if (wrong := misplaced_rows(groups, steps)).any():
            priced[groups.kept_rows[wrong]] = True
            continue
        large = np.bincount(groups.group)[:-1] > budgets.GROUP_COLUMNS
        if not large.any():
            found = _described(prepared, groups, steps, samples)
            tabulated = _tabulated(found, resolution, clock)
            if all(tabulated):
                return found, _stacked(found, resolution, tabulated)
            for (formulas, _), one in zip(found.shapes, tabulated, strict=True):
                large[formulas.shape.members] = one is None
        longest = _longest_rows(groups, placed, large)
        if not longest.any():
            break
        priced[groups.kept_rows[longest]] = True
    else:
        large = np.ones(len(groups.link), dtype=bool)
    slots = np.flatnonzero(groups.group == np.argmax(large))
    name = groups.program.column_name(slots[0])
    raise Unfit(f"the terms that hold `{name}` tie too many variables of one period together")


def resample(found: Decomposition, resolution: Resolution, clock: Clock) -> Sampling | None:
    """The operating points at another resolution; None if they would be too many."""
    with contextlib.suppress(Unfit):
        if all(tabulated := _tabulated(found, resolution, clock)):
            return _stacked(found, resolution, tabulated)
    return None


def _longest_rows(groups: Groups, placed: Placement, large: Mask) -> Mask:
    """In each large group, the kept rows that hold the most variables."""
    length = row_lengths(placed.row_support)[groups.kept_rows]
    longest = np.zeros(len(large))
    np.maximum.at(longest, groups.row_group, length)
    return large[groups.row_group] & (length > 0.7 * longest[groups.row_group])


def _described(
    prepared: Prepared, groups: Groups, steps: Steps, samples: Samples | None
) -> Decomposition:
    priced, rank = sp.csc_array(groups.priced.matrix), np.argsort(steps.order)
    shapes = shapes_of(groups, steps, prepared.declared)
    described = [
        (formulas_of(shape), features_of(shape, groups, priced, samples is not None))
        for shape in shapes
    ]
    width = max(features.weights.shape[1] for _, features in described)
    entries = []
    for shape, (_, features) in zip(shapes, described, strict=True):
        column, feature = np.nonzero(features.weights)
        rows, slots = (
            rank[shape.members, None] * width + feature,
            shape.first_slot[:, None] + column,
        )
        values = np.tile(features.weights[column, feature], len(shape.members))
        entries.append((rows.ravel(), slots.ravel(), values))
    size = len(rank) * width, groups.program.width
    rows, slots, values = map(np.concatenate, zip(*entries, strict=True))
    weights = from_entries(rows, slots, values, size)
    return Decomposition(prepared, groups, steps, described, weights, width, samples)


def stages_at(found: Decomposition, resolution: Resolution) -> list[Stages]:
    """Each store's steps, with more slabs the less exact they are between two knots."""
    steps, rank = found.steps, np.argsort(found.steps.order)
    limited, bent = np.zeros((2, len(rank)), dtype=bool)
    for formulas, _ in found.shapes:
        own = rank[formulas.shape.members]
        limited[own], bent[own] = not formulas.is_ruled, not formulas.is_straight
    stages = []
    for given in (store.stages for store in steps.stores):
        ruled = given.ruled & (np.diff(np.append(0, np.cumsum(limited))[given.first_group]) == 0)
        is_bent = bent[given.first_group[0] : given.first_group[-1]].any()
        count = resolution.slabs // (1 if (~ruled).mean() > 0.1 else 2 if is_bent else 4)
        slabs = np.where(given.slabs, 1, max(count, 1))
        stages.append(given._replace(ruled=ruled, slabs=slabs))
    return stages


def _knots(shape: Shape, stages: list[Stages]) -> Floats:
    if not shape.looks:
        return np.zeros(1)
    own = stages[shape.store]
    return own.bottom + own.span * (np.arange(own.slabs.max() + 1) / own.slabs.max())


def _tabulated(found: Decomposition, resolution: Resolution, clock: Clock) -> list:
    """Each shape's points, or None for one that is too large."""
    tabulated: list[Tabulated | None] = []
    stages = stages_at(found, resolution)
    most = max(len(formulas.shape.members) for formulas, _ in found.shapes)
    for formulas, features in found.shapes:
        clock.check()
        # The error of a shape that is rare, as those of the first period are, counts for little.
        rarity = min(math.sqrt(most / len(formulas.shape.members)), budgets.RARE_SHAPE_SAVING)
        rarity = rarity if rarity > 3 else 1.0
        accuracy, effort = resolution.accuracy * rarity, resolution.effort / rarity
        knots = _knots(formulas.shape, stages)
        try:
            sample = tabulate if found.samples is None else found.samples.tabulate
            tabulated.append(sample(formulas, features, knots, accuracy, effort))
        except TooLarge:
            tabulated.append(None)
        except Unfit as endless:
            program, (slot,) = found.groups.program, endless.args
            what = "" if program.columns.kind[slot] == VARIABLE else "the term "
            raise Unfit(f"{what}`{program.column_name(slot)}` has no finite range") from None
    return tabulated


def _stacked(found: Decomposition, resolution: Resolution, tabulated: list[Tabulated]) -> Sampling:
    count, order = len(found.steps.order), found.steps.order
    first, knots, features = np.zeros((3, count), dtype=np.int64)
    sizes, clouds = [], 0
    for (formulas, _), one in zip(found.shapes, tabulated, strict=True):
        shape = formulas.shape
        first[shape.members] = clouds + shape.variant * one.clouds
        knots[shape.members], features[shape.members] = one.knots, one.points.low.shape[1]
        sizes.append(np.bincount(one.points.cloud, minlength=len(shape.move) * one.clouds))
        clouds += len(sizes[-1])

    def padded(values: Floats) -> Floats:
        return np.pad(values, ((0, 0), (0, found.width - values.shape[1])))

    spare = np.zeros((1, found.width))  # for a plan to point at, if a group can do nothing
    low = np.concatenate([*(padded(one.points.low) for one in tabulated), spare])
    high = np.concatenate([*(padded(one.points.high) for one in tabulated), spare])
    start = np.append(0, np.cumsum(np.concatenate(sizes)))
    switches = found.steps.switches[order]
    stacked = Clouds(
        first[order],
        knots[order],
        switches,
        features[order],
        start,
        *map(np.ascontiguousarray, (low, high)),
    )
    offsets = np.cumsum([0, *(len(one.values) for one in tabulated)])
    return Sampling(resolution, stacked, tabulated, offsets)

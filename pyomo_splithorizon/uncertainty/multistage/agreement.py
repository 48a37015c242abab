"""Let the scenarios agree on what each stage hands on, and bound that over all paths."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import tolerances
from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...clock import Clock
from ...program.arrays import Floats
from ...relaxation.bounds import Contradiction
from ...relaxation.relax import Recipe
from ..pools import Pool, call_all
from ..shared_stage import SharedStage, require_same_shape
from .draws import Draws
from .staged_scenario import Outline, Survey, Terms

Pools = tuple[tuple[CutPool, ...], ...]  # by the stage that they follow, and by kind


class DeadEnd(Exception):
    """No policy can meet a stage in a scenario. The arguments are the numbers of those two."""


def surveyed(pool: Pool, names: Sequence[Any], terms: Terms, clock: Clock) -> list[Survey]:
    """Return each scenario's survey. Raise ModelError if they differ in more than their data."""
    surveys: list[Survey] = call_all(pool, "survey", [(terms,)] * len(names), clock)
    for survey, name in zip(surveys[1:], names[1:], strict=True):
        both = f"Scenarios {names[0]!r} and {name!r}"
        require_same_shape(surveys[0].opening, survey.opening, both)
    return surveys


def all_states(each: Sequence[Sequence[Sequence[str]]]) -> tuple[tuple[str, ...], ...]:
    """Return for each boundary the names that any of several lists has, in their order."""
    return tuple(tuple(dict.fromkeys(itertools.chain(*own))) for own in zip(*each, strict=True))


def agree(
    pool: Pool, names: Sequence[Any], terms: Terms, recipe: Recipe, clock: Clock
) -> tuple[Terms, Survey, list[Outline]]:
    """Return the terms on which all scenarios are read, the first one's survey, and all outlines.

    Raises
    ------
    ModelError
        If the scenarios differ in structure, or within the first stage.
    """
    surveys = surveyed(pool, names, terms, clock)
    if loose := _differing([survey.fixed for survey in surveys]):
        surveys = surveyed(pool, names, terms := dataclasses.replace(terms, loose=loose), clock)
    states = all_states([survey.states for survey in surveys])
    late = _differing([survey.first_costs for survey in surveys], missing=0.0)
    terms = dataclasses.replace(terms, states=states, late=late)
    outlines: list[Outline] = call_all(pool, "outline", [(terms,)] * len(names), clock)
    with contextlib.suppress(Contradiction):  # which `bounded_pools` meets again
        firsts = [outline.first for outline in outlines]
        SharedStage(firsts, list(map(repr, names)), recipe, option="the first of stage_periods")
    return terms, surveys[0], outlines


def _differing(each: Sequence[Mapping[str, float]], missing: float = np.nan) -> tuple[str, ...]:
    """Return the names whose numbers are not the same in all."""
    names = list(dict.fromkeys(itertools.chain(*each)))
    values = np.array([[own.get(name, missing) for name in names] for own in each], dtype=float)
    is_same = np.isclose(values, values[0], tolerances.NEGLIGIBLE, 0).all(axis=0)
    return tuple(itertools.compress(names, ~is_same))


def bounded_pools(
    pool: Pool, terms: Terms, outlines: Sequence[Outline], draws: Draws, clock: Clock
) -> Pools:
    """Return pools without cuts, whose bounds hold on every path, with limits for what follows.

    A state can be wherever any scenario may take it, and must be where every next one can go on.

    Raises
    ------
    DeadEnd
        If the bounds show that no policy is feasible.
    """
    count, scenarios = len(terms.states), range(len(outlines))
    possible, reach = draws.possible(count + 1), [np.zeros((2, 0))]

    def narrowed(s: int, after: Mapping[int, Floats | None]) -> dict[int, tuple[Floats, Floats]]:
        asked = [(terms, s, reach[s], after[k]) if k in after else None for k in scenarios]
        found = call_all(pool, "narrowed", asked, clock)
        for k in after:
            if not found[k]:
                raise DeadEnd(s, k)
        return {k: found[k] for k in after}

    for s in range(count):
        reach.append(_hull([ends[1] for ends in narrowed(s, dict.fromkeys(possible[s])).values()]))
    pools: list[tuple[CutPool, ...]] = []
    limits: dict[int, Floats] = {}  # by kind, after the stage that is next to be narrowed
    for s in range(count, 0, -1):
        needs = narrowed(s, {k: limits.get(draws.kind(s, k)) for k in possible[s]})
        chances, limits = draws.after(s - 1), {}
        for kind in {draws.kind(s - 1, k) for k in possible[s - 1]}:
            boxes = np.array([needs[k][0] for k in np.flatnonzero(chances[kind]).tolist()])
            limits[kind] = np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])
        own = [outlines[k].boundaries[s - 1] for k in possible[s - 1]]
        boundary = dataclasses.replace(
            own[0],
            integer=np.all([one.integer for one in own], axis=0),
            reach=reach[s],
            declared=_hull([one.declared for one in own]),
        )
        pools.insert(0, tuple(_limited(boundary, limits.get(k)) for k in range(len(chances))))
    narrowed(0, {0: limits.get(0)})
    if all(outline.is_linear for outline in outlines):
        return tuple(pools)
    boundaries = [own[0].boundary for own in pools]
    asked = [(terms, boundaries) if k == 0 else None for k in scenarios]
    curves = call_all(pool, "curves", asked, clock)[0]
    return tuple(
        tuple(one.widened(dataclasses.replace(one.boundary, curves=own)) for one in kinds)
        for kinds, own in zip(pools, curves, strict=True)
    )


def _hull(boxes: Sequence[Floats]) -> Floats:
    return np.array([np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]])


def _limited(boundary: Boundary, limits: Floats | None) -> CutPool:
    """Return a pool with a feasibility cut for each limit that the reach does not imply."""
    pool = CutPool(boundary)
    for side, sign in enumerate((1, -1)) if limits is not None else ():
        assert limits is not None
        edge = boundary.reach[side] + sign * tolerances.SAME_STATE * boundary.units
        for k in np.flatnonzero(sign * limits[side] > sign * edge).tolist():
            pool = pool.with_wall(StageCut.limit(boundary, k, side, limits[side, k]))
    return pool

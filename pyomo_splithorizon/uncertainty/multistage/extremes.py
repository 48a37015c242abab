"""Tell from a model's structure which stores it has, and from a schedule which spill or run dry."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ...program.arrays import Floats, Ints, Mask, entry_rows
from ...program.program import Links, Program
from ...reading.periods import series_name
from ...reading.read import Reading


@dataclass(frozen=True)
class _Stores:
    """A stage's balances: their links and names, and each entry's link, column and outflow."""

    links: Links
    names: list[str]
    link: Ints
    column: Ints
    outflow: Floats
    pivot: Floats


@dataclass(frozen=True)
class Fate:
    """How a store fares in one stage.

    Attributes
    ----------
    spilled, room
        All that it spills, and the least room that it would have had left without doing so.
    is_dry
        Whether it reaches its lowest bound.
    """

    spilled: float = 0.0
    room: float = math.inf
    is_dry: bool = False


def overflows(fates: Iterable[Fate]) -> bool:
    """Return whether a store spills more than it could have held, over the stages of a path.

    Less is no risk: a solver may throw water away wherever that is worth nothing.
    """
    spilled = 0.0
    for fate in fates:
        if spilled > fate.room:
            return True
        spilled += fate.spilled
    return False


class Extremes:
    """Watches the stores of one scenario's stages.

    A spill is the slack of a balance, or an outflow that earns nothing and that nothing else needs.

    Attributes
    ----------
    ranges
        By store, its lowest and highest bound in any period.
    can_spill
        The stores that have a spill.
    """

    def __init__(self, stages: Sequence[Reading]) -> None:
        self._programs, self._stores = [one.program for one in stages], list(map(_stores, stages))
        bounds, refused = defaultdict[str, list[float]](list), set[int]()
        series, idle = list(map(_series, stages)), list[Mask]()
        for program, stores, own in zip(self._programs, self._stores, series, strict=True):
            c = program.columns
            for name, state in zip(stores.names, stores.links.closing.tolist(), strict=True):
                bounds[name] += c.lower[state], c.upper[state]
            idle.append(_idle(program, stores.links))
            refused |= set(own[(c.period > 0) & (own >= 0) & ~idle[-1]].tolist())
        self.ranges = {name: (min(ends), max(ends)) for name, ends in bounds.items()}
        self._spills, self.can_spill = list[Floats](), set[str]()
        for k, (program, stores) in enumerate(zip(self._programs, self._stores, strict=True)):
            is_spill = (idle[k] & ~np.isin(series[k], list(refused)))[stores.column]
            self._spills.append(np.maximum(stores.outflow, 0.0) * is_spill)
            is_loose = (program.rows.lower < program.rows.upper)[stores.links.row]
            spilling = np.append(stores.link[self._spills[-1] > 0], np.flatnonzero(is_loose))
            self.can_spill |= {stores.names[link] for link in spilling.tolist()}

    def met(self, stage: int, point: Floats) -> dict[str, Fate]:
        """Return how each store fares in a stage's schedule."""
        program, stores = self._programs[stage], self._stores[stage]
        rows, levels = program.rows.take(stores.links.row), point[stores.links.closing]
        lowest, highest = np.reshape([self.ranges[name] for name in stores.names], (-1, 2)).T
        size = np.where(np.isfinite(highest - lowest), highest - lowest, np.abs(levels) + 1)
        above = np.maximum(point - np.nan_to_num(program.columns.lower, neginf=0.0), 0.0)
        lost = np.bincount(stores.link, self._spills[stage] * above[stores.column], len(levels))
        slack = (
            np.where(stores.pivot > 0, rows.upper, rows.lower) - rows.matrix @ point
        ) / stores.pivot
        lost, near = lost + np.nan_to_num(slack, posinf=0.0), tolerances.STORE_AT_LIMIT * size
        room, fates = program.columns.upper[stores.links.closing] - levels + near, dict[str, Fate]()
        for name in set(stores.names):
            own = np.array(stores.names) == name
            spilled = np.cumsum(lost[own])
            is_dry = bool((levels <= lowest + near)[own].any())
            fates[name] = Fate(float(spilled[-1]), float((room[own] - spilled).min()), is_dry)
        return fates


def _series(reading: Reading) -> Ints:
    """Return each column's series; -1 for a term or a helper."""
    program, known = reading.program, np.append(reading.periods.series, -1)
    series = np.full(program.width, -1)
    origin = program.columns.origin[program.variables]
    series[program.variables] = known[np.minimum(origin, len(known) - 1)]
    return series


def _stores(reading: Reading) -> _Stores:
    """Leave out the chains that only limit a change, as a ramp does."""
    program, links, series = reading.program, reading.program.links, _series(reading)
    is_loose = (program.rows.lower < program.rows.upper)[links.row]
    is_ramp = is_loose & (np.diff(program.rows.matrix.indptr)[links.row] <= 2)
    matrix = program.rows.matrix[links.row]
    link, j = entry_rows(matrix), matrix.indices
    flows = j[(j != links.opening[link]) & (j != links.closing[link]) & ~is_loose[link]]
    is_ramp |= is_loose & np.isin(links.closing, flows)
    links = links.take(~is_ramp & (series[links.closing] >= 0))
    matrix = program.rows.matrix[links.row]
    link, j = entry_rows(matrix), matrix.indices
    pivot = np.bincount(link, matrix.data * (j == links.closing[link]), len(links.row))
    outflow = matrix.data / pivot[link] * (j != links.opening[link]) * (j != links.closing[link])
    keys = {
        k: series_name(reading.periods.series_keys[k]) for k in set(series[links.closing].tolist())
    }
    return _Stores(
        links, [keys[k] for k in series[links.closing].tolist()], link, j, outflow, pivot
    )


def _idle(program: Program, balances: Links) -> Mask:
    """Return the columns that could be a spill."""
    c, rows = program.columns, program.rows
    other = np.isin(np.arange(len(rows)), balances.row, invert=True)
    in_row, in_equation = (
        np.bincount(rows.matrix[chosen].indices, minlength=program.width) > 0
        for chosen in (other, other & (rows.lower == rows.upper))
    )
    busy = program.with_arguments(c.left >= 0) | program.beside_integers | in_equation
    free_of_charge = (program.cost == 0) & ~in_row
    return ~busy & (c.period > 0) & (program.cost >= 0) & (np.isinf(c.upper) | free_of_charge)

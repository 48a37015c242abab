"""Read a model stage by stage, so that a stage of one scenario can follow that of another.

Each stage is simplified alone. Otherwise its data would find their way into later stages, as those
of `inflow[t] == 0.5 * inflow[t - 1] + rain[t]` do.
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..clock import Clock
from ..errors import ModelError
from ..program.arrays import Ints, from_entries
from ..program.program import NONE, Links, Program
from .canonical import TimedSystem, simplify
from .periods import UNKNOWN
from .polynomials import System
from .read import Expanded, Reading, Source, refusals_named
from .staging import Staging
from .structure import Structure


@dataclass(frozen=True)
class StageReading:
    """One stage of a model.

    Attributes
    ----------
    reading
        Its program has what the stage is handed in period 0, without bounds, and its own periods
        from 1 on.
    incoming, outgoing
        The columns of the states before and after the stage, in the order of their names.
    handed
        The same as `incoming`, as the reading numbers its variables.
    constraints
        The Pyomo constraints that the reading's variables are enough to check.
    """

    reading: Reading
    incoming: Ints
    outgoing: Ints
    handed: Ints
    constraints: list[Any]


class StageReader:
    """Reads the stages of an expanded model.

    Attributes
    ----------
    starts, last
        The labels of each stage's first period, and of the last period of all.
    states
        For each stage but the last, the names of the variables that this model needs to hand on.
    first_costs
        What the objective puts on each of the first stage's states, by name.
    """

    def __init__(self, whole: Expanded, lengths: int | Sequence[int]) -> None:
        with refusals_named(whole.source, whole.system):
            self._whole, self._staging = whole, Staging(whole, lengths)
        source, crossing, seen = whole.source, self._staging.crossing, Counter[int]()
        for v in sorted({v for some in crossing for v in some} - source.variables.keys()):
            seen[origin := source.helpers[v]] += 1
            source.helper_names[v] = f"<part {seen[origin]} of {source.constraint(origin)}>"
        self.starts = [source.labels[min(k, len(source.labels) - 1)] for k in self._staging.starts]
        self.last = source.labels[-1]
        self.states = [[source.variable(v) for v in some] for some in crossing]
        self.first_costs = {
            source.variable(v): sum(self._staging.costs_of(0, v).values())
            for v in (crossing[0] if crossing else ())
        }

    def stages(
        self, states: Sequence[Sequence[str]], late: Sequence[str], clock: Clock
    ) -> list[StageReading]:
        """Return the stages, handing on the named `states`, which must include the model's own.

        `late` names the first stage's states whose cost is data of the next; see `defer_costs`.

        Raises
        ------
        ModelError
            If the model has no such variable by the end of that stage.
        """
        staging, source = self._staging, self._whole.source
        known = {source.variable(v): v for some in staging.crossing for v in some}
        if not all(name in known for names in states for name in names):
            known |= {variable.name: v for v, variable in source.variables.items()}
        for s, names in enumerate(states):
            for name in names:
                if name not in known or staging.stage[known[name]] > s:
                    raise ModelError(
                        f"`{name}` should be handed on before period {self.starts[s + 1]}, and "
                        "this model does not decide it by then. Build the same model for all "
                        "scenarios, and for a policy the one that it was trained on. Vary only "
                        "its data."
                    )
        staging.defer_costs([known[name] for name in late])
        numbers = [[], *([known[name] for name in names] for names in states), []]
        return [self._stage(s, numbers[s], numbers[s + 1], clock) for s in range(len(self.starts))]

    def _stage(self, s: int, before: list[int], after: list[int], clock: Clock) -> StageReading:
        staging, whole = self._staging, self._whole
        own, rows = np.flatnonzero(staging.stage == s), np.flatnonzero(staging.row_stage == s)
        variables = np.union1d(own, before).astype(int)
        system = whole.system.part(variables.tolist(), rows.tolist(), staging.costs[s])
        handed, handed_on = (np.searchsorted(variables, some) for some in (before, after))
        system.kept = {*handed.tolist(), *handed_on.tolist()}
        for v in handed.tolist():  # their bounds are those of another scenario
            system.lower[v], system.upper[v] = -math.inf, math.inf
        first = int(staging.decided[own].min(initial=staging.starts[s]))
        indexed, series = staging.period[variables] - first + 1, staging.series[variables]
        part = self._part(system, variables, first)
        with refusals_named(part.source, system):
            timed = _TimedStage(
                self._links(rows, variables), system, indexed, series, part.structure
            )
            bounded_by = simplify(timed, clock)
            reading = part.reading(timed, bounded_by, clock)
        origin = reading.program.columns.origin[reading.program.variables]
        incoming, outgoing = (np.searchsorted(origin, some) for some in (handed, handed_on))
        reading = dataclasses.replace(reading, program=_handed(reading.program, incoming))
        constraints = [whole.source.constraints[k] for k in staging.constraints[s].tolist()]
        return StageReading(reading, incoming, outgoing, handed, constraints)

    def _part(self, system: System, variables: Ints, first: int) -> Expanded:
        """Return a stage's system with the user's names for it. `first` is its first period."""
        whole, source, periods = self._whole, self._whole.source, self._whole.periods

        def renumbered(named: dict[int, Any]) -> dict[int, Any]:
            return {k: named[v] for k, v in enumerate(variables.tolist()) if v in named}

        stop = int(self._staging.decided[variables].max(initial=first)) + 1
        labels = [source.period(k) for k in range(first - 1, stop)]
        names = Source(source.objective, source.constraints, renumbered(source.variables))
        names.helpers, names.labels = system.helpers, labels
        names.helper_names = renumbered(source.helper_names)
        indexed = np.append(periods.period, UNKNOWN)[np.minimum(variables, len(periods.period))]
        periods = dataclasses.replace(
            periods, period=indexed, series=self._staging.series[variables]
        )
        return Expanded(names, system, Structure.of(system), periods, whole.nonlinear)

    def _links(self, rows: Ints, variables: Ints) -> Links:
        """Return the whole model's state equations among some rows, by the numbers of a stage."""
        links = self._staging.links.take(np.isin(self._staging.links.row, rows))
        opening = np.searchsorted(variables, links.opening)
        return Links(
            np.searchsorted(rows, links.row),
            np.where(np.isin(links.opening, variables), opening, NONE),
            np.searchsorted(variables, links.closing),
            links.chain,
        ).take(np.isin(links.closing, variables))


class _TimedStage(TimedSystem):
    """A stage's system, which keeps the whole model's state equations as it is simplified."""

    def __init__(self, inherited: Links, *arguments: Any) -> None:
        self._inherited, self.balances = inherited, frozenset(inherited.row.tolist())
        super().__init__(*arguments)

    def refresh(self, structure: Structure | None = None) -> None:
        super().refresh(structure)
        self.links = _with_inherited(self, self._inherited)


def _with_inherited(timed: TimedSystem, inherited: Links) -> Links:
    """Return a stage's state equations, with those that it is too short to show by itself."""
    found, rows = timed.links, timed.system.rows
    inherited = inherited.take(
        ~np.isin(inherited.row, found.row) & ~np.isin(inherited.closing, found.closing)
    )
    stays, opens = (
        np.array([(v,) in rows[r] for r, v in zip(inherited.row, side, strict=True)], dtype=bool)
        for side in (inherited.closing, inherited.opening)
    )
    if not stays.any():
        return found
    opens &= ~np.isin(inherited.opening, found.opening)
    inherited = dataclasses.replace(inherited, opening=np.where(opens, inherited.opening, NONE))
    links, size = Links.joined([found, inherited.take(stays)]), len(timed.period)
    tied = links.take(links.opening != NONE)
    graph = from_entries(tied.opening, tied.closing, np.ones(len(tied.row)), (size, size))
    chain = np.unique(connected_components(graph)[1][links.closing], return_inverse=True)[1]
    links = dataclasses.replace(links, chain=chain)
    return links.take(np.lexsort((timed.period[links.closing], chain)))


def _handed(program: Program, incoming: Ints) -> Program:
    """Return the program with `incoming`, and terms of those alone, in period 0 and all else later.

    No row decides them, so none is their state equation, as a cyclic store's last one may seem.
    """
    c, period = program.columns, np.maximum(program.columns.period, 1)
    period[incoming] = 0
    for products, curved in program.layers:
        period[products] = np.maximum(period[c.left[products]], period[c.right[products]])
        period[curved] = period[c.left[curved]]
    links = program.links.take(~np.isin(program.links.closing, incoming))
    links = dataclasses.replace(links, chain=np.unique(links.chain, return_inverse=True)[1])
    return dataclasses.replace(program.with_columns(period=period), links=links)

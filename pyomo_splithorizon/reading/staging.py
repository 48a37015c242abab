"""Give each variable, row and cost of an expanded model its stage, and find what crosses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .. import budgets
from ..errors import OptionError
from ..program.arrays import Ints, Matrix, entry_rows, from_entries, row_max
from ..program.program import NONE, Links
from .definitions import binding_level
from .periods import UNKNOWN, spread
from .polynomials import Monomial, Polynomial, add_into
from .read import Expanded
from .running_sums import difference_running_sums
from .structure import Structure


class Staging:
    """A model's system, rewritten in place so that little crosses from one stage to the next.

    A variable is in the stage that decides it. A row, or a term of the objective, is in the stage
    of its latest variable. The objective's constant is in the last stage.

    Parameters
    ----------
    lengths
        The periods of every stage, or of each.

    Attributes
    ----------
    starts
        Shape (stages,). Each stage's first period.
    period, decided, series, stage
        By variable: the period of its index, that in which it is decided, its series, its stage.
    row_stage, costs
        Each row's stage, and each stage's part of the objective.
    crossing
        For each stage but the last, the variables up to it that later stages use.
    links
        The state equations of the whole system.
    constraints
        For each stage, the numbers of the constraints that its own variables and those that it is
        handed are enough to evaluate.

    Raises
    ------
    OptionError
        If `lengths` do not fit the horizon.
    """

    def __init__(self, whole: Expanded, lengths: int | Sequence[int]) -> None:
        self._whole, system = whole, whole.system
        before, structure = list(system.rows), whole.structure
        # A sum that is missed would take its earlier periods' data from the wrong scenario.
        families = None
        if len(whole.periods.labels) < 2 * budgets.SHORTEST_RUNNING_SUM:
            owners = [*(c.parent_component() for c in whole.source.constraints), None]
            families = [id(owners[origin]) for origin in system.row_origin]
        if difference_running_sums(system, structure, families, from_limit=True):
            structure = Structure.of(system)
        self._rewritten = {r for r, row in enumerate(before) if system.rows[r] is not row}
        added = 0, len(system.lower) - len(whole.periods.period)
        indexed = np.pad(whole.periods.period, added, constant_values=UNKNOWN)
        self.series = np.pad(whole.periods.series, added, constant_values=-1)
        holds = structure.incidence(system)
        self.period = spread(indexed, self._by_constraint(holds))
        self.links = structure.links(system, self.period, self.series)
        self.decided = _decided(self.period, self.series, self.links, holds)
        self.starts = _starts(lengths, *self._horizon(indexed != UNKNOWN, holds))
        self.stage = np.maximum(np.searchsorted(self.starts, self.decided, "right") - 1, 0)

        self._cost_totals(indexed == UNKNOWN, structure, holds)
        if self._sum_by_stage(holds) | len(self._rewritten):
            holds = Structure.of(system).incidence(system)
        self.row_stage = row_max(holds, self.stage[holds.indices], 0)
        last_use = self.stage.copy()
        np.maximum.at(last_use, holds.indices, self.row_stage[entry_rows(holds)])
        self.costs = self._costs(last_use)
        crosses = np.flatnonzero(last_use > self.stage)
        self.crossing: list[list[int]] = [
            crosses[(self.stage[crosses] <= s) & (last_use[crosses] > s)].tolist()
            for s in range(len(self.starts) - 1)
        ]
        self.constraints = self._constraints(holds)

    def _by_constraint(self, holds: Matrix) -> Matrix:
        """Join the rows of each constraint, so that a helper is decided where it is used."""
        origin = np.array(self._whole.system.row_origin, dtype=int)
        rows = np.arange(len(origin))
        joined = np.where(origin == NONE, origin.max(initial=0) + 1 + rows, origin)
        shape = joined.max(initial=0) + 1, len(rows)
        return from_entries(joined, rows, np.ones(len(rows)), shape) @ holds

    def _horizon(self, is_indexed: Ints, holds: Matrix) -> tuple[int, int]:
        """Return the first period and the one after the last, without an end that has no flows.

        Such an end, as in a time set from 0 to n, only holds the opening or the closing levels.
        """
        states = np.append(self.links.closing, self.links.opening[self.links.opening != NONE])
        flows = np.setdiff1d(self.series[holds[self.links.row].indices], self.series[states])
        counted = is_indexed & np.isin(self.series, flows) if len(flows) else is_indexed
        stop = int(self.decided[is_indexed].max(initial=0)) + 1
        counts = np.bincount(np.maximum(self.decided[counted], 0), minlength=stop)
        if stop < 2:
            return 0, 1
        is_bare = counts[[0, -1]] <= (0 if len(flows) else counts[[1, -2]] // 2)
        first = int(is_bare[0] and counts[1] > 0)
        return first, stop - int(is_bare[1] and counts[-2] > 0)

    def _cost_totals(self, is_timeless: Ints, structure: Structure, holds: Matrix) -> None:
        """Move the cost of a variable such as `profit == sum(...)` onto the parts of its sum."""
        system, linear = self._whole.system, structure.linear.tocsc()
        uses = np.bincount(holds.indices, minlength=len(is_timeless))
        waiting = np.flatnonzero(is_timeless & (self.stage > 0) & (np.diff(linear.indptr) == uses))
        rows_of = {v: linear[:, [v]].indices.tolist() for v in waiting.tolist()}
        curved = system.variables_in(m for m in system.objective if len(m) != 1 or m[0] < 0)
        used: set[int] = set()
        while v := next(((v,) for v in rows_of if (v,) in system.objective), None):
            rows = [r for r in rows_of.pop(v[0]) if system.rows[r]]
            is_free = system.lower[v[0]] == -system.upper[v[0]] == -np.inf and len(rows) == 1
            is_free &= not (system.integer[v[0]] or v[0] in curved)
            defining = [r for r in rows if r not in used and (is_free or structure.equality[r])]
            r = max(defining, key=structure.length.__getitem__, default=None)
            if r is None or (level := binding_level(system, r, v[0])) is None:
                continue
            row = system.rows[r]
            add_into(system.objective, row | {(): -level}, -system.objective[v] / row[v])
            used.add(r)
            if is_free:
                self._rewritten.add(r)
                system.drop_row(r)

    def _latest(self, monomial: Monomial, numbers: Ints) -> int:
        return max(numbers[self._whole.system.variable_of(factor)] for factor in monomial)

    def _sum_by_stage(self, holds: Matrix) -> bool:
        """Carry a sum over time, such as a budget, as one state. Return whether there was any."""
        system, stage, period = self._whole.system, self.stage, self.decided
        latest, added = row_max(holds, stage[holds.indices], 0), list[int]()
        reach = row_max(holds, period[holds.indices], 0) + row_max(holds, -period[holds.indices], 0)
        lengths = np.diff(self.starts, append=period.max() + 1)
        crosses = latest + row_max(holds, -stage[holds.indices], 0) > 0
        for r in np.flatnonzero(crosses & (2 * reach > lengths[latest])).tolist():
            row = system.rows[r]
            kinds = {m: tuple(self.series[system.variable_of(f)] for f in m) for m in row}
            repeats, parts = Counter(kinds.values()), dict[int, Polynomial]()
            for monomial, kind in kinds.items():
                if repeats[kind] > 2 and (own := self._latest(monomial, stage)) < latest[r]:
                    parts.setdefault(own, {})[monomial] = row.pop(monomial)
            system.origin, so_far = system.row_origin[r], dict[Monomial, float]()
            for own in range(min(parts, default=latest[r]), latest[r]):
                total = (system.add_helper(),)
                system.add_row(so_far | parts.get(own, {}) | {total: -1.0}, 0.0, 0.0)
                so_far = {total: 1.0}
                added.append(own)
                self._rewritten.add(r)
            row |= so_far
        ends = self.starts[np.array(added, dtype=int) + 1] - 1
        self.period, self.decided = np.append(self.period, ends), np.append(period, ends)
        self.series = np.pad(self.series, (0, len(added)), constant_values=-1)
        self.stage = np.append(stage, np.array(added, dtype=int))
        return bool(added)

    def _costs(self, last_use: Ints) -> list[Polynomial]:
        """Return each stage's part of the objective, and note in `last_use` what it needs."""
        system, stage = self._whole.system, self.stage.tolist()
        costs: list[Polynomial] = [{} for _ in self.starts]
        for monomial, weight in system.objective.items():
            held = [system.variable_of(factor) for factor in monomial]
            own = max((stage[v] for v in held), default=len(costs) - 1)
            costs[own][monomial] = weight
            for v in held:
                if stage[v] < own:
                    last_use[v] = max(last_use[v], own)
        return costs

    def defer_costs(self, late: list[int]) -> None:
        """Move the cost of some states of the first stage, and of their like in all, to the next.

        That is for a cost whose data belong to later periods, as in `price[t] * level[t]`.
        """
        kinds = {(self.series[v], self.decided[v] - self.starts[1]) for v in late}
        for s, states in enumerate(self.crossing if late else ()):
            for v in states:
                if (self.series[v], self.decided[v] - self.starts[s + 1]) in kinds:
                    for monomial in self.costs_of(s, v):
                        self.costs[s + 1][monomial] = self.costs[s].pop(monomial)

    def costs_of(self, stage: int, variable: int) -> Polynomial:
        """Return the terms of a stage's cost that hold one variable and no other."""
        held = self._whole.system.variables_in
        return {m: weight for m, weight in self.costs[stage].items() if held([m]) == {variable}}

    def _constraints(self, holds: Matrix) -> list[Ints]:
        system, variables = self._whole.system, self._whole.source.variables
        origin, row = np.array(system.row_origin, dtype=int), entry_rows(holds)
        # An Expression that acts as a state is evaluated from the start of the horizon.
        hidden = np.zeros(len(self.stage), dtype=bool)
        hidden[[k for k, v in variables.items() if not v.is_variable_type()]] = True
        is_helper = np.isin(holds.indices, list(system.helpers))
        unseen = hidden[holds.indices] | (
            is_helper & (self.stage[holds.indices] < self.row_stage[row])
        )
        stage = np.zeros(len(self._whole.source.constraints) + 1, dtype=int)
        np.maximum.at(stage, origin, self.row_stage)
        stage[origin[[*self._rewritten, *row[unseen]]]] = NONE
        return [np.flatnonzero(stage[:-1] == s) for s in range(len(self.starts))]


def _decided(period: Ints, series: Ints, links: Links, holds: Matrix) -> Ints:
    """`level[t + 1] == level[t] + flow[t]` decides `level[t + 1]` in period t.

    An equation without flows goes by its chain's others. A chain without any, such as an inflow
    with a memory, counts as early only if it goes on after the last flow.
    """
    is_state = np.isin(np.arange(len(period)), np.append(links.opening, links.closing))
    equations, decided = holds[links.row], period.copy()
    flows = np.where(is_state, UNKNOWN, period)
    latest = row_max(equations, flows[equations.indices], UNKNOWN)
    has_flows, is_early = latest != UNKNOWN, latest < period[links.closing]
    votes = np.bincount(links.chain, has_flows * (2 * is_early - 1))
    goes_on = np.bincount(
        links.chain, period[links.closing] > flows[series >= 0].max(initial=UNKNOWN)
    )
    usual = np.where(votes != 0, votes > 0, goes_on > 0)
    decided[links.closing] -= np.where(has_flows, is_early, usual[links.chain])
    return decided


def _starts(lengths: int | Sequence[int], first: int, stop: int) -> Ints:
    """Return the first period of each stage."""
    if isinstance(lengths, int):
        return np.arange(first, stop, lengths)
    if sum(lengths) != stop - first:
        raise OptionError(
            f"stage_periods add up to {sum(lengths)}, and the model has {stop - first} periods. "
            "Make them add up to that."
        )
    return first + np.cumsum([0, *lengths[:-1]], dtype=int)

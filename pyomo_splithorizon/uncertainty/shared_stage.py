"""The one first stage that all scenarios share, put together from what each reports."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import tolerances
from ..benders.cuts import Cut
from ..benders.second_stage import Evaluation
from ..benders.table_tail import TableTail
from ..clock import Clock
from ..errors import ModelError
from ..program.arrays import Floats, Ints
from ..program.curves import SQUARE
from ..program.program import Program
from ..relaxation.new_terms import ProgramBuilder
from ..relaxation.relax import Recipe, relax
from ..results.value_function import Feature
from ..stores.future import Future
from .foresight import renumbered
from .scenario import Opening


@dataclass(frozen=True)
class _Names:
    first: Opening

    def variable(self, origin: int) -> str:
        assert self.first.first is not None
        program = self.first.first
        column = program.variables[program.columns.origin[program.variables] == origin][0]
        return str(self.first.features[column][1])

    def constraint(self, origin: int) -> str:
        return "the first stage"

    def period(self, position: int) -> str:
        return str(self.first.labels[min(position, len(self.first.labels) - 1)])


class SharedStage:
    """The scenarios' common first stage, and the maps between its columns and each scenario's.

    Columns are matched by their `Feature`. A cost that later periods put on a state may differ by
    scenario, so the difference from the first scenario's goes into the cuts.

    Parameters
    ----------
    futures
        For each scenario, those of its `Foresight`. The state gets the columns that they need.
    option
        The one that sets the stage's length, for messages.

    Attributes
    ----------
    first, features
        The first scenario's exact periods, and the feature of each of their columns.
    relaxed
        The shared stage with its terms enclosed, within the bounds of all scenarios.
    columns
        For each scenario, the numbers in `relaxed` of its first-stage columns.
    state
        The columns of `relaxed` that any scenario's second stage depends on.
    guess
        Shape (relaxed.width,). A start for the first solve.

    Raises
    ------
    ModelError
        If the scenarios differ in structure, or within the first stage.
    Contradiction
        If their bounds leave no common point.
    """

    def __init__(
        self,
        openings: Sequence[Opening],
        names: Sequence[str],
        recipe: Recipe,
        futures: Sequence[Sequence[Future]] = (),
        option: str = "exact_periods",
    ) -> None:
        base = openings[0]
        assert base.first is not None
        self.first, self.features = base.first, base.features
        self._builder = ProgramBuilder(dataclasses.replace(base.first, names=_Names(base)))
        self._known = {feature: j for j, feature in enumerate(base.features)}
        for opening, name in zip(openings[1:], names[1:], strict=True):
            require_same_shape(base, opening, f"Scenarios {names[0]} and {name}")
        self.columns = [
            self._columns(o.features, name) for o, name in zip(openings, names, strict=True)
        ]
        states = [self._columns(o.state, name) for o, name in zip(openings, names, strict=True)]
        tabulated = [
            self._columns(_features(future, opening), name)
            for own, opening, name in zip(futures, openings, names, strict=False)
            for future in own
        ]
        self.state = np.unique(np.concatenate(states + tabulated))
        self._positions = [np.searchsorted(self.state, state) for state in states]
        self._variables = [
            columns[o.first.variables]
            for columns, o in zip(self.columns, openings, strict=True)
            if o.first
        ]

        program, self._extra = self._builder.program, []
        lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
        for opening, columns, name in zip(openings, self.columns, names, strict=True):
            assert opening.first is not None
            cost = np.bincount(columns, opening.first.cost, program.width) - program.cost
            self._extra.append(cost[self.state])
            cost[self.state] = 0.0
            where = _difference(program, base, opening, columns, cost)
            if where is not None:
                raise ModelError(
                    f"Scenarios {names[0]} and {name} differ within the first stage, in {where}. "
                    f"Give all the same data for the first {base.exact_periods} periods, or lower "
                    f"{option}."
                )
            lower[columns] = np.maximum(lower[columns], opening.lower)  # type: ignore[arg-type]
            upper[columns] = np.minimum(upper[columns], opening.upper)  # type: ignore[arg-type]
        program = dataclasses.replace(program.with_bounds(lower, upper), constant=0.0)
        self.relaxed = relax(program, program.periods, recipe)
        self.guess = np.zeros(self.relaxed.width)
        self.guess[self.columns[0]] = base.guess

    def _columns(self, features: Sequence[Feature], name: str) -> Ints:
        if features == self.features:  # in which two helpers of one constraint have one name
            return np.arange(len(features))
        return np.array([self._column(feature, name) for feature in features], dtype=int)

    def _column(self, feature: Feature, name: str) -> int:
        if feature not in self._known:
            builder, kind = self._builder, feature[0]
            if kind == "variable":
                raise ModelError(
                    f"Scenario {name} has `{feature[1]}` free in the first stage, and the first "
                    "scenario does not. Build the same model for all, with the same first periods."
                )
            last = np.array([self._column(feature[2], name)])
            if kind == "curve":
                column = builder.curves(builder.curve_number(feature[1]), last)
            else:
                column = builder.products(
                    np.array([self._column(feature[1], name)]), last, 0 * last
                )
            self._known[feature] = int(column[0])
        return self._known[feature]

    def state_for(self, scenario: int, state: Floats) -> Floats:
        """Return a scenario's own state, from values over `state`."""
        return state[self._positions[scenario]]

    def decisions_for(self, scenario: int, point: Floats) -> Floats:
        """Return a scenario's first-stage variables, from a point over `relaxed`."""
        return point[self._variables[scenario]]

    def slope_from(self, scenario: int, slope: Floats) -> Floats:
        """Return a slope in a scenario's first-stage variables as one over `relaxed`."""
        return np.bincount(self._variables[scenario], slope, self.relaxed.width)

    def extra_cost(self, scenario: int, state: Floats) -> float:
        """Return how much more a scenario pays for the shared state than the first scenario."""
        return float(self._extra[scenario] @ state)

    def shared(self, scenario: int, found: Evaluation, state: Floats) -> Evaluation:
        """Return a scenario's evaluation as one on the shared state, with its extra cost."""
        cut = found.cut
        slope = np.bincount(self._positions[scenario], cut.slope, len(self.state)).astype(float)
        slope += 0.0 if cut.feasibility else self._extra[scenario]
        cost = found.cost + self.extra_cost(scenario, state)
        return Evaluation(Cut(cut.intercept, slope, state, cut.feasibility), cost)

    def tails(self, scenario: int, futures: Sequence[Future]) -> list[TableTail]:
        """Return a scenario's futures as second stages, but for any that need more than `state`.

        Each gives two: one whose cuts bend to meet the tables, and one whose cuts are straight.
        """
        moved = [renumbered(future, self.columns[scenario]) for future in futures]
        for future in tuple(moved):
            stores = [dataclasses.replace(store, straight=True) for store in future.stores]
            moved.append(dataclasses.replace(future, stores=stores))
        tails = (TableTail(self.relaxed, future, self.guess, None) for future in moved)
        return [tail for tail in tails if np.isin(tail.state, self.state).all()]

    def table_cut(self, scenario: int, tail: TableTail, state: Floats) -> Cut:
        """Return a scenario's cut from one of its `tails`, as `shared` would give it."""
        own, slope = np.searchsorted(self.state, tail.state), self._extra[scenario].copy()
        cut = tail.evaluate(state[own], math.inf, Clock()).cut
        slope[own] += cut.slope
        return Cut(cut.intercept, slope, state)


def _features(future: Future, opening: Opening) -> list[Feature]:
    """Return what the cuts from a future are on."""
    handed = [future.columns, *(np.append(store.switches, store.state) for store in future.stores)]
    squares = [("curve", SQUARE, opening.features[store.state]) for store in future.stores]
    return [*(opening.features[j] for j in np.concatenate(handed)), *squares]


def require_same_shape(base: Opening, other: Opening, both: str) -> None:
    """Raise ModelError if two scenarios, which `both` names, differ in more than their data."""
    remedy = "Build the same model for all, and vary only its data."
    if base.maximize != other.maximize:
        raise ModelError(f"{both} differ in structure: one maximises, one minimises. {remedy}")
    for name in sorted((base.shape - other.shape) + (other.shape - base.shape)):
        counts = f"{base.shape[name]} members in one and {other.shape[name]} in the other"
        raise ModelError(f"{both} differ in structure: `{name}` has {counts}. {remedy}")
    for a, b in zip(base.labels, other.labels, strict=False):
        if a != b:
            raise ModelError(
                f"{both} differ in structure: one has the period {a}, one {b}. {remedy}"
            )


def _difference(
    program: Program, base: Opening, other: Opening, columns: Ints, cost: Floats
) -> str | None:
    """Return where another scenario's first stage differs from the first's, or None."""
    assert base.first is not None and other.first is not None
    mine, theirs = program.rows, other.first.rows
    for name in sorted(set(base.row_names) ^ set(other.row_names)):
        return f"`{name}`"
    for name in sorted(
        {base.features[j][1] for j in base.first.variables} - {f[1] for f in other.features}
    ):
        return f"`{name}`"
    if base.row_names != other.row_names:
        return "the order of its constraints"
    moved = theirs.matrix.copy()
    matrix = type(moved)((moved.data, columns[moved.indices], moved.indptr), mine.matrix.shape)
    excess = abs(matrix - mine.matrix) - tolerances.NEGLIGIBLE * abs(mine.matrix)
    differs = (excess > 0).sum(axis=1) > 0
    for a, b in ((mine.lower, theirs.lower), (mine.upper, theirs.upper)):
        differs |= ~np.isclose(a, b, tolerances.NEGLIGIBLE, 0)
    if differs.any():
        return f"`{base.row_names[np.argmax(differs)]}`"
    c, own, variables = program.columns, other.first.columns, other.first.variables
    for a, b in ((c.lower, own.lower), (c.upper, own.upper), (c.integer, own.integer)):
        differs = ~np.isclose(a[columns[variables]], b[variables], tolerances.NEGLIGIBLE, 0)
        if differs.any():
            return f"the bounds of `{program.column_name(columns[variables][np.argmax(differs)])}`"
    if (differs := np.abs(cost) > tolerances.NEGLIGIBLE * np.abs(program.cost)).any():
        return f"the objective's coefficient of `{program.column_name(np.argmax(differs))}`"
    return None

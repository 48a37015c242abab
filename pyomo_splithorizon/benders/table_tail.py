"""A second stage whose cuts come from the store tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..clock import Clock
from ..program.arrays import Floats
from ..program.curves import SQUARE
from ..program.program import Program
from ..relaxation.new_terms import ProgramBuilder
from ..stores.future import Future
from .cuts import Cut
from .second_stage import Evaluation, SecondStage
from .tail import Tail


def with_squares(relaxed: Program, future: Future) -> tuple[Program, Floats]:
    """Return the program with a column for the square of each store's state, and those columns."""
    builder = ProgramBuilder(relaxed)
    states = np.array([store.state for store in future.stores], dtype=int)
    squares = builder.curves(builder.curve_number(SQUARE), states)
    return builder.finished(), squares


class TableTail:
    """The periods after the exact ones, valued by the tables or by an LP, whichever says more.

    Parameters
    ----------
    relaxed
        It must have the squares that `with_squares` adds.
    linear
        The same periods as an LP, if that is to be asked too. Only it gives feasibility cuts.

    Attributes
    ----------
    state
        The columns of the relaxed program that the first stage hands over.
    """

    def __init__(
        self, relaxed: Program, future: Future, guide: Floats, linear: Tail | None
    ) -> None:
        self._future, self._linear, self._guide = future, linear, guide
        self._squares = with_squares(relaxed, future)[1]
        parts = [
            future.columns,
            self._squares,
            *(np.append(s.switches, s.state) for s in future.stores),
        ]
        self.state = np.unique(np.concatenate(parts + ([linear.state] if linear else []))).astype(
            int
        )

    @property
    def last(self) -> SecondStage | None:
        """The LP behind the last evaluation, if there is one."""
        return self._linear.last if self._linear else None

    def opening_cuts(self, states: Sequence[Floats], clock: Clock) -> Iterator[Cut]:
        """Yield a cut at the guide, then the LP's first, then one at each state."""
        yield self._table_cut(self._guide[self.state])
        if self._linear:
            for cut in self._linear.opening_cuts((), clock):
                yield self._widened(cut, self._guide[self.state])
        for state in states:
            yield self.evaluate(state, math.inf, clock).cut

    def evaluate(self, state: Floats, enough: float, clock: Clock) -> Evaluation:
        """Return the higher cut at the state. The LP is spared if the tables' is above `enough`."""
        cut = self._table_cut(state)
        found = Evaluation(cut, cut.value(state))
        if not self._linear:
            return found
        own = state[np.searchsorted(self.state, self._linear.state)]
        other = self._linear.evaluate(own, enough, clock)
        if other.cut.feasibility or other.cut.value(own) > found.cost:
            cut = self._widened(other.cut, state)
        return Evaluation(cut, max(found.cost, other.cost))

    def _widened(self, cut: Cut, trial: Floats) -> Cut:
        assert self._linear is not None
        slope = np.zeros(len(self.state))
        slope[np.searchsorted(self.state, self._linear.state)] = cut.slope
        return Cut(cut.intercept, slope, trial, cut.feasibility)

    def _table_cut(self, state: Floats) -> Cut:
        future, (point, slope) = self._future, np.zeros((2, len(self._guide)))
        point[self.state], slope[future.columns], intercept = state, future.slopes, future.constant
        for store, square in zip(future.stores, self._squares, strict=True):
            constant, linear, bend, flips = store.cut(point)
            slope[[store.state, square]] += linear, bend
            slope[store.switches] += flips
            intercept += constant
        return Cut(float(intercept), slope[self.state], state)

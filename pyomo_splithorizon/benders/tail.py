"""A second stage of any length. A long one is solved whole only to confirm a state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .. import budgets
from ..clock import Clock
from ..program.arrays import Floats
from ..program.program import Program
from ..solvers.lp.highs import Highs
from ..solvers.protocols import Solution
from .cuts import Cut
from .second_stage import Evaluation, SecondStage, cut_from_duals, state_columns
from .settings import Settings


class Tail:
    """All the periods after the exact ones, as one second stage.

    In a long tail, the periods near the split stay in HiGHS, and cuts stand for the rest.

    Attributes
    ----------
    state
        The columns of the relaxed program that the first stage hands over.
    last
        The stage behind the last evaluation: the near periods, or all of them.
    """

    def __init__(self, relaxed: Program, whole: Solution, settings: Settings) -> None:
        self._relaxed, self._whole, self._start = relaxed, whole, settings.exact_periods
        self.state = state_columns(relaxed, self._start)
        rows = np.cumsum(np.bincount(relaxed.row_period, minlength=relaxed.periods)[self._start :])
        near = max(int(np.searchsorted(rows, budgets.NEAR_TAIL_ROWS)), budgets.NEAR_TAIL_PERIODS)
        self._stop = self._start + near
        self._beyond: list[Cut] = []
        self._near: SecondStage | None = None
        self._full: SecondStage | None = None
        if settings.nested and whole.duals is not None and 2 * near < len(rows):
            self._learn(whole.duals)
        if not self._beyond or not settings.recover or rows[-1] <= settings.longest_tail:
            warm = settings.nested and not self._beyond and rows[-1] <= 10 * budgets.NEAR_TAIL_ROWS
            self._full = SecondStage(relaxed, self._start, Highs if warm else settings.lp)
        self.last: SecondStage

    def _learn(self, duals: Floats) -> None:
        cut = cut_from_duals(self._relaxed, self._stop, duals)
        if math.isfinite(cut.intercept):
            self._beyond.append(cut)
            self._near = None

    def opening_cuts(self, states: Sequence[Floats], clock: Clock) -> Iterator[Cut]:
        """Yield the cut that the whole relaxation's duals give, then one made at each state."""
        whole = self._whole
        if whole.duals is not None and whole.point is not None:
            cut = cut_from_duals(self._relaxed, self._start, whole.duals)
            if math.isfinite(cut.intercept):
                yield dataclasses.replace(cut, trial=whole.point[self.state])
        for state in states:
            yield self.evaluate(state, math.inf, clock).cut

    def evaluate(self, state: Floats, enough: float, clock: Clock) -> Evaluation:
        """Return a cut at the state, and the tail's cost from there.

        The near periods answer alone if their cut is above `enough` at the state, or if the tail is
        too long to solve whole. The cost is then a lower estimate.
        """
        if self._beyond and (self._full is None or enough < math.inf):
            self.last = self._near = self._near or SecondStage(
                self._relaxed, self._start, Highs, self._stop, self._beyond
            )
            found = self.last.evaluate(state, clock)
            if self._full is None or found.cut.feasibility or found.cut.value(state) > enough:
                return found
        assert self._full is not None
        self.last, found = self._full, self._full.evaluate(state, clock)
        if self._beyond and not found.cut.feasibility:
            self._learn(self._full.duals)
        return found

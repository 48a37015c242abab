"""One scenario, wherever it lives: its model, its relaxation, its tables and its second stage."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as Condition

from .. import budgets, tolerances
from ..benders.cuts import Cut
from ..benders.second_stage import Evaluation
from ..benders.settings import Stopping
from ..benders.split import Split
from ..benders.tail import Tail
from ..clock import Clock, OutOfTime
from ..errors import ModelError, SplitHorizonError
from ..pipeline.bounding import SingleOutcome, relax_and_bound
from ..pipeline.ending import ending_of
from ..pipeline.outcome import Outcome, latest, until_stopped
from ..pipeline.tabulating import improved, tabulate, usual_work
from ..plugins import messages
from ..plugins.loading import Values
from ..plugins.problem import Problem
from ..plugins.solve import checked, model_not_collected, tables_of
from ..program.arrays import Floats
from ..program.linear import LinearProgram, first_order
from ..program.program import VARIABLE, Program
from ..program.slices import restricted, with_fixed, without_implied
from ..recovery.incumbent import Incumbent, Schedule
from ..recovery.schedules import follow_guide
from ..results.report import Report
from ..results.value_function import Feature, feature_of
from ..results.water_values import from_duals
from ..solvers.lp.marginals import marginals
from ..solvers.numerics.scaling import Scaling
from ..solvers.protocols import Status
from ..threads import single_threaded_algebra
from .foresight import Foresight, continued, future_at

# Neither Pyomo nor the solvers can be trusted in two threads of one process.
_ONE_AT_A_TIME = threading.RLock()
_BYTES_PER_ENTRY = 150  # of the relaxation's matrix: measured, with the Pyomo model and the LPs


@dataclass(frozen=True)
class Opening:
    """All that the coordinator learns of a scenario before the loop.

    Attributes
    ----------
    failure
        The Report of a scenario that is infeasible or unbounded. The later fields are then empty.
    shape
        How many members each variable and constraint of the model has, by name.
    labels
        Of the exact periods, the one after them, and the last.
    variables
        How many there are in the whole horizon.
    first, row_names
        The exact periods alone, with the model's own bounds, and the name of each row.
    features, lower, upper, guess
        For each column of `first`: what it is, its propagated bounds, and its value in the LP.
    state, cut
        What the second stage depends on, and a first cut on that.
    bound
        On this scenario's cost, with foresight from the start.
    """

    maximize: bool
    failure: Report | None = None
    shape: Counter[str] = dataclasses.field(default_factory=Counter)
    labels: tuple[Any, ...] = ()
    exact_periods: int = 0
    variables: int = 0
    first: Program | None = None
    features: tuple[Feature, ...] = ()
    row_names: tuple[str, ...] = ()
    lower: Floats | None = None
    upper: Floats | None = None
    guess: Floats | None = None
    state: tuple[Feature, ...] = ()
    cut: Cut | None = None
    bound: float = -math.inf


@dataclass(frozen=True)
class Recovered:
    """One scenario's schedule from a given first stage.

    Attributes
    ----------
    cost
        Infinite if there is no schedule.
    slope
        Of the cost, one entry for each first-stage variable; None if it could not be found.
    decided
        The first stage's values, by the variables' names.
    shared
        The states of the shared periods, by their position among the water values.
    """

    report: Report
    cost: float = math.inf
    slope: Floats | None = None
    decided: dict[str, float] = dataclasses.field(default_factory=dict)
    shared: dict[int, Feature] = dataclasses.field(default_factory=dict)


class Scenario:
    """One scenario, built on first use and again after any move: only its recipe is pickled.

    Each public method takes the `seconds` that are left, and returns None if they run out.

    Parameters
    ----------
    build, data
        `build(data)` returns the Pyomo model.
    name
        For messages.
    """

    def __init__(
        self, build: Callable[[Any], Any], data: Any, name: str, options: dict[str, Any]
    ) -> None:
        self._recipe = build, data, name, options
        self._outcome: SingleOutcome | None = None
        self._tails: dict[bool, Tail] = {}
        self._is_tabulated = False
        self._recovered: Floats | None = None  # the last schedule from a given first stage

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._recipe

    def __sizeof__(self) -> int:
        """Return the bytes held, which Dask counts against its worker's memory limit."""
        size = object.__sizeof__(self) + sum(map(sys.getsizeof, self._recipe))
        if self._outcome is not None and self._outcome.relaxation is not None:
            size += _BYTES_PER_ENTRY * self._outcome.relaxation.program.rows.matrix.nnz
        return size

    @contextlib.contextmanager
    def _working(self, seconds: float) -> Iterator[Clock]:
        with _ONE_AT_A_TIME, model_not_collected(), single_threaded_algebra():
            try:
                yield Clock(seconds)
            except SplitHorizonError as error:
                raise type(error)(f"Scenario {self._recipe[2]}: {error}") from error.__cause__

    @functools.cached_property
    def _model(self) -> Any:
        build, data, *_ = self._recipe
        try:
            return build(data)
        except Exception as error:
            raise ModelError(f"build failed with {type(error).__name__}: {error}") from error

    @functools.cached_property
    def _problem(self) -> Problem:
        return Problem.of(self._model, self._recipe[3], Clock())

    def _open(self, clock: Clock) -> SingleOutcome:
        if self._outcome is None:
            effort = budgets.REPEATED_TABLE_EFFORT
            self._settings = dataclasses.replace(self._problem.settings(), table_effort=effort)
            outcome = relax_and_bound(self._problem.reading.program, self._settings, clock)
            lp = None if outcome.relaxation is None else outcome.relaxation.solution
            stopped = lp is None or (lp.status is Status.LIMIT and lp.point is None)
            if stopped and outcome.verdict is None:
                raise OutOfTime
            self._outcome = outcome
        return self._outcome

    def _tabulated(self, clock: Clock) -> SingleOutcome:
        """Return the outcome with store tables, if they are wanted and fit."""
        outcome = self._open(clock)
        program, settings = self._problem.reading.program, self._settings
        is_linear = not (len(program.terms) or program.columns.integer.any())
        if settings.store_tables and not is_linear and not self._is_tabulated:
            self._outcome = outcome = tabulate(outcome, program, settings, None, clock)
            self._is_tabulated = True
        return outcome

    def _tail(self, clock: Clock, whole: bool = False) -> Tail:
        """Return the second stage. With `whole`, all its periods must accept a state."""
        relaxation = self._open(clock).relaxation
        assert relaxation is not None
        if whole not in self._tails:
            longest = 2**62 if whole else self._settings.longest_tail
            settings = dataclasses.replace(self._settings, longest_tail=longest)
            self._tails[whole] = Tail(relaxation.program, relaxation.solution, settings)
        return self._tails[whole]

    @functools.cached_property
    def _first(self) -> tuple[Program, Any]:
        program, stop = self._problem.reading.program, self._problem.exact_periods
        rows = np.flatnonzero((program.row_period < stop) & ~program.rows.implied)
        return restricted(program, rows, np.flatnonzero(program.columns.period < stop))

    def opening(self, seconds: float) -> Opening | None:
        """Build and relax the scenario, and return what the shared first stage needs of it."""
        with self._working(seconds) as clock, contextlib.suppress(OutOfTime):
            clock.check()
            problem = self._problem
            source, stop, outcome = problem.reading.source, problem.exact_periods, self._open(clock)
            maximize, relaxation = source.sign < 0, outcome.relaxation
            if outcome.verdict is not None:
                return Opening(maximize, messages.failure(problem, outcome, clock))
            if relaxation is None or relaxation.solution.point is None:
                raise ModelError("its relaxation is unbounded. Bound the factors of every term.")
            relaxed = relaxation.program
            first, columns = self._first
            tail = self._tail(clock) if stop < relaxed.periods else None
            state = () if tail is None else tail.state
            constant = Cut(relaxed.constant, np.zeros(0), np.zeros(0))
            return Opening(
                maximize,
                shape=shape_of(problem.model),
                labels=(*source.labels[: stop + 1], source.labels[-1]),
                exact_periods=stop,
                variables=len(relaxed.variables),
                first=first.unnamed(),
                features=tuple(feature_of(first, j) for j in range(first.width)),
                row_names=tuple(map(source.constraint, first.rows.origin.tolist())),
                lower=relaxed.columns.lower[columns],
                upper=relaxed.columns.upper[columns],
                guess=relaxation.solution.point[columns],
                state=tuple(feature_of(relaxed, j) for j in state),
                cut=constant if tail is None else next(tail.opening_cuts((), clock), None),
                bound=outcome.incumbent.bound,
            )
        return None

    def tabulate(self, turn: float, seconds: float) -> Foresight | None:
        """Return what the scenario's store tables say after at most `turn` seconds."""
        with self._working(seconds) as clock, contextlib.suppress(OutOfTime):
            self._open(clock)
            with clock.at_most(turn):
                return Foresight.of(self._tabulated(clock), self._first[1])
        return None

    def improve(self, gap: float, effort: float, turn: float, seconds: float) -> Foresight | None:
        """Return the same after work for an absolute `gap`, also at the last schedule's prices.

        `effort` scales the work that may be spent in all, as `Settings.table_effort` does.
        """
        with self._working(seconds) as clock, contextlib.suppress(OutOfTime):
            outcome, future, point = self._tabulated(clock), None, self._recovered
            self._settings = dataclasses.replace(self._settings, abs_gap=gap, table_effort=effort)
            work = effort * usual_work(self._problem.reading.program)
            with clock.at_most(turn):
                rounds = improved(outcome, self._settings, work, clock)
                self._outcome = outcome = latest(outcome, rounds, clock, "tables")
            search = None if outcome.relaxation is None else outcome.relaxation.search
            if search is not None and point is not None:
                future = future_at(search, self._near(point), point, clock)
            return Foresight.of(outcome, self._first[1], future)
        return None

    def evaluate(
        self, state: Floats, enough: float, whole: bool, seconds: float
    ) -> Evaluation | None:
        """Return the second stage's cost and a cut at the scenario's own state.

        `enough` is as for `Tail.evaluate`. With `whole`, no tail is too long to solve whole.
        """
        with self._working(seconds) as clock, contextlib.suppress(OutOfTime):
            program = self._problem.reading.program
            if self._problem.exact_periods >= program.periods:
                return Evaluation(Cut(program.constant, state, state), program.constant)
            return self._tail(clock, whole).evaluate(state, enough, clock)
        return None

    def recover(self, decisions: Floats | None, afresh: bool, seconds: float) -> Recovered | None:
        """Return a schedule that begins with the first stage's `decisions`, or with any if None.

        With `afresh` it may be searched for anew. Otherwise the last one is mended if it can be.
        """
        with self._working(seconds) as clock, contextlib.suppress(OutOfTime):
            problem, incumbent = self._problem, self._schedule(decisions, afresh, clock)
            if incumbent.schedule is not None and decisions is not None:
                self._recovered = incumbent.schedule.point
            # The first stage is given, so only the schedule and the clock decide this ending.
            mine: SingleOutcome = Outcome(incumbent, split=Split(np.zeros(0), converged=True))
            mine = dataclasses.replace(mine, ending=ending_of(mine, Stopping(), clock))
            sign = problem.reading.source.sign
            blank = Report(Condition.unknown, "", sign < 0, bound=sign * incumbent.bound)
            report, point, _ = checked(problem, mine, blank)
            if point is None or report.objective is None:
                return Recovered(report)
            return self._priced(report, mine, point, held=decisions is not None)
        return None

    def _schedule(
        self, decisions: Floats | None, afresh: bool, clock: Clock
    ) -> Incumbent[Schedule]:
        """Return the scenario's bounds with a schedule: by the tables, or else by the LP."""
        outcome, program = self._tabulated(clock), self._problem.reading.program
        relaxation, incumbent = outcome.relaxation, outcome.incumbent
        assert relaxation is not None and relaxation.solution.point is not None
        relaxed, guide = relaxation.program, relaxation.solution.point.copy()
        if decisions is not None:
            early, own = self._first[1][self._first[0].variables], incumbent.schedule
            incumbent, guide[early] = Incumbent(claims=incumbent.claims), decisions
            program, relaxed = (with_fixed(p, early, decisions) for p in (program, relaxed))
            if own is not None and relaxation.search is not None:
                start = np.array(own.point if self._recovered is None else self._recovered)
                start[early] = decisions
                with until_stopped(clock, "recover"):
                    found = continued(
                        relaxation.search, start, early, self._settings, afresh, clock
                    )
                    incumbent = dataclasses.replace(found, claims=incumbent.claims)
        own_gap, size = outcome.incumbent.gap, abs(incumbent.cost)
        if incumbent.has_schedule and not (afresh and own_gap > budgets.LP_WORTHWHILE_GAP * size):
            return incumbent
        return follow_guide(
            incumbent, without_implied(program), relaxed, guide, relaxation.duals, clock
        )

    def _near(self, point: Floats) -> Program:
        """Return the program with the first stage held near `point`.

        Held exactly, it would let a limit that is just met take any price.
        """
        program = self._problem.reading.program
        c = program.columns
        play = tolerances.PRICING_PLAY * Scaling.of(LinearProgram.of(program)).column
        play[(c.period >= self._problem.exact_periods) | (c.kind != VARIABLE)] = np.inf
        return program.with_bounds(*np.clip([point - play, point + play], c.lower, c.upper))

    def _priced(
        self, report: Report, outcome: SingleOutcome, point: Floats, held: bool
    ) -> Recovered:
        """Add water values and the cost's slope to a checked schedule.

        A `held` first stage cannot tell what its own rows are worth, so their duals are zeroed.
        """
        problem, program = self._problem, self._problem.reading.program
        reading, links = problem.reading, program.links
        left_out = held & (program.row_period < problem.exact_periods)
        duals = slope = None
        if (found := marginals(self._near(point) if held else program, point, Clock())) is not None:
            tangent, duals = first_order(program, point), np.where(left_out, 0.0, found[0])
            slope = tangent.cost - duals @ tangent.matrix
        tables = tables_of(problem, outcome, point)
        water = dataclasses.replace(tables["water_values"], values=from_duals(program, duals))
        early = np.flatnonzero(reading.period < problem.exact_periods)
        values, (first, columns) = Values.at(reading, point, early.tolist()), self._first
        assert report.objective is not None
        return Recovered(
            dataclasses.replace(report, _tables=tables | {"water_values": water}),
            reading.source.sign * report.objective,
            None if slope is None else slope[columns[first.variables]],
            {v.name: x for v, x in zip(values.variables, values.numbers, strict=True)},
            {
                link: feature_of(program, links.closing[link])
                for link in np.flatnonzero(left_out[links.row]).tolist()
            },
        )


def shape_of(model: Any) -> Counter[str]:
    """Return how many members each kind of variable and constraint has."""
    shape = Counter[str]()
    for component in model.component_objects(
        (pyo.Var, pyo.Constraint, pyo.SOSConstraint), active=True
    ):
        shape[component.local_name] += len(component)
    return shape

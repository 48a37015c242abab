"""One scenario of a multistage problem, wherever it lives: its model, its stages, their solvers."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo

from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...benders.second_stage import NoFeasibleState
from ...clock import Clock, OutOfTime
from ...errors import ModelError
from ...options import Options
from ...pipeline.stages.effort import Effort
from ...pipeline.stages.solver import Decision, StageSolver
from ...pipeline.stages.stage import Stage
from ...plugins.applied import applied_to
from ...plugins.checking import first_violation
from ...plugins.loading import Values
from ...plugins.probe import probe
from ...plugins.problem import Problem
from ...program.arrays import Floats
from ...program.curves import Curve
from ...program.slices import without_implied
from ...reading.fixed import fixed_value
from ...reading.read import components_of, expand_model, source_of
from ...reading.stages import StageReader, StageReading
from ...results.tables import Table
from ...results.value_function import feature_of
from ...results.water_values import from_duals
from ...stores.samples import Samples
from ..scenario import Opening, Scenario, shape_of
from .extremes import Extremes, Fate

T = TypeVar("T")
_BYTES_PER_COLUMN = 3000  # of the stages' programs: measured, with the model and the tables


@dataclass(frozen=True)
class Terms:
    """How all scenarios are to be read.

    Attributes
    ----------
    lengths
        The argument `stage_periods`.
    loose
        The variables that the scenarios fix differently. Each is read as free between equal bounds.
    states, late
        As for `StageReader.stages`.
    """

    lengths: int | tuple[int, ...]
    loose: tuple[str, ...] = ()
    states: tuple[tuple[str, ...], ...] = ()
    late: tuple[str, ...] = ()


@dataclass(frozen=True)
class Survey:
    """What a scenario says before its stages are read. The last two are as in `StageReader`.

    `opening` has its sense, its shape, and as labels the first period of each stage and the last.
    """

    opening: Opening
    fixed: dict[str, float]
    states: list[list[str]]
    first_costs: dict[str, float]


@dataclass(frozen=True)
class Outline:
    """What a scenario says once its stages are read.

    Attributes
    ----------
    first
        Its first stage, to compare with the others'.
    variables
        How many each stage has.
    boundaries
        After each stage but the last, with the bounds that this scenario declares.
    marks
        Shape (stages, 5). Sums of each stage's data, by which similar scenarios are found.
    can_spill
        By store, whether it has a spill.
    """

    first: Opening
    is_linear: bool
    variables: list[int]
    boundaries: list[Boundary]
    marks: Floats
    can_spill: dict[str, bool]


@dataclass(frozen=True)
class Step:
    """A stage's decision. All but its cost and the state after it is there only if it was checked.

    Attributes
    ----------
    tables
        Its part of a report's "schedule" and "water_values".
    fates
        By store, what it spills and whether it runs dry.
    decided
        In the first stage, the values by the variables' names.
    fault
        How it breaks the user's model, if it does.
    """

    cost: float
    state: Floats
    tables: dict[str, Table] = field(default_factory=dict)
    fates: dict[str, Fate] = field(default_factory=dict)
    decided: dict[str, float] = field(default_factory=dict)
    fault: str | None = None


def _call(method: Callable[..., T]) -> Callable[..., T | None]:
    """Let a pool call a method with the seconds left as its last argument, instead of a clock."""

    @functools.wraps(method)
    def called(self: StagedScenario, terms: Terms, *arguments: Any) -> T | None:
        with self._working(arguments[-1]) as clock, contextlib.suppress(OutOfTime):
            clock.check()
            return method(self, clock, terms, *arguments[:-1])
        return None

    return called


class StagedScenario(Scenario):
    """A scenario that is read stage by stage.

    Each call brings all that it needs, so a scenario that was lost can be built again at any time.
    """

    def __init__(self, *recipe: Any) -> None:
        super().__init__(*recipe)
        self._options = Options.of(self._recipe[3])
        self._readers: dict[tuple[str, ...], StageReader] = {}
        self._readings: list[StageReading] = []
        self._solvers: dict[int, StageSolver] = {}
        self._samples = Samples()

    def __sizeof__(self) -> int:
        columns = sum(one.reading.program.width for one in self._readings)
        return super().__sizeof__() + _BYTES_PER_COLUMN * columns

    def _reader(self, terms: Terms, clock: Clock) -> StageReader:
        if terms.loose not in self._readers:
            model, given = self._model, self._options
            components_of(model)
            if applied_to(model) is not None:
                raise ModelError("its model is transformed. Leave the transformation out of build.")
            with _loosened(model, terms.loose):
                whole = expand_model(
                    model, None, given.time, given.period_of, lambda v: v.is_integer(), clock
                )
            self._readers = {terms.loose: StageReader(whole, terms.lengths)}
        return self._readers[terms.loose]

    def _stage(self, terms: Terms, s: int, clock: Clock) -> Stage:
        if not self._readings:
            self._readings = self._reader(terms, clock).stages(terms.states, terms.late, clock)
            self._readers = {}
        one = self._readings[s]
        return Stage(one.reading.program, one.incoming, one.outgoing)

    @functools.cached_property
    def _extremes(self) -> Extremes:
        return Extremes([one.reading for one in self._readings])

    @_call
    def survey(self, clock: Clock, terms: Terms) -> Survey:
        """Build the model, and return what it would hand from stage to stage."""
        reader, model = self._reader(terms, clock), self._model
        variables = model.component_data_objects(pyo.Var)
        fixed = {v.name: fixed_value(v) for v in variables if v.fixed and v.value is not None}
        maximize = source_of(*components_of(model)).sign < 0
        opening = Opening(maximize, shape=shape_of(model), labels=(*reader.starts, reader.last))
        return Survey(opening, fixed, reader.states, reader.first_costs)

    @_call
    def outline(self, clock: Clock, terms: Terms) -> Outline:
        """Read the stages, and return what the other scenarios must know of them."""
        first, source = self._stage(terms, 0, clock).program, self._readings[0].reading.source
        first, c = without_implied(first), first.columns
        opening = Opening(
            source.sign < 0,
            labels=tuple(source.labels),
            exact_periods=first.periods - 1,
            first=first.unnamed(),
            features=tuple(feature_of(first, j) for j in range(first.width)),
            row_names=tuple(map(source.constraint, first.rows.origin.tolist())),
            lower=c.lower,
            upper=c.upper,
            guess=np.zeros(first.width),
        )
        stages = [self._stage(terms, s, clock) for s in range(len(self._readings))]
        boundaries = []
        for stage, names in zip(stages, terms.states, strict=False):
            own = stage.program.columns.take(stage.outgoing)
            bounds = np.array([own.lower, own.upper])
            boundaries.append(Boundary(names, own.integer, bounds, bounds))
        return Outline(
            opening,
            all(stage.is_linear for stage in stages),
            [len(stage.program.variables) for stage in stages],
            boundaries,
            np.array([stage.marks for stage in stages]),
            {name: name in self._extremes.can_spill for name in self._extremes.ranges},
        )

    @_call
    def probe(self, clock: Clock, terms: Terms) -> list[float]:
        """Return a few numbers that change with the model's data."""
        variables = list(self._model.component_data_objects(pyo.Var))
        return probe(source_of(*components_of(self._model)), variables)

    @_call
    def narrowed(
        self, clock: Clock, terms: Terms, s: int, before: Floats, after: Floats | None
    ) -> tuple[Floats, ...]:
        """Return what `Stage.narrowed` does, but nothing in place of None."""
        return self._stage(terms, s, clock).narrowed(before, after) or ()

    @_call
    def curves(
        self, clock: Clock, terms: Terms, boundaries: Sequence[Boundary]
    ) -> list[tuple[tuple[int, Curve], ...]]:
        """Return the curves that the cuts at each boundary should be on."""
        stages = [self._stage(terms, s + 1, clock) for s in range(len(boundaries))]
        pairs = zip(stages, boundaries, strict=True)
        return [stage.curves(before, self._problem_of(0).recipe) for stage, before in pairs]

    @_call
    def decide(
        self,
        clock: Clock,
        terms: Terms,
        s: int,
        before: Boundary,
        pool: CutPool,
        states: Sequence[Floats],
        effort: Effort,
        checks: bool,
    ) -> list[Step | None]:
        """Return the stage's decision from each state; None where it has no schedule."""
        steps: list[Step | None] = []
        for state in states:
            solver = self._solver(terms, s, before.including(state), pool, clock)
            if (found := solver.decide(state, pool, effort, clock)) is None:
                steps.append(None)
            else:
                steps.append(self._checked(s, found) if checks else Step(found.cost, found.state))
        return steps

    @_call
    def cuts(
        self,
        clock: Clock,
        terms: Terms,
        s: int,
        before: Boundary,
        pool: CutPool,
        states: Sequence[Floats],
        effort: Effort,
    ) -> list[list[StageCut]]:
        """Return what `StageSolver.evaluate` does at each state; nothing if no state will do."""
        solver = self._solver(terms, s, before, pool, clock)
        try:
            return [solver.evaluate(state, pool, effort, clock) for state in states]
        except NoFeasibleState:
            return []

    @_call
    def arrays(
        self, clock: Clock, terms: Terms
    ) -> tuple[list[tuple[Stage, Table]], dict[str, Any]]:
        """Return each stage without names with the cells of its water values, and the stores."""
        self._stage(terms, 0, clock)
        stages = [self._stage(terms, s, clock).unnamed() for s in range(len(self._readings))]
        cells = [self._cells(s)["water_values"] for s in range(len(stages))]
        return list(zip(stages, cells, strict=True)), self._extremes.ranges

    def _problem_of(self, s: int) -> Problem:
        return Problem(self._model, self._options, self._readings[s].reading, 0, None)

    def _solver(
        self, terms: Terms, s: int, before: Boundary, pool: CutPool, clock: Clock
    ) -> StageSolver:
        stage, known = self._stage(terms, s, clock), self._solvers.get(s)
        if known is None or not np.array_equal(known.before.wide, before.wide):
            links = sum(len(one.reading.program.links.row) for one in self._readings)
            settings = self._problem_of(s).settings()
            known = StageSolver(stage, before, pool.boundary, settings, self._samples, links)
            self._solvers[s] = known
        return known

    @functools.cached_property
    def _all_cells(self) -> dict[int, dict[str, Table]]:
        return {}

    def _cells(self, s: int) -> dict[str, Table]:
        """Return a stage's tables without values. Those of "schedule" are to be by variable."""
        if s not in self._all_cells:
            reading, nothing = self._readings[s].reading, np.zeros(0)
            own = np.setdiff1d(list(reading.source.variables), self._readings[s].handed).astype(int)
            schedule = Table.of(reading, own, nothing)
            states = reading.program.columns.origin[reading.program.links.closing]
            self._all_cells[s] = {
                "schedule": dataclasses.replace(schedule, chosen=own[schedule.chosen]),
                "water_values": Table.of(reading, states, nothing),
            }
        return self._all_cells[s]

    def _checked(self, s: int, found: Decision) -> Step:
        """Check a decision against the model's own expressions, and return all that it shows."""
        reading, constraints = self._readings[s].reading, self._readings[s].constraints
        values = Values.at(reading, found.point)
        with values.tried():
            if (fault := first_violation(constraints)) is not None:
                # A variable of another stage may stand in a constraint with the weight zero.
                variables = self._model.component_data_objects(pyo.Var)
                unset = [v for v in variables if v.value is None]
                with Values(unset, [0.0] * len(unset)).tried():
                    fault = first_violation(constraints)
        numbers = {
            "schedule": np.clip(reading.outputs(found.point), *reading.declared) + 0.0,
            "water_values": from_duals(without_implied(reading.program), found.duals),
        }
        tables = {k: dataclasses.replace(t, values=numbers[k]) for k, t in self._cells(s).items()}
        pairs = zip(values.variables, values.numbers, strict=True)
        decided = {} if s else {v.name: x for v, x in pairs if not v.fixed}
        fates = self._extremes.met(s, found.point)
        return Step(found.cost, found.state, tables, fates, decided, fault)


def staged(
    build: Callable[[Any], Any], named: dict[Any, Any], options: Options
) -> list[StagedScenario]:
    """Return the scenarios, with those of the options that their stages are solved by."""
    names = "time period_of bounds relaxation lp_solver nlp_solver nlp_options nlp_executable"
    theirs = {name: getattr(options, name) for name in names.split()}
    theirs |= {"store_tables": options.uses_store_tables, "threads": 1}
    return [StagedScenario(build, data, repr(name), theirs) for name, data in named.items()]


@contextlib.contextmanager
def _loosened(model: Any, names: Sequence[str]) -> Iterator[None]:
    """Within the block, let equal bounds hold those of the named variables that are fixed."""
    wanted = set(names)
    variables = model.component_data_objects(pyo.Var) if wanted else ()
    held = [(v, v.lower, v.upper, v.domain) for v in variables if v.fixed and v.name in wanted]
    try:
        for variable, *_ in held:
            value = fixed_value(variable)
            is_whole = variable.is_integer() and value == round(value)
            variable.domain = pyo.Integers if is_whole else pyo.Reals
            variable.bounds, variable.fixed = (value, value), False
        yield
    finally:
        for variable, lower, upper, domain in held:
            variable.bounds, variable.domain, variable.fixed = (lower, upper), domain, True

"""`simulate`: solve, apply the first periods, move on."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as Condition
from tqdm import tqdm

from ..clock import Clock
from ..diagnosis.search import conflict
from ..errors import DataError, OptionError
from ..files import PathLike
from ..options import Options, is_number, whole_number
from ..pipeline.outcome import Ending
from ..plugins.checking import first_violation
from ..plugins.messages import ENDINGS, listed, termination, warn_of_wide_gap
from ..plugins.probe import alike, probe, stored
from ..plugins.problem import Problem
from ..plugins.rewrite import auxiliary_values, fingerprint
from ..reading.evaluate import evaluated
from ..relaxation.relax import relax
from ..results.tables import Table
from .checkpoint import Done, Progress
from .report import NextStep, Simulation, Step
from .steps import Plan, Stepper
from .trajectory import Trajectory

Callback = Callable[[NextStep], Any]


def simulate(
    model: Any,
    *,
    control_periods: int | None = None,
    window: int | None = None,
    before_step: Callback | None = None,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> Simulation:
    """Run the closed loop, and leave the applied trajectory in the model.

    Parameters
    ----------
    model
        A concrete Pyomo model, as for `solve`.
    control_periods
        How many periods each step applies. By default, `exact_periods`.
    window
        How many periods each step plans. By default, all that remain.
    before_step
        Called with a `NextStep`. It may change the data of the periods to come, and may return
        measured states as a mapping from variables, or their names, to numbers.
    checkpoint
        A file to write after each step, and to resume from if it exists.
    **options
        Those of `solve`, except `cuts` and `load_solutions`. They hold for each step.

    Returns
    -------
    Simulation
        A Report with the realised objective and the `steps`. A step that fails ends the run, and
        those before it are kept.

    Raises
    ------
    SplitHorizonError
        If an option, the model, a solver or the checkpoint cannot be used.
    """
    given = Options.of(options)
    for name, unusable in (
        ("cuts", given.cuts is not None),
        ("load_solutions", not given.load_solutions),
    ):
        if unusable:
            raise OptionError(f"simulate does not take {name}. Leave it out.")
    if before_step is not None and not callable(before_step):
        raise OptionError("before_step must be a function of one argument, the next step.")
    clock = Clock()
    with clock.phase("read"):
        problem = Problem.of(model, options, clock)
    control = max(problem.exact_periods, 1) if control_periods is None else control_periods
    control = whole_number("control_periods", control, 1)
    if window is not None:
        window = whole_number("window", window, control)
    run = _Run(problem, options, control, window, before_step, clock)
    if checkpoint is not None:
        run.resume(checkpoint)
    simulation = run.finish(checkpoint)
    remedy = "rel_gap with a time_limit, to work for a smaller gap"
    warn_of_wide_gap(simulation, problem.options.relaxation, remedy)
    return simulation


class _Run:
    """One closed-loop run: the model as last read, the trajectory, and the steps done."""

    def __init__(
        self,
        problem: Problem,
        options: dict[str, Any],
        control: int,
        window: int | None,
        callback: Callback | None,
        clock: Clock,
    ) -> None:
        self.options, self.control, self.window = options, control, window
        self.callback, self.clock = callback, clock
        self.variables: list[Any] = []
        self.position: dict[int, int] = {}
        self._use(problem)
        settings, recipe = self.settings, self.settings.recipe
        self.progress = Progress(
            {"control_periods": control, "window": window, "recover": settings.recover}
            | {"exact_periods": settings.exact_periods}
            | {"bounds": recipe.bounds, "relaxation": recipe.relaxation}
        )
        self.unchanged = True  # whether the first step's bound still speaks of this model

    def _use(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings()
        declared = problem.model.component_data_objects(pyo.Var)
        for variable in (*declared, *problem.reading.source.variables.values()):
            if id(variable) not in self.position and variable.is_variable_type():
                self.position[id(variable)] = len(self.variables)
                self.variables.append(variable)
        program = problem.reading.program
        self.data, self.probed = fingerprint(program), list[float]()
        self.trajectory = Trajectory(problem.reading, self.position)
        self.stepper = Stepper(program, self.settings, self.control, self.window)

    def _probe(self) -> list[float]:
        self.probed = self.probed or probe(self.problem.reading.source, self.variables)
        return self.probed

    @property
    def start(self) -> int:
        """The first period that is not applied yet."""
        return len(self.progress.done) * self.control

    def _call_back(self, number: int) -> Any:
        if self.callback is None:
            return None
        labels = self.problem.reading.source.labels
        period = labels[min(number * self.control, len(labels) - 1)]
        return self.callback(NextStep(self.problem.model, number, period))

    def _read_again(self) -> None:
        with self.clock.phase("read"):
            problem = Problem.of(self.problem.model, self.options, Clock())
        if fingerprint(problem.reading.program) != self.data:
            plan, self.unchanged = self.trajectory.plan(), self.unchanged and not self.start
            self._use(problem)
            self.trajectory.adopt(plan, self.start)

    def resume(self, path: PathLike) -> None:
        """Replay the steps saved at `path` into the model, or start that file if there is none."""
        self.progress.first = self._probe()
        if not os.path.exists(path):
            self.progress.save(path)  # a path that cannot be written fails before any work
            return
        progress = self.progress.resumed(path)
        before = [variable.value for variable in self.variables]
        # The callback has made the model what it is, so it must make its changes again.
        for number, step in enumerate(progress.done):
            self._call_back(number)
            if max((k for k, _ in step.applied), default=0) >= len(self.variables):
                self._use(Problem.of(self.problem.model, self.options, Clock()))
            self._assign(
                [(k, x) for k, x in step.measured + step.applied if k < len(self.variables)]
            )
        if progress.done and self.callback is not None:
            self._use(Problem.of(self.problem.model, self.options, Clock()))
        if progress.done and not alike(self._probe(), progress.last):
            self._assign(list(enumerate(before)))
            raise DataError(
                f"before_step has not brought the model to where {path} left it. Make it "
                "repeat its changes for the completed steps, or delete the file."
            )
        self.progress, self.unchanged = progress, progress.bound is not None or not progress.done
        self.trajectory.adopt(progress.plan, self.start)
        if progress.outlook is not None:
            self.stepper.resume(progress.outlook, self.trajectory.point)

    def _assign(self, values: list[tuple[int, float]]) -> None:
        for position, value in values:
            if not self.variables[position].fixed:
                self.variables[position].set_value(value, skip_validation=True)

    def _numbered(self, variables: Any, values: Any) -> list[tuple[int, Any]]:
        pairs = zip(variables, values, strict=True)
        return [(self.position[id(v)], value) for v, value in pairs if id(v) in self.position]

    def finish(self, checkpoint: PathLike | None) -> Simulation:
        """Take the remaining steps, saving each to any checkpoint, and return the result."""
        periods, tee = self.stepper.program.periods, self.problem.options.tee
        total, initial = math.ceil(periods / self.control), len(self.progress.done)
        with tqdm(
            total=total, initial=initial, unit="step", leave=False, disable=bool(tee) or None
        ) as bar:
            while self.start < periods:
                clock = Clock(self.problem.options.time_limit)
                with clock.catching_interrupts():
                    plan = self._step(clock)
                    if plan.columns is not None and checkpoint is not None:
                        self.progress.last, self.progress.plan = (
                            self._probe(),
                            self.trajectory.plan(),
                        )
                        self.progress.save(checkpoint)
                if plan.columns is None or (clock.interrupted and self.start < periods):
                    return self._stopped(plan, clock)
                if tee:
                    last = self._steps()[-1]
                    self.problem.options.write(
                        f"step {last.number + 1:>{len(str(total))}} of {total}, from period "
                        f"{last.period}: expects {last.expected_objective}, {last.seconds:.2f} s"
                    )
                bar.update()
        return self._completed()

    def _step(self, clock: Clock) -> Plan:
        measured = self._measured(self._call_back(len(self.progress.done)))
        if self.callback is not None:
            self._read_again()
        trajectory, start, progress = self.trajectory, self.start, self.progress
        if trajectory.measure(measured, start):
            self.stepper.outlook, self.unchanged = None, False
        noted = self._numbered([v for v, _ in measured], [value for _, value in measured])
        with self.clock.phase("steps"):
            plan = self.stepper.step(start, trajectory.point, clock)
        if plan.columns is None or plan.states is None or plan.water_values is None:
            return plan

        trajectory.point[plan.columns] = plan.values
        values = trajectory.decided(start - bool(measured), start + self.control)
        values.assign()
        outlook, source, split = self.stepper.outlook, trajectory.reading.source, plan.outcome.split
        if not start:
            bound = plan.outcome.incumbent.bound if outlook is None else outlook.bound
            progress.bound = stored(bound + self.stepper.program.constant)
        progress.bound = progress.bound if self.unchanged else None
        states = [source.variables.get(k) for k in self.stepper.program.columns.origin[plan.states]]
        summary = {
            "termination": termination(plan.outcome)[0].value,
            "expected_objective": stored(source.sign * plan.expected),
            "iterations": split.passes if split else 0,
            "cuts": len(split.all_cuts) if split else 0,
            "repaired": plan.repaired,
            "seconds": clock.elapsed,
        }
        applied = self._numbered(values.variables, values.numbers)
        progress.done.append(
            Done(noted, applied, self._numbered(states, map(stored, plan.water_values)), summary)
        )
        progress.outlook = None if outlook is None else outlook.rest.start
        return plan

    def _measured(self, given: Any) -> list[tuple[Any, float]]:
        pairs = []
        try:
            items = [] if given is None else given.items() if hasattr(given, "items") else given
            for key, value in items:
                variable = self.problem.model.find_component(key) if isinstance(key, str) else key
                if id(variable) not in self.position or not is_number(value):
                    raise ValueError(f"`{key}`: {value!r}")
                pairs.append((variable, float(value)))
        except (TypeError, ValueError) as error:
            raise OptionError(
                "before_step must return None, or measured states as a mapping from variables or "
                f"their names to numbers ({error})."
            ) from None
        return pairs

    def _steps(self) -> list[Step]:
        labels, periods = self.problem.reading.source.labels, self.stepper.program.periods
        return [
            Step(
                k,
                labels[min(k * self.control, len(labels) - 1)],
                min(self.control, periods - k * self.control),
                **done.record | {"termination": Condition(done.record["termination"])},
            )
            for k, done in enumerate(self.progress.done)
        ]

    def _report(self, condition: Condition, message: str, **found: Any) -> Simulation:
        reading, done = self.trajectory.reading, self.progress.done
        number = {id(variable): k for k, variable in reading.source.variables.items()}

        def table(pairs: Mapping[int, Any]) -> Table:
            known = {
                number[i]: x for k, x in pairs.items() if (i := id(self.variables[k])) in number
            }
            return Table.of(
                reading, np.array(list(known), int), np.array(list(known.values()), float)
            )

        tables = {
            "schedule": table({k: x for step in done for k, x in step.measured + step.applied}),
            "water_values": table({k: x for step in done for k, x in step.water_values}),
        }
        sign, bound = reading.source.sign, self.progress.bound
        bound = -math.inf if bound is None else bound
        if found.get("objective") is not None:
            bound = min(bound, sign * found["objective"])
        return Simulation(
            condition,
            message,
            sign < 0,
            bound=sign * bound,
            timings=self.clock.timings | {"total": self.clock.elapsed},
            _tables=tables,
            steps=self._steps(),
            **found,
        )

    def _stopped(self, plan: Plan, clock: Clock) -> Simulation:
        ending, source, names = plan.outcome.ending, self.problem.reading.source, list[str]()
        condition, text = termination(plan.outcome)
        if clock.interrupted:
            condition, text = ENDINGS[Ending.INTERRUPTED]
        elif ending is Ending.INFEASIBLE:
            rest = self.stepper.rest(self.start, self.trajectory.point).program
            if (found := conflict(rest, Clock())) is not None:
                names = [source.constraint(k) for k in found.constraints]
                text += f": from the state reached, {listed(source, found.constraints)} cannot hold"
        elif ending in (Ending.CONVERGED, Ending.GAP, Ending.NO_SCHEDULE, Ending.SOLVER_FAILED):
            condition, text = Condition.noSolution, "It found no schedule that satisfies the model"
        count = len(self.progress.done)
        message = f"The run stopped at step {count}, period {source.period(self.start)}. {text}. "
        return self._report(
            condition, message + f"The {count} steps before it are kept.", conflict=names
        )

    def _completed(self) -> Simulation:
        source, done = self.problem.reading.source, self.progress.done
        measured = [self.variables[k] for step in done for k, _ in step.measured]
        broken = self.trajectory.constraints_before(measured)
        with self.clock.phase("check"):
            fault = first_violation(
                [c for k, c in enumerate(source.constraints) if k not in broken]
            )
        if fault is not None:
            text = f"The applied trajectory fails its check against the model: {fault}."
            return self._report(Condition.error, text)
        limits = [s.termination for s in self._steps() if s.termination != Condition.optimal]
        text = f"All {len(done)} steps were applied, and the trajectory satisfies the model"
        text += " but for the jumps to measured states" * bool(measured)
        text += f". {len(limits)} steps did not end as optimal." if limits else "."
        self._fill_relaxation()
        objective = evaluated(source.objective.expr)
        return self._report(limits[0] if limits else Condition.optimal, text, objective=objective)

    def _fill_relaxation(self) -> None:
        """Give the variables that the transformation added their true values."""
        problem = self.problem
        if problem.applied is not None:
            relaxed = relax(problem.reading.program, problem.exact_periods, problem.recipe)
            values = auxiliary_values(problem, relaxed, self.trajectory.point)
            values.assign()

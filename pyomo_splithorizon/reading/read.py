"""Read a Pyomo model into a Program. Nothing in the model is changed."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core import expr as pe
from pyomo.core.base.block import BlockData

from .. import budgets
from ..clock import Clock
from ..errors import ModelError
from ..program.arrays import Floats, Ints, row_max
from ..program.program import NONE, Program
from . import periods as timing
from .aliases import BoundedBy
from .canonical import Outputs, TimedSystem, assemble, simplify
from .expand import Expander, number, room_to_recurse
from .infer_time import infer_periods
from .nodes import relations_of
from .ordered_sets import add_ordered_sets
from .polynomials import Polynomial, Refused, System, is_linear
from .structure import Structure

# Components that state conditions which only a transformation turns into constraints.
_NEEDS_TRANSFORMATION = {
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_disjunction",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}


@dataclass
class Source:
    """The user's components behind a Program. It serves as the program's `Names`.

    Attributes
    ----------
    objective
        The active objective.
    constraints
        The active constraints. An `origin` is a position in this list.
    variables
        Pyomo variables, and Expressions that act as states, by their number in the system.
    helpers
        The constraint that each helper variable serves.
    labels
        The user's label for each period.
    helper_names
        For helpers that must be told apart, as those that one stage hands to the next.
    """

    objective: Any
    constraints: list[Any]
    variables: dict[int, Any] = field(default_factory=dict)
    helpers: dict[int, int] = field(default_factory=dict)
    labels: Sequence[Any] = ()
    helper_names: dict[int, str] = field(default_factory=dict)

    @property
    def sign(self) -> float:
        """1 or -1: the factor that turns the program's cost into the user's objective."""
        return 1.0 if self.objective.is_minimizing() else -1.0

    def variable(self, origin: int) -> str:
        """Return a variable's name. A helper is named after its constraint."""
        if origin in self.variables:
            return str(self.variables[origin].name)
        if origin in self.helper_names:
            return self.helper_names[origin]
        return f"<part of {self.constraint(self.helpers.get(origin, NONE))}>"

    def constraint(self, origin: int) -> str:
        """Return a constraint's name, or the objective's for NONE."""
        return str((self.objective if origin == NONE else self.constraints[origin]).name)

    def period(self, position: int) -> str:
        """Return the label of the period at a position, or of the nearest one."""
        return str(self.labels[min(max(position, 0), len(self.labels) - 1)])


@dataclass(frozen=True)
class Reading:
    """A model as a Program, with all that is needed to map results back to it.

    Attributes
    ----------
    program : Program
    source : Source
    outputs : Outputs
        Maps a point of the program to the values of all variables.
    periods : Periods
    nonlinear : ndarray of int
        The constraints that the user wrote as nonlinear; NONE is the objective.
    defined_in : dict
        The constraint that defines each eliminated variable.
    bounded_by : dict
        The constraint that became each bound, by (variable, 0 for lower or 1 for upper).
    declared : pair of ndarray, shape (variables,)
        Lower and upper bounds, including those that were constraints.
    """

    program: Program
    source: Source
    outputs: Outputs
    periods: timing.Periods
    nonlinear: Ints
    defined_in: dict[int, int]
    bounded_by: BoundedBy
    declared: tuple[Floats, Floats]

    @functools.cached_property
    def period(self) -> Ints:
        """The period in which each variable is decided, eliminated ones included."""
        matrix = self.outputs.matrix
        return row_max(matrix, self.program.columns.period[matrix.indices], 0)

    def values(self) -> Floats:
        """Return the model's current values as a point; NaN for terms and unset values."""
        program, variables = self.program, self.source.variables
        point = np.full(program.width, np.nan)
        held = (variables.get(v) for v in program.columns.origin[program.variables].tolist())
        point[program.variables] = np.array([getattr(v, "value", None) for v in held], dtype=float)
        return point


def components_of(model: Any) -> tuple[list[Any], list[Any]]:
    """Return a model's active objectives and its active constraints.

    Raises
    ------
    ModelError
        If it is not a constructed model, or has a component that needs a transformation first.
    """
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo ConcreteModel, not {type(model).__name__}.")
    if not model.is_constructed():
        raise ModelError(
            f"`{model.name}` is an AbstractModel without data. Pass model.create_instance(...)."
        )
    for ctype in model.collect_ctypes(active=True):
        if ctype.__name__ in _NEEDS_TRANSFORMATION:
            for component in model.component_objects(ctype, active=True):
                if any(getattr(data, "active", True) for data in component.values()):
                    raise ModelError(
                        f"`{component.name}` is a {ctype.__name__}. Apply TransformationFactory"
                        f"({_NEEDS_TRANSFORMATION[ctype.__name__]!r}) first."
                    )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    kinds = pyo.Constraint, pyo.SOSConstraint
    return objectives, list(model.component_data_objects(kinds, active=True))


def source_of(objectives: list[Any], constraints: list[Any]) -> Source:
    """Return the Source of these components. Raise ModelError unless there is one objective."""
    if not objectives:
        raise ModelError("The model has no active objective. Add one, or activate one.")
    if len(objectives) > 1:
        names = ", ".join(f"`{objective.name}`" for objective in objectives[:5])
        raise ModelError(f"The model has several active objectives: {names}. Keep one active.")
    return Source(objectives[0], constraints)


def read(
    model: Any,
    source: Source | None = None,
    *,
    time: Any = None,
    period_of: Callable[[Any], Any] | None = None,
    is_integer: Callable[[Any], bool] = lambda variable: variable.is_integer(),
    literal: bool = False,
    clock: Clock | None = None,
) -> Reading:
    """Read a Pyomo model into a Program, without changing the model.

    Parameters
    ----------
    source
        The objective and constraints to read; by default all that are active.
    time
        The time set, its name or a list of periods. Inferred if `period_of` is missing too.
    period_of
        A function that returns a variable's period, or None if it has none.
    is_integer
        A function that says whether a variable is to be read as an integer.
    literal
        Skip simplification, so that each constraint and variable stays as written.
    clock
        Checked regularly, so that a time limit or Ctrl-C stops the reading.

    Raises
    ------
    ModelError
        If the model is incomplete, or an expression cannot be read.
    OptionError
        If the periods cannot be determined.
    """
    clock = clock or Clock()
    whole = expand_model(model, source, time, period_of, is_integer, clock)
    with refusals_named(whole.source, whole.system):
        periods = whole.periods
        timed = TimedSystem(whole.system, periods.period, periods.series, whole.structure)
        return whole.reading(timed, {} if literal else simplify(timed, clock), clock)


@dataclass(frozen=True)
class Expanded:
    """A model as polynomials, before they are simplified. The fields are as in `Reading`."""

    source: Source
    system: System
    structure: Structure
    periods: timing.Periods
    nonlinear: Ints

    def reading(self, timed: TimedSystem, bounded_by: BoundedBy, clock: Clock) -> Reading:
        """Return the Reading of the system as it now stands in `timed`."""
        clock.check()
        system, known = self.system, (self.periods, self.nonlinear)
        program, outputs = assemble(timed, self.source)
        declared = np.array(system.lower), np.array(system.upper)
        return Reading(
            program, self.source, outputs, *known, system.defined_in, bounded_by, declared
        )


def expand_model(
    model: Any,
    source: Source | None,
    time: Any,
    period_of: Callable[[Any], Any] | None,
    is_integer: Callable[[Any], bool],
    clock: Clock,
) -> Expanded:
    """Return a model's polynomials and periods. The arguments and errors are those of `read`."""
    source = source or source_of(*components_of(model))
    source, system = Source(source.objective, source.constraints), System()
    time = None if time is None else timing.time_set(model, time)
    with refusals_named(source, system):
        nonlinear = _expand(source, expander := Expander(system, is_integer), clock)
        expander.require_uncrossed(model.component_data_objects(pyo.Var, active=True))
        if not source.variables:
            _add_fixed(model, source, system)
        structure = Structure.of(system)
        periods = _periods(model, source, system, structure, time, period_of)
    source.labels = periods.labels
    return Expanded(source, system, structure, periods, nonlinear)


@contextlib.contextmanager
def refusals_named(source: Source, system: System) -> Iterator[None]:
    """Work on a system within the block, and raise a refusal as a ModelError that says where."""
    try:
        with PauseGC(), room_to_recurse():
            yield
    except Refused as reason:
        raise ModelError(f"Cannot read `{source.constraint(system.origin)}`: {reason}.") from None


def _expand(source: Source, expander: Expander, clock: Clock) -> Ints:
    """Fill the expander's system, and return the numbers of the nonlinear constraints."""
    system, nonlinear, ordered_sets = expander.system, [], []
    source.variables, source.helpers = expander.variables, system.helpers
    for system.origin, (constraint, relation, row) in enumerate(
        _in_bulk(source.constraints, expander, clock)
    ):
        if relation is None and constraint.ctype is pyo.SOSConstraint:
            members = [v for v, _ in sorted(constraint.get_items(), key=lambda item: item[1])]
            members = [number(v) if v.fixed else expander.key(v)[0] for v in members]
            ordered_sets.append((system.origin, constraint.level, members))
            continue
        if row is None or relation.__class__ not in (
            pe.EqualityExpression,
            pe.InequalityExpression,
        ):
            body, lower, upper = _between_limits(constraint)
            row = _finite(expander.expand(body), source)
        else:
            lower, upper = 0.0 if relation.__class__ is pe.EqualityExpression else -math.inf, 0.0
            if not pe.numvalue.is_potentially_variable(relation.arg(0)):
                # Duals have the sign of Pyomo's body, which is the right side here.
                row, lower, upper = {m: -c for m, c in row.items()}, -upper, -lower
        if not is_linear(row) or _hides_terms(system, row):
            nonlinear.append(system.origin)
        system.add_row(row, lower, upper)
    add_ordered_sets(system, ordered_sets)
    system.origin = NONE
    objective = _finite(expander.expand(source.objective.expr), source)
    if not is_linear(objective) or _hides_terms(system, objective):
        nonlinear.append(NONE)
    sign = source.sign
    system.objective = {monomial: sign * c for monomial, c in objective.items()}
    return np.array(nonlinear, dtype=int)


def _add_fixed(model: Any, source: Source, system: System) -> None:
    """Make a system without free variables one that can be solved, which checks its rows."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.fixed and variable.value is not None and math.isfinite(variable.value):
            source.variables[system.add_variable(variable.value, variable.value)] = variable
    if not source.variables:
        raise ModelError("The model has no variable in its objective or constraints. Add one.")
    system.add_helper(0.0, 1.0)  # the others are eliminated, and solvers need a column


def _in_bulk(
    constraints: list[Any], expander: Expander, clock: Clock
) -> Iterator[tuple[Any, Any, Polynomial | None]]:
    """Yield each constraint, its relation and, if that is plain, its left side less its right."""
    for first in range(0, len(constraints), budgets.BULK_EXPRESSIONS):
        clock.check()
        some = constraints[first : first + budgets.BULK_EXPRESSIONS]
        relations = relations_of(some)
        yield from zip(some, relations, expander.plain(relations), strict=True)


def _between_limits(constraint: Any) -> tuple[Any, float, float]:
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError:
        raise Refused("a variable stands in one of its limits. Write two constraints") from None
    lower = -math.inf if lower is None else number(lower)
    upper = math.inf if upper is None else number(upper)
    if not (lower < math.inf and upper > -math.inf):
        raise Refused("its right-hand side is NaN or infinite. Correct the data behind it")
    return body, lower, upper


def _hides_terms(system: System, polynomial: Polynomial) -> bool:
    """Return whether a linear polynomial holds a helper, which may stand for a term."""
    return bool(system.helpers) and any(m[0] in system.helpers for m in polynomial if m)


def _finite(polynomial: Polynomial, source: Source) -> Polynomial:
    if math.isfinite(sum(polynomial.values())):
        return polynomial
    for monomial, coefficient in polynomial.items():
        if not math.isfinite(coefficient):
            factors = "*".join(source.variable(f) if f >= 0 else "..." for f in monomial)
            what = f"the coefficient of `{factors}`" if monomial else "its constant"
            shown = "NaN" if math.isnan(coefficient) else "infinite"
            raise Refused(f"{what} is {shown}. Correct the data behind it")
    return polynomial


def _periods(
    model: Any,
    source: Source,
    system: System,
    structure: Structure,
    time: Any,
    period_of: Callable[[Any], Any] | None,
) -> timing.Periods:
    if period_of is not None:
        return timing.by_function(period_of, source.variables, len(system.lower))
    if time is None:
        return infer_periods(model, source.variables, source.constraints, system, structure)
    periods = timing.by_time_set(model, time, source.variables, len(system.lower))
    if (periods.period == timing.UNKNOWN).all():
        raise ModelError(
            f"No variable or block is indexed by the time set `{time.name}`. Pass the set that "
            "indexes them, or period_of=<function of a variable>."
        )
    return periods

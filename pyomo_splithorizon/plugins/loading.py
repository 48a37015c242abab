"""Put a solution into the user's model, and check it against the model's own expressions."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core import expr as pe
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from ..clock import Clock
from ..program.arrays import Floats
from ..program.program import NONE
from ..reading.expand import room_to_recurse
from ..reading.read import Reading
from ..relaxation.bounds import with_term_bounds
from ..solvers.lp.marginals import marginals
from .problem import Problem

TOLERANCE = 1e-6
_PLAIN = {
    pe.SumExpression,
    pe.LinearExpression,
    pe.MonomialTermExpression,
    pe.ProductExpression,
    pe.NegationExpression,
    pe.DivisionExpression,
    pe.PowExpression,
    ExpressionData,
}


@dataclass
class Values:
    variables: list[Any]
    numbers: list[float]
    suffixes: dict[str, ComponentMap] = field(default_factory=dict)

    @classmethod
    def at(cls, reading: Reading, point: Floats, numbers: Iterable[int] | None = None) -> Values:
        """Of all the model's variables, or of those with the given numbers."""
        known = reading.source.variables
        numbers = known if numbers is None else (k for k in numbers if k in known)
        held = {k: known[k] for k in numbers if known[k].is_variable_type()}
        chosen = list(held)
        values = np.clip(reading.outputs(point), *reading.declared)[chosen] + 0.0
        return cls(list(held.values()), values.tolist())

    def assign(self) -> None:
        for variable, number in zip(self.variables, self.numbers, strict=True):
            variable.set_value(number, skip_validation=True)

    @contextlib.contextmanager
    def tried(self) -> Iterator[None]:
        """The values are in the model only within this block."""
        before = [variable._value for variable in self.variables]
        try:
            for variable, number in zip(self.variables, self.numbers, strict=True):
                variable._value = number
            yield
        finally:
            for variable, old in zip(self.variables, before, strict=True):
                variable._value = old

    def load(self, model: Any, status: str = "feasible") -> None:
        StaleFlagManager.mark_all_as_stale()
        self.assign()
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, suffix in import_suffixes(model).items():
            suffix.clear()
            suffix.update(self.suffixes.get(name, {}))
        if hasattr(model, "solutions"):
            # `pyomo solve` saves the variables only of a model that lists a solution.
            solution = ModelSolution()
            solution.status = status
            duals = self.suffixes.get("dual", {}).items()
            solution._entry["constraint"] = {id(c): (c, {"Dual": dual}) for c, dual in duals}
            model.solutions.clear()
            model.solutions.solutions.append(solution)


def import_suffixes(model: Any) -> dict[str, Any]:
    suffixes = model.component_objects(pyo.Suffix, active=True, descend_into=False)
    return {
        s.local_name: s for s in suffixes if s.import_enabled() and s.local_name in ("dual", "rc")
    }


def suffix_values(problem: Problem, point: Floats, clock: Clock) -> dict[str, ComponentMap]:
    """Duals and reduced costs at a schedule: the objective's change for a unit more."""
    literal, reading = problem.literal(clock), problem.reading
    program, source = with_term_bounds(literal.program), literal.source
    # Both readings number what the walk over the model met alike.
    values, full = reading.outputs(point), np.zeros(program.width)
    full[program.variables] = values[program.columns.origin[program.variables]]
    found = marginals(program, program.exact(full), clock)
    if found is None:
        return {}
    duals = ComponentMap((c, 0.0) for c in source.constraints if c.ctype is pyo.Constraint)
    for row, origin in enumerate(program.rows.origin.tolist()):
        # A constraint's own row follows those of its helpers.
        if origin != NONE and source.constraints[origin] in duals:
            duals[source.constraints[origin]] = source.sign * float(found[0][row]) + 0.0
    costs = ComponentMap(
        (variable, source.sign * float(found[1][k]) + 0.0)
        for k, variable in source.variables.items()
        if variable.is_variable_type()
    )
    return {"dual": duals, "rc": costs}


def _largest_term(node: Any) -> float:
    if isinstance(node, pe.SumExpression | pe.NegationExpression):
        return max(map(_largest_term, node.args))
    if node.__class__ not in (float, int) and node.is_named_expression_type():
        return _largest_term(node.expr)
    return abs(pyo.value(node))  # type: ignore[no-any-return]


def first_violation(constraints: Sequence[Any]) -> str | None:
    """The first constraint that the model's current values break, as Pyomo evaluates it."""
    with room_to_recurse(), PauseGC():
        for constraint in constraints:
            if constraint.ctype is pyo.SOSConstraint:
                members = sorted(constraint.get_items(), key=lambda item: item[1])
                used = [k for k, (v, _) in enumerate(members) if abs(v.value) > TOLERANCE]
                if used and used[-1] - used[0] >= constraint.level:
                    return f"`{constraint.name}` has nonzero members that are not neighbours"
                continue
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            value = evaluated(body)
            over = max(0 if lower is None else lower - value, 0 if upper is None else value - upper)
            if math.isnan(value):
                return f"`{constraint.name}` cannot be evaluated"
            if over > TOLERANCE and over > TOLERANCE * _largest_term(body):
                return f"`{constraint.name}` is violated by {over:.3g}"
    return None


def _value(node: Any) -> Any:
    """Pyomo's own operations, without the cost of its general walker."""
    kind = node.__class__
    if kind is VarData:
        return node.value
    if kind is float or kind is int:
        return node
    if kind in _PLAIN:
        return node._apply_operation([_value(argument) for argument in node.args])
    return pyo.value(node, exception=False)


def evaluated(expression: Any) -> float:
    try:
        try:
            return float(_value(expression))
        except RecursionError:
            return float(pyo.value(expression, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return math.nan

"""Check the values in the user's model against the model's own expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core import expr as pe
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from .. import tolerances
from ..reading.expand import room_to_recurse, two_sides

_SUMS = {pe.SumExpression, pe.LinearExpression}
_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    pe.ProductExpression: operator.mul,
    pe.DivisionExpression: operator.truediv,
    pe.PowExpression: operator.pow,
}


def _largest_term(node: Any) -> float:
    if isinstance(node, pe.SumExpression | pe.NegationExpression):
        return max(map(_largest_term, node.args))
    if node.__class__ not in (float, int) and node.is_named_expression_type():
        return _largest_term(node.expr)
    return abs(pyo.value(node))  # type: ignore[no-any-return]


def first_violation(constraints: Sequence[Any]) -> str | None:
    """Describe the first constraint that the model's current values break, or return None.

    A constraint holds within `tolerances.FEASIBILITY`, absolute or relative to its largest term.
    """
    tolerance = tolerances.FEASIBILITY
    with room_to_recurse(), PauseGC():
        for constraint in constraints:
            if constraint.ctype is pyo.SOSConstraint:
                members = sorted(constraint.get_items(), key=lambda item: item[1])
                used = [k for k, (v, _) in enumerate(members) if abs(v.value) > tolerance]
                if used and used[-1] - used[0] >= constraint.level:
                    return f"`{constraint.name}` has nonzero members that are not neighbours"
                continue
            if sides := two_sides(constraint):
                excess = evaluated(sides[0]) - evaluated(sides[1])
                if (abs(excess) if sides[2] else excess) <= tolerance:
                    continue
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            value = evaluated(body)
            over = max(0 if lower is None else lower - value, 0 if upper is None else value - upper)
            if math.isnan(value):
                return f"`{constraint.name}` cannot be evaluated"
            if over > tolerance and over > tolerance * _largest_term(body):
                return f"`{constraint.name}` is violated by {over:.3g}"
    return None


def _value(node: Any) -> Any:
    """Evaluate the common kinds of node directly, since Pyomo's general walker is slow."""
    kind = node.__class__
    if kind in _SUMS:
        total = 0
        for part in node.args:
            kind = part.__class__
            if kind is pe.MonomialTermExpression:
                factor, part = part.args
                total += part.value * (factor if factor.__class__ is float else _value(factor))
            else:
                total += part.value if kind is VarData else part if kind is float else _value(part)
        return total
    if kind is VarData or kind is ParamData:
        return node.value
    if kind is float or kind is int:
        return node
    if kind is pe.MonomialTermExpression:
        factor, variable = node.args
        return variable.value * (factor if factor.__class__ is float else _value(factor))
    if kind in _BINARY:
        left, right = node.args
        return _BINARY[kind](_value(left), _value(right))
    if kind is pe.NegationExpression:
        return -_value(node.args[0])
    if kind is ExpressionData:
        return _value(node.expr)
    return pyo.value(node, exception=False)


def evaluated(expression: Any) -> float:
    """Return an expression's value at the model's current values, or NaN if it has none."""
    try:
        try:
            return float(_value(expression))
        except RecursionError:
            return float(pyo.value(expression, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return math.nan

"""Translate Python expressions into LLVM instructions."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from typing import Any

from .values import BOOL, FLOAT, INT, Array, Record, Value, common, converted, joined, llvm_type

# By operator: the instruction for integers, and for floats. `//` and `%` round towards zero.
_ARITHMETIC = {
    ast.Add: ("add", "fadd"),
    ast.Sub: ("sub", "fsub"),
    ast.Mult: ("mul", "fmul"),
    ast.Div: ("", "fdiv"),
    ast.FloorDiv: ("sdiv", ""),
    ast.Mod: ("srem", ""),
    ast.BitAnd: ("and_", ""),
    ast.LShift: ("shl", ""),
    ast.RShift: ("ashr", ""),
}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class Expressions(ast.NodeVisitor):
    """Visiting an expression adds its instructions to `builder`, and returns its Value.

    Parameters
    ----------
    known
        The function's global names. Those that are numbers are constants.
    call
        From a Python function and Values, to the Value that calling it gives.
    """

    def __init__(self, builder: Any, known: dict[str, Any], call: Callable[..., Value]) -> None:
        self.builder, self._known, self._call = builder, known, call
        self.variables: dict[str, Value] = {}  # each one's address and kind

    def generic_visit(self, node: ast.AST) -> Any:
        """Refuse what has no translation."""
        raise TypeError(f"`{ast.unparse(node)}` cannot be compiled")

    def as_kind(self, node: ast.expr, kind: Any) -> Any:
        """Return an expression's LLVM value as a BOOL, an INT or a FLOAT."""
        return converted(self.builder, self.visit(node), kind).code

    def parts(self, value: Value) -> list[Value]:
        """Return the members of a record."""
        kinds = enumerate(value.kind.parts)
        return [Value(self.builder.extract_value(value.code, k), kind) for k, kind in kinds]

    def place_for(self, kind: Any) -> Any:
        """Return the address of a new local variable."""
        with self.builder.goto_entry_block():
            return self.builder.alloca(llvm_type(kind))

    def address(self, array: Value, index: ast.expr) -> Value:
        """Return the address of an entry, with the kind of array that is left to index."""
        builder, kind = self.builder, array.kind
        indices = index.elts if isinstance(index, ast.Tuple) else [index]
        offset = INT(0)
        for k in range(kind.dimensions):
            offset = builder.mul(offset, builder.extract_value(array.code, k + 1))
            offset = (
                builder.add(offset, self.as_kind(indices[k], INT)) if k < len(indices) else offset
            )
        address = builder.gep(builder.extract_value(array.code, 0), [offset], inbounds=True)
        return Value(address, Array(kind.item, kind.dimensions - len(indices)))

    def arithmetic(self, operator: ast.operator, left: Value, right: Value) -> Value:
        """Return the result of a binary operator."""
        kind = FLOAT if isinstance(operator, ast.Div) or common(left, right) == FLOAT else INT
        instruction = getattr(self.builder, _ARITHMETIC[type(operator)][kind == FLOAT])
        return Value(
            instruction(*(converted(self.builder, x, kind).code for x in (left, right))), kind
        )

    def _constant(self, number: Any) -> Value:
        kind = BOOL if isinstance(number, bool) else INT if isinstance(number, int) else FLOAT
        return Value(kind(number), kind)

    def _record(self, parts: list[Value]) -> Value:
        kind = Record(tuple(part.kind for part in parts))
        return joined(self.builder, kind, [part.code for part in parts])

    def _compared(self, sign: str, left: Value, right: Value) -> Any:
        builder, kind = self.builder, FLOAT if common(left, right) == FLOAT else INT
        on_floats = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        codes = (converted(builder, value, kind).code for value in (left, right))
        return (on_floats if kind == FLOAT else builder.icmp_signed)(sign, *codes)

    def _either(self, test: Any, *branches: Callable[[], Value]) -> Value:
        """Return the first branch's value if the test holds, else the second's. Only one is run."""
        builder = self.builder
        first, second, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(test, first, second)
        ends = []
        for block, branch in zip((first, second), branches, strict=True):
            builder.position_at_end(block)
            ends.append((branch(), builder.block))
        kind = common(ends[0][0], ends[1][0])
        builder.position_at_end(after)
        result = builder.phi(llvm_type(kind))
        for value, block in ends:
            builder.position_at_end(block)
            result.add_incoming(converted(builder, value, kind).code, block)
            builder.branch(after)
        builder.position_at_end(after)
        return Value(result, kind)

    def visit_Constant(self, node: ast.Constant) -> Value:
        """Translate a number."""
        return self._constant(node.value)

    def visit_Name(self, node: ast.Name) -> Value:
        """Translate a local variable or a global number."""
        if (variable := self.variables.get(node.id)) is None:
            return self._constant(self._known[node.id])
        return Value(self.builder.load(variable.code), variable.kind)

    def visit_Tuple(self, node: ast.Tuple) -> Value:
        """Translate a tuple."""
        return self._record([self.visit(part) for part in node.elts])

    def visit_Attribute(self, node: ast.Attribute) -> Value:
        """Translate a constant of `math`, an array's shape or a named tuple's field."""
        if ast.unparse(node.value) == "math":
            return self._constant(getattr(math, node.attr))
        whole = self.visit(node.value)
        if isinstance(whole.kind, Array) and node.attr == "shape":
            sizes = range(1, whole.kind.dimensions + 1)
            return self._record(
                [Value(self.builder.extract_value(whole.code, k), INT) for k in sizes]
            )
        return self.parts(whole)[whole.kind.names.index(node.attr)]

    def visit_Subscript(self, node: ast.Subscript) -> Value:
        """Translate a tuple's member, or an array's entry or block."""
        whole, builder = self.visit(node.value), self.builder
        if isinstance(whole.kind, Record):
            return self.parts(whole)[ast.literal_eval(node.slice)]
        found, dimensions = self.address(whole, node.slice), whole.kind.dimensions
        if left := found.kind.dimensions:
            shape = [builder.extract_value(whole.code, dimensions - k) for k in range(left)]
            return joined(builder, found.kind, [found.code, *shape[::-1]])
        entry = builder.load(found.code)
        return (
            Value(builder.trunc(entry, BOOL), BOOL)
            if whole.kind.item == "bool"
            else Value(entry, entry.type)
        )

    def visit_BinOp(self, node: ast.BinOp) -> Value:
        """Translate arithmetic."""
        return self.arithmetic(node.op, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Value:
        """Translate `not` and a minus sign."""
        if isinstance(node.op, ast.Not):
            return Value(self.builder.not_(self.as_kind(node.operand, BOOL)), BOOL)
        value = self.visit(node.operand)
        negate = self.builder.fneg if value.kind == FLOAT else self.builder.neg
        return Value(negate(value.code), value.kind)

    def visit_Compare(self, node: ast.Compare) -> Value:
        """Translate a chain of comparisons. All its members are evaluated."""
        values, holds = [self.visit(part) for part in (node.left, *node.comparators)], BOOL(1)
        for operator, left, right in zip(node.ops, values, values[1:], strict=False):
            holds = self.builder.and_(
                holds, self._compared(_COMPARISONS[type(operator)], left, right)
            )
        return Value(holds, BOOL)

    def visit_BoolOp(self, node: ast.BoolOp) -> Value:
        """Translate `and` and `or`, which give a bool here."""
        first = Value(self.as_kind(node.values[0], BOOL), BOOL)
        if len(node.values) == 1:
            return first
        branches = (lambda: self.visit(ast.BoolOp(node.op, node.values[1:]))), (lambda: first)
        return self._either(first.code, *branches[:: 1 if isinstance(node.op, ast.And) else -1])

    def visit_IfExp(self, node: ast.IfExp) -> Value:
        """Translate `a if test else b`."""
        test = self.as_kind(node.test, BOOL)
        return self._either(test, lambda: self.visit(node.body), lambda: self.visit(node.orelse))

    def visit_Call(self, node: ast.Call) -> Value:
        """Translate one of a few built-in functions, or a call of another plain function."""
        name, builder = ast.unparse(node.func), self.builder
        values = [self.visit(argument) for argument in node.args]
        first = values[0]
        if name in ("min", "max"):
            first, *others = (converted(builder, value, common(*values)) for value in values)
            for other in others:
                better = self._compared("<" if name == "min" else ">", other, first)
                first = Value(builder.select(better, other.code, first.code), first.kind)
            return first
        if name in ("int", "float"):
            return converted(builder, first, INT if name == "int" else FLOAT)
        if name == "len":
            return Value(builder.extract_value(first.code, 1), INT)
        if name == "abs":
            fabs = builder.module.declare_intrinsic("llvm.fabs", [FLOAT])
            return Value(builder.call(fabs, [converted(builder, first, FLOAT).code]), FLOAT)
        if name == "math.isnan":
            return Value(self._compared("!=", first, first), BOOL)
        return self._call(self._known[name], values)

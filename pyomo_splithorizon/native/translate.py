"""Translate Python functions into an LLVM module.

The part of Python that is understood: bools, 64-bit integers and floats; tuples and named tuples;
entries and leading blocks of arrays; arithmetic, comparisons, `min`, `max`, `abs`, `int`, `float`,
`len` and `math.isnan`; assignment, `if`, `while`, and `for` over a `range`; and calls of other such
functions. A variable keeps the kind that it is first given. Nothing is allocated or raised, and no
index is checked or may be negative.
"""

from __future__ import annotations

import ast
import inspect
import itertools
import textwrap
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from .expressions import Expressions
from .values import BOOL, FLOAT, INT, Value, common, converted, llvm_type, unpacked

_ANYWHERE = ir.IntType(8).as_pointer()


def translate(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """Return a module whose `entry` takes the address of packed arguments, and returns a float."""
    module = ir.Module()
    entry = ir.Function(module, ir.FunctionType(FLOAT, [INT.as_pointer()]), "entry")
    body = _Body(entry, {}, {})
    builder = body.builder
    words = (builder.load(builder.gep(entry.args[0], [INT(k)])) for k in itertools.count())
    result = body.call(function, [unpacked(builder, kind, words) for kind in kinds])
    builder.ret(FLOAT(0) if result.kind is None else converted(builder, result, FLOAT).code)
    return module


class _Body(Expressions):
    """Visiting a statement adds its instructions. A result is stored at the first argument."""

    def __init__(self, function: Any, known: dict[str, Any], made: dict[Any, Any]) -> None:
        super().__init__(ir.IRBuilder(function.append_basic_block()), known, self.call)
        self._function, self._made, self.result = function, made, None
        self._loops: list[tuple[Any, Any]] = []  # where `continue` and `break` lead
        self._go_on_at(function.append_basic_block())

    def call(self, function: Callable[..., Any], arguments: list[Value]) -> Value:
        """Return the result of a call. The function is translated once for each list of kinds."""
        key = function, tuple(argument.kind for argument in arguments)
        if key not in self._made:
            signature = ir.FunctionType(ir.VoidType(), [_ANYWHERE, *map(llvm_type, key[1])])
            module = self._function.module
            made = ir.Function(module, signature, module.get_unique_name(function.__name__))
            made.linkage = "internal"
            tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
            body = _Body(made, function.__globals__, self._made)
            for name, code, kind in zip(tree.args.args, made.args[1:], key[1], strict=True):
                body._assign(ast.Name(name.arg), Value(code, kind))
            body._run(tree.body[ast.get_docstring(tree) is not None :])
            body.builder.ret_void()
            self._made[key] = made, body.result
        made, kind = self._made[key]
        place = self.place_for(kind or BOOL)
        codes = [argument.code for argument in arguments]
        self.builder.call(made, [self.builder.bitcast(place, _ANYWHERE), *codes])
        return Value(self.builder.load(place), kind)

    def _run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self.visit(statement)
            except TypeError as error:
                error.add_note(f"in `{ast.unparse(statement).splitlines()[0]}`")
                raise

    def _go_on_at(self, block: Any) -> None:
        self.builder.branch(block)
        self.builder.position_at_end(block)

    def _leave_for(self, block: Any) -> None:
        self.builder.branch(block)
        self.builder.position_at_end(self.builder.append_basic_block())

    def _store(self, value: Value, address: Any, kind: Any) -> None:
        if value.kind != kind and common(value, Value(None, kind)) != kind:
            raise TypeError(f"{value.kind} does not fit where {kind} is kept")
        self.builder.store(converted(self.builder, value, kind).code, address)

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Tuple):
            for member, part in zip(target.elts, self.parts(value), strict=True):
                self._assign(member, part)
        elif isinstance(target, ast.Subscript):
            address = self.address(self.visit(target.value), target.slice).code
            self._store(value, address, address.type.pointee)
        else:
            assert isinstance(target, ast.Name)
            if target.id not in self.variables:
                self.variables[target.id] = Value(self.place_for(value.kind), value.kind)
            self._store(value, self.variables[target.id].code, self.variables[target.id].kind)

    def _loop(self, test: Callable[[], Any], body: Callable[[], None]) -> None:
        builder = self.builder
        head, inside, after = (builder.append_basic_block() for _ in range(3))
        self._go_on_at(head)
        builder.cbranch(test(), inside, after)
        builder.position_at_end(inside)
        self._loops.append((head, after))
        body()
        self._loops.pop()
        builder.branch(head)
        builder.position_at_end(after)

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        value = self.arithmetic(node.op, self.visit(node.target), self.visit(node.value))
        self._assign(node.target, value)

    def visit_If(self, node: ast.If) -> None:
        with self.builder.if_else(self.as_kind(node.test, BOOL)) as branches:
            for branch, statements in zip(branches, (node.body, node.orelse), strict=True):
                with branch:
                    self._run(statements)

    def visit_While(self, node: ast.While) -> None:
        self._loop(lambda: self.as_kind(node.test, BOOL), lambda: self._run(node.body))

    def visit_For(self, node: ast.For) -> None:
        if not isinstance(node.iter, ast.Call) or ast.unparse(node.iter.func) != "range":
            self.generic_visit(node.iter)
        builder, given = self.builder, node.iter.args  # type: ignore[attr-defined]
        start, stop = [INT(0), *(self.as_kind(part, INT) for part in given[:2])][-2:]
        step, counter = ast.literal_eval(given[2]) if len(given) > 2 else 1, self.place_for(INT)
        builder.store(start, counter)

        def body() -> None:
            now = builder.load(counter)
            builder.store(builder.add(now, INT(step), flags=["nsw"]), counter)
            self._assign(node.target, Value(now, INT))
            self._run(node.body)

        sign = "<" if step > 0 else ">"
        self._loop(lambda: builder.icmp_signed(sign, builder.load(counter), stop), body)

    def visit_Continue(self, node: ast.Continue) -> None:
        self._leave_for(self._loops[-1][0])

    def visit_Break(self, node: ast.Break) -> None:
        self._leave_for(self._loops[-1][1])

    def visit_Return(self, node: ast.Return) -> None:
        builder = self.builder
        if node.value is not None:
            value = self.visit(node.value)
            self.result = self.result or value.kind
            place = builder.bitcast(self._function.args[0], llvm_type(self.result).as_pointer())
            self._store(value, place, self.result)
        builder.ret_void()
        builder.position_at_end(builder.append_basic_block())

"""The kinds of value that compiled code handles, and how Python's own are handed to it."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from .machine_code import Held

BOOL, INT, FLOAT = ir.IntType(1), ir.IntType(64), ir.DoubleType()
_ITEMS = {"float64": FLOAT, "int64": INT, "bool": ir.IntType(8)}
_first_byte: Any = ctypes.c_char.from_buffer


class Array(NamedTuple):
    """A C-contiguous array. In LLVM it is its address followed by its shape."""

    item: str
    dimensions: int


_ARRAYS = {(np.dtype(name), k): Array(name, k) for name in _ITEMS for k in range(6)}


class Record(NamedTuple):
    """A tuple, with `names` if it is a named one."""

    parts: tuple[Any, ...]
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Value:
    """An LLVM value with its kind: BOOL, INT, FLOAT, an Array or a Record."""

    code: Any
    kind: Any


def llvm_type(kind: Any) -> Any:
    """Return the LLVM type of a kind."""
    if isinstance(kind, Array):
        return ir.LiteralStructType([_ITEMS[kind.item].as_pointer()] + [INT] * kind.dimensions)
    if isinstance(kind, Record):
        return ir.LiteralStructType([llvm_type(part) for part in kind.parts])
    return kind


def packed(value: Any, words: list[int]) -> Any:
    """Append a Python value to `words` as 64-bit numbers, and return its kind."""
    if isinstance(value, Held):
        words += value.words
        return value.kind
    if isinstance(value, np.ndarray):
        flags, kind = value.flags, _ARRAYS.get((value.dtype, value.ndim))
        if kind is None or not flags.c_contiguous:
            raise TypeError(f"Compiled code takes contiguous arrays of {', '.join(_ITEMS)}.")
        is_plain = flags.writeable and value.size  # then its address is had five times as fast
        words.append(ctypes.addressof(_first_byte(value)) if is_plain else value.ctypes.data)
        words += value.shape
        return kind
    if isinstance(value, tuple):
        return Record(tuple([packed(part, words) for part in value]), getattr(value, "_fields", ()))
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return FLOAT
    words.append(int(value))
    return INT


def unpacked(builder: Any, kind: Any, words: Iterator[Any]) -> Value:
    """Return the value that `packed` turned into `words`, which are LLVM integers here."""
    if isinstance(kind, Array):
        address = builder.inttoptr(next(words), llvm_type(kind).elements[0])
        return joined(builder, kind, [address, *(next(words) for _ in range(kind.dimensions))])
    if isinstance(kind, Record):
        return joined(builder, kind, [unpacked(builder, part, words).code for part in kind.parts])
    return Value(builder.bitcast(next(words), kind), kind)


def joined(builder: Any, kind: Any, parts: list[Any]) -> Value:
    """Return an array or a record from its LLVM parts."""
    whole = ir.Constant(llvm_type(kind), ir.Undefined)
    for k, part in enumerate(parts):
        whole = builder.insert_value(whole, part, k)
    return Value(whole, kind)


def converted(builder: Any, value: Value, kind: Any) -> Value:
    """Return a number as another kind, as `bool`, `int` and `float` do."""
    code = value.code
    if value.kind == kind:
        return value
    if kind == BOOL and value.kind in (INT, FLOAT):
        compare = builder.fcmp_unordered if value.kind == FLOAT else builder.icmp_signed
        return Value(compare("!=", code, value.kind(0)), kind)
    if value.kind == BOOL:
        return converted(builder, Value(builder.zext(code, INT), INT), kind)
    if (value.kind, kind) == (INT, FLOAT):
        return Value(builder.sitofp(code, kind), kind)
    if (value.kind, kind) == (FLOAT, INT):
        return Value(builder.fptosi(code, kind), kind)
    raise TypeError(f"{value.kind} cannot become {kind}")


def common(*values: Value) -> Any:
    """Return the kind that holds all the values: the widest number, or their one other kind."""
    kinds = [value.kind for value in values]
    return next((kind for kind in (FLOAT, INT) if kind in kinds), kinds[0])

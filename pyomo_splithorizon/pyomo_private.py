"""Every use of a private name of Pyomo's, so that a new release of Pyomo breaks one file at most.

Each use says why the public way does not serve.
"""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Iterator, Sequence
from typing import Any


@contextlib.contextmanager
def temporary_values(variables: Sequence[Any], numbers: Sequence[float]) -> Iterator[None]:
    """Give the variables these values inside the block, and their old ones after it.

    `set_value` would also change which variables are stale, in every model of the process.
    """
    before = [variable._value for variable in variables]
    try:
        for variable, number in zip(variables, numbers, strict=True):
            variable._value = number
        yield
    finally:
        for variable, old in zip(variables, before, strict=True):
            variable._value = old


# What a variable's bounds and domain are made of, and its component's reference with its index. The
# public `bounds` and `index` check so much that they take a fifth of the time for reading a model.
declaration_of = operator.attrgetter("_lb", "_ub", "_domain")
address_of = operator.attrgetter("_component", "_index")


def attach_symbol_map(results: Any, symbols: Any) -> None:
    """Tell `model.solutions.load_from(results)` which component each symbol stands for.

    The public way is to label the solution with every component's full name, which is slow.
    """
    results._smap = symbols

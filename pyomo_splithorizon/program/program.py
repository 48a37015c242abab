"""A model as arrays: linear rows over columns, some of which are nonlinear terms of others."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import scipy.sparse as sp

from . import curves
from .arrays import Floats, Ints, Mask, Matrix, entry_rows, from_entries, row_max, widened
from .curves import CurveTable

VARIABLE, PRODUCT, CURVE = 0, 1, 2
NONE = -1
ENVELOPE = -2  # the origin of a row that encloses one term


class Names(Protocol):
    """The user's words for things, made only when a message needs them."""

    def variable(self, origin: int) -> str: ...
    def constraint(self, origin: int) -> str: ...
    def period(self, position: int) -> str: ...


class _Numbers:
    def variable(self, origin: int) -> str:
        return f"variable {origin}"

    def constraint(self, origin: int) -> str:
        return f"constraint {origin}"

    def period(self, position: int) -> str:
        return f"number {position}"


class _Table:
    """Parallel arrays that are sliced and stacked together."""

    def take(self, which: Any) -> Self:
        return type(self)(**{name: part[which] for name, part in self._parts().items()})

    def _parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]


@dataclass(frozen=True)
class Columns(_Table):
    """A column is a variable, `left * right`, or `curve(left)`. Arguments come first."""

    lower: Floats
    upper: Floats
    integer: Mask
    indexed_period: Ints  # position in the time set of the index that the user gave it
    period: Ints  # the period in which it is decided: a closing level may precede its index
    kind: Ints
    left: Ints
    right: Ints
    curve: Ints
    origin: Ints  # a variable's number in the model; for a term, that of a constraint holding it

    @classmethod
    def new(cls, count: int, **given: Any) -> Columns:
        defaults: dict[str, Any] = {"lower": -np.inf, "upper": np.inf, "integer": False}
        defaults |= {"indexed_period": 0, "period": 0, "kind": VARIABLE}
        defaults |= dict.fromkeys(("left", "right", "curve", "origin"), NONE)
        return cls(
            **{
                name: np.full(count, given.get(name, default), dtype=type(default))
                for name, default in defaults.items()
            }
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __add__(self, other: Columns) -> Columns:
        theirs = other._parts()
        return Columns(**{k: np.concatenate([v, theirs[k]]) for k, v in self._parts().items()})


@dataclass(frozen=True)
class Rows(_Table):
    matrix: Matrix
    lower: Floats
    upper: Floats
    implied: Mask  # follows from the others, so only a relaxation needs it
    origin: Ints  # the number of the constraint that it comes from

    def __post_init__(self) -> None:
        # SciPy sorts in place when it likes, which would corrupt a matrix that shares the indices.
        self.matrix.sort_indices()

    @classmethod
    def new(
        cls, matrix: Matrix, lower: Any, upper: Any, implied: bool = False, origin: Any = NONE
    ) -> Rows:
        count = matrix.shape[0]
        return cls(
            sp.csr_array(matrix),
            np.full(count, lower, dtype=float),
            np.full(count, upper, dtype=float),
            np.full(count, implied),
            np.full(count, origin, dtype=int),
        )

    @classmethod
    def of_parts(
        cls, width: int, parts: list[tuple[Ints, Any]], lower: Any, upper: Any, implied: bool = True
    ) -> Rows:
        """Rows, the k-th of which has `weights[k]` on `columns[k]` for each part."""
        count = len(parts[0][0])
        matrix = from_entries(
            np.tile(np.arange(count), len(parts)),
            np.concatenate([columns for columns, _ in parts]),
            np.concatenate([np.broadcast_to(weights, count) for _, weights in parts]),
            (count, width),
        )
        return cls.new(matrix, lower, upper, implied)

    @classmethod
    def stack(cls, width: int, blocks: list[Rows]) -> Rows:
        blocks = blocks or [cls.new(sp.csr_array((0, width)), 0, 0)]
        matrix = sp.vstack([widened(block.matrix, width) for block in blocks], format="csr")
        names = ("lower", "upper", "implied", "origin")
        return cls(matrix, *(np.concatenate([getattr(b, name) for b in blocks]) for name in names))

    def __len__(self) -> int:
        return len(self.lower)


@dataclass(frozen=True)
class Links(_Table):
    """State equations: the row takes a state from `opening` (NONE if known) to `closing`."""

    row: Ints
    opening: Ints
    closing: Ints
    chain: Ints  # the same number for all periods of one store


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ z + constant` over the columns `z`, subject to the rows."""

    columns: Columns
    rows: Rows
    cost: Floats
    constant: float
    curves: CurveTable
    links: Links
    names: Names

    @property
    def width(self) -> int:
        return len(self.columns)

    @functools.cached_property
    def periods(self) -> int:
        return int(self.columns.period.max(initial=0)) + 1

    @functools.cached_property
    def row_period(self) -> Ints:
        matrix = self.rows.matrix
        return row_max(matrix, self.columns.period[matrix.indices], 0)

    @functools.cached_property
    def variables(self) -> Ints:
        return np.flatnonzero(self.columns.kind == VARIABLE)

    @functools.cached_property
    def terms(self) -> Ints:
        return np.flatnonzero(self.columns.kind != VARIABLE)

    @functools.cached_property
    def layers(self) -> list[tuple[Ints, Ints]]:
        """Products and curves, in layers that use only variables and earlier layers."""
        c, waiting, layers = self.columns, self.terms, []
        known = np.append(c.kind == VARIABLE, True)  # the last entry answers for NONE
        while len(waiting):
            ready = known[c.left[waiting]] & known[c.right[waiting]]
            now, waiting = waiting[ready], waiting[~ready]
            layers.append((now[c.kind[now] == PRODUCT], now[c.kind[now] == CURVE]))
            known[now] = True
        return layers

    @functools.cached_property
    def pushed_down(self) -> Mask:
        """The columns that the cost and every row would rather have smaller."""
        rows, c, chosen = self.rows, self.columns, np.append(self.cost >= 0, False)
        row, matrix = entry_rows(rows.matrix), rows.matrix
        rewarded = np.isfinite(np.where(matrix.data > 0, rows.lower[row], rows.upper[row]))
        chosen[np.concatenate([matrix.indices[rewarded], c.left, c.right])] = False
        return chosen[:-1]

    def with_arguments(self, chosen: Mask) -> Mask:
        """The chosen columns and all that they are made of."""
        chosen, c = chosen.copy(), self.columns
        for products, bent in reversed(self.layers):
            products, bent = products[chosen[products]], bent[chosen[bent]]
            chosen[c.left[products]] = chosen[c.right[products]] = chosen[c.left[bent]] = True
        return chosen

    def exact(self, point: Floats) -> Floats:
        """The point with every term set to its true value."""
        point, c = point.copy(), self.columns
        for products, bent in self.layers:
            point[products] = point[c.left[products]] * point[c.right[products]]
            point[bent] = self.curves.values(c.curve[bent], point[c.left[bent]])
        return point

    def objective(self, point: Floats) -> float:
        return float(self.cost @ point + self.constant)

    def with_columns(self, **changes: Any) -> Program:
        return dataclasses.replace(self, columns=dataclasses.replace(self.columns, **changes))

    def with_bounds(self, lower: Floats, upper: Floats) -> Program:
        return self.with_columns(lower=lower, upper=upper)

    def extended(
        self, columns: Columns | None = None, rows: list[Rows] | None = None, cost: Any = 0.0
    ) -> Program:
        added = columns if columns is not None else Columns.new(0)
        return dataclasses.replace(
            self,
            columns=self.columns + added,
            rows=Rows.stack(self.width + len(added), [self.rows, *(rows or [])]),
            cost=np.concatenate([self.cost, np.full(len(added), cost)]),
        )

    def unnamed(self) -> Program:
        """Without its way back to the Pyomo model, so that it can be kept or sent alone."""
        return dataclasses.replace(self, names=_Numbers())

    def column_name(self, column: Any) -> str:
        c = self.columns
        if c.kind[column] == VARIABLE:
            return self.names.variable(c.origin[column])
        left = self.column_name(c.left[column])
        if c.kind[column] == PRODUCT:
            return f"{left}*{self.column_name(c.right[column])}"
        return curves.describe(self.curves[c.curve[column]], left)

    def term_name(self, term: int) -> str:
        """A term and where the user wrote it."""
        return f"`{self.column_name(term)}` in `{self.names.constraint(self.columns.origin[term])}`"

"""Simplify a polynomial system, and assemble it into a Program."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import budgets
from ..clock import Clock
from ..program.arrays import Floats, Ints, Matrix, entry_rows, from_entries, row_max, union
from ..program.curves import CurveTable
from ..program.program import CURVE, NONE, PRODUCT, Columns, Links, Names, Program, Rows
from .aliases import BoundedBy, merge_aliases
from .definitions import Roles, add_slacks, eliminate_definitions, expand_factors
from .factor import Factoring
from .periods import UNKNOWN, spread
from .polynomials import Polynomial, System
from .running_sums import difference_running_sums
from .structure import NONLINEAR, Structure, flattened

flatten = itertools.chain.from_iterable


@dataclass(frozen=True)
class Outputs:
    """The affine map from a program's point to all variables, eliminated ones included.

    Attributes
    ----------
    matrix : sparse array, shape (variables, columns)
    constant : ndarray, shape (variables,)
    """

    matrix: Matrix
    constant: Floats

    def __call__(self, point: Floats) -> Floats:
        return self.matrix @ point[: self.matrix.shape[1]] + self.constant


class TimedSystem:
    """A system with its periods and state equations, which `refresh` keeps up to date.

    Attributes
    ----------
    system : System
    period, series : ndarray, shape (variables,)
        As in `Periods`, except that every variable has a period.
    structure : Structure
    links : Links
        The state equations, by the system's numbers for rows and variables.
    balances : frozenset of int
        Rows that a longer horizon has shown to be state equations.
    """

    balances = frozenset[int]()

    def __init__(self, system: System, period: Ints, series: Ints, structure: Structure) -> None:
        self.system, self.period, self.series = system, period, series
        self.refresh(structure)

    def refresh(self, structure: Structure | None = None) -> None:
        """Recompute the structure, periods and state equations after the system changed."""
        system = self.system
        self.structure = structure or Structure.of(system)
        added = (0, len(system.lower) - len(self.period))
        self.series = np.pad(self.series, added, constant_values=-1)
        self.period = np.pad(self.period, added, constant_values=UNKNOWN)
        if (self.period == UNKNOWN).any():
            self.period = spread(self.period, self.structure.incidence(system))
        self.links = self.structure.links(system, self.period, self.series)


def simplify(timed: TimedSystem, clock: Clock) -> BoundedBy:
    """Bring the system to its canonical form, in place.

    Returns
    -------
    dict
        The constraints that became bounds, as from `merge_aliases`.
    """
    system, bounded_by = timed.system, BoundedBy()
    if difference_running_sums(system, timed.structure):
        timed.period[[v for v in system.helpers if v < len(timed.period)]] = UNKNOWN
        timed.refresh()
    for _ in range(budgets.SIMPLIFY_ROUNDS):
        before = len(system.outputs), len(timed.structure.length), sum(timed.structure.length)
        bounded_by |= merge_aliases(system, timed.period, timed.series, timed.balances)
        if before != (len(system.outputs), len(system.rows), sum(map(len, system.rows))):
            timed.refresh()
        clock.check()
        roles = Roles.of(system, timed.structure, timed.links)
        if not eliminate_definitions(system, timed.structure, roles):
            break
        timed.refresh()
    else:
        roles = Roles.of(system, timed.structure, timed.links)
    if expand_factors(system, timed.structure, roles):
        timed.refresh()
        roles = Roles.of(system, timed.structure, timed.links)
    if add_slacks(system, timed.structure, timed.links, roles):
        timed.refresh()
    return bounded_by


def assemble(timed: TimedSystem, names: Names) -> tuple[Program, Outputs]:
    """Return the system as a Program, and the map from its points to the system's variables."""
    system, links = timed.system, timed.links
    count = len(system.lower)
    factoring = Factoring(system, {*links.opening.tolist(), *links.closing.tolist()})
    lower, upper = np.array(system.row_lower), np.array(system.row_upper)
    empty = (timed.structure.length == 0) & (lower <= 0) & (upper >= 0)
    rows = np.flatnonzero(~empty & (np.isfinite(lower) | np.isfinite(upper)))

    def entries(polynomials: Sequence[Polynomial], origins: Sequence[int]) -> tuple[Ints, Floats]:
        """Return the row of each entry, and its column with its weight."""
        row, column, weight, _ = flattened(polynomials)
        bent = union(row[column == NONLINEAR]).tolist()
        parts = [factoring.entries(polynomials[r], origins[r]) for r in bent]
        flat = np.fromiter(flatten(flatten(parts)), float).reshape(-1, 2)
        linear = column >= 0
        return (
            np.append(row[linear], np.repeat(bent, [len(part) for part in parts])),
            np.vstack([np.column_stack([column[linear], weight[linear]]), flat]),
        )

    # Eliminated variables come first, so that a term is named after the row that the user wrote.
    gone = np.array(list(system.outputs), dtype=int)
    origins = [system.defined_in.get(v, NONE) for v in system.outputs]
    row_origin = np.array(system.row_origin, dtype=int)[rows]
    blocks = [
        entries(list(system.outputs.values()), origins),
        entries([system.rows[r] for r in rows.tolist()], row_origin.tolist()),
        entries([system.objective], [NONE]),
    ]

    kept = np.delete(np.arange(count), gone)
    width = len(kept) + len(factoring.terms)
    number = np.full(count + len(factoring.terms) + 1, NONE)  # the last entry answers for NONE
    number[np.concatenate([kept, count + np.arange(len(factoring.terms))])] = np.arange(width)
    defined, matrix, cost = (
        from_entries(row, number[flat[:, 0].astype(int)], flat[:, 1], (height, width))
        for (row, flat), height in zip(blocks, (len(gone), len(rows), 1), strict=True)
    )

    constant = np.zeros(count)
    constant[gone] = [output.get((), 0.0) for output in system.outputs.values()]
    outputs = from_entries(
        np.concatenate([kept, gone[entry_rows(defined)]]),
        np.concatenate([number[kept], defined.indices]),
        np.concatenate([np.ones(len(kept)), defined.data]),
        (count, width),
    )

    kind, left, other = np.array(list(factoring.terms), dtype=int).reshape(-1, 3).T
    columns = Columns.new(
        len(kept),
        lower=np.array(system.lower)[kept],
        upper=np.array(system.upper)[kept],
        integer=np.array(system.integer, dtype=bool)[kept],
        indexed_period=timed.period[kept],
        origin=kept,
    ) + Columns.new(
        len(kind),
        kind=kind,
        left=number[left],
        right=number[np.where(kind == PRODUCT, other, NONE)],
        curve=np.where(kind == CURVE, other, NONE),
        origin=np.array(factoring.origins, dtype=int),
    )
    program = Program(
        columns,
        Rows(matrix, lower[rows], upper[rows], np.isin(rows, list(system.implied)), row_origin),
        cost.toarray()[0],
        system.objective.get((), 0.0),
        CurveTable(factoring.curves),
        Links(
            np.searchsorted(rows, links.row),
            number[links.opening],
            number[links.closing],
            links.chain,
        ),
        names,
    )
    return _with_periods(program), Outputs(outputs, constant)


def _with_periods(program: Program) -> Program:
    """Return the program with the period in which each column is decided."""
    c, links = program.columns, program.links
    first, known = c.indexed_period.copy(), c.indexed_period.copy()

    def through_terms() -> None:
        for products, curved in program.layers:
            first[products] = np.minimum(first[c.left[products]], first[c.right[products]])
            known[products] = np.maximum(known[c.left[products]], known[c.right[products]])
            first[curved], known[curved] = first[c.left[curved]], known[c.left[curved]]

    through_terms()
    # `level[t + 1] == level[t] + flow[t]` settles `level[t + 1]` in period t.
    equations = program.rows.matrix[links.row]
    others = equations.indices != links.closing[entry_rows(equations)]
    latest = row_max(equations, np.where(others, known[equations.indices], UNKNOWN), UNKNOWN)
    known[links.closing] = np.clip(latest, known[links.closing] - 1, known[links.closing])
    through_terms()
    period = known.copy()
    terms = program.terms
    period[terms] = np.maximum(known[terms], first[terms])
    for layer in reversed(program.layers):
        for arguments, which in ((c.left, layer[0]), (c.right, layer[0]), (c.left, layer[1])):
            np.minimum.at(period, arguments[which], period[which])
    last = known[program.variables].max(initial=0)
    return program.with_columns(indexed_period=first, period=np.clip(period, 0, max(last, 0)))

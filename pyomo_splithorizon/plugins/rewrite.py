"""Write a relaxation into the user's model as the paper's problem (2), and take it out again."""

from __future__ import annotations

import hashlib
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.visitor import identify_variables

from .. import tolerances
from ..program.arrays import Floats, Matrix, entry_rows, row_max
from ..program.curves import evaluate
from ..program.program import ENVELOPE, NONE, PRODUCT, VARIABLE, Program
from ..reading.periods import UNKNOWN
from ..solvers.nlp.pyomo_model import PYOMO_FUNCTIONS
from ..solvers.numerics.symbolic import finite_or_none
from .applied import Applied, KnownPeriods, applied_to
from .loading import Values
from .problem import Problem

EXACT, RELAXED = "exact", "relaxed"


def fingerprint(relaxed: Program) -> str:
    """Return a hash of a program's numbers, which changes when the model's data do."""
    c, rows, digest = relaxed.columns, relaxed.rows, hashlib.sha256()
    matrix = rows.matrix
    arrays = [c.lower, c.upper, c.origin, c.left, c.right, relaxed.cost, rows.lower, rows.upper]
    for array in (*arrays, matrix.data, matrix.indices, np.array([relaxed.constant])):
        digest.update(np.asarray(array, dtype=float).tobytes())
    digest.update(repr(relaxed.curves.curves).encode())
    return digest.hexdigest()


def revert(applied: Applied) -> None:
    """Undo `rewrite`: remove its block, and restore the constraints and integers."""
    for source in applied.replaced:
        source.activate()
    for variable, (domain, lower, upper) in applied.integers.items():
        variable.domain, variable.bounds = domain, (lower, upper)
    applied.block.parent_block().del_component(applied.block)


def rewrite(problem: Problem, relaxed: Program, cells: int = 1) -> Applied:
    """Add the relaxation to the model as one block, and return the record of what changed.

    The block is built whole before the model is touched, so a failure leaves the model as it was.
    """
    writer = _Writer(problem, relaxed, cells)
    writer.write()
    model, applied = problem.model, writer.applied
    model.add_component(unique_component_name(model, "splithorizon"), applied.block)
    for source in applied.replaced:
        source.deactivate()
    for variable in writer.integers:
        domain, bounds = variable.domain, variable.bounds
        variable.domain = pyo.Reals  # now `lower` and `upper` are the bounds as they were written
        applied.integers[variable] = domain, variable.lower, variable.upper
        variable.bounds = bounds
    return applied


def _units(relaxed: Program) -> Floats:
    """Return a power of ten to measure each term in: a squared volume is too large otherwise."""
    c = relaxed.columns
    size = np.nan_to_num(np.abs([c.lower, c.upper]), posinf=0.0).max(axis=0)
    exponent = np.ceil(np.log10(np.where((size > 0) & (c.kind != VARIABLE), size, 1.0)))
    return 10.0 ** (exponent - np.clip(exponent, 0, tolerances.TERM_DIGITS))


def auxiliary_values(problem: Problem, relaxed: Program, point: Floats) -> Values:
    """Return the values at a point of the variables that the transformation added.

    Terms beyond the end of `point` are computed from their arguments. If the model's data have
    changed since the transformation, its block is first written again.
    """
    applied = applied_to(problem.model)
    assert applied is not None
    if applied.fingerprint != fingerprint(relaxed):
        revert(applied)
        applied = rewrite(problem, relaxed)
    if len(point) < relaxed.width:
        point = relaxed.exact(np.concatenate([point, relaxed.columns.lower[len(point) :]]))
    added = applied.block.auxiliary
    return Values(list(added.values()), (point / _units(relaxed))[list(added)].tolist())


class _Writer:
    """Builds the block and the record of a transformation, without changing the model."""

    def __init__(self, problem: Problem, relaxed: Program, cells: int) -> None:
        self.problem, self.relaxed, self.reading = problem, relaxed, problem.reading
        self.source, self.start = self.reading.source, problem.exact_periods
        self.block = pyo.Block(concrete=True)
        self.applied = Applied(self.block, self._options(), cells, fingerprint(relaxed))
        self.block._applied = self.applied
        c = relaxed.columns
        self.own = {
            j: variable
            for j in relaxed.variables.tolist()
            if (variable := self.source.variables.get(c.origin[j])) is not None
            and variable.is_variable_type()
        }
        self.loose = (c.kind != VARIABLE) & (c.period >= self.start)
        self.helpers = c.kind == VARIABLE
        self.helpers[list(self.own)] = False
        self.unit = np.where(self.loose, _units(relaxed), 1.0)
        self.expressions: dict[int, Any] = dict(self.own)
        self.integers = ComponentSet()  # the model's variables that become continuous

    def _options(self) -> dict[str, Any]:
        options, periods = self.problem.options, self.reading.periods
        kept = {"exact_periods": self.start, "bounds": options.bounds}
        kept |= {"relaxation": options.relaxation}
        if periods.timeline is not None:
            return kept | {"time": periods.timeline.time}
        variables = self.problem.model.component_data_objects(pyo.Var)
        known = ComponentMap((v, None) for v in variables)
        for variable in known:
            try:
                known[variable] = options.period_of(variable)  # type: ignore[misc]
            except Exception:  # a variable that the solve does not use
                continue
        return kept | {"period_of": KnownPeriods(known)}

    def write(self) -> None:
        """Fill the block with variables and constraints, and the record with their sources."""
        block, c = self.block, self.relaxed.columns
        added = np.flatnonzero(self.loose | self.helpers).tolist()
        whole = c.integer & ((c.period < self.start) | (c.origin == NONE))
        block.auxiliary = pyo.Var(added)  # no rules, as they would not pickle
        for j, variable in block.auxiliary.items():
            variable.domain = pyo.Integers if whole[j] else pyo.Reals
            variable.bounds = (
                finite_or_none(c.lower[j] / self.unit[j]),
                finite_or_none(c.upper[j] / self.unit[j]),
            )
        self.expressions |= dict(block.auxiliary.items())
        for name in ("relaxed", "envelopes", "balance", "tightened"):
            block.add_component(name, pyo.ConstraintList())
        self._tag()
        self._write_rows(self._replace())
        self._write_bounds()

    def _tag(self) -> None:
        model, tags, periods = self.problem.model, self.applied.tags, self.reading.periods
        period_of = self.applied.options.get("period_of")
        position = {label: k for k, label in enumerate(periods.labels)}
        stage = ComponentMap((v, self.relaxed.columns.period[j]) for j, v in self.own.items())
        everything = self.start >= self.relaxed.periods
        for kind in (pyo.Var, pyo.Block, pyo.Constraint, pyo.SOSConstraint):
            for data in model.component_data_objects(kind):
                if periods.timeline is not None:
                    period = periods.timeline.place(data)[0]
                else:
                    period = position.get(period_of(data), UNKNOWN)  # type: ignore[misc]
                period = stage.get(data, UNKNOWN) if period == UNKNOWN else period
                if period != UNKNOWN:
                    tags[data] = EXACT if max(period, 0) < self.start or everything else RELAXED
                elif kind is pyo.Constraint and data.active:
                    held = {tags.get(v) for v in identify_variables(data.expr, include_fixed=False)}
                    tags[data] = RELAXED if RELAXED in held else EXACT
        for variable in self.source.variables.values():
            if variable.is_variable_type() and variable.is_integer():
                if stage.get(variable, self.start) >= self.start and not everything:
                    self.integers.add(variable)

    def _replace(self) -> set[int]:
        """Note which constraints the relaxation's rows replace, and return their numbers."""
        reading, rows, source = self.reading, self.relaxed.rows, self.source
        outputs = reading.outputs.matrix
        holding = set(rows.origin[abs(rows.matrix) @ self.loose > 0].tolist())
        for variable in np.flatnonzero(abs(outputs) @ self.loose[: outputs.shape[1]]).tolist():
            holding.add(reading.defined_in.get(variable, NONE))
        chosen = {k for k, data in enumerate(source.constraints) if data.ctype is pyo.SOSConstraint}
        for k in reading.nonlinear.tolist():
            if k == NONE and self.start < self.relaxed.periods:
                cost = self._sum(np.flatnonzero(self.relaxed.cost), self.relaxed.cost)
                self.block.objective = pyo.Objective(
                    expr=source.sign * (cost + self.relaxed.constant), sense=source.objective.sense
                )
                self._note(self.block.objective, source.objective, True)
            elif k != NONE and (
                k in holding or self.applied.tags[source.constraints[k]] == RELAXED
            ):
                chosen.add(k)
        for k in sorted(chosen):
            self.applied.replaced[source.constraints[k]] = []
        return chosen

    def _note(self, written: Any, source: Any, stands_for_it: bool) -> None:
        self.applied.sources[written] = source
        if stands_for_it:
            self.applied.replaced.setdefault(source, []).append(written)

    def _write_rows(self, replaced: set[int]) -> None:
        relaxed, block, source, reading = self.relaxed, self.block, self.source, self.reading
        rows, outputs = relaxed.rows, reading.outputs
        own = np.isin(rows.origin, list(replaced)) | (abs(rows.matrix) @ self.helpers > 0)
        given = reading.program.rows  # whose big-Ms the relaxation may have made smaller
        own[: len(given)] |= (
            abs(rows.matrix[: len(given), : reading.program.width] - given.matrix).sum(axis=1) > 0
        )
        wanted = np.where(rows.implied, relaxed.row_period >= self.start, own)

        kept = set(relaxed.columns.origin[relaxed.variables].tolist())
        for number, variable in source.variables.items():
            origins = [reading.defined_in.get(number, NONE)]
            origins += [reading.bounded_by.get((number, side), NONE) for side in (0, 1)]
            origins = [k for k in origins if k in replaced]
            if number not in kept and origins and variable.is_variable_type():
                origin = origins[0]
                value = self._row(outputs.matrix, number) + float(outputs.constant[number])
                self._note(block.relaxed.add(variable == value), source.constraints[origin], True)

        # An implied row has no units of its own, so its coefficients are centred on one.
        sizes = np.abs(rows.matrix.data * self.unit[rows.matrix.indices])
        largest, smallest = row_max(rows.matrix, sizes, 1.0), -row_max(rows.matrix, -sizes, -1.0)
        middle = np.maximum(np.sqrt(largest * smallest), tolerances.ROW_CENTRE_FLOOR * largest)
        middle, matrix = np.where(rows.implied, middle, 1.0), rows.matrix.copy()
        matrix.data /= middle[entry_rows(matrix)]
        term_of = np.full(len(rows), NONE)
        np.maximum.at(term_of, entry_rows(rows.matrix), rows.matrix.indices)
        for k in np.flatnonzero(wanted & (np.diff(rows.matrix.indptr) > 0)).tolist():
            origin, body = int(rows.origin[k]), self._row(matrix, k)
            lower, upper = (
                finite_or_none(rows.lower[k] / middle[k]),
                finite_or_none(rows.upper[k] / middle[k]),
            )
            target = block.balance if rows.implied[k] else block.relaxed
            if origin == ENVELOPE:
                target, origin = block.envelopes, int(relaxed.columns.origin[term_of[k]])
                if origin == NONE and term_of[k] < reading.program.width:
                    origin = -len(source.constraints) - 1
            written = target.add(body == lower if lower == upper else (lower, body, upper))
            if origin != NONE:
                component = source.constraints[origin] if origin >= 0 else source.objective
                self._note(written, component, component in self.applied.replaced)

    def _write_bounds(self) -> None:
        c = self.relaxed.columns
        for j, variable in self.own.items():
            lower, upper = variable.bounds
            tighter = (
                finite_or_none(c.lower[j])
                if c.lower[j] > (-math.inf if lower is None else lower)
                else None,
                finite_or_none(c.upper[j])
                if c.upper[j] < (math.inf if upper is None else upper)
                else None,
            )
            if tighter != (None, None):
                self.block.tightened.add((tighter[0], variable, tighter[1]))

    def _row(self, matrix: Matrix, k: int) -> Any:
        span = slice(matrix.indptr[k], matrix.indptr[k + 1])
        columns = matrix.indices[span].tolist()
        return self._sum(columns, dict(zip(columns, matrix.data[span].tolist(), strict=True)))

    def _sum(self, columns: Any, weights: Any) -> Any:
        return pyo.quicksum(
            float(weights[j] * self.unit[j]) * self._expression(int(j)) for j in columns
        )

    def _expression(self, j: int) -> Any:
        """A variable, or a term of the exact periods written out."""
        if j not in self.expressions:
            c = self.relaxed.columns
            left = self._expression(int(c.left[j]))
            if c.kind[j] == PRODUCT:
                self.expressions[j] = left * self._expression(int(c.right[j]))
            else:
                self.expressions[j] = evaluate(
                    self.relaxed.curves[c.curve[j]], left, PYOMO_FUNCTIONS
                )
        return self.expressions[j]

"""The applied past and the latest plan, kept in step with a model that a callback may change."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import tolerances
from ..errors import ModelError, OptionError
from ..plugins.loading import Values
from ..program.arrays import row_max
from ..program.program import VARIABLE
from ..reading.read import Reading


class Trajectory:
    """The values of one reading's columns: applied in the past, planned or NaN after it.

    Parameters
    ----------
    position
        From a variable's `id` to its number in the model, which a new reading does not change.

    Attributes
    ----------
    point
        Shape (program.width,).
    """

    def __init__(self, reading: Reading, position: Mapping[int, int]) -> None:
        self.reading, self._position = reading, position
        self.point = np.full(reading.program.width, np.nan)

    @functools.cached_property
    def _number(self) -> dict[int, int]:
        return {id(variable): k for k, variable in self.reading.source.variables.items()}

    def decided(self, start: int, stop: int) -> Values:
        """Set the terms to their true values, and return the variables from `start` to `stop`."""
        self.point = self.reading.program.exact(self.point)
        chosen = np.flatnonzero((self.reading.period >= start) & (self.reading.period < stop))
        return Values.at(self.reading, self.point, chosen.tolist())

    @functools.cached_property
    def _keys(self) -> list[str]:
        """For each variable, a key that is the same in every reading of the model."""
        source, program, seen = self.reading.source, self.reading.program, Counter[int]()
        keys = []
        for number in program.columns.origin[program.variables].tolist():
            if number in source.helpers:
                seen[origin := source.helpers[number]] += 1
                keys.append(f"{source.constraint(origin)} {seen[origin]}")
            else:
                keys.append(str(self._position[id(source.variables[number])]))
        return keys

    def plan(self) -> dict[str, float]:
        """Return the known values, by keys that `adopt` understands in another reading."""
        values = self.point[self.reading.program.variables].tolist()
        return {key: x for key, x in zip(self._keys, values, strict=True) if math.isfinite(x)}

    def adopt(self, plan: Mapping[str, float], start: int) -> None:
        """Take over the plan of another reading, in which the periods before `start` are past."""
        reading, program = self.reading, self.reading.program
        values = np.array([plan.get(key, np.nan) for key in self._keys])
        past = program.columns.period[program.variables] < start
        values = np.where(past & np.isnan(values), reading.values()[program.variables], values)
        if (unknown := past & np.isnan(values)).any():
            name = program.column_name(program.variables[np.argmax(unknown)])
            raise ModelError(
                f"before_step brought in `{name}`, which lies in the past and has no value. "
                "Give it one, or change only the periods to come."
            )
        self.point[program.variables] = values
        self.point = program.exact(self.point)

    def _column(self, variable: Any) -> tuple[int, float, float] | None:
        """Return the column, weight and shift of a variable that is an alias of one column."""
        outputs, number = self.reading.outputs, self._number.get(id(variable))
        if number is None:
            return None
        row = outputs.matrix[[number]]
        if row.nnz != 1 or self.reading.program.columns.kind[row.indices[0]] != VARIABLE:
            return None
        return int(row.indices[0]), float(row.data[0]), float(outputs.constant[number])

    def measure(self, measured: list[tuple[Any, float]], start: int) -> bool:
        """Overwrite states of the past. Return whether any has changed."""
        program, changes = self.reading.program, {}
        for variable, value in measured:
            found = self._column(variable)
            if found is None and variable.value is not None and np.isclose(variable.value, value):
                continue  # the initial state, as the model has it
            if found is None or program.columns.period[found[0]] >= start:
                raise OptionError(
                    f"`{variable.name}` is not a state that the steps so far have reached. Measure "
                    "the one that opens this step; set an initial state in the model itself."
                )
            column, weight, shift = found
            changes[column] = (value - shift) / weight
            lower, upper = program.columns.lower[column], program.columns.upper[column]
            slack = tolerances.NEGLIGIBLE
            if not lower - slack * abs(lower) <= changes[column] <= upper + slack * abs(upper):
                raise OptionError(
                    f"The measured `{variable.name}`, {value:g}, is outside its bounds. Clip it."
                )
        moved = any(self.point[column] != value for column, value in changes.items())
        self.point[list(changes)] = list(changes.values())
        self.point = program.exact(self.point)
        return moved

    def constraints_before(self, measured: list[Any]) -> set[int]:
        """Return the numbers of the constraints that a measurement of these states overrules."""
        program = self.reading.program
        columns = [found[0] for v in measured if (found := self._column(v)) is not None]
        period = np.full(program.width + 1, -1)
        period[columns] = program.columns.period[columns]
        c = program.columns
        for terms in (terms for layer in program.layers for terms in layer):
            period[terms] = np.maximum(period[c.left[terms]], period[c.right[terms]])
        matrix = program.rows.matrix
        overruled = row_max(matrix, period[matrix.indices], -1) >= program.row_period
        return set(program.rows.origin[overruled].tolist())

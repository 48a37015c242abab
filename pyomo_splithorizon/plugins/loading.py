"""Put a solution into the user's model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution

from ..program.arrays import Floats
from ..pyomo_private import temporary_values
from ..reading.read import Reading


@dataclass
class Values:
    """Numbers for a model's variables, not yet written into it.

    Attributes
    ----------
    variables, numbers
        Pyomo variables, and a value for each.
    suffixes
        The duals under "dual" and the reduced costs under "rc", once they are computed.
    origin
        The reading and the point that the numbers came from, for computing duals later.
    """

    variables: list[Any]
    numbers: list[float]
    suffixes: dict[str, ComponentMap] = field(default_factory=dict)
    origin: tuple[Reading, Floats] | None = None

    @classmethod
    def at(cls, reading: Reading, point: Floats, numbers: Iterable[int] | None = None) -> Values:
        """Return the values that the model's variables take at a point of the reading's program.

        `numbers` picks some of the variables, as the reading numbers them. The default is all.
        """
        known = reading.source.variables
        numbers = known if numbers is None else (k for k in numbers if k in known)
        held = {k: known[k] for k in numbers if known[k].is_variable_type()}
        chosen = list(held)
        values = np.clip(reading.outputs(point), *reading.declared)[chosen] + 0.0
        return cls(list(held.values()), values.tolist(), origin=(reading, point))

    def assign(self) -> None:
        """Set the variables to the numbers, and change nothing else."""
        for variable, number in zip(self.variables, self.numbers, strict=True):
            variable.set_value(number, skip_validation=True)

    def tried(self) -> contextlib.AbstractContextManager[None]:
        """Return a context inside which the model holds the values."""
        return temporary_values(self.variables, self.numbers)

    def load(self, model: Any, status: str = "feasible") -> None:
        """Load as Pyomo's solvers do: values, stale flags, Suffixes and `model.solutions`."""
        StaleFlagManager.mark_all_as_stale()
        self.assign()
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, suffix in import_suffixes(model).items():
            suffix.clear()
            suffix.update(self.suffixes.get(name, {}))
        if not hasattr(model, "solutions"):
            return
        # `pyomo solve` saves the variables only of a model that lists a solution.
        model.solutions.clear()
        if self.suffixes:
            solution, symbols = self.as_solution(status)
            model.solutions.add_symbol_map(symbols)
            model.solutions.add_solution(solution, id(symbols))
        else:  # an empty entry is enough, and spares a walk over the variables
            entry = ModelSolution()
            entry.status = status
            model.solutions.solutions.append(entry)

    def as_solution(self, status: Any) -> tuple[Solution, SymbolMap]:
        """Return the values as a Solution of Pyomo's, and the map from its labels to components."""
        solution, symbols = Solution(), SymbolMap()
        solution.status = status
        costs = self.suffixes.get("rc", {})
        for k, (variable, number) in enumerate(zip(self.variables, self.numbers, strict=True)):
            symbols.addSymbol(variable, f"x{k}")
            cost = {"Rc": costs[variable]} if costs and variable in costs else {}
            solution.variable[f"x{k}"] = {"Value": number} | cost
        for k, (constraint, dual) in enumerate(self.suffixes.get("dual", {}).items()):
            symbols.addSymbol(constraint, f"c{k}")
            solution.constraint[f"c{k}"] = {"Dual": dual}
        return solution, symbols


def import_suffixes(model: Any) -> dict[str, Any]:
    """Return the model's `dual` and `rc` Suffixes that a solver should fill, by name."""
    suffixes = model.component_objects(pyo.Suffix, active=True, descend_into=False)
    return {
        s.local_name: s for s in suffixes if s.import_enabled() and s.local_name in ("dual", "rc")
    }

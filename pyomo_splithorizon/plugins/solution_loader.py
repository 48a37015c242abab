"""The solution of a solve, as Pyomo's newer solver interface hands it out."""

from __future__ import annotations

from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError

from ..errors import SplitHorizonError
from .duals import suffix_values_later
from .loading import Values, import_suffixes


class ScheduleLoader(SolutionLoader):
    """Gives the values of one solve, and computes its duals when they are first asked for.

    Parameters
    ----------
    model, options
        What the solve was given.
    values
        What it found.
    is_schedule
        Whether the values satisfy the model. Those of `recover=False` may not, and have no duals.
    """

    def __init__(
        self, model: Any, options: dict[str, Any], values: Values, is_schedule: bool
    ) -> None:
        self._model, self._options = model, options
        self._values, self._is_schedule = values, is_schedule

    def get_number_of_solutions(self) -> int:
        """Return 1: only the best schedule is kept."""
        return 1

    def get_vars(self, vars_to_load: Any = None) -> Any:
        """Return a map from variable to value, for the given variables or for all."""
        values = self._values
        return _only(ComponentMap(zip(values.variables, values.numbers, strict=True)), vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        """Return a dict from constraint to dual, for the given constraints or for all.

        Raises
        ------
        NoDualsError
            If there are none, or the model was changed before they were first asked for.
        """
        return dict(_only(self._suffix("dual", NoDualsError), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        """Return a map from variable to reduced cost, for the given variables or for all.

        Raises
        ------
        NoReducedCostsError
            If there are none, or the model was changed before they were first asked for.
        """
        return _only(self._suffix("rc", NoReducedCostsError), vars_to_load)

    def load_import_suffixes(self) -> None:
        """Fill the model's `dual` and `rc` Suffixes, if it has any."""
        for name, suffix in import_suffixes(self._model).items():
            found = self.get_duals() if name == "dual" else self.get_reduced_costs()
            suffix.clear()
            suffix.update(found)

    def _suffix(self, name: str, refusal: type[Exception]) -> ComponentMap:
        values = self._values
        if not self._is_schedule or values.origin is None:
            raise refusal("The values are the split problem's. Solve with recover=True for duals.")
        if not values.suffixes:
            try:
                values.suffixes = suffix_values_later(self._model, self._options, *values.origin)
            except SplitHorizonError as error:
                raise refusal(str(error)) from None
        if name not in values.suffixes:
            raise refusal("The linear program for the duals failed. Check scaling with explain().")
        return values.suffixes[name]


def _only(values: ComponentMap, keys: Any) -> ComponentMap:
    return ComponentMap((k, values[k]) for k in (values if keys is None else keys) if k in values)

"""MindtPy's outer approximation, from wheels alone: HiGHS and the bundled IPOPT.

It proves no bound on a nonconvex model, so it counts as a local solver.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults

from ...clock import Clock
from ...program.arrays import Floats, Ints
from ...program.program import Program
from ...reading.read import read
from ...relaxation.bounds import with_term_bounds
from ..lp.marginals import marginals
from ..protocols import Solution, Status
from .ipopt import Ipopt
from .pyomo_solver import PyomoModel, failures_named, quiet

_CONDITION = {
    Status.OPTIMAL: pyo.TerminationCondition.optimal,
    Status.UNBOUNDED: pyo.TerminationCondition.unbounded,
    Status.LIMIT: pyo.TerminationCondition.maxTimeLimit,
}


class _BundledIpopt:
    """As much of a Pyomo solver as MindtPy asks for."""

    def __init__(self, clock: Clock) -> None:
        self.options, self._clock = Bunch(), clock

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(self, model: Any, **_: Any) -> Any:
        results = SolverResults()
        results.solver.status = pyo.SolverStatus.ok
        reading = read(model, period_of=lambda _: 0, literal=True)
        program, source = with_term_bounds(reading.program), reading.source
        found = Ipopt(program).solve(np.nan_to_num(reading.values()), self._clock)
        condition = _CONDITION.get(found.status, pyo.TerminationCondition.infeasible)
        results.solver.termination_condition = condition
        if found.point is not None and found.status is Status.OPTIMAL:
            values = reading.outputs(found.point)
            for number, variable in source.variables.items():
                variable.set_value(float(values[number]), skip_validation=True)
            prices = marginals(program, found.point, self._clock)
            if prices is not None and hasattr(model, "dual"):
                for origin, dual in zip(program.rows.origin, prices[0], strict=True):
                    if origin >= 0:
                        model.dual[source.constraints[origin]] = source.sign * float(dual)
        return results


@contextlib.contextmanager
def _registered_as_ipopt(clock: Clock) -> Iterator[None]:
    """MindtPy takes NLP solvers only by names from a fixed list."""
    factory = pyo.SolverFactory
    before, doc = factory.get_class("ipopt"), factory.doc("ipopt")
    factory.unregister("ipopt")
    factory.register("ipopt", doc)(lambda **_: _BundledIpopt(clock))
    try:
        yield
    finally:
        factory.unregister("ipopt")
        factory.register("ipopt", doc)(before)


class MindtPy(PyomoModel):
    def __init__(self, program: Program, cut_columns: Ints, options: dict[str, Any]) -> None:
        super().__init__(program, cut_columns)
        self._options = options

    def solve(self, start: Floats, clock: Clock) -> Solution:
        self.set_point(start)
        options = {
            "strategy": "OA",
            "mip_solver": "appsi_highs",
            "nlp_solver": "ipopt",
            "equality_relaxation": True,
            "add_slack": True,
            "heuristic_nonconvex": True,
            "time_limit": math.ceil(min(max(clock.remaining, 1), 1e6)),
        } | self._options
        solver = pyo.SolverFactory("mindtpy")
        with _registered_as_ipopt(clock), failures_named(solver, "first stage"), quiet():
            with quiet("pyomo.contrib.mindtpy"):
                message = str(solver.solve(self.model, **options).solver.termination_condition)
        if message == "infeasible":
            return Solution(Status.INFEASIBLE, message=message)
        return Solution(Status.OPTIMAL, self.point(), message=message)

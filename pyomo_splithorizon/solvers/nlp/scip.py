"""SCIP, the global solver that is always there."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyscipopt as scip

from ...clock import Clock
from ...errors import OptionError, SolverError
from ...program.arrays import Floats, Ints
from ...program.curves import Functions
from ...program.program import VARIABLE, Program
from ..numerics.symbolic import ScaledProgram
from ..protocols import Solution, Status

_FUNCTIONS = Functions(scip.exp, scip.log)
_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "stallnodelimit": Status.OPTIMAL,
    "sollimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "timelimit": Status.LIMIT,
    "userinterrupt": Status.LIMIT,
}
_SETTINGS = {
    "numerics/feastol": 1e-7,
    # Tighter LP tolerances than these make SoPlex write to the terminal.
    "propagating/obbt/dualfeastol": 1e-7,
    "constraints/nonlinear/tightenlpfeastol": False,
}


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


class Scip:
    def __init__(
        self, program: Program, cut_columns: Ints, settings: dict[str, Any], gap: float
    ) -> None:
        self._scaled = scaled = ScaledProgram(program, cut_columns)
        self._model = model = scip.Model()
        model.hideOutput()
        enough = {"limits/absgap": max(gap / scaled.cost_unit, 1e-6)}
        for name, value in (_SETTINGS | enough | settings).items():
            try:
                model.setParam(name, value)
            except (KeyError, ValueError, TypeError):
                raise OptionError(f"SCIP has no setting {name!r} that takes {value!r}.") from None
        lp, c = scaled.lp, program.columns
        if not (np.abs(lp.cost[scaled.used]) < model.infinity()).all():
            raise SolverError("The costs are too far apart for SCIP; explain(model) lists them.")
        self._u = u = {
            j: model.addVar(
                vtype="I" if c.integer[j] else "C",
                lb=_finite(lp.lower[j]),
                ub=_finite(lp.upper[j]),
                obj=lp.cost[j],
            )
            for j in scaled.used.tolist()
        }
        for j in u:
            if c.kind[j] != VARIABLE:
                model.addCons(scaled.term(j, u, _FUNCTIONS) - u[j] == 0)
        for entries, lower, upper in scaled.rows():
            body = scip.quicksum(weight * u[j] for j, weight in entries)
            model.addCons(scip.ExprCons(body, _finite(lower), _finite(upper)))

    def add_cut(self, weights: Floats, level: float) -> None:
        entries, level = self._scaled.cut(weights, level)
        self._model.addCons(scip.quicksum(weight * self._u[j] for j, weight in entries) >= level)

    def solve(self, start: Floats, clock: Clock) -> Solution:
        model, scaled = self._model, self._scaled
        guess, values = model.createSol(), scaled.inward(start)
        for j, variable in self._u.items():
            model.setSolVal(guess, variable, values[j])
        model.addSol(guess)
        model.setParam("limits/time", min(clock.remaining, 1e19))
        try:
            model.optimize()
        except Exception as error:  # pyscipopt raises the base class
            model.freeTransform()
            return Solution(Status.FAILED, message=str(error))
        message, point = model.getStatus(), None
        clock.interrupted |= message == "userinterrupt"
        status = _STATUS.get(message, Status.FAILED)
        if model.getNSols() and status is not Status.UNBOUNDED:
            best, values = model.getBestSol(), np.zeros(len(values))
            values[list(self._u)] = [best[variable] for variable in self._u.values()]
            point = scaled.outward(values)
        bound = model.getDualbound()
        model.freeTransform()
        return Solution(status, point, bound=scaled.bound(bound), message=message)

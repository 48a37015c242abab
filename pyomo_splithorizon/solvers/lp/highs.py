"""HiGHS, held in memory so that each solve starts from the last basis."""

from __future__ import annotations

import highspy
import numpy as np

from ...clock import Clock
from ...program.arrays import Floats, Ints, Mask
from ...program.linear import LinearProgram
from ..protocols import Solution, Status

_MODEL = highspy.HighsModelStatus
_STATUS = {
    _MODEL.kOptimal: Status.OPTIMAL,
    _MODEL.kModelEmpty: Status.OPTIMAL,
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kTimeLimit: Status.LIMIT,
    _MODEL.kSolutionLimit: Status.LIMIT,
}


class Highs:
    def __init__(self, lp: LinearProgram, integer: Mask | None = None, **options: object) -> None:
        self._highs = highs = highspy.Highs()
        for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
            highs.setOptionValue(name, value)  # type: ignore[call-overload]
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = lp.matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = lp.cost, lp.lower, lp.upper
        model.row_lower_, model.row_upper_ = lp.row_lower, lp.row_upper
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_ = lp.matrix.indptr, lp.matrix.indices
        matrix.value_ = lp.matrix.data
        if integer is not None:
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            model.integrality_ = [kinds[flag] for flag in integer.tolist()]
        highs.passModel(model)

    def fix(self, columns: Ints, values: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)

    def solve(self, clock: Clock) -> Solution:
        highs = self._highs
        for retry in ({}, {"presolve": "off"}, {"solver": "ipm"}):
            if retry:
                highs.clearSolver()
            for name, value in retry.items():
                highs.setOptionValue(name, value)
            # HiGHS counts its limit from the first solve of the object.
            highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
            highs.run()
            for name in retry:
                highs.setOptionValue(name, "choose")
            status = _STATUS.get(highs.getModelStatus(), Status.FAILED)
            if status is not Status.FAILED:
                break
        found = highs.getSolution()
        feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        usable = status is Status.OPTIMAL or (status is Status.LIMIT and feasible)
        has_duals = found.dual_valid and status in (Status.OPTIMAL, Status.LIMIT)
        return Solution(
            status,
            np.array(found.col_value) if usable else None,
            np.array(found.row_dual) if has_duals else None,
            message=highs.modelStatusToString(highs.getModelStatus()),
        )

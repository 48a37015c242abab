"""HiGHS, held in memory so that each solve starts from the last basis."""

from __future__ import annotations

import math

import highspy
import numpy as np

from ... import tolerances
from ...clock import Clock
from ...program.arrays import Floats, Ints, Mask, Matrix
from ...program.linear import LinearProgram
from ..numerics.ranges import loses_coefficients
from ..protocols import Solution, Status

_MODEL = highspy.HighsModelStatus
# The rest are failures: the five errors, kUnboundedOrInfeasible, kNotset and kUnknown.
_STATUS = {
    _MODEL.kOptimal: Status.OPTIMAL,
    _MODEL.kModelEmpty: Status.OPTIMAL,
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kTimeLimit: Status.LIMIT,
    _MODEL.kInterrupt: Status.LIMIT,
    _MODEL.kIterationLimit: Status.EXHAUSTED,
    _MODEL.kMemoryLimit: Status.EXHAUSTED,
    _MODEL.kObjectiveBound: Status.EXHAUSTED,
    _MODEL.kObjectiveTarget: Status.EXHAUSTED,
    _MODEL.kSolutionLimit: Status.EXHAUSTED,  # also its word for a limit on nodes
}
_REFUSED = Solution(Status.FAILED, message="HiGHS refuses a number as too large")


class Highs:
    """A well-scaled linear or mixed-integer program in HiGHS.

    Parameters
    ----------
    integer : (columns,), optional
        The columns that must be whole numbers.
    **options
        HiGHS's own options.
    """

    def __init__(self, lp: LinearProgram, integer: Mask | None = None, **options: object) -> None:
        self._highs = highs = highspy.Highs()
        ours = {"output_flag": False, "small_matrix_value": tolerances.HIGHS_DROPPED_COEFFICIENT}
        for name, value in (ours | options).items():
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
        self._lp, self._has_integers = lp, integer is not None and bool(integer.any())
        # After a refusal HiGHS goes on with whatever it held before, and calls that solved.
        self._refused_model = highs.passModel(model) == highspy.HighsStatus.kError
        self._refused_values = False

    def fix(self, columns: Ints, values: Floats) -> None:
        """Set both bounds of each of the columns to its value, from now on."""
        answer = self._highs.changeColsBounds(
            len(columns), columns.astype(np.int32), values, values
        )
        self._refused_values = answer == highspy.HighsStatus.kError

    def add_rows(self, matrix: Matrix, lower: Floats) -> None:
        """Require `matrix @ x >= lower` from now on, and keep the basis."""
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        upper = np.full(len(lower), np.inf)
        answer = self._highs.addRows(
            len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data
        )
        self._refused_model |= answer == highspy.HighsStatus.kError

    def solve(self, clock: Clock) -> Solution:
        """Solve from the last basis. After a failure, try without presolve and then by IPM."""
        if self._refused_model or self._refused_values:
            return _REFUSED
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
        return self._solution(status)

    def _solution(self, status: Status) -> Solution:
        highs = self._highs
        found, info, ending = highs.getSolution(), highs.getInfo(), highs.getModelStatus()
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if ending == _MODEL.kSolutionLimit and feasible:  # only we set its limit on nodes
            status = Status.OPTIMAL
        stopped = status in (Status.LIMIT, Status.EXHAUSTED)
        ran = status is Status.OPTIMAL or stopped
        proves = ran and self._has_integers and not loses_coefficients(self._lp)
        return Solution(
            status,
            np.array(found.col_value)
            if status is Status.OPTIMAL or (stopped and feasible)
            else None,
            np.array(found.row_dual) if ran and found.dual_valid else None,
            info.mip_dual_bound + self._lp.constant if proves and info.valid else -math.inf,
            highs.modelStatusToString(ending),
        )

"""Couenne, from the user's executable. Pyomo writes its problem and reads its answer."""

from __future__ import annotations

import decimal
import math
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.repn.plugins.nl_writer import NLWriter

from ... import budgets
from ...clock import Clock
from ...errors import SolverError
from ...program.arrays import Floats, Ints
from ...program.program import Program
from ..numerics.ranges import declined, unless_altered
from ..protocols import Solution, Status
from ..time_limits import tighter_limit
from .pyomo_model import PyomoModel

_UNBOUNDED = 9e12  # it calls an unbounded model optimal, at -9.99e12
_TIME_OPTIONS = ("time_limit", "bonmin.time_limit", "couenne.time_limit")
_INTERRUPTED = (411, 422)  # its result codes for Ctrl-C, without and with a point


def lower_bound(log: str) -> float:
    """Return the log's bound on the minimised cost, with its sixth digit rounded down."""
    found = re.search(r"^Lower bound:\s+(\S+)", log, re.MULTILINE)
    if found is None or not abs(float(found[1])) < _UNBOUNDED:
        return -math.inf
    shown = decimal.Decimal(found[1])
    return float(shown - decimal.Decimal(5).scaleb(shown.adjusted() - 6)) if shown else 0.0


def read_answer(log: str, sol: Path) -> tuple[Status, list[float], float]:
    """Return the status, the values in the .nl file's order, and the bound of a run."""
    with sol.open() as file:
        answer = parse_asl_sol_file(file)
    code, values = answer.solve_code, list(answer.primals or ())
    upper = re.search(r"^Upper bound:\s+(\S+)", log, re.MULTILINE)
    if 300 <= code < 400 or (upper is not None and float(upper[1]) <= -_UNBOUNDED):
        return Status.UNBOUNDED, [], -math.inf
    if 200 <= code < 300:
        return Status.INFEASIBLE, [], -math.inf
    if 0 <= code < 100:
        return Status.OPTIMAL, values, lower_bound(log)
    if 400 <= code < 500:  # one code stands for every limit, and only the log tells them apart
        counted = code not in _INTERRUPTED and re.search(r"Exiting on maximum (?!time)", log)
        return Status.EXHAUSTED if counted else Status.LIMIT, values, lower_bound(log)
    return Status.FAILED, [], -math.inf


class Couenne(PyomoModel):
    """A Program for the Couenne executable, which runs in a temporary folder of its own."""

    def __init__(
        self, program: Program, cut_columns: Ints, executable: str, options: dict[str, Any]
    ) -> None:
        super().__init__(program, cut_columns)
        self._executable, self._options = executable, options

    def solve(self, start: Floats, clock: Clock) -> Solution:
        """Run Couenne from `start`, and return its status, its best point and its bound.

        Raises
        ------
        SolverError
            If the executable does not run, or ends without an answer.
        """
        if failure := declined(self.scaled.lp):
            return failure
        self.set_point(start)
        seconds, options = clock.remaining, dict(self._options)
        for name in [name for name in _TIME_OPTIONS if name in options] or ["time_limit"]:
            if math.isfinite(limit := tighter_limit(options, name, seconds)):
                options[name] = limit
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            # Options count only in this file, and defined variables give wrong optima.
            (folder / "couenne.opt").write_text("".join(f"{k} {v}\n" for k, v in options.items()))
            with (folder / "stage.nl").open("w", newline="") as file:
                written = NLWriter().write(
                    self.model, file, export_defined_variables=False, linear_presolve=False
                )
            timeout = seconds + budgets.COUENNE_OVERRUN_SECONDS
            try:
                done = subprocess.run(
                    [self._executable, "stage.nl", "-AMPL"],
                    cwd=folder,
                    capture_output=True,
                    text=True,
                    errors="replace",
                    timeout=timeout if math.isfinite(timeout) else None,
                )
            except subprocess.TimeoutExpired:
                return Solution(Status.LIMIT, message="stopped at the time limit")
            except OSError as error:
                raise SolverError(f"Couenne at {self._executable} does not run: {error}.") from None
            if not (folder / "stage.sol").exists():
                if clock.expired:
                    return Solution(Status.LIMIT, message="interrupted")
                last = " ".join((done.stdout + done.stderr).split())[-300:]
                raise SolverError(
                    f"Couenne ended without an answer; check nlp_options. It wrote: {last}"
                )
            status, values, bound = read_answer(done.stdout, folder / "stage.sol")
        for variable, value in zip(written.variables, values, strict=False):
            variable.set_value(value, skip_validation=True)
        point = self.point() if values else None
        found = Solution(status, point, bound=self.scaled.bound(bound), message=status.value)
        return unless_altered(found, self.scaled.lp)

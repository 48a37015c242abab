"""Hand a command's results to the user, as files and a line on the terminal."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import hydro
from ..errors import SplitHorizonError
from ..hydro.outcome import Cases
from ..hydro.outputs import write_outputs
from ..hydro.shortfall import why_infeasible


def on_terminal() -> bool:
    """Return whether the output goes to a terminal, where progress is shown."""
    return sys.stdout.isatty()


def _each_case_can_happen(given: Namespace) -> bool:
    """Return whether a scenario that is infeasible by itself is sure to be a cause."""
    if not getattr(given, "stage_periods", None):
        return True
    return not given.transition and all(given.probabilities or ())


def write_results(
    given: Namespace,
    plant: hydro.Plant,
    cases: Cases,
    report: Any,
    more: dict[str, str] | None = None,
    note: str = "",
) -> None:
    """Write a report's files to `--out`, or raise SplitHorizonError if it has no schedule.

    The other parameters are those of `hydro.outputs.write_outputs`.
    """
    if report.objective is None:
        message = report.message
        if report.termination == "infeasible" and _each_case_can_happen(given):
            message = why_infeasible(plant, cases, message, hasattr(report, "stages"))
        raise SplitHorizonError(f"{message} No files were written.")
    write_outputs(Path(given.out), plant, cases, report, more or {}, note)
    if on_terminal():
        print(
            f"Open {Path(given.out, 'report.html')}; the schedule and water values are beside it."
        )
    elif report.termination != "optimal":
        print(f"splithorizon: {report.message}", file=sys.stderr)

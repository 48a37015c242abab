"""Hand a command's results to the user, as files and a line on the terminal."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import hydro
from ..errors import SplitHorizonError
from ..hydro.outputs import write_outputs

_WATER_HINT = (
    "Either a reservoir overflows and needs spill_to, or there is too little water for an "
    "end_volume_min_m3 or outflow_min_m3_per_s. "
)


def on_terminal() -> bool:
    """Return whether the output goes to a terminal, where progress is shown."""
    return sys.stdout.isatty()


def write_results(
    given: Namespace,
    plant: hydro.Plant,
    prices: dict[str, pd.Series],
    report: Any,
    more: dict[str, str] | None = None,
    note: str = "",
) -> None:
    """Write a report's files to `--out`, or raise SplitHorizonError if it has no schedule.

    The other parameters are those of `hydro.outputs.write_outputs`.
    """
    if report.objective is None:
        dry_or_full = any(name.startswith("water_balance") for name in report.conflict)
        hint = _WATER_HINT if dry_or_full else ""
        raise SplitHorizonError(f"{report.message} {hint}No files were written.")
    write_outputs(Path(given.out), plant, prices, report, more or {}, note)
    if on_terminal():
        print(
            f"Open {Path(given.out, 'report.html')}; the schedule and water values are beside it."
        )
    elif report.termination != "optimal":
        print(f"splithorizon: {report.message}", file=sys.stderr)

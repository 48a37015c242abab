"""`splithorizon solve`: one solve over the whole horizon, over scenarios, or over stages."""

from __future__ import annotations

import contextlib
import functools
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import pyomo_splithorizon as api

from .. import budgets
from ..errors import OptionError, SolverError
from ..options import DEFAULT_EXACT_PERIODS
from .inputs import build_case, read_inputs
from .output import on_terminal, write_results
from .transition import read_transition

_FOR_STAGES = ("paths", "seed", "transition", "checkpoint")


def run(given: Namespace) -> None:
    """Schedule the plant, and write the results."""
    options = given.options | _stage_options(given) | {"time": "T", "tee": on_terminal()}
    lengths = given.stage_periods or [options.get("exact_periods", DEFAULT_EXACT_PERIODS)]
    plant, cases, note = read_inputs(given, lengths[0])
    if given.transition is not None:
        options["transition"] = read_transition(given.transition, list(cases))
    if len(cases) == 1 and not (given.scheduler or given.probabilities or given.stage_periods):
        report = api.solve(build_case(plant, *cases.values()), **options)
    else:
        options |= {"cvar_weight": given.cvar_weight, "cvar_tail": given.cvar_tail}
        solve: Any = api.solve_multistage if given.stage_periods else api.solve_scenarios
        with _client(given.scheduler) as client:
            build = functools.partial(build_case, plant)
            report = solve(build, cases, given.probabilities, executor=client, **options)
    write_results(given, plant, cases, report, note=note)


def _stage_options(given: Namespace) -> dict[str, Any]:
    """Return the keywords that only `solve_multistage` takes, and refuse unused flags."""
    options = {key: value for key in _FOR_STAGES if (value := getattr(given, key)) is not None}
    if not (lengths := given.stage_periods):
        for key in options:
            raise OptionError(f"--{key} is for --stage-periods. Give that, or leave it out.")
        return {}
    if given.exact_periods is not None:
        raise OptionError(
            "--exact-periods would go unused: --stage-periods makes all exact. Leave it out."
        )
    return options | {"stage_periods": lengths if len(lengths) > 1 else lengths[0]}


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SolverError(
            "--scheduler needs Dask. Install this package with its `dask` extra."
        ) from None
    try:
        client = Client(address, timeout=budgets.CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise SolverError(
            f"There is no Dask scheduler at {address} ({error}). Check the address."
        ) from None
    with client:
        yield client

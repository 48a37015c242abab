"""`splithorizon simulate`: a closed loop over the horizon, or a saved policy."""

from __future__ import annotations

import functools
from argparse import Namespace

import pyomo_splithorizon as api

from ..errors import OptionError
from .inputs import build_case, read_inputs
from .output import on_terminal, write_results


def run(given: Namespace) -> None:
    """Run the closed loop, and write the schedule that it applied."""
    loop = {name: getattr(given, name) for name in ("control_periods", "window", "checkpoint")}
    if given.policy is not None:
        _run_policy(given, loop | {"exact_periods": given.exact_periods})
        return
    plant, cases, note = read_inputs(given)
    if len(cases) > 1:
        raise OptionError(
            "simulate takes one price series and one inflow file. Use solve for scenarios, "
            "or give a --policy to run on each."
        )
    report = api.simulate(build_case(plant, *cases.values()), time="T", **loop, **given.options)
    if on_terminal():
        print(report)
    write_results(given, plant, cases, report, note=note)


def _run_policy(given: Namespace, unused: dict[str, object]) -> None:
    """Run a saved policy through each scenario."""
    for name in (name for name, value in unused.items() if value is not None):
        flag = name.replace("_", "-")
        raise OptionError(f"--{flag} would go unused: a --policy has its own stages. Leave it out.")
    policy = api.Policy.load(given.policy)
    plant, cases, note = read_inputs(given)
    report = policy.simulate(functools.partial(build_case, plant), cases, **given.options)
    if on_terminal():
        print(report)
    write_results(given, plant, cases, report, note=note)

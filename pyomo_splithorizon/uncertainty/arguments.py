"""Check the arguments that all solves over scenarios share."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .. import tolerances
from ..benders.risk import Risk
from ..errors import OptionError
from ..options import Options, is_number

NOT_TAKEN = ("exact", "relaxed", "cuts", "recover", "load_solutions")


def checked_options(
    caller: str, build: Any, time: Any, options: dict[str, Any], not_taken: Collection[str]
) -> Options:
    """Return the options of a solve over scenarios, or raise OptionError."""
    for name in set(not_taken) & options.keys():
        raise OptionError(f"{caller} does not take {name}. Leave it out.")
    if not (time is None or isinstance(time, str | list | tuple | range)):
        raise OptionError("Each scenario has a model of its own, so give time as the set's name.")
    given = Options.of(options | {"time": None if options.get("period_of") else time})
    if not callable(build):
        raise OptionError("build must be a function from a scenario to a Pyomo model.")
    return given


def by_name(scenarios: Any) -> dict[Any, Any]:
    """Return the scenarios by their keys, by themselves if they are names, or by position."""
    if not isinstance(scenarios, Iterable) or isinstance(scenarios, str):
        raise OptionError("scenarios must be a list, or a dict by name, of what build takes.")
    named = dict(scenarios) if isinstance(scenarios, Mapping) else dict(enumerate(scenarios))
    if not isinstance(scenarios, Mapping) and all(isinstance(s, str | int) for s in named.values()):
        by_value = {scenario: scenario for scenario in named.values()}
        named = by_value if len(by_value) == len(named) else named
    if not named:
        raise OptionError("scenarios is empty. Give at least one.")
    return named


def risk_of(named: dict[Any, Any], probabilities: Any, weight: float, tail: float) -> Risk:
    """Return the risk measure of the arguments `probabilities`, `cvar_weight` and `cvar_tail`."""
    if not (is_number(weight) and 0 <= weight <= 1):
        raise OptionError(f"cvar_weight must be from 0 to 1, not {weight!r}.")
    if not (is_number(tail) and 0 < tail <= 1):
        raise OptionError(f"cvar_tail must be above 0 and at most 1, not {tail!r}.")
    if probabilities is None:
        probabilities = [1 / len(named)] * len(named)
    elif isinstance(probabilities, Mapping):
        for name in probabilities.keys() ^ named.keys():
            raise OptionError(
                f"probabilities and scenarios must have the same names; see {name!r}."
            )
        probabilities = [probabilities[name] for name in named]
    values = list(probabilities) if isinstance(probabilities, Iterable) else [probabilities]
    if len(values) != len(named):
        raise OptionError(
            f"There are {len(values)} probabilities for {len(named)} scenarios. Give one each."
        )
    for name, value in zip(named, values, strict=True):
        if not (is_number(value) and 0 <= value <= 1):
            raise OptionError(
                f"The probability of scenario {name!r} must be from 0 to 1, not {value!r}."
            )
    if abs(sum(values) - 1) > tolerances.PROBABILITY_SUM:
        raise OptionError(f"The probabilities add up to {sum(values):g}. Make them add up to 1.")
    return Risk(np.array(values, dtype=float) / sum(values), float(weight), float(tail))

"""The options that the solver, the transformation and the planners share."""

from __future__ import annotations

import dataclasses
import difflib
import logging
import math
import numbers
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from .errors import OptionError

DEFAULT_EXACT_PERIODS = 24
RELAXATION = ("time", "period_of", "exact_periods", "exact", "relaxed", "bounds", "relaxation")


@dataclass(frozen=True)
class Options:
    time: Any = None
    period_of: Callable[[Any], Any] | None = None
    exact_periods: int | None = None
    exact: Any = None
    relaxed: Any = None
    bounds: str = "propagated"
    relaxation: str = "balance"
    nlp_solver: Any = None
    nlp_options: Mapping[str, Any] = field(default_factory=dict)
    nlp_executable: Any = None
    lp_solver: Any = None
    recover: bool = True
    cuts: Any = None
    max_iterations: int = 200
    time_limit: float | None = None
    rel_gap: float | None = None
    abs_gap: float | None = None
    tee: Any = False
    load_solutions: bool = True

    def __post_init__(self) -> None:
        for name, allowed in (
            ("bounds", ("propagated", "declared")),
            ("relaxation", ("balance", "mccormick")),
        ):
            if not isinstance(value := getattr(self, name), str) or value not in allowed:
                raise OptionError(
                    f"{name} must be {allowed[0]!r} or {allowed[1]!r}, not {value!r}."
                )
        if self.exact_periods is not None:
            whole_number("exact_periods", self.exact_periods, 0)
        whole_number("max_iterations", self.max_iterations, 1)
        for name in ("time_limit", "rel_gap", "abs_gap"):
            value = getattr(self, name)
            if value is not None and not (is_number(value) and value >= 0):
                raise OptionError(f"{name} must be a number that is not negative, not {value!r}.")
        for name in ("recover", "load_solutions"):
            if (value := getattr(self, name)) not in (True, False):
                raise OptionError(f"{name} must be True or False, not {value!r}.")
        if not isinstance(self.nlp_options, Mapping):
            raise OptionError(f"nlp_options must be a dict, not {self.nlp_options!r}.")
        if self.period_of is not None and not callable(self.period_of):
            raise OptionError("period_of must be a function from a variable to its period.")
        if self.time is not None and self.period_of is not None:
            raise OptionError("Give either time or period_of, not both.")
        if self.exact_periods is not None and not (self.exact is None and self.relaxed is None):
            raise OptionError(
                "Give either exact_periods or the exact and relaxed blocks, not both."
            )

    @classmethod
    def of(cls, given: Mapping[str, Any], allowed: Collection[str] | None = None) -> Options:
        """From keywords, in which None stands for the default."""
        names = allowed or [f.name for f in dataclasses.fields(cls)]
        given = {
            name: value
            for name, value in given.items()
            if value is not None or name not in (*names, "timelimit")
        }
        if "timelimit" in given and "time_limit" in names:
            given.setdefault("time_limit", given.pop("timelimit"))
        for name in given:
            if name not in names:
                raise OptionError(f"Unknown option {name!r}. {suggestion(name, names)}")
        return cls(**given)

    def write(self, text: str) -> None:
        """Write one line of progress to wherever `tee` points, if anywhere."""
        for target in self.tee if isinstance(self.tee, list | tuple) else [self.tee]:
            if isinstance(target, logging.Logger | logging.LoggerAdapter):
                target.info(text)
            elif hasattr(target, "write"):
                target.write(f"{text}\n")
                if hasattr(target, "flush"):
                    target.flush()
            elif target:
                print(text, file=sys.stdout, flush=True)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def whole_number(name: str, value: Any, least: int) -> int:
    if not is_number(value) or not least <= value < math.inf or value != int(value):
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def suggestion(name: Any, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."

"""From an option's value to a solver. One that is missing is an error, never replaced."""

from __future__ import annotations

import dataclasses
import functools
import math
import shutil
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from .. import budgets
from ..errors import HOW_TO_GET_COUENNE, OptionError, SolverError
from .lp.highs import Highs
from .lp.piqp import Piqp
from .lp.scaled import by_size
from .nlp.pyomo_solver import PyomoNlp
from .protocols import LpChoice, NlpChoice
from .pyomo_interfaces import quiet, solver_name

# Limits on nodes, not on time, after which SCIP hands over what it has, with its bound.
_THOROUGH = {"limits/stallnodes": budgets.SCIP_THOROUGH_NODES}
_QUICK = {
    "limits/stallnodes": budgets.SCIP_QUICK_NODES,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "separating/maxroundsroot": 10,
    "separating/aggregation/freq": -1,
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
    "heuristics/nlpdiving/freq": -1,
    "branching/pscost/priority": 100_000,
}


def scip(
    settings: dict[str, Any], gap: float = 0.0, options: dict[str, Any] | None = None
) -> NlpChoice:
    """Return SCIP as a choice of nonlinear solver.

    Parameters
    ----------
    settings
        Our own SCIP parameters. A run that stops with a point at a node limit here is OPTIMAL.
    gap
        The absolute gap, in the program's units, at which it may stop.
    options
        The user's SCIP parameters, which override ours.
    """
    from .nlp.scip import Scip

    opener = functools.partial(Scip, settings=settings, gap=gap, options=options or {})
    nodes = min(settings.get("limits/stallnodes", math.inf), budgets.SCIP_TABLE_NODES)
    within = functools.partial(
        scip, settings | _QUICK | {"limits/stallnodes": nodes}, options=options
    )
    return NlpChoice("SCIP", opener, is_global=True, within=within)


def quick_scip(nodes: int = budgets.SCIP_QUICK_NODES, gap: float = 0.0) -> NlpChoice:
    """Return SCIP set to find a good point soon. It stops after `nodes` without a better one."""
    return scip(_QUICK | {"limits/stallnodes": nodes}, gap)


def persistent_scip() -> NlpChoice:
    """Return SCIP with all its heuristics, searching until it has a point."""
    return scip({"limits/solutions": 1})


def find_couenne(executable: Any = None) -> str | None:
    """Return the absolute path of `executable`, or else of Couenne on PATH; None if absent."""
    found = shutil.which(str(executable or "couenne"))
    return found and str(Path(found).absolute())


def couenne(executable: str, options: dict[str, Any], gap: float | None = None) -> NlpChoice:
    """Return Couenne as a choice of nonlinear solver.

    Parameters
    ----------
    options
        The user's Couenne options, which override ours.
    gap
        The absolute gap, in the program's units, at which it may stop. With one it also keeps to
        a node budget; with None it searches to the end.
    """
    from .nlp.couenne import Couenne

    opener = functools.partial(Couenne, executable=executable, options=options, gap=gap)
    within = functools.partial(couenne, executable, options)
    return NlpChoice("Couenne", opener, is_global=True, within=within, is_exhaustive=gap is None)


def choose_nlp_solver(
    choice: Any, has_integers: bool, options: dict[str, Any], executable: Any = None
) -> NlpChoice:
    """Return the first stage's solver, from the user's options.

    Parameters
    ----------
    choice, options, executable
        The values of `nlp_solver`, `nlp_options` and `nlp_executable`.
    has_integers
        Whether the first stage has integers, which makes SCIP the default instead of IPOPT.

    Raises
    ------
    SolverError
        If the solver is missing, or would drop integrality.
    OptionError
        If `choice` is neither a name nor a solver.
    """
    name = choice.lower() if isinstance(choice, str) else None
    if name == "scip" or (choice is None and has_integers):
        return dataclasses.replace(
            scip(_THOROUGH if name else _QUICK, options=options), by_default=not name
        )
    if name == "ipopt" or choice is None:
        from .nlp.ipopt import Ipopt

        return NlpChoice("IPOPT", functools.partial(Ipopt, options=options), False, choice is None)
    if name == "couenne":
        if (path := find_couenne(executable)) is None:
            where = f"at {executable}" if executable else "on PATH"
            raise SolverError(f"There is no Couenne executable {where}. {HOW_TO_GET_COUENNE}")
        return couenne(path, options)
    if name == "mindtpy":
        from .nlp.mindtpy import MindtPy

        return NlpChoice("MindtPy", functools.partial(MindtPy, options=options), is_global=False)
    solver = _pyomo_solver("nlp_solver", choice, executable)
    label = choice if name else solver_name(solver)
    if has_integers and "ipopt" in label.lower():
        raise SolverError(f"{label} cannot keep integers integral. Use nlp_solver='scip'.")
    return NlpChoice(label, functools.partial(PyomoNlp, solver=solver, options=options), False)


def choose_lp_solver(choice: Any, rough: bool) -> LpChoice:
    """Return a function that opens the solver which `lp_solver` names on a linear program.

    With `rough`, the default solver may stop early on a very long program.
    """
    name = choice.lower() if isinstance(choice, str) else None
    if choice is None:
        return functools.partial(by_size, rough=rough)
    if name == "highs":
        return Highs
    if name == "piqp":
        return Piqp
    from .lp.pyomo_solver import PyomoLp

    return functools.partial(PyomoLp, solver=_pyomo_solver("lp_solver", choice))


def _pyomo_solver(option: str, choice: Any, executable: Any = None) -> Any:
    if not isinstance(choice, str):
        if not callable(getattr(choice, "solve", None)):
            raise OptionError(
                f"{option} must be a solver's name or a Pyomo solver, not {choice!r}."
            )
        return choice
    if choice == "splithorizon_ddp":
        raise OptionError(f"{option} cannot be this solver itself. Leave the option out.")
    try:
        with quiet():
            solver = pyo.SolverFactory(choice, **({"executable": executable} if executable else {}))
            available = solver.available(exception_flag=False)
    except Exception:
        available = False
    if not available:
        ours = "'ipopt', 'scip' or 'mindtpy'" if option == "nlp_solver" else "'highs' or 'piqp'"
        raise SolverError(
            f"{option}={choice!r} is not available to Pyomo. Install it, with its executable on "
            f"PATH, or choose {ours}, which come with this package."
        )
    return solver

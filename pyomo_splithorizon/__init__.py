"""Split-horizon dual dynamic programming for Pyomo.

Importing this package registers `SolverFactory("splithorizon_ddp")` and
`TransformationFactory("splithorizon.relax")`. The same work can be had from functions, which take a
Pyomo model and return a report:

- `solve` finds a schedule and a proven bound.
- `explain` shows what the solver sees in a model, without solving it.
- `simulate` runs a closed loop.
- `solve_scenarios` makes one first decision for several futures, each of which is then known.
- `solve_multistage` finds a policy for a future that is revealed stage by stage.

Warnings go to the logger `pyomo_splithorizon`. It has no NullHandler, so that Python shows them on
standard error if logging is not configured.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import DataError, ModelError, OptionError, SolverError, SplitHorizonError
from .plugins import solver as _solver  # noqa: F401
from .plugins import transformation as _transformation  # noqa: F401

if TYPE_CHECKING:
    from .closed_loop.simulate import simulate
    from .plugins.explain import explain
    from .plugins.solve import solve
    from .results.report import Report
    from .results.value_function import ValueFunction
    from .uncertainty.multistage.policy import Policy
    from .uncertainty.multistage.solve import solve_multistage
    from .uncertainty.two_stage import solve_scenarios

# Imported on first use, so that registering the plugins does not load SciPy and the solvers.
_LAZY = {
    "Policy": "uncertainty.multistage.policy",
    "Report": "results.report",
    "ValueFunction": "results.value_function",
    "explain": "plugins.explain",
    "simulate": "closed_loop.simulate",
    "solve": "plugins.solve",
    "solve_multistage": "uncertainty.multistage.solve",
    "solve_scenarios": "uncertainty.two_stage",
}
__all__ = [
    "DataError",
    "ModelError",
    "OptionError",
    "Policy",
    "Report",
    "SolverError",
    "SplitHorizonError",
    "ValueFunction",
    "explain",
    "simulate",
    "solve",
    "solve_multistage",
    "solve_scenarios",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__

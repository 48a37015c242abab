"""`splithorizon solvers`: list the solvers."""

from __future__ import annotations

import importlib.metadata
import shutil
from argparse import Namespace

from ..errors import HOW_TO_GET_COUENNE


def run(given: Namespace) -> None:
    """Print each solver with its role, and where it comes from or how to get it."""

    def bundled(package: str) -> str:
        return f"available, from {package} {importlib.metadata.version(package)}"

    couenne = shutil.which("couenne")
    try:
        dask = bundled("distributed")
    except importlib.metadata.PackageNotFoundError:
        dask = "missing. Install this package with its `dask` extra."
    for name, role, state in (
        ("ipopt", "first stage, local", bundled("casadi")),
        ("scip", "first stage, global, integers", bundled("pyscipopt")),
        ("mindtpy", "first stage, local, integers", bundled("pyomo")),
        (
            "couenne",
            "first stage, global, integers",
            f"available, at {couenne}" if couenne else f"missing. {HOW_TO_GET_COUENNE}",
        ),
        ("highs", "linear programs, short", bundled("highspy")),
        ("piqp", "linear programs, long", bundled("piqp")),
        ("dask", "scenarios on a cluster", dask),
    ):
        print(f"{name:8} {role:30} {state}")
    print("Any other solver that Pyomo finds can be named too; `pyomo help --solvers` lists them.")

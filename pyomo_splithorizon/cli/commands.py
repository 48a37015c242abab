"""What each subcommand of `splithorizon` does, through the public interface alone."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import itertools
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import pyomo_splithorizon as api

from .. import hydro
from ..errors import HOW_TO_GET_COUENNE, OptionError, SolverError, SplitHorizonError
from ..hydro.outputs import as_csv, require_writable, write_outputs
from ..hydro.plant_file import plant_text

_DEMO_HOURS = 20 * 24
_HOW_TO_READ = ("timezone", "date_order", "decimal", "encoding")
Case = tuple[pd.Series, dict[str, pd.Series]]

_WATER_HINT = (
    "Either a reservoir overflows and needs spill_to, or there is too little water for an "
    "end_volume_min_m3 or outflow_min_m3_per_s. "
)


def _on_terminal() -> bool:
    return sys.stdout.isatty()


def _read(given: Namespace, path: str, column: str | None) -> pd.Series:
    names = ("start", "end", "sheet", *_HOW_TO_READ)
    return hydro.read_series(path, column, **{name: getattr(given, name) for name in names})


def series(given: Namespace) -> None:
    found = _read(given, given.file, given.column)
    sys.stdout.write(as_csv(found.to_frame("value")))


def solvers(given: Namespace) -> None:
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


def demo(given: Namespace) -> None:
    require_writable(given.out)
    plant, prices = hydro.load_plant("two_reservoirs"), hydro.swiss_prices_2019().iloc[:_DEMO_HOURS]
    report = api.solve(hydro.build_model(plant, prices), time="T", tee=_on_terminal())
    inputs = {"plant.toml": plant_text("two_reservoirs"), "prices.csv": as_csv(prices.to_frame())}
    # They are there to be edited, so a second demo must not undo that.
    inputs = {name: text for name, text in inputs.items() if not Path(given.out, name).exists()}
    credit = "Prices: Bundesnetzagentur | SMARD.de, CC BY 4.0, by way of hydropt."
    _finish(given, plant, {"": prices}, report, inputs, credit)


def _cases(given: Namespace, plant: hydro.Plant) -> dict[str, Case]:
    """Each price series, with each inflow file if there is one price series, else in pairs."""
    prices = {}
    for path, column in itertools.product(given.prices, given.column or [None]):
        found = _read(given, path, column)
        parts = [path] * (len(given.prices) > 1) + [str(found.name)] * (len(given.column or ()) > 1)
        if (name := " ".join(parts)) in prices:
            raise OptionError(f"The prices {name} are given twice. Leave one out.")
        prices[name] = found
    columns = {r.inflow_column for r in plant.reservoirs if r.inflow_column}
    if bool(columns) != bool(given.inflows):
        raise OptionError(
            f"The plant takes inflows from the column {min(columns)!r}. Give --inflows FILE."
            if columns
            else "--inflows would go unused. Give a reservoir an inflow_column in the plant file."
        )
    how = {name: getattr(given, name) for name in _HOW_TO_READ}
    inflows = {
        path: {column: hydro.read_series(path, column, **how) for column in columns}
        for path in given.inflows or ()
    } or {"": {}}
    if len(inflows) == 1:
        return {name: (found, *inflows.values()) for name, found in prices.items()}  # type: ignore[misc]
    if len(prices) == 1:
        return {path: (*prices.values(), found) for path, found in inflows.items()}  # type: ignore[misc]
    if len(prices) != len(inflows):
        raise OptionError(
            f"There are {len(prices)} price series and {len(inflows)} inflow files. Give one of "
            "either, or as many of each."
        )
    return dict(zip(prices, zip(prices.values(), inflows.values(), strict=True), strict=True))


def _build(plant: hydro.Plant, case: Case) -> Any:
    return hydro.build_model(plant, *case)


def _prepared(given: Namespace) -> tuple[hydro.Plant, dict[str, Case]]:
    require_writable(given.out)
    plant = hydro.load_plant(given.plant)
    cases = _cases(given, plant)
    if _on_terminal():
        index = next(iter(cases.values()))[0].index
        print(f"{plant.name}: {len(index):,} periods, {index[0]} to {index[-1]}", flush=True)
    return plant, cases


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
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SolverError(
            f"There is no Dask scheduler at {address} ({error}). Check the address."
        ) from None
    with client:
        yield client


def solve(given: Namespace) -> None:
    plant, cases = _prepared(given)
    options = given.options | {"time": "T", "tee": _on_terminal()}
    if len(cases) == 1 and not (given.scheduler or given.probabilities):
        report = api.solve(_build(plant, *cases.values()), **options)
    else:
        options |= {"cvar_weight": given.cvar_weight, "cvar_tail": given.cvar_tail}
        with _client(given.scheduler) as client:
            build = functools.partial(_build, plant)
            report = api.solve_scenarios(
                build, cases, given.probabilities, executor=client, **options
            )
    _finish(given, plant, {name: case[0] for name, case in cases.items()}, report)


def simulate(given: Namespace) -> None:
    plant, cases = _prepared(given)
    if len(cases) > 1:
        raise OptionError(
            "simulate takes one price series and one inflow file. Use solve for scenarios."
        )
    loop = {name: getattr(given, name) for name in ("control_periods", "window", "checkpoint")}
    report = api.simulate(_build(plant, *cases.values()), time="T", **loop, **given.options)
    if _on_terminal():
        print(report)
    _finish(given, plant, {name: case[0] for name, case in cases.items()}, report)


def _finish(
    given: Namespace,
    plant: hydro.Plant,
    prices: dict[str, pd.Series],
    report: Any,
    more: dict[str, str] | None = None,
    note: str = "",
) -> None:
    if report.objective is None:
        dry_or_full = any(name.startswith("water_balance") for name in report.conflict)
        hint = _WATER_HINT if dry_or_full else ""
        raise SplitHorizonError(f"{report.message} {hint}No files were written.")
    write_outputs(Path(given.out), plant, prices, report, more or {}, note)
    if _on_terminal():
        print(
            f"Open {Path(given.out, 'report.html')}; the schedule and water values are beside it."
        )
    elif report.termination != "optimal":
        print(f"splithorizon: {report.message}", file=sys.stderr)

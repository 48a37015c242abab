"""The commands' flags. Nothing heavy is imported here, so that `--help` is quick."""

from __future__ import annotations

import argparse
import importlib.metadata
import re
from collections.abc import Iterable, Sequence
from typing import Any

_SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    "exact-periods": {"type": int, "metavar": "N", "help": "periods kept exact (default 24)"},
    "time-limit": {
        "type": float,
        "metavar": "SECONDS",
        "help": "stop then, with the best schedule so far",
    },
    "rel-gap": {"type": float, "metavar": "SHARE", "help": "work for this proven gap, e.g. 0.005"},
    "abs-gap": {"type": float, "metavar": "MONEY", "help": "the same, in the plant's currency"},
    "max-iterations": {"type": int, "metavar": "N", "help": "the most rounds of cuts"},
    "bounds": {
        "choices": ["propagated", "declared"],
        "help": "relax over tightened bounds (default), or over the model's own",
    },
    "relaxation": {
        "choices": ["balance", "mccormick"],
        "help": "envelopes with rows from the water balances (default), or the paper's alone",
    },
    "store-tables": {
        "action": argparse.BooleanOptionalAction,
        "help": "for a tight gap and water values by level (default: on, unless mccormick)",
    },
    "threads": {"type": int, "metavar": "N", "help": "stores solved at once (default: all cores)"},
    "nlp-solver": {"metavar": "NAME", "help": "for the first stage; see `splithorizon solvers`"},
    "nlp-executable": {"metavar": "FILE", "help": "that solver's program, if it is not on PATH"},
    "lp-solver": {"metavar": "NAME", "help": "for the linear programs; see `splithorizon solvers`"},
}
# How to read a file, by the keyword of `read_series`.
FILE_FLAGS: dict[str, dict[str, Any]] = {
    "where": {
        "action": "append",
        "metavar": "COLUMN=VALUE",
        "help": "take only these rows, such as one area's; may be repeated",
    },
    "unit": {"metavar": "UNIT", "help": "of its numbers, such as ct/kWh, NOK/MWh, cfs or l/s"},
    "stamps": {"choices": ["start", "end"], "help": "which end of its period a time names"},
    "missing": {"metavar": "NUMBER", "help": "that marks no value, or none (default: -999 etc.)"},
    "sheet": {"metavar": "NAME", "help": "of a workbook"},
    "timezone": {"metavar": "NAME", "help": "of its clock times, such as Europe/Oslo"},
    "date_order": {"choices": ["day-first", "month-first"], "help": "of dates like 01/02/2024"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "a point or a comma"},
    "encoding": {"metavar": "NAME", "help": "if not UTF-8, UTF-16 or Windows-1252"},
}
FOR_BOTH_FILES = ("timezone", "date_order", "decimal", "encoding")
_SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+"}
_COLUMN_HELP = "its name, a unique part of that, or its number"


def _years(text: str) -> list[int]:
    """Return the years in a text such as 1990, 1990-2019 or 1990,1995."""
    years: list[int] = []
    for part in text.strip(",").split(","):
        found = re.fullmatch(r"(\d{4})(?:[-\u2013](\d{4}))?", part.strip())
        if not found or (found[2] or found[1]) < found[1]:
            raise argparse.ArgumentTypeError(f"write years as 1995 or 1990-2019, not {text!r}")
        years += range(int(found[1]), int(found[2] or found[1]) + 1)
    return years


def _add_file_flags(group: Any, keys: Iterable[str], prefix: str = "") -> None:
    for key in keys:
        flag = key.replace("_", "-")
        alone = {"help": f"as --{flag}, for the {prefix}s alone"} if prefix else {}
        group.add_argument(f"--{prefix}{'-' * bool(prefix)}{flag}", **FILE_FLAGS[key] | alone)


def _add_range_flags(group: Any) -> None:
    group.add_argument("--start", metavar="DATE", help="first day or time, such as 2019-03-01")
    group.add_argument("--end", metavar="DATE", help="last day, or the time to stop at")


def _add_out_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")


def _add_drop_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--drop-unsupported",
        action="store_true",
        help="drop or simplify what a plant cannot take from a SHOP case, and list it",
    )


def _add_plant_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PLANT [--prices FILE] [--inflows FILE] --out DIR [options]"
    parser.add_argument(
        "plant",
        metavar="PLANT",
        nargs="+",
        help="a TOML file, a shipped plant's name, or the YAML or zip files of a SHOP case",
    )
    # The singulars are spelt out, since as abbreviations they would fit the longer flags too.
    for name, what in (("price", "of a sale"), ("inflow", "and the plant's other series")):
        parser.add_argument(
            f"--{name}s",
            f"--{name}",
            metavar="FILE",
            help=f"{what}; default: the plant's",
            **_SEVERAL,
        )
    parser.add_argument(
        "--inflow-years",
        nargs="*",
        type=_years,
        action="extend",
        metavar="YEARS",
        help="cut a long inflow record into scenarios: all its years, or such as 1990-2019 2021",
    )
    parser.add_argument("--end-values", metavar="FILE", help="an earlier water_value_table.csv")
    _add_out_flag(parser)
    _add_drop_flag(parser)
    group = parser.add_argument_group("reading both files")
    _add_range_flags(group)
    _add_file_flags(group, FOR_BOTH_FILES)
    group = parser.add_argument_group("reading the prices")
    group.add_argument("--column", metavar="NAME", help=_COLUMN_HELP, **_SEVERAL)
    _add_file_flags(group, [key for key in FILE_FLAGS if key not in FOR_BOTH_FILES])
    _add_file_flags(group, FOR_BOTH_FILES, "price")
    _add_file_flags(parser.add_argument_group("reading the inflows"), FILE_FLAGS, "inflow")
    group = parser.add_argument_group("solver")
    for name, details in _SOLVER_OPTIONS.items():
        group.add_argument(f"--{name}", **details)


def _add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "scenarios (several price files, columns, inflow files or years)"
    )
    group.add_argument("--probabilities", type=float, nargs="+", metavar="P", help="default: equal")
    for flag, default, what in (
        ("--cvar-weight", 0.0, "the weight of the worst scenarios against the mean (default 0)"),
        ("--cvar-tail", 0.05, "the share of probability that counts as worst (default 0.05)"),
    ):
        group.add_argument(flag, type=float, default=default, metavar="SHARE", help=what)
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    group = parser.add_argument_group("stages (the scenarios are revealed one stage at a time)")
    group.add_argument(
        "--stage-periods",
        type=int,
        nargs="+",
        metavar="N",
        help="find a policy for stages of this length, or of these lengths",
    )
    for flag, kind, name, what in (
        ("--paths", int, "N", "the most paths to run the policy on (default 100)"),
        ("--seed", int, "N", "of the sampled paths (default 0)"),
        ("--transition", str, "FILE", "a table of each scenario's chance after each other"),
        ("--checkpoint", str, "FILE", "to resume from after a kill"),
    ):
        group.add_argument(flag, type=kind, metavar=name, help=what)


def _parser() -> argparse.ArgumentParser:
    as_written = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="splithorizon",
        description="Schedule a hydro plant, with a proof of how well.",
        epilog="example:\n  splithorizon demo --out demo",
        formatter_class=as_written,
    )
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("pyomo-splithorizon")
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"example:\n  splithorizon {name} {example}".rstrip(),
            formatter_class=as_written,
        )

    _add_out_flag(command("demo", "solve the paper's plant on the shipped prices", "--out demo"))

    solve = command(
        "solve",
        "schedule a plant over the whole range of prices",
        "plant.toml --prices prices.csv --inflows gauge.csv --out week",
    )
    _add_plant_flags(solve)
    _add_scenario_flags(solve)

    simulate = command(
        "simulate",
        "solve, apply the first periods, and move on",
        "plant.toml --prices prices.csv --control-periods 24 --out daily",
    )
    _add_plant_flags(simulate)
    group = simulate.add_argument_group("closed loop")
    group.add_argument("--control-periods", type=int, metavar="N", help="applied in each step")
    group.add_argument("--window", type=int, metavar="N", help="for a receding horizon")
    group.add_argument("--checkpoint", metavar="FILE", help="to resume from after a kill")
    group.add_argument("--policy", metavar="FILE", help="run this policy.json in place of the loop")

    convert = command(
        "convert", "write a SHOP case as a plant file and series", "case.yaml --out plant"
    )
    convert.add_argument("case", metavar="CASE", nargs="+", help="its YAML or zip files")
    _add_out_flag(convert)
    _add_drop_flag(convert)

    series = command(
        "series",
        "print a file as it was understood",
        "prices.csv --column EUR --where PriceArea=DK2 --end 2024-03-31",
    )
    series.add_argument("file", metavar="FILE", help="prices or inflows, as CSV or xlsx")
    series.add_argument("--column", metavar="NAME", help=_COLUMN_HELP)
    group = series.add_argument_group("reading the file")
    _add_range_flags(group)
    _add_file_flags(group, FILE_FLAGS)

    command("solvers", "list the solvers that are available", "")
    return parser


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the parsed arguments, with the solver's flags also gathered in the dict `options`.

    Bad usage, `--help` and `--version` end the process, as argparse does.
    """
    given = _parser().parse_args(arguments)
    given.options = {
        key: value
        for key in (name.replace("-", "_") for name in _SOLVER_OPTIONS)
        if (value := getattr(given, key, None)) is not None
    }
    return given

"""Plants from versioned TOML files."""

from __future__ import annotations

import dataclasses
import os
import tomllib
from collections.abc import Collection
from importlib.resources import files
from typing import Any

from .. import budgets
from ..errors import DataError
from ..files import PathLike, read_bytes
from ..options import suggestion
from ..text import decoded
from .plant import Basin, Plant, Reservoir, Unit

VERSION = 1
SHIPPED = ("two_reservoirs", "three_reservoirs", "river_cascade")
_PARTS = {"reservoir": Reservoir, "basin": Basin, "unit": Unit}


def plant_text(source: PathLike) -> str:
    """Return the TOML text of a plant file, or of a shipped plant given by name."""
    if source in SHIPPED and not os.path.isfile(source):
        return (files(__package__) / "plants" / f"{source}.toml").read_text(encoding="utf-8")
    if not os.path.exists(source):
        raise DataError(
            f"There is no file {source}. Check the path, or name a shipped plant: "
            f"{', '.join(SHIPPED)}."
        )
    return decoded(read_bytes(source, budgets.MAX_PLANT_BYTES), source)


def load_plant(source: PathLike) -> Plant:
    """Read a plant from a TOML file.

    Parameters
    ----------
    source
        A path, or "two_reservoirs", "three_reservoirs" or "river_cascade" for a shipped plant.

    Raises
    ------
    DataError
        If the file is missing or invalid. The message names the file and the key.
    """
    text = plant_text(source)
    try:
        return _plant(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"{source} is not valid TOML: {error}. Correct it there.") from None
    except DataError as error:
        raise DataError(f"{source}: {error}") from None


def _plant(document: dict[str, Any]) -> Plant:
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"it has version {version}, and this release reads version {VERSION}. "
            "Upgrade pyomo-splithorizon."
        )
    _known(document, ("version", "name", *_PARTS), "the top of the file")
    if version != VERSION or type(version) is not int:
        raise DataError(f"its version is missing or wrong. Begin it with `version = {VERSION}`.")
    parts = {}
    for key, kind in _PARTS.items():
        tables = document.get(key, [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise DataError(f"begin each {key} with `[[{key}]]`, in double brackets.")
        parts[f"{key}s"] = [_part(kind, table, k) for k, table in enumerate(tables, 1)]
    return Plant(name=document.get("name", "Plant"), **parts)


def _part(kind: Any, table: dict[str, Any], number: int) -> Any:
    where, fields = (
        f"{kind.__name__.lower()} {table.get('name', number)!r}",
        dataclasses.fields(kind),
    )
    _known(table, [field.name for field in fields], where)
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in table:
            raise DataError(f"{where} has no {field.name}. Add it.")
    return kind(**table)


def _known(table: dict[str, Any], keys: Collection[str], where: str) -> None:
    for key in table:
        if key not in keys:
            raise DataError(f"unknown key {key!r} in {where}. {suggestion(key.lower(), keys)}")

"""What a closed-loop run has done so far, and its versioned file.

The file speaks only of the user's model, never of the arrays, so that later releases can read it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..errors import DataError
from ..files import PathLike, load_json, save_json
from ..plugins.probe import alike, digest

VERSION = 1


@dataclass
class Done:
    """One completed step. Variables are numbered in the order in which the model lists them.

    Attributes
    ----------
    measured, applied, water_values
        Pairs of a variable's number and its value.
    record
        The fields of the step's `Step` that its position does not give. The name is the file's.
    """

    measured: list[tuple[int, float]]
    applied: list[tuple[int, float]]
    water_values: list[tuple[int, float | None]]
    record: dict[str, Any]


@dataclass
class Progress:
    """All that a checkpoint file holds, under the names that the file uses.

    Attributes
    ----------
    options
        Those that a resumed run must share.
    first, last
        The model's `probe` before any step, and as the last step saw it.
    plan
        The latest plan, from `Trajectory.plan`.
    outlook
        The period at which all that remained was last solved or relaxed.
    bound
        The first step's bound on the cost; None if there is none, or the model has changed.
    """

    options: dict[str, Any]
    first: list[float] = field(default_factory=list)
    last: list[float] = field(default_factory=list)
    done: list[Done] = field(default_factory=list)
    plan: dict[str, float] = field(default_factory=dict)
    outlook: int | None = None
    bound: float | None = None

    def save(self, path: PathLike) -> None:
        """Write the checkpoint, with a checksum, in place of any earlier one."""
        content = vars(self) | {"done": [vars(step) for step in self.done]}
        save_json(path, "checkpoint", VERSION, {"digest": digest(content), **content})

    def resumed(self, path: PathLike) -> Progress:
        """Return the progress saved at `path`, for a run that begins as this one does.

        Raises
        ------
        DataError
            If the file is damaged, or is of another model or other options.
        """
        document = load_json(path, "checkpoint", VERSION)
        content: dict[str, Any] = {name: document.get(name) for name in vars(self)}
        if document.get("digest") != digest(content):
            raise DataError(f"{path} is damaged: its checksum is wrong. Delete it to start again.")
        if content["options"] != self.options or not alike(content["first"], self.first):
            raise DataError(
                f"{path} is the checkpoint of another model or other options. Build the model as "
                "it was when that run began, or delete the file to start again."
            )
        content["done"] = [Done(**step) for step in content["done"]]
        return Progress(**content)

"""Keep training's state in a policy file after each pass, and go on from it."""

from __future__ import annotations

import dataclasses
import math
import os
from typing import Any

import numpy as np

from ...clock import Clock
from ...errors import DataError
from ...files import PathLike, require_replaceable
from ...plugins.probe import alike, stored
from ...results.report import Iteration
from ..pools import call_all
from . import policy_file
from .trained import Trained
from .training import Training


def learned_of(training: Training, trained: Trained) -> policy_file.Learned:
    """Return the policy that training has reached."""
    opening, passes = trained.survey.opening, trained.working()
    return policy_file.Learned(
        opening.maximize,
        tuple(map(str, training.names)),
        tuple(map(str, opening.labels[:-1])),
        dataclasses.replace(passes.terms, loose=()),
        training.draws,
        np.array([outline.marks for outline in trained.outlines]),
        passes.effort,
        passes.pools,
    )


class Checkpoint:
    """The file of one training. A path that cannot be written fails at once."""

    def __init__(self, path: PathLike, training: Training) -> None:
        require_replaceable(path)
        self._path, self._training, self._probes = path, training, list[list[float]]()
        draws, risk, options = training.draws, training.risk, training.options
        lengths = training.terms.lengths
        self._options: dict[str, Any] = {
            "stage_periods": lengths if isinstance(lengths, int) else list(lengths),
            "chances": [draws.first.tolist(), draws.later[draws.kinds].tolist()],
            "cvar": [risk.weight, risk.tail if risk.weight else 1.0],
            "relaxation": [options.bounds, options.relaxation],
        }

    def resumed(self, trained: Trained, clock: Clock) -> Trained:
        """Return the saved state of a training that begins as this one does, if there is any.

        Raises
        ------
        DataError
            If the file is damaged, or is of other models or other options.
        """
        training, passes = self._training, trained.passes
        self._probes = call_all(training.pool, "probe", [(passes.terms,)] * passes.count, clock)
        if not os.path.exists(self._path):
            return trained
        learned, saved = policy_file.load(self._path)
        if (
            saved is None
            or saved["options"] != self._options
            or not all(map(alike, saved["probes"], self._probes))
            or (learned.terms.states, learned.terms.late)
            != (passes.terms.states, passes.terms.late)
        ):
            raise DataError(
                f"{self._path} is not the checkpoint of these scenarios with these options. Give "
                "them as they were when that training began, or delete the file to start again."
            )
        worst = trained.sign * math.inf
        training.history.iterations += [
            Iteration(-worst if bound is None else bound, worst if value is None else value, 0.0)
            for bound, value in saved["history"]
        ]
        return dataclasses.replace(
            trained,
            passes=dataclasses.replace(passes, pools=learned.pools),
            bounds=tuple(-math.inf if bound is None else bound for bound in saved["bounds"]),
            gain=math.inf if saved["gain"] is None else saved["gain"],
            is_whole=saved["is_whole"],
        )

    def save(self, trained: Trained) -> None:
        """Write the state in place of any earlier one."""
        history = self._training.history.iterations
        state = {
            "options": self._options,
            "probes": self._probes,
            "bounds": list(map(stored, trained.bounds)),
            "history": [[stored(one.estimate), stored(one.value)] for one in history],
            "gain": stored(trained.gain),
            "is_whole": bool(trained.is_whole),
        }
        policy_file.save(self._path, learned_of(self._training, trained), state)

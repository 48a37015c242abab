"""The versioned file of a policy. A checkpoint is the same file, with the state of its training."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...errors import DataError
from ...files import PathLike, load_json, save_json
from ...pipeline.stages.effort import Effort
from ...plugins.probe import digest, stored
from ...program.arrays import Floats
from ...results.value_function import curve_from_file
from ...stores.profiles import Profile
from .agreement import Pools
from .draws import Draws
from .staged_scenario import Terms

VERSION = 1
_ENDLESS = [[-np.inf], [np.inf]]  # the bounds that the file holds as null


@dataclass(frozen=True)
class Learned:
    """All that a policy is.

    Attributes
    ----------
    scenarios, starts
        The names of those that it was trained on, and the label of each stage's first period.
    marks
        Shape (scenarios, stages, 5), from `Stage.marks`.
    """

    maximize: bool
    scenarios: tuple[str, ...]
    starts: tuple[str, ...]
    terms: Terms
    draws: Draws
    marks: Floats
    effort: Effort
    pools: Pools


def save(path: PathLike, learned: Learned, training: dict[str, Any] | None = None) -> None:
    """Write a policy in place of any earlier file, or raise DataError."""
    terms, draws = learned.terms, learned.draws
    content = {
        "maximize": learned.maximize,
        "scenarios": learned.scenarios,
        "starts": learned.starts,
        "stage_periods": terms.lengths,
        "late_costs": terms.late,
        "probabilities": draws.first.tolist(),
        "transition": draws.later.tolist(),
        "transition_rows": draws.kinds.tolist(),
        "marks": learned.marks.tolist(),
        "effort": [learned.effort.work, learned.effort.gap, learned.effort.size],
        "stages": [_stage(kinds) for kinds in learned.pools],
        "training": training,
    }
    save_json(path, "policy", VERSION, {"digest": digest(content), **content})


def load(path: PathLike) -> tuple[Learned, dict[str, Any] | None]:
    """Return a saved policy and any state of its training, or raise DataError."""
    content = load_json(path, "policy", VERSION)
    checksum = [content.pop(key, None) for key in ("format", "version", "digest")][-1]
    try:
        if checksum != digest(content):
            raise ValueError("its checksum is wrong")
        pools = tuple(map(_pools, content["stages"]))
        lengths, states = content["stage_periods"], tuple(own[0].boundary.names for own in pools)
        lengths = lengths if isinstance(lengths, int) else tuple(lengths)
        learned = Learned(
            content["maximize"],
            tuple(content["scenarios"]),
            tuple(content["starts"]),
            Terms(lengths, (), states, tuple(content["late_costs"])),
            Draws(
                *(np.array(content[k]) for k in ("probabilities", "transition", "transition_rows"))
            ),
            np.array(content["marks"]),
            Effort(*content["effort"]),
            pools,
        )
        return learned, content["training"]
    except (KeyError, TypeError, ValueError, IndexError, RecursionError) as error:
        reason = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
        raise DataError(f"{path} is damaged: {reason}. Train the policy again.") from None


def _stage(kinds: Sequence[CutPool]) -> dict[str, Any]:
    boundary = kinds[0].boundary
    return {
        "variables": boundary.names,
        "integer": boundary.integer.tolist(),
        "reach": [list(map(stored, side)) for side in boundary.reach],
        "declared": [list(map(stored, side)) for side in boundary.declared],
        "curves": boundary.curves,
        "cuts": [[_cut(cut) for cut in pool.cuts + pool.walls] for pool in kinds],
    }


def _cut(cut: StageCut) -> dict[str, Any]:
    return {
        "intercept": float(cut.intercept),
        "slopes": cut.slope.tolist(),
        "trial": list(map(stored, cut.trial)),
        "feasibility": cut.feasibility,
        "proven": cut.is_proven,
        "shares": cut.shares.tolist(),
        "tables": [[k, p.levels.tolist(), p.values.tolist()] for k, p in cut.profiles.items()],
    }


def _pools(stage: dict[str, Any]) -> tuple[CutPool, ...]:
    reach, declared = (np.array(stage[key], dtype=float) for key in ("reach", "declared"))
    boundary = Boundary(
        tuple(stage["variables"]),
        np.array(stage["integer"], dtype=bool),
        np.where(np.isnan(reach), _ENDLESS, reach),
        np.where(np.isnan(declared), _ENDLESS, declared),
        tuple((k, curve_from_file(curve)) for k, curve in stage["curves"]),
    )
    pools = []
    for items in stage["cuts"]:
        cuts = [
            StageCut(
                item["intercept"],
                np.array(item["slopes"], dtype=float),
                np.array(item["trial"], dtype=float),
                item["feasibility"],
                {k: Profile(np.array(at), np.array(values)) for k, at, values in item["tables"]},
                np.array(item["shares"]),
                item["proven"],
            )
            for item in items
        ]
        walls = tuple(cut for cut in cuts if cut.feasibility)
        pools.append(CutPool(boundary, tuple(cut for cut in cuts if not cut.feasibility), walls))
    return tuple(pools)

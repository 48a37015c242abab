"""What the transformation leaves on a model. It holds only components, so it clones and pickles."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet


@dataclass
class Applied:
    """The record of a transformation: enough to look things up, write it again or undo it."""

    block: Any  # holds all that was added to the model
    options: dict[str, Any]  # those that shaped the relaxation
    cells: int
    fingerprint: str  # of the relaxation that the block was written from
    replaced: ComponentMap = field(default_factory=ComponentMap)  # source -> what stands for it
    sources: ComponentMap = field(default_factory=ComponentMap)  # the other way
    integers: ComponentMap = field(default_factory=ComponentMap)  # -> domain and bounds before
    tags: ComponentMap = field(default_factory=ComponentMap)  # -> "exact" or "relaxed"

    def originals(
        self, model: Any, objectives: list[Any], constraints: list[Any]
    ) -> tuple[list[Any], list[Any]]:
        """Return the objectives and constraints that were active before, in the model's order."""
        active = ComponentSet(
            c for c in objectives + constraints if c.parent_block() is not self.block
        )

        def kept(kinds: Any) -> list[Any]:
            return [
                component
                for block in model.block_data_objects(active=True)
                for component in block.component_data_objects(kinds, descend_into=False)
                if component in active or component in self.replaced
            ]

        return kept(pyo.Objective), kept((pyo.Constraint, pyo.SOSConstraint))


@dataclass
class KnownPeriods:
    """Stands in for the user's `period_of`, which may not pickle."""

    periods: ComponentMap

    def __call__(self, variable: Any) -> Any:
        return self.periods.get(variable)


def applied_to(model: Any) -> Applied | None:
    """Return the record of a model's transformation, or None if it is not transformed."""
    for block in model.component_objects(pyo.Block, descend_into=False):
        if isinstance(applied := getattr(block, "_applied", None), Applied):
            return applied
    return None

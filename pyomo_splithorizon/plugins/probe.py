"""Tell whether a saved run is whole, and of this model."""

from __future__ import annotations

import hashlib
import json
import math
from typing import Any

from .. import tolerances
from ..reading.evaluate import evaluated, values_of
from ..reading.read import Source
from .loading import Values

_GOLDEN = 0.6180339887498949  # its multiples never repeat their fractions


def probe(source: Source, variables: list[Any]) -> list[float]:
    """Return a few numbers that change with the model's data: its values at an arbitrary point."""
    free, numbers, ends = [], [], 0.0
    for k, variable in enumerate(variables):
        share = 0.25 + 0.5 * (k * _GOLDEN % 1)
        lower, upper = variable.bounds
        lower = (0 if upper is None else upper - 1) if lower is None else lower
        upper = lower + 1 if upper is None else upper
        if not variable.fixed:
            free.append(variable)
            numbers.append(lower + share * (upper - lower))
            ends += math.asinh(numbers[-1])
    rows = [c.to_bounded_expression() for c in source.constraints if hasattr(c, "body")]
    with Values(free, numbers).tried():
        objective = evaluated(source.objective.expr)
        parts = values_of([part for row in rows for part in row if part is not None]).tolist()
    total = math.fsum(
        math.asinh(x) * (1 + k * _GOLDEN % 1) for k, x in enumerate(parts) if math.isfinite(x)
    )
    return [len(free), len(rows), ends, stored(objective) or 0.0, total]


def alike(a: list[float], b: list[float]) -> bool:
    """Return whether two probes are of the same model, up to rounding."""
    return all(math.isclose(x, y, rel_tol=tolerances.SAME_MODEL) for x, y in zip(a, b, strict=True))


def digest(content: dict[str, Any]) -> str:
    """Return a checksum of what is saved."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def stored(value: float) -> float | None:
    """Return the number as JSON can hold it: None for NaN and the infinities."""
    return float(value) if math.isfinite(value) else None

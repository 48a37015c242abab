"""Operating points that are sampled once for all the stages of a horizon."""

from __future__ import annotations

import dataclasses
import hashlib
import weakref

import numpy as np

from ..program.arrays import Floats
from ..program.program import CURVE
from .clouds import Tabulated, tabulate
from .features import Features
from .formulas import Formulas

_SHARED = weakref.WeakValueDictionary[bytes, Tabulated]()  # what any scenario of this process holds


class Samples:
    """Remembers each shape's points by all that they depend on, for one scenario."""

    def __init__(self) -> None:
        self._known: dict[bytes, Tabulated] = {}

    def tabulate(
        self, formulas: Formulas, features: Features, knots: Floats, accuracy: float, effort: float
    ) -> Tabulated:
        """Return what `clouds.tabulate` does. Points that are known already count as no work."""
        shape, c = formulas.shape, formulas.shape.columns
        parts = [
            *(formulas.free, formulas.columns, formulas.conditions, formulas.limits),
            *(c.kind, c.left, c.right, c.integer, shape.role, shape.bounds, shape.move),
            np.argsort(shape.bit, kind="stable"),
            shape.change * (len(c) + 1 in formulas.free),
            *(
                features.sums,
                features.importance,
                np.append(knots, [accuracy, effort, shape.looks]),
            ),
        ]
        digest = hashlib.sha256(repr([shape.curves[k] for k in c.curve[c.kind == CURVE]]).encode())
        for part in parts:
            digest.update(repr(part.shape).encode() + (part + 0.0).tobytes())
        if (known := self._known.get(key := digest.digest())) is not None:
            return dataclasses.replace(known, work=0.0)
        known = _SHARED.get(key) or tabulate(formulas, features, knots, accuracy, effort)
        self._known[key] = _SHARED[key] = known
        return known

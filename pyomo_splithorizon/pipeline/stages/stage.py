"""A stage's Program with its two ends, and the bounds that each end puts on the other."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...benders.cut_pool import Boundary
from ...program.arrays import Floats, Ints
from ...program.curves import SQUARE, Curve
from ...program.program import CURVE, Program
from ...relaxation.bounds import Contradiction
from ...relaxation.new_terms import ProgramBuilder
from ...relaxation.relax import Recipe, bounded, enclosed


@dataclass(frozen=True)
class Stage:
    """A program whose columns `incoming` are given to it, and whose `outgoing` later ones need."""

    program: Program
    incoming: Ints
    outgoing: Ints

    @property
    def is_linear(self) -> bool:
        """Whether it is an LP."""
        return not (len(self.program.terms) or self.program.columns.integer.any())

    @property
    def marks(self) -> Floats:
        """Sums of its data: what its balances add, and its costs, limits, bounds and weights."""
        program, links, c = self.program, self.program.links, self.program.columns
        rows, balances = program.rows, program.rows.take(links.row)
        pivot = balances.matrix[np.arange(len(balances)), links.closing] if len(balances) else 1.0
        span = np.nan_to_num((c.upper - c.lower)[links.closing], posinf=1.0)
        added = np.where(np.isfinite(balances.upper), balances.upper, balances.lower) / pivot
        limits = np.delete([rows.lower, rows.upper], links.row, axis=1)
        parts = added / np.where(span > 0, span, 1.0), program.cost, limits, [c.lower, c.upper]
        sums = [np.nan_to_num(part, posinf=0.0, neginf=0.0).sum() for part in parts]
        return np.append(sums, rows.matrix.data.sum())

    def within(self, before: Floats, after: Floats | None = None) -> Program:
        """Return the program with its incoming and outgoing columns kept to further bounds."""
        c = self.program.columns
        lower, upper = c.lower.copy(), c.upper.copy()
        for columns, box in ((self.incoming, before), (self.outgoing, after)):
            if box is not None:
                own = columns[: box.shape[1]]
                lower[own], upper[own] = np.fmax(lower[own], box[0]), np.fmin(upper[own], box[1])
        return self.program.with_bounds(lower, upper)

    def narrowed(self, before: Floats, after: Floats | None) -> tuple[Floats, Floats] | None:
        """Return the bounds on both ends that follow from the given ones; None if none fit."""
        try:
            c = bounded(self.within(before, after), Recipe())[0].columns
        except Contradiction:
            return None
        bounds = np.array([c.lower, c.upper])
        return bounds[:, self.incoming], bounds[:, self.outgoing]

    def curves(self, before: Boundary, recipe: Recipe) -> tuple[tuple[int, Curve], ...]:
        """Return the curves of incoming variables on which this stage's cuts should be.

        They are those that its relaxation has, and the squares of its stores' levels.
        """
        try:
            relaxed = enclosed(bounded(self.within(before.reach), recipe)[0], recipe)
        except Contradiction:
            return ()
        c, position = relaxed.columns, {j: k for k, j in enumerate(self.incoming.tolist())}
        own = (c.kind == CURVE) & np.isin(c.left, self.incoming) & np.isfinite(c.upper - c.lower)
        found = [(position[c.left[j]], relaxed.curves[c.curve[j]]) for j in np.flatnonzero(own)]
        stores = np.intersect1d(self.program.links.opening, self.incoming)
        found += [(position[j], SQUARE) for j in stores.tolist()]
        width = before.reach[1] - before.reach[0]
        return tuple(pair for pair in dict.fromkeys(found) if 0 < width[pair[0]] < np.inf)

    def between(self, before: Boundary, after: Boundary) -> Stage:
        """Return the stage with the curves of both boundaries as further columns of its ends."""
        builder, ends = ProgramBuilder(self.program), []
        for columns, boundary in ((self.incoming, before), (self.outgoing, after)):
            curves = [
                builder.curves(builder.curve_number(curve), columns[[k]])
                for k, curve in boundary.curves
            ]
            ends.append(np.concatenate([columns, *curves]))
        return Stage(builder.finished(), *ends)

    def unnamed(self) -> Stage:
        """Return a copy with no reference to the Pyomo model."""
        return dataclasses.replace(self, program=self.program.unnamed())

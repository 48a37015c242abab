"""The arrays that the compiled loops read."""

from __future__ import annotations

from typing import NamedTuple

from ..program.arrays import Floats, Ints, Mask

EARLIER = 8  # in a mask of switches, those of the period before start at this bit


class Stages(NamedTuple):
    """One store's `n` steps and the `n + 1` boundaries around them.

    A step takes the state from `x` to `y = keep * x + shift + move`, where each of its groups adds
    a part to the move. The groups see the state as `z = x + lateness * (y - x)`. States and
    `shift` are shares of the store's whole range, which is `span` wide and begins at `bottom`.
    """

    keep: Floats  # (n,)
    shift: Floats  # (n,)
    lateness: Floats  # (n,) 0 for the opening state, 1 for the closing one
    resting: Mask  # (n,) a step that only values the state, and passes the switches on
    ruled: Mask  # (n,) z is the opening state, and limits no move
    slabs: Ints  # (n,) equal parts of the range of z; 1 if no group looks at the state
    first_group: Ints  # (n + 1,)
    lower: Floats  # (n + 1,) the state's range at each boundary
    upper: Floats
    modes: Ints  # (n + 1,) how many settings the switches of the step before a boundary have
    carried: Ints  # (n + 1,) a mask of the switches that the later steps can tell apart
    bottom: float
    span: float


class Clouds(NamedTuple):
    """The operating points of all `G` groups: a cloud for each setting of switches and knot of z.

    A cloud's points are sorted by their move, which is feature 0.
    """

    first: Ints  # (G,) each group's first cloud
    knots: Ints  # (G,) 1 if it does not look at the state
    switches: Ints  # (G,) a mask of those that it depends on
    features: Ints  # (G,) how many columns of `low` and `high` it uses
    start: Ints  # (clouds + 1,) each cloud's first point
    low: Floats  # (points, F) the features, with the error of sampling on either side
    high: Floats

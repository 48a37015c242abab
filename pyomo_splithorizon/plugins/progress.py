"""Keep the loop's passes for the Report, and write each to wherever `tee` points."""

from __future__ import annotations

import functools
from collections.abc import Callable

from .. import tolerances
from ..benders.loop import Pass
from ..clock import Clock
from ..options import Options
from ..results.report import Iteration


class History:
    """The passes of a solve so far, as `iterations` in the sense of the user's objective."""

    def __init__(self, options: Options, clock: Clock) -> None:
        self._options, self._clock = options, clock
        self.iterations: list[Iteration] = []

    def recorder(self, sign: float) -> Callable[[Pass], None]:
        """Return the function to call after each pass. `sign` is -1 if the model maximises."""
        return functools.partial(self._add, sign)

    def _add(self, sign: float, done: Pass) -> None:
        last = Iteration(sign * done.lower, sign * done.upper, self._clock.elapsed)
        self.iterations.append(last)
        number, write = len(self.iterations), self._options.write
        if number == 1:
            write("iteration        by the cuts       by stage two       gap  seconds")
        found = f"{'infeasible':>18} {'':9}"
        if not done.feasibility_cuts:
            gap = (done.upper - done.lower) / max(abs(done.upper), tolerances.SMALLEST_OBJECTIVE)
            found = f"{last.value:18.10g} {max(gap, 0):9.1e}"
        write(f"{number:9} {last.estimate:18.10g} {found} {last.seconds:8.2f}")

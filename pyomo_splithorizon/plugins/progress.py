"""Keep the loop's passes for the Report, and show how a solve is getting on."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Iterator

from .. import budgets, tolerances
from ..benders.loop import Pass
from ..clock import Clock
from ..options import Options
from ..results.report import Iteration

_LINE = 50  # characters, enough to overwrite any earlier text


class History:
    """The passes of a solve so far, as `iterations` in the sense of the user's objective."""

    def __init__(self, options: Options, clock: Clock, later: str = "by stage two") -> None:
        self._options, self._clock, self._later = options, clock, later
        self.iterations: list[Iteration] = []

    def recorder(self, sign: float) -> Callable[[Pass], None]:
        """Return the function to call after each pass. `sign` is -1 if the model maximises."""
        return lambda done: self.add(sign, done.lower, done.upper)

    def add(self, sign: float, lower: float, upper: float) -> None:
        """Note a pass with its cost by the cuts, and by the later stages; that may be infinite."""
        last = Iteration(sign * lower, sign * upper, self._clock.elapsed)
        self.iterations.append(last)
        number, write = len(self.iterations), self._options.write
        if number == 1:
            write(f"iteration        by the cuts {self._later:>18}       gap  seconds")
        found = f"{'infeasible':>18} {'':9}"
        if math.isfinite(upper):
            gap = (upper - lower) / max(abs(upper), tolerances.SMALLEST_OBJECTIVE)
            found = f"{last.value:18.10g} {max(gap, 0):9.1e}"
        write(f"{number:9} {last.estimate:18.10g} {found} {last.seconds:8.2f}")


@contextlib.contextmanager
def showing_the_gap(options: Options, clock: Clock, name: str = "proven gap") -> Iterator[None]:
    """Show a long solve's gap wherever `tee` points or, without it, in one line of a terminal."""
    in_place = not options.tee and getattr(sys.stderr, "isatty", bool)()
    shown, due = "", budgets.PROGRESS_FROM_SECONDS

    def show(cost: float, bound: float) -> None:
        nonlocal shown, due
        state = "no schedule yet" if math.isinf(cost) else "a schedule, and no bound yet"
        if math.isfinite(cost - bound):
            state = f"{name} {(cost - bound) / max(abs(cost), tolerances.SMALLEST_OBJECTIVE):.3%}"
        if clock.elapsed < due or (not in_place and shown.endswith(state)):
            return
        shown = f"After {clock.elapsed:.0f} s: {state}"
        if in_place:
            print(f"\r{shown:{_LINE}}", end="", file=sys.stderr, flush=True)
        else:
            options.write(shown)
            due = clock.elapsed + budgets.PROGRESS_EVERY_SECONDS

    clock.watcher = show
    try:
        yield
    finally:
        if in_place and shown:
            print(f"\r{'':{_LINE}}\r", end="", file=sys.stderr, flush=True)

"""The time limit, Ctrl-C and the timings of one solve."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType

from . import budgets


class OutOfTime(Exception):
    """Raised by a phase that the time limit or Ctrl-C stops before it has a result."""


@contextlib.contextmanager
def reraising_interrupts() -> Iterator[None]:
    """Raise on leaving the block what the handler of Ctrl-C raised inside, if that was swallowed.

    Compiled code that polls for signals may drop a KeyboardInterrupt, or raise another error.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    raised: list[BaseException] = []

    def record(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, record)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is record:
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


class Clock:
    """The time that is left for a solve, and the time that its phases took.

    Attributes
    ----------
    limit
        Seconds from the clock's creation, or None for no limit.
    interrupted
        Whether Ctrl-C was pressed, which makes the clock expire.
    timings
        Seconds spent, by the name of the phase.
    watcher
        Is told the best cost and bound whenever a step may have improved them.
    """

    def __init__(self, limit: float | None = None) -> None:
        self.started = time.perf_counter()
        self.limit = limit
        self.interrupted = False
        self.timings: dict[str, float] = {}
        self.watcher: Callable[[float, float], None] = lambda cost, bound: None
        self._deadline = math.inf if limit is None else self.started + limit
        self._shares: list[float] = []
        self._winding_up = False
        self._parent: Clock | None = None

    @property
    def elapsed(self) -> float:
        """Seconds since the clock was created."""
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        """Seconds until the nearest limit: infinite without one, and zero after Ctrl-C."""
        if (self.interrupted and not self._winding_up) or (self._parent and self._parent.expired):
            return 0.0
        return max(0.0, min([self._deadline, *self._shares]) - time.perf_counter())

    @property
    def expired(self) -> bool:
        """Whether no time remains."""
        return self.remaining <= 0

    def sharing(self, share: float) -> Clock:
        """Return a clock for another thread, with a share of the time left and the same Ctrl-C."""
        other = Clock(share * self.remaining)
        other._parent = self
        return other

    def reserve(self, seconds: float) -> None:
        """Keep time back for work at the end that cannot be cut short."""
        self._deadline -= seconds

    def check(self) -> None:
        """Raise OutOfTime if no time remains."""
        if self.expired:
            raise OutOfTime

    @contextlib.contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        """Make the clock expire after `seconds` at the latest, within the block."""
        self._shares.append(time.perf_counter() + seconds)
        try:
            yield
        finally:
            self._shares.pop()

    @contextlib.contextmanager
    def winding_up(self) -> Iterator[None]:
        """Allow the block a short time even after Ctrl-C. The time limit still holds."""
        self._winding_up = self.interrupted
        try:
            with self.at_most(budgets.INTERRUPT_SECONDS if self.interrupted else math.inf):
                yield
        finally:
            self._winding_up = False

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the time that the block takes to `timings[name]`."""
        started = time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - started

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into an expired clock; a second one raises as usual."""
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return

        def note(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

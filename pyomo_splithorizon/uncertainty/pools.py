"""Where scenarios live: in this process, or on the workers of a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from .. import budgets
from ..clock import Clock, OutOfTime
from ..errors import OptionError, SolverError
from .scenario import Scenario

logger = logging.getLogger(__name__)
Arguments = Sequence[tuple[Any, ...] | None]  # by scenario; None for one that is not called


class Pool(Protocol):
    """Holds the scenarios of one solve, and runs their methods."""

    def call(self, method: str, arguments: Arguments, clock: Clock) -> list[Any]:
        """Call a method of each scenario with its arguments and the seconds that are left.

        Returns
        -------
        list
            The results in the scenarios' order. Some or all are None if the time ran out.
        """

    @property
    def turns(self) -> int:
        """The most scenarios that must take turns in one process."""

    def close(self) -> None:
        """Let go of the scenarios, without waiting for any work on them."""


def call_all(pool: Pool, method: str, arguments: Arguments, clock: Clock) -> list[Any]:
    """Return what `Pool.call` does, or raise OutOfTime if a scenario has not answered."""
    found = pool.call(method, arguments, clock)
    if any(one is None and given is not None for one, given in zip(found, arguments, strict=True)):
        raise OutOfTime
    return found


def open_pool(executor: Any, scenarios: Sequence[Scenario]) -> Pool:
    """Return a pool in this process if `executor` is None, or else on that Dask client's cluster.

    Raises
    ------
    OptionError
        If `executor` is neither.
    """
    if executor is None:
        return InProcess(scenarios)
    if not all(hasattr(executor, name) for name in ("submit", "gather", "nthreads")):
        raise OptionError(
            f"executor must be None or a distributed.Client, not {type(executor).__name__}. "
            "Dask comes with the `dask` extra."
        )
    return OnCluster(executor, scenarios)


class InProcess:
    """A pool that runs one scenario after another in the calling process."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = scenarios

    def call(self, method: str, arguments: Arguments, clock: Clock) -> list[Any]:
        """Return the result of the method for each scenario, as `Pool.call` describes."""
        pairs = zip(self._scenarios, arguments, strict=True)
        return [
            None if given is None else getattr(scenario, method)(*given, clock.remaining)
            for scenario, given in pairs
        ]

    @property
    def turns(self) -> int:
        """The number of scenarios."""
        return len(self._scenarios)

    def close(self) -> None:
        """Let go of the scenarios."""
        self._scenarios = []


class OnCluster:
    """A pool that keeps each scenario on one Dask worker, and runs its calls there.

    A scenario that moves must be built again, so only the loss of its worker moves it. Whatever
    waits for the network runs in another thread, so that the clock is always obeyed.
    """

    def __init__(self, client: Any, scenarios: Sequence[Scenario]) -> None:
        self._client, self._scenarios = client, scenarios
        self._homes: dict[int, str] = {}  # the address of each placed scenario's worker
        self._placed: dict[int, Any] = {}  # and the Dask future that holds it there
        self._unbuilt: set[int] = set()  # those that have had no call since they were placed
        self._has_had_workers = False

    def call(self, method: str, arguments: Arguments, clock: Clock) -> list[Any]:
        """Return the result of the method for each scenario, as `Pool.call` describes.

        Raises
        ------
        SolverError
            If the client is closed, the cluster stays without workers, or a scenario is lost
            again and again.
        """
        asked = [k for k, given in enumerate(arguments) if given is not None]
        results: dict[int, Any] = {}
        losses = Counter[int]()
        calls: dict[int, Any] = {}
        try:
            while self._place_all(clock):
                for k in asked:
                    if k not in calls:
                        task = _run, self._placed[k], method, _Sealed(arguments[k])
                        calls[k] = self._submit(k, *task, _Deadline(clock.remaining))
                answer = _in_background(self._client.gather, [calls[k] for k in asked])
                lost = self._watch(answer, clock)
                if not lost:
                    if answer.done():
                        results = dict(zip(asked, answer.result(), strict=True))
                        self._measure_built()
                    break
                losses.update(lost)
                if max(losses.values()) > budgets.MAX_SCENARIO_LOSSES:
                    raise SolverError(
                        "A scenario killed every worker that tried it, or the cluster keeps "
                        "restarting. Give the workers more memory."
                    )
                logger.warning("The cluster lost %d scenarios, to be built again.", len(lost))
                self._cancel(
                    [held.pop(k) for k in lost for held in (calls, self._placed) if k in held]
                )
                self._homes = {k: self._homes[k] for k in self._placed}
            return [results.get(k) for k in range(len(arguments))]
        finally:
            self._cancel([call for call in calls.values() if not call.done()])

    @property
    def turns(self) -> int:
        """The most scenarios on one worker."""
        return max(Counter(self._homes.values()).values(), default=1)

    def close(self) -> None:
        """Tell the cluster to forget the scenarios, without waiting for it."""
        self._cancel(list(self._placed.values()))
        self._placed, self._homes = {}, {}

    def _place_all(self, clock: Clock) -> bool:
        """Give each scenario without a worker the least busy one. False if the time ran out."""
        if len(self._placed) == len(self._scenarios):
            return True
        if not (workers := self._workers(clock)):
            return False
        load = Counter(self._homes.values())
        for k, scenario in enumerate(self._scenarios):
            if k not in self._placed:
                self._homes[k] = min(sorted(workers), key=load.__getitem__)
                self._placed[k] = self._submit(k, _unsealed, _Sealed(scenario))
                self._unbuilt.add(k)
                load[self._homes[k]] += 1
        return True

    def _measure_built(self) -> None:
        """Make each newly built scenario a task's result again, since only then is it measured."""
        while self._unbuilt:
            k = self._unbuilt.pop()
            self._placed[k] = self._submit(k, _itself, self._placed[k])

    def _workers(self, clock: Clock) -> set[str]:
        """The workers' addresses, once there are any. Empty only if the time ran out first."""
        patience = time.monotonic() + budgets.NO_WORKER_SECONDS
        asked = _in_background(self._client.nthreads)
        while not clock.expired:
            if _is_done(asked, budgets.POLL_SECONDS):
                self._check_open()
                if asked.exception() is None and asked.result():
                    self._has_had_workers = True
                    return set(asked.result())
                if asked.exception() is None and not self._has_had_workers:
                    raise SolverError(
                        "The cluster has no workers. Start some, or wait for them to join."
                    )
                time.sleep(budgets.POLL_SECONDS)
                asked = _in_background(self._client.nthreads)
            if time.monotonic() > patience:
                raise SolverError(
                    "No worker of the cluster could be reached for "
                    f"{budgets.NO_WORKER_SECONDS:g} s. Check its scheduler and workers, and solve "
                    "again."
                )
        return set()

    def _watch(self, answer: concurrent.futures.Future[Any], clock: Clock) -> list[int]:
        """Wait for the answer or the time limit, or return the scenarios that are lost first."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        while True:
            is_late = clock.expired
            if _is_done(answer, budgets.POLL_SECONDS):
                break
            if is_late:
                return []
            workers = self._workers(clock)
            lost = [k for k, home in self._homes.items() if home not in workers]
            if workers and lost and not answer.done():
                return lost
        # Dask cancels every future at a restart, and when it loses its scheduler.
        trouble = concurrent.futures.CancelledError, KilledWorker, CommClosedError
        if (error := answer.exception()) is not None:
            self._check_open()
        return list(self._homes) if isinstance(error, trouble) else []

    def _submit(self, k: int, *task: Any) -> Any:
        self._check_open()
        try:
            return self._client.submit(*task, pure=False, workers=[self._homes[k]])
        except TypeError as error:
            raise OptionError(
                "build, the scenarios and the options must pickle to reach the workers "
                f"({str(error)[:200]}). Pass plain data, and name solvers by strings."
            ) from None

    def _check_open(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise SolverError(
                "The Dask client is closed, or has lost its scheduler. Connect a new one, and "
                "solve again."
            )

    def _cancel(self, futures: list[Any]) -> None:
        if futures:  # a client that has closed raises, and has nothing left to cancel
            _is_done(_in_background(self._client.cancel, futures), budgets.POLL_SECONDS)


def _in_background(function: Callable[..., Any], *arguments: Any) -> concurrent.futures.Future[Any]:
    """Start a call that may never return, in a thread that does not keep Python from exiting."""
    future: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _is_done(future: concurrent.futures.Future[Any], seconds: float) -> bool:
    return bool(concurrent.futures.wait([future], timeout=seconds).done)


class _Deadline:
    """A moment that travels as the seconds left, so that each machine reads only its own clock."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def __reduce__(self) -> tuple[Any, ...]:
        return _Deadline, (self.remaining(),)

    def remaining(self) -> float:
        return max(self._end - time.monotonic(), 0.0)


class _Sealed:
    """Keeps Dask from searching a user's data for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unsealed(sealed: _Sealed) -> Any:
    return sealed.value


def _itself(scenario: Scenario) -> Scenario:
    return scenario


def _run(scenario: Scenario, method: str, arguments: _Sealed, deadline: _Deadline) -> Any:
    return getattr(scenario, method)(*arguments.value, deadline.remaining())

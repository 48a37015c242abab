"""Where scenarios live: in this process, or on the workers of a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, Protocol

from ..clock import Clock
from ..errors import OptionError, SolverError
from .scenario import Scenario


class Pool(Protocol):
    def call(self, method: str, arguments: Sequence[tuple[Any, ...]], clock: Clock) -> list[Any]:
        """Call a method of each scenario with its arguments and the seconds that are left."""

    def close(self) -> None: ...


class Here:
    def __init__(self, scenarios: list[Scenario]) -> None:
        self._scenarios = scenarios

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]], clock: Clock) -> list[Any]:
        pairs = zip(self._scenarios, arguments, strict=True)
        return [getattr(scenario, method)(*given, clock.remaining) for scenario, given in pairs]

    def close(self) -> None:
        self._scenarios = []


def _keep(held: _Sealed) -> Scenario:
    return held.value  # type: ignore[no-any-return]


def _call(scenario: Scenario, method: str, held: _Sealed, deadline: float) -> Any:
    return getattr(scenario, method)(*held.value, max(deadline - time.time(), 0.0))


class _Sealed:
    """Keeps Dask from searching a user's data for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


class OnCluster:
    """Each scenario is a future. Dask runs calls where it lies, and remakes it if that is lost."""

    def __init__(self, client: Any, scenarios: list[Scenario]) -> None:
        self._client, workers = client, sorted(client.nthreads())
        if not workers:
            raise SolverError("The cluster has no workers. Start some, or wait for them to join.")
        homes = [{"workers": [workers[k % len(workers)]]} for k in range(len(scenarios))]
        try:
            self._scenarios = [
                client.submit(
                    _keep, _Sealed(scenario), pure=False, allow_other_workers=True, **home
                )
                for scenario, home in zip(scenarios, homes, strict=True)
            ]
        except TypeError as error:
            raise OptionError(
                "build, the scenarios and the options must pickle to reach the workers "
                f"({str(error)[:200]}). Pass plain data, and name solvers by strings."
            ) from None

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]], clock: Clock) -> list[Any]:
        from distributed import KilledWorker, wait

        deadline = time.time() + clock.remaining
        calls = [
            self._client.submit(_call, scenario, method, _Sealed(given), deadline, pure=False)
            for scenario, given in zip(self._scenarios, arguments, strict=True)
        ]
        try:
            while not clock.expired and not all(call.done() for call in calls):
                try:
                    wait(calls, timeout=0.5)
                except TimeoutError:
                    if any(call.status == "error" for call in calls):
                        break
            for call in calls:
                if call.status == "error":
                    call.result()
            done = [call for call in calls if call.done()]
            results = dict(zip(done, self._client.gather(done), strict=True))
            return [results.get(call) for call in calls]
        except KilledWorker as error:
            raise SolverError(
                f"A scenario killed every worker that tried it ({error}). Give them more memory."
            ) from None
        finally:
            self._client.cancel([call for call in calls if not call.done()])

    def close(self) -> None:
        self._client.cancel(self._scenarios)


def open_pool(executor: Any, scenarios: list[Scenario]) -> Pool:
    if executor is None:
        return Here(scenarios)
    if not all(hasattr(executor, name) for name in ("submit", "gather", "nthreads")):
        raise OptionError(
            f"executor must be None or a distributed.Client, not {type(executor).__name__}. "
            "Dask comes with the `dask` extra."
        )
    return OnCluster(executor, scenarios)

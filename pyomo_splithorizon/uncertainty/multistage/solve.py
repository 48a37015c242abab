"""`solve_multistage`: a policy for a future that is revealed stage by stage."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyomo.opt import TerminationCondition as Condition

from ... import budgets
from ...clock import Clock, OutOfTime
from ...errors import OptionError, SplitHorizonError
from ...files import PathLike
from ...options import whole_number
from ...pipeline.solve import solve
from ...plugins.messages import distance, termination, warn_of_wide_gap
from ...plugins.progress import History, showing_the_gap
from ...relaxation.relax import Recipe
from ...results.level_tables import ByLevel, NoTables
from ...results.report import ErrorBound, shown
from ..arguments import NOT_TAKEN, by_name, checked_options, risk_of
from ..pools import call_all, open_pool
from .checkpoint import Checkpoint, learned_of
from .draws import Draws
from .judging import CONFIDENCE, Judged
from .levels import StageLevels, usual_states
from .policy import Policy
from .report import MultistageReport, of_paths, where_unmet
from .staged_scenario import Terms, staged
from .trained import Trained, TrainedOutcome
from .training import Training


def solve_multistage(
    build: Callable[[Any], Any],
    scenarios: Iterable[Any] | Mapping[Any, Any],
    probabilities: Sequence[float] | Mapping[Any, float] | None = None,
    *,
    time: Any = "T",
    stage_periods: int | Sequence[int],
    transition: Any = None,
    paths: int = budgets.PATHS,
    seed: int = 0,
    executor: Any = None,
    cvar_weight: float = 0.0,
    cvar_tail: float = 0.05,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> MultistageReport:
    """Find a policy that decides each stage knowing that stage's data, and none that come later.

    Parameters
    ----------
    build, scenarios, probabilities, time, executor
        As for `solve_scenarios`. Each stage after the first takes its data from one scenario.
    stage_periods
        The periods of every stage, or a list with those of each.
    transition
        A square matrix, or a dict of rows by name. From the third stage on, a scenario's row has
        the chances of the next stage's. By default each stage is drawn by `probabilities`.
    paths
        The policy is run on the whole tree if that has at most so many paths, or else on a sample.
    seed
        Of the sampled paths.
    cvar_weight, cvar_tail
        What follows each stage counts as `1 - cvar_weight` times its mean over the next stage's
        scenarios, plus `cvar_weight` times its mean over the worst `cvar_tail` of them.
    checkpoint
        A file to write after each pass, and to resume from if it exists.
    **options
        Those of `solve_scenarios`, except `exact_periods`.

    Returns
    -------
    MultistageReport
        The first stage's decisions, the `policy`, its objective and a proven bound.

    Raises
    ------
    SplitHorizonError
        If an option, a model, a solver or the checkpoint cannot be used, or first stages differ.
    """
    given = checked_options("solve_multistage", build, time, options, (*NOT_TAKEN, "exact_periods"))
    named = by_name(scenarios)
    risk = risk_of(named, probabilities, cvar_weight, cvar_tail)
    draws, terms = Draws.of(named, risk.probabilities, transition), Terms(_lengths(stage_periods))
    sampling = whole_number("paths", paths, 1), whole_number("seed", seed, 0)
    clock, held = Clock(given.time_limit), staged(build, named, given)
    with clock.catching_interrupts(), contextlib.closing(open_pool(executor, held)) as pool:
        del held
        history = History(given, clock, "by the paths")
        task = Training(pool, list(named), terms, draws, risk, *sampling, given, history)
        if checkpoint is not None:
            kept = Checkpoint(checkpoint, task)
            task = dataclasses.replace(task, resumed=kept.resumed, save=kept.save)
        with showing_the_gap(given, clock, "gap on the paths so far"):
            report = _report(task, solve(task, clock), clock)
    report = dataclasses.replace(report, timings=clock.timings | {"total": clock.elapsed})
    warn_of_wide_gap(
        report,
        given.relaxation,
        "more paths, or " * report.is_estimate + "rel_gap with a time_limit",
    )
    given.write(str(report))
    return report


def _lengths(given: Any) -> int | tuple[int, ...]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        return whole_number("stage_periods", given, 1)
    if not (lengths := tuple(whole_number("Each of stage_periods", one, 1) for one in given)):
        raise OptionError("stage_periods is empty. Give a number, or one for each stage.")
    return lengths


def _report(task: Training, outcome: TrainedOutcome, clock: Clock) -> MultistageReport:
    trained, incumbent = outcome.relaxation, outcome.incumbent
    condition, text = termination(outcome)
    if trained is None:
        return MultistageReport(condition, f"{text} while the models were being read.", False)
    sign, starts, judged = trained.sign, trained.starts, incumbent.schedule
    if trained.dead_end is not None:
        return _infeasible(task, trained, clock)
    is_exact = judged is None or judged.margin is None
    report = MultistageReport(
        condition,
        text,
        sign < 0,
        bound=sign * (incumbent.bound if is_exact else max(trained.bounds)),
        error_bound=ErrorBound(reason="it is for a single solve"),
        bound_from=incumbent.bound_step,
        history=tuple(task.history.iterations),
        stages=starts,
    )
    if trained.bounds:
        learned = learned_of(task, trained)
        policy = Policy(
            learned if judged is None else dataclasses.replace(learned, pools=judged.pools)
        )
        cuts = policy.value_after(1) if len(starts) > 1 else report.cuts
        report = dataclasses.replace(report, policy=policy, cuts=cuts)
    if judged is None:
        unmet = trained.unmet and where_unmet(trained.unmet, task.names, starts)
        text += f", but {unmet}." if unmet else ", before the policy was run on any path."
        has_fault = trained.unmet is not None and trained.unmet.step is not None
        return dataclasses.replace(
            report, termination=Condition.error if has_fault else condition, message=text
        )
    leaves = judged.leaves
    report = of_paths(report, leaves, range(len(leaves)), task.names, starts, trained.outlines[0])
    objective, margin = sign * judged.value, judged.margin
    report = dataclasses.replace(
        report,
        objective=objective,
        confidence_interval=None if margin is None else (objective - margin, objective + margin),
        schedule_from=incumbent.schedule_step,
        _by_level=_by_level(task, trained, judged),
    )
    if margin is None:
        text += f". Every path satisfies the model, and the policy is {distance(report)}."
    else:
        count = sum(len(leaf.paths) for leaf in leaves if leaf.paths is not None)
        text += (
            f". The objective is an estimate from {count} sampled paths, which all satisfy the "
            f"model. Its error is at most {shown(margin)}, at {CONFIDENCE:.0%} confidence."
            if count > 1
            else ". The objective is an estimate from one sampled path, which satisfies the model."
        )
        text += " The bound is proven."
    return dataclasses.replace(report, message=text)


def _by_level(task: Training, trained: Trained, judged: Judged) -> ByLevel:
    asked = [(trained.passes.terms,)] * len(task.names)
    try:
        found = call_all(task.pool, "arrays", asked, Clock(budgets.CONNECT_SECONDS * len(asked)))
    except OutOfTime:
        return NoTables("The workers did not send their stages in time: solve again.")
    return StageLevels(
        [stages for stages, _ in found],
        found[0][1],
        usual_states(judged.leaves, judged.pools),
        judged.pools,
        task.draws,
        Recipe(task.options.bounds, task.options.relaxation),
    )


def _infeasible(task: Training, trained: Trained, clock: Clock) -> MultistageReport:
    """Return the report of a problem without a policy. If one scenario is to blame, say how."""
    assert trained.dead_end is not None
    (s, k), sign, draws = trained.dead_end, trained.sign, task.draws
    starts = trained.starts
    text = (
        "No policy meets the model on every path: the first stage cannot leave a state from which "
        "all that may follow can go on."
        if s == 0
        else f"No policy meets the model on every path: the stage from period {starts[s]} in "
        f"scenario {task.names[k]!r} has no schedule, or none from which all that may follow "
        "can go on."
    )
    text += " A path may string the worst stages of all scenarios together. Loosen the end targets "
    text += "and least flows, or give them a penalty."
    report = MultistageReport(
        Condition.infeasible, text, sign < 0, bound=-sign * math.inf, stages=starts
    )
    lasts = draws.first * (draws.later[draws.kinds].diagonal() if len(starts) > 2 else 1)
    with contextlib.suppress(SplitHorizonError):
        openings = task.pool.call("opening", [() if chance else None for chance in lasts], clock)
        for name, opening in zip(task.names, openings, strict=True):
            failed = opening and opening.failure
            if failed and failed.termination == Condition.infeasible:
                text = f"Scenario {name!r}: {failed.message}"
                return dataclasses.replace(report, message=text, conflict=failed.conflict)
    return report

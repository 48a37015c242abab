"""What a multistage report shows, and what its policy can be used for."""

import functools
import itertools
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets
from pyomo_splithorizon.uncertainty.multistage.staged_scenario import StagedScenario

from clusters import local_cluster
from trees import CHANCES, STICKY, WEATHER, extensive, lake, river
from truth import optimum, violation

linear_lake = functools.partial(lake, head=0, loss=0)
linear_river = functools.partial(river, head=0)


@pytest.fixture(scope="module")
def report():
    return sh.solve_multistage(lake, WEATHER, CHANCES, stage_periods=2, transition=STICKY)


def spliced(path):
    return [x for s, name in enumerate(("dry", *path)) for x in WEATHER[name][2 * s : 2 * s + 2]]


def test_each_path_is_a_schedule_of_its_own_data(report):
    assert len(report.paths) == 8 and ("dry", "wet") not in report.paths
    spilled = dry = 0.0
    for path, chance, one in zip(
        report.paths, report.probabilities, report.scenarios.values(), strict=True
    ):
        m = lake(spliced(path))
        for variable in (m.level, m.flow, m.spill):
            variable.set_values(one.schedule[f"{variable.name}[*]"].to_dict())
        assert violation(m) <= 1e-6
        assert pyo.value(m.goal) == pytest.approx(one.objective)
        assert one.schedule["flow[*]"][1] == report.first_stage["flow[1]"]
        spilled += chance * (
            (one.schedule["level[*]"] + one.schedule["spill[*]"].cumsum()).max() > 3.001
        )
        dry += chance * (one.schedule["level[*]"].min() < 1e-4)
    assert report.objective == pytest.approx(
        report.outcomes.probability @ report.outcomes.objective
    )
    assert report.chances.loc["level[*]"].tolist() == pytest.approx([spilled, dry])
    assert 0 < spilled < 1 and 0 < dry < 1
    spread = report.quantiles("level[*]")
    assert spread.loc[1].nunique() == 1 < spread.loc[3].nunique()
    assert "across the scenarios" in report.to_html()
    assert pickle.loads(pickle.dumps(report)).water_value_table("level[*]").shape == (6, 101)


def test_water_that_is_thrown_away_for_being_worthless_is_no_risk_of_spill():
    idle = [[(1, 0), (1, 0), (-1, 0), (-1, rain)] for rain in (0.5, 3.5)]
    found = sh.solve_multistage(
        functools.partial(lake, head=0), idle, [0.75, 0.25], stage_periods=2
    )
    assert found.chances.spill.tolist() == [0.25]


@pytest.mark.parametrize("stage_periods", [1, 2])
def test_a_short_first_stage_has_its_water_values(stage_periods):
    def tank(prices):
        m = pyo.ConcreteModel()
        m.T = pyo.RangeSet(0, 3)
        m.level, m.buy = pyo.Var(m.T, bounds=(0, 5)), pyo.Var(m.T, bounds=(0, 9))
        before = [0, *m.level.values()]
        m.balance = pyo.Constraint(m.T, rule=lambda m, t: m.level[t] == before[t] + m.buy[t] - 1)
        m.cost = pyo.Objective(expr=sum(prices[t] * m.buy[t] for t in m.T))
        return m

    found = sh.solve_multistage(tank, [(5, 4, 3, 2), (5, 4, 1, 0.5)], stage_periods=stage_periods)
    assert found.water_values["level[*]"].tolist() == pytest.approx([5, 4, 2, 1.25])


def later_value(start, periods_gone, chances=CHANCES):
    """The optimum of the later stages from a level, after an idle period for the past."""
    scenarios = [[(0, 0), *data[periods_gone:]] for data in WEATHER.values()]
    lengths = [1] + [2] * ((6 - periods_gone) // 2)
    return optimum(
        extensive(functools.partial(linear_lake, start=start), scenarios, chances, lengths, STICKY)
    )


@pytest.fixture(scope="module")
def linear():
    return sh.solve_multistage(linear_lake, WEATHER, CHANCES, stage_periods=2, transition=STICKY)


def test_water_values_by_level_match_finite_differences():
    nearly_linear = functools.partial(lake, head=1e-6, loss=0)  # so that tables are made
    found = sh.solve_multistage(nearly_linear, WEATHER, CHANCES, stage_periods=2, transition=STICKY)
    table = found.water_value_table("level[*]")
    assert table.index.equals(found.water_values.index)
    for level in (0.33, 1.23, 2.55):
        slope = (later_value(level + 0.015, 2) - later_value(level - 0.015, 2)) / 0.03
        assert table.loc[1, level] == pytest.approx(slope, rel=1e-3, abs=1e-3)
    # In the last period but one, a drop more goes at the last price unless the turbine is full.
    marginals = np.array(CHANCES) @ STICKY
    assert table.loc[4, 0.3] == pytest.approx(marginals @ [6, 6, 0], rel=1e-3)
    with pytest.raises(sh.OptionError, match="Did you mean 'level"):
        found.water_value_table("levels[*]")


def test_the_value_after_a_stage_bounds_the_rest_and_can_end_a_short_model(report, linear):
    for level in (0.0, 1.0, 2.5):
        assert linear.cuts({"level[1]": level}) >= later_value(level, 2) - 1e-7
        after_wet = linear.policy.value_after(2, "wet")({"level[3]": level})
        assert after_wet >= later_value(level, 4, STICKY[2]) - 1e-7
    report.policy.value_after(1).attach(short := lake(WEATHER["dry"][:2]))
    assert optimum(short) == pytest.approx(report.objective, rel=3e-4)
    assert short.level[1].value == pytest.approx(report.first_stage["level[1]"], abs=0.05)
    for arguments, message in (
        ((2,), "depends on the scenario"),
        ((3,), "nothing follows"),
        ((2, "damp"), "no scenario 'damp'"),
    ):
        with pytest.raises(sh.OptionError, match=message):
            report.policy.value_after(*arguments)


def test_a_saved_policy_runs_as_it_did_and_on_new_scenarios(report, tmp_path):
    report.policy.save(tmp_path / "policy.json")
    policy = sh.Policy.load(tmp_path / "policy.json")
    flood = [(5, 0.0), (3, 2.5), (6, 3.0), (2, 0.0), (9, 0.0), (1, 0.5)]
    ran = policy.simulate(lake, {"known": spliced(("mild", "wet")), "flood": flood})
    trained = report.scenarios[report.paths.index(("mild", "wet"))]
    assert ran.scenarios["known"].objective == pytest.approx(trained.objective, rel=1e-5)
    foreseen = sh.solve(lake(flood)).bound
    assert 0.9 * foreseen < ran.scenarios["flood"].objective <= foreseen
    assert ran.objective == pytest.approx(ran.outcomes.objective.mean())
    with pytest.raises(sh.ModelError, match="over 3 stages, and the model maximises over 2"):
        policy.simulate(lake, [flood[:4]])


def test_a_new_scenario_may_be_drier_than_the_cuts_allow_for():
    build = functools.partial(linear_lake, target=1.0)
    policy = sh.solve_multistage(build, WEATHER, stage_periods=2).policy
    saved_by_rain = [(9, -0.6), (9, -0.6), (9, 0), (9, 0), (1, 2), (1, 0)]
    ran = policy.simulate(build, {"late": saved_by_rain, "never": [(9, -0.2)] * 6})
    assert ran.scenarios["late"].schedule["flow[*]"][:4].tolist() == pytest.approx(
        [0] * 4, abs=1e-6
    )
    assert (ran.termination, ran.objective) == (Condition.noSolution, None)
    assert "from period 4 in scenario 'never' has no schedule" in ran.message


def test_version_1_policies_still_open(tmp_path):
    path = Path(__file__).parents[1] / "data" / "policy_v1.json"
    build, every = functools.partial(lake, loss=0, target=1), itertools.product(WEATHER, repeat=2)
    ran = sh.Policy.load(path).simulate(build, list(map(spliced, every)))
    best = optimum(extensive(build, WEATHER.values(), [1 / 3] * 3, [2, 2, 2]))
    assert ran.objective == pytest.approx(best, rel=1e-4)
    (damaged := tmp_path / "policy.json").write_text(path.read_text().replace("true", "false", 1))
    with pytest.raises(sh.DataError, match="damaged: its checksum is wrong"):
        sh.Policy.load(damaged)


def sampled(**options):
    return sh.solve_multistage(
        linear_river, WEATHER, CHANCES, stage_periods=[2, 1, 1, 1, 1], **options
    )


def test_a_sample_is_said_to_be_an_estimate_and_its_interval_holds_the_truth():
    whole, found = sampled(), sampled(paths=30)
    assert (whole.is_estimate, len(whole.paths), whole.gap < 1e-6) == (False, 81, True)
    lower, upper = found.confidence_interval
    assert lower < whole.objective < upper < 1.2 * lower
    assert found.bound >= whole.objective - 1e-7
    assert "estimate from 30 sampled paths" in found.message and "estimated gap" in str(found)
    firsts = {one.schedule["level[a,*]"][1] for one in found.scenarios.values()}
    assert firsts == {found.first_stage["level[a,1]"]}
    assert sum(found.probabilities) == pytest.approx(1)
    assert found.objective == pytest.approx(found.outcomes.probability @ found.outcomes.objective)


def test_progress_does_not_call_the_gap_of_a_sample_proven(monkeypatch, capsys):
    monkeypatch.setattr(budgets, "PROGRESS_FROM_SECONDS", 0)
    monkeypatch.setattr(budgets, "PROGRESS_EVERY_SECONDS", 0)
    sampled(paths=2, max_iterations=1, tee=True)
    shown = capsys.readouterr().out
    assert "gap on the paths so far" in shown and "proven gap" not in shown


def test_a_sample_with_cvar_estimates_what_the_bound_is_on():
    found = sampled(paths=30, cvar_weight=0.8, cvar_tail=0.3)
    mean = found.outcomes.probability @ found.outcomes.objective
    assert found.confidence_interval[0] < found.bound < mean
    assert found.objective < mean


def test_limits_keep_the_bound_and_a_checked_policy(linear):
    found = sh.solve_multistage(
        linear_lake, WEATHER, CHANCES, stage_periods=2, transition=STICKY, max_iterations=1
    )
    assert found.termination == Condition.maxIterations
    assert found.objective <= linear.objective + 1e-9 <= found.bound + 2e-9
    stopped = sh.solve_multistage(linear_lake, WEATHER, stage_periods=2, time_limit=0)
    assert (stopped.termination, stopped.objective, stopped.policy) == (
        Condition.maxTimeLimit,
        None,
        None,
    )


def train(path, die_after=None):
    def tee(line):
        if line.split()[:1] == [str(die_after)]:
            os._exit(9)

    log = type("Log", (), {"write": staticmethod(tee)})()
    return sh.solve_multistage(
        linear_river, WEATHER, CHANCES, stage_periods=2, checkpoint=path, tee=log
    )


def test_a_killed_training_resumes_to_the_same_result(tmp_path):
    whole, path = train(tmp_path / "whole.json"), tmp_path / "run.json"
    code = f"import test_policy; test_policy.train({str(path)!r}, 4)"
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([os.path.dirname(__file__), *sys.path])
    }
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 9
    assert len(json.loads(path.read_text())["training"]["history"]) == 3
    resumed = train(path)
    assert [s.estimate for s in resumed.history[:3]] == [s.estimate for s in whole.history[:3]]
    assert (resumed.objective, resumed.bound) == pytest.approx(
        (whole.objective, whole.bound), rel=1e-6
    )
    assert len(sh.Policy.load(path).stages) == 3
    for other in ({"probabilities": None}, {"build": functools.partial(linear_river, ramp=0.5)}):
        given = {"build": linear_river, "probabilities": CHANCES} | other
        with pytest.raises(sh.DataError, match="not the checkpoint of these scenarios"):
            sh.solve_multistage(scenarios=WEATHER, stage_periods=2, checkpoint=path, **given)


def die_at_a_cut():
    """Run on a worker: its process ends at the first cut that it is asked for."""
    StagedScenario.cuts = lambda *_: os._exit(1)


def test_a_cluster_gives_the_same_answer_also_when_a_worker_dies():
    def solve(executor=None, seed=3):
        options = {"paths": 5, "seed": seed, "max_iterations": 2, "executor": executor}
        found = sh.solve_multistage(lake, WEATHER, CHANCES, stage_periods=2, **options)
        return found.objective, found.bound, found.paths

    serial = solve()
    with local_cluster(2) as cluster, Client(cluster) as client:
        assert solve(client) == serial
        client.run(die_at_a_cut, workers=[doomed := min(client.nthreads())])
        assert solve(client)[:2] == pytest.approx(serial[:2], rel=1e-5)
        assert doomed not in client.nthreads()

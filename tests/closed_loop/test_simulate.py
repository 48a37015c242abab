import functools
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
import river_cascade
import two_reservoirs
import unit_commitment
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh

from cases import SPELLINGS, Plant, pond, prices
from pipeline.test_models import FEATURES, lake
from truth import objective_of, optimum, violation

PAPER = {"recover": False, "relaxation": "mccormick", "bounds": "declared"}


def assert_realised(model, run):
    assert run.termination == Condition.optimal, run.message
    assert violation(model) < 1e-7
    assert run.objective == pytest.approx(pyo.value(objective_of(model)))


def test_the_pond_by_hand():
    m = pond()
    run = sh.simulate(m, exact_periods=1, control_periods=2)
    assert_realised(m, run)
    assert run.objective == pytest.approx(58)
    assert [(s.period, s.periods) for s in run.steps] == [(0, 2), (2, 1)]
    assert [s.expected_objective for s in run.steps] == pytest.approx([58, 58], rel=1e-3)
    assert run.schedule["flow[*]"].dropna().tolist() == [0, 1, 1]


def test_without_recovery_a_step_is_the_papers_solve():
    m = two_reservoirs.build(prices(72))
    first = sh.solve(m, exact_periods=12, **PAPER)
    flows = [v.value for (_, t), v in m.released.items() if t < 12]
    run = sh.simulate(m, exact_periods=12, control_periods=12, **PAPER)
    assert_realised(m, run)
    assert run.steps[0].expected_objective == pytest.approx(first.split_objective, rel=1e-6)
    assert [v.value for (_, t), v in m.released.items() if t < 12] == pytest.approx(flows, abs=1)


def test_relaxed_periods_keep_their_flows_where_they_can():
    m = two_reservoirs.build(prices(24))
    sh.solve(m, exact_periods=0, **PAPER)
    flows = [v.value for v in m.released.values()]
    run = sh.simulate(m, exact_periods=0, control_periods=24, **PAPER)
    assert_realised(m, run)
    assert [v.value for v in m.released.values()] == pytest.approx(flows, abs=1)
    assert not run.steps[0].repaired
    assert run.objective < run.steps[0].expected_objective


def test_and_are_repaired_where_they_cannot():
    m = pond([1, 1, 1, 5], start=3.9)
    for t in m.H:
        m.power[t].setub(11)
    run = sh.simulate(m, exact_periods=0, control_periods=2, **PAPER)
    assert_realised(m, run)
    assert any(step.repaired for step in run.steps)


@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "lag beyond the exact stage",
        "ramp",
        "end level",
        "cyclic",
        "budget",
        "capacity",
        "gdp.hull",
        "tracking",
        "division",
    ],
)
def test_couplings_carry_across_steps(name, recover):
    m = lake()
    FEATURES[name](m)
    best = optimum(m.clone())
    run = sh.simulate(m, time=m.T, exact_periods=1, control_periods=2, recover=recover)
    assert_realised(m, run)
    assert best - 0.05 * abs(best) <= run.objective <= best + 1e-5
    assert run.bound >= best - 1e-5


def test_unit_states_carry_across_steps():
    m = unit_commitment.build(prices(48))
    run = sh.simulate(m, exact_periods=6, control_periods=12)
    assert_realised(m, run)
    assert run.objective == pytest.approx(sh.solve(m).objective, rel=0.01)


@functools.cache
def best_of_five_days(build):
    return sh.solve(build(prices(120))).objective


@pytest.mark.parametrize("build", [two_reservoirs.build, river_cascade.build])
@pytest.mark.parametrize("window", [None, 36])
@pytest.mark.usefixtures("brief_search")
def test_the_loop_loses_little_and_a_window_does_not_empty_the_lakes(build, window):
    m, best = build(prices(120)), best_of_five_days(build)
    run = sh.simulate(m, exact_periods=12, control_periods=12, window=window)
    assert_realised(m, run)
    assert run.objective == pytest.approx(best, rel=2e-3)
    assert len(run.water_values) == 120
    assert run.water_values.notna().all(axis=None)


def test_a_transformed_model_is_simulated_as_its_original():
    m = pond([3, 1, 4, 1, 5], 2.5)
    plain = sh.simulate(m, exact_periods=2).objective
    pyo.TransformationFactory("splithorizon.relax").apply_to(m, exact_periods=2)
    run = sh.simulate(m)
    assert_realised(m, run)
    assert run.objective == pytest.approx(plain)


def test_a_callback_changes_the_forecast():
    def news(step):
        if step.period == 1:
            assert step.model.flow[0].value == 0
            step.model.price[1] = -1  # so only one of the two units can still be sold

    m = pond()
    run = sh.simulate(m, exact_periods=1, before_step=news)
    assert_realised(m, run)
    assert run.objective == pytest.approx(2 * 12)
    assert run.bound == float("inf")


@pytest.mark.parametrize(("store_tables", "rounding"), [(False, 0), (True, 1e-12)])
@pytest.mark.parametrize("by_name", [True, False])
def test_a_callback_gives_measured_states(by_name, store_tables, rounding):
    def measure(step):
        level = step.model.level[step.period]
        pairs = [(level.name if by_name else level, 0.5 if step.period == 2 else level.value)]
        return dict(pairs) if by_name else pyo.ComponentMap(pairs)

    m = pond()
    run = sh.simulate(m, exact_periods=1, before_step=measure, store_tables=store_tables)
    assert run.termination == Condition.optimal
    assert m.level[2].value == 0.5
    assert abs(m.flow[2].value - 0.5) <= rounding
    assert run.objective == pytest.approx(3 * 12 + 2 * 0.5 * 10.5)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_reading_the_model_again_changes_nothing(spelling):
    plant = Plant.random(5, periods=8)
    plant = Plant(**vars(plant) | {"when": "mean", "curve": "root", "prices": plant.prices[:6]})
    (m, options), (other, same) = plant.build(spelling), plant.build(spelling)
    options, same = ({**own, "store_tables": False} for own in (options, same))
    quiet = sh.simulate(m, exact_periods=2, **options)
    assert (
        sh.simulate(other, exact_periods=2, before_step=lambda _: None, **same).objective
        == quiet.objective
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control_periods": 0}, "control_periods must be"),
        ({"control_periods": 3, "window": 2}, "window must be a whole number of at least 3"),
        ({"before_step": lambda step: 7}, "must return None, or measured states"),
        ({"before_step": lambda step: {"level[3]": 1.0}}, "not a state that the steps so far"),
        ({"before_step": lambda step: {"level[1]": 9.0} if step.number else None}, "outside"),
        ({"windw": 3}, "Unknown option 'windw'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sh.OptionError, match=message):
        sh.simulate(pond(), exact_periods=1, **options)


def test_a_failed_step_stops_the_run_and_keeps_the_rest():
    def demand(step):
        if step.period == 2:
            step.model.refill = pyo.Constraint(expr=step.model.level[4] >= 3)

    m = pond([5, 5, 1, 1])
    run = sh.simulate(m, exact_periods=1, before_step=demand)
    assert (run.termination, run.objective, len(run.steps)) == (Condition.infeasible, None, 2)
    assert "step 2, period 2" in run.message
    assert [m.flow[t].value for t in m.H] == [1, 1, None, None]


def noisy_run(path, die_at=None):
    noise = random.Random(1)

    def news(step):
        if step.number == die_at:
            os._exit(9)
        if step.number % 3 == 2:
            step.model.price[step.period + 5] = 40 + 20 * noise.random()
        level = step.model.level["upper", step.period]
        return {level.name: level.value + 0.2 * noise.random()} if step.number == 3 else None

    m = two_reservoirs.build(prices(48))
    run = sh.simulate(m, exact_periods=8, window=20, before_step=news, checkpoint=path)
    return run, [v.value for v in m.component_data_objects(pyo.Var)]


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    whole, values = noisy_run(tmp_path / "whole.json")
    code = f"import test_simulate; test_simulate.noisy_run({str(tmp_path / 'run.json')!r}, 4)"
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([os.path.dirname(__file__), *sys.path])
    }
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 9
    assert len(json.loads((tmp_path / "run.json").read_text())["done"]) == 4
    for _ in range(2):  # the second time there is nothing left to do
        resumed, again = noisy_run(tmp_path / "run.json")
        assert (resumed.objective, again) == (whole.objective, values)
        assert resumed.water_values.equals(whole.water_values)


def test_a_wrong_or_damaged_checkpoint_is_refused(tmp_path):
    sh.simulate(pond(), exact_periods=1, checkpoint=(path := tmp_path / "run.json"))
    with pytest.raises(sh.DataError, match="another model or other options"):
        sh.simulate(pond(start=3), exact_periods=1, checkpoint=path)
    path.write_text(path.read_text().replace('"cuts": 1', '"cuts": 2'))
    with pytest.raises(sh.DataError, match="damaged"):
        sh.simulate(pond(), exact_periods=1, checkpoint=path)


def test_version_1_checkpoints_still_open(tmp_path):
    path = tmp_path / "run.json"
    path.write_bytes((Path(__file__).parents[1] / "data" / "checkpoint_v1.json").read_bytes())
    run = sh.simulate(pond(), exact_periods=1, checkpoint=path)
    assert run.objective == pytest.approx(58)
    assert run.steps[0].seconds == json.loads(path.read_text())["done"][0]["record"]["seconds"]


def test_progress_shows_on_a_terminal_only(capsys, monkeypatch):
    sh.simulate(pond(), exact_periods=1)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sh.simulate(pond(), exact_periods=1)
    assert "0/3" in capsys.readouterr().err


def just_reachable(periods, start, unit):
    """A lake that gains 50,400 m3 a period if it releases nothing, and must end at 500,000."""
    m, price = pyo.ConcreteModel(), prices(periods)
    m.T = pyo.RangeSet(0, periods - 1)
    m.volume = pyo.Var(m.T, bounds=(1e5 / unit, 9e5 / unit))
    m.flow, m.spill = pyo.Var(m.T, bounds=(0, 40)), pyo.Var(m.T, bounds=(0, 1000))
    m.rows, before, income = pyo.ConstraintList(), start / unit, 0
    for t in m.T:
        m.rows.add(m.volume[t] == before + 3600 / unit * (14 - m.flow[t] - m.spill[t]))
        head = 50 + 1.5e-5 * unit * (m.volume[t] + before) - 0.002 * m.flow[t] ** 2
        m.rows.add(0.0088 * m.flow[t] * head <= 22)
        before, income = m.volume[t], income + price[t] * 0.0088 * m.flow[t] * head
    m.rows.add(before >= 5e5 / unit)
    m.goal = pyo.Objective(expr=income, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.usefixtures("brief_search")
def test_a_target_that_leaves_no_water_to_release(unit):
    for periods in (2, 6):
        report = sh.solve(just_reachable(periods, 5e5 - periods * 50400, unit))
        assert report.termination == Condition.optimal
        assert (report.objective, report.bound) == pytest.approx((0, 0), abs=1e-4)
    # A closed loop gets there by itself, once it has spent the water on the best hours.
    run = sh.simulate(just_reachable(24, 2e5, unit), control_periods=11)
    assert run.termination == Condition.optimal
    assert run.objective == pytest.approx(sh.solve(just_reachable(24, 2e5, unit)).objective)

"""Water values, duals and the value function."""

import json
from pathlib import Path

import pyomo.environ as pyo
import pytest
import two_reservoirs

import pyomo_splithorizon as sh

from cases import Plant, pond, prices
from truth import assert_sound, optimum


def test_water_values_by_hand():
    # 1.5 units: one goes at price 4 and the half, a period earlier, at price 3.
    # More water before that sells at 3 * (10 + 1.5), and raises that sale's head by 3 * 0.5.
    values = sh.solve(pond([1, 3, 4], start=1.5)).water_values["level[*]"]
    assert values[1] == pytest.approx(3 * 11.5 + 3 * 0.5, rel=1e-5)
    assert values[2] == pytest.approx(3 * 11.5, rel=1e-5)


def with_inflow(reservoir, hour, metres):
    m = two_reservoirs.build(prices(96))
    row = m.water[reservoir, hour]
    row.set_value(row.expr.args[0] == row.expr.args[1] + metres)
    return m


@pytest.mark.parametrize(("reservoir", "hour"), [("upper", 0), ("lower", 30), ("upper", 95)])
def test_water_values_are_finite_differences_of_the_original_model(reservoir, hour):
    values = sh.solve(with_inflow(reservoir, hour, 0)).water_values
    more, less = (sh.solve(with_inflow(reservoir, hour, step)).objective for step in (1e-3, -1e-3))
    expected = (more - less) / 2e-3
    assert values.loc[hour + 1, f"level[{reservoir},*]"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("hour", [3, 50])
def test_without_recovery_they_belong_to_the_split_problem(hour):
    options = {"recover": False, "relaxation": "mccormick", "bounds": "declared"}
    reports = [sh.solve(with_inflow("upper", hour, step), **options) for step in (0, 0.01, -0.01)]
    expected = (reports[1].split_objective - reports[2].split_objective) / 0.02
    found = reports[0].water_values.loc[hour + 1, "level[upper,*]"]
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_duals_have_pyomos_signs(sense):
    m = pond([1, 3, 4], start=1.5, sense=sense)
    for t in m.H:
        m.output[t].set_value(m.power[t] == 10 * m.flow[t])
    m.cap = pyo.Constraint(expr=m.power[2] <= 8)
    m.floor = pyo.Constraint(expr=m.flow[0] >= 0.1)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    oracle = m.clone()
    pyo.SolverFactory("highs").solve(oracle)
    sh.solve(m, exact_periods=1)
    assert len(m.dual) == len(oracle.dual) == 8
    for row, dual in oracle.dual.items():
        assert m.dual[m.find_component(row)] == pytest.approx(dual, abs=1e-6)
    assert m.rc[m.level[3]] == pytest.approx(oracle.rc[oracle.level[3]])


def test_a_dual_of_a_nonlinear_model_is_its_finite_difference():
    def solved(limit):
        m = pond([1, 3, 4], start=1.5)
        m.cap = pyo.Constraint(expr=m.flow[2] * (10 + m.level[2]) <= limit)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return sh.solve(m).objective, m.dual[m.cap]

    assert solved(8)[1] == pytest.approx((solved(8.001)[0] - solved(7.999)[0]) / 0.002, rel=1e-3)


@pytest.fixture(scope="module")
def solved():
    m = two_reservoirs.build(prices(200))
    return m, sh.solve(m, exact_periods=24, recover=False)


def test_the_value_function_is_the_second_stage(solved):
    m, report = solved
    assert set(report.cuts.variables) == {"level[upper,24]", "level[lower,24]"}
    first = sum(pyo.value(m.price[t] * m.sold[r, t]) for r in m.R for t in range(24))
    value = report.cuts({m.level[r, 24].name: m.level[r, 24].value for r in m.R})
    assert first + value == pytest.approx(report.split_objective, rel=1e-5)
    with pytest.raises(sh.OptionError, match="needs a number"):
        report.cuts({})


@pytest.mark.parametrize("sign", [1, -1])
def test_it_attaches_to_a_short_model_as_its_terminal_value(solved, sign):
    day = two_reservoirs.build(prices(24))
    day.profit.expr = sign * sum(day.price[t] * day.sold[r, t] for r, t in day.sold)
    day.profit.sense = pyo.maximize if sign > 0 else pyo.minimize
    solved[1].cuts.attach(day)
    assert sign * sh.solve(day).objective == pytest.approx(solved[1].split_objective, rel=1e-5)
    with pytest.raises(sh.ModelError, match="states="):
        solved[1].cuts.attach(pond())


def test_saved_cuts_come_back_whole_and_warm_start_a_solve(tmp_path):
    options = {"relaxation": "mccormick", "bounds": "declared", "exact_periods": 12}
    cold = sh.solve(two_reservoirs.build(prices(480)), **options)
    cold.cuts.save(tmp_path / "cuts.json")
    assert list(sh.ValueFunction.load(tmp_path / "cuts.json")) == list(cold.cuts)
    warm = sh.solve(two_reservoirs.build(prices(480)), cuts=tmp_path / "cuts.json", **options)
    assert warm.iterations < cold.iterations
    assert warm.split_objective == pytest.approx(cold.split_objective, rel=1e-6)
    assert [path.name for path in tmp_path.iterdir()] == ["cuts.json"]


def test_version_1_files_still_open():
    cuts = sh.ValueFunction.load(Path(__file__).parents[1] / "data" / "cuts_v1.json")
    assert cuts({"level[1]": 2.0}) == pytest.approx(min(1 + 20 * 2 + 1.5 * 4, 30 + 5 * 2))


def test_cuts_saved_without_store_tables_warm_start_a_solve_with_them():
    saved = Path(__file__).parents[1] / "data" / "two_reservoirs_cuts_v1.json"
    cold, warm = (sh.solve(two_reservoirs.build(prices(60)), cuts=cuts) for cuts in (None, saved))
    assert (warm.termination, warm.objective) == ("optimal", pytest.approx(cold.objective))
    assert warm.iterations <= cold.iterations and len(warm.cuts) > len(cold.cuts)


def test_cuts_of_another_problem_cannot_corrupt_the_bound():
    plant = Plant.random(5, periods=6)
    poor, options = Plant(**vars(plant) | {"prices": (0.1,) * 6, "worth": 0}).build()
    cuts = sh.solve(poor, exact_periods=2, **options).cuts
    m, options = plant.build()
    report = sh.solve(m, exact_periods=2, nlp_solver="scip", cuts=cuts, **options)
    assert_sound(m, report, optimum(plant.build()[0]))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: json.dumps(d)[:-20], "not JSON"),
        (lambda d: "[]", "not a cuts file"),
        (lambda d: json.dumps(d | {"version": 99}), "version 99"),
        (lambda d: json.dumps({k: v for k, v in d.items() if k != "cuts"}), "'cuts' is missing"),
        (lambda d: json.dumps(d | {"features": d["features"][1:]}), "one number for each"),
        (lambda d: json.dumps(d | {"features": [["eval", "1"]]}), "not a feature"),
        (lambda d: json.dumps(d | {"cuts": [d["cuts"][0] | {"intercept": 1e999}]}), "finite"),
    ],
)
def test_a_damaged_file_is_a_clear_error(solved, tmp_path, damage, message):
    solved[1].cuts.save(path := tmp_path / "cuts.json")
    path.write_text(damage(json.loads(path.read_text())))
    with pytest.raises(sh.DataError, match=message):
        sh.ValueFunction.load(path)


def test_a_failed_save_leaves_nothing(solved, tmp_path):
    for path in (tmp_path / "missing" / "cuts.json", tmp_path):
        with pytest.raises(sh.DataError, match="Cannot write"):
            solved[1].cuts.save(path)
    assert not list(tmp_path.iterdir())

"""Water values by level."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import two_reservoirs

import pyomo_splithorizon as sh
from pyomo_splithorizon.results.figures import by_level

from cases import pond, prices


def lake(price, start, head="opening", sense=pyo.maximize):
    """A leaking lake with a head loss, a rent on its level, a spillway and an end target."""
    m = pyo.ConcreteModel()
    m.T, m.H = pyo.RangeSet(0, len(price)), pyo.RangeSet(0, len(price) - 1)
    m.level = pyo.Var(m.T, bounds=(0, 10))
    m.flow, m.spill = pyo.Var(m.H, bounds=(0, 1)), pyo.Var(m.H, bounds=(0, None))
    m.level[0].fix(start)
    m.level[len(price)].setlb(2)
    m.water = pyo.Constraint(
        m.H, rule=lambda m, t: m.level[t + 1] == 0.99 * m.level[t] + 0.2 - m.flow[t] - m.spill[t]
    )
    gain = sum(
        price[t] * m.flow[t] * (10 + m.level[t + (head == "closing")] - 3 * m.flow[t])
        - 15 * m.level[t + 1]
        for t in m.H
    )
    m.goal = pyo.Objective(expr=gain if sense == pyo.maximize else -gain, sense=sense)
    return m


def at_the_plan(report, column):
    table = report.water_value_table(column)
    rows = (row.dropna() for _, row in table.iterrows())
    planned = report.schedule[column][table.index]
    return np.array([np.interp(x, row.index, row) for x, row in zip(planned, rows, strict=True)])


def test_by_hand_also_at_levels_that_the_start_cannot_reach():
    report = sh.solve(pond([1, 3, 4], start=1.5))
    table = report.water_value_table("level[*]")
    assert table.index.equals(report.water_values.index)
    assert (table.columns[0], table.columns[-1]) == (0, 4)
    # The last period sells min(level, 1) at 4 * (10 + level).
    assert table.loc[2, [0.4, 3.0]].tolist() == pytest.approx([4 * 10.8, 4], rel=2e-3)
    assert table.loc[3].tolist() == pytest.approx([0] * 101, abs=1e-6)


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_one_store_agrees_with_finite_differences(sense):
    price = prices(16)
    table = sh.solve(lake(price, 3, sense=sense)).water_value_table("level[*]")
    for period, level in [(1, 8.0), (5, 4.0), (9, 2.5)]:
        more, less = (
            sh.solve(lake(price[period:], level + step), store_tables=False).objective
            for step in (0.01, -0.01)
        )
        assert table.loc[period, level] == pytest.approx((more - less) / 0.02 - 15, rel=0.02)


def test_levels_that_miss_the_end_target_have_no_value():
    table = sh.solve(lake(prices(6), 3)).water_value_table("level[*]")
    first = table.apply(pd.Series.first_valid_index, axis=1)
    assert first.tolist() == [1.1, 1.3, 1.5, 1.7, 1.9, 2.0]
    assert table.abs().max(axis=None) < 2000


@pytest.mark.parametrize("head", ["opening", "closing"])
def test_at_the_planned_levels_they_are_the_water_values(head):
    report = sh.solve(lake(prices(16), 7, head))
    expected = report.water_values["level[*]"].to_numpy()
    assert at_the_plan(report, "level[*]")[:12] == pytest.approx(expected[:12], rel=0.02)


def test_so_they_are_on_a_hill_chart():
    price = prices(12)
    m = lake(price, 5)
    m.goal.expr += sum(price[t] * (18 * m.flow[t] ** 2 - 14 * m.flow[t] ** 3) for t in m.H)
    report = sh.solve(m)
    expected = report.water_values["level[*]"].to_numpy()
    assert at_the_plan(report, "level[*]")[:3] == pytest.approx(expected[:3], rel=0.05)


def test_so_they_are_with_two_stores():
    report = sh.solve(two_reservoirs.build(prices(48)))
    for column, expected in report.water_values.items():
        assert at_the_plan(report, column) == pytest.approx(expected.to_numpy(), rel=0.03)


def test_a_unit_is_on_or_off_as_planned():
    def value_of_a_small_rest(first_price):
        m = pond([first_price, 2, 0], start=1.5)
        m.on, m.start = pyo.Var(m.H, domain=pyo.Binary), pyo.Var(m.H, bounds=(0, 1))
        m.most = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] <= m.on[t])
        m.least = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] >= 0.2 * m.on[t])
        m.starts = pyo.Constraint(
            m.H, rule=lambda m, t: m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0)
        )
        m.goal.expr -= 12 * sum(m.start.values())
        assert sh.explain(m).switches == ["on[*]"]
        return sh.solve(m).water_value_table("level[*]").loc[1, 0.4]

    assert value_of_a_small_rest(5) == pytest.approx(2 * 10.8, rel=0.01)
    assert value_of_a_small_rest(-5) == pytest.approx(0, abs=0.01)  # not worth a start


def test_a_report_stays_light_and_lets_the_model_go():
    m = pond()
    report, alive = sh.solve(m), weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None
    size = len(pickle.dumps(report))
    table = report.water_value_table("level[*]")
    assert len(pickle.dumps(report)) < size + 1000
    assert pickle.loads(pickle.dumps(report)).water_value_table("level[*]").equals(table)


def without_a_store():
    m = pond()
    m.balance.deactivate()
    return m


@pytest.mark.parametrize(
    ("solved", "column", "message"),
    [
        (lambda: sh.solve(pond()), "level", r"Did you mean 'level\[\*\]'"),
        (lambda: sh.solve(pond(), store_tables=False), "level[*]", "store_tables=True"),
        (lambda: sh.solve(pond(), relaxation="mccormick"), "level[*]", "store_tables=True"),
        (lambda: sh.solve(without_a_store(), time="T"), "level[*]", "no row carries a state"),
        (lambda: sh.solve(pond(start=9)), "level[*]", "found a schedule"),
        (lambda: sh.simulate(pond()), "level[*]", "closed loop"),
    ],
)
def test_without_a_table_the_error_says_why(solved, column, message):
    with pytest.raises(sh.SplitHorizonError, match=message):
        solved().water_value_table(column)


def test_the_page_has_a_heat_map_if_there_are_tables():
    assert "Water values by level of level[*]" in sh.solve(pond()).to_html()
    assert "Water values by level" not in sh.solve(pond(), store_tables=False).to_html()


def test_the_heat_map_of_a_year_is_small():
    hours = pd.date_range("2019-01-01", periods=8760, freq="h")
    table = pd.DataFrame(np.random.default_rng(0).random((8760, 101)), hours)
    figure = by_level({"lake": (table, table[0])})
    assert [trace.type for trace in figure.data] == ["heatmap", "scatter"]
    assert len(figure.to_json()) < 200_000

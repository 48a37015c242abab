"""Closed loops with the store tables."""

import json

import pytest

import pyomo_splithorizon as sh

from cases import pond, prices
from closed_loop.test_simulate import assert_realised
from hill_chart import hill_chart

STEPS = {"exact_periods": 2, "control_periods": 6, "window": 6}


def test_short_windows_on_a_hill_chart_lose_nothing_and_keep_the_tables_bound():
    single = sh.solve(hill_chart(prices(24)), exact_periods=2)
    run = sh.simulate(m := hill_chart(prices(24)), **STEPS)
    assert_realised(m, run)
    assert single.objective * (1 - 1e-4) <= run.objective <= single.bound
    assert single.objective <= run.bound <= 1.001 * run.objective
    assert run.water_values.to_numpy() == pytest.approx(single.water_values.to_numpy(), rel=0.02)


def test_news_from_beyond_the_window_change_the_plan():
    def news(step):
        if step.number == 1:
            for t in range(12, 18):
                step.model.price[t] = 300

    run = sh.simulate(m := hill_chart(prices(18)), before_step=news, **STEPS)
    assert_realised(m, run)
    assert m.level[11].value > 5.5
    assert run.steps[1].expected_objective == pytest.approx(run.objective, rel=1e-4)


def test_a_callback_without_news_changes_nothing():
    quiet, called = (
        sh.simulate(pond([3, 1, 4, 1], 2.5), exact_periods=1, window=2, before_step=callback)
        for callback in (None, lambda _: None)
    )
    assert (called.objective, called.bound) == (quiet.objective, quiet.bound)


def test_a_run_without_tables_resumes_with_them(tmp_path):
    def stop(step):
        if step.number == 2:
            raise InterruptedError

    path, known = tmp_path / "run.json", [3, 1, 4, 1, 5, 2]
    options = {"exact_periods": 1, "window": 2, "checkpoint": path}
    with pytest.raises(InterruptedError):
        sh.simulate(pond(known), before_step=stop, store_tables=False, **options)
    assert json.loads(path.read_text())["outlook"] == 0
    run = sh.simulate(m := pond(known), **options)
    assert_realised(m, run)
    assert run.objective == pytest.approx(4 * 12 + 5 * 11)

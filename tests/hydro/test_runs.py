"""Whole runs of version 2 plants: the command's files, a chain of runs, loops and scenarios."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets, hydro
from pyomo_splithorizon.cli import main

from replay import replay
from small_plants import MW, at, during, hourly, load, plant_file, soft, solve

DATA = Path(__file__).parents[1] / "data"
WORTH = MW / 36  # what a m3 earns at a price of 1
pytestmark = pytest.mark.usefixtures("brief_search")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, text, prices, words=""):
    """Run the command on a plant file, with a list of prices for each scenario."""
    Path("plant.toml").write_text(text)
    pd.DataFrame({name: hourly(values) for name, values in prices.items()}).to_csv("prices.csv")
    words = (
        f"{command} plant.toml --prices prices.csv --column {' '.join(prices)} --out out {words}"
    )
    assert main(words.split()) == 0
    return json.loads(Path("out/summary.json").read_text()), pd.read_csv("out/schedule.csv")


def test_the_plant_with_every_key_earns_what_it_claims(monkeypatch):
    monkeypatch.setattr(budgets, "CELL_CORNERS", 400_000)  # a hill chart takes all that it gets
    assert main(f"solve {DATA}/plant_v2.toml --out out --exact-periods 0".split()) == 0
    summary = json.loads(Path("out/summary.json").read_text())
    schedule = pd.read_csv("out/schedule.csv")
    assert schedule["hours"].tolist() == [1, 1, 2, 2] and schedule.notna().all(axis=None)
    prices, series = (
        pd.read_csv(DATA / f"plant_v2_{name}.csv", index_col=0, parse_dates=True)
        for name in ("prices", "series")
    )
    text = (DATA / "plant_v2.toml").read_text()
    played = replay(text, prices["price"], schedule, series, {"_mw": 0.02})
    assert played.violations == []
    by_the_earlier_run = 0.05 * (played.table["volume_m3[mere]"].iloc[-1] - 5e5)
    assert summary["profit_nok"] == pytest.approx(played.profit + by_the_earlier_run, rel=2e-3)
    assert summary["fit_errors"] == hydro.load_plant(DATA / "plant_v2.toml").fit_errors() != {}


def test_every_output_names_the_currency():
    summary, schedule = run("solve", plant_file(currency="nok"), {"p": [1, 4, 2, 5]})
    assert (summary["currency"], summary["profit_nok"]) == ("NOK", pytest.approx(9000 * MW))
    assert "price_nok_per_mwh" in schedule
    for path in Path("out").iterdir():
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".html":  # its plotting library has words of its own
            text = re.sub(r"<script[^>]*>[^<]{0,200}plotly\.js v.*?</script>", "", text, flags=re.S)
        assert re.search('nok[_"]|NOK', text) and not re.search(r"\bEUR\b|eur_|_eur|€", text), path


def test_broken_limits_are_written_and_later_cleared():
    lake = {"outflow_min_m3_per_s": {"during": during(1, 3, value=12), "penalty": 100}}
    summary, _ = run("solve", plant_file(lake), {"p": [1, 4, 2, 5]})
    limit = "outflow_min_m3_per_s of reservoir lake"
    assert pd.read_csv("out/broken_limits.csv").to_numpy().tolist() == [
        [limit, at(1).isoformat(), at(3).isoformat(), pytest.approx(2), "m3/s"]
    ]
    assert summary["broken_limits"] == 1 and limit in Path("out/report.html").read_text("utf-8")
    summary, _ = run("solve", plant_file(), {"p": [1, 4, 2, 5]})
    assert summary["broken_limits"] == len(pd.read_csv("out/broken_limits.csv")) == 0


def test_a_longer_run_values_the_water_of_a_shorter_one():
    # After the third hour, the first 36,000 m3 will earn 6, the next 3 and any more 1.
    run("solve", plant_file(), {"p": [2, 4, 5, 6, 3, 1, 1, 1]})
    text = plant_file(end_value_file="out/water_value_table.csv")
    _, report, table = solve(text, hourly([2, 4, 5]))
    # The file has a value for every 5% of the volume, so the step from 6 to 3 is 2 m3/s wide.
    assert table["turbine_m3_per_s[u]"].tolist() == pytest.approx([0, 0, 10], abs=2.01)
    assert report.objective / MW == pytest.approx(1000 * (5 - 3), abs=2 * 100 * 1.5)
    for prices, keys, message in [
        (hourly([1] * 9), {}, "Give the table of a run that covers that moment"),
        ([1, 2], {}, "Give them timestamps"),
        (hourly([1]), {"currency": "SEK"}, "is in EUR, and the plant in SEK"),
        (hourly([1]), {"lake": {"name": "x"}, "unit": {"upper": "x"}}, "names none of this plant"),
        (hourly([1]), {"end_value_file": "out/water_values.csv"}, "Give an earlier run's"),
        (hourly([1]), {"end_value_file": "out/summary.json"}, "no table of water values"),
        (hourly([1]), {"lake": {"end_value_per_m3": 1}}, "would go unused"),
        (hourly([1]), {"end_value_file": "nothing.csv"}, "Cannot read nothing.csv"),
    ]:
        plant = load(plant_file(**{"end_value_file": "out/water_value_table.csv"} | keys))
        with pytest.raises(sh.DataError, match=message):
            hydro.build_model(plant, prices)


def test_a_shorter_run_leaves_the_water_that_the_longer_one_needs():
    run("solve", plant_file({"end_volume_min_m3": 36e3}), {"p": [9, 9, 1, 1]})
    _, schedule = run(
        "solve", plant_file(), {"p": [9, 9]}, "--end-values out/water_value_table.csv"
    )
    assert 36e3 - 1 <= schedule["volume_m3[lake]"].iloc[-1] <= 36e3 + 144e3 / 20 + 1


BUSY = plant_file(
    {"outflow_min_m3_per_s": soft(1, 20 * MW), "inflow_m3_per_s": 2},
    {"minimum_load": 0.5, "up_time_min_h": 2, "stop_cost": 50 * MW, "outage": during(2, 3)},
    currency="CHF",
    steps=[{"hours": 1, "count": 4}, {"hours": 2}],
    market={"load_mw": 100 * MW, "buy_price_per_mwh": 8},
    reserve=[{"name": "r", "direction": "up", "price_per_mw_per_h": 0.5}],
    end_cuts=[
        {"value": 0, "per_m3": {"lake": 4 * WORTH}},
        {"value": 36e3 * 3 * WORTH, "per_m3": {"lake": WORTH}},
    ],
)
PRICES = [3, 5, 2, 1, 6, 7, 2, 3]


@pytest.mark.parametrize("words", ["--control-periods 2", "--control-periods 2 --window 4"])
def test_a_closed_loop_earns_what_it_claims(words):
    summary, schedule = run("simulate", BUSY, {"p": PRICES}, words)
    played = replay(BUSY, hourly(PRICES), schedule)
    assert played.violations == [] and played.broken and summary["broken_limits"]
    assert summary["profit_chf"] == pytest.approx(played.profit, rel=1e-5)


def test_other_series_give_a_model_of_the_same_shape():
    limit = {"column": "c", "penalty": 1}
    plant = load(
        plant_file(
            {"outflow_min_m3_per_s": limit},
            {"power_min_mw": limit},
            market={"load_mw": {"column": "c"}, "sale_max_mw": limit, "buy_price_per_mwh": 5},
            reserve=[{"name": "r", "direction": "up", "obligation_mw": limit}],
        )
    )
    one, other = (hydro.build_model(plant, [1, 5], {"c": c}) for c in ([0, 99], [1, 1]))
    assert (one.nvariables(), one.nconstraints()) == (other.nvariables(), other.nconstraints())


def test_each_scenario_earns_what_it_claims():
    prices = {"high": PRICES, "low": PRICES[:4] + [1, 1, 8, 8]}
    summary, schedule = run("solve", BUSY, prices, "--exact-periods 2")
    for claimed in summary["scenarios"]:
        own = schedule[schedule["scenario"] == claimed["name"]]
        played = replay(BUSY, hourly(prices[claimed["name"]]), own)
        assert played.violations == []
        assert claimed["profit_chf"] == pytest.approx(played.profit, rel=1e-5)
    assert set(pd.read_csv("out/broken_limits.csv")["scenario"]) == set(prices)

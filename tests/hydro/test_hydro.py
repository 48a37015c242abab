"""Plants, worked by hand, and the files that describe them."""

import dataclasses
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
import two_reservoirs
import unit_commitment

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro
from pyomo_splithorizon.hydro.plant_file import SHIPPED, plant_text

from truth import violation

PRICES = hydro.swiss_prices_2019()
MW = 9.81e-3


def test_each_caller_gets_its_own_copy_of_the_shipped_prices():
    mine = hydro.swiss_prices_2019()
    mine.iloc[0], mine.attrs["currency"], mine.index.name = 0, "CHF", "hour"
    again = hydro.swiss_prices_2019()
    assert (again.iloc[0], again.attrs["currency"], again.index.name) == (50.26, "EUR", "timestamp")


def test_the_papers_plant_from_its_file_is_the_hand_written_model():
    built = sh.solve(hydro.build_model(hydro.load_plant("two_reservoirs"), PRICES[:480]))
    by_hand = sh.solve(two_reservoirs.build(PRICES[:480].tolist()))
    assert (built.objective, built.bound) == pytest.approx(
        (by_hand.objective, by_hand.bound), rel=1e-5
    )


def test_and_so_is_its_unit_commitment():
    plant = hydro.load_plant("two_reservoirs")
    switches = {"minimum_load": 0.4, "pump_minimum_load": 1, "start_cost_eur": 500}
    plant = dataclasses.replace(
        plant, units=[dataclasses.replace(u, **switches) for u in plant.units]
    )
    built = sh.solve(hydro.build_model(plant, PRICES[:72]))
    by_hand = sh.solve(unit_commitment.build(PRICES[:72].tolist()))
    assert built.objective == pytest.approx(by_hand.objective, rel=1e-3)


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.usefixtures("brief_search")
def test_shipped_plants_solve(name):
    model = hydro.build_model(plant := hydro.load_plant(name), PRICES[:48])
    report = sh.solve(model)
    assert violation(model) < 1e-8
    assert report.gap < 0.06
    assert hydro.schedule_table(plant, report).index.equals(PRICES.index[:48])


def solved(prices, lake=(), unit=(), below=None, inflows=None):
    """A lake 100 m up that holds two hours of its turbine's 10 m3/s."""
    lake = {
        "name": "lake",
        "volumes_m3": [0, 144e3],
        "levels_m": [100, 100],
        "start_volume_m3": 72e3,
    } | dict(lake)
    unit = {
        "name": "u",
        "upper": "lake",
        "lower": "sea",
        "efficiency": 1,
        "flow_max_m3_per_s": 10,
    } | dict(unit)
    reservoirs = [hydro.Reservoir(**lake), *([below] if below else [])]
    plant = hydro.Plant(
        name="p",
        reservoirs=reservoirs,
        basins=[hydro.Basin(name="sea", level_m=0)],
        units=[hydro.Unit(**unit)],
    )
    report = sh.solve(hydro.build_model(plant, prices, inflows), time="T")
    assert report.termination == pyo.TerminationCondition.optimal, report.message
    return report, hydro.schedule_table(plant, report)


@pytest.mark.parametrize(
    ("lake", "unit", "flows", "profit"),
    [
        ({}, {}, [0, 10, 0, 10], 1000 * 9),
        ({"inflow_m3_per_s": 2.5}, {}, [0, 10, 10, 10], 1000 * 11),
        ({"end_volume_min_m3": 36e3}, {}, [0, 0, 0, 10], 1000 * 5),
        ({"end_value": "mean price", "start_volume_m3": 144e3}, {}, [0, 10, 0, 10], 1000 * (9 - 6)),
        ({"end_value_eur_per_m3": 4.5 * MW / 36}, {}, [0, 0, 0, 10], 1000 * 0.5),
        ({"outflow_min_m3_per_s": 2}, {}, [2, 6, 2, 10], 100 * (2 + 24 + 4 + 50)),
        ({}, {"power_max_mw": 800 * MW}, [0, 8, 4, 8], 100 * (32 + 8 + 40)),
        ({}, {"head_loss_m": 3, "tailwater_rise_m": 2}, [0, 10, 0, 10], 950 * 9),
        (
            {},
            {"efficiency": [0.5, 0.8], "efficiency_at_m3_per_s": [0, 10]},
            [0, 10, 0, 10],
            800 * 9,
        ),
        ({}, {"ramp_m3_per_s_per_h": 0, "flow_before_m3_per_s": 4}, [4] * 4, 400 * 12),
        ({"start_volume_m3": 54e3}, {"minimum_load": 0.6}, [0, 6, 0, 9], 100 * (24 + 45)),
        ({}, {"minimum_load": 1, "start_cost_eur": 2500 * MW}, [0, 0, 10, 10], 7000 - 2500),
    ],
)
def test_each_key_by_hand(lake, unit, flows, profit):
    report, table = solved([1, 4, 2, 5], lake, unit)
    assert table["turbine_m3_per_s[u]"].tolist() == pytest.approx(flows, abs=1e-5)
    assert report.objective == pytest.approx(profit * MW, rel=1e-6)


def test_a_pump_earns_at_a_negative_price():
    unit = {"kind": "pump", "flow_max_m3_per_s": None, "rated_power_mw": 5, "efficiency": 0.8}
    report, table = solved([-3, 4], unit=unit)
    assert table["power_mw[u]"].tolist() == pytest.approx([-5, 0])
    assert report.objective == pytest.approx(15)


def test_spill_and_travel_time():
    below = hydro.Reservoir(name="pond", volumes_m3=[0, 1e6], levels_m=[0, 0], start_volume_m3=0)
    lake = {
        "start_volume_m3": 144e3,
        "inflow_column": "q",
        "spill_to": "pond",
        "spill_travel_time_h": 1,
        "end_value_eur_per_m3": 1e-6,
    }
    unit = {"lower": "pond", "travel_time_h": 1.5, "flow_before_m3_per_s": 2}
    _, table = solved([1, 1, 1], lake, unit, below, {"q": [25, 10, 10]})
    assert table["spill_m3_per_s[lake]"].tolist() == pytest.approx([15, 0, 0], abs=1e-4)
    arriving = [2, 15 + (10 + 2) / 2, 10]
    assert table["volume_m3[pond]"].diff().fillna(7200).tolist() == pytest.approx(
        [3600 * q for q in arriving], rel=1e-4
    )


@pytest.mark.parametrize("curve", ["smooth", "piecewise"])
def test_level_curves_pass_through_their_points(curve):
    lake = {"volumes_m3": [0, 36e3, 72e3], "levels_m": [80, 95, 100], "level_curve": curve}
    report, table = solved([1, 1], lake)
    assert table["level_m[lake]"].tolist() == pytest.approx([95, 80])
    assert report.objective == pytest.approx(10 * MW * (100 + 95))


def test_quarter_hours_and_daily_inflows():
    prices = pd.Series(10.0, pd.date_range("2023-01-01 23:00", periods=8, freq="15min", tz="CET"))
    daily = pd.Series([1.0, 3.0], pd.date_range("2023-01-01", periods=2))
    report, _ = solved(prices, {"inflow_column": "q", "start_volume_m3": 0}, inflows={"q": daily})
    assert report.objective == pytest.approx(10 * MW * 100 * (1 + 3))
    with pytest.raises(sh.DataError, match="Extend them"):
        solved(prices, {"inflow_column": "q"}, inflows={"q": daily.shift(1, freq="D")})
    with pytest.raises(sh.DataError, match="not evenly spaced"):
        solved(prices.drop(prices.index[3]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rated_power_mw", "rated_power_kw", "unit 'upper unit'. Did you mean 'rated_power_mw'"),
        ("start_volume_m3", "start_volume", "Did you mean 'start_volume_m3'"),
        ("[[basin]]", "[[basins]]", "Did you mean 'basin'"),
        ("[[basin]]", "[basin]", "double brackets"),
        ("version = 1", "", "version = 2"),
        ("version = 1", "version = 3", "Upgrade"),
        ('lower = "basin"', 'lower = "basn"', "Did you mean 'basin'"),
        ("efficiency = 0.9", "efficiency = 90", "efficiency must be from 0.01 to 1, not 90"),
        ("efficiency = 0.9", 'efficiency = "0.9"', "without quotes"),
        ("efficiency = 0.9", "efficiency = nan", "must be a number"),
        ("efficiency = 0.9", "efficiency = 0.9.", "line .*not valid TOML"),
        ("efficiency = 0.9", "start_cost_eur = 5", "Add minimum_load"),
        ("rated_power_mw = 100", "", "its size is missing"),
        ("start_volume_m3 = 16.5e6", "start_volume_m3 = 4e7", "start_volume_m3 must be from"),
        ("start_volume_m3 = 16.5e6", "", "has no start_volume_m3"),
        ("[500, 585]", "[500, 520, 585]", "Give one for each"),
        ("[500, 585]", "[100, 185]", "does not lie above"),
        ('name = "lower"', 'name = "upper"', "two of its parts"),
        ('name = "lower"', 'name = "lower"\nspill_to = "upper"', "in a circle"),
    ],
)
def test_a_faulty_plant_file_names_the_key_and_the_remedy(tmp_path, old, new, message):
    (path := tmp_path / "plant.toml").write_text(plant_text("two_reservoirs").replace(old, new, 1))
    with pytest.raises(sh.DataError, match=f"plant.toml.*{message}"):
        hydro.load_plant(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plant_file_saved_on_windows(tmp_path, encoding):
    text = plant_text("river_cascade").replace("River cascade", "Rhône")
    (path := tmp_path / "plant.toml").write_text(text, encoding, newline="\r\n")
    assert hydro.load_plant(path) == dataclasses.replace(
        hydro.load_plant("river_cascade"), name="Rhône"
    )


def test_version_1_files_still_open():
    plant = hydro.load_plant(Path(__file__).parents[1] / "data" / "plant_v1.toml")
    assert [unit.travel_time_h for unit in plant.units] == [2, 4, 0]
    assert plant.reservoirs[0].level(12e6) == pytest.approx(296)

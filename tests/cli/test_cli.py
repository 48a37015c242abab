import csv
import json
import re
import sys
from html.parser import HTMLParser

import pandas as pd
import pytest
from distributed import LocalCluster

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro
from pyomo_splithorizon.cli import main
from pyomo_splithorizon.hydro.plant_file import plant_text

from cases import pond

FILES = ["report.html", "schedule.csv", "summary.json", "water_values.csv"]
BY_VOLUME = "water_value_table.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base = hydro.swiss_prices_2019()[:72]
    later = [0] * 24 + [1] * 48
    table = pd.DataFrame(
        {"mid": base, "high": base + 9 * pd.Series(later, base.index), "low": base - later}
    )
    table.to_csv("prices.csv")
    return tmp_path


def run(words):
    return main(words.split())


def summary():
    with open("out/summary.json") as file:
        return json.load(file)


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


def test_demo(folder, capfd):
    assert run("demo --out out") == 0
    assert capfd.readouterr() == ("", "")
    assert sorted(p.name for p in (folder / "out").iterdir()) == sorted(
        [*FILES, BY_VOLUME, "plant.toml", "prices.csv"]
    )
    assert summary()["profit_eur"] == pytest.approx(324_838.77, rel=2e-4)
    schedule = pd.read_csv("out/schedule.csv")
    assert len(schedule) == len(pd.read_csv("out/water_values.csv")) == 480
    assert schedule["level_m[upper]"].between(500, 585).all()
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    assert not any("src" in found or "href" in found for _, found in Tags(page).found)
    order = [
        f"{summary()['profit_eur']:,.0f} EUR",
        "It is proven that no schedule can earn more",
        '"The watercourse"',
        "Price, EUR/MWh",
        "Filling, million",
        "Water value at other fillings",
        "Turbine: MW at 90% efficiency",
        ">Hours<",
        ">Iterations<",
    ]
    assert sorted(order, key=page.index) == order


@pytest.mark.usefixtures("brief_search")
def test_solve_with_a_range_and_options(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    words = "--column MID --start 2019-01-02 --end 2019-01-03 --exact-periods 2 --nlp-solver scip"
    assert run(f"solve river_cascade --prices prices.csv --out out {words}") == 0
    assert "iteration" in capsys.readouterr().out
    schedule = pd.read_csv("out/schedule.csv")
    revenue = schedule.price_eur_per_mwh @ schedule.filter(like="power_mw").sum(axis=1)
    assert (len(schedule), summary()["profit_eur"]) == (48, pytest.approx(revenue))


def test_the_table_by_volume_follows_the_store_tables(folder):
    words = "solve two_reservoirs --prices prices.csv --column mid --end 2019-01-01 --out out"
    assert run(f"{words} --threads 1") == 0
    table, planned = (pd.read_csv(f"out/{name}", index_col=0) for name in (BY_VOLUME, FILES[-1]))
    assert table.shape == (24, 2 * 21) and table.index.equals(planned.index)
    at_the_start = table["eur_per_m3[upper,16500000]"].iloc[0]
    assert at_the_start == pytest.approx(planned["eur_per_m3[upper]"].iloc[0], rel=0.01)
    assert summary()["bound_from"] and summary()["schedule_from"]

    assert run(f"{words} --no-store-tables") == 0
    assert (folder / "out" / BY_VOLUME).read_text() == "timestamp\n"
    assert "store tables" not in (summary()["bound_from"], summary()["schedule_from"])


@pytest.mark.usefixtures("brief_search")
def test_simulate_with_inflows(folder):
    plant = plant_text("river_cascade").replace("inflow_m3_per_s = 35", 'inflow_column = "alp"')
    (folder / "plant.toml").write_text(plant)
    (folder / "inflows.csv").write_text(
        "Tag;Alp [m³/s]\n01.01.2019;30,5\n02.01.2019;40\n03.01.2019;20\n", "cp1252"
    )
    words = "plant.toml --prices prices.csv --column mid --out out --control-periods 24"
    assert run(f"simulate {words}") == 1
    assert run(f"simulate {words} --inflows inflows.csv --checkpoint run.json") == 0
    assert "All 3 steps" in summary()["message"]
    assert pd.read_csv("out/water_values.csv").notna().all(axis=None)


def test_several_columns_are_scenarios_here_and_on_a_cluster():
    words = "solve two_reservoirs --prices prices.csv --column high low --out out"
    words += " --probabilities 0.2 0.8"
    assert run(words) == 0
    here = summary()
    assert [one["name"] for one in here["scenarios"]] == ["high", "low"]
    assert pd.read_csv("out/schedule.csv").scenario.value_counts().to_dict() == {
        "high": 72,
        "low": 72,
    }
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert run(f"{words} --scheduler {cluster.scheduler_address}") == 0
    assert summary()["profit_eur"] == pytest.approx(here["profit_eur"])


def test_series_and_solvers(capsys):
    assert run("series prices.csv --column mid --end 2019-01-01T02:00") == 0
    assert capsys.readouterr().out == (
        "timestamp,value\n2019-01-01T00:00:00+01:00,50.26\n2019-01-01T01:00:00+01:00,48.74\n"
    )
    assert run("solvers") == 0
    assert re.search(r"ipopt .* available.*couenne", capsys.readouterr().out, re.DOTALL)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve nothing.toml --prices prices.csv", "There is no file nothing.toml"),
        ("solve two_reservoirs --prices nothing.csv", "Cannot read nothing.csv"),
        ("solve two_reservoirs --prices prices.csv", "Choose one with --column"),
        ("solve two_reservoirs --prices prices.csv --column mid --start soon", "Write the date"),
        (
            "solve two_reservoirs --prices prices.csv --column mid --exact-periods -1",
            "exact_periods",
        ),
        ("solve two_reservoirs --prices prices.csv --column mid --time-limit 0", "No files were"),
        (
            "solve dry.toml --prices prices.csv --column mid --end 2019-01-01T06:00",
            "'alp' is short of .*end_volume_min_m3 of reservoir alp",
        ),
        ("simulate two_reservoirs --prices prices.csv --column mid low", "Use solve for scenarios"),
    ],
)
def test_a_failure_is_one_line_and_leaves_the_files_alone(folder, capsys, words, message):
    plant = plant_text("river_cascade").replace(
        "end_volume_min_m3 = 12e6", "end_volume_min_m3 = 24e6"
    )
    (folder / "dry.toml").write_text(plant)
    (folder / "out").mkdir()
    (folder / "out/schedule.csv").write_text("old")
    assert run(f"{words} --out out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert [p.read_text() for p in (folder / "out").iterdir()] == ["old"]


def test_names_stay_text(folder):
    plant = plant_text("two_reservoirs").replace("Two reservoirs", "</title><img src=x>")
    plant = plant.replace('"upper"', '"=1+1;@SUM(A1),-2"').replace("lower unit", "</script><b>x")
    (folder / "plant.toml").write_text(plant)
    assert run("solve plant.toml --prices prices.csv --column mid --out out") == 0
    tags = {tag for tag, _ in Tags((folder / "out/report.html").read_text(encoding="utf-8")).found}
    assert not tags & {"img", "b"}
    for name in ("schedule.csv", "water_values.csv", BY_VOLUME):
        head = (folder / "out" / name).read_text().splitlines()[0]
        for delimiter in ",;":
            cells = next(csv.reader([head], delimiter=delimiter))
            assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


def test_any_models_report_has_plots_and_shows_in_a_notebook():
    report = sh.solve(pond(), exact_periods=1)
    assert [trace.name for trace in report.plot().data] == [
        "flow[*]",
        "power[*]",
        "level[*]",
        "level[*]",
    ]
    assert report.plot_convergence().data[-1].y[0] == pytest.approx(58)
    assert "Proven gap" in report._repr_html_()


def test_a_year_opens_with_daily_means():
    figure = sh.solve(pond()).plot({"Price": hydro.swiss_prices_2019()})
    assert [(len(trace.y), trace.visible) for trace in figure.data] == [(365, True), (8760, False)]


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("inflow_m3_per_s = 900", "needs spill_to"), ("end_value = 0.05", "end_value_eur_per_m3")],
)
def test_plant_mistakes_name_their_remedy(line, remedy, folder, capsys):
    text = plant_text("two_reservoirs").replace('end_value = "mean price"', line, 1)
    (folder / "plant.toml").write_text(text)
    assert run("solve plant.toml --prices prices.csv --column mid --out out") == 1
    assert remedy in capsys.readouterr().err

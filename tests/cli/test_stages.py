"""The command over stages, on a pond whose whole tree is one linear program."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pyomo_splithorizon as sh
from pyomo_splithorizon.cli import main
from pyomo_splithorizon.cli.arguments import parse

# Volumes are in units of 3,600 m3, which 1 m3/s fills in an hour.
MOST, START, FLOW = 10, 4, 4
MW = 9.81e-3 * 100  # for each m3/s
POND = f"""
version = 2
name = "Pond"
[[reservoir]]
name = "pond"
volumes_m3 = [0, {3600 * MOST}]
levels_m = [100, 100.000001]
start_volume_m3 = {3600 * START}
inflow_column = "q"
spill_to = "sea"
end_value_per_m3 = 0.01
[[basin]]
name = "sea"
level_m = 0
[[unit]]
name = "G"
upper = "pond"
lower = "sea"
flow_max_m3_per_s = {FLOW}
efficiency = 1
"""
PRICES = {"a": [20, 45, 30, 50, 90, 60], "b": [20, 45, 25, 10, 15, 20]}
INFLOWS = {"2001": [1, 1, 0, 0, 0, 0], "2003": [3, 3, 5, 5, 9, 9]}
SHARED = [2, 2]  # the mean of the years
SOLVE = "solve pond.toml --prices prices.csv --inflows record.csv --inflow-years --no-store-tables"
STAGES = f"{SOLVE} --column a b --stage-periods 2"

pytestmark = pytest.mark.usefixtures("brief_search")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pond.toml").write_text(POND)
    pd.DataFrame(PRICES, pd.date_range("2030-05-01", periods=6, freq="h")).to_csv("prices.csv")
    years = INFLOWS | {"2002": [1, 1, 1, -999, 1, 1]}
    rows = [f"{y}-05-01 0{h}:00,{q}\n" for y in sorted(years) for h, q in enumerate(years[y])]
    Path("record.csv").write_text("time,q\n" + "".join(rows))


def run(words, out="out"):
    assert main([*words.split(), "--out", out]) == 0
    return json.loads(Path(out, "summary.json").read_text())


def data(path):
    """Return the prices and inflows of a path, on which prices a go with 2001 and b with 2003."""
    years = dict(zip(PRICES, INFLOWS.values(), strict=True))
    names = np.repeat(["a", *path], 2)
    inflows = SHARED + [years[name][t] for t, name in enumerate(names)][2:]
    return np.array([PRICES[name][t] for t, name in enumerate(names)]), np.array(inflows)


def best(chances):
    """Return the best mean profit over paths, and each one's flows, spills and volumes."""
    nodes = sorted({(t, path[: t // 2]) for path in chances for t in range(6)})
    gain, balance, inflow = np.zeros((len(nodes), 3)), np.zeros((len(nodes),) * 2 + (3,)), {}
    at = {path: [nodes.index((t, path[: t // 2])) for t in range(6)] for path in chances}
    for path, own in at.items():
        prices, inflows = data(path)
        gain[own, 0] += chances[path] * MW * prices
        gain[own[-1], 2] += chances[path] * 36
        balance[own, own], balance[own[1:], own[:-1], 2] = 1, -1
        inflow |= dict(zip(own, inflows + START * np.eye(6)[0], strict=True))
    found = linprog(
        -gain.ravel(),
        A_eq=balance.reshape(len(nodes), -1),
        b_eq=[inflow[k] for k in range(len(nodes))],
        bounds=[(0, FLOW), (0, None), (0, MOST)] * len(nodes),
    )
    return -found.fun - 36 * START, {path: found.x.reshape(-1, 3)[own] for path, own in at.items()}


EVEN = dict.fromkeys(itertools.product("ab", repeat=2), 0.25)


def test_a_whole_tree_agrees_with_its_linear_program(capsys):
    summary, (profit, plans) = run(f"{STAGES} --store-tables --threads 1"), best(EVEN)
    assert "2 inflow years: 2001, 2003; left out for a gap" in capsys.readouterr().out
    assert summary["profit_eur"] == pytest.approx(profit, rel=1e-4)
    assert (summary["is_estimate"], summary["confidence_interval_eur"]) == (False, None)
    assert [tuple(path["scenarios"]) for path in summary["paths"]] == list(EVEN)
    assert summary["stages"] == [f"2030-05-01 0{hour}:00:00" for hour in (0, 2, 4)]

    parts = summary["profit_parts_eur"]
    sales = np.mean([MW * data(path)[0] @ plan[:, 0] for path, plan in plans.items()])
    assert parts["sales"] == pytest.approx(sales, rel=1e-3) and "risk" not in parts
    assert sum(parts.values()) == pytest.approx(summary["profit_eur"])
    assert summary["chances"]["pond"] == {
        "spill": np.mean([plan[:, 1].sum() > 1e-6 for plan in plans.values()]),
        "running_dry": np.mean([plan[:, 2].min() < 1e-6 for plan in plans.values()]),
    }
    assert 0 < min(summary["chances"]["pond"].values())

    schedule, fan = (pd.read_csv(f"out/{name}.csv") for name in ("schedule", "volume_quantiles"))
    ends = 3600 * np.array([plan[-1, 2] for plan in plans.values()])  # spill may come at any time
    assert schedule.stage.tolist() == [1, 1, 2, 2, 3, 3]
    assert schedule.price_eur_per_mwh.tolist() == np.mean([*PRICES.values()], axis=0).tolist()
    assert schedule["volume_m3[pond]"].iloc[-1] == pytest.approx(ends.mean(), abs=50)
    assert fan.iloc[-1, [1, -1]].tolist() == pytest.approx([ends.min(), ends.max()], abs=50)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "no policy without foresight can" in page and "Chance of spill" in page
    assert "(an estimate)" not in page and "50% and 90% of the paths" in page

    short = "--column a --end 2030-05-01T02:00 --end-values out/water_value_table.csv"
    Path("short.toml").write_text(
        POND.replace("end_value_per_m3 = 0.01", "").replace('_column = "q"', "_m3_per_s = 2")
    )
    run(f"solve short.toml --prices prices.csv {short} --no-store-tables", "short")
    flows = pd.read_csv("short/schedule.csv")["turbine_m3_per_s[G]"]
    assert flows[0] == pytest.approx(plans["a", "a"][0, 0], abs=0.01)


def test_a_saved_policy_runs_on_other_data():
    trained = run(STAGES)
    assert sh.Policy.load("out/policy.json").scenarios == ("a", "b")
    text = Path("record.csv").read_text().replace("2001-05-01 00:00,1", "2001-05-01 00:00,2")
    Path("record.csv").write_text(text.replace("2001-05-01 01:00,1", "2001-05-01 01:00,2"))
    again = run(f"simulate {SOLVE[6:]} --column a --policy out/policy.json")
    assert [one["name"] for one in again["scenarios"]] == ["2001", "2003"]
    profits = (one[0]["profit_eur"] for one in (again["scenarios"], trained["paths"]))
    assert next(profits) == pytest.approx(next(profits), rel=1e-4)
    assert again["bound_eur"] is None and Path("out/policy.json").exists()
    assert len(pd.read_csv("out/schedule.csv")) == 12


def test_a_sample_is_called_an_estimate_and_a_checkpoint_resumes():
    words = f"{STAGES} --paths 3 --seed 1 --checkpoint kept.json"
    summary = run(words)
    low, high = summary["confidence_interval_eur"]
    assert summary["is_estimate"] and low < summary["profit_eur"] < high
    assert summary["bound_eur"] >= best(EVEN)[0] * (1 - 1e-6)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Expected profit (an estimate)" in page and "Proven gap" not in page
    assert f"{high:,.2f} EUR" in page or f"{high:,.0f} EUR" in page
    assert run(words)["bound_eur"] == pytest.approx(summary["bound_eur"], rel=1e-4)


def test_a_transition_is_read_by_name():
    Path("next.csv").write_text("from;b;a\nb;90%;10%\na;0,25;0,75\n")
    summary = run(f"{STAGES} --transition next.csv --probabilities 0.4 0.6")
    chances = dict(zip(EVEN, [0.4 * 0.75, 0.4 * 0.25, 0.6 * 0.1, 0.6 * 0.9], strict=True))
    assert summary["profit_eur"] == pytest.approx(best(chances)[0], rel=1e-4)


def test_years_in_two_stages_and_the_files_of_an_earlier_policy():
    Path("out").mkdir()
    Path("out/volume_quantiles.csv").write_text("old")
    summary = run(f"{SOLVE} --inflow-years 2001 2002-2003 --column a b --exact-periods 2")
    profit = best({("a", "a"): 0.5, ("b", "b"): 0.5})[0]
    assert summary["profit_eur"] == pytest.approx(profit, rel=1e-4) and "paths" not in summary
    assert Path("out/volume_quantiles.csv").read_text() == "timestamp\n"


def test_longer_steps_are_spliced_whole():
    Path("pond.toml").write_text(POND.replace("[[res", "steps = [{ hours = 2 }]\n[[res"))
    summary = run(f"{SOLVE} --column a b --stage-periods 1")
    left = pd.read_csv("out/schedule.csv")["volume_m3[pond]"].iloc[-1]
    stored = 0.01 * (left - 3600 * START)
    assert summary["profit_parts_eur"]["stored_water"] == pytest.approx(stored, abs=1e-3)


@pytest.mark.parametrize(
    ("target", "message"), [(9, "No policy meets the model on every path"), (10, "is short of")]
)
def test_infeasible_paths_are_not_blamed_on_the_plant(target, message, capsys):
    """One year brings its water early and the other late, but a path may miss both."""
    years = {2001: [0, 0, 3, 2.5, 0, 0], 2002: [0, 0, 0, 0, 3, 2.5]}
    rows = [f"{y}-05-01 0{h}:00,{q}\n" for y in years for h, q in enumerate(years[y])]
    Path("record.csv").write_text("time,q\n" + "".join(rows))
    plant = POND.replace("end_value_per_m3 = 0.01", f"end_volume_min_m3 = {3600 * target}")
    Path("pond.toml").write_text(plant)
    assert main(f"{STAGES} --out out".split()) == 1
    said = capsys.readouterr().err
    assert message in said and "simpler model" not in said and not Path("out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{SOLVE} --seed 0", "--seed is for --stage-periods"),
        (f"{STAGES} --exact-periods 2", "--exact-periods would go unused"),
        (f"{STAGES} --paths 0", "paths must be"),
        (f"{STAGES} --inflows prices.csv", "Give one --inflows file"),
        (f"{SOLVE} --column a", "The first stage has 24 periods, and the horizon 6"),
        (f"{STAGES} --transition prices.csv", "row 2 begins with"),
        (f"{STAGES} --transition record.csv", "Head the columns with these: a, b"),
        (f"simulate {SOLVE[6:]} --policy p.json --window 2", "--window would go unused"),
    ],
)
def test_mistakes(words, message, capsys):
    assert main(f"{words} --out out".split()) == 1
    assert message in capsys.readouterr().err and not Path("out").exists()


def test_abbreviations_and_years():
    given = parse("solve p --out o --star 1 --stam end --pro 1 --inflow x --sc y --co z".split())
    assert (given.start, given.stamps, given.inflows) == ("1", "end", ["x"])
    given = parse("solve p --out o --inflow-years 1990-1991 1995,1997".split())
    assert given.inflow_years == [[1990, 1991], [1995, 1997]]
    with pytest.raises(SystemExit):
        parse("solve p --out o --inflow-years 2019-1990".split())

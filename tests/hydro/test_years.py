"""Records whose values spell their own dates, so that each period shows where it came from."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro


def plant(steps=(), **keys):
    lake = hydro.Reservoir(
        name="lake", volumes_m3=[0, 1e6], levels_m=[90, 99], start_volume_m3=0, inflow_column="q"
    )
    return hydro.Plant(
        name="Lake",
        reservoirs=[dataclasses.replace(lake, **keys)],
        basins=[hydro.Basin(name="sea", level_m=0)],
        units=[hydro.Unit(name="G", upper="lake", lower="sea", flow_max_m3_per_s=5)],
        steps=steps,
    )


def spelt(first, last, step="D", zone=None, form="%Y%m%d"):
    index = pd.date_range(first, last, freq=step, tz=zone)
    return pd.Series(index.strftime(form).astype(float), index)


def prices(first, count, step="D", zone=None):
    return pd.Series(50.0, pd.date_range(first, periods=count, freq=step, tz=zone))


def cut(*arguments, **keywords):
    found = hydro.inflow_years(*arguments, **keywords)
    return {year: columns["q"].tolist() for year, columns in found.items()}


def test_a_horizon_crosses_new_year():
    record = {"q": spelt("2001-01-01", "2003-12-31")}
    assert cut(plant(), prices("2030-12-31", 2), record, 0) == {
        2001: [20011231, 20020101],
        2002: [20021231, 20030101],
    }


def test_29_february_is_repeated_or_skipped():
    record = {"q": spelt("2003-01-01", "2004-12-31")}
    assert cut(plant(), prices("2024-02-28", 3), record, 0) == {
        2003: [20030228, 20030228, 20030301],
        2004: [20040228, 20040229, 20040301],
    }
    assert cut(plant(), prices("2023-02-28", 2), record, 0)[2004] == [20040228, 20040301]


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
@pytest.mark.parametrize("day", ["2019-03-24", "2019-03-30", "2019-10-26"])
def test_days_keep_their_hours_when_the_clocks_change(zone, day):
    record = {"q": spelt("2018-01-01", "2019-12-31", zone=zone)}
    hourly = prices(day, 72, "h", "Europe/Oslo")
    for year, values in cut(plant(), hourly, record, 0, [2018, 2019]).items():
        assert values == [year * 10_000 + 100 * t.month + t.day for t in hourly.index]


def test_a_record_in_another_zone_is_matched_by_instant():
    record = {"q": spelt("2018-01-09", "2018-01-11", "h", "UTC", "%d%H")}
    assert cut(plant(), prices("2030-01-10", 2, "h", "Europe/Oslo"), record, 0) == {
        2018: [923, 1000]
    }


def test_finer_and_coarser_records():
    hourly = {"q": spelt("2018-01-01", "2018-01-03", "h", form="%H")}
    assert cut(plant(), prices("2030-01-01", 2), hourly, 0) == {2018: [11.5, 11.5]}
    weekly = {"q": spelt("2018-01-01", "2019-02-01", "7D")}
    assert cut(plant(), prices("2030-01-06", 3), weekly, 0) == {
        2018: [20180101, 20180101, 20180108],
        2019: [20181231, 20190107, 20190107],
    }


def test_years_with_a_gap_in_the_horizon_are_left_out_and_named():
    q = spelt("2001-01-01", "2005-12-31").drop(pd.to_datetime(["2002-06-02", "2005-06-03"]))
    q["2003-06-01"] = np.nan
    found = hydro.inflow_years(plant(), prices("2030-06-01", 2), q.to_frame("q"), 1)
    assert found[2004]["q"].tolist() == pytest.approx([20010601 + 70_000 / 3, 20040602], abs=1e-6)
    assert found[2004]["q"].attrs["summary"] == (
        "3 inflow years: 2001, 2004-2005; left out for a gap, or as the record ends: 2002-2003; "
        "the first period has the mean of those years"
    )


def test_the_first_stage_counts_the_plants_steps_and_takes_the_records_own_values():
    record = {"q": spelt("2001-01-01", "2002-06-02")}
    found = cut(plant([{"hours": 48}]), prices("2002-06-01", 4), record, 1)
    assert found == {2001: [20020601, 20020602, 20010603, 20010604]}


def test_a_limit_stays_at_the_dates_of_the_prices():
    limited, days = plant(volume_max_m3={"column": "most"}), spelt("2001-01-01", "2002-12-31")
    found = hydro.inflow_years(limited, prices("2002-06-01", 2), {"q": days, "most": days}, 0)
    assert found[2001]["most"].tolist() == [20020601, 20020602]
    with pytest.raises(sh.DataError, match="'most' has no value at 2030-06-01"):
        hydro.inflow_years(limited, prices("2030-06-01", 2), {"q": days, "most": days}, 0)


DAYS = spelt("2001-01-01", "2001-12-31")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prices": [1, 2]}, "no dates"),
        ({"record": {"q": [1, 2]}}, "no column 'q' with timestamps"),
        ({"record": {"q": DAYS[::-1]}}, "out of order"),
        ({"record": {"q": DAYS * np.nan}}, "no value in the column"),
        ({"record": {"q": spelt("2001-01-01", "2002-01-01", "MS")}}, "not evenly spaced"),
        ({"years": [1990]}, "No year of those asked for .* values in 2001"),
        ({"years": ["2001"]}, "whole numbers"),
        ({"shared_periods": 2}, "from 0 to 1"),
        ({"plant": plant(inflow_column=None)}, "no inflow from a column"),
    ],
)
def test_mistakes(changes, message):
    usual = {"plant": plant(), "prices": prices("2030-06-01", 2), "record": {"q": DAYS}}
    with pytest.raises(sh.SplitHorizonError, match=message):
        hydro.inflow_years(**usual | {"shared_periods": 0} | changes)


def test_a_file_keeps_its_gaps_but_not_its_faults(tmp_path):
    rows = ["01,1.5", "02,-999", "03,", "04,ice", "06,2.5", "07,3.5"]
    path = tmp_path / "gauge.csv"

    def read(rows):
        path.write_text("date,flow\n" + "".join(f"2001-01-{row}\n" for row in rows))
        return hydro.read_series(path, keep_gaps=True)

    assert read(rows).dropna().rename(lambda t: t.day).to_dict() == {1: 1.5, 6: 2.5, 7: 3.5}
    for row, message in (("07,1", "duplicate"), ("08,1.5.1", "not a number")):
        with pytest.raises(sh.DataError, match=message):
            read([*rows, row])

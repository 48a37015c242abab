"""Each layout of a price file reads the same as a clean one."""

import datetime as dt
import math

import openpyxl
import pandas as pd
import pytest

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets
from pyomo_splithorizon.hydro import read_series, swiss_prices_2019

HOUR = pd.Timedelta(hours=1)
DAYS = {"winter": "2023-01-13", "spring": "2023-03-25", "autumn": "2023-10-28"}


def truth(season, freq="h"):
    start = pd.Timestamp(DAYS[season], tz="Europe/Berlin")
    index = pd.date_range(start, start + pd.DateOffset(days=3), freq=freq, inclusive="left")
    values = [round(40 + 60 * math.sin(k / 3), 2) for k in range(len(index))]
    values[5] = 1234.5
    return pd.Series(values, index)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def english(t):
    return (
        f"{t:%b} {t.day}, {t.year}",
        f"{t.hour % 12 or 12}:{t:%M} {'PM' if t.hour > 11 else 'AM'}",
    )


def hour_number(t):
    return (t - t.normalize()) // HOUR + 1


LAYOUTS = {  # head, row, column
    "iso": ("time,price", lambda t, v: f"{t:%Y-%m-%d %H:%M:%S},{v}", None),
    "offsets": ("time,price", lambda t, v: f"{t.isoformat()},{v}", None),
    "pandas index": (",time,price", lambda t, v: f"{t.value // HOUR.value},{t},{v}", None),
    "no header": ("", lambda t, v: f"{t:%d.%m.%Y %H:%M}\t{v}", None),
    "entsoe": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","{v}","EUR"',
        None,
    ),
    "entsoe new": (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"',
        lambda t, v: (
            f'"{t:%d/%m/%Y %H:%M:%S} ({t:%Z}) - {t + HOUR:%d/%m/%Y %H:%M:%S}","CH","none","{v}"'
        ),
        None,
    ),
    "smard german": (
        "Datum von;Datum bis;Österreich [€/MWh] Originalauflösungen;DE/AT/LU;Schweiz [€/MWh]",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{t + HOUR:%d.%m.%Y %H:%M};{german(v)};-;1,00",
        "osterreich",
    ),
    "smard english": (
        "Date;Time of day;France[€/MWh];Switzerland[€/MWh]",
        lambda t, v: "{};{};3.50;{:,.2f}".format(*english(t), v),
        "SWITZ",
    ),
    "nord pool": (
        "Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2023;;;\n;Hours;SYS;SE1;SE10",
        lambda t, v: (
            f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};1,5;{str(v).replace('.', ',')};2"
        ),
        "se1",
    ),
    "nord pool new": (
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)",
        lambda t, v: f"{t:%d.%m.%Y %H:%M:%S};{t + HOUR:%d.%m.%Y %H:%M:%S};{v}",
        None,
    ),
    "energy-charts": (
        'Date (GMT+1),Day Ahead Auction (CH)\n,"Price (EUR/MWh, EUR/tCO2)"',
        lambda t, v: f"{t.isoformat(timespec='minutes')},{v}",
        "day ahead",
    ),
    "american": (
        "When,Price",
        lambda t, v: f'{t.month}/{t.day}/{t.year} {english(t)[1]},"{v:,}"',
        None,
    ),
    "hours from one": ("Date;Hour;Price", lambda t, v: f"{t:%Y-%m-%d};{hour_number(t)};{v}", None),
    "hours from nought": ("Date,Hour,Price", lambda t, v: f"{t:%Y%m%d},{t.hour},{v}", None),
    "hour last": ("Price,Date,Hour", lambda t, v: f"{v},{t:%Y-%m-%d},{t.hour}", None),
    "intervals": (
        "Day,Time,Price",
        lambda t, v: f"{t:%d.%m.%y},{t:%H:%M}-{t.hour + 1:02}:00,{v}",
        None,
    ),
    "titled": (
        "Prices of 2023\n\nZeit;Preis\n;EUR/MWh\n",
        lambda t, v: f" {t:%d.%m.%Y %H:%M} ; {german(v)} ;\n",
        None,
    ),
}


def written(path, layout, series, encoding="utf-8", newline="\n"):
    head, row, _ = LAYOUTS[layout]
    lines = [head] * bool(head) + [row(t, value) for t, value in series.items()]
    path.write_text("\n".join(lines) + "\n", encoding, newline=newline)
    return path


def assert_same(found, expected):
    assert found.tolist() == expected.tolist()
    assert found.index.tz_localize(None).equals(expected.index.tz_localize(None))


@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, season):
    expected = truth(season)
    found = read_series(written(tmp_path / "p.csv", layout, expected), LAYOUTS[layout][2])
    assert_same(found, expected)
    assert season == "winter" or (found.index == expected.index).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = written(tmp_path / "p.csv", "smard german", truth("autumn"), encoding, "\r\n")
    assert_same(read_series(path, "Österreich"), truth("autumn"))


@pytest.mark.parametrize("season", DAYS)
def test_quarter_hours_and_falling_order(tmp_path, season):
    expected = truth(season, "15min")
    assert_same(read_series(written(tmp_path / "p.csv", "iso", expected)), expected)
    assert_same(read_series(written(tmp_path / "p.csv", "iso", expected[::-1])), expected)


def test_the_empty_row_for_the_hour_that_is_skipped(tmp_path):
    path = written(tmp_path / "p.csv", "entsoe", truth("spring"))
    lines = path.read_text().splitlines()
    lines.insert(27, '"26.03.2023 02:00 - 26.03.2023 03:00","",""')
    path.write_text("\n".join(lines))
    assert_same(read_series(path), truth("spring"))


@pytest.mark.parametrize("split", [False, True])
def test_a_workbook(tmp_path, split):
    book, expected = openpyxl.Workbook(), truth("autumn")
    book.active.append(["A note"])
    sheet = book.create_sheet("prices")
    for row in (["Export"], [], ["Date", *["Time"] * split, "Price"]):
        sheet.append(row)
    for t, value in expected.tz_localize(None).items():
        sheet.append(
            [*([t.date(), t.time()] if split else [t - dt.timedelta(milliseconds=1)]), value]
        )
    book.save(tmp_path / "p.xlsx")
    assert_same(read_series(tmp_path / "p.xlsx"), expected)


@pytest.mark.parametrize(
    "text", ["41.5\n-3\n0.25\n", "Preis\n41,5\n-3\n0,25\n\n", "hour,price\n1,41.5\n2,-3\n3,.25"]
)
def test_a_bare_column(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    assert read_series(tmp_path / "p.csv").to_dict() == {0: 41.5, 1: -3, 2: 0.25}


def hours(*rows, head="time;price"):
    return "\n".join([head, *(f"2023-01-13 {row}" for row in rows)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            hours("00:00;1", "01:00;2", "02:00;2", "05:00;3"),
            "row 5.*gap of 2 missing.*Add the missing",
        ),
        (hours("00:00;1", "01:00;2", "01:00;3"), "row 4.*duplicate of row 3"),
        (hours("00:00;1", "02:00;2", "01:00;3", "03:00;4", "04:00;1"), "row 4.*out of order"),
        (hours("00:00;1", "01:00;", "02:00;3"), "row 3: there is no value"),
        (hours("00:00;-", "01:00;2", "02:00;3"), "row 2: `-` is not a number"),
        (hours("00:00;1", "01:00;NaN", "02:00;3"), "row 3: `NaN` is not a number"),
        (hours("00:00;1,5", "01:00;2.5"), "row 3.*decimal mark"),
        (hours("00:00;1,234", "01:00;5,678"), "row 2.*--decimal"),
        (hours("00:00,1,5", "01:00,2,5", head="time,price"), "row 2 has 3 cells"),
        (hours("00:00;1", "01:00;2") + "\nTotal;3", "row 4: `Total` is not a date"),
        ("t;p\n2023-13-13 00:00;1\n2023-01-13 01:00;2\n2023-01-13 02:00;2", "row 2.*not a date"),
        (
            hours("00:00;1;2", "01:00;1;2", head="time;a;b"),
            "several columns.*2 'a', 3 'b'.*--column",
        ),
        (
            "t,p\n01/02/2023 00:00,1\n01/02/2023 01:00,2",
            "row 2.*day or the month first.*--date-order",
        ),
        ("t,q\n01/01/2023,1\n01/02/2023,2\n01/03/2023,3", "day or the month first"),
        ("1\n2\n\n4\n", "row 3 is empty"),
        ("price\n\n2\n4\n", "row 2 is empty"),
        ("price\n#DIV/0!\n2\n4\n", "row 2.*not a number"),
        ("price\nabout 41.5\n2\n4\n", "row 2.*not a number"),
        ("", "empty"),
        ("PK\x03\x04 broken", "not a readable xlsx"),
    ],
)
def test_nothing_is_filled_in_or_dropped(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(sh.DataError, match=message):
        read_series(tmp_path / "p.csv")


def test_options_settle_what_is_ambiguous(tmp_path):
    (path := tmp_path / "p.csv").write_text("t;p\n01/02/2023 00:00;1,234\n01/02/2023 01:00;2,500")
    found = read_series(path, date_order="month-first", decimal=",", timezone="Europe/Oslo")
    assert found.tolist() == [1.234, 2.5]
    assert found.index[0] == pd.Timestamp("2023-01-02", tz="Europe/Oslo")


def test_columns_by_a_part_of_their_name(tmp_path):
    path = written(tmp_path / "p.csv", "nord pool", truth("winter"))
    for column, message in (("se", "several columns match"), ("SE11", "Did you mean 'SE1")):
        with pytest.raises(sh.DataError, match=message):
            read_series(path, column)


def test_a_range_of_dates(tmp_path):
    path = written(tmp_path / "p.csv", "iso", truth("autumn"))
    assert len(read_series(path, start="2023-10-29", end="2023-10-29")) == 25
    assert len(read_series(path, end="2023-10-28T06:00")) == 6
    with pytest.raises(sh.DataError, match="Choose a range within it"):
        read_series(path, end="2023-11-05")


def test_a_file_that_is_too_large_is_not_read(tmp_path):
    with (tmp_path / "p.csv").open("wb") as file:
        file.truncate(budgets.MAX_SERIES_BYTES + 1)
    with pytest.raises(sh.DataError, match="limit of 50 MB"):
        read_series(tmp_path / "p.csv")


def test_the_shipped_prices():
    prices = swiss_prices_2019()
    assert (len(prices), prices.index[0]) == (8760, pd.Timestamp("2018-12-31 23:00Z"))

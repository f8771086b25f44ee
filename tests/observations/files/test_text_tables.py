import gzip
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dates
from dates import ConfigError, DataError
from dates.linalg.files.cells import as_spreadsheet_text, parse_number, plain_text
from dates.observations.files.records import Records
from dates.observations.quality import Status

CLEAN = "time,index,value,sd\n0.5,0,1.25,2\n0.5,3,-2000,0.5\n1,1,,1\n2,7,0.001,1\n"
ROWS = CLEAN.splitlines()
START = datetime(2020, 4, 3, tzinfo=UTC)
PLANE = dates.Space.grid((3, 4), spacing=10.0)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        gzip.compress(CLEAN.encode()),
        f"Målinger ved Tromsø\n\n{CLEAN}".encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n,,,\n\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",,", ",NA,").replace(",", "   "),
        CLEAN.replace(",,", ",#N/A,").replace(",", " , "),
        CLEAN.replace("time,index,value,sd", ' Time ,INDEX,"Value (m)",SD'),
        CLEAN.replace("1.25", "1.25D+00").replace("-2000", "−2.0d3"),
        CLEAN.replace("-2000", '"-2,000.0"'),
        "\n".join([ROWS[0], "s,,m,m", *ROWS[1:]]),
        "\n".join([ROWS[0], *ROWS[:0:-1]]),
        "\n".join(["# time series", *ROWS[:3], "# a pause", ROWS[0], *ROWS[3:], "Source: buoy"]),
        f"```csv\n{CLEAN}```\n",
    ],
    ids=range(20),
)
def test_a_table_reads_the_same_however_it_is_saved(load, content):
    records = load(content)
    np.testing.assert_array_equal(records.time, [0.5, 0.5, 1, 2])
    np.testing.assert_array_equal(records.index, [0, 3, 1, 7])
    np.testing.assert_array_equal(records.value, [1.25, -2000, np.nan, 0.001])
    np.testing.assert_array_equal(records.variance, [4, 0.25, 1, 1])
    np.testing.assert_array_equal(records.status, [0, 0, Status.MISSING, 0])


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CLEAN.replace("1.25", "1.2.5"), {}, "line 2.*1.2.5"),
        (CLEAN.replace("0.5,3", "#REF!,3"), {}, "line 3"),
        (CLEAN.replace("1.25", "inf"), {}, "line 2"),
        (CLEAN.replace("1.25", "1,25"), {}, "line 2.*5 cells"),
        (CLEAN.replace("2,7", "2,8"), {}, "line 5.*first_index"),
        (CLEAN.replace("2,7", "2,1.5"), {}, "line 5.*whole number"),
        (CLEAN.replace("-2000,0.5", "-2000,0"), {}, "line 3.*positive"),
        (CLEAN.replace("-2000", "-999"), {}, "missing = -999"),
        ("time;index;value;sd\n1;0;1,234;1", {}, "ambiguous.*decimal"),
        ("time,index,value\n1,0,1", {}, "variance"),
        ("time,index,value,value\n1,0,1,2", {"sd": 1}, "two columns"),
        ("time,value,sd\n1,1,1", {}, "does not say where"),
        ("time,index,x,value,sd\n1,0,3,1,1", {}, "apart"),
        ("time,x,depth,value,sd\n1,1,0,1,1\n1,1,50,2,1", {}, "differ in 'depth'"),
        ("1,0,1\n2,0,1", {"sd": 1}, "header"),
        ("", {}, "empty"),
        (ROWS[0], {}, "no observations"),
        (b"PK\x03\x04", {}, "Excel"),
        (CLEAN, {"columns": {"valeu": 0}}, "Did you mean 'value'"),
        (CLEAN.replace("index", "x"), {"first_index": 1}, "first_index"),
        (CLEAN, {"names": {"id": "buoy"}}, "no column 'buoy'"),
        (CLEAN, {"columns": {"value": {"at": {"x": 1, "z": 5}}}}, "columns.value.at: give x"),
        (CLEAN, {"interval": 1}, "interval: has no meaning"),
        (CLEAN, {"withhold": ["buoy"]}, "matches no value"),
        (CLEAN, {"where": {"flag": 0}}, "no column 'flag'"),
        (CLEAN.replace("0.5,0", "2020-01-01,0"), {}, "line 2"),
    ],
)
def test_a_fault_is_named(load, content, keys, message):
    with pytest.raises((DataError, ConfigError), match=message):
        load(content, **keys)


def test_keys_settle_what_is_unclear(load):
    assert load("time;index;value;sd\n1;0;1,234;1", decimal=",").value == [1.234]
    assert load("time;index;value;sd\n1;0;1,234;1", decimal=".").value == [1234]
    assert load(CLEAN.replace("-2000", "-999"), missing=-999).status[1] == Status.MISSING
    assert load(CLEAN.replace("-2000", "-999"), missing=[]).value[1] == -999
    records = load(
        "4 8 2.5",
        header=["t", "node", "h"],
        time="t",
        sd=2,
        first_index=1,
        names={"index": "node", "value": "h"},
    )
    assert (records.time, records.index, records.value, records.variance) == (4, 7, 2.5, 4)


def dated(*times):
    return "time,index,value,sd\n" + "\n".join(f"{t},0,{k},1" for k, t in enumerate(times))


@pytest.mark.parametrize(
    ("written", "keys"),
    [
        ("2020-04-03T18:00:00Z", {}),
        ("2020-04-03 18:00", {}),
        ("2020-04-04T00:30+06:30", {}),
        ("2020-04-03 20:00", {"time_zone": "Europe/Oslo"}),
        ("3 Apr 2020 6:00 PM", {}),
        ("03.04.2020 18:00", {}),
        ("03/04/2020 18:00", {"time_format": "day_first"}),
        ("04/03/2020 18:00", {"time_format": "month_first"}),
        ("2020040318", {"time_format": "%Y%m%d%H"}),
        ("43924.75", {"time_format": "days since 1899-12-30"}),
        ("43924.8333333333", {"time_format": "days since 1899-12-30", "time_zone": "Europe/Oslo"}),
        ("18", {"time_format": "hours since 2020-04-03 00:00Z", "time_zone": "Europe/Oslo"}),
    ],
)
def test_calendar_times(load, written, keys):
    assert load(dated(written), start=START, time_unit="hours", **keys).time == [18]


@pytest.mark.parametrize(
    ("written", "keys", "message"),
    [
        ("03/04/2020", {}, "ambiguous.*time_format"),
        ("03/04/20", {}, "two digits"),
        ("2020-10-25 02:30", {"time_zone": "Europe/Oslo"}, "twice"),
        ("2020-02-30", {}, "not a time"),
        ("5", {}, "plain numbers"),
    ],
)
def test_unclear_times_are_refused(load, written, keys, message):
    with pytest.raises((DataError, ConfigError), match=message):
        load(dated(written), start=START, **keys)


def test_a_date_and_an_hour_in_two_columns(load):
    table = "Date,Time,index,value,sd\n2020-04-04,06:00,0,1,1\n2020-04-03,06:00,0,1,1"
    np.testing.assert_array_equal(load(table, start=START, time_unit="days").time, [0.25, 1.25])


def test_times_can_be_rounded(load):
    np.testing.assert_array_equal(load(dated(1.2, 2.9, 3.1), round_times=2).time, [2, 2, 4])


def test_wide_columns_by_index_and_place(load):
    columns = {"a": 5, "b": {"at": {"x": 15, "y": 5}}}
    table = "time,A,b,b err\n1,7,8,3\n2,,9,4"
    records = load(table, PLANE, columns=columns, sd={"a": 1, "b": "b_err"}, withhold=["b"])
    np.testing.assert_array_equal(records.index, [5, -1, 5, -1])
    np.testing.assert_array_equal(records.location[1], [5, 15])
    np.testing.assert_array_equal(records.variance, [1, 9, 1, 16])
    np.testing.assert_array_equal(records.status, [0, 6, 1, 6])


def test_places_outside_are_marked_and_rows_are_chosen(load):
    table = "time,x,y,value,qc\n1,30,20,1,0\n2,31,20,1,0\n3,,5,1,0\n4,0,0,1,9"
    records = load(table, PLANE, sd=1, where={"qc": {"max": 1}})
    np.testing.assert_array_equal(records.status, [0, 2, 1, 7])


def test_degrees_on_a_sphere_and_on_a_plane(load):
    table = "time,lon,lat,value,sd\n1,359,60,1,1\n2,-1,60,1,1\n3,20,60,1,1"
    region = dates.Space.sphere([50, 70], [-10, 0, 10])
    np.testing.assert_array_equal(load(table, region).status, [0, 0, Status.OUTSIDE_DOMAIN])
    with pytest.raises(ConfigError, match="origin"):
        load(table, PLANE)
    places = load(table, PLANE, origin={"longitude": -2, "latitude": 60}).location
    np.testing.assert_allclose(places[:2], [[0, 55597.46]] * 2, atol=0.01)  # Half of 111.195 km.


def test_erddap_units_become_the_models(load):
    water = dates.Model.from_config({"name": "shallow_water", "nx": 4, "dx": 1000.0})
    table = "time,x,y,ve,vn,err\nhours,km,km,cm/s,cm/s,cm/s\n2,1,3,50,-25,10"
    records = load(table, water, sd="err", sd_factor=0.5)
    np.testing.assert_allclose(records.value, [0.5, -0.25])
    np.testing.assert_allclose(records.variance, 0.05**2)
    np.testing.assert_allclose(records.location, [[3000, 1000]] * 2)
    np.testing.assert_array_equal(records.time, 7200)


@pytest.mark.parametrize("units", ["s,,cm", "# s,,cm"])
def test_an_index_has_the_units_and_the_name_of_its_field(load, units):
    water = dates.Model.from_config({"name": "shallow_water", "nx": 4, "dx": 1000.0})
    table = f"time,index,value\n{units}\n1,15,50\n1,16,50"
    records = load(table, water, sd={"eta": 1, "hu": 2}, withhold=["hu"])
    assert records.value[0] == 0.5
    np.testing.assert_array_equal(records.variance, [1, 4])
    np.testing.assert_array_equal(records.status, [Status.USED, Status.WITHHELD])


def test_a_fill_value_spares_an_index_that_exists(load):
    records = load("time,index,value\n1,0,5\n2,3,0\n3,99,5", sd=1, missing=[0, 99])
    np.testing.assert_array_equal(records.status, [Status.USED, Status.MISSING, Status.MISSING])


def test_tracks_become_velocities_across_the_date_line(load):
    globe = dates.Space.sphere([-80, 80], np.arange(0, 360, 90), fields=["u", "v"])
    table = """id,time,lon,lat
        b,0,10,0
        a,1000,-179.99,60
        a,0,179.99,60
        b,500,10,-0.01
        b,90000,11,0"""
    records = load(table, globe, columns={"u": "u", "v": "v"}, sd=1, longest_gap=3600)
    np.testing.assert_array_equal(records.time[:4], [250, 250, 500, 500])
    np.testing.assert_allclose(records.value[:4], [0, -2.2239, 1.11195, 0], atol=1e-4)
    np.testing.assert_allclose(records.location[2], [60, 180])
    np.testing.assert_array_equal(records.status[4:], Status.MISSING)


def test_bare_grids_take_their_times_from_the_interval(load, tmp_path):
    for step in (2, 10):
        np.savetxt(tmp_path / f"obs_{step}.txt", step + np.arange(12).reshape(3, 4))
    records = load(tmp_path / "obs_*.txt", PLANE, start=1.0, interval=0.5, sd=1)
    np.testing.assert_array_equal(records.time, np.repeat([1.5, 2], 12))
    np.testing.assert_array_equal(records.value - records.index, np.repeat([2, 10], 12))


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=30))
def test_rows_are_sorted_whatever_their_order(rows):
    rows = [(time / 7, index, [0, 1e-200, 2e-200, 1e200][value]) for time, index, value in rows]
    time, index, value = np.array(rows).T
    index = index.astype(int)
    ordered = Records(time * 1.0, value * 1.0, 0 * index, index, index=index).sorted()
    assert list(zip(ordered.time, ordered.index, ordered.value, strict=True)) == sorted(rows)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_spelling_of_a_number_is_exact(number):
    assert parse_number(repr(number)) == parse_number(f"{number:.17E}".replace("E", "D")) == number
    assert parse_number(repr(number).replace(".", ","), ",") == number


@pytest.mark.parametrize("text", ["=1+1", "+a", "-b", "@c", "007", "1e5", "3/4"])
def test_text_stays_text_in_a_spreadsheet(text):
    assert as_spreadsheet_text(text) == f"'{text}"
    assert plain_text(as_spreadsheet_text(text)) == text


def test_rows_with_words_are_neither_units_nor_footnotes(load):
    space = dates.Space.plain(2, fields=["eta", "h"])
    table = "id field time index value\nUtsira h 1 1 1\nHopen eta 2 0 5\nSource: buoy 3"
    np.testing.assert_array_equal(load(table, space, sd=1).index, [3, 0])

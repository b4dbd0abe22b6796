"""Tables as loggers, spreadsheets and other solvers write them."""

from datetime import datetime, timedelta

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import leeward as lw
from cli_support import run
from leeward import InputError, read_field
from leeward.studies.measurements import read_measurements
from support import on_ranks

DAY = 86400
GRID = [(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def table(text, name=None, **options):
        path.write_text(text, encoding="utf-8")
        return read_field(path, name, **options)

    return table


def at(field, t=None, x=0.0, y=0.0):
    return field(np.array([[x], [y], [0.0]]), t)[..., 0].tolist()


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("% Dimension: 2\n% x   y   u (m/s) @ t=5   v (m/s) @ t=5", "{x}   {y}   {u}   0"),
        (
            '% Model,a.mph\n% Date,"Jan 1 2025, 10:00"\n% Nodes,9\n% X,Y,u (m/s) @ t=5,v (m/s) @ t=5',
            "{x},{y},{u},0",
        ),
        ("% x  y  u (m/s) @ t=5, k=2  v (m/s) @ t=5, k=2", "{x} {y} {u} 0"),
        ("nodenumber,  x-coordinate,  y-coordinate,u,v", "1,{x},{y},{u},0"),
        ("cellnumber x-coordinate y-coordinate z-coordinate u v", "1 {x} {y} 0 {u} 0"),
        ("u,v,Points_0,Points_1,Points_2", "{u},0,{x},{y},0"),
        ("Position[X] (m),Position[Y] (m),u,v", "{x},{y},{u},0"),
        ("CoordinateX;CoordinateY;u;v", "{x};{y};{u};0"),
        ("x coordinate,y coordinate,u,v", "{x},{y},{u},0"),
        ("x （m）,y （m）,u （m/s）,v", "{x},{y},{u},0"),
        ("```csv\nx,y,u,v", "{x},{y},{u},0\n```"),
        ("x_m,y_m,u,v", "{x},{y},{u},0"),
        ("x,y_m,u,v", "{x},{y},{u},0"),
        ("Date,2025-01-01\nRun,7\nx,y,u,v,date", "{x},{y},{u},0,2025-01-01"),
    ],
)
def test_headers_of_other_programs(table, head, row):
    field = table("\n".join([head, *(row.format(x=x, y=y, u=x + 2 * y) for x, y in GRID)]), ["u", "v"])
    assert (at(field, x=0.25, y=0.75), field.variables, field.notes) == ([1.75, 0], {"x", "y"}, ())


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time_d,c", "d"),
        ("t (min),c", "min"),
        ("Time [h],c", "h"),
        ("days,c", "days"),
        ("t,c\ndays,mg/L", "days"),
        ("elapsed_time_hr,c", "hr"),
        ("flow-time,c", None),
        ("time_s,c (mM)", None),
    ],
)
def test_a_dropped_unit_of_time_is_noted_until_a_scale_answers_it(table, header, unit):
    text = f"{header}\n0,0.5\n1.5,2"
    field, scaled = table(text), table(text, scale={"t": 60})
    assert (at(field, 1), at(scaled, 60), scaled.knots.tolist(), scaled.notes) == (1.5, 1.5, [0, 90], ())
    assert [f"t in {unit}." in note for note in field.notes] == [True] * bool(unit)
    assert field.digest != scaled.digest


def test_units_of_lengths_and_values(table):
    text = "% Length unit: mm\n% x  u (cm/s)\n0 0\n1000 100"
    assert "x in mm, the values in cm/s" in table(text).notes[0]
    assert "x in" not in table(text, scale=1e-3).notes[0]
    field = table(text, scale={"x": 1e-3, "value": 1e-2})
    assert (at(field, x=0.5), field.notes) == (0.5, ())


def test_columns_that_the_user_names(table):
    text = "Survey 3\nE (km),N (km),T,k\n" + "\n".join(f"{x},{y},300,{x + 2 * y}" for x, y in GRID)
    with pytest.raises(InputError, match="in columns"):
        table(text.replace("T,", "temperature,"), "k")
    field = table(text, "T", columns={"x": "e", "y": "N (km)"}, scale=1000)
    assert (at(field, x=250, y=750), field.notes) == (300, ())
    assert at(table("x,depth,k\n5,0,1\n5,2,3", "k", columns={"x": "depth"}), x=1) == 2


def test_a_doubtful_column_stays_a_remark(table):
    field = table("x,u,date\n0,1,2025-01-01\n1,3,2025-01-02", "u")
    assert (at(field, x=0.5), field.variables) == (2, {"x"})
    assert "'date' is not used" in field.notes[0]
    assert "-9999 is taken as it stands" in table("x,u\n0,1\n1,-9999").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "date,c\n2020-01-31,1\n2020-02-02,3",
        "time,c\n2020-01-31 00:00,1\n2020-02-02 00:00,3",
        "timestamp,c\n2020-01-31T00:00:00.000Z,1\n2020-02-02T01:00:00+01:00,3",
        "Date;c\n31.01.2020;1\n02.02.2020;3",
        "date,c\n31/01/2020,1\n02/02/2020,3",
        "date,c\n1/31/2020 12:00:00 AM,1\n2/2/2020 12:00 AM,3",
        'date,c\n"Jan 31, 2020",1\n2-Feb-20,3',
        "date,c\n20200202,3\n20200131,1",
        "Date,Time,c\n2020/01/31,00:00:00,1\n2020/02/02,0:00,3",
        "datetime c\n2020-01-31 00:00 1\n2020-02-02 00:00 3",
        "date time c\n2020-01-31 00:00 1\n2020-02-02 00:00 3",
        "date,c\n43861,1\n43863.0,3",
        "date,T\n2020-01-31,1\n2020-02-02,3",
    ],
)
def test_dates(table, text):
    field = table(text)
    assert (field.knots.tolist(), at(field, DAY)) == ([0, 2 * DAY], 2)
    assert "in seconds from 2020-01-31" in field.notes[0]
    field = table(text, origin="2020-01-30", scale={"t": 1 / DAY})
    assert (field.knots.tolist(), field.notes) == ([1, 3], ())


def test_a_logger_with_a_temperature_or_only_a_clock(table):
    assert table("date,T,c\n2020-01-01,280,1\n2020-01-02,290,3", "c").knots.tolist() == [0, DAY]
    counted = table("date,T,c\n2020-01-01,0,1\n2020-01-02,1,3", "c")
    assert (counted.knots.tolist(), "'date' is not used" in counted.notes[0]) == ([0, 1], True)
    assert table("time,c\n00:00:30,1\n25:00,3").knots.tolist() == [30, 90000]


@pytest.mark.parametrize("gap", ["", "nan", "NaN", "NA", "#N/A", "-", "null"])
def test_missing_samples_are_skipped_and_counted(table, gap):
    field = table(f"t,c\n0,1\n0.5,{gap}\n1,{gap}\n2,3")
    assert (at(field, 0.5), field.knots.tolist()) == (1.5, [0, 2])
    assert "2 of its 4 samples" in field.notes[0]
    assert "line 3" in field.notes[0]


def test_a_refusal_tells_of_the_gap_that_caused_it(table):
    with pytest.raises(InputError, match=r"only t from 1 to 2.*blank.*line 2"):
        at(table("t,c\n0,\n1,1\n2,3"), 0)


def test_gaps_in_fields(table):
    masked = "# x y u v\n" + "".join(f"{x} {y} {x + y} 0\n" for x, y in GRID) + "3 3 nan nan\nnan nan nan nan"
    assert_allclose(at(table(masked, ["u", "v"]), x=0.2, y=0.9), [1.1, 0])
    assert at(table("t,x,u\n0,0,0\n0,1,1\n1,0,\n1,1,5\n2,0,4\n2,1,1"), 1, x=0.5) == 3.5


@pytest.mark.parametrize("rows", ["0,1\n0.5,1\n0.5,0\n1.5,0", "1.5,0\n0.5,0\n0.5,1\n0,1"])
def test_two_rows_at_one_time_or_place_are_a_jump(table, rows):
    near = [0.25, 0.5 - 1e-12, 0.5, 0.5 + 1e-12, 1]
    field, profile = table(f"t,c\n{rows}"), table(f"x,c\n{rows}")
    assert [at(field, t) for t in near] == [at(profile, x=x) for x in near] == [1, 1, 1, 0, 0]
    assert (field.knots.tolist(), field.notes) == ([0, 0.5, 1.5], ())
    assert field.digest != table("t,c\n0,1\n0.5,1\n1.5,0").digest


def test_jumps_at_the_ends_and_in_a_field(table):
    pulse = table("t,c\n0,0\n0,1\n1,1\n1,0")
    assert [at(pulse, t) for t in (0, 1e-12, 1, 1 + 1e-12)] == [0, 1, 1, 0]
    field = table("t,x,c\n0,0,0\n0,1,2\n1,0,0\n1,1,2\n1,0,4\n1,1,2\n2,0,4\n2,1,2")
    assert [at(field, 1 + shift, x=0.5) for shift in (-1e-12, 1e-12)] == pytest.approx([1, 3], abs=1e-14)


def test_scattered_points_in_time(table):
    places = [(0, 0), (2, 0), (0, 2), (0.3, 0.4)]
    wide = "% x y u (1) @ t=2 u (1) @ t=0\n" + "".join(f"{x} {y} {3 * x + y} {x + y}\n" for x, y in places)
    long = "t,x,y,u\n" + "".join(f"{t},{x},{y},{(1 + t) * x + y}\n" for t in (0, 2) for x, y in places)
    for text in (wide, long):
        assert table(text).knots.tolist() == [0, 2]
        assert_allclose([at(table(text), 0.5, 1, 0.5), at(table(text, "u", time=1), 2, 1, 0.5)], [2, 2.5])
    with pytest.raises(InputError, match="only t from 0 to 2"):
        at(table(long), 3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,c\n01/02/2020,1\n01/03/2020,2", {}, "line 2.*day or the month first"),
        ("date,c\n2020-01-01,1\n2020-02-30,2", {}, "line 3.*not a date"),
        ("date,c\n2020-01-01,1\n5,2", {}, "line 3.*among dates"),
        ("date,c\n2020-01-01 00:00Z,1\n2020-01-02,2", {}, "time zone"),
        ("time,c\n23:00,1\n01:00,2", {}, "add dates"),
        ("t,c\n0,1\n1,1\n1,2\n1,3\n2,3", {}, "line 3 and line 4"),
        ("t,well,c\n0,A,1\n0,B,5\n1,A,2\n1,B,6", {"name": "c"}, "different values"),
        ("date,c\n01/02/24,1\n01/03/24,2", {}, "line 2.*day or the month first"),
        ("date,c\n24-03-21,1\n24-03-22,2", {}, "line 2.*day or the year first"),
        ("date,c\n21/03/24,1\n32/03/24,2", {}, "line 3.*not a date"),
        ("date,c\n31.12.65,1\n31.12.75,2", {}, "either century"),
        ("date,c\n2020-01-01,1\n2020-01-02,2", {"origin": "31/12/19"}, "a year of four digits"),
        ("3,1\n1,2\n2,3", {}, "expected a header, since its first column does not rise"),
        ("depth (m),c\n0,1\n1,2\n2,3", {}, r"no coordinate .* among its columns 'depth \(m\), c'"),
        ('t,c,note\n0,1,"\n1,2,"\n2,3,', {"name": "c"}, "line 3: this row is inside a quotation"),
        ('t,c,note\n0,1,"a\nb"\n1,x,', {"name": "c"}, "line 4, column 'c'"),
        ("t,c\n" + "0,1\n" * 999 + "," * 9999, {}, "line 1001: it has 10,000 cells"),
        ("date,c", {}, "no rows"),
        ("t,c\n0,\n1,nan", {}, "no row has a number"),
        ("t,c\n0,1\n1,2", {"origin": "2020-01-01"}, "no date"),
        ("t,c\n0,1\n1,2", {"time": 2}, "from 0 to 1"),
        ("t,c\n0,1\n1,2", {"time": "first"}, "a number or 'last'"),
        ("t,c\n0,1\n1,2", {"scale": -1}, "positive"),
        ("t,c\n0,1\n1,2", {"scale": {"tt": 1}}, "Did you mean 't'"),
        ("t,c\n0,1\n1,2", {"columns": ["t"]}, "columns is"),
        ("t,c\n0,1\n1,2", {"columns": {"t": "day"}}, "unknown column 'day'"),
    ],
)
def test_refusals(table, text, options, message):
    with pytest.raises(InputError, match=message):
        table(text, **options)


def test_a_table_in_millimetres_on_a_mesh_in_metres(tmp_path):
    case = """
        mesh = { interval = [0, 1], cells = 50 }
        equation = { velocity = 1, diffusion = 0.01, reaction = { file = "mm.csv" } }
        boundary.left.value = 1
        method.name = "supg"
        output = { points = [1], picture = false }
    """
    (tmp_path / "mm.csv").write_text("x (mm),k\n0,0\n500,5\n1000,0\n")
    unit, extent = run(tmp_path, case)["notes"]
    assert "x = 0.001" in unit
    assert "from 0 to 1000" in extent
    assert run(tmp_path, case, "equation.reaction.scale=1")["notes"] == []
    summary = run(tmp_path, case, "equation.reaction.scale=1/1000")
    # Without diffusion, u(1) would be exp(−2.5) = 0.082.
    assert (round(summary["points"][0], 3), summary["notes"]) == (0.089, [])


def samples(field):
    return {t: at(field, t) for t in field.knots.tolist()}


@pytest.mark.parametrize(
    ("first", "second", "day"),
    [
        ("03/21/24 01:00:00 PM", "03/22/24 01:00:00 PM", "2024-03-21"),
        ("21/03/24 13:00", "22/03/24 13:00", "2024-03-21"),
        ("01.02.24", "02.02.24", "2024-02-01"),
        ("12-31-99", "1-1-00", "1999-12-31"),
        ("98/03/21", "98/03/22", "1998-03-21"),
        ("21.03.24 00:00", "21.03.24 24:00", "2024-03-21"),
    ],
)
def test_years_of_two_digits(table, first, second, day):
    field = table(f"date,c\n{first},1\n{second},2")
    assert samples(field) == {0: 1, DAY: 2}
    assert f"{first!r} is read as {day}" in field.notes[1]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,c\n20240321,13:00,1\n20240322,14:00,2",
        "Date,Time,c\n45372,1:00 PM,1\n45373,2:00 PM,2",
        "Datum;Uhrzeit;c\n21.03.24;13:00;1\n22.03.24;14:00;2",
        "Zeit;T;c\n21.03.24 13:00;15;1\n22.03.24 14:00;16;2",
        "03/21/24,01:00:00 PM,1\n03/22/24,02:00:00 PM,2",
        "2024-03-21 13:00 1\n2024-03-22 14:00 2",
        '"Plot Title: 7"\n"#","Date Time, GMT-05:00","c"\n1,03/21/24 01:00:00 PM,1\n2,03/22/24 02:00:00 PM,2',
    ],
)
def test_dates_of_loggers(table, text):
    assert samples(table(text, "c" if "c" in text else None)) == {0: 1, DAY + 3600: 2}


def test_a_time_stamp_that_may_count_days(table):
    text = "timestamp,c\n45372.5,1\n45373,2"
    assert "Give origin if it is a date" in table(text).notes[0]
    assert samples(table(text, origin="2024-03-21")) == {DAY / 2: 1, DAY: 2}


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize(
    "remark",
    [
        "tracer goes in",
        "pump 2 on",
        "*** restart ***",
        "pump off, valve shut; see notes",
        "=====",
        "time to add tracer",
        '"bottle A" changed',
        "加入示踪剂",
    ],
)
def test_a_remark_among_the_rows(table, separator, remark):
    for header in ("t,c\n", ""):
        head, tail = (part.replace(",", separator) for part in (f"{header}0,1\n5,2\n", "\n10,3"))
        field = table(head + remark + tail)
        assert samples(field) == {0: 1, 5: 2, 10: 3}
        assert f"is a remark, and skipped; the first is on line {3 + bool(header)}" in field.notes[-1]


@pytest.mark.parametrize(
    "row",
    [
        "1O,3", "l0,3", "7;3", "7 3", "7\t3", "7,abc", "ERR,3", "ERR,ERR", "ERR,3.x", "t=7,c=3", "inf,", "7x",
        "#DIV/0!,", "tracer goes in7,3", "Total,6", "7;3;very high flow", "7,3,4", "7 ERR",
    ],
)  # fmt: skip
def test_a_damaged_row_is_no_remark(table, row):
    for header in ("t,c\n", ""):
        with pytest.raises(InputError, match=f"line {3 + bool(header)}"):
            table(f"{header}0,1\n5,2\n{row}\n10,3")


def test_rows_of_words_that_resemble_others(table):
    assert "line 2: 'ERR,ERR'" in table("t,c\nERR,ERR\n0,1\n1,2").notes[0]
    assert table("t,c\ns,mg/L\n0,1\nt,c\ns,mg/L\n1,2").notes == ()
    assert samples(table("0 1\n5 2\nreset time\n10 3")) == {0: 1, 5: 2, 10: 3}
    assert samples(table("0\t1\n10:15 tracer goes in\n5\t2\n10\t3")) == {0: 1, 5: 2, 10: 3}
    with pytest.raises(InputError, match="line 4"):
        table("t,c\n0,1\n5,2\ntime,air temperature\n10,3")
    assert "line 2, '5,2', is skipped as a title" in table("0,1\n5,2\nt,c\n10,3\n15,4").notes[0]


@given(st.integers(0, 4), st.integers(0, 7), st.sampled_from([*"Ox?;: ", "ERR", "no signal"]), st.booleans())
@settings(max_examples=100)
def test_no_damaged_row_is_lost_without_a_word(table, row, place, damage, has_header):
    rows = [f"{t}.5,{t}.25" for t in range(1, 6)]
    rows[row] = rows[row][:place] + damage + rows[row][place + 1 :]
    line = f"line {row + 1 + has_header}"
    try:
        field = table("\n".join(["t,c"] * has_header + rows))
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert len(field.knots) == 5 or any(line in note for note in field.notes)


@pytest.mark.parametrize(
    "text",
    [
        "10,0.1\n20,0.4\n30,0.2",
        "10;0,1;\n20;0,4;\n30;0,2;",
        "10 0,1\n20 0,4\n30 0,2",
        "Time series of well 3\n\n# c in mg/L\n10\t0.1\n20\t0.4\n30\t0.2",
        "Serial,7\n10,0.1\n20,0.4\n30,0.2",
        "5,\n10,0.1\n20,0.4\n30,0.2",
        "Share of the day\tc (mg/L)\n10\t0.1\n20\t0.4\ntracer goes in\n30\t0.2",
        "c,Runtime\n0.1,10\n0.4,20\n0.2,30",
        "Zeit;c\ns;mg/L\n10;0,1\n20;0,4\n30;0,2",
    ],
)
def test_times_that_no_header_names(table, text):
    field = table(text)
    assert samples(field) == {10: 0.1, 20: 0.4, 30: 0.2}
    assert "is taken as the time" in field.notes[0]


def test_a_guess_of_time_is_not_used_for_a_profile(table):
    text, rod = "0,1\n0.5,2\n1,5", lw.interval(0, 1, 2)
    with pytest.raises(InputError, match=r"nothing varies in time\. But it has no header"):
        lw.solve(lw.Problem(rod, reaction=1, source=table(text)), "galerkin")
    field = table(text, columns={"x": "column 1"})
    assert (at(field, x=0.75), field.notes) == (3.5, ())


@given(
    st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=6),
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(["{:.17e}", '"{:.17e}"', "{:.17E}\u00a0"]),
    st.sampled_from(["", "\n", "\n# checked"]),
    st.booleans(),
)
def test_numbers_are_read_to_the_last_bit(table, values, separator, spelling, end, comma):
    cells = (spelling.format(v).replace(".", "," if comma and separator != "," else ".") for v in values)
    text = f"t{separator}c\n" + "\n".join(f"{t}{separator}{cell}" for t, cell in enumerate(cells))
    assert list(samples(table(text + end)).values()) == values


@given(
    st.lists(st.datetimes(datetime(1000, 1, 1), datetime(3000, 1, 1)), min_size=2, max_size=6, unique=True),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f-03:30", "%d.%m.%Y %H:%M:%S,%f", "%a, %B %d, %Y %I:%M:%S.%f %p"]),
)
def test_dates_agree_with_the_standard_library(table, moments, spelling):
    moments = [moment for moment in moments if moment - min(moments) > timedelta(1)] + [min(moments)]
    moments.append(max(moments) + timedelta(1))
    field = table("date;c\n" + "".join(f"{moment:{spelling}};1\n" for moment in moments))
    assert field.knots.tolist() == sorted({(moment - min(moments)).total_seconds() for moment in moments})


def test_measurements_of_a_logger(tmp_path):
    def measured(text, names=("well",)):
        (tmp_path / "data.csv").write_text(text)
        found = read_measurements(tmp_path / "data.csv", names, (0, 9), 1)
        assert (found.names, found.times.tolist(), found.values.tolist()) == (["well"], [1, 2, 3], [4, 5, 6])
        return " ".join(found.notes)

    assert "line 4: 'pump on'" in measured("t,well\n1,4\n2,5\npump on\n3,6")
    assert "'Run time' is taken as the time" in measured("Run time,well\n1,4\n2,5\n3,6")
    assert "taken as those of well" in measured("1,4\n2,5\n3,6")
    with pytest.raises(InputError, match="no header, so its columns cannot be told apart"):
        measured("1,4\n2,5\n3,6", ["well", "river"])
    with pytest.raises(InputError, match="the case has no date"):
        measured("date,well\n03/21/24,4\n03/22/24,5")


def read_logged(folder):
    field = read_field(f"{folder}/good.csv")
    with pytest.raises(InputError, match="line 3") as caught:
        read_field(f"{folder}/bad.csv")
    return MPI.COMM_WORLD.gather([field.knots, at(field, 450), field.notes, str(caught.value)])


def test_every_rank_gets_the_table_or_the_refusal(tmp_path):
    (tmp_path / "good.csv").write_text("03/21/24 01:00:00 PM,1\ntracer goes in\n03/21/24 01:15:00 PM,2\n")
    (tmp_path / "bad.csv").write_text("t,c\n0,1\n1O,2\n")
    first, *others = on_ranks(3, read_logged, tmp_path, timeout=120)
    assert (first[:2], others) == ([[0, 900], 1.5], [first] * 2)

"""The same two days of half-hours, as many utilities and programs would write them."""

import io
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from essm_env import InputError
from essm_env.data.spelling.units import find_unit
from essm_env.data.stage1_cells.text import MAX_FILE_BYTES, read_bytes

START = datetime(2024, 1, 13)
HALF = timedelta(minutes=30)
TIMES = [START + n * HALF for n in range(96)]
KWH = np.random.default_rng(0).integers(50, 2500, 96) / 1000


def rows(line):
    return [line(t, float(v)) for t, v in zip(TIMES, KWH, strict=True)]


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def with_24(t):
    return f"{t - HALF:%Y/%m/%d};24:00" if t.time() == time() else f"{t:%Y/%m/%d;%H:%M}"


def serial(t):
    return (t - datetime(1899, 12, 30)) / timedelta(days=1)


CLEAN = ["time,load (kWh)", *rows(lambda t, v: f"{t},{v}")]
LAYOUTS = {
    "clean": CLEAN,
    "newest first": [CLEAN[0], *CLEAN[:0:-1]],
    "shuffled": [CLEAN[0], *CLEAN[1::2], *CLEAN[2::2]],
    "rows repeated": CLEAN + CLEAN[40:],
    "header repeated": [*CLEAN[:49], "", CLEAN[0], *CLEAN[49:]],
    "totals and a footer": [*CLEAN, "Total,123.4", ",123.4", "Made on 2024-02-01", "(c) 2024"],
    "total on top": [CLEAN[0], "Total,123.4", *CLEAN[1:]],
    "dated preamble": ["Meter,123", "From,2024-01-13", "2024-02-01,exported", "", *CLEAN],
    "unit above": ["Contract,6 kW", "Unit,kWh", "", "time,value", *CLEAN[1:]],
    "unit row": ["time,load", ",kWh", *CLEAN[1:]],
    "unit as header": ["Name,Jo", "time,kWh", *CLEAN[1:]],
    "unit in cells": ["time,load", *rows(lambda t, v: f"{t},{v} kWh")],
    "mixed units": [
        "time,value,unit",
        *rows(lambda t, v: f"{t},{v},kWh" if v > 1 else f"{t},{v * 1000:.0f},Wh"),
    ],
    "mean power": ["time\tpower_w", *rows(lambda t, v: f"{t:%Y%m%d%H%M}\t{v * 2000:.0f}")],
    "thousands": ["time,Wh", *rows(lambda t, v: f'{t},"{v * 1000:,.1f}"')],
    "german": [
        "Zählpunkt;DE0001",
        "",
        "Datum;Uhrzeit von;Uhrzeit bis;Verbrauch [kWh];Status",
        *rows(lambda t, v: f"{t:%d.%m.%y;%H:%M};{t + HALF:%H:%M};{comma(v)};W"),
        "Summe;;;123,4;",
    ],
    "dutch": [
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Volume;Eenheid",
        *rows(
            lambda t, v: f'{t:%d-%m-%Y;%X};{t + HALF:%d-%m-%Y;%X};="5414001";{comma(v)};kWh',
        ),
    ],
    "french words": [
        "Horodate|Consommation (kWh)",
        *rows(lambda t, v: f"{t.day} janv. 2024 {t:%Hh%M}|{comma(v)}"),
    ],
    "spanish 24:00": [
        "CUPS;Fecha;Hora;Consumo_kWh;Metodo",
        *rows(lambda t, v: f"ES01;{with_24(t + HALF)};{comma(v)};Real"),
    ],
    "green button": [
        "Name,A USER",
        'Address,"1 Main St, Town"',
        "Account Number,1234567890",
        "",
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        *rows(
            lambda t, v: (
                f"Electric usage,{t:%m/%d/%Y,%H:%M},{t + timedelta(minutes=29):%H:%M},{v},kWh,$0.1,"
            )
        ),
    ],
    "am and pm": ["Date,Time,Usage kWh", *rows(lambda t, v: f"{t:%-m/%-d/%y,%-I:%M %p},{v}")],
    "month names": ["When,kWh", *rows(lambda t, v: f'"{t:%a, %b %d, %Y %I:%M:%S %p}",{v}')],
    "octopus": [
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
        *rows(lambda t, v: f"{v}, 7.1, {t.isoformat()}+00:00, {(t + HALF).isoformat()}+00:00"),
    ],
    "range": [
        "Period,kWh",
        *rows(lambda t, v: f"{t:%d.%m.%Y %H:%M} - {t + HALF:%d.%m.%Y %H:%M},{v}"),
    ],
    "range of times": [
        "Day,Period,kWh",
        *rows(lambda t, v: f"{t:%F,%H:%M}-{t + HALF:%H:%M},{v}"),
    ],
    "midnight on the old date": [
        "Date,Time,kWh",
        *rows(lambda t, v: f"{t:%F},{t + HALF:%H:%M},{v}"),
    ],
    "times without a colon": [
        "Date,Time,kWh",
        *rows(lambda t, v: f"{t:%F},{int(f'{t:%H%M}')},{v}"),
    ],
    "dates of the export in each row": [
        "Date de début;Date de fin;Unité;Horodate;Valeur",
        *rows(lambda t, v: f"2024-01-13;2024-01-15;W;{t + HALF};{v * 2000:.0f}"),
    ],
    "line break in the header": ['time,"load\n(kWh)"', *CLEAN[1:]],
    "quoted separator in the header": [
        "time;load;note",
        ';kWh;"a;"',
        *rows(lambda t, v: f"{t};{v};"),
    ],
    "header repeated in capitals": [*CLEAN[:49], CLEAN[0].upper(), *CLEAN[49:]],
    "periods with a point, and a last row that adds them up": [
        "Meter,Date,Period,kWh",
        *rows(lambda t, v: f"m,{t:%F},{2 * t.hour + t.minute // 30 + 1}.0,{v}"),
        "Kokku,,2352.0,126.236",
    ],
    "an empty table beside": ["time,kWh,time,kWh", *rows(lambda t, v: f"{t},{v},{t:%F},")],
    "named end": ["IntervalEnd,kWh", *rows(lambda t, v: f"{t + HALF},{v}")],
    "settlement periods": [
        "Date,Settlement Period,kWh",
        *rows(lambda t, v: f"{t:%F},{2 * t.hour + t.minute // 30 + 1},{v}"),
    ],
    "date on first row only": [
        "Date,Time,kWh",
        *rows(lambda t, v: f"{t.date() if t.time() == time() else ''},{t:%H:%M},{v}"),
    ],
    "date in parts": [
        "Year,Month,Day,Hour,Minute,kWh",
        *rows(lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},{t.minute},{v}"),
    ],
    "serial dates": ["time,kWh", *rows(lambda t, v: f"{serial(t):.5f},{v}")],
    "unix times": ["timestamp,kWh", *rows(lambda t, v: f"{(serial(t) - 25569) * 86400:.0f},{v}")],
    "row numbers": ["id,time,kWh", *(f"{n},{row}" for n, row in enumerate(CLEAN[1:]))],
    "a row a day, by start": [
        "Date (kWh)," + ",".join(f"{t:%H:%M}" for t in TIMES[:48]) + ",Total",
        *(f"{TIMES[d]:%F},{','.join(map(str, KWH[d : d + 48]))},99" for d in (0, 48)),
    ],
    "a row a day, by range": [
        "Usage in kWh",
        "Date," + ",".join(f"{t:%H:%M} - {t + HALF:%H:%M}" for t in TIMES[:48]),
        *(f"{TIMES[d]:%F},{','.join(map(str, KWH[d : d + 48]))}" for d in (48, 0)),
    ],
    "a row a day, numbered": [
        "Date,Unit," + ",".join(str(n) for n in range(1, 49)),
        *(f"{TIMES[d]:%F},kWh,{','.join(map(str, KWH[d : d + 48]))}" for d in (0, 48)),
    ],
    "nem12": [
        "100,NEM12,202402010000,A,B",
        "200,N1,E1,E1,E1,N1,S1,WH,30,",
        *(
            f"300,{TIMES[d]:%Y%m%d},{','.join(f'{v * 1000:.0f}' for v in KWH[d : d + 48])},A,,,,"
            for d in (0, 48)
        ),
        "900",
    ],
}


def assert_is_the_data(series):
    assert series.moment(series.start).replace(tzinfo=None) == START
    assert (series.step, series.end - series.start, series.gaps) == (1800, 2 * 86400, [])
    np.testing.assert_allclose(series.values, KWH)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_series(read_one, layout):
    assert_is_the_data(read_one(LAYOUTS[layout]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read_one, encoding, line_end):
    series = read_one(line_end.join(["Zeit,Zähler (kWh)", *CLEAN[1:]]).encode(encoding))
    assert series.name == "Zähler (kWh)"
    assert_is_the_data(series)


def test_one_stray_byte_does_not_garble_the_rest(read_one):
    text = "\n".join(["time,Zähler é (kWh)", *CLEAN[1:]]).encode()
    assert read_one(text.replace("é".encode(), b"\xe9")).name == "Zähler é (kWh)"


def workbook(sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def test_workbook_with_typed_dates_and_times(read_one):
    lines = rows(lambda t, v: [datetime(t.year, t.month, t.day), t.time(), v])
    assert_is_the_data(
        read_one(workbook({"Data": [["Title"], [], ["Date", "Time", "kWh"], *lines]}))
    )


def test_sheets_that_continue_each_other_are_joined(read_one):
    header, lines = ["time", "kWh"], rows(lambda t, v: [t, comma(v)])
    book = workbook({"13": [header, *lines[:48]], "14": [header, *lines[48:]]})
    assert_is_the_data(read_one(book))
    assert read_one(book, sheet="14").count == 48


def test_overlapping_files_are_joined_in_any_order(read_one):
    assert_is_the_data(read_one([CLEAN[0].upper(), *CLEAN[45:]], CLEAN[:50]))


def test_a_file_without_a_header_needs_only_its_unit(read_one):
    assert_is_the_data(read_one(CLEAN[1:], unit="kWh"))


def test_long_table_has_a_series_for_each_home_and_register(read):
    lines = [
        f"{home},2076,{register},{t},{v * home * scale},kWh"
        for t, v in zip(TIMES, KWH, strict=True)
        for home in (1, 2)
        for register, scale in (("in", 1), ("out", 0.5))
    ]
    series = read(["customer,postcode,flow,time,value,unit", *lines])
    totals = {name: one.total / KWH.sum() for name, one in series.items()}
    assert totals == pytest.approx({"1 / in": 1, "1 / out": 0.5, "2 / in": 2, "2 / out": 1})


def test_day_and_night_registers_make_one_series(read):
    lines = rows(lambda t, v: f"{t};Afname {'Dag' if 7 <= t.hour < 22 else 'Nacht'};{comma(v)};kWh")
    assert_is_the_data(read(["Van;Register;Volume;Eenheid", *lines])["Afname"])


def test_columns_with_their_own_steps_and_columns_of_units(read):
    lines = rows(lambda t, v: f"{t},{'-,-' if t.minute else '1500,W'},{v},kWh")
    hourly, halves = read(["time,Usage,Units,Usage,Units", *lines]).values()
    assert (hourly.step, hourly.total, hourly.gaps) == (3600, 72, [])
    assert_is_the_data(halves)


def test_hours_written_as_bare_ranges(read_one):
    lines = [f"01.02.2024;{h:02} - {(h + 1) % 24:02};{h},5" for h in range(24)]
    series = read_one(["Dato;Timer;øre/kWh", *lines])
    assert (series.moment(series.start), series.mean) == (datetime(2024, 2, 1), pytest.approx(0.12))


def test_24_numbered_homes_are_not_the_hours_of_a_day(read):
    header = "time," + ",".join(str(n) for n in range(1, 25))
    series = read([header, *rows(lambda t, v: f"{t}" + f",{v}" * 24)], unit="kWh")
    assert len(series) == 24
    assert_is_the_data(series["24"])


def test_group_names_tell_equal_columns_apart(read):
    series = read(
        [",Ann,,Bo,", "time" + ",load kWh,pv kWh" * 2, *rows(lambda t, v: f"{t},{v},0,1,0")]
    )
    assert list(series) == ["Ann load kWh", "Ann pv kWh", "Bo load kWh", "Bo pv kWh"]


def test_other_columns_are_left_out_and_cannot_break_the_reading(read_one):
    lines = rows(lambda t, v: f"{t},{v},230.1,3.5,{'n.b.' if v > 2 else 1},fine")
    assert_is_the_data(read_one(["time,kWh,U (V),Q (kvarh),flag,remark", *lines]))


@pytest.mark.parametrize(
    ("text", "quantity", "factor"),
    [
        ("Day-ahead Price [EUR/MWh]", "price", 1e-3),
        ("price_eur_per_mwh", "price", 1e-3),
        ("Preis (ct/kWh)", "price", 0.01),
        ("Unit rate p/kWh", "price", 0.01),
        ("Price in cents per kWh", "price", 0.01),
        ("öre/kWh", "price", 0.01),
        ("$/kWh", "price", 1),
        ("gCO2eq/kWh", "carbon", 1e-3),
        ("KWH/hh (per half hour)", "energy", 1),
        ("Usage (kilowatt-hours)", "energy", 1),
        ("Load K Wh", "energy", 1),
        ("Load (kW h)", "energy", 1),
        ("House C kWh", "energy", 1),
        ("load_p_kwh", "energy", 1),
        ("Load (MW)", "power", 1e3),
        ("kWh/h", "power", 1),
        ("Irradiance (W/m²)", "other", 1),
        ("Yield kWh/kWp", "other", 1),
    ],
)
def test_units(text, quantity, factor):
    unit = find_unit(text)
    assert (unit.quantity, unit.factor) == (quantity, pytest.approx(factor))


def changed(row, text):
    return [*CLEAN[: row - 1], text, *CLEAN[row:]]


REFUSED = {
    "no unit": (["time,load", *CLEAN[1:]], r"row 2.*--unit"),
    "word for a number": (changed(9, f"{TIMES[7]},about 2"), r"row 9.*'about 2'"),
    "infinity": (changed(9, f"{TIMES[7]},inf"), r"row 9.*'inf'"),
    "overflow": (changed(9, f"{TIMES[7]},3.4e38"), r"row 9.*no meter"),
    "impossible date": (changed(9, "2024-13-45 03:30:00,1"), r"row 9.*2024-13-45"),
    "impossible time": (changed(97, "2024-01-14 25:30:00,1"), r"row 97.*25:30"),
    "word for a stamp": (changed(2, "oops,1"), r"row 2.*'oops'"),
    "words near the top": (changed(4, "no,data"), r"row 4"),
    "unknown unit": (["time,value,unit", f"{TIMES[0]},1,kWh", f"{TIMES[1]},1,MJ"], "row 3.*unit"),
    "many with no stamp": ([*CLEAN[:3], ",1", ",2", *CLEAN[5:]], r"row 5"),
    "mistyped year": (changed(9, "2042-01-13 03:30:00,1"), r"row 9.*2042"),
    "mistyped century": (changed(9, "0224-01-13 03:30:00,1"), r"row 9.*year"),
    "two values": ([*CLEAN, f"{TIMES[7]},9"], r"row 98.*row 9.*--duplicates"),
    "unquoted decimal comma": (changed(9, f"{TIMES[7]},0,25"), r"row 9.*more cells"),
    "open quote": (changed(9, f'{TIMES[7]},"1'), r"row 9.*quotation"),
    "fault in a second table": ([*CLEAN, "time,pv (kWh)", *changed(9, "soon,1")[1:]], "row 106"),
    "day or month": (
        ["time,kWh", "01/02/2024 00:00,1", "01/02/2024 01:00,2"],
        "row 2.*--date-order",
    ),
    "decimal or thousands": (
        ["time;Wh", f"{TIMES[0]};950", f"{TIMES[1]};1.234"],
        "row 3.*--decimal",
    ),
    "short NEM12 day": ([*LAYOUTS["nem12"][:2], "300,20240113,1,2,A"], "row 3.*48 numbers"),
    "header only": (CLEAN[:1], "no rows"),
    "empty": ("", "empty"),
    "binary": (bytes(range(256)) * 9, "text"),
    "zip": (b"PK\x03\x04 and no more", "xlsx"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=rf"meter0\.csv.*{message}") as error:
        read(content)
    assert "\n" not in str(error.value)


def test_options_settle_what_was_refused(read_one):
    dates, marks, twice = (
        REFUSED[k][0] for k in ("day or month", "decimal or thousands", "two values")
    )
    for order, month in (("dmy", 2), ("mdy", 1)):
        series = read_one(dates, date_order=order)
        assert series.moment(series.start).month == month
    assert read_one(marks, decimal="comma").total == pytest.approx(2.184)
    assert read_one(marks, decimal="point").total == pytest.approx(0.951234)
    taken = [read_one(twice, duplicates=rule).values[7] for rule in ("first", "last", "sum")]
    assert taken == pytest.approx([KWH[7], 9, KWH[7] + 9])


def test_a_file_with_unclear_dates_follows_its_sibling(read_one):
    days = [["time,kWh", *(f"{d}/02/2024 {h}:00,1" for h in range(24))] for d in (12, 13)]
    series = read_one(*days)
    assert (series.moment(series.start), series.count) == (datetime(2024, 2, 12), 48)


def test_a_file_above_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_bytes(tmp_path / "huge.csv")

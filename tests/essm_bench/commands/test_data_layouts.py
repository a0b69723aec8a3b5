"""Kinds of meter files, the gate on what comes out of them, and the stated layout.

Every file is made from the same four days of hours, so the right totals are known.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from matplotlib.image import imread
from pytest import approx

from essm_env import InputError, load_scenario

TIMES = pd.date_range("2024-02-13", periods=96, freq="h")
HOUR = pd.Timedelta(hours=1)
USED = np.random.default_rng(0).integers(10, 99, 96) / 100
SOLD = np.where((TIMES.hour > 9) & (TIMES.hour < 15), USED[::-1], 0)
BY_DAY = (TIMES.hour >= 7) & (TIMES.hour < 22)
DAYS = list(zip(TIMES[::24], USED.reshape(4, 24).sum(axis=1).round(2), strict=True))
MIDNIGHT = "2024-02-13T00:00:00"


def rows(line, part=slice(None)):
    """`line` gets the time, the energy used, the energy sold and whether the day rate holds."""
    return [line(*row) for row in zip(TIMES, USED, SOLD, BY_DAY, strict=True)][part]


def beside(left, right, blank):
    longest = max(len(left), len(right))
    left, right = (side + [blank] * (longest - len(side)) for side in (left, right))
    return [f"{a},{b}" for a, b in zip(left, right, strict=True)]


PLAIN = rows(lambda t, u, *_: f"{t},{u}")
COMMAS = rows(lambda t, u, *_: f'{t:%d/%m/%Y %R},"{u}"'.replace(".", ","))
DAILY = [f"{t},{kwh}" for t, kwh in DAYS]


@pytest.fixture
def data(essm, tmp_path, monkeypatch):
    """Saves the files, runs a command on them, and gives its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def data(command, *files, flags=()):
        names = [f"m{number or ''}.csv" for number in range(len(files))]
        for name, lines in zip(names, files, strict=True):
            Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        extra = ("--json", "out.json") if command == "inspect" else ("--force",)
        status, *printed = essm("data", command, *names, *extra, *flags)
        return status, " ".join(" ".join(printed).split())

    return data


def series():
    return json.loads(Path("out.json").read_text())["series"]


def assert_one_home(sold=0):
    source = load_scenario("community.toml").source
    assert source.load.shape == (96, 1)
    assert (source.load - source.solar)[:, 0] == approx(USED - sold)


def with_day_totals(total_line, hour_line, below=False):
    lines = []
    for at, day in enumerate(DAYS):
        hours = rows(hour_line, slice(24 * at, 24 * at + 24))
        lines += [*hours, total_line(*day)] if below else [total_line(*day), *hours]
    return lines


def by_rate(t, used, _, by_day, blank=""):
    return f"{t},{used},{blank}" if by_day else f"{t},{blank},{used}"


IMPORT_ONLY = {
    "days beside hours": ["Time,kWh,Time,kWh", *beside(DAILY, PLAIN, ",")],
    "hours beside days": ["Time,kWh,Time,kWh", *beside(PLAIN, DAILY, ",")],
    "beside, with other names": [
        "Day,Daily use (kWh),,Hour,Use (kWh)",
        *beside([f"{t:%d.%m.%Y},{kwh}," for t, kwh in DAYS], PLAIN, ",,"),
    ],
    "beside, values first": [
        "kWh,Time,kWh,Time",
        *beside([f"{kwh},{t}" for t, kwh in DAYS], rows(lambda t, u, *_: f"{u},{t}"), ","),
    ],
    "beside, dates and times apart": [
        "Date,Time,kWh,Date,Time,kWh",
        *beside(
            [f"{t:%F,%R},{kwh}" for t, kwh in DAYS], rows(lambda t, u, *_: f"{t:%F,%R},{u}"), ",,"
        ),
    ],
    "one total beside": ["Time,kWh,Time,kWh", *beside([f"{TIMES[0]},{USED.sum()}"], PLAIN, ",")],
    "beside, with a date and a number that only the hours explain": [
        "Month,kWh,Time,kWh",
        *beside([f'01/02/2024,"{USED.sum():.3f}"'.replace(".", ",")], COMMAS, ","),
    ],
    "decimal commas, and the header again": [
        line
        for part in (slice(80), slice(80, None))
        for line in ["Time;kWh", *rows(lambda t, u, *_: f"{t:%F %R};{u}".replace(".", ","), part)]
    ],
    "a single rate of an unknown name": [
        "Tijd,Verbruik dal (kWh),Verbruik piek (kWh),Enkel (kWh)",
        *rows(lambda t, u, *_: f"{t},0,0,{u}"),
    ],
    "one half beside the other": ["Time,kWh,Time,kWh", *beside(PLAIN[:48], PLAIN[48:], ",")],
    "an end between the values": [
        "Start,Voltage (V),End,kWh",
        *rows(lambda t, u, *_: f"{t},230.1,{t + HOUR},{u}"),
    ],
    "a download date between the values": [
        "Time,Voltage (V),Downloaded,kWh",
        *rows(lambda t, u, *_: f"{t},230.1,2024-03-01 09:12,{u}"),
    ],
    "a single rate beside zeros": [
        "Time,Usage Anytime (kWh),Usage Peak (kWh),Usage Off-peak (kWh)",
        *rows(lambda t, u, *_: f"{t},{u},0,0"),
    ],
    "two rates beside zeros": [
        "Zeit,Bezug (kWh),Bezug HT (kWh),Bezug NT (kWh)",
        *rows(lambda t, u, _, d: f"{t},0,{u * d},{u * (not d)}"),
    ],
    "a change to two rates": [
        "Zeit,Verbrauch Einheitstarif (kWh),Verbrauch Hochtarif (kWh),Verbrauch Niedertarif (kWh)",
        *rows(lambda t, u, *_: f"{t},{u},0,0", slice(48)),
        *rows(lambda t, u, _, d: f"{t},0,{u * d},{u * (not d)}", slice(48, None)),
    ],
    "rates in unknown words": [
        "Aika,Kulutus päivä (kWh),Kulutus yö (kWh)",
        *rows(lambda *row: by_rate(*row, blank=0)),
    ],
    "rates with no role": [
        "Time,Register 1 (kWh),Register 2 (kWh)",
        *rows(lambda *r: by_rate(*r, 0)),
    ],
    "rates and their total": [
        "Time,Usage A (kWh),Usage B (kWh),Usage (kWh)",
        *rows(lambda *row: f"{by_rate(*row, blank=0)},{row[1]}"),
    ],
    "rates that share an hour": [
        "Time,Use peak (kWh),Use off-peak (kWh)",
        *rows(lambda *r: f"{r[0]},0.05,{r[1] - 0.05:.2f}" if r[0].hour == 7 else by_rate(*r)),
    ],
    "hour numbers and a total": [
        "Point;Date;Hour;kWh",
        *rows(lambda t, u, *_: f"P;{t:%d/%m/%Y};{t.hour + 1};{u}"),
        f"Total;;96;{USED.sum():.2f}",
    ],
    "hour numbers and days' totals": [
        "Point,Date,Hour,kWh",
        *with_day_totals(
            lambda t, kwh: f"Total,{t:%F},300,{kwh}",
            lambda t, u, *_: f"P,{t:%F},{t.hour + 1},{u}",
            below=True,
        ),
    ],
    "days' totals in the time column": [
        "Date,Time,kWh",
        *with_day_totals(lambda t, k: f"{t:%F},Total,{k}", lambda t, u, *_: f"{t:%F,%R},{u}", True),
    ],
    "days' totals with ranges": [
        "From,To,kWh",
        *with_day_totals(
            lambda t, kwh: f"{t},{t + 24 * HOUR},{kwh}",
            lambda t, u, *_: f"{t},{t + HOUR},{u}",
            True,
        ),
    ],
    "days' totals up to 23:59": [
        "Date,From,To,kWh",
        *with_day_totals(
            lambda t, kwh: f"{t:%F},00:00,23:59,{kwh}", lambda t, u, *_: f"{t:%F,%R,%H}:59,{u}"
        ),
    ],
    "days' totals with a bare date": [
        "Time,kWh",
        *with_day_totals(lambda t, kwh: f"{t:%F},{kwh}", lambda t, u, *_: f"{t},{u}"),
    ],
    "the whole span's total": [
        "From,To,kWh",
        f"{TIMES[0]},{TIMES[-1] + HOUR},{USED.sum():.2f}",
        *rows(lambda t, u, *_: f"{t},{t + HOUR},{u}"),
    ],
    "unix times": rows(lambda t, u, *_: f"{t.timestamp():.0f},{u}"),
    "unix milliseconds, last": rows(lambda t, u, *_: f"{u};{1000 * t.timestamp():.0f}"),
    "unix times under any name": ["t,e", *rows(lambda t, u, *_: f"{t.timestamp():.1f},{u}")],
    "serial dates": rows(lambda t, u, *_: f"{25569 + t.timestamp() / 86400:.6f},{u}"),
}


@pytest.mark.parametrize("kind", IMPORT_ONLY)
def test_one_home_is_found_with_no_options(data, kind):
    unit = [] if "kWh" in IMPORT_ONLY[kind][0] else ["--unit", "kWh"]
    status, printed = data("init", IMPORT_ONLY[kind], flags=unit)
    assert (status, "UNSETTLED" in printed) == (0, False), printed
    assert_one_home()


def registers(header, bought, sold):
    return [
        header,
        *(x for r in rows(lambda t, u, s, d: (bought(t, u, d), sold(t, s, d))) for x in r),
    ]


BOTH_WAYS = {
    "short codes": registers(
        "Time,Code,kWh", lambda t, u, _: f"{t},1.8.0,{u}", lambda t, s, _: f"{t},2.8.0,{s}"
    ),
    "long codes, first": registers(
        "OBIS;Zeit;Wert;Einheit",
        lambda t, u, _: f"1-1:1.29.0*255;{t};{u};kWh",
        lambda t, s, _: f"1-1:2.29.0*255;{t};{s};kWh",
    ),
    "codes with a suffix": registers(
        "Zeit;Kennzahl;kWh",
        lambda t, u, _: f"{t:%d.%m.%Y %R};1-1:1.9.0 P.01;{u}",
        lambda t, s, _: f"{t:%d.%m.%Y %R};1-1:2.9.0 P.01;{s}",
    ),
    "codes of rates": registers(
        "Time,OBIS,kWh",
        lambda t, u, d: f"{t},1.8.{1 + d},{u}",
        lambda t, s, d: f"{t},2.8.{1 + d},{s}",
    ),
    "codes as headers": [
        "Time,1.8.1 [kWh],1.8.2 [kWh],2.8.0 [kWh],3.8.0 [kWh]",
        *rows(lambda t, u, s, d: f"{t},{u * d},{u * (not d)},{s},0.3"),
    ],
    "numbered rates": [
        "Time,Power 1 (low) kWh,Power 2 (normal) kWh,Power 1 export (low) kWh,"
        "Power 2 export (normal) kWh",
        *rows(lambda t, u, s, d: f"{t},{u * (not d)},{u * d},0,{s}"),
    ],
    "rates that are only numbered": [
        "Time,Delivered 1 (kWh),Delivered 2 (kWh),Returned 1 (kWh),Returned 2 (kWh)",
        *rows(lambda t, u, s, d: f"{t},{u * (not d)},{u * d},0,{s}"),
    ],
    "rates with blanks for zeros": [
        "Time,Import peak (kWh),Import off-peak (kWh),Export peak (kWh),Export off-peak (kWh)",
        *rows(lambda *row: f"{by_rate(*row)},{row[2] or ''},"),
    ],
    "import beside export": [
        "Time,Import (kWh),Time,Export (kWh)",
        *beside(PLAIN, rows(lambda t, _, s, d: f"{t},{s}")[::-1], ","),
    ],
}


@pytest.mark.parametrize("kind", BOTH_WAYS)
def test_registers_and_rates_make_one_homes_import_and_export(data, kind):
    status, printed = data("init", BOTH_WAYS[kind])
    assert (status, "UNSETTLED" in printed) == (0, False), printed
    assert_one_home(SOLD)


RATES = "Time,Use peak (kWh),Use off-peak (kWh)"
LATER = {
    "the same rates": [RATES, *rows(by_rate, slice(48, None))],
    "zeros for blanks": [RATES, *rows(lambda *row: by_rate(*row, blank=0), slice(48, None))],
    "one rate alone": [RATES, *rows(lambda t, u, *_: f"{t},,{u}", slice(48, None))],
    "a single rate": ["Zeit,Verbrauch (kWh)", *PLAIN[48:]],
    "rates of other names": ["Zeit,Verbrauch HT kWh,Verbrauch NT kWh", *rows(by_rate)[48:]],
    "one more column": [f"{RATES},Cost", *rows(lambda *r: f"{by_rate(*r)},0.1", slice(48, None))],
}


@pytest.mark.parametrize("later", LATER)
def test_one_meters_periods_in_several_files_are_one_home(data, later):
    assert data("init", LATER[later], [RATES, *rows(by_rate, slice(48))])[0] == 0
    assert_one_home()


def test_a_meter_whose_header_changes_is_one_home(data):
    first = ["Time,Import (kWh),Export (kWh)", *rows(lambda t, u, s, _: f"{t},{u},{s}", slice(48))]
    later = rows(lambda t, u, s, _: f"{t},{1000 * s:.0f},{1000 * u:.0f}", slice(48, None))
    status, printed = data("init", first, ["Zeit,Einspeisung (Wh),Bezug (Wh)", *later])
    assert (status, "joined with 'Bezug (Wh)'" in printed) == (0, True)
    assert_one_home(SOLD)


def test_a_source_still_adds_up_two_meters_of_the_same_time(data):
    data("inspect", ["Time,Import (kWh)", *PLAIN], ["Zeit,Bezug (kWh)", *PLAIN])
    source = '{ file = "m*.csv", column = ["Import", "Bezug"], scale = 0.5 }'
    text = f"format_version = 1\ntariff.price = 0.3\n[[households]]\nload = {source}"
    Path("community.toml").write_text(text)
    assert_one_home()


def test_other_homes_or_flows_do_not_continue_a_file(data):
    for name in ("Bo load (kWh)", "Ann solar (kWh)"):
        data("inspect", ["Time,Ann load (kWh)", *PLAIN[:48]], [f"Time,{name}", *PLAIN[48:]])
        assert [one["count"] for one in series()] == [48, 48]


def test_an_open_question_is_found_behind_a_name_with_a_hash(data):
    data("init", ["Time,Meter #2", *PLAIN])
    with pytest.raises(InputError, match=r'unit is still "\?"'):
        load_scenario("community.toml")


@pytest.mark.parametrize("between", [["", "Readings", "Time,kWh"], ["Time,kWh"], [""]])
def test_tables_with_one_title_and_the_same_times_can_be_chosen(data, between):
    lines = ["Readings", "Time,kWh", *rows(lambda t, u, s, _: f"{t},{s}"), *between, *PLAIN]
    data("inspect", lines)
    assert [one["total_kwh"] for one in series()] == approx([SOLD.sum(), USED.sum()])
    assert "UNSETTLED: m.csv: Its tables have one title" in data("init", lines)[1]
    assert "UNSETTLED" not in data("init", lines, flags=["--column", "table 2"])[1]
    assert_one_home()


def test_a_download_that_overlaps_the_one_above_is_the_same_table(data):
    data("inspect", ["Time,kWh", *PLAIN[:80], "Time,kWh", *PLAIN[10:]])
    assert [one["total_kwh"] for one in series()] == approx([USED.sum()])


@pytest.mark.parametrize(
    "lines",
    [
        ["Time,Usage,Unit", *rows(lambda t, u, *_: f"{t},{u},m³")],
        ["Time,Usage,UOM", *rows(lambda t, u, *_: f"{t},{u},therms")],
        ["Time,Usage,Eenheid", *rows(lambda t, u, *_: f"{t},{u},GJ")],
        ["Time,Usage,Unit", *rows(lambda t, u, *_: f"{t},{u},L")],
        ["Time,Usage", *rows(lambda t, u, *_: f"{t},{u} m3")],
        ["Time,Usage (kWh),Unit", *rows(lambda t, u, *_: f"{t},{u},m3")],
        ["Time,Usage (l)", *PLAIN],
        ["Time,Usage", ",Nm3", *PLAIN],
        ["Unit,m3", "", "Time,Usage", *PLAIN],
    ],
)
def test_volumes_and_heat_never_become_kwh(data, lines):
    for flags in ([], ["--unit", "kWh"], ["--unit", "kWh", "--column", "Usage"]):
        status, printed = data("inspect", lines, flags=flags)
        assert (status, "not electricity" in printed, "--unit" in printed) == (2, True, False)


@pytest.mark.parametrize(
    ("remark", "offset"),
    [
        ("Time of reading; status EST = estimated", "+01:00"),
        ("Date and quality: ACT (actual) or EST (estimate)", "+01:00"),
        ("Date; quality is one of ACT, EST, SUB", "+01:00"),
        ("All times are EST", "-05:00"),
        ("Time zone: EST", "-05:00"),
    ],
)
def test_the_users_zone_outranks_a_hint_and_not_a_statement(data, remark, offset):
    data("inspect", [f'"{remark}"', "Time,kWh", *PLAIN], flags=["--timezone", "Europe/Vienna"])
    assert pd.Timestamp(series()[0]["start"]) == pd.Timestamp(MIDNIGHT + offset)


DOUBTED = {
    "total is 10": ["Time,kWh", *PLAIN, "Total,10"],
    "total is 11": ["Meter,Time,kWh", "Total,,11", *(f"m,{line}" for line in PLAIN)],
    "total in row 2 is 10": [
        "From,To,kWh",
        f"{TIMES[0]},{TIMES[24]},10",
        *rows(lambda t, u, *_: f"{t},{t + HOUR},{u}"),
    ],
    "total is 40": ["Time,kWh,Time,kWh", *beside([f"{t},10" for t, _ in DAYS], PLAIN, ",")],
    "title says 01.02.2024 to 29.02.2024": ["From 01.02.2024 to 29.02.2024", "Time,kWh", *PLAIN],
    "ranges last 15 minutes": ["From,To,kWh", *rows(lambda t, u, *_: f"{t},{t + HOUR / 4},{u}")],
    "column of units says Wh": ["Time,Use (kWh),Unit", *rows(lambda t, u, *_: f"{t},{u},Wh")],
    "but its parts": [
        "Time,Import (kWh),Import L1 (kWh),Import L2 (kWh)",
        *rows(lambda t, u, *_: f"{t},{u},{u},{u}"),
    ],
    "0 kWh in 4 days is too little": ["Time,kWh", *rows(lambda t, *_: f"{t},0")],
    "peak of 980.0 kW": ["Time,kWh", *rows(lambda t, u, *_: f"{t},{1000 * u:.0f}")],
    "at night": ["Time,Load (kWh),Solar (kWh)", *rows(lambda t, u, *_: f"{t},{u},{u}")],
}


@pytest.mark.parametrize("doubt", DOUBTED)
def test_a_doubt_is_marked_with_its_figure_until_the_values_are_trusted(data, doubt):
    assert re.search(f"UNSETTLED: .*{doubt}", data("init", DOUBTED[doubt])[1])
    assert sum(doubt in note for note in load_scenario("community.toml").notes) == 1
    assert "UNSETTLED" not in data("init", DOUBTED[doubt], flags=["--trust-values"])[1]
    assert "UNSETTLED" not in " ".join(load_scenario("community.toml").notes)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_days_total_agrees_when_the_clocks_change(data, day):
    start, end = pd.date_range(day, periods=2, tz="Europe/Vienna")
    hours = pd.date_range(start, end, freq="h", inclusive="left")
    lines = [f"{t:%F %R},{t + HOUR:%F %R},1" for t in hours]
    lines = ["From,To,kWh", f"{start:%F %R},{end:%F %R},{len(hours)}", *lines]
    data("inspect", lines, flags=["--timezone", "Europe/Vienna"])
    assert [(one["total_kwh"], one["unsettled"]) for one in series()] == [(len(hours), [])]


def test_statements_that_agree_raise_no_doubt(data):
    title = ["Period: 13/02/2024 - 16/02/2024", "Exported on 2024-03-01"]
    body = rows(lambda t, u, *_: f"{t},{t + HOUR},{u},kWh")
    data("inspect", [*title, "From,To,Use (kWh),Unit", *body, f"Total,,{USED.sum():.2f},"])
    assert [one["unsettled"] for one in series()] == [[]]


def test_every_column_of_numbers_is_used_or_listed(data):
    names = ["Load (kWh)", "Solar (kWh)", "Export (kWh)", "Sauna (kWh)", "U (V)", "Code", "Remark"]
    names += [f"Extra {letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
    body = rows(lambda t, u, s, d: f"{t},{u},{s},{s},1.5,230,7,{'fine' if d else 3}" + ",1" * 26)
    printed = data("init", [",".join(["Time", *names]), *body])[1]
    assert [name for name in names if name not in printed] == []
    assert [name for name in names if name not in Path("community.toml").read_text()] == []


def test_advice_shows_what_it_leads_to_and_leaves_out_what_fails(data):
    printed = data("inspect", ["Time,kWh", *PLAIN, f"{TIMES[9]},{USED[9] + 2}"])[1]
    totals = dict(re.findall(r"--duplicates (\w+) \([^)]* ([\d.]+) kWh in all", printed))
    expected = {"first": 0, "last": 2, "sum": USED[9] + 2}
    assert {rule: float(kwh) - USED.sum() for rule, kwh in totals.items()} == approx(expected)
    both_ways = [
        f"{t},{5000 + kwh:.2f}" for t, kwh in zip(TIMES, (USED - 0.5).cumsum(), strict=True)
    ]
    printed = data("inspect", ["Time,kWh", *both_ways])[1]
    assert ("too much for a home" in printed, "--counter" in printed) == (True, False)


def test_the_advice_for_values_that_only_rise_has_its_total(data):
    lines = ["Time,kWh", *(f"{t},{n / 2}" for n, t in enumerate(TIMES[:5]))]
    assert "--counter (2 kWh in all)" in data("inspect", lines)[1]


def test_a_guessed_date_order_is_said_also_for_tables_side_by_side(data):
    hours = rows(lambda t, u, *_: f"{t - 240 * HOUR:%d/%m/%Y %R},{u}")
    lines = ["Time,kWh,Time,kWh", *beside([f"01/02/2024,{USED.sum():.2f}"], hours, ",")]
    assert "Dates are read as dmy" in data("inspect", lines)[1]


def test_a_note_is_said_once_with_the_series_that_it_concerns(data):
    files = [["Time,Load (kWh)", *PLAIN[5:]]] * 8
    for command in ("inspect", "init"):
        assert data(command, *files)[1].count("starts of their intervals") == 1
    (note,) = (note for note in load_scenario("community.toml").notes if "starts of" in note)
    assert re.match(r"'Load \(kWh\)' in m.csv, .* and 2 more: ", note)


STATED = {
    "a format": (
        ["When,kWh", *rows(lambda t, u, *_: f"{t:%j/%Y at %H},{u}")],
        ["--time-column", "when", "--time-format", "%j/%Y at %H"],
    ),
    "a format for the ends of a range": (
        ["When,kWh", *rows(lambda t, u, *_: f"{t:%j/%Y %R} to {t + HOUR:%j/%Y %R},{u}")],
        ["--time-column", "When", "--time-format", "%j/%Y %H:%M"],
    ),
    "a format alone": (
        ["When,kWh", *rows(lambda t, u, *_: f"{t:%Hh %d|%m|%Y},{u}")],
        ["--time-format", "%Hh %d|%m|%Y", "--separator", ","],
    ),
    "parts of a date, and hour 24": (
        ["J;M;T;S;kWh", *rows(lambda t, u, *_: f"{t:%Y;%m;%d};{t.hour + 1};{u}")],
        [*(f"--time-column={c}" for c in "JMTS"), "--time-format", "%Y %m %d %H"],
    ),
    "a date and an hour's number": (
        ["Dag,Nr,kWh", *rows(lambda t, u, *_: f"{t:%F},{t.hour + 1},{u}")],
        ["--time-column", "Dag", "--time-column", "Nr"],
    ),
    "a format for the date, and an hour's number": (
        ["Dag,Nr,kWh", *rows(lambda t, u, *_: f"{t:D%j-%y},{t.hour + 1},{u}")],
        ["--time-column", "Dag", "--time-column", "Nr", "--time-format", "D%j-%y"],
    ),
    "no year": (
        ["When,kWh", *rows(lambda t, u, *_: f"{t:%m/%d %R},{u}")],
        ["--time-column", "1", "--time-format", "%m/%d %H:%M", "--year", "2024"],
    ),
    "spaces and no header": (
        rows(lambda t, u, *_: f"{t}  9 {u}"),
        ["--header-row=0", "--time-column=1", "--time-column=2", "--column=4", "--unit=kWh"],
    ),
    "unix": (
        rows(lambda t, u, *_: f"{t.timestamp():.0f},{u}"),
        ["--time-column", "1", "--time-format", "unix", "--unit", "kWh"],
    ),
    "a header far above its rows": (
        ["Title", "Time,kWh", *["1,2,3,4"] * 300, *PLAIN[:9], "oops,1", *PLAIN[9:], '"'],
        ["--header-row", "2", "--rows", "303-311,313-399"],
    ),
    "a header with a row of units": (
        ["Time,Use", ",kWh", *PLAIN],
        ["--header-row", "1", "--time-column", "Time", "--column", "Use"],
    ),
    "a header above another row of words": (
        ["Time,kWh", "Time stamp,Measured value", *PLAIN],
        ["--header-row", "1", "--time-column", "1"],
    ),
    "the second time column": (
        ["Time,kWh,Time,kWh", *beside(DAILY, PLAIN, ",")],
        ["--time-column", "Time #2"],
    ),
    "rows by their values": (
        ["Time,Kind,Version,kWh"]
        + [
            x
            for k in ("A,1.5", "a,2.5", "B,2.5")
            for x in rows(lambda t, u, *_, k=k: f"{t},{k},{u}")
        ],
        ["--where", "kind=A", "--where", "3=2.5"],
    ),
}


@pytest.mark.parametrize("layout", STATED)
def test_a_stated_layout_is_read_and_written_into_the_scenario_file(data, layout):
    lines, flags = STATED[layout]
    status, printed = data("inspect", lines, flags=flags)
    assert status == 0, printed
    assert [(one["start"][:19], one["total_kwh"]) for one in series()] == [
        (MIDNIGHT, approx(USED.sum()))
    ]
    assert data("init", lines, flags=flags)[0] == 0
    assert_one_home()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rows", "500-"], "has the rows 1-97"),
        (["--rows", "9-3"], "has the rows 1-97"),
        (["--rows", "many"], "has the rows 1-97"),
        (["--rows", "1"], "no rows"),
        (["--header-row", "97"], "cannot be its header"),
        (["--header-row=-1"], "cannot be its header"),
        (["--time-column", "Tme"], "Did you mean 'Time'"),
        (["--time-column", "9"], "no column '9'"),
        (["--time-column", "kWh"], "not a date and time"),
        (["--time-format", "%d.%m.%Y"], "does not have the time format"),
        (["--time-format", "%Y %Y %"], "does not have the time format"),
        (["--where", "kWh"], "COLUMN=VALUE"),
        (["--where", "kWh=A"], "no row has 'A'"),
        (["--where", f"kWh={USED[0]}", "--where", f"Time={TIMES[1]}"], "no rows"),
        (["--separator", "tabs"], "must be one character"),
        (["--plot", "a.pdf"], "must end in .png"),
    ],
)
def test_a_wrong_statement_is_refused_with_its_cause(data, flags, cause):
    status, printed = data("inspect", ["Time,kWh", *PLAIN], flags=flags)
    assert (status, cause in printed) == (2, True), printed


@pytest.mark.parametrize(
    "lines",
    [
        ["When;kWh", "first;1,5", "second;2,5"],
        ["When;kWh", f"{TIMES[0]};1,5", f"{TIMES[0]};2,5", f"{TIMES[1]};2,5"],
        ["When;kWh", f"{TIMES[0]};1,5", "2024-02-31 01:00;2,5", f"{TIMES[2]};2,5"],
    ],
)
def test_a_refusal_ends_with_the_first_rows_and_the_way_out(data, lines):
    status, printed = data("inspect", lines)
    assert status == 2
    assert re.search(
        r"row 1 is \['When', 'kWh'\]; row 2 is .*'1,5'\].*--rows, .*--where\.$", printed
    )


def test_a_scenario_file_is_advised_in_its_own_keys(data):
    data("init", ["Time,kWh", *PLAIN])
    Path("m.csv").write_text("\n".join(["Time,kWh", *PLAIN, f"{TIMES[9]},7"]))
    with pytest.raises(InputError, match=r'duplicates = "last" \(.* kWh in all\).* header_row, '):
        load_scenario("community.toml")


def test_the_sample_of_a_stated_layout_keeps_its_values():
    scenario = load_scenario(ROOT / "tests/samples/scenario_v1_layout/works.toml")
    assert scenario.source.load[:, 0].tolist() == [200, 260, 230] * 8
    assert "UNSETTLED" not in " ".join(scenario.notes)


@pytest.mark.parametrize("header", ["Start,End,kWh", "Eingesteckt,Ausgesteckt,kWh"])
def test_a_chargers_log_is_named_for_what_it_is(data, header):
    stays = [(18.2, 30.5), (42.7, 54.1), (60.1, 62.3), (67.9, 79.4)]
    log = [
        header,
        *(f"{TIMES[0] + a * HOUR:%F %R},{TIMES[0] + b * HOUR:%F %R},9" for a, b in stays),
    ]
    assert data("inspect", log)[0] == 0
    (found,) = json.loads(Path("out.json").read_text())["logs"]
    assert (series(), found["sessions"], found["total_kwh"]) == ([], 4, 36)
    assert data("init", ["Time,kWh", *PLAIN], log)[0] == 0
    assert load_scenario("community.toml").cars.table[:, 3].tolist() == [9] * 4
    assert_one_home()


def test_the_plot_has_a_row_for_each_series(data):
    heights = []
    for lines in (["Time,$^ kWh", *PLAIN], IMPORT_ONLY["days beside hours"]):
        assert data("inspect", lines, flags=["--plot", "a.png"])[0] == 0
        heights.append(len(imread("a.png")))
    assert 1.6 < heights[1] / heights[0] < 2

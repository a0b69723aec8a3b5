"""Archives, formats that are not read, and limits that hold before the work is done."""

import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from essm_env import InputError

LINES = ["time,load (kWh)", *(f"2024-06-17 {hour:02}:00,1" for hour in range(24))]
TEXT = "\n".join(LINES).encode()
HOURS = ";".join(map(str, range(1, 25)))


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(*cells, value=1):
    book = openpyxl.Workbook()
    for line in LINES:
        book.active.append(line.split(","))
    for row, column in cells:
        book.active.cell(row, column, value).number_format = "0.0"
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_a_zips_files_are_joined_or_chosen_and_the_rest_is_named(read_one):
    archive = zipped(a=TEXT, b=TEXT.replace(b"-17", b"-18"), bill=b"%PDF-1.4")
    series = read_one(archive)
    assert series.total == 48
    assert "No table was read from 'bill'." in series.notes
    assert read_one(archive, sheet="b").total == read_one(zipped(book=workbook())).total == 24


def test_empty_cells_with_a_style_are_no_part_of_a_sheet(read_one):
    assert read_one(workbook((1_048_576, 16_384), value=None)).total == 24


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b'{"values": [{"date": "2024-06-17 00:00", "value": 1}]}', "is JSON"),
        ('[{"a": 1}]'.encode("utf-16"), "is JSON"),
        (gzip.compress(b'<?xml version="1.0"?>\n<feed/>'), "is XML"),
        (b"<html><table>", "an HTML page"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\(xls\)"),
        (zipped(inner=zipped(a=TEXT)), "archive in an archive"),
        (gzip.compress(TEXT)[:-20], "damaged"),
        (f"Market;17/06/2024\n\n;{HOURS}\nPrice;{HOURS}\n".encode(), "hours run across"),
        (("time" + ",2024-06-17" * 9 + "\n00:00" + ",1" * 9).encode(), "dates or hours run across"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_refused_by_name(read, data, name):
    with pytest.raises(InputError, match=name):
        read(data)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_small_files_that_would_take_much_work_are_refused_under_a_cap_on_memory(tmp_path):
    files = {
        "far.xlsx": (workbook((1_048_576, 16_384)), "stray cells"),
        "wide.xlsx": (workbook(*((row, 16_384) for row in range(1, 26))), "stray cells"),
        "wide.csv": (TEXT.replace(b"\n", b"," * 16_384 + b"1\n"), "nearly all empty"),
        "empty.gz": (gzip.compress(TEXT + b",\n" * 10**6 + TEXT), "nearly all empty"),
        "bomb.gz": (gzip.compress(bytes(2**24)) * 100, "more than the limit"),
        "bomb.zip": (zipped(a=bytes(2**25)), "more than the limit"),
        "deep.json": (b"[" * 10**6, "is JSON"),
        "keys.toml": (b"a." * 10**5 + b"a = 1", "nested too deeply"),
        "arrays.toml": (b"a = " + b"[" * 10**6, "nested too deeply"),
        "schema.json": (b"[" * 10**6, "nested too deeply"),
    }
    for name, (data, _) in files.items():
        (tmp_path / name).write_bytes(data)
    code = """
import pathlib, resource, sys
from essm_env import InputError, load_scenario
from essm_env.data.options import ReadOptions
from essm_env.data.survey import survey_files
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
for path in map(pathlib.Path, sys.argv[1:]):
    try:
        if path.suffix == ".toml" or path.stem == "schema":
            load_scenario(path if path.suffix == ".toml" else path.parent)
        survey_files([path], ReadOptions())
    except InputError as error:
        print(error)
"""
    shown = subprocess.check_output(
        [sys.executable, "-c", code, *(tmp_path / n for n in files)], text=True
    )
    for line, (_, cause) in zip(shown.splitlines(), files.values(), strict=True):
        assert cause in line

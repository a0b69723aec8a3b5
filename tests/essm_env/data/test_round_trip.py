"""Known series, written in random layouts, orders, units and clocks, come back as they were."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from essm_env.data.options import ReadOptions
from essm_env.data.survey import survey_files

UNITS = {"kWh": (1, False), "Wh": (1000, False), "kW": (1, True), "W": (1000, True)}
FORMATS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]


def written(seed):
    """The bytes, the options that they need, and the kWh by home and start of interval."""
    generator = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    zone, minutes = one_of("Europe/Amsterdam", "America/Denver", "Asia/Kolkata"), one_of(15, 30, 60)
    order = one_of("time", "home", "day then home", "newest first", "newest day first", "shuffled")
    # Only rows in order can tell the two passes of a repeated hour apart.
    first = one_of("2024-06-17", "2024-03-29", *["2024-10-25"] * (order != "shuffled"))
    days = pd.date_range(first, periods=4, tz=zone)
    starts = pd.date_range(days[0], days[-1], freq=f"{minutes}min", inclusive="left")
    kwh = pd.DataFrame(
        generator.integers(1, 900, (len(starts), 3)) / 1000, starts, ["ann", "bo", "cy"]
    )

    clock, ends, unit = (
        one_of("local", "offset", "header", "preamble"),
        one_of(0, 1),
        one_of(*UNITS),
    )
    stamps = starts + ends * pd.Timedelta(minutes=minutes)
    stamps = stamps.tz_convert("UTC") if clock in ("header", "preamble") else stamps
    texts = stamps.strftime("%Y-%m-%d %H:%M%z" if clock == "offset" else one_of(*FORMATS))
    time = ("end time" if ends else "time") + " (UTC)" * (clock == "header")
    scale, is_power = UNITS[unit]
    rows = (kwh * scale * (60 / minutes if is_power else 1)).assign(**{time: texts})
    rows = rows.assign(day=starts.normalize(), at=starts)
    layout = one_of("wide", "long", "stacked")
    if layout != "wide":
        rows = rows.melt([time, "day", "at"], var_name="home", value_name="load")
    keys, rising = {
        "home": (["home", "at"], True),
        "day then home": (["day", "home", "at"], True),
        "newest first": (["at"], False),
        "newest day first": (["day", "at"], [False, True]),
    }.get(order, (["at"], True))
    rows = rows.sort_values([key for key in keys if key in rows], ascending=rising, kind="stable")
    rows = rows.sample(frac=1, random_state=seed) if order == "shuffled" else rows

    where = one_of("header", "preamble", "flag")
    names = {c: f"{c} ({unit})" for c in (*kwh, "load") if where == "header"}
    style = one_of({"sep": ","}, {"sep": ";", "decimal": ","}, {"sep": "\t"})

    def table(part, columns):
        part = part[[time, *columns]].rename(columns=names)
        return f"Unit: {unit}\n" * (where == "preamble") + part.to_csv(
            index=False, float_format="%.4f", **style
        )

    text = "All times are in UTC\n" * (clock == "preamble")
    if layout == "stacked":
        text += "\n".join(
            table(part.rename(columns={"load": home}), [home])
            for home, part in rows.groupby("home")
        )
    else:
        text += table(rows, list(kwh) if layout == "wide" else ["home", "load"])
    data = text.encode(one_of("utf-8", "utf-8-sig", "utf-16"))
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("download/meter.csv", data)
    options = ReadOptions(timezone=zone, unit=(unit,) * (where == "flag"))
    return one_of(data, data, gzip.compress(data), packed.getvalue()), options, kwh


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_the_same_values_at_the_same_instants(first, tmp_path):
    for seed in range(first, first + 50):
        data, options, kwh = written(seed)
        (tmp_path / "meter").write_bytes(data)
        (survey,) = survey_files([tmp_path / "meter"], options)
        found = {series.name.split()[0]: series for series in survey.series}
        assert sorted(found) == list(kwh), seed
        for home, series in found.items():
            assert series.starts.tolist() == kwh.index.as_unit("s").asi8.tolist(), seed
            assert series.values == pytest.approx(kwh[home].to_numpy()), seed
            assert not series.gaps, seed

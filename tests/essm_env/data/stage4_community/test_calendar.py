"""A scenario file's dates and clocks: series of other years, and the day-ahead market's day."""

import numpy as np
import pandas as pd
import pytest
from helpers import episode, make
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from essm_env import InputError, load_scenario


def hours(start, days, zone=None):
    return pd.date_range(start, periods=24 * days, freq="h", name="time", tz=zone)


def date_code(times):
    """A number that tells the month, the day and the hour: 22813 is 13:00 on 28 February."""
    return np.asarray(10_000 * times.month + 100 * times.day + times.hour)


def laid_over(folder, own, wanted):
    """The solar of a roof measured at the times `own`, in a scenario with the times `wanted`."""
    pd.DataFrame({"solar_kwh": date_code(own)}, own).to_csv(folder / "roof.csv")
    pd.DataFrame({"load_kwh": 1}, wanted).to_csv(folder / "home.csv")
    (folder / "street.toml").write_text(
        'format_version = 1\n[tariff]\nprice = 1\n[[households]]\nload = "home.csv"\n'
        'solar = { file = "roof.csv", every_year = true, counter = false }\n'
    )
    source = load_scenario(folder / "street.toml").source
    return source.solar[:, 0], " ".join(source.notes)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    first=st.dates(pd.Timestamp("2018-01-01").date(), pd.Timestamp("2021-12-31").date()),
    days=st.sampled_from([366, 367, 500, 731]),
    start=st.dates(pd.Timestamp("2015-01-01").date(), pd.Timestamp("2025-12-31").date()),
    zone=st.sampled_from([None, "Etc/GMT-10", "Etc/GMT+8"]),
)
def test_every_value_keeps_its_date(tmp_path_factory, first, days, start, zone):
    wanted = hours(start, 1100, zone)
    solar, _ = laid_over(tmp_path_factory.mktemp("years"), hours(first, days, zone), wanted)
    codes = date_code(wanted)
    leap = codes // 100 == 229
    assert np.array_equal(solar[~leap], codes[~leap])
    assert np.isin(codes[leap] - solar[leap], [0, 100]).all()  # its own, or the 28th's


@pytest.mark.parametrize(
    ("own", "wanted", "days", "note"),
    [
        (("2023-01-01", 365), "2024-02-28", [228, 228, 301], "2024-02-29, which repeats"),
        (("2022-03-01", 365), "2024-02-27", [227, 228, 228], "2024-02-29, which repeats"),
        (("2023-02-01", 60), "2024-02-28", [228, 228, 301], "2024-02-29, which repeats"),
        (("2020-01-01", 365), "2022-12-30", [1230, 1230, 101], "2022-12-31, which repeats"),
        (("2020-01-01", 366), "2023-02-27", [227, 228, 301], "29 February is left out of 2023"),
        (("2020-01-01", 366), "2024-02-28", [228, 229, 301], None),
        (("2023-01-01", 365), "2024-07-01", [701, 702, 703], None),
    ],
)
def test_a_day_that_is_repeated_or_dropped_gets_a_note(tmp_path, own, wanted, days, note):
    solar, notes = laid_over(tmp_path, hours(*own), hours(wanted, 3))
    assert solar.tolist() == [100 * day + hour for day in days for hour in range(24)]
    assert notes.count("repeats") + notes.count("left out") == bool(note)
    assert (note or "laid over") in notes


def test_a_reading_across_the_cut_keeps_its_energy(tmp_path):
    solar, _ = laid_over(tmp_path, hours("2020-01-01 00:30", 366), hours("2023-02-28", 2))
    assert solar[23:25] == approx([(22822 + 22823) / 2, (22923 + 30100) / 2])


def announcing(folder, times, top, market):
    """A scenario file whose prices count the hours."""
    columns = {"load_kwh": 1, "price (EUR/kWh)": np.arange(len(times)) + 1}
    pd.DataFrame(columns, times).to_csv(folder / "m.csv")
    (folder / "street.toml").write_text(
        f'format_version = 1\n{top}\n[tariff]\nprice = "m.csv"\n{market}\n'
        '[[households]]\nload = "m.csv"\n'
    )
    return load_scenario(folder / "street.toml")


@pytest.mark.parametrize("start", ["2024-03-28", "2024-07-01", "2024-10-24"])
@pytest.mark.parametrize(
    "zone", ["Europe/Amsterdam", "Europe/Helsinki", "Europe/Lisbon", "UTC", "UTC+1"]
)
def test_prices_are_announced_by_the_markets_clock(tmp_path, start, zone):
    times, keys = hours(start, 7, "UTC"), 'published = "day-ahead"\n'
    keys += "" if zone == "Europe/Amsterdam" else 'market_timezone = "Europe/Amsterdam"'
    scenario = announcing(tmp_path, times, f'timezone = "{zone}"', keys)
    env = make(scenario=scenario, split="all")
    days_known = episode(env)["obs"][:, env.unwrapped.observation_names.index("days_known")]
    market = times.tz_convert("Europe/Amsterdam")
    day = market.day_of_year
    for now in range(5 * 24):
        auctioned = day[now + 1 :] <= day[now] + (market.hour[now] >= 13)
        assert 24 * days_known[now] == approx(auctioned.sum()), market[now]
    assert ("market_timezone" in " ".join(scenario.source.notes)) == (zone == "Europe/Amsterdam")


def test_bands_keep_the_communitys_clock_beside_a_markets(tmp_path):
    keys = 'published = "day-ahead"\nmarket_timezone = "Europe/Berlin"\n'
    keys += 'bands = [{ price = 0, hours = "17-18" }]'
    scenario = announcing(tmp_path, hours("2024-07-01", 1), 'timezone = "Europe/Helsinki"', keys)
    assert np.flatnonzero(scenario.source.grid["price"] == 0).tolist() == [17]


@pytest.mark.parametrize(
    ("top", "keys", "message"),
    [
        ('timezone = "UTC"', 'market_timezone = "UTC"', 'no effect without published = "day'),
        ("", 'published = "day-ahead"\nmarket_timezone = "UTC"', "the community's own zone"),
        ('timezone = "UTC"', 'published = "day-ahead"\nmarket_timezone = "Oslo"', "Europe/Oslo"),
    ],
)
def test_a_market_zone_that_cannot_work_is_refused(tmp_path, top, keys, message):
    with pytest.raises(InputError, match=message):
        announcing(tmp_path, hours("2024-07-01", 1), top, keys)

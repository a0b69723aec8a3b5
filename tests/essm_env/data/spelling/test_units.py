"""Units that are easy to take for others."""

import pytest

from essm_env import InputError
from essm_env.data.spelling.units import find_unit, parse_unit

CENTS = ["snt", "gr", "cts €", "Cent € ", "ct EUR", "USc", "senti", "c$", "€c", "Rp.", "euro cents"]


def table(*headers):
    cells = ",20" * len(headers)
    return [",".join(["time", *headers]), *(f"2024-01-01 0{hour}:00{cells}" for hour in range(4))]


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        *((f"Price ({cents}/kWh)", 0.01) for cents in CENTS),
        ("Price in cents (EUR/kWh)", 0.01),
        ("price_ct_eur_per_kwh", 0.01),
        ("Price (ct) per kWh", 0.01),
        ("Price (€) per kWh", 1),
        ("EUR price per kWh", 1),
        ("Tariff C (EUR/kWh)", 1),
        ("Central (zł/kWh)", 1),
        ("GR EUR/MWh", 1e-3),
        ("CT price ($/MWh)", 1e-3),
    ],
)
def test_cents_are_told_from_whole_money(header, factor):
    unit = find_unit(header)
    assert (unit.quantity, unit.factor) == ("price", pytest.approx(factor))
    assert parse_unit(unit.label) == unit


@pytest.mark.parametrize("header", ["Tarifa (xy/kWh)", "Price per kWh", "Tariff C EUR/kWh"])
def test_unknown_money_needs_the_option(read_one, header):
    for unit in (None, "kWh"):
        with pytest.raises(InputError, match="no unit"):
            read_one(table(header), unit=unit)
    assert read_one(table(header), unit="ct/kWh").mean == pytest.approx(0.2)
    assert read_one(table(header), unit="/kWh").mean == pytest.approx(20)


def test_a_given_currency_skips_the_columns_of_others(read):
    assert list(read(table("PriceDKK", "PriceEUR"), unit="EUR/MWh")) == ["PriceEUR"]


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("Energy Wh (A)", "Wh"),
        ("Energy (C) [kWh]", "kWh"),
        ("Power W (A)", "W"),
        ("Current (A)", "a"),
        ("Cost of kWh (p)", "p"),
        ("Usage kWh ($)", "$"),
        ("CO2 (gr/kWh)", "g/kWh"),
        ("Load (mWh)", "mWh"),
        ("load (mwh)", "MWh"),
    ],
)
def test_lookalikes(header, label):
    assert find_unit(header).label == label


def test_a_balance_beside_counters_is_left_out(read):
    rows = [
        f"2024-01-{1 + n // 24:02} {n % 24:02}:00,{9000 + n + n // 2},{5000 + n + n // 3},"
        f"{4000 + min(n % 24, 24 - n % 24)}"
        for n in range(96)
    ]
    lines = ["time,Usage kWh,Solar kWh,Grid kWh", *rows]
    assert {name: one.total for name, one in read(lines).items()} == {
        "Usage kWh": 142,
        "Solar kWh": 126,
    }
    with pytest.raises(InputError, match="running count"):
        read(lines, columns=["Grid"])

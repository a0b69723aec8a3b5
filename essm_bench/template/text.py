"""Writing a commented scenario file for the meter files that a user has."""

import math
import os
from dataclasses import asdict
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from essm_bench.template.columns import Column
from essm_bench.template.roles import Community
from essm_env.data.notes import Note, left_out_lines, said_once
from essm_env.data.options import ReadOptions
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.units import currency_in
from essm_env.data.stage2_channels.stated_zones import STANDARD_TIME
from essm_env.data.stage3_series.series import SHORT_GAP_HOURS
from essm_env.data.stage3_series.zones import to_datetime
from essm_env.data.stage4_community.load import PLACEHOLDER
from essm_env.data.stage4_community.schema import FORMAT_VERSION
from essm_env.errors import InputError, plain

_KWH_A_HOUSEHOLD = 9
_HOURS_TO_CHARGE = 2
_LONGEST_FILLED_HOURS = 72

_TEMPLATE = """\
# A community for essm. Paths are relative to this file.
# Which column is whose load or solar was guessed from the names: check the households below.
# Results repeat each GUESS and UNSETTLED line until you delete it. Replace any "?".
format_version = {version}
name = {name}
{timezone}
currency = {currency}
slot_minutes = {slot_minutes}  # from 5 to 60, and a divisor of 60
{period}
max_gap_hours = {max_gap_hours:g}  # gaps up to this long are filled; longer ones are refused
{carbon}

[battery]  # a present-day one, which charges in two hours
capacity_kwh = {capacity_kwh}
charge_limit_kw = {limit_kw:.10g}  # if you change the capacity, change these two with it
discharge_limit_kw = {limit_kw:.10g}
charge_efficiency = 0.95
discharge_efficiency = 0.95
# min_soc = 0.1
# wear_per_kwh = 0.0
# may_sell = true  # it may export what it has stored
# may_buy = false  # it takes solar only

# [metering]  # without this, each home has its own meter
# shared = true  # one meter for all, so that a home's surplus serves its neighbours first
# local_fee = 0.0  # the network's charge for a kWh between neighbours
# sellers_share = 0.5  # the part of the gain from such a kWh that goes to the home that gave it
# fixed_a_month = 0.0  # for each meter. There is fixed_a_day too.

# [[metering.demand_charges]]  # on the shared meter, in each calendar month; give any number
# price = 12.0  # for each kW. Or steps of [up to kW, money]: steps = [[5, 15.0], [inf, 25.0]]
# hours = "15:00-21:00"
# days = "weekdays"
# minutes = 60  # the metering interval

# For a roof or a lift that belongs to all, head its table below with [[common]].

# [today]  # what the homes pay now, if that differs. essm size measures savings from it.
# price = 0.32
# fixed_a_day = 0.9  # for each home

# [cars]  # without this, no home has a car
# charger_kw = 7.4
# share = 0.5  # of the homes, with generated sessions. A charger's log goes in [cars.sessions].

[tariff]  # a kWh from the grid costs factor * price + adder
{price}
# In place of the price, the key urdb can name a JSON record of the U.S. Utility Rate Database.
# factor = 1.0
# adder = 0.0
# published = "day-ahead"  # for a series: tomorrow's prices are known from 13:00

# [[tariff.bands]]  # replaces the price at these times; the last band that applies wins
# price = 0.45
# hours = "16:00-21:00"
# days = "weekdays"
# months = [6, 7, 8, 9]

{export_tariff}

# [connection]
# import_limit_kw = 30
# lost_load_price = 5.0  # for each kWh that goes unserved

# [splits]  # without this, every fourth week is for testing
# test = {{ start = {test_start} }}

[defaults]  # flexibility is modelled, not measured; a household may set its own
least_share = 1  # the share of the load that cannot be shed: all of it. The paper has [0.3, 0.7]
# beta = [0.5, 0.7]  # the most of its flexible load that a household sheds, on average
# alpha = [0.4, 0.9]  # the weight of discomfort; scaled to the mean price if not given
"""


def scenario_text(
    community: Community,
    failed: dict[Path, InputError],
    logs: list[dict[str, Any]],
    options: ReadOptions,
    out: Path,
) -> str:
    """The file's text, but for its marks. What the user should know is added to the community."""
    picks, notes, rates = community.picks(), community.notes, community.rates
    homes = [pick for pick in picks if pick.series.unit.kind == "energy"]
    loads = [pick.series for pick in homes if pick.role != "solar" and not _is_typical(pick)]
    first, last = min((s.start for s in loads), default=0), max((s.end for s in loads), default=0)

    def moved(pick: Column) -> bool:
        """Solar of another year, and any typical year, is laid over the years of the loads."""
        apart = pick.series.end <= first or pick.series.start >= last
        return bool(loads) and (_is_typical(pick) or (pick.role == "solar" and apart))

    timezone, zone = _timezone(picks, options, community)
    period, max_gap_hours, end = _period([pick for pick in picks if not moved(pick)], zone, notes)
    gaps = [math.ceil(gap.hours) for pick in picks if moved(pick) for gap in pick.series.gaps]
    step = max((pick.series.step for pick in homes), default=3600)
    questions = [text for p in picks for key, text in p.survey.questions.items() if key != "year"]
    community.unsettled[:0] = [("", str(fault)) for fault in (*failed.values(), *questions)]

    def source(*parts: Column) -> str:
        tables = [_source(pick, out.parent, moved(pick)) for pick in parts]
        return tables[0] if len(tables) == 1 else "[\n    " + ",\n    ".join(tables) + ",\n]"

    def rate(key: str) -> str:
        """Several series, such as a market's zones, are for the user to choose from."""
        if len({one.series.mean for one in rates[key]}) == 1:
            return source(rates[key][0])
        shown = rates[key][:20]
        each = [f"{c.recording.label}:{c.series.name} ({c.series.mean:.4g})" for c in shown]
        advice = f"Name its column, or give --role COLUMN={key}."
        community.unsettled.append(("", f"Which is your {key}: {', '.join(each)}? {advice}"))
        return _source(rates[key][0], out.parent, False, "?")

    money = sorted({_currency(pick) for pick in picks if pick.series.unit.kind == "price"} - {""})
    if len(money) > 1:
        fault = f"Prices are in {' and '.join(money)}. Use one currency, or give a scale."
        community.unsettled.append(("", fault))
    export_tariff = "# [export_tariff]  # paid for exported solar; keys as above\n# price = 0.05"
    if "export_price" in rates:
        export_tariff = f"[export_tariff]\nprice = {rate('export_price')}"
    carbon = "# carbon = 0.4  # kg of CO2 a kWh from the grid, or a file"
    capacity_kwh = _KWH_A_HOUSEHOLD * max(len(community.homes) + len(failed), 1)
    text = _TEMPLATE.format(
        version=FORMAT_VERSION,
        name=_quoted(out.stem),
        timezone=timezone,
        currency=_quoted(money[0] if len(money) == 1 else ""),
        slot_minutes=next((m for m in (15, 30) if step <= 60 * m), 60),
        period=period,
        max_gap_hours=max([max_gap_hours, *gaps]),
        carbon=f"carbon = {rate('carbon')}" if "carbon" in rates else carbon,
        capacity_kwh=capacity_kwh,
        limit_kw=capacity_kwh / _HOURS_TO_CHARGE,
        price=f"price = {rate('price')}" if "price" in rates else PLACEHOLDER,
        export_tariff=export_tariff,
        test_start=to_datetime(end - 7 * DAY, zone).date(),
    )
    for name, roles in community.homes.items():
        text += f"\n[[households]]\nname = {_quoted(name)}\n"
        if "grid_export" in roles and "solar" not in roles:
            text += "# With grid flows alone, the solar that is used at home is unseen.\n"
        text += "".join(f"{role} = {source(*parts)}\n" for role, parts in roles.items())
    if not (homes or failed or logs):
        fault = "No file has a household's load, solar, import or export at least every hour."
        community.unsettled.append(("", fault))
    for file in [_relative(str(path), out.parent) for path in failed] or ["?"] * (
        not homes and not logs
    ):
        text += f'\n[[households]]\nload = {{ file = {_quoted(file)}, column = "?" }}\n'
    for log in logs:
        keys = log | {"file": _relative(log["file"], out.parent)}
        if not keys.keys() & {"household_column", "charger_column"}:
            keys["household"] = (
                "?" if len(community.homes) > 1 else next(iter(community.homes), "car")
            )
        notes.append(
            (log["file"], "It is a charger's log. Its columns were guessed by their names.")
        )
        text += "\n[[cars.sessions]]\n" + "".join(f"{k} = {_toml(v)}\n" for k, v in keys.items())
    return text


def marks_of(community: Community) -> list[str]:
    """What the user should check, as it is printed and as it stands at the top of the file."""
    lines = [f"UNSETTLED: {line}" for line in said_once(community.unsettled)]
    lines += [f"GUESS: {line}" for line in said_once(community.notes)]
    return lines + left_out_lines(community.left_out)


def with_marks(text: str, lines: list[str]) -> str:
    marks = "".join(f"# {plain(line)}\n" for line in lines)
    return text.replace("\nformat_version", f"\n{marks}format_version", 1)


def _is_typical(pick: Column) -> bool:
    return pick.channel.stamps.zone == STANDARD_TIME


def _currency(pick: Column) -> str:
    unit, channel = pick.series.unit, pick.channel
    named = currency_in(f"{unit.label} {channel.column} {channel.about}")
    return named or "GBP" * (unit.label == "p/kWh") or currency_in(channel.title)


def _quoted(text: str) -> str:
    """A TOML string."""
    if any("\ud800" <= letter <= "\udfff" for letter in text):
        raise InputError(f"The name {plain(text)} is not valid Unicode. Rename the file.")
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'


def _relative(file: str, folder: Path) -> str:
    """A path from the folder, unless the two share nothing but the root."""
    path, folder = Path(os.path.abspath(file)), folder.resolve()
    if path.parts[:2] != folder.parts[:2]:
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


def _source(pick: Column, folder: Path, every_year: bool, column: str | None = None) -> str:
    """An inline table that reads the series again exactly as it was read now."""
    recording, series, options = pick.recording, pick.series, pick.recording.options
    files = tuple(dict.fromkeys(_relative(sheet.file, folder) for sheet in recording.sheets))
    sheets = dict.fromkeys(s.sheet for s in recording.sheets if s.source != s.file)
    counter = options.counter if series.unit.quantity == "energy" else None
    values: dict[str, object] = {"column": column or series.name} | asdict(options)
    values |= {
        "sheet": options.sheet or "|".join(sheets) or None,
        "unit": None if recording.stated_unit(series.name) else series.unit.label,
        "timezone": "?" if "timezone" in pick.survey.questions else None,
        "date_order": pick.channel.stamps.date_order,
        "counter": series.counter or counter,
        "year": options.year if _is_typical(pick) else None,
        "every_year": every_year or None,
        "scale": pick.scale if pick.scale != 1 else None,
    }
    given = {key: value for key, value in values.items() if value not in (None, ())}
    given |= dict.fromkeys(given.keys() & pick.survey.questions.keys() - {"year"}, "?")
    return _toml({"file": files} | given)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(own)}" for key, own in value.items()) + " }"
    if isinstance(value, tuple | list):
        return _toml(value[0]) if len(value) == 1 else f"[{', '.join(map(_toml, value))}]"
    return _quoted(value) if isinstance(value, str) else str(value).lower()


def _timezone(
    picks: list[Column], options: ReadOptions, community: Community
) -> tuple[str, tzinfo | None]:
    """The line that names the zone, and the zone."""
    # Stamps in UTC say least about where the homes are.
    zoned = [pick.series for pick in picks if pick.series.zone]
    best = min(
        zoned,
        key=lambda one: (one.zone == UTC, not isinstance(one.zone, ZoneInfo), one.zone_guessed),
        default=None,
    )
    if best is None and options.timezone:
        return f"timezone = {_quoted(options.timezone)}", None
    if best is None:
        return '# timezone = "Europe/Paris"  # without it, stamps are taken as they stand', None
    # Local stamps line up with stamps in UTC only if their zone is known.
    local = [pick for pick in picks if not pick.series.zone or pick.series.zone_guessed]
    if 0 < len(local) < len(picks) and not (best.zone_remarked and best.zone != UTC):
        advice = f"Name the local zone, as in {options.spell('timezone', 'Europe/Paris')}."
        fault = "It has local stamps, and other files give their zone."
        community.unsettled.append((local[0].recording.label, f"{fault} {advice}"))
        return 'timezone = "?"', None
    if not options.timezone:
        note = f"The time zone {best.zone} fits the stamps. Tariff bands follow its clock."
        community.notes.append(("", note))
    return f"timezone = {_quoted(str(best.zone))}", best.zone


def _period(picks: list[Column], zone: tzinfo | None, notes: list[Note]) -> tuple[str, float, int]:
    """The lines for ``start`` and ``end``, the longest gap to fill, and the period's end."""
    start = max((pick.series.start for pick in picks), default=0)
    end = min((pick.series.end for pick in picks), default=20_000 * DAY)
    gaps = sorted(gap for pick in picks for gap in pick.series.gaps_in(start, end))
    stretches, since = [], start
    for gap in gaps:
        if gap.hours > _LONGEST_FILLED_HOURS:
            stretches.append((since, gap.start))
            since = max(since, gap.end)
    mark = "" if stretches else "# "
    if stretches:
        start, end = max([*stretches, (since, end)], key=lambda pair: pair[1] - pair[0])
        note = f"start and end leave out gaps of more than {_LONGEST_FILLED_HOURS} hours"
        notes.append(("", f"The keys {note}, and keep the longest stretch without one."))
    inside = [gap for gap in gaps if gap.end > start and gap.start < end]
    longest = max(inside, key=lambda gap: gap.hours, default=None)
    max_gap_hours = max(SHORT_GAP_HOURS, math.ceil(longest.hours) if longest else 0)
    if longest and max_gap_hours > SHORT_GAP_HOURS:
        found = f"A gap of {longest.hours:.4g} hours ends here"
        advice = "To leave it out, lower that and set start or end."
        notes.append((longest.where, f"{found}, so max_gap_hours is {max_gap_hours:g}. {advice}"))
    first, last = (f"{to_datetime(seconds, zone):%Y-%m-%dT%H:%M:%S}" for seconds in (start, end))
    lines = f"{mark}start = {first}  # without these two, all the time that every series covers\n"
    return f"{lines}{mark}end = {last}", max_gap_hours, end

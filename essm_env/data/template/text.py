"""Writing a commented scenario file for the meter files that a user has."""

import math
import os
from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from essm_env.data.options import ReadOptions
from essm_env.data.spelling.dates import DAY
from essm_env.data.stage3_series.series import SHORT_GAP_HOURS
from essm_env.data.stage3_series.zones import to_datetime
from essm_env.data.stage4_community.schema import FORMAT_VERSION
from essm_env.data.template.roles import Community, Pick
from essm_env.errors import InputError, plain

_PLACEHOLDER_PRICE = 0.30
_KWH_A_HOUSEHOLD = 9
_LONGEST_FILLED_HOURS = 72

_TEMPLATE = """\
# A community for essm. Paths are relative to this file.
# Which column is whose load or solar was guessed from the names: check the households below.
{notes}format_version = {version}
name = {name}
{timezone}
currency = {currency}
slot_minutes = {slot_minutes}  # from 5 to 60, and a divisor of 60
{period}
max_gap_hours = {max_gap_hours:g}  # gaps up to this long are filled; longer ones are refused
{carbon}

[battery]
capacity_kwh = {capacity_kwh}
# charge_limit_kw = {limit_kw:g}
# discharge_limit_kw = {limit_kw:g}
# charge_efficiency = 0.8
# discharge_efficiency = 0.8
# min_soc = 0.1
# wear_per_kwh = 0.0

[tariff]  # a kWh from the grid costs factor * price + adder
{price}
# factor = 1.0
# adder = 0.0

# [[tariff.bands]]  # replaces the price at these times; the last band that applies wins
# price = 0.45
# hours = "16:00-21:00"
# days = "weekdays"
# months = [6, 7, 8, 9]

{export_tariff}

# [splits]  # without this, every fourth week is for testing
# test = {{ start = {test_start} }}

[defaults]  # modelled, not measured; a household may set its own
least_share = [0.3, 0.7]  # the share of the load that cannot be shed; 1 is no flexibility
beta = [0.5, 0.7]  # the most of its flexible load that a household sheds, on average
# alpha = [0.4, 0.9]  # the weight of discomfort; scaled to the mean price if not given
"""


def scenario_text(community: Community, options: ReadOptions, out: Path) -> str:
    """The file's text. Choices that the user should know of are added to the community's notes."""
    picks, notes = community.picks(), community.notes
    timezone, zone = _timezone(picks, options, notes)
    period, max_gap_hours, end = _period(picks, zone, notes)
    step = max(pick.series.step for pick in picks if pick.series.unit.kind == "energy")

    def source(*parts: Pick) -> str:
        tables = [_source(pick, options, out.parent) for pick in parts]
        return tables[0] if len(tables) == 1 else "[\n    " + ",\n    ".join(tables) + ",\n]"

    price = f"price = {_PLACEHOLDER_PRICE}  # a placeholder: put in your own, or name a file"
    if community.price:
        price = f"price = {source(community.price)}"
    else:
        notes.append(f"No file has prices, so the tariff is a flat {_PLACEHOLDER_PRICE:.2f} a kWh.")
    export_tariff = "# [export_tariff]  # paid for exported solar; keys as above\n# price = 0.05"
    if community.export_price:
        export_tariff = f"[export_tariff]\nprice = {source(community.export_price)}"
    carbon = "# carbon = 0.4  # kg of CO2 a kWh from the grid, or a file"
    if community.carbon:
        carbon = f"carbon = {source(community.carbon)}"
    capacity_kwh = _KWH_A_HOUSEHOLD * len(community.homes)
    text = _TEMPLATE.format(
        notes="".join(f"# {plain(note)}\n" for note in notes),
        version=FORMAT_VERSION,
        name=_quoted(out.stem),
        timezone=timezone,
        currency=_quoted(community.price.series.unit.currency if community.price else ""),
        slot_minutes=next((m for m in (15, 30) if step <= 60 * m), 60),
        period=period,
        max_gap_hours=max_gap_hours,
        carbon=carbon,
        capacity_kwh=capacity_kwh,
        limit_kw=0.15 * capacity_kwh,
        price=price,
        export_tariff=export_tariff,
        test_start=to_datetime(end - 7 * DAY, zone).date(),
    )
    for home in community.homes:
        text += f"\n[[households]]\nname = {_quoted(home.name)}\n"
        if "grid_export" in home.roles and "solar" not in home.roles:
            text += "# With grid flows alone, the solar that is used at home is unseen.\n"
        text += "".join(f"{role} = {source(*parts)}\n" for role, parts in home.roles.items())
    return text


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


def _source(pick: Pick, options: ReadOptions, folder: Path) -> str:
    """An inline table that reads the series again exactly as it was read now."""
    recording, series = pick
    files = [_quoted(_relative(f, folder)) for f in dict.fromkeys(s.file for s in recording.sheets)]
    sheets = {sheet.sheet for sheet in recording.sheets if sheet.source != sheet.file}
    texts = {
        "column": series.name,
        "sheet": options.sheet or (sheets.pop() if len(sheets) == 1 else None),
        "unit": None if recording.stated_unit(series.name) else series.unit.label,
        "stamps": options.stamps,
        "date_order": recording.channels[series.name][0].stamps.date_order,
        "decimal": options.decimal,
        "duplicates": options.duplicates,
        "encoding": options.encoding,
    }
    keys = {"file": files[0] if len(files) == 1 else f"[{', '.join(files)}]"}
    keys |= {key: _quoted(text) for key, text in texts.items() if text}
    if series.counter or (options.counter is False and series.unit.quantity == "energy"):
        keys["counter"] = str(series.counter).lower()
    return "{ " + ", ".join(f"{key} = {value}" for key, value in keys.items()) + " }"


def _timezone(
    picks: list[Pick], options: ReadOptions, notes: list[str]
) -> tuple[str, tzinfo | None]:
    """The line that names the zone, and the zone."""
    # Stamps in UTC say least about where the homes are.
    zoned = [pick.series for pick in picks if pick.series.zone]
    best = min(
        zoned,
        key=lambda one: (one.zone == UTC, not isinstance(one.zone, ZoneInfo), one.zone_guessed),
        default=None,
    )
    if best is None:
        return '# timezone = "Europe/Paris"  # without it, stamps are taken as they stand', None
    if not options.timezone:
        notes.append(f"The time zone {best.zone} fits the stamps; tariff bands follow its clock.")
        if best.zone_guessed or len(zoned) < len(picks):
            _refuse_mixed_clocks(picks, options)
    return f"timezone = {_quoted(str(best.zone))}", best.zone


def _refuse_mixed_clocks(picks: list[Pick], options: ReadOptions) -> None:
    """Local stamps line up with stamps in UTC only if their zone is known."""
    local = [pick for pick in picks if not pick.series.zone or pick.series.zone_guessed]
    if len(local) < len(picks):
        raise InputError(
            f"{local[0].recording.label} has local stamps, and other files give their zone. Name "
            f"the local zone, as in {options.spell('timezone', 'Europe/Paris', 'UTC+10')}."
        )


def _period(picks: list[Pick], zone: tzinfo | None, notes: list[str]) -> tuple[str, float, int]:
    """The lines for ``start`` and ``end``, the longest gap to fill, and the period's end."""
    start, end = max(p.series.start for p in picks), min(p.series.end for p in picks)
    gaps = sorted(g for p in picks for g in p.series.gaps if g.end > start and g.start < end)
    stretches, since = [], start
    for gap in gaps:
        if gap.hours > _LONGEST_FILLED_HOURS:
            stretches.append((since, gap.start))
            since = max(since, gap.end)
    mark = "" if stretches else "# "
    if stretches:
        start, end = max([*stretches, (since, end)], key=lambda pair: pair[1] - pair[0])
        notes.append(
            f"There are gaps of more than {_LONGEST_FILLED_HOURS} hours, so start and end are "
            "those of the longest stretch without one."
        )
    inside = [gap for gap in gaps if gap.end > start and gap.start < end]
    longest = max(inside, key=lambda gap: gap.hours, default=None)
    max_gap_hours = max(SHORT_GAP_HOURS, math.ceil(longest.hours) if longest else 0)
    if longest and max_gap_hours > SHORT_GAP_HOURS:
        notes.append(
            f"A gap of {longest.hours:.4g} hours ends at {longest.where}, so max_gap_hours is "
            f"{max_gap_hours:g}. Lower it and set start or end to leave the gap out."
        )
    first, last = (f"{to_datetime(seconds, zone):%Y-%m-%dT%H:%M:%S}" for seconds in (start, end))
    lines = f"{mark}start = {first}  # without these two, all the time that every series covers\n"
    return f"{lines}{mark}end = {last}", max_gap_hours, end

"""What `essm data inspect` and `essm data init` do with a charger's log."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from essm_bench.terminal import print_table, say
from essm_env.data.notes import Doubt, Note, said_once
from essm_env.data.options import ReadOptions
from essm_env.data.spelling.words import fold
from essm_env.data.stage2_channels.session_logs import SessionLogError
from essm_env.data.stage3_series.zones import parse_zone, to_datetime
from essm_env.data.stage4_community.charging_log import NoZoneError, read_log
from essm_env.data.stage4_community.schema import SessionsSpec
from essm_env.data.survey import Survey, survey_files
from essm_env.errors import InputError

_BAR = 30  # characters, for the busiest hour


def apart(
    paths: list[Path], reading: ReadOptions, columns: Sequence[str]
) -> tuple[list[Survey], list[SessionLogError]]:
    """The meters' files, surveyed, and the logs among them."""
    logs: list[SessionLogError] = []
    while paths:
        try:
            return survey_files(paths, reading, columns), logs
        except SessionLogError as log:
            logs.append(log)
            paths = [path for path in paths if str(path) != log.keys["file"]]
    return [], logs


def keys_for(log: SessionLogError, reading: ReadOptions) -> dict[str, Any]:
    """Those of [cars.sessions]: the guessed columns, and the flags that a log takes."""
    flags = {key: value for key, value in asdict(reading).items() if value not in (None, ())}
    taken = {key: flags[key] for key in SessionsSpec.reading_keys if key in flags}
    taken.pop("timezone", None)  # It is the community's.
    return {"file": log.keys["file"]} | log.keys | taken


def described(log: SessionLogError, reading: ReadOptions) -> dict[str, Any]:
    """What a log holds. Its hours are on the clock of `--timezone`, or else on its own or UTC's."""
    if log.keys["energy"] == "?":
        raise InputError(f"{log} No column's name says that it holds the energy.")
    whose = {} if "household_column" in log.keys else {"household": "one"}
    spec = SessionsSpec.model_validate(log.keys | whose).model_copy(update={"reading": reading})
    zone, notes = parse_zone(reading.timezone) if reading.timezone else None, list[Note]()
    try:
        sessions = read_log(spec, Path(), zone, notes)
    except NoZoneError:
        zone, notes = UTC, [("", "Times are shown in UTC. Give --timezone for the local ones.")]
        sessions = read_log(spec, Path(), zone, notes)
    whole = [one for one in sessions if np.isfinite(one[:3]).all()]
    if not whole:
        raise InputError(f"{log.keys['file']} has no session with both times and an energy.")
    if lacking := len(sessions) - len(whole):
        notes.append(("", f"{lacking:,} session(s) lack a time or an energy, and are not counted."))
    arrivals = [to_datetime(int(one.plug_in), zone) for one in whole]
    said, drivers = said_once(notes), {fold(one.driver) or one.driver for one in whole}
    return {
        "keys": log.keys,
        "sessions": len(whole),
        "total_kwh": float(sum(one.kwh for one in whole)),
        "median_stay_hours": float(np.median([one.plug_out - one.plug_in for one in whole]) / 3600),
        "drivers": len(drivers) if spec.household_column else None,
        "chargers": len({one.charger for one in whole}) if spec.charger_column else None,
        "first": min(arrivals).isoformat(),
        "last": max(arrivals).isoformat(),
        "arrivals_by_hour": np.bincount([one.hour for one in arrivals], minlength=24).tolist(),
        "notes": said,
        "unsettled": [note for note in said if isinstance(note, Doubt)],
    }


def show(log: dict[str, Any]) -> None:
    keys = dict(log["keys"])
    figures = {
        "Sessions": f"{log['sessions']:,}",
        "Energy": f"{log['total_kwh']:,.3f} kWh",
        "Median stay": f"{log['median_stay_hours']:.1f} h",
        **{name.title(): f"{log[name]:,}" for name in ("drivers", "chargers") if log[name]},
        **{f"{end.title()} arrival": log[end][:16].replace("T", " ") for end in ("first", "last")},
    }
    print_table(list(figures), [list(figures.values())], f"{keys.pop('file')}, a charger's log")
    say("")
    say("Arrivals in each hour of the day. If these are unlike the site's, its clock is shifted.")
    counts = log["arrivals_by_hour"]
    for hour, count in enumerate(counts):
        say(f"{hour:02}:00 {count:>7,} {'#' * -(-_BAR * count // max(counts))}".rstrip())
    say(f"- Guessed by the names: {'; '.join(f'{key} is {own!r}' for key, own in keys.items())}.")
    for note in log["notes"]:
        say(f"- {note}")

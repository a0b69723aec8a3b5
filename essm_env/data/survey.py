"""Everything in a set of files, for someone who has not yet said which columns matter."""

from collections.abc import Sequence
from dataclasses import dataclass

from essm_env.data.options import ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.units import parse_unit
from essm_env.data.stage3_series.intervals import UnclearCounterError
from essm_env.data.stage3_series.recording import Recording, expand, group_sheets, read_files
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import parse_zone
from essm_env.errors import InputError, suggest


@dataclass
class Survey:
    """A recording's series, and the columns of numbers that were left out, each with the reason."""

    recording: Recording
    series: list[Series]
    left_out: dict[str, str]


def survey_files(
    patterns: Sequence[str], options: ReadOptions, columns: Sequence[str] = ()
) -> list[Survey]:
    """The series of all columns that have a unit, or of the named ``columns``."""
    if not patterns:
        raise InputError("Name at least one meter or price file.")
    for unit in options.unit:
        parse_unit(unit)
    if options.timezone:
        parse_zone(options.timezone)
    paths = list(dict.fromkeys(path for pattern in patterns for path in expand(pattern)))
    recordings = group_sheets(read_files(paths, options), options)
    for column in columns:
        if not any(recording.find(column) for recording in recordings):
            names = [name for recording in recordings for name in recording.channels]
            raise InputError(f"No file has a column {column!r}.{suggest(column, names)}")
    surveys = []
    for recording in recordings:
        named = [name for column in columns for name in recording.find(column)]
        if named or not columns:
            surveys.append(_survey(recording, named))
    return surveys


def _survey(recording: Recording, named: list[str]) -> Survey:
    units = recording.usable(named)
    left_out = {}
    for name in named or recording.channels:
        if name not in units:
            stated = recording.stated_unit(name)
            left_out[name] = f"in {stated.label}" if stated else "no unit"
    if not units:
        raise recording.no_unit_error([n for n in left_out if recording.stated_unit(n) is None])
    series, unclear = [], {}
    for name, unit in units.items():
        try:
            series.append(recording.series(name, unit))
        except UnclearCounterError as error:
            unclear[name] = error
    for name, reason in unclear.items():
        # Beside counters, the grid's is a balance that runs both ways, and they say it all.
        if named or not words.is_net(name) or sum(one.counter for one in series) < 2:
            raise reason
        left_out[name] = "a count that runs both ways"
    given = [parse_unit(unit) for unit in recording.options.unit]
    for one in series:
        overruled = [unit.label for unit in given if unit.kind == one.unit.kind]
        if overruled and one.unit not in given:
            one.notes.append(f"The file says {one.unit.label}, which overrules {overruled[0]}.")
    return Survey(recording, series, left_out)

"""Everything in a set of files, for someone who has not yet said which columns matter."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from essm_env.data.notes import NO_UNIT
from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.units import parse_unit
from essm_env.data.stage2_channels.sheets import read_files
from essm_env.data.stage3_series import gate
from essm_env.data.stage3_series.advice import with_advice
from essm_env.data.stage3_series.recording import Recording, expand, group_sheets
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import parse_zone
from essm_env.errors import InputError, suggest


@dataclass
class Survey:
    """A recording's series, and the columns of numbers that were left out, each with the reason.

    ``questions`` has the message for each option that was only tried.
    """

    recording: Recording
    series: list[Series]
    left_out: dict[str, str]
    questions: dict[str, str] = field(default_factory=dict)


def paths_of(patterns: Sequence[str], options: ReadOptions) -> list[Path]:
    if not patterns:
        raise InputError("Name at least one meter or price file.")
    for unit in options.unit:
        parse_unit(unit)
    if options.timezone:
        parse_zone(options.timezone)
    return list(dict.fromkeys(path for pattern in patterns for path in expand(pattern)))


def selected(recording: Recording, text: str) -> list[str]:
    """The channels that "COLUMN", "FILE:COLUMN" or "FILE" means. FILE may be a pattern."""
    paths, splits = [Path(s.file) for s in recording.sheets], (text.partition, text.rpartition)
    for file, _, column in [("", "", text), *(split(":") for split in splits), (text, "", "")]:
        ours = not file or any(file in (str(path), path.stem) or path.match(file) for path in paths)
        if ours and (names := recording.find(column) if column else recording.plain()):
            return names
    return []


def check_selected(surveys: list[Survey], texts: Sequence[str]) -> None:
    for text in (t for t in texts if not any(selected(one.recording, t) for one in surveys)):
        names = [name for one in surveys for name in one.recording.channels]
        raise InputError(f"No file has a column {text!r}.{suggest(text, names)}")


def survey_files(
    paths: list[Path], options: ReadOptions, columns: Sequence[str] = ()
) -> list[Survey]:
    """The series of the named ``columns`` in files that have any, and all with a unit in others."""
    read = cache(partial(read_files, paths))

    def survey_all(tried: ReadOptions) -> list[Survey]:
        recordings = group_sheets(read(tried.for_parsing()), tried)
        named = [[name for text in columns for name in selected(one, text)] for one in recordings]
        optional = any(named) or any(one.plain() for one in recordings)
        return [
            _survey(one, own, optional and not own and (bool(columns) or not one.plain()))
            for one, own in zip(recordings, named, strict=True)
        ]

    return with_advice(survey_all, options, lambda surveys: [s for x in surveys for s in x.series])


def survey_patiently(
    paths: list[Path], options: ReadOptions, columns: Sequence[str]
) -> tuple[list[Survey], dict[Path, InputError]]:
    """The same with a trial answer to each open question, and why some files still fail."""
    try:
        return survey_files(paths, options, columns), {}
    except InputError as error:
        if len(paths) == 1:
            if not isinstance(error, OpenQuestionError):
                return [], {paths[0]: error}
            tried = options.answered(error.option, error.choices[0])
            surveys, failed = survey_patiently(paths, tried, columns)
            for survey in surveys:
                survey.questions[error.option] = str(error)
            return surveys, failed
    alike: dict[ReadOptions, dict[Path, list[Survey]]] = {}
    surveys, failed = [], {}
    for path in paths:
        own, fault = survey_patiently([path], options, columns)
        failed |= fault
        alike.setdefault(own[0].recording.options if own else options, {})[path] = own
    for tried, files in alike.items():  # Those with the same answers may continue one another.
        apart = [survey for own in files.values() for survey in own]
        try:
            joined = survey_files([path for path in files if files[path]], tried, columns)
            surveys += [replace(survey, questions=apart[0].questions) for survey in joined]
        except InputError as error:
            surveys += [replace(one, questions=one.questions | {"": str(error)}) for one in apart]
    return surveys, failed


def _survey(recording: Recording, named: list[str], optional: bool) -> Survey:
    units = recording.usable(named)
    left_out = {
        name: "not named" if named and name not in named else recording.why_left_out(name)
        for name in recording.channels
        if name not in units
    }
    if not units and not optional:
        raise recording.no_unit_error([name for name in left_out if left_out[name] == NO_UNIT])
    series, unclear = [], {}
    for name, unit in units.items():
        try:
            series.append(recording.series(name, unit))
        except InputError as error:
            unclear[name] = error
    for name, reason in unclear.items():
        # Beside counters, the grid's is a balance that runs both ways, and they say it all.
        both_ways = isinstance(reason, OpenQuestionError) and reason.option == "counter"
        both_ways &= not named and words.is_net(name) and sum(one.counter for one in series) > 1
        if not both_ways and not optional:
            raise reason
        left_out[name] = "a count that runs both ways" if both_ways else str(reason)
    given = [parse_unit(unit) for unit in recording.options.unit]
    for one in series:
        overruled = [unit.label for unit in given if unit.kind == one.unit.kind]
        if overruled and one.unit not in given:
            one.notes += [f"The file says {one.unit.label}, so it is not read as {overruled[0]}."]
        if one.unit.kind == "energy" and not recording.options.trust_values:
            one.notes += gate.check_size(one.values, one.ends - one.starts)
    return Survey(recording, series, left_out)

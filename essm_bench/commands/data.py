"""`essm data inspect` and `essm data init`: from meter files to a scenario file."""

import json as jsonlib
import os
import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from essm_bench.terminal import print_table, say
from essm_env.data.notes import HOW_TO_TRUST, NO_UNIT, Doubt, Note, left_out_lines, said_once
from essm_env.data.options import ReadOptions
from essm_env.errors import InputError
from essm_env.files import digest, write_whole

if TYPE_CHECKING:
    from essm_env.data.stage3_series.series import Series
    from essm_env.data.survey import Survey

_FORMAT_VERSION = 1
_DRAFT = "\n# Until you edit this draft, init may replace it: "

Reading = Annotated[
    ReadOptions | None,
    Parameter(name="*", group="Reading", negative_iterable=(), show_default=False),
]
Columns = Annotated[tuple[str, ...], Parameter(group="Reading", negative=(), show_default=False)]


def _paths(files: tuple[str, ...], reading: ReadOptions, *outputs: Path | None) -> list[Path]:
    from essm_env.data.survey import paths_of  # It brings pandas.

    paths = paths_of(files, reading)
    for output in filter(None, outputs):
        if output.exists() and any(map(output.samefile, paths)):
            raise InputError(f"{output} is one of the files to read; name another to write.")
    return paths


def inspect(
    *files: str,
    json: Path | None = None,
    plot: Path | None = None,
    column: Columns = (),
    reading: Reading = None,
) -> None:
    """Show what is read from meter and price files: CSV, TSV, xlsx or NEM12, also in gzip or zip.

    Files with the same columns that follow one another in time are joined. Of a charger's log it
    shows the sessions, their energy, and the hours at which they arrive.

    Args:
        files: The files, or patterns such as "prices/*.csv".
        json: Also write the result to this file.
        plot: Also draw each series' usual day and its whole span, in this PNG file.
        column: In the files that have this column, read no other. FILE:COLUMN is for one file. May
            be repeated.
    """
    from essm_bench.commands import logs  # These bring pandas and pydantic.
    from essm_env.data.survey import check_selected

    reading = reading or ReadOptions()
    if plot and plot.suffix.lower() != ".png":
        raise InputError(f"--plot writes a PNG file, so its name must end in .png, not {plot}.")
    surveys, found = logs.apart(_paths(files, reading, json, plot), reading, column)
    check_selected(surveys, column)
    if plot and not surveys:
        raise InputError("--plot draws meters' series, and these files are chargers' logs.")
    described = [logs.described(log, reading) for log in found]
    if json:
        document = {
            "format_version": _FORMAT_VERSION,
            "series": [_entry(survey, series) for survey in surveys for series in survey.series],
            "left_out": [
                {"name": name, "files": _files(survey), "reason": reason}
                for survey in surveys
                for name, reason in survey.left_out.items()
            ],
        } | ({"logs": described} if described else {})
        write_whole(json, jsonlib.dumps(document, indent=2) + "\n")
    for log in described:
        logs.show(log)
    if not surveys:
        return
    for survey in surveys:
        headers = ("Series", "Unit", "Step\n(min)", "Count", "Start", "End", "Total or mean")
        print_table(headers, map(_row, survey.series), title=survey.recording.label)
    labels = _short_labels(surveys)
    notes = [note for pair in zip(surveys, labels, strict=True) for note in _notes(*pair)]
    _say_all(said_once(notes) + _left_out(surveys))
    if any(series.gaps for survey in surveys for series in survey.series):
        say("- A scenario fills the gaps that are no longer than its max_gap_hours.")
    if plot:
        from essm_bench.reporting.meter_plot import MOST_SERIES, picture  # It brings matplotlib.

        named = [(survey.recording.label, one) for survey in surveys for one in survey.series]
        write_whole(plot, picture(named[:MOST_SERIES]))
        rest = f", with the first {MOST_SERIES} series. Choose others with --column"
        say(f"Wrote {plot}{rest if len(named) > MOST_SERIES else ''}.")


def _files(survey: "Survey") -> list[str]:
    return list(dict.fromkeys(sheet.file for sheet in survey.recording.sheets))


def _entry(survey: "Survey", series: "Series") -> dict[str, object]:
    figure = {
        "energy": {"total_kwh": series.total},
        "price": {"mean_per_kwh": series.mean},
        "carbon": {"mean_kg_per_kwh": series.mean},
    }
    return {
        "name": series.name,
        "files": _files(survey),
        "unit": series.unit.label,
        "counter": series.counter,
        "step_minutes": series.step / 60 if series.step % 60 else series.step // 60,
        "count": series.count,
        "rows": series.rows,
        "start": series.moment(series.start).isoformat(),
        "end": series.moment(series.end).isoformat(),
        **figure[series.unit.kind],
        "gaps": len(series.gaps),
        "longest_gap_hours": max((gap.hours for gap in series.gaps), default=0),
        "notes": series.notes,
        "unsettled": [note for note in series.notes if isinstance(note, Doubt)],
    }


def _row(series: "Series") -> tuple[str, ...]:
    figure = {
        "energy": f"{series.total:,.3f} kWh",
        "price": f"{series.mean:,.5f} a kWh",
        "carbon": f"{series.mean:,.3f} kg/kWh",
    }
    return (
        series.name,
        series.unit.label,
        f"{series.step / 60:.4g}" if series.step % 60 else str(series.step // 60),
        f"{series.count:,}",
        *(series.moment(time).isoformat(" ", "minutes") for time in (series.start, series.end)),
        figure[series.unit.kind],
    )


def _short_labels(surveys: list["Survey"]) -> list[str]:
    """What tells the files apart: their names, if they share a folder. One file needs nothing."""
    labels = [survey.recording.label for survey in surveys]
    folder = f"{Path(labels[0]).parent}{os.sep}"
    folder = folder if all(label.startswith(folder) for label in labels) else ""
    return [label.removeprefix(folder) for label in labels] if len(labels) > 1 else [""]


def _notes(survey: "Survey", file: str) -> list[Note]:
    """A note that holds for every series of a file is about the file, and the rest name theirs."""
    counts = Counter(note for series in survey.series for note in series.notes)
    notes = []
    for series in survey.series:
        name = f"{series.name!r} in {file}" if file else repr(series.name)
        notes += [(file if counts[n] == len(survey.series) else name, n) for n in series.notes]
        if longest := max(series.gaps, key=lambda gap: gap.hours, default=None):
            note = (
                f"There are {len(series.gaps):,} gap(s). The longest has {longest.hours:,.4g} "
                f"hours and ends at {longest.where}."
            )
            notes.append((name, note))
    return notes


def _left_out(surveys: list["Survey"]) -> list[str]:
    lines = left_out_lines(
        (survey.recording.label, repr(name), reason)
        for survey in surveys
        for name, reason in survey.left_out.items()
    )
    if any(NO_UNIT in survey.left_out.values() for survey in surveys):
        lines.append("To read a column that has no unit, name it with --column.")
    return lines


def _say_all(notes: list[str]) -> None:
    for note in notes:
        say(f"- {note}")


def init(
    *files: str,
    out: Path = Path("community.toml"),
    force: Annotated[bool, Parameter(negative=())] = False,
    column: Columns = (),
    role: Columns = (),
    reading: Reading = None,
) -> None:
    """Write a commented scenario file for meter and price files, and chargers' logs.

    Which column is whose load or solar is guessed from the names, and shown for you to check.
    What the files leave open is marked UNSETTLED. If the scenario cannot load until that is edited,
    the exit status is 2.

    Args:
        files: The files, or patterns such as "meters/*.csv".
        out: The scenario file to write.
        force: Replace that file if it exists.
        column: In the files that have this column, read no other. FILE:COLUMN is for one file. May
            be repeated.
        role: COLUMN=ROLE, FILE:COLUMN=ROLE or FILE=ROLE, where ROLE is load, solar, grid_import,
            grid_export, net, price, export_price or none. May be repeated.
    """
    from essm_bench.commands.logs import keys_for  # These bring pandas and pydantic.
    from essm_bench.template.roles import guess_community
    from essm_bench.template.text import marks_of, scenario_text, with_marks
    from essm_env.data.stage2_channels.session_logs import SessionLogError
    from essm_env.data.stage4_community.load import load_text
    from essm_env.data.stage4_community.schema import UnansweredError
    from essm_env.data.survey import check_selected, survey_patiently

    reading = reading or ReadOptions()
    paths = _paths(files, reading, out)
    if out.exists() and not force and not _is_unedited_draft(out):
        raise InputError(f"{out} exists. Name another file with --out, or replace it with --force.")
    surveys, failed = survey_patiently(paths, reading, column)
    logs = [keys_for(log, reading) for log in failed.values() if isinstance(log, SessionLogError)]
    failed = {path: why for path, why in failed.items() if not isinstance(why, SessionLogError)}
    check_selected(surveys, () if failed else column)
    community = guess_community(surveys, role if surveys else ())
    text, fault = scenario_text(community, failed, logs, reading, out), None
    try:
        notes = load_text(text, out.resolve())[1]
    except InputError as error:
        if not isinstance(error, UnansweredError):
            community.unsettled.insert(0, ("", str(error)))
        notes, fault = [], said_once(community.unsettled)[0]
    doubts = [note for note in notes if isinstance(note, Doubt) or note == HOW_TO_TRUST]
    marks = marks_of(community)
    text = with_marks(text, [*doubts, *marks])
    write_whole(out, f"{text}{_DRAFT}{digest([text.encode()])}\n" if fault else text)
    rows = [
        (
            name,
            key,
            pick.series.name,
            "?" if "unit" in pick.survey.questions else f"{pick.scale * pick.series.total:,.1f}",
        )
        for name, roles in community.homes.items()
        for key, picks in roles.items()
        for pick in picks
    ]
    if rows:
        print_table(("Household", "Role", "Series", "kWh"), rows)
    if "price" not in community.rates:
        notes.append("No file has prices, so the tariff is a placeholder of 0.30 a kWh.")
    _say_all([*doubts, *marks, *notes[len(doubts) :]])
    if fault:
        raise InputError(f"Wrote {out}, which needs an edit, or a flag and another init. {fault}")
    scenario = f"--scenario {shlex.quote(str(out))}"
    check = "Settle its UNSETTLED lines" if doubts or community.unsettled else "Check it"
    say(f"Wrote {out}. {check}, then run: essm compare {scenario}")
    trainer = "gradient" if logs else "fitted"
    say(f"For a policy of its own: essm train --algorithm {trainer} {scenario}")


def _is_unedited_draft(path: Path) -> bool:
    small = path.is_file() and path.stat().st_size < 2**24
    text, _, mark = (path.read_bytes() if small else b"").rpartition(_DRAFT.encode())
    return mark.strip() == digest([text]).encode()

"""What the readers tell the user: each guess, mend and doubt, said once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

Note = tuple[str, str]  # what it concerns, which may be "", and what it says
NO_UNIT = "no unit"  # the one reason to leave a column out that --unit mends
HOW_TO_TRUST = (
    "If doubted values are right, as a factory's may be, say so with the flag --trust-values, or "
    "with trust_values = true in their source."
)


class Doubt(str):
    """A note that the values may be wrong. It is shown as UNSETTLED until they are trusted."""


def figure(number: float) -> str:
    """A number as a bill would show it: with few decimals, and never an exponent."""
    return f"{number:,.{3 if abs(number) >= 1 else 5}f}".rstrip("0").rstrip(".")


def listed(names: Sequence[str], most: int = 6) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def said_once(notes: Iterable[Note]) -> list[str]:
    """A line for each note, after the names of what it concerns. Doubts come first."""
    subjects: dict[str, dict[str, None]] = defaultdict(dict)
    for subject, note in notes:
        subjects[note][subject] = None
    doubts, others = list[str](), list[str]()
    for note, names in subjects.items():
        line = f"{listed(list(names))}: {note}".removeprefix(": ")
        if isinstance(note, Doubt):
            doubts.append(Doubt(f"UNSETTLED: {line}"))
        else:
            others.append(line)
    return [*doubts, HOW_TO_TRUST, *others] if doubts else others


def left_out_lines(columns: Iterable[tuple[str, str, str]]) -> list[str]:
    """Each column comes as its file, its name and a reason. A line has all those of one reason."""
    names: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for file, name, reason in columns:
        names[reason][file].append(name)
    lines = []
    for reason, files in names.items():
        each = (f"{', '.join(own)} in {file}" for file, own in files.items())
        lines.append(f"Left out {', and '.join(each)}: {reason.rstrip('.')}.")
    return lines

"""The reference of the `essm` command, from the same declarations as `--help`."""

import inspect
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cyclopts import App
from stored import explained_list

from essm_bench.cli import _app

Row = tuple[str, str]  # a flag, and its meaning with any default
_OWN_GROUPS = ("Arguments", "Parameters")


def _commands(app: App = _app, name: str = "essm") -> Iterator[tuple[str, App]]:
    for word in (word for word in app if not word.startswith("-")):
        if app[word].default_command:
            yield f"{name} {word}", app[word]
        else:
            yield from _commands(app[word], f"{name} {word}")


def _markdown(text: str) -> str:
    """Help is plain text, in which a flag must keep its two hyphens and a * is no emphasis."""
    parts = " ".join(text.split()).split("`")
    for at in range(0, len(parts), 2):
        escaped = re.sub(r"([*<])", r"\\\1", parts[at])
        parts[at] = re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", escaped)
    return "`".join(parts)


def _row(argument: Any) -> Row:
    names = [name for name in argument.names if name.startswith("--") and "--empty-" not in name]
    flag = ", ".join(f"`{name}`" for name in names or [argument.name.upper()])
    default = argument.field_info.default
    unset = default is None or default is False or default in ("", (), inspect.Parameter.empty)
    meaning = _markdown(argument.parameter.help or "")
    if not meaning:
        raise ValueError(f"{flag} has no help.")
    if choices := argument.get_choices():
        meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    return flag, meaning if unset else f"{meaning} Default: `{default}`."


def _groups(app: App) -> dict[str, tuple[Row, ...]]:
    groups: dict[str, tuple[Row, ...]] = {}
    for argument in app.assemble_argument_collection(parse_docstring=True):
        if argument.show and argument.name != "*":
            name = argument.parameter.group[0].name  # type: ignore[index]
            name = "" if name in _OWN_GROUPS else name
            groups[name] = (*groups.get(name, ()), _row(argument))
    return groups


def _link(title: str) -> str:
    return f"[{title}](#{title.replace('`', '').lower().replace(' ', '-')})"


def reference() -> str:
    """A section for each command. A flag that several have is explained once, and then linked."""
    commands = {f"`{name}`": (app, _groups(app)) for name, app in _commands()}
    counts = Counter(group for _, groups in commands.values() for group in groups.items())
    shared = {name: rows for (name, rows), count in counts.items() if name and count > 1}
    explained = {row: name for name, rows in shared.items() for row in rows}
    parts = []
    for command, (app, groups) in commands.items():
        about = (inspect.getdoc(app.default_command) or "").partition("\nArgs:")[0]
        parts += [f"## {command}", *map(_markdown, about.strip().split("\n\n"))]
        whole = [name for name, rows in groups.items() if shared.get(name) == rows]
        by_place: dict[str, list[Row]] = {}
        for row in (row for name, rows in groups.items() if name not in whole for row in rows):
            by_place.setdefault(explained.setdefault(row, command), []).append(row)
        parts.append(explained_list(by_place.pop(command)))
        also = [
            f"{', '.join(flag for flag, _ in rows)} as under {_link(place)}"
            for place, rows in by_place.items()
        ]
        if whole:
            also.append(f"all flags under {', '.join(map(_link, whole))}")
        if also:
            parts.append(f"It also takes {'; and '.join(also)}.")
    parts.append("## Flags that several commands share")
    for name, rows in shared.items():
        parts += [f"### {name}", explained_list(rows)]
    return "\n\n".join(parts)

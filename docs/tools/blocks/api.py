"""The reference of the public Python names.

Griffe reads the source without importing it, so neither torch nor JAX need be installed.
"""

import functools
import re
from collections.abc import Iterator
from typing import Any

import griffe
from stored import ROOT, explained_list

_WIDTH = 96


@functools.cache
def _loader() -> griffe.GriffeLoader:
    loader = griffe.GriffeLoader(
        search_paths=[ROOT],
        docstring_parser="google",
        docstring_options={"warnings": False},
        allow_inspection=False,
    )
    for package in ("essm_env", "baselines", "agents", "essm_bench"):
        loader.load(package)
    return loader


def _find(path: str) -> Any:
    found = _loader().modules_collection[path]
    return found.final_target if found.is_alias else found


def _parameters(thing: Any) -> list[str]:
    parts: list[str] = []
    for parameter in thing.parameters:
        kind = parameter.kind.name
        if parameter.name in ("self", "cls"):
            continue
        if kind == "keyword_only" and not any(part.startswith("*") for part in parts):
            parts.append("*")
        if kind.startswith("var_"):
            parts.append(("**" if kind == "var_keyword" else "*") + parameter.name)
        else:
            default = "" if parameter.default is None else f"={_default(parameter.default)}"
            parts.append(parameter.name + default.replace("'", '"'))  # as ruff writes quotes
    return parts


def _signature(name: str, thing: Any) -> str:
    parts = _parameters(thing)
    line = f"{name}({', '.join(parts)})"
    if len(line) > _WIDTH:
        line = "".join([f"{name}(\n", *(f"    {part},\n" for part in parts), ")"])
    return f"```py\n{line}\n```"


def _default(expression: Any) -> str:
    """A default as it is written, or the value of the constant that it names."""
    if isinstance(expression, griffe.ExprName):
        try:
            return str(_find(expression.canonical_path).value or expression)
        except (KeyError, AttributeError):
            pass
    return str(expression)


def _names(described: Any) -> str:
    """Griffe reads a line that begins `a, b:` as the name `a,` with the type `b`."""
    names = described.name + (str(described.annotation) if described.name.endswith(",") else "")
    return ", ".join(f"`{name}`" for name in re.findall(r"[*\w]+", names))


def _described(thing: Any) -> Iterator[str]:
    """A docstring's paragraphs. Its arguments become a list, and its headings bold lines."""
    for section in thing.docstring.parsed if thing.docstring else ():
        kind = section.kind.value
        if kind in ("parameters", "attributes"):
            yield explained_list((_names(one), one.description) for one in section.value)
        elif kind == "text":
            yield re.sub(r"^#+ (.*)$", r"**\1**\n", section.value, flags=re.MULTILINE)
        elif kind == "returns":
            yield "Returns: " + " ".join(one.description for one in section.value)
        else:
            raise ValueError(f"{thing.path} has a docstring section, {kind}, that is not shown.")


def _members(owner: str, thing: Any) -> Iterator[str]:
    """Those that one paragraph describes share a list, and the others get a section each."""
    brief, sections = list[tuple[str, str]](), list[str]()
    for name, member in thing.members.items():
        if name.startswith("_") or member.is_alias or not member.docstring:
            continue
        if len(member.docstring.parsed) == 1 and "\n\n" not in member.docstring.value:
            call = f"({', '.join(_parameters(member))})" if member.is_function else ""
            brief.append((f"`{owner}.{name}{call}`", member.docstring.value))
            continue
        sections.append(f"#### `{owner}.{name}`")
        if member.is_function:
            sections.append(_signature(name, member))
        sections += _described(member)
    if brief:
        yield explained_list(brief)
    yield from sections


def _entry(name: str, thing: Any) -> Iterator[str]:
    if not thing.docstring:
        raise ValueError(f"{thing.path} is public, so it needs a docstring.")
    yield f"### `{name}`"
    if thing.is_function or (thing.is_class and len(thing.parameters) > 1):
        yield _signature(name, thing)
    yield from _described(thing)
    if thing.is_class:
        yield from _members(name, thing)


def module(path: str, *names: str) -> str:
    """These names of a module, or else all of its `__all__`."""
    chosen = names or sorted(map(str, _find(path).exports), key=str.lower)
    return "\n\n".join(part for name in chosen for part in _entry(name, _find(f"{path}.{name}")))


def members(path: str, shown_as: str) -> str:
    """The methods of a class whose own name is not public."""
    return "\n\n".join(_members(shown_as, _find(path))).replace("#### ", "### ")

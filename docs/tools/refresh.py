"""Rewrite every part of the manual that is made from stored figures or from the source.

A page marks such parts with comments, which Markdown does not show. A block stands between two:

    <!-- begin results.street -->
    <!-- end -->

One figure in a sentence has its comment right after it:

    It costs 12%<!-- results.median fitted volatile --> more.

The comment names a function in a module of `blocks/`, or a table in `docs/figures/`, and then any
arguments. Run this file with no arguments. The tests fail while a page is out of date.
"""

import importlib
import re
import shlex
from pathlib import Path

import pictures
import tutorials
from stored import DOCS, ROOT, stored_figure, stored_table

from essm_env.files import write_whole

_PARTS = re.compile(
    r"(?P<opening>^<!-- begin (?P<block>[^\n]+?) -->\n)(?:(?!<!-- begin ).)*?^<!-- end -->$"
    r"|^```.*?^```$"  # What stands in a block of code is an example, and stays as it is.
    r"|(?<![^\s(*])[^\s(*<]+(?P<comment><!-- (?P<figure>\S+\.[^\n]+?) -->)",
    re.MULTILINE | re.DOTALL,
)


def pages() -> list[Path]:
    return sorted([*ROOT.glob("*.md"), *DOCS.glob("*.md")])


def made(call: str) -> str:
    """The text that a comment such as `results.median fitted volatile` stands for."""
    name, *arguments = shlex.split(call)
    if name.endswith(".json"):
        return stored_figure(name, *arguments) if arguments else stored_table(name)
    module, _, function = name.rpartition(".")
    return str(getattr(importlib.import_module(f"blocks.{module}"), function)(*arguments))


def refreshed(text: str) -> str:
    def replacement(part: re.Match[str]) -> str:
        if part["block"]:
            return f"{part['opening']}\n{made(part['block']).strip()}\n\n<!-- end -->"
        if part["figure"]:
            figure = made(part["figure"])
            if len(figure.split()) != 1:
                raise ValueError(f"{part['figure']} must give one word, not {figure!r}.")
            return figure + part["comment"]
        return part[0]

    if len(re.findall("^<!-- begin ", text, re.M)) != len(re.findall("^<!-- end -->$", text, re.M)):
        raise ValueError("Each <!-- begin ... --> needs a line <!-- end -->.")
    return _PARTS.sub(replacement, text)


def main() -> None:
    for page in pages():
        text = page.read_text(encoding="utf-8")
        if (new := refreshed(text)) != text:
            write_whole(page, new)
            print(f"Rewrote {page.relative_to(ROOT)}")
    for page in tutorials.pages():
        write_whole(tutorials.notebook_path(page), tutorials.notebook(page))
    for picture in pictures.outdated():
        picture.draw()
        print(f"Redrew docs/{picture.name}")


if __name__ == "__main__":
    main()

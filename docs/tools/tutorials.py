"""Run the tutorials as notebooks, and write what they print and draw into their pages.

Usage: python docs/tools/tutorials.py [PAGE ...]

A tutorial's one source is its page, `docs/tutorial-*.md`. Each block of Python or shell code is a
cell. What a cell shows stands after it, between two comments:

    <!-- output: the text for a reader who cannot see the picture -->
    <!-- end of output -->

Training gives other numbers on another processor. Start such a cell's comment with
`<!-- output that varies`, and only its words and their order are held to the page.
"""

import base64
import io
import json
import os
import re
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from stored import DOCS

from essm_env.files import write_whole

_CELL = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)\n```\n"
    r"(?:\n<!-- output(?P<varies> that varies)?(?:: (?P<alt>[^\n]*))? -->\n"
    r"(?P<shown>.*?)<!-- end of output -->\n)?",
    re.MULTILINE | re.DOTALL,
)
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
_SHELL = "%%sh -e\nunset FORCE_COLOR  # Jupyter sets it, and progress bars would fill the output.\n"
_WIDTH = 100  # Longer lines are wrapped, as a terminal would wrap them.


class Output(NamedTuple):
    text: str
    png: bytes | None


def pages() -> list[Path]:
    return sorted(DOCS.glob("tutorial-*.md"))


def notebook_path(page: Path) -> Path:
    return DOCS / "notebooks" / f"{page.stem}.ipynb"


def notebook(page: Path) -> str:
    """The page as a notebook that has not been run."""
    text, start, cells = page.read_text(encoding="utf-8"), 0, list[dict[str, Any]]()

    def add(kind: str, source: str, **more: Any) -> None:
        if lines := source.strip("\n").splitlines(keepends=True):
            cell = {"cell_type": kind, "id": f"cell-{len(cells)}", "metadata": {}, "source": lines}
            cells.append(cell | more)

    def add_prose(prose: str) -> None:
        add("markdown", re.sub(r"\]\((?!https?:|#)", "](../", prose))

    for cell in _CELL.finditer(text):
        add_prose(text[start : cell.start()])
        magic = _SHELL if cell["language"] == "sh" else ""
        add("code", magic + cell["code"], execution_count=None, outputs=[])
        start = cell.end()
    add_prose(text[start:])
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    document = {"nbformat": 4, "nbformat_minor": 5, "metadata": {"kernelspec": kernel}}
    return json.dumps(document | {"cells": cells}, indent=1, ensure_ascii=False) + "\n"


def run(page: Path) -> list[Output]:
    """What each cell shows, when the notebook runs in an empty folder."""
    import nbclient
    import nbformat

    book = nbformat.reads(notebook(page), as_version=4)  # type: ignore[no-untyped-call]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(book, resources={"metadata": {"path": folder}})
        client.execute(env=os.environ | {"PATH": path, "COLUMNS": str(_WIDTH)})
    return [_output(cell.outputs) for cell in book.cells if cell.cell_type == "code"]


def _output(parts: list[Any]) -> Output:
    """Warnings count as output too, since a reader would see them."""
    text, png = "", None
    for part in parts:
        if "image/png" in part.get("data", {}):
            png = base64.b64decode(part.data["image/png"])
        else:
            text += part.text if part.output_type == "stream" else part.data["text/plain"] + "\n"
    lines = [line.rstrip() for line in text.splitlines()]
    wrapped = (textwrap.fill(line, _WIDTH) if len(line) > _WIDTH else line for line in lines)
    return Output("\n".join(wrapped).strip("\n"), png)


def _picture(page: Path, number: int) -> Path:
    return DOCS / "outputs" / f"{page.stem}-{number}.png"


def _cells(page: Path, outputs: list[Output]) -> Iterator[tuple[re.Match[str], Output, Path]]:
    cells, pictures = _CELL.finditer(page.read_text(encoding="utf-8")), 0
    for cell, output in zip(cells, outputs, strict=True):
        pictures += output.png is not None
        yield cell, output, _picture(page, pictures)


def _markdown(cell: re.Match[str], output: Output, picture: Path) -> str:
    parts = [f"```text\n{output.text}\n```"] if output.text else []
    if output.png:
        parts.append(f"![{cell['alt']}]({picture.relative_to(DOCS).as_posix()})")
    return "\n\n".join(parts)


def write(page: Path, outputs: list[Output]) -> None:
    text = page.read_text(encoding="utf-8")
    for cell, output, picture in reversed(list(_cells(page, outputs))):
        new = f"```{cell['language']}\n{cell['code']}\n```\n"
        if shown := _markdown(cell, output, picture):
            comment = f"output{cell['varies'] or ''}" + (f": {cell['alt']}" if cell["alt"] else "")
            new += f"\n<!-- {comment} -->\n\n{shown}\n\n<!-- end of output -->\n"
        if output.png:
            write_whole(picture, output.png)
        text = text[: cell.start()] + new + text[cell.end() :]
    write_whole(page, text)


def says_the_same(stored: str, found: str, varies: bool) -> bool:
    """The words are the same. Unless they vary, so are the numbers, to 1% or their last digit."""
    words = [_NUMBER.sub(" ", text).replace("─", "").split() for text in (stored, found)]
    numbers = [_NUMBER.findall(text) for text in (stored, found)]
    if words[0] != words[1] or len(numbers[0]) != len(numbers[1]):
        return False
    for old, new in () if varies else zip(*numbers, strict=True):
        was, now = (float(number.replace(",", "")) for number in (old, new))
        last_digit = 10.0 ** -len(old.partition(".")[2])
        if abs(now - was) > max(0.01 * abs(was), 1.001 * last_digit):
            return False
    return True


def looks_the_same(stored: bytes, found: bytes) -> bool:
    """Compared as thumbnails, so that another rendering of the same fonts does not count."""
    was, now = (
        np.asarray(Image.open(io.BytesIO(png)).convert("L").resize((48, 32)), float)
        for png in (stored, found)
    )
    return bool(np.abs(was - now).mean() < 2)


def drift(page: Path, outputs: list[Output]) -> Iterator[str]:
    """How the page differs from these outputs."""
    for cell, output, picture in _cells(page, outputs):
        found, varies = _markdown(cell, output, picture), bool(cell["varies"])
        if not says_the_same(cell["shown"] or "", found, varies):
            yield f"The page shows:\n{cell['shown']}\nThe code gives:\n{found}"
        elif output.png and not varies and not looks_the_same(picture.read_bytes(), output.png):
            yield f"The code draws another picture than {picture.name}."


if __name__ == "__main__":
    for chosen in [Path(name) for name in sys.argv[1:]] or pages():
        write(chosen, run(chosen))
        write_whole(notebook_path(chosen), notebook(chosen))
        print(f"Ran {chosen.name}")

"""A table of results: printed, and stored in the form from which the manual's tables are made."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import essm_env
from essm_bench.terminal import print_table, say
from essm_env.files import write_whole


class Figures(NamedTuple):
    name: str  # of its file
    command: str
    columns: dict[str, str | None]  # each header, with the format of its numbers
    rows: list[list[Any]]  # A cell is a text, a number, a list of numbers, or None.
    note: str = ""

    def show(self, folder: Path | None) -> None:
        """Print them, and write them to `folder` if there is one."""
        forms = self.columns.values()
        shown = [tuple(map(_shown, row, forms)) for row in self.rows]
        print_table([header.replace("`", "") for header in self.columns], shown)
        say(self.note.replace("`", ""))
        if folder:
            head = {"format_version": 1, "essm_version": essm_env.__version__}
            head |= {"command": self.command, "note": self.note, "columns": self.columns}
            rows = ",\n".join(f"  {json.dumps(_rounded(row))}" for row in self.rows)
            text = f'{json.dumps(head, indent=1)[:-2]},\n "rows": [\n{rows}\n ]\n}}\n'
            write_whole(folder / f"{self.name}.json", text)


def parser_for(about: str, parts: Iterable[str]) -> argparse.ArgumentParser:
    """A benchmark's flags. They give the `parts` to measure, and the folder `json` or None."""
    parser, every = argparse.ArgumentParser(description=about), list(parts)
    parser.add_argument("--only", dest="parts", nargs=1, choices=every, default=every)
    parser.add_argument("--json", type=Path, help="a folder for the tables, such as docs/figures")
    return parser


def _shown(cell: Any, form: str | None) -> str:
    if cell is None or isinstance(cell, str):
        return (cell or "").replace("`", "")
    return (form or "{}").format(*cell if isinstance(cell, list) else [cell])


def _rounded(cell: Any) -> Any:
    if isinstance(cell, list):
        return [_rounded(part) for part in cell]
    return round(cell, 6) if isinstance(cell, float) else cell

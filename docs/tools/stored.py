"""The stored figures of `docs/figures/`, and Markdown tables made from them."""

import json
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from essm_env.files import check_version

DOCS = Path(__file__).resolve().parent.parent
ROOT = DOCS.parent
FORMAT_VERSION = 1


def load(name: str, exact: bool = False) -> dict[str, Any]:
    """A file of `docs/figures/`. If `exact`, numbers keep their written digits, as in 0.20."""
    path = DOCS / "figures" / name
    text = path.read_text(encoding="utf-8")
    document: dict[str, Any] = json.loads(text, parse_float=Decimal if exact else float)
    check_version(path, document, FORMAT_VERSION)
    return document


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """The first `text_columns` are aligned left, and the numbers after them right."""
    rule = "|" + "---|" * text_columns + "--:|" * (len(headers) - text_columns)
    head, *body = (
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in (headers, *rows)
    )
    return "\n".join([head, rule, *body])


def explained_list(pairs: Iterable[tuple[str, str]]) -> str:
    """Names with their meanings. Unlike a table, a list stays readable on a narrow screen."""
    return "\n".join(f"- {name}: {' '.join(meaning.split())}" for name, meaning in pairs)


def source(document: dict[str, Any]) -> str:
    """The line under a table that says where its figures come from."""
    line = f"Measured with essm {document['essm_version']} by `{document['command']}`."
    return f"{line} {document.get('note', '')}".rstrip()


def _shown(cell: Any, form: str | None) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return (form or "{:,}").format(*cell if isinstance(cell, list) else [cell])


def stored_table(name: str) -> str:
    """A file that holds a plain table, with its source. CONTRIBUTING.md describes the keys."""
    document = load(name, exact=True)
    columns = document["columns"]
    rows = [
        [_shown(cell, form) for cell, form in zip(row, columns.values(), strict=True)]
        for row in document["rows"]
    ]
    text_columns = next((at for at, form in enumerate(columns.values()) if form), len(columns))
    return f"{table(list(columns), rows, text_columns)}\n\n{source(document)}"


def stored_figure(name: str, *path: str) -> str:
    """One cell of such a table, found by its row's first cells and a part of its header."""
    document, (*labels, header) = load(name, exact=True), path
    columns = list(document["columns"].items())
    rows = [
        row for row in document["rows"] if [str(x).strip("`") for x in row[: len(labels)]] == labels
    ]
    places = [at for at, (title, _) in enumerate(columns) if header in title]
    if len(rows) != 1 or len(places) != 1:
        raise LookupError(f"{name} has {len(rows)} rows and {len(places)} columns for {path}.")
    return _shown(rows[0][places[0]], columns[places[0]][1])

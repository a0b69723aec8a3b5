"""A self-contained HTML page. All text is escaped here, and pictures are embedded."""

import base64
from collections.abc import Iterable
from html import escape

from essm_bench.reporting.tables import Table
from essm_env.errors import plain

_ROWS_OF_A_SHEET = 30  # A longer table may break across printed sheets.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2429; background: #fff; margin: 0 auto;
       max-width: 72rem; padding: 1rem 1rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dbe0; }
p { max-width: 48rem; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding: 0.3rem 0; }
th, td { padding: 0.25rem 0.6rem; text-align: right; white-space: pre; }
th { border-bottom: 1px solid #7a868f; vertical-align: bottom; }
th:first-child, td:first-child { text-align: left; }
tbody tr:nth-child(even) { background: #f3f5f7; }
.pictures { display: grid; gap: 1rem 2rem;
            grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); }
figure { margin: 0; }
figcaption { font-size: 0.9rem; font-weight: 600; }
img { width: 100%; }
.lead { font-size: 1.2rem; background: #eef4f8; border-left: 4px solid #0072b2;
        padding: 0.8rem 1rem; }
.small { font-size: 0.85rem; color: #4a565f; }
li { max-width: 46rem; margin-bottom: 0.4rem; }
.beside { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: flex-start; }
.beside figure { flex: 1 1 26rem; max-width: 32rem; margin: 1rem 0; }
summary { cursor: pointer; }
.statement { width: 100%; max-width: 56rem; table-layout: fixed; }
.statement :is(th, td) { white-space: normal; vertical-align: top; }
.statement th { width: 14%; }
.statement th:first-child { width: 22%; }
.statement th:last-child { width: 50%; }
.statement :is(th, td):last-child { text-align: left; color: #4a565f; padding-left: 1.5rem; }
.statement tr:nth-last-child(3) { font-weight: 700; border-top: 1px solid #7a868f; }
.statement tr:nth-last-child(-n + 2) td { color: #4a565f; font-style: italic; }
@page { margin: 16mm; }
@media print {
  html { font-size: 12px; }
  body { font-size: 1rem; padding: 0; print-color-adjust: exact; }
  h2 { break-after: avoid; }
  h2 + p { break-after: avoid; }
  .sheet { break-before: page; }
  .scroll { overflow: visible; }
  .beside figure { flex-basis: 21rem; }
  figure, tr, .lead, .scroll:not(.long) { break-inside: avoid; }
}
"""


def _text(text: str) -> str:
    return escape("\n".join(map(plain, text.split("\n"))))


def _table(table: Table, kind: str = "") -> str:
    long = " long" * (len(table.rows) > _ROWS_OF_A_SHEET)
    opening = f'<table class="{kind}">' if kind else "<table>"
    caption = f"<caption>{_text(table.title)}</caption>" if table.title else ""
    head = "".join(f"<th>{_text(header)}</th>" for header in table.headers)
    rows = ("".join(f"<td>{_text(cell)}</td>" for cell in row) for row in table.rows)
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="scroll{long}">{opening}{caption}<thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def _figure(png: bytes, caption: str) -> str:
    return (
        f'<figure><figcaption>{_text(caption)}</figcaption><img alt="{_text(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}"></figure>'
    )


def notebook_tables(table: Table, notes: Iterable[str]) -> str:
    """The classes keep a notebook from reading $ as mathematics."""
    paragraphs = "".join(f"<p>{_text(note)}</p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{_table(table)}{paragraphs}</div>'


class Page:
    def __init__(self, title: str) -> None:
        self._title = _text(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str, on_a_new_sheet: bool = False) -> None:
        opening = '<h2 class="sheet">' if on_a_new_sheet else "<h2>"
        self._parts.append(f"{opening}{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def lead(self, text: str) -> None:
        """The paragraph for a reader who reads only one."""
        self._parts.append(f'<p class="lead">{_text(text)}</p>')

    def small_print(self, text: str) -> None:
        self._parts.append(f'<p class="small">{_text(text)}</p>')

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{_text(text)}</li>' for text in texts)}</ul>")

    def table_and_picture(self, table: Table, png: bytes, caption: str) -> None:
        self._parts.append(f'<div class="beside">{_table(table)}{_figure(png, caption)}</div>')

    def table(self, table: Table, folded_under: str | None = None, kind: str = "") -> None:
        html = _table(table, kind)
        if folded_under is not None:
            html = f"<details><summary>{_text(folded_under)}</summary>{html}</details>"
        self._parts.append(html)

    def pictures(self, pictures: Iterable[tuple[bytes, str]]) -> None:
        """PNG files with their captions, side by side where there is room."""
        figures = (_figure(png, caption) for png, caption in pictures)
        self._parts.append(f'<div class="pictures">{"".join(figures)}</div>')

    def html(self) -> str:
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n<body>\n"
            + "\n".join(self._parts)
            + "\n</body></html>\n"
        )

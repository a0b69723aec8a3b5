"""Tables as Markdown and as LaTeX. In both, a user's text stays text."""

import re
from collections.abc import Iterable

from essm_bench.reporting.tables import Table
from essm_env.errors import plain

_IN_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    # At the start of a row, these two would be read as part of the command that ends the last one.
    "[": "{[}",
    "*": "{*}",
}


def _for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~!#@])", r"\\\1", plain(text))


def _for_latex(text: str) -> str:
    text = plain(text.replace("\n", " ")).translate(str.maketrans(_IN_LATEX))
    return re.sub(r"(?<![^ (])-(?=\d)", "$-$", text)


def markdown(tables: Iterable[Table], caption: str, notes: Iterable[str]) -> str:
    lines = []
    for headers, rows, title in tables:
        head, *body = (f"| {' | '.join(map(_for_markdown, row))} |" for row in (headers, *rows))
        lines += [f"**{_for_markdown(title or '')}**", ""]
        lines += [head, "|---|" + "--:|" * (len(headers) - 1), *body, ""]
    items = [f"- {_for_markdown(note)}" for note in notes]
    return "\n".join([*lines, _for_markdown(caption), "", *items, ""])


def latex(tables: Iterable[Table], caption: str, notes: Iterable[str]) -> str:
    """A float for each table, with `caption` after its title. The notes become comments."""
    lines = [r"% These tables need \usepackage{booktabs}."]
    lines += [f"% {plain(note.replace(chr(10), ' '))}" for note in notes]
    for headers, rows, title in tables:
        head, *body = (" & ".join(map(_for_latex, row)) + r" \\" for row in (headers, *rows))
        lines += [
            "",
            r"\begin{table}",
            r"\centering\footnotesize",
            rf"\caption{{{_for_latex(f'{title}. {caption}')}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(headers) - 1)}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])

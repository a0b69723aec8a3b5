"""Tables, notes and progress on the terminal. Whatever users named stays plain text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from essm_env.errors import plain, printable

console = Console(markup=False, highlight=False, emoji=False)


def _shown(text: object) -> str:
    return printable(plain(text), console.file)


def say(text: str) -> None:
    console.print(_shown(text), soft_wrap=True)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, header in enumerate(headers):
        lines = "\n".join(_shown(line) for line in header.split("\n"))
        table.add_column(Text(lines), justify="right" if column else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(_shown(cell)) for cell in row))
    if title:
        say(title)
    # A narrow terminal may wrap the lines, but no figure is ever cut short.
    table.width = Measurement.get(console, console.options.update_width(10_000), table).maximum
    console.print(table, crop=False)


def progress() -> Progress:
    """A bar on standard error, drawn on a terminal only."""
    errors = Console(stderr=True)
    errors.quiet = not errors.is_terminal  # An older Rich ends even a disabled bar with a newline.
    return Progress(console=errors, transient=True, disable=not errors.is_terminal)

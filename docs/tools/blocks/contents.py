"""The README's table of the manual's pages."""

from navigation import groups
from stored import ROOT, table


def pages() -> str:
    rows = []
    for group, own in groups().items():
        for at, (page, about) in enumerate(own.items()):
            title = (ROOT / page).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
            rows.append(["" if at else f"**{group}**", f"[{title}]({page})", about])
    return table(["", "Page", "What it covers"], rows, 3)

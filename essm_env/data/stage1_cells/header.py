"""What the rows above a table's body say: its columns' names and units."""

import re
from collections import Counter

from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import read_number
from essm_env.data.spelling.units import Unit, find_unit, is_bare_unit
from essm_env.data.spelling.words import fold

Row = list[str]


def extent(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


def read_headers(
    head: list[Row], date_column: int, width: int, body_extent: int
) -> list[tuple[str, Unit | None]]:
    """Each column's name and unit, from a header of any number of rows."""
    block: list[Row] = []  # from the bottom up
    for row in reversed(head):
        if block and (not any(row) or extent(row) > max(body_extent, extent(block[0]))):
            break
        if extent(row) > 1:
            block.append(row)
    if not block:
        return [(f"column {index + 1}", None) for index in range(width)]
    titled = (
        n for n, row in enumerate(block) if words.TIME.search(fold(cell_at(row, date_column)))
    )
    candidates = block[: next(titled, len(block)) + 1]
    level = max(range(len(candidates)), key=lambda n: _distinct_names(block[n], date_column))
    names = [" ".join(cell_at(block[level], index).split()) for index in range(width)]
    groups = block[level + 1] if level + 1 < len(block) else []
    repeats = Counter(names)
    seen: Counter[str] = Counter()
    headers = []
    group = ""
    for index, name in enumerate(names):
        group = cell_at(groups, index) or group  # a merged cell is saved in its first column only
        units = [find_unit(cell_at(row, index)) for row in block[: level + 1]]
        if is_bare_unit(cell_at(groups, index)):
            units.append(find_unit(cell_at(groups, index)))
        if name and repeats[name] > 1 and len(set(groups) - {""}) > 1:
            name = f"{group} {name}".strip()
        name = name or f"column {index + 1}"
        seen[name] += 1
        numbered = name if seen[name] == 1 else f"{name} #{seen[name]}"
        headers.append((numbered, next(filter(None, units), None)))
    return headers


def _distinct_names(row: Row, date_column: int) -> int:
    cells = row[:date_column] + row[date_column + 1 :]
    return len({cell for cell in cells if cell and not is_bare_unit(cell)})


def preamble_unit(head: list[Row]) -> Unit | None:
    """The one unit that the lines above the table give for its values.

    "Unit: kWh" and "Usage in kWh" count; "Contracted power: 6 kW" does not.
    """
    found = set()
    for number, row in enumerate(head[:-1]):
        for index, cell in enumerate(row):
            unit = find_unit(cell)
            if not (unit and unit.is_metered) or re.search(r"\d ?(?:[kKmM]?[wW]|m[3³])", cell):
                continue
            above = cell_at(head[number - 1], index) if number else ""
            neighbours = f"{above} {cell_at(row, max(index - 1, 0))} {cell}"
            if words.UNIT.search(fold(neighbours)) or not any(map(read_number, row)):
                found.add(unit)
    found = {unit for unit in found if not unit.of_fuel} or found
    return found.pop() if len(found) == 1 else None


def legend(remarks: list[Row], name: str) -> str:
    """What the rows around a table say of one column, as in "P: power (W)" or "time in UTC"."""
    pattern = re.compile(rf"(?i)(?:^|[#:;,]) *{re.escape(name)}(?: *[:=]| in | is )([^;,]*)")
    return next((m[1] for row in remarks for cell in row if (m := pattern.search(cell))), "")

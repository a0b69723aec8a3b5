"""Choosing among one household's columns: one way to the load, and no energy counted twice."""

from collections import defaultdict

from essm_bench.template.columns import Column
from essm_env.data.notes import Doubt, Note, figure, listed
from essm_env.data.spelling import words

Roles = dict[str, list[Column]]


def settle_roles(name: str, columns: list[Column], notes: list[Note]) -> Roles:
    """The columns to add up for each key of a household in a scenario file."""
    offered: Roles = defaultdict(list)
    for column in columns:
        offered[column.role].append(column)
    controlled = offered.pop("controlled", [])
    said: list[tuple[Column, str]] = []
    roles = {role: _choose(rivals, said) for role, rivals in offered.items()}
    net = roles.pop("net", None)
    if _load_is_from_grid(roles) and not roles["load"][0].stated:
        roles["grid_import"] = roles.pop("load")
        why = "beside feed-in, consumption is usually what came from the grid"
        note = f"Took {_names(roles['grid_import'])} for grid_import, as a guess: {why}."
        notes.append((name, note))
    if net and not {"load", "grid_import"} & set(roles):
        roles["grid_import"] = net
        if _has_export_taken_off(net):
            roles.pop("grid_export", None)
    if "load" in roles and ("solar" in roles or "grid_export" not in roles):
        roles.pop("grid_import", None)
        roles.pop("grid_export", None)
    elif "grid_import" in roles:
        roles.pop("load", None)
    elif controlled:
        roles["grid_import" if "grid_export" in roles else "load"] = []
    elif "grid_export" in roles:
        roles.setdefault("solar", roles.pop("grid_export"))
    if controlled:
        main = roles["load" if "load" in roles else "grid_import"]
        if not any(map(_says_total, main)):
            main += _same_unit(controlled)
    notes += [(name, note) for column, note in said if any(column is c[0] for c in roles.values())]
    return roles


def _load_is_from_grid(roles: Roles) -> bool:
    """A meter that does not see the solar cannot see the load either."""
    if not {"load", "grid_export"} <= set(roles) or "grid_import" in roles:
        return False
    meter = roles["grid_export"][0].recording
    solar = roles.get("solar")
    return not solar or (roles["load"][0].recording is meter and solar[0].recording is not meter)


def _has_export_taken_off(net: list[Column]) -> bool:
    """Some call the import "net". That rests at zero during export, where a balance goes below."""
    values = [column.series.values for column in net]
    return any(one.min() < 0 for one in values) or all(one.min() > 0 for one in values)


def _choose(rivals: list[Column], said: list[tuple[Column, str]]) -> list[Column]:
    """One whole, or else one set of parts. A choice that matters is added to ``said``."""
    if stated := [column for column in rivals if column.stated]:
        return stated
    ways: dict[tuple[str, ...], dict[object, list[Column]]] = defaultdict(lambda: defaultdict(list))
    for column in _same_unit(rivals):
        ways[tuple(kind for kind, _ in column.part)][column.part].append(column)
    sums = [[max(same, key=_merit) for same in parts.values()] for parts in ways.values()]
    chosen = min(sums, key=lambda parts: (not _total(parts), bool(parts[0].part), -_total(parts)))
    if not chosen[0].part:
        others = [c for c in ways[()][()] if c.series.total and not _agree([c], chosen)]
        if others:
            note = f"Took {_names(chosen)} for {chosen[0].role}, not {_names(others)}, as a guess."
            said.append((chosen[0], note))
        # An inverter loses some of what its strings make.
        whole = (p for p in sums if len(p) > 1 and _total(p) and "string" not in dict(p[0].part))
        for parts in whole:
            if _agree(parts, chosen) or parts[0].recording.options.trust_values:
                continue
            note = f"{_names(chosen)} has {figure(_total(chosen))} kWh, but its parts"
            said.append((chosen[0], Doubt(f"{note} {_names(parts)} have {figure(_total(parts))}.")))
    elif len(chosen) > 1 and "phase" in dict(chosen[0].part):
        said.append((chosen[0], f"Added up {_names(chosen)} as the phases of one meter."))
    return chosen


def _same_unit(columns: list[Column]) -> list[Column]:
    """Energy rather than power, unless that is a rounded count of a power that is there too."""
    energy = [column for column in columns if column.series.unit.quantity == "energy"]
    if energy and all(column.series.counter and not column.part for column in energy):
        power = [c for c in columns if c.series.unit.quantity == "power" and not c.part]
        return [column for column in power if _agree([column], energy[:1])] or energy
    return energy or columns


def _merit(column: Column) -> tuple[bool, bool, int, float]:
    series = column.series
    return series.total != 0, _says_total(column), -series.step, abs(series.total)


def _says_total(column: Column) -> bool:
    return any(word in words.fold(column.series.name) for word in ("total", "gesamt", "totaal"))


def _total(columns: list[Column]) -> float:
    return sum(column.series.total for column in columns)


def _agree(a: list[Column], b: list[Column]) -> bool:
    return abs(_total(a) - _total(b)) <= 0.005 * abs(_total(b))


def _names(columns: list[Column]) -> str:
    return listed([repr(column.series.name) for column in columns])

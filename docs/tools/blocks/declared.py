"""Reference tables of what the source declares: the entries, and the policies."""

from collections.abc import Iterable

from stored import table

from baselines.registry import POLICY_NAMES, SHIPPED_NAMES, declaration
from essm_bench.reporting.policy_key import WHAT_IT_IS
from essm_env.config import Config
from essm_env.model import entries
from essm_env.model import features as having
from essm_env.model.entry import BROADCAST, CENTRAL, OWN, Entry

_BROUGHT_BY = {
    None: "",
    having.OUTAGES: "a `Connection`",
    having.BALANCES: '`settlement="accounts"`',
    having.SHARED_METER: "a shared meter",
    having.SELLING: "`may_sell`",
    having.PEAK_CHARGE: "a `peak_price` or demand charges",
    having.PEAK_PRICE: "a `peak_price`",
    having.DEMAND_CHARGES: "demand charges",
    having.FIXED_CHARGE: "fixed charges",
    having.CARS: "cars",
    having.FEEDING_CARS: "cars that feed back",
    having.DEVICES: "devices",
    having.DAY_AHEAD: "day-ahead prices",
    having.DAY_AHEAD_EXPORTS: "day-ahead prices and paid exports",
    having.TIMETABLE: "published outages",
    having.MARKET: "a market",
    having.LOCAL_PRICE: "the local price",
    having.TRANSFERS: "a market, the local price, or your own settlement",
    having.PRICE_FORECAST: '`forecast` of `"tariff"`, `"past"` or `"noisy"`',
    having.HOME_FORECAST: '`forecast` of `"past"` or `"noisy"`',
    having.PROFILE: '`forecast="profile"`',
    having.CARBON: "carbon intensities",
    having.CARBON_PRICE: "a carbon price, even of 0",
    having.CONTEXT: "`vary`",
}
_SEEN_BY = {BROADCAST: "all", CENTRAL: "single agent", OWN: "own"}


def _table(chosen: Iterable[Entry], seen: bool = False) -> str:
    chosen = list(chosen)
    if missing := [entry.name for entry in chosen if not entry.meaning]:
        raise ValueError(f"These entries need a meaning: {missing}")
    columns = {
        "Name": [f"`{entry.name.format('K')}`" for entry in chosen],
        "Meaning": [entry.meaning for entry in chosen],
        "Seen by": [_SEEN_BY[entry.whose] if seen else "" for entry in chosen],
        "Only with": [_BROUGHT_BY[entry.feature] for entry in chosen],
    }
    used = {header: cells for header, cells in columns.items() if any(cells)}
    return table(list(used), zip(*used.values(), strict=True), len(used))


def actions(mode: str) -> str:
    return _table(entries.ACTIONS[mode])


def observations(*blocks: str) -> str:
    """These blocks of the observation, by their names in `entries.py`."""
    return _table((entry for block in blocks for entry in getattr(entries, block)), seen=True)


def info() -> str:
    return _table(entries.INFO)


def totals() -> str:
    return _table(entries.TOTALS)


def policies() -> str:
    return table(["Name", "What it is"], [[f"`{n}`", WHAT_IT_IS[n]] for n in _policy_names()], 2)


def _policy_names() -> list[str]:
    """In the key's order. A policy that the key lacks is an error."""
    return sorted(POLICY_NAMES, key=list(WHAT_IT_IS).index)


def features() -> str:
    """Policies that declare the same share a row."""
    config, rows = Config(), dict[tuple[str, ...], list[str]]()
    per_scenario = set(SHIPPED_NAMES) - {"pretrained"}
    for name in (name for name in _policy_names() if name not in per_scenario):
        plays = declaration(name, config)
        stands = dict.fromkeys(plays.plans_for, "plans") | dict.fromkeys(plays.blind_to, "blind")
        cells = tuple(stands.get(feature, "refuses") for feature in having.CHANGING_THE_PROBLEM)
        rows.setdefault(cells, []).append(f"`{name}`")
    headers = [feature.replace("_", " ").capitalize() for feature in having.CHANGING_THE_PROBLEM]
    lines = [[", ".join(names), *cells] for cells, names in rows.items()]
    return table(["Policy", *headers], lines, 1 + len(headers))

"""Reference tables of what the source declares: the entries, and the policies."""

from collections.abc import Iterable, Iterator

from stored import table

from baselines.declarations import Plays
from baselines.players.saved import SHIPPED, load_policy
from baselines.registry import OTHER_NAMES, POLICY_NAMES, SHIPPED_NAMES, declaration
from essm_bench.reporting.policy_key import GROUPS, WHAT_IT_IS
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
    if missing := set(POLICY_NAMES) - set(WHAT_IT_IS):
        raise ValueError(f"These policies are in no group: {missing}")
    also = {name: f" or `{other}`" for other, name in OTHER_NAMES.items()}
    rows = [
        ["" if at else f"**{title}**", f"`{name}`{also.get(name, '')}", words]
        for title, group in GROUPS.items()
        for at, (name, words) in enumerate(group.items())
    ]
    return table(["", "Name", "What it is"], rows, 3)


def _declared() -> Iterator[tuple[str, Plays]]:
    """Each policy that responds to its community. A shipped one is listed for each scenario."""
    for name in (name for group in GROUPS.values() for name in group):
        if name in SHIPPED_NAMES and name != "pretrained":
            for path in sorted(SHIPPED.glob(f"{name}-*.npz")):
                saved = load_policy(path)
                if path.stem == f"{name}-{saved.scenario}":
                    yield f"`{name}` on `{saved.scenario}`", saved.plays
        elif name not in ("no-battery", "random", "levels"):
            yield f"`{name}`", declaration(name, Config())


def features() -> str:
    """Policies that declare the same share a row."""
    rows = dict[tuple[str, ...], list[str]]()
    for name, plays in _declared():
        stands = dict.fromkeys(plays.plans_for, "plans") | dict.fromkeys(plays.blind_to, "blind")
        cells = tuple(stands.get(feature, "refuses") for feature in having.CHANGING_THE_PROBLEM)
        rows.setdefault(cells, []).append(name)
    headers = [feature.replace("_", " ").capitalize() for feature in having.CHANGING_THE_PROBLEM]
    lines = [[_joined(names), *cells] for cells, names in rows.items()]
    return table(["Policy", *headers], lines, 1 + len(headers))


def _joined(names: list[str]) -> str:
    """A trained policy is named once, before all of its scenarios."""
    scenarios = dict[str, list[str]]()
    for name, _, scenario in (name.partition(" on ") for name in names):
        scenarios.setdefault(name, []).extend([scenario] if scenario else [])
    named = (f"{name} ({', '.join(own)})" if own else name for name, own in scenarios.items())
    return ", ".join(named)

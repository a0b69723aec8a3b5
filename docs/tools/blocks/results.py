"""The tables of `docs/results.md`, and the README's headline figures."""

import statistics
from typing import Any

from stored import load, source, table

from essm_bench.reporting import benchmark_tables

LEARNED = ("fitted", "pretrained", "gradient", "gradient-marl", "ppo", "mappo", "ippo")
_HEADLINE = ("planner", "fitted", "ppo", "mpc", "credit", "self-consumption", "no-battery")
_STREET_HEADLINE: tuple[str, ...] = (
    "planner",
    "gradient",
    "gradient-marl",
    "ppo",
    "mpc-lp",
    "cheapest-hours",
    "credit",
)
# Protocol 3's own `gradient` is the shipped policy, and this label is the median of three.
_ON_ESTATE = {"gradient": "gradient-seeds"}


def percent(figure: float) -> str:
    """A figure that is already in percent, with two or three significant digits."""
    return f"{figure:.{2 if figure < 1 else 1 if figure < 10 else 0}f}%"


def benchmark(protocol: str, *titles: str) -> str:
    """A stored benchmark's tables: all of them, or those whose titles hold one of `titles`."""
    document, parts = load(f"protocol-{protocol}.json"), []
    for headers, rows, title in benchmark_tables.tables(document):
        if not titles or any(words in str(title) for words in titles):
            named = [[f"`{policy}`", *cells] for policy, *cells in rows]
            parts += [f"**{title}**", table(headers, named)]
    return "\n\n".join([*parts, benchmark_tables.caption(document)])


def _with_interval(gap: float, interval: float) -> str:
    decimals = 2 if gap < 10 else 1 if gap < 50 else 0
    return f"{gap:.{decimals}f} ±{interval:.{decimals}f}"


def untrained() -> str:
    """The policies that need no training for a scenario, on the seeds of protocol 1."""
    stored = [
        load(f"{name}.json") for name in ("planner", "pretrained-scenarios", "other-policies")
    ]
    protocol = load("protocol-1.json")
    scenarios = list(protocol["scenarios"])
    gaps = {"`planner`": [gap for _, _, gap, _ in stored[0]["rows"][: len(scenarios)]]}
    gaps |= {name: own for document in stored[1:] for name, *own in document["rows"]}
    gaps["`pretrained`, without its network"] = gaps.pop("Its plan alone")
    for name in (row["policy"] for row in protocol["policies"] if row["policy"] not in LEARNED):
        runs = (_benchmark_cells(name)[scenario]["runs"][0] for scenario in scenarios)
        gaps[f"`{name}`"] = [[100 * r["gap_to_oracle"], 100 * r["gap_to_oracle_ci"]] for r in runs]
    rows = [
        [name, *(_with_interval(*cell) for cell in own), *[""] * (len(scenarios) - len(own))]
        for name, own in sorted(gaps.items(), key=lambda item: item[1][0][0])
    ]
    protocol |= {"command": "essm benchmark"}
    how = ", ".join(f"`{own['command']}`" for own in (protocol, *stored))
    versions = " and ".join(sorted({own["essm_version"] for own in (protocol, *stored)}))
    shown = table(["Above the optimum, %", *(f"`{name}`" for name in scenarios)], rows)
    return f"{shown}\n\nMeasured with essm {versions} by {how}."


def _benchmark_cells(policy: str) -> dict[str, Any]:
    (row,) = (row for row in load("protocol-1.json")["policies"] if row["policy"] == policy)
    return dict(row["scenarios"])


def _street_runs() -> dict[str, list[dict[str, Any]]]:
    """The summary's rows by method. A trained method has a row for each training seed."""
    runs: dict[str, list[dict[str, Any]]] = {}
    for row in load("street.json")["summary"]:
        runs.setdefault(row["policy"].partition("/")[0], []).append(row)
    return {name: sorted(own, key=lambda row: row["total_cost"]) for name, own in runs.items()}


def street() -> str:
    rows = []
    for name, runs in _street_runs().items():
        middle = runs[len(runs) // 2]
        gaps = [100 * row["gap_to_oracle"] for row in (middle, runs[0], runs[-1])]
        gap = f"{gaps[0]:.1f} ±{100 * middle['gap_to_oracle_ci']:.1f}"
        if len(runs) > 1:
            gap = benchmark_tables.with_range(gaps[0], gaps[1], gaps[2], 1)
        amounts = (f"{middle[key]:,.0f}" for key in ("total_cost", "peak_import_kw", "peak_charge"))
        rows.append((gaps[0], [f"`{name}`", gap, *amounts]))
    headers = ["Policy", "Above the optimum, %", "Cost, EUR", "Peak, kW", "Peak charge, EUR"]
    shown = table(headers, [cells for _, cells in sorted(rows)])
    return f"{shown}\n\n{source(load('street.json'))}"


def training_seeds() -> str:
    document, rows = load("training-seeds.json"), []
    scenarios = list(load("protocol-1.json")["scenarios"])
    for method in document["methods"].values():
        cells = [method["gaps_percent"].get(scenario) for scenario in scenarios]
        rows.append([f"`{method['flags']}`", *(_with_range(own) if own else "" for own in cells)])
    headers = ["Above the optimum, %", *(f"`{name}`" for name in scenarios)]
    return f"{table(headers, rows)}\n\n{source(document)}"


def _with_range(gaps: list[float]) -> str:
    return benchmark_tables.with_range(statistics.median(gaps), min(gaps), max(gaps), 2)


def _gaps(policy: str) -> dict[str, float]:
    """Percent above the optimum by scenario. For a trained method, its median training seed's."""
    gaps = {}
    if method := load("training-seeds.json")["methods"].get(policy):
        gaps = {name: statistics.median(own) for name, own in method["gaps_percent"].items()}
    elif policy == "planner":
        gaps = {name.strip("`"): gap for name, _, (gap, _), _ in load("planner.json")["rows"]}
    elif policy in (row["policy"] for row in load("protocol-1.json")["policies"]):
        cells = _benchmark_cells(policy)
        gaps = {name: 100 * cell["gap_to_oracle"]["median"] for name, cell in cells.items()}
    for row in load("protocol-3.json")["policies"]:
        if row["policy"] == _ON_ESTATE.get(policy, policy):
            gaps["estate"] = 100 * row["mean"]["gap_to_oracle"]["median"]
    if runs := _street_runs().get(policy):
        gaps["street"] = 100 * statistics.median(row["gap_to_oracle"] for row in runs)
    return gaps


def gap(policy: str, scenario: str) -> str:
    """One figure of the README's picture, for use in a sentence."""
    return percent(_gaps(policy)[scenario])


def headline_gaps() -> dict[str, dict[str, float]]:
    """What the README's picture shows."""
    shown = dict.fromkeys(("estate", "street"), _STREET_HEADLINE)
    shown |= dict.fromkeys(("paper", "fontana", "volatile", "day-ahead"), _HEADLINE)
    gaps = {name: _gaps(name) for name in (*_HEADLINE, *_STREET_HEADLINE)}
    return {
        scenario: {name: gaps[name][scenario] for name in names if scenario in gaps[name]}
        for scenario, names in shown.items()
    }

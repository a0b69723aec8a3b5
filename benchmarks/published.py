"""Four cases that others have published, with our results beside theirs. It takes half an hour.

Usage: python benchmarks/published.py FOLDER [--only CASE] [--json OUT]

docs/published.md says which files FOLDER must hold, where they come from, and how our settings
differ. Each case is scored by `compare`. `fitted` is trained by `essm train` with its defaults, and
is left out without the extra `train`.
"""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path
from statistics import mean, median
from typing import Any

import demand_cases
import pandas as pd
from figures import Figures, parser_for
from measuring import an_empty_cache

from baselines import make_policy
from essm_bench import compare

COMMAND, SEEDS = "python benchmarks/published.py FOLDER", range(3)
CAN_TRAIN = importlib.util.find_spec("stable_baselines3") is not None
FILES = {"solar-home": "solar_home/customer_12.csv", "new-york": "nyiso/real_time.csv.gz"}
FILES |= demand_cases.FILES

TEST_MONTH, MONTH = date(2011, 11, 29), timedelta(days=30)
SOLAR_HOME = """\
format_version = 1
currency = "EUR"
timezone = "UTC+10"
slot_minutes = 30
start = {history}
end = {end}

[battery]
capacity_kwh = 8
charge_limit_kw = 100
discharge_limit_kw = 100
charge_efficiency = 1
discharge_efficiency = 1
min_soc = 0
initial_soc = 0.5

[tariff]
price = 0.2
bands = [{{ price = 0.1, hours = "00:00-06:00" }}]

[connection]
import_limit_kw = 3
lost_load_price = 10

[splits]
test = {{ start = {start} }}

[[households]]
load = {{ file = "home.csv", column = "load", unit = "kW", stamps = "start" }}
solar = {{ file = "home.csv", column = "solar", unit = "kW", stamps = "start" }}
beta = 0
"""
NEW_YORK = """\
format_version = 1
currency = "USD"
timezone = "UTC-5"
slot_minutes = 5

[battery]
capacity_kwh = 1000
charge_limit_kw = 500
discharge_limit_kw = 500
charge_efficiency = 0.9
discharge_efficiency = 0.9
min_soc = 0
wear_per_kwh = 0.01
may_sell = true

[tariff]
price = {{ file = "market.csv", column = "{zone}", unit = "USD/MWh", stamps = "start" }}
published = false

[export_tariff]
price = {{ file = "market.csv", column = "{zone}", unit = "USD/MWh", stamps = "start" }}

[splits]
test = {{ start = 2019-01-01 }}

[[households]]  # A scenario needs a home. This one uses nothing.
load = {{ file = "market.csv", column = "load", unit = "kWh", trust_values = true }}
beta = 0
"""
# In USD, and then in percent of it.
THEIR_FORESIGHT = {"NYC": 12_534, "LONGIL": 23_435}
THEIR_BEST = {
    "Theirs: the best from real-time prices alone": {"NYC": 68.6, "LONGIL": 68.2},
    "Theirs: the best with day-ahead prices too": {"NYC": 76.0, "LONGIL": 72.4},
}


def solar_home(folder: Path, work: Path, start: date = TEST_MONTH) -> Path:
    """A scenario file that tests on the 30 days from `start`, and trains on the 30 before."""
    home = pd.read_csv(folder / FILES["solar-home"], index_col=0)
    series = {"load": home["GC"], "solar": home["GG"] * 4 / 1.04}
    pd.DataFrame(series).to_csv(work / "home.csv", index_label="time")
    path = work / f"home-{start}.toml"
    path.write_text(SOLAR_HOME.format(history=start - MONTH, start=start, end=start + MONTH))
    return path


def new_york(folder: Path, work: Path, zone: str) -> Path:
    """A scenario file of a battery with no home, which trains on 2017 and 2018."""
    market = pd.read_csv(folder / FILES["new-york"])[[zone]].assign(load=0.0)
    market.index = pd.date_range("2017-01-01", periods=len(market), freq="5min")
    market.to_csv(work / "market.csv", index_label="time")
    (path := work / f"{zone}.toml").write_text(NEW_YORK.format(zone=zone))
    return path


def trained(scenario: Path, seed: int, *flags: str) -> tuple[Path, float]:
    """The folder of a run of `fitted`, and the processor seconds of the whole command."""
    run = scenario.with_name("-".join([scenario.stem, str(seed), *flags]))
    command = [sys.executable, "-c", "from essm_bench.cli import main; main()", "train"]
    command += ["--algorithm", "fitted", "--scenario", str(scenario), "--seed", str(seed)]
    before = sum(os.times()[2:4])
    subprocess.run([*command, "--out", str(run), *flags], check=True, stdout=subprocess.DEVNULL)
    return run, sum(os.times()[2:4]) - before


def cost(scenario: Any, policy: Any, **arguments: Any) -> float:
    """That of the whole test split."""
    player = (lambda env: make_policy(policy, env, **arguments)) if arguments else policy
    scores = compare({"it": player}, scenario=scenario, seeds=1, oracle=False)
    return float(scores.results[0]["total_cost"])


def solar_home_test(folder: Path, work: Path) -> Figures:
    home = solar_home(folder, work)
    rows: list[list[Any]] = [
        [method, theirs, f"`{policy}`{how}", cost(home, policy, **arguments) / 30]
        for method, theirs, policy, how, arguments in (
            ("Perfect foresight", "0.35373", "oracle", "", dict[str, Any]()),
            ("Self-consumption", "0.56331", "self-consumption", "", {}),
            ("MPC over 24 hours", "0.50860", "mpc-lp", " over 24 hours", {"horizon_hours": 24}),
            ("A rule with tuned parameters", "0.51210", "mpc-lp", "", {}),
            ("Open-loop feedback over 24 hours", "0.52234", "mpc", "", {}),
            ("", "", "mpc", " with history", {"history": True}),
            ("Stochastic dynamic programming", "0.52334", "pretrained", "", {}),
            ("", "", "planner", "", {}),
        )
    ]
    for flags in ((), ("--from", "pretrained")) if CAN_TRAIN else ():
        runs = [trained(home, seed, *flags)[0] for seed in SEEDS]
        name = f"`{' '.join(['fitted', *flags])}`"
        rows.append(["", "", name, median(cost(home, run) for run in runs) / 30])
        if not flags:
            costs = [cost(home, run, history=True) for run in runs]
            rows.append(["", "", f"{name} with history", median(costs) / 30])
    columns = {"His method": None, "His, EUR a day": None, "Our policy": None}
    note = "`fitted` is the median of three training seeds." if CAN_TRAIN else ""
    return Figures("solar-home", COMMAND, columns | {"Ours, EUR a day": "{:.5f}"}, rows, note)


def solar_home_months(folder: Path, work: Path) -> Figures:
    policies = ("oracle", "self-consumption", "mpc", "mpc-lp", "pretrained", "planner")
    rows = list[Any]()
    for start in (TEST_MONTH - months * MONTH for months in range(4, -1, -1)):
        home = solar_home(folder, work, start)
        rows.append([str(start), *(cost(home, policy) / 30 for policy in policies)])
    rows.append(["Mean", *map(mean, list(zip(*rows, strict=True))[1:])])
    columns: dict[str, str | None] = {"30 days from": None}
    columns |= {f"`{policy}`": "{:.3f}" for policy in policies}
    note = "EUR a day. Each month has the 30 days before it for history, and the last is the test."
    return Figures("solar-home-months", COMMAND, columns, rows, note)


def new_york_test(folder: Path, work: Path) -> Figures:
    table: dict[str, list[Any]] = {}
    seconds = []
    for zone, foresight in THEIR_FORESIGHT.items():
        market = new_york(folder, work, zone)
        profits = {"Theirs: perfect foresight": float(foresight)}
        profits |= {name: foresight * shares[zone] / 100 for name, shares in THEIR_BEST.items()}
        profits |= {f"`{name}`": -cost(market, name) for name in ("oracle", "pretrained")}
        if CAN_TRAIN:
            runs = [trained(market, seed) for seed in SEEDS]
            seconds += [taken for _, taken in runs]
            by_seed = [-cost(market, run) for run, _ in runs]
            profits["`fitted`"] = median(by_seed)
            profits |= {f"`fitted`, seed {seed}": by_seed[seed] for seed in SEEDS}
        for name, profit in profits.items():
            is_a_share = name in THEIR_BEST
            cells = [None if is_a_share else profit, 100 * profit / foresight]
            table.setdefault(name, [name]).extend(cells)
    columns: dict[str, str | None] = {"Profit in 2019": None}
    for zone in THEIR_FORESIGHT:
        columns |= {f"{zone}, USD": "{:,.0f}", f"{zone}, %": "{:.1f}"}
    note = "Percentages are of their perfect foresight."
    if seconds:
        note += (
            " `fitted` is the median of the three seeds. The slowest of the six `essm train` "
            f"commands took {max(seconds):.0f} CPU seconds in all."
        )
    return Figures("new-york", COMMAND, columns, list(table.values()), note)


def patient_oracle(env: Any) -> Any:
    """On a slow machine, the usual time is too short to find a year's best steps."""
    return make_policy("oracle", env, time_limit=900)


def beside_theirs(name: str, scenario: Any, theirs: dict[str, float], ours: list[str]) -> Figures:
    """A case with a demand charge."""
    rows: list[list[Any]] = [
        [f"Theirs: {method}", paid, None, None] for method, paid in theirs.items()
    ]
    for policy in ours:
        start = time.process_time()
        who = patient_oracle if policy == "oracle" else policy
        (result,) = compare([who], scenario=scenario, seeds=1, oracle=False).results
        seconds = time.process_time() - start
        rows.append([f"`{policy}`", result["total_cost"], result["peak_charge"], seconds])
    columns = {"Method": None, f"Cost, {scenario.currency}": "{:,.2f}"}
    columns |= {"Of that, for demand": "{:,.0f}", "CPU seconds": "{:.0f}"}
    return Figures(name, COMMAND, columns, sorted(rows, key=lambda row: row[1]))


def trondheim_test(folder: Path, work: Path) -> Figures:
    theirs = {"perfect foresight": 21_203.53, "MPC over 720 hours": 21_563.45}
    theirs |= {"MPC over 24 hours": 22_845.88, "no battery": 25_051.67}
    ours = ["oracle", "no-battery", "planner", "mpc-lp"]
    return beside_theirs("trondheim", demand_cases.trondheim(folder, 2022), theirs, ours)


def caltech_test(folder: Path, work: Path) -> Figures:
    theirs = {"perfect foresight": 1_447.28, "MPC": 1_517.65}
    ours = ["oracle", "no-battery", "planner"]
    return beside_theirs("caltech", demand_cases.caltech(folder, 6), theirs, ours)


def main() -> None:
    parser = parser_for(__doc__, FILES)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    for path in (given.folder / FILES[case] for case in given.parts):
        if not path.is_file():
            parser.exit(2, f"There is no {path}. docs/published.md says where to get it.\n")
    tables = {"solar-home": (solar_home_test, solar_home_months), "new-york": (new_york_test,)}
    tables |= {"trondheim": (trondheim_test,), "caltech": (caltech_test,)}
    with tempfile.TemporaryDirectory() as work, an_empty_cache():
        for table in (table for case in given.parts for table in tables[case]):
            table(given.folder, Path(work)).show(given.json)


if __name__ == "__main__":
    main()

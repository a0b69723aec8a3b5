"""The fit behind `paper`, and what follows from another number of appliances.

The paper gives no appliance generator. For any number of appliances, each type of household's base
load and night share are solved from Table 2's no-battery bill and curtailment. The controller's row
is then a prediction.
"""

from typing import Any, NamedTuple

import numpy as np

from essm_bench.reporting.tables import Table
from essm_bench.scoring.summary import summarise
from essm_bench.studies.matches import arrange, play_matches
from essm_bench.studies.reproduction.printed import SHED_PERCENT, TABLE_2
from essm_bench.workers import Workers
from essm_env import Scenario
from essm_env.config import Config
from essm_env.engine.world import episode_keys, seeded
from essm_env.model.records import Floats
from essm_env.scenarios import paper

COUNTS = (8, 10, 12)  # From 14 on, the printed curtailment needs a negative base load.
_FIT_DAYS, _FIT_SEED = 3500, 3000  # Clear of the evaluation seeds.


class Fit(NamedTuple):
    """For types I, II and III."""

    base_load_kw: Floats
    night_share: Floats


def _shapes(count: int, days: int, homes: int, generator: np.random.Generator) -> Floats:
    """(2, slots, homes): how a day's kWh of night appliances, and of day ones, falls on the hours.

    There is one appliance in each of the windows of `paper`. More go to the largest windows first,
    and share their energy.
    """
    windows = np.resize(np.argsort(-paper.WINDOW_SHARE, kind="stable"), count)
    shapes, day, home = np.zeros((2, days, 24, homes)), *np.indices((days, homes))
    for window in windows:
        hour = paper.FROM_HOUR[window] + generator.integers(paper.HOURS[window], size=day.shape)
        share = paper.WINDOW_SHARE[window] / (windows == window).sum()
        shapes[int(window >= paper.NIGHT_WINDOWS), day, hour, home] += share
    sizes = 1 + paper.APPLIANCE_SPREAD * generator.uniform(-1, 1, shapes.shape[1:])
    shapes *= sizes
    shapes *= days / shapes.sum(axis=(1, 2), keepdims=True)
    return shapes.reshape(2, -1, homes)


def _load(shapes: Floats, kinds: Any, base: Any, night: Any) -> Floats:
    appliances = paper.DAILY_LOAD_KWH[kinds] - 24 * base
    return np.asarray(base + appliances * (night * shapes[0] + (1 - night) * shapes[1]))


def _sun_and_prices(seed: int, days: int) -> tuple[Floats, Floats]:
    window = Config().inputs(episode_keys([seeded(seed)]), 0, 24 * days)
    return window.homes["pv"][:, 0], window.grid["price"][:, 0]


def fit(count: int) -> Fit:
    from scipy.optimize import fsolve

    solar, price = _sun_and_prices(_FIT_SEED, _FIT_DAYS)
    shapes = _shapes(count, _FIT_DAYS, len(paper.TYPES), np.random.default_rng(_FIT_SEED))
    printed = np.array([TABLE_2[measure][0][1:] for measure in ("bill", "curtailment")])

    def misses(numbers: Floats, kind: int) -> Floats:
        homes = kind == paper.TYPES
        net = _load(shapes[..., homes], kind, *numbers) - solar[:, homes]
        bill = 30 * 24 * (price[:, None] * np.maximum(net, 0)).mean()
        curtailed = 100 * np.maximum(-net, 0).sum() / solar[:, homes].sum()
        return np.asarray([bill, curtailed] / printed[:, homes].mean(axis=1) - 1)

    return Fit(*np.transpose([fsolve(misses, [0.1, 0.3], kind, xtol=1e-4) for kind in range(3)]))


def scenario_with(count: int, fitted: Fit, seed: int) -> Scenario:
    """An episode of `paper` with `count` appliances a household."""
    solar, price = _sun_and_prices(seed, 90)
    shapes = _shapes(count, 90, len(paper.TYPES), np.random.default_rng([seed, count]))
    load = _load(shapes, paper.TYPES, *(numbers[paper.TYPES] for numbers in fitted))
    return Scenario.from_arrays(
        load, solar, price, published=True, alpha=(1.5, 3.5), splits=["train"] * len(price)
    )


def study(seeds: range, workers: Workers) -> list[dict[str, Any]]:
    """The controller's row of Table 2 for each number of appliances, beside the fitted row."""
    rows = []
    for count in COUNTS:
        fitted = fit(count)
        matches = [
            arrange(
                ["no-battery", "credit"],
                range(seed, seed + 1),
                False,
                {"scenario": scenario_with(count, fitted, seed)},
            )
            for seed in seeds
        ]
        played = [
            {row["policy"]: row for row in summarise(one)} for one in play_matches(matches, workers)
        ]
        rows.append(
            {"appliances": count}
            | {
                name: factor * float(np.mean([one[policy][key] for one in played]))
                for name, policy, key, factor in (
                    ("no_battery_bill", "no-battery", "bill", 1 / 30),  # a home, a month
                    ("bill", "credit", "bill", 1 / 30),
                    ("shed_percent", "credit", "shed_rate", 100),
                    ("curtailed_percent", "credit", "curtailment_rate", 100),
                )
            }
        )
    return rows


def table(rows: list[dict[str, Any]]) -> Table:
    idle, bill = (float(row[0]) for row in TABLE_2["bill"][:2])
    cells = [
        [
            str(row["appliances"]),
            f"{row['no_battery_bill']:.2f}",
            f"{row['bill']:.2f} ({row['bill'] / bill - 1:+.1%})",
            f"{row['shed_percent']:.2f}%",
            f"{row['curtailed_percent']:.2f}%",
        ]
        for row in rows
    ]
    return Table(
        ["appliances", "no-battery bill\n(fitted)", "credit's bill", "load shed", "curtailed"],
        [*cells, ["printed", f"{idle:.2f}", f"{bill:.2f}", f"{SHED_PERCENT:.2f}%", "0%"]],
        "The controller's row, with the generator fitted anew for each number of appliances",
    )

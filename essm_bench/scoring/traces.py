"""An episode slot by slot, as a DataFrame."""

from typing import TYPE_CHECKING, Any

import numpy as np

from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import Game, blaming, evaluation_options, prepare, stretches
from essm_env.config import Config
from essm_env.engine.stepping import POSTED, SOC
from essm_env.engine.world import episode_keys, seeded
from essm_env.errors import check_switch
from essm_env.model.demand import Billing, booked_along
from essm_env.model.entries import REPORT
from essm_env.model.records import Floats, Records

if TYPE_CHECKING:
    import pandas as pd


def trace(policy: Any, seed: int = 0, *, labels: bool = False, **options: Any) -> "pd.DataFrame":
    """A row for each slot and household, from which every figure of `compare` follows.

    The columns are `slot`, `household`, `hours` (the slot's length), `hour_of_week`, `price`,
    `export_price`, `carbon`, `soc` (after the slot), `beta`, and the other keys of `info`. With a
    connection, `import_limit` and `export_limit` are in kWh a slot. With a shared meter, cars or
    devices, `community_import_kw` is what all homes together take from the grid. With a peak
    charge, `peak_so_far_kw` is the highest of that in the billing period, this slot included. With
    demand charges, `demand_K_so_far_kw` is the month's demand under charge K, likewise. With cars,
    `idle_car_kwh` is what the car would take if it charged at once. With devices, `NAME_level_kwh`
    is each one's level after the slot. With either, `device_kwh` is what a household's cars and
    devices took together. With no control they would take `idle_device_kwh`, and their shortfalls
    would cost `idle_discomfort`.

    Args:
        policy: Anything that `compare` takes as one.
        seed: The episode.
        labels: Add `time`, when the slot starts on the local clock, and the household's `name`.
            Without those all columns are numbers, so that any group of rows can be summed.
        **options: The environment's. The split is the test split where there is one.
    """
    who, options = entrant(policy), evaluation_options(options)
    check_switch("labels", labels)
    game: Game = blaming(who, lambda: prepare(who, options, [seed]))
    frame: pd.DataFrame = blaming(who, lambda: trace_of(game))
    if labels:
        config = game.config
        names = config.scenario.source.household_names(config.n_households)
        # The key comes from the seed, since a wrapper may have gone on into the next episode.
        times = config.dated(episode_keys([seeded(seed)])[0])[1].floored("s")
        frame.insert(1, "time", times[frame["slot"]])
        frame.insert(3, "name", np.array(names, object)[frame["household"]])
    return frame


def trace_of(game: Game) -> "pd.DataFrame":
    import pandas as pd

    reports, totals, grid, terms = (
        np.concatenate(part) for part in zip(*stretches(game), strict=True)
    )
    world, reports, soc, grid = game.world, reports[:, 0], totals[:, SOC, 0], grid[:, 0]
    config = game.config
    slots, n, hours = len(soc), world.config.n_households, world.config.slot_hours
    by_slot = {"hour_of_week": grid["clock"] * hours, "soc": soc}
    by_slot |= {name: grid[name] for name in ("price", "export_price", "carbon")}
    by_slot |= {
        name: grid[name] for name in ("import_limit", "export_limit") if world.config.connected
    }
    by_slot |= {key: totals[:, POSTED, 0]} if (key := world.config.posted_key) else {}
    by_slot |= _imports(reports, config, terms[:, 0])
    rows = config.report_rows
    keys = ["beta", *config.info_keys, *["idle_car_kwh"] * config.has_cars, *rows[len(REPORT) :]]
    keys += ["device_kwh", "idle_device_kwh", "idle_discomfort"] if config.devices.size else []
    return pd.DataFrame(
        {
            "slot": np.arange(slots).repeat(n),
            "household": np.tile(np.arange(n), slots),
            "hours": hours,
        }
        | {name: values.repeat(n) for name, values in by_slot.items()}
        | {key: reports[:, rows.index(key)].ravel() for key in keys}
    )


def _imports(reports: Floats, config: Config, terms: Records) -> dict[str, Floats]:
    """The community's import and its running peaks, where the scenario makes them matter."""
    metering = config.scenario.metering
    if not (metering.shared or config.devices.size):
        return {}
    total = dict(zip(REPORT, reports.sum(axis=2).T, strict=False))
    kwh = total["grid_to_load"] + total["grid_to_battery"] - total["from_neighbours"]
    columns = {"community_import_kw": kwh.clip(0) / config.slot_hours}
    names = [f"demand_{k + 1}_so_far_kw" for k in range(len(metering.demand_charges))]
    names += ["peak_so_far_kw"] * bool(metering.peak_price)
    demands = booked_along(Billing(terms, config.demands.copy()), kwh.clip(0))["demand_kw"]
    columns |= dict(zip(names, demands.T, strict=False))
    return columns

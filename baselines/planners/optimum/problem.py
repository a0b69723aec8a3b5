"""What is solved, what comes of it, and what a plan costs."""

from typing import NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.engine.world import World
from essm_env.model.records import Floats, Records
from essm_env.observed.metrics import grid_rates

CLOSED = 1e-4


class Episode(NamedTuple):
    homes: Records  # (slots, households)
    grid: Records  # (slots,)
    betas: Floats
    start_soc: float

    def is_convex(self) -> bool:
        """If not, a home that can shed its way into surplus may gain from either side alone."""
        paid = (self.grid["export_price"] > 0) & (self.grid["export_limit"] > 0)
        return not (paid.any() or (self.grid["price"] < 0).any())


class Flows(NamedTuple):
    """The community's totals, each (slots,)."""

    solar: Floats
    buy: Floats
    draw: Floats


class Optimum(NamedTuple):
    cost: float  # No policy costs less.
    upper: float  # The plan costs this.
    exact: bool  # Whether the problem is convex, and those two are within 0.01%.
    shed: Floats  # (slots, households)
    flows: Flows


def episode_of(world: World, k: int) -> Episode:
    window, betas = world.inputs(k, 0, world.config.episode_slots), world.state.accounts["beta"][k]
    return Episode(window.homes[:, 0], window.grid[:, 0], betas.copy(), world.start_soc[k])


def closes(config: Config, lower: float, upper: float, share: float = CLOSED) -> bool:
    """An optimum near 0 is judged by a hundredth of a typical episode's bills."""
    typical = config.typical.price * config.rules[0]["community_kwh"] * config.episode_slots
    return bool(upper - lower <= share * max(abs(lower), 0.01 * typical))


def bills(config: Config, grid: Records, deficit: Floats, surplus: Floats, flows: Flows) -> float:
    asked, spilled = deficit - flows.draw, surplus - flows.solar
    cost, pay = grid_rates(config, asked.clip(0), spilled.clip(0), grid)
    wear = config.battery.wear_per_kwh * flows.draw.sum()
    return float(cost @ asked + grid["price"] @ flows.buy - pay @ spilled + wear)


def one_way(config: Config, flows: Flows, most_drawn: Floats | float) -> Flows:
    """The same change of charge, with at most `most_drawn` drawn in a slot that still buys."""
    battery = config.battery
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    cancelled = np.clip(flows.draw - most_drawn, 0, flows.buy * round_trip)
    buy = np.where(cancelled < flows.buy * round_trip, flows.buy - cancelled / round_trip, 0)
    return Flows(flows.solar, buy, flows.draw - cancelled)

"""What the oracle solves, what comes of it, and what a plan costs when it is played."""

from typing import NamedTuple

import numpy as np

from baselines.planners.merit_order import Flows
from baselines.planners.optimum.foreseen import Foreseen
from baselines.progress import tell
from essm_env.config import Config
from essm_env.engine.world import World
from essm_env.model import features as having
from essm_env.model.battery import charge_change, limits_at
from essm_env.model.demand import Billing, rates_over
from essm_env.model.device import Course
from essm_env.model.grid import Exchange, bill_at, grid_cost, permitted
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Records

CLOSED = 1e-4


class Episode(NamedTuple):
    homes: Records  # (slots, households)
    grid: Records  # (slots,)
    betas: Floats
    start_soc: float
    devices: Foreseen
    billing: Billing | None = None  # if there are demand charges, and without the fixed charges
    fixed: float = 0.0  # the costs that no plan changes, such as those

    def is_convex(self) -> bool:
        """If not, a home that can shed its way into surplus may gain from either side alone."""
        paid = (self.grid["export_price"] > 0) & (self.grid["export_limit"] > 0)
        return not (paid.any() or (self.grid["price"] < 0).any())


class Optimum(NamedTuple):
    cost: float  # No policy costs less.
    upper: float  # The plan costs this.
    exact: bool  # Whether those two are within 0.01%.
    shed: Floats  # (slots, households)
    flows: Flows
    course: Course | None = None  # of any cars and devices


def episode_of(world: World, k: int, config: Config | None = None) -> Episode:
    """In a family, `config` is that of the copy's own community."""
    config = config or world.config
    window, betas = world.inputs(k, 0, world.config.episode_slots), world.state.accounts["beta"][k]
    foreseen = Foreseen(world.config.devices, *world.of_the_devices(k))
    devices, uncontrolled_kwh, shortfalls = foreseen.without_the_uncontrolled()
    for name in ("demand_max", "demand_min"):
        window.homes[name][:, 0] += uncontrolled_kwh
    billing = Billing(world.terms_of(k, 0, world.config.episode_slots), config.demands.copy())
    fixed = float(billing.terms["fixed"].sum()) * world.config.n_households + shortfalls
    billing.terms["fixed"] = 0.0
    inputs = window.homes[:, 0], window.grid[:, 0], betas.copy(), world.start_soc[k], devices
    return Episode(*inputs, billing if having.PEAK_CHARGE in world.config.features else None, fixed)


def closes(config: Config, lower: float, upper: float, share: float = CLOSED) -> bool:
    """An optimum near 0 is judged by a hundredth of a typical episode's bills."""
    typical = config.typical.price * config.rules[0]["community_kwh"] * config.episode_slots
    return bool(upper - lower <= share * max(abs(lower), 0.01 * typical))


def tell_bracket(lower: float, upper: float) -> None:
    tell(f"the optimum is known to {(upper - lower) / max(abs(upper), abs(lower), 1e-9):.2%}")


def played(
    config: Config, episode: Episode, deficit: Floats, surplus: Floats, flows: Flows
) -> tuple[Flows, float]:
    """`flows` as the homes, the battery and the connection would cut them, and the bills."""
    rules, cut = config.rules[0], Flows(*(np.array(flow, float) for flow in flows))
    _cut(config.rules, np.ascontiguousarray(episode.grid), episode.start_soc, deficit, surplus, cut)
    meters = Exchange(deficit - cut.draw, cut.buy, surplus - cut.solar, cut.sell)
    terms, demands = episode.billing or (np.empty(0), np.empty(0))
    rates = rates_over(rules, episode.grid, meters, Billing(terms, demands.copy()))
    bills = bill_at(rates, meters, config.n_households)
    return cut, float(bills.sum() + rules["wear"] * (cut.draw + cut.sell).sum())


@kernel
def _cut(
    all_rules: Records, grid: Records, soc: float, deficit: Floats, surplus: Floats, flows: Flows
) -> None:
    rules = all_rules[0]
    for t in range(len(grid)):
        limits = limits_at(rules, soc)
        solar = min(flows.solar[t], surplus[t], limits.charge)
        draw = min(flows.draw[t], deficit[t], limits.draw)
        buy, sell = min(flows.buy[t], limits.charge - solar), min(flows.sell[t], limits.draw - draw)
        wanted = Exchange(deficit[t] - draw, buy, surplus[t] - solar, sell)
        _, buy, _, sell = permitted(grid_cost(rules, grid[t]), wanted)
        flows.solar[t], flows.buy[t], flows.draw[t], flows.sell[t] = solar, buy, draw, sell
        soc += charge_change(rules, solar + buy, draw + sell)

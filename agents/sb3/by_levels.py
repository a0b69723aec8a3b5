"""Training environments whose agents read signals and name levels of import."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.buffers import RolloutBuffer

from agents.vec_env import BatteryVecEnv
from essm_env.engine.stepping import PRICE, SOC
from essm_env.model.demand import REAL
from essm_env.model.device import stored_kwh
from essm_env.model.grid import fraction
from essm_env.model.records import STORE, Floats
from essm_env.scenarios.billing import plain_peaks
from essm_env.vector_env import HouseholdsVectorEnv, ReportingVectorEnv
from essm_env.zoo_env import team_rewards

_HOURS_REMEMBERED = 336  # by the running mean of the price
# Every policy reaches a peak of this many typical loads, so in training it is free. A rise above it
# counts for a half, since it also leaves more room in the weeks that the learner does not look at.
_UNAVOIDABLE_PEAK, _PEAK_WEIGHT = 1.5, 0.5


class TwinsBuffer(RolloutBuffer):
    """Advantages less their mean over the twins, which cancels the luck that they share."""

    def __init__(self, *arguments: Any, twins: int, agents: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._groups = twins, agents

    def compute_returns_and_advantage(self, *arguments: Any, **options: Any) -> None:
        super().compute_returns_and_advantage(*arguments, **options)
        by_twin = self.advantages.reshape(self.buffer_size, -1, *self._groups)
        by_twin -= by_twin.mean(axis=2, keepdims=True)


class LevelsVecEnv(BatteryVecEnv):
    """One agent for each community, or with `per_household` one for each of its households.

    Communities come in fours, which play the same episodes with different exploration. Weather,
    prices and cars move the cost far more than an action does, and twins have those in common.

    The reward is minus the cost, in typical bills, with refunds that take out more of the noise.
    The homes' own net load is refunded at the price. Energy that goes into the battery, a car or a
    device is refunded at the running mean of the price, as far as it is not lost.

    Args:
        num_envs: The number of communities.
        per_household: Whether each household acts on its own signals.
        team_weight: As in PettingZoo.
        with_state: Append the community's signals to each household's, for a central critic.
    """

    twins = 4

    def __init__(
        self,
        num_envs: int,
        per_household: bool,
        team_weight: float,
        with_state: bool,
        **options: Any,
    ) -> None:
        self._per_household, self._team_weight = per_household, team_weight
        self._with_state = with_state
        self._native_class = HouseholdsVectorEnv if per_household else ReportingVectorEnv
        super().__init__(num_envs, **options | {"action_mode": "levels", "observation": "signals"})
        self._mean_price, self._before = np.zeros(num_envs), np.zeros(num_envs, STORE)
        scenario = self.world.config.scenario
        plain = plain_peaks(scenario.metering, scenario.slot_minutes)
        self._has_one_plain_peak = len(plain) == len(self.world.config.demands) == 1

    def seed(self, seed: int | None = None) -> Any:
        first = super().seed(seed)[0] or 0
        self._seeds[0] = [first + k // self.twins for k in range(self.world.size)]  # type: ignore[call-overload]
        return self._seeds

    def _spaces(self) -> tuple[Box, Box]:
        shown, entries = self.world.shown, self.world.acting.entries
        index = shown.household_index if self._per_household else np.arange(shown.size)[None]
        self._show_each(index, self._with_state)
        width = shown.size * (2 if self._with_state else 1)
        return Box(-np.inf, np.inf, (width,)), Box(-1.0, 1.0, (len(entries),))

    def _joint(self, actions: Floats) -> Floats:
        world = self.world
        self._before = world.state.stores.copy()
        self._devices = world.state.devices.copy()
        self._billing = world.terms_now(), world.state.demands[:, REAL].copy()
        pace = np.maximum(
            world.config.slot_hours / _HOURS_REMEMBERED, 1 / (1 + self._before["slot"])
        )
        self._mean_price += pace * (world.grid_now()["price"] - self._mean_price)
        return actions.reshape(world.size, -1)

    def _rewards(self, rewards: Floats) -> Floats:
        config, outcome = self.world.config, self._native.outcome
        net = outcome.row("demand_max") - outcome.row("pv")
        short = (net.mean(axis=1, keepdims=True) if config.scenario.metering.shared else net) > 0
        own = outcome.row("reward") + outcome.totals[PRICE][:, None] * net * short
        gained = (outcome.totals[SOC] - self._before["soc"])[:, None] / config.n_households
        put_away = self._team_weight * gained + self._kept_in_devices()
        own += self._mean_price[:, None] * put_away
        if self._has_one_plain_peak:
            own += self._peak_refund(outcome.row("peak_charge"))
        elif config.scenario.metering.demand_charges:
            own += (1 - _PEAK_WEIGHT) * outcome.row("peak_charge")
        own /= config.typical.price * config.typical_slot_kwh
        if self._per_household:
            return team_rewards(own, self._team_weight).ravel()
        return np.asarray(own.mean(axis=1))

    def _kept_in_devices(self) -> Any:
        """What each household's took, less what leaked and what was lost in feeding."""
        config, outcome, devices = self.world.config, self._native.outcome, self._devices
        if not devices.size:
            return 0.0
        # A household's plugs are reported as one, and are taken to lose as its first does.
        keys = [*["car"] * config.has_cars, *config.device_names]
        kinds = [*[0] * config.has_cars, *range(len(config.plug_names), devices.shape[1])]
        rows = [config.report_rows.index(f"{key}_kwh") for key in keys]
        own, kwh = devices[:, kinds], outcome.report[:, rows]
        leaked = own["loss"] * (own["capacity"] - own["need"])
        return ((stored_kwh(own, kwh) - leaked) / own["efficiency"]).sum(axis=1)

    def _peak_refund(self, charges: Floats) -> Floats:
        rules = self.world.config.rules[0]
        terms, charge = (table[:, 0] for table in self._billing)
        peak = np.maximum(charge["today_kw"], charge["top_kw"][:, 0]) * rules["slot_hours"]
        price = terms["price"] / rules["slot_hours"]
        rise, free = (
            fraction(charges.sum(axis=1), price),
            _UNAVOIDABLE_PEAK * rules["community_kwh"],
        )
        avoidable = np.maximum(peak + rise, free) - np.maximum(peak, free)
        return np.asarray(charges * (1 - _PEAK_WEIGHT * fraction(avoidable, rise))[:, None])

"""What is learned: who acts, which entries the networks read, and how a policy is validated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnvWrapper

from agents.sb3.by_levels import LevelsVecEnv
from agents.settings import Settings
from agents.validation import validator
from agents.vec_env import BatteryVecEnv, HouseholdVecEnv
from baselines.players.learned import Learned
from baselines.players.network import Network, input_index
from essm_env.config import Config
from essm_env.model.entries import BILLING, CARBON, CONTEXT, DEVICES
from essm_env.model.entry import OWN, present
from essm_env.model.records import Floats
from essm_env.observed.layout import expanded, outlook_names
from essm_env.observed.profile import GROUP, SHARED
from essm_env.scenarios.scenario import Scenario

_BROADCAST = ["day_sin", "day_cos", "weekend", "price", "export_price", "soc"]
_HOME = ["pv", "demand_max", "demand_min", "alpha"]
_HOURS_READ = (1, 2, 3, 4, 6, 8, 12)  # of the local price's forecast
_STANDING = ["credit"]  # It matters only to a household that looks after itself.


@dataclass(frozen=True)
class Task:
    env: "OutOfStep"
    inputs: list[str]
    per_household: bool
    actor_index: NDArray[np.int64]  # (runs of the network, inputs), into the env's observation
    critic_index: NDArray[np.int64]  # (1, inputs)
    validate: Callable[[Network], float]


class OutOfStep(VecEnvWrapper):
    """Episodes whose starts are spread over so many `slots`.

    In step, a rollout of two days would show the learner only two days of the week.
    """

    venv: BatteryVecEnv

    def __init__(self, venv: BatteryVecEnv, slots: int) -> None:
        super().__init__(venv)
        self.world, self._slots = venv.world, slots

    def reset(self) -> Floats:
        venv, size = self.venv, self.world.size
        obs = venv.reset()
        idle = np.zeros((self.num_envs, *(self.action_space.shape or ())), np.float32)
        groups = np.arange(size) // venv.twins * venv.twins
        for slot in range(self._slots):
            obs = venv.step(idle)[0]  # type: ignore[assignment]
            if (mask := groups * self._slots // size == slot).any():
                obs = venv.restart(mask)
        return obs

    def step_wait(self) -> Any:
        return self.venv.step_wait()


class TrainingEnv(OutOfStep):
    """Rewards for learning from.

    The reward is the saving, plus `stored_weight` of the change in stored energy at a typical
    price, in units of a household's typical bill. Charging then costs nothing at once, and drawing
    earns nothing, so the signal is the small part that depends on timing.
    """

    def __init__(self, venv: BatteryVecEnv, stored_weight: float, households: int) -> None:
        config = venv.world.config
        super().__init__(venv, 7 * config.slots_a_day)
        self._stored_price = stored_weight * config.typical.price / config.n_households * households
        self._unit = config.typical.price * config.typical_slot_kwh * households

    def step_wait(self) -> Any:
        obs, rewards, dones, infos = self.venv.step_wait()
        stored = self._stored_price * self.venv.stored_kwh.repeat(self.venv.agents_each)
        return obs, ((rewards + stored) / self._unit).astype(np.float32), dones, infos


def _broadcast(scenario: Scenario) -> list[str]:
    # The day of the week tells when to carry the weekend's sun into the week. But on measured data
    # it mostly lets a network tell its few training days apart, and validation costs rise.
    return _BROADCAST + ([] if scenario.source.measured else ["week_sin", "week_cos"])


def _by_levels(settings: Settings, options: dict[str, Any]) -> Task:
    many, central = settings.many_agents, settings.algorithm == "mappo"
    copies = 16 if settings.algorithm == "sac" else 128
    if many:
        copies = LevelsVecEnv.twins * max(160 // Config(**options).n_households, 1)
    venv = LevelsVecEnv(copies, many, settings.team_weight, central, **options)
    shown = venv.world.shown.names
    names = settings.reads(shown)
    actor, critic = np.flatnonzero(np.isin(shown, names)), np.arange(len(shown) * (1 + central))
    config = venv.world.config
    env = OutOfStep(venv, min(config.episode_slots, 28 * config.slots_a_day))
    validate = validator(options, Learned, piece_days=config.scenario.metering.billing_days)
    return Task(env, names, many, actor[None], critic[None], validate)


def task_for(settings: Settings, scenario: Scenario) -> Task:
    options = settings.environment() | {"scenario": scenario}
    if settings.action_mode == "levels":
        return _by_levels(settings, options)
    config = Config(**options)
    n, broadcast = config.n_households, _broadcast(scenario) + ["posted_value"] * config.has_market
    broadcast += outlook_names(config) + [entry.name for entry in present(BILLING, config.features)]
    broadcast += settings.reads(e.name for e in expanded(CARBON + CONTEXT, config, config.features))
    home = _HOME + ["balance"] * config.has_balance
    if config.has_local_price:
        broadcast += ["local_price", *(f"local_price_in_{hours}h" for hours in _HOURS_READ)]
        home += [f"suggested_{name}" for name in config.choices]
    devices = config.entries(DEVICES)
    home += [entry.name for entry in devices if entry.whose == OWN]
    validate = validator(options, Learned)
    if settings.many_agents:
        central = settings.algorithm == "mappo"
        many = HouseholdVecEnv(
            max(320 // n, 1),
            team_weight=settings.team_weight,
            with_state=central,
            reward="saving",
            **options,
        )
        layout = many.world.layout
        inputs = broadcast + home + (_STANDING if settings.team_weight < 1 else [])
        inputs += [*SHARED, *GROUP] if settings.forecast else []
        own = np.array([[layout.household_names.index(name) for name in inputs]])
        state = len(layout.household_names) + np.arange(layout.size if central else 0)
        env = TrainingEnv(many, settings.team_weight, 1)
        return Task(env, inputs, True, own, np.hstack([own, state[None]]), validate)

    one = BatteryVecEnv(16 if settings.algorithm == "sac" else 64, reward="saving", **options)
    layout, inputs, per_household = (
        one.world.layout,
        [
            *broadcast,
            "mean_surplus",
            "mean_deficit",
            *(entry.name for entry in devices if entry.whose != OWN),
        ],
        False,
    )
    inputs += [*SHARED, *(f"mean_{name}" for name in GROUP)] if settings.forecast else []
    critic = input_index(layout, inputs, False)
    if settings.action_mode == "flows" and settings.algorithm == "ppo":
        inputs, per_household = inputs + home, True
    elif settings.action_mode == "flows":
        inputs = inputs + [f"household_{i}/{name}" for i in range(n) for name in home]
    actor = input_index(layout, inputs, per_household)
    return Task(TrainingEnv(one, 1.0, n), inputs, per_household, actor, critic, validate)

"""The Gymnasium environment: one agent acts for the whole community."""

from dataclasses import replace
from operator import itemgetter
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from essm_env.config import Config
from essm_env.engine.face import Face
from essm_env.engine.render import Renderer
from essm_env.engine.starts import start_of, unknown_options
from essm_env.engine.stepping import IMPORT, PRICE, REWARD, SOC, Outcome
from essm_env.engine.world import World, episode_keys
from essm_env.errors import InputError
from essm_env.model.entries import ROW
from essm_env.model.records import Floats
from essm_env.options import RENDER_MODES

_ROWS_OF_INFO = itemgetter(*range(ROW["reward"]))
ALWAYS = 3  # of the community's keys, which are the first of `slot_info`
EPISODE_OVER = "The episode has ended. Call reset() before the next step()."


# fmt: off
def slot_info(
    price: float, soc: float, imported: float, pv: Any, demand_max: Any, demand_min: Any,
    alpha: Any, load: Any, grid_to_load: Any, grid_to_battery: Any, solar_to_battery: Any,
    discharge: Any, spilled: Any, bill: Any, discomfort: Any, credit: Any,
    qos_excess: Any, beta: Any, shed_excess: Any, *_: Any,
) -> dict[str, Any]:
    """The keys of `info` that are always there, from the report's rows or one household's column.

    This restates the table of entries, since dict(zip()) would slow a step by a tenth.
    """
    info = {  # Python builds a dict of up to 15 keys at once, and a longer one key by key.
        "price": price, "soc": soc, "pv": pv, "demand_max": demand_max, "demand_min": demand_min,
        "alpha": alpha, "load": load, "grid_to_load": grid_to_load,
        "grid_to_battery": grid_to_battery, "solar_to_battery": solar_to_battery,
        "discharge": discharge, "spilled": spilled, "bill": bill, "discomfort": discomfort,
        "credit": credit,
    }
    info["qos_excess"], info["beta"], info["shed_excess"] = qos_excess, beta, shed_excess
    info["community_import_kwh"] = imported
    return info
# fmt: on


class SharedBatteryEnv(Face, gym.Env[Floats, Floats]):
    """Households with solar panels and flexible loads share one battery.

    ## Actions
    A float32 box in [-1, 1]. Finite values outside it are clipped. `action_names` names its
    entries. With `u = (a + 1) / 2`:

    | `action_mode` | Entries | Meaning |
    |---|---|---|
    | `flows` | 3 a household | Shed `u` of the flexible load. |
    | | | Offer `u` of the solar surplus to the battery. |
    | | | Buy `a` of the charging limit, or if `a < 0` draw `-a` of the deficit. |
    | | a 4th with `may_sell` | Sell `u` of the discharging limit. |
    | | one for each car and device | It takes `u` of the way from its least to its most. |
    | `value` | 1 | A stored kWh is worth `1 + a` typical prices; households answer optimally. |
    | | one for each car and device | It pays up to `1 + a` typical prices for a kWh now. |
    | `levels` | 2 or more | Levels of import that the battery, the cars and the devices hold. |

    ## Observations
    Flat float32, named by `observation_names`: the clock, prices, state of charge and mean surplus
    and deficit; then each household's solar, demands, alpha, beta, shedding so far and credit.
    `observation="signals"` sums those up in a few dozen numbers, for any number of households.

    ## Reward
    Minus the slot's bills and discomfort. `reward="saving"` adds what the slot would cost with
    no battery and no shedding.

    ## Start and end
    The battery starts at its least charge and each credit at 1 / households. `reset` takes the
    options `soc`, a fraction of the capacity, `start_day`, and in a family `context`. Episodes are
    truncated after their last slot, and never terminate.

    ## Arguments
    | Name | Values, default first |
    |---|---|
    | `scenario` | "paper" or another built-in name, a TOML file, a CityLearn folder, a `Scenario` |
    | `split` | "train", "validation", "test", "all"; for measured data |
    | `n_households`, `episode_days`, `capacity_kwh` | The scenario's own |
    | `households` | The first ones; or a list of measured homes, by name or by number |
    | `vary` | The scenario's own; or ranges by name, from which each episode draws its community |
    | `allocation` | "credit", "proportional", "equal", "credit-literal", a function |
    | `settlement` | "none", "accounts", "market", "firm-market", "local-price", a function |
    | `coordinator` | Who posts the value or the price: "lyapunov", or a function of the state |
    | `qos` | "enforce", "track" |
    | `action_mode` | "flows", "value", "levels" |
    | `observation` | "raw", "signals" |
    | `reward` | "cost", "saving" |
    | `forecast` | None, "tariff", "past", "noisy", "profile"; `forecast_hours`, `forecast_noise` |
    | `random_start` | False, True: whether each episode starts on a random day |
    | `render_mode` | None, "ansi", "rgb_array", "human" |
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": RENDER_MODES, "render_fps": 4}  # type: ignore[misc]

    def __init__(self, **options: Any) -> None:
        self.world = world = World(Config(**options), 1)
        self.observation_space = world.shown.space
        self.observation_names = world.shown.names
        self.action_space = Box(-1.0, 1.0, (world.action_size,), np.float32)
        self.render_mode = world.config.options.render_mode
        self._renderer = Renderer(world)
        self._action_shape = (world.action_size,)
        self._further_rows = world.info_rows[ROW["reward"] :]  # the keys that features bring
        self._is_plain = not (self._further_rows or world.totals_rows[ALWAYS:] or world.context)
        self._spec: EnvSpec | None = None
        self._running = False

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """The episode's length depends on the options, so the registry cannot state it."""
        self._spec = spec and replace(spec, max_episode_steps=self.world.config.episode_slots)

    def _reseed(self, generator: np.random.Generator) -> None:
        self.np_random = generator

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        if fault := unknown_options(options):
            raise InputError(fault)
        world, start = self.world, start_of(self.world.config, options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        world.seeds.add(self.np_random_seed)
        obs = world.reset(episode_keys([self.np_random]), starts=[start])
        self._running = True
        self._renderer.note(None)
        return obs[0], self._info(world.opening())

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        world = self.world
        if not self._running:
            world.require_reset()
            raise ResetNeeded(EPISODE_OVER)
        world.set_actions(action, self._action_shape)
        obs, totals, report, finished = outcome = world.step(True)
        if self._is_plain:  # The same as below, less a call that would show in a step's time.
            total = totals.item
            info = slot_info(total(PRICE), total(SOC), total(IMPORT), *_ROWS_OF_INFO(report[0]))
        else:
            info = self._info(outcome)
        self._running = not finished
        if self.render_mode:
            self._renderer.note(outcome)
        return obs[0], totals.item(REWARD), False, not self._running, info

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        _, totals, report, _ = outcome
        rows, total = report[0], totals.item
        info = slot_info(total(PRICE), total(SOC), total(IMPORT), *_ROWS_OF_INFO(rows))
        for key, row in self._further_rows:
            info[key] = rows[row]
        for key, row in self.world.totals_rows[ALWAYS:]:
            info[key] = total(row)
        if self.world.context:
            info["context"] = {name: own[0].copy() for name, own in self.world.context.items()}
        return info

    def render(self) -> Any:
        return self._renderer.render(0)

    def close(self) -> None:
        self._renderer.close()

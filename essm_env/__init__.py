"""Households that share one battery, as Gymnasium and PettingZoo environments.

Importing this package registers `SharedBattery-v0` with both libraries. The names in `__all__` are
the public ones; the modules below are internal.
"""

import gymnasium
import pettingzoo

from essm_env.errors import InputError
from essm_env.leaving_out import leave_out
from essm_env.loading import load_scenario
from essm_env.model.battery import Battery
from essm_env.model.connection import Connection
from essm_env.model.metering import DemandCharge, Metering, Today
from essm_env.scenarios.appliances import heat_pump, home_battery, hot_water_tank
from essm_env.scenarios.cars import Cars
from essm_env.scenarios.devices import Device
from essm_env.scenarios.hot_water import HotWater
from essm_env.scenarios.ownership import Ownership
from essm_env.scenarios.scenario import Scenario
from essm_env.zoo_env import env, parallel_env

__all__ = [
    "Battery",
    "Cars",
    "Connection",
    "DemandCharge",
    "Device",
    "HotWater",
    "InputError",
    "Metering",
    "Ownership",
    "Scenario",
    "Today",
    "env",
    "heat_pump",
    "home_battery",
    "hot_water_tank",
    "leave_out",
    "load_scenario",
    "parallel_env",
]
__version__ = "0.5.0"

ENV_ID = "SharedBattery-v0"

gymnasium.register(
    ENV_ID,
    entry_point="essm_env.gym_env:SharedBatteryEnv",
    vector_entry_point="essm_env.vector_env:SharedBatteryVectorEnv",
)
pettingzoo.register("parallel", ENV_ID, entry_point="essm_env:parallel_env")
pettingzoo.register("aec", ENV_ID, entry_point="essm_env:env")

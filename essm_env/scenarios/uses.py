"""What is used from the devices in some slots of some episodes, and how efficient they are then."""

from collections.abc import Callable

import numpy as np

from essm_env.model.device import USE
from essm_env.model.records import Floats, Ints, Records
from essm_env.scenarios.devices import Device, series_of
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.hot_water import HotWater, draw_hot_water, largest_kw
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Days, Episode, Episodes, alone


def fill_uses(scenario: Scenario, episodes: Episodes, uses: Records) -> None:
    """Fill `uses`, (slots, episodes, devices, households), from each episode's `episodes.slot`."""
    source, slots = scenario.source, episodes.slot + np.arange(len(uses))[:, None]
    first = source.calendar(episodes) + episodes.slot
    _fill(scenario, episodes.keys, first, lambda: source.course(episodes, slots).rows, uses)


def uses_before(scenario: Scenario, episode: Episode, days: Days) -> Records:
    """(slots, devices, households): the same for some `days` before an episode."""
    shape = len(days.rows), 1, len(scenario.devices), len(episode.preferences)
    uses, episodes = np.zeros(shape, USE), alone(episode)
    first = scenario.source.calendar(episodes) - len(uses)
    _fill(scenario, episodes.keys, first, lambda: days.rows[:, None], uses)
    return uses[:, 0]


def _fill(
    scenario: Scenario, keys: Keys, first: Ints, rows: Callable[[], Ints], uses: Records
) -> None:
    """Generated use goes by the calendar, from the slots `first`, and a series by its `rows`."""
    n, hours, per_hour = uses.shape[3], scenario.slot_minutes / 60, 60 // scenario.slot_minutes

    def looked_up(device: Device, key: str) -> Floats:
        table = series_of(device, key, hours)
        values = table[rows() % len(table)] if len(table) > 1 else table
        return values[..., np.arange(n) % table.shape[1]] if table.shape[1] > 1 else values

    for kind, device in enumerate(scenario.devices if uses.size else ()):
        own, has_one = uses[:, :, kind], np.resize(device.capacity_kwh, n) > 0
        efficiency = looked_up(device, "efficiency")
        if is_generated := isinstance(device.use_kwh, HotWater):
            largest_kwh = largest_kw(device.use_kwh, n) * has_one * hours
            draw_hot_water(keys, first, per_hour, largest_kwh, efficiency.item(0), kind, uses)
        else:
            own["kwh"] = looked_up(device, "use_kwh") * has_one
        if efficiency.size > 1 or not is_generated:  # A second pass is slow, so it is spared.
            own["efficiency"] = efficiency
        if (gains := looked_up(device, "gain_kwh")).any():
            own["kwh"] -= gains * has_one


def extremes_of(scenario: Scenario) -> tuple[float, float, float]:
    """The largest gain, use and efficiency that any slot of any device has."""
    hours, found = scenario.slot_minutes / 60, [(0.0, 0.0, 1.0)]
    for device in scenario.devices:
        keys = "gain_kwh", "use_kwh", "efficiency"
        gain, use, efficiency = (float(series_of(device, key, hours).max()) for key in keys)
        if isinstance(device.use_kwh, HotWater):
            use = float(largest_kw(device.use_kwh, scenario.n_households).max()) * hours
        found.append((gain, use, efficiency))
    gain, use, efficiency = np.max(found, axis=0).tolist()
    return gain, use, efficiency

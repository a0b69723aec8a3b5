"""The entries that look ahead, where the stepping kernel does not write them.

Those are the option `forecast`, and the outlook of episodes that are recorded and never played.
"""

import functools

import numpy as np

from essm_env.config import Config
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Ints, Records
from essm_env.observed.forecast import forecast
from essm_env.observed.known import announced
from essm_env.observed.layout import Layout
from essm_env.observed.outlook import write_outlook
from essm_env.observed.profile import Profile
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.ranges import Context


class Lookahead:
    """Adds the forecasts to the observations of a batch. The profile is its only memory."""

    def __init__(self, config: Config, batch: int) -> None:
        self._profile = None
        if config.options.forecast == "profile":
            self._profile = Profile(batch, 1 + config.n_households, config.slots_a_day)

    def write(
        self,
        config: Config,
        layout: Layout,
        obs: Floats,
        episodes: tuple[Keys, Ints, Context],
        slots: Ints,
        clock: Ints,
    ) -> None:
        """`episodes` are the keys, start days and contexts, and `slots` is where each stands."""
        if self._profile is not None:
            obs[:, layout.forecasts] = profile_of(obs, layout, self._profile, slots, clock)
        else:
            obs[:, layout.forecasts] = forecast(config, layout.scales[0], *episodes, slots)


def profile_of(obs: Floats, layout: Layout, profile: Profile, slots: Ints, clock: Ints) -> Floats:
    """The profile's entries for flat observations: shared, the community's, each household's."""
    flows = np.empty((len(obs), 1 + layout.households, 2))  # surplus and deficit
    flows[:, 0] = obs[:, [layout.place("mean_surplus"), layout.place("mean_deficit")]]
    flows[:, 1:, 0] = obs[:, layout.each("pv")] - obs[:, layout.each("demand_max")]
    flows[:, 1:, 1] = -flows[:, 1:, 0]
    return profile.note(slots, clock, obs[:, layout.place("price")], np.maximum(flows, 0))


def write_outlooks(config: Config, grid: Records, ahead: Floats) -> None:
    """Write each slot's outlook as the last entries of `ahead`, which is (episodes, slots, any).

    `grid` is (slots, episodes), and goes on for the `reach` of what is announced.
    """
    layout, grid = _outlook_layout(config), np.ascontiguousarray(grid)
    places, shift = layout.form.places.copy(), ahead.shape[2] - layout.outlook.stop
    for name in layout.names[layout.outlook]:
        if name in (places.dtype.names or ()):
            places[name] += shift
    _write_outlooks(config.rules, grid, announced(config, grid), layout.scales, places, ahead)


@functools.lru_cache(maxsize=1)
def _outlook_layout(config: Config) -> Layout:
    return Layout(config, households=1)


@kernel
def _write_outlooks(
    rules: Records, grid: Records, known: Records, scales: Records, places: Records, ahead: Floats
) -> None:
    for k in range(len(ahead)):
        for t in range(ahead.shape[1]):
            write_outlook(rules[0], grid[t, k], known[k, t:], scales[0], places[0], ahead[k, t])

"""The cars that a planner should expect: how much arrives in each hour, and when it is due."""

import numpy as np

from baselines.planners.programme.sessions import Fleet
from baselines.policy import View
from essm_env.config import Config, changed
from essm_env.model.records import Floats, Ints
from essm_env.scenarios.draws import Keys

# Generated sessions are sampled from episodes of their own, which no seed leads to.
_KEYS: Keys = np.arange(64, dtype=np.uint64) + np.uint64(1 << 63)
_SAMPLED_DAYS, _MOST_SAMPLED_HOUSEHOLDS = 14, 20
# What is summed of each session, by the slot of the day of its arrival and the slots since then:
# its need, in the first of those; what its charger could give it; what it takes if it waits as long
# as it can; and what it takes if it charges evenly.
_SUMS = 4


class UsualCars:
    """For a batch of episodes of the households `members`, over `slots` from each arrival.

    Given sessions are known from the training split. But where an episode is part of that split,
    the split holds its future. Each episode then learns from the cars that it has seen arrive.
    """

    def __init__(self, config: Config, batch: int, members: list[int], slots: int) -> None:
        self._config, self._slots, self._day = config, slots, config.slots_a_day
        cars = config.scenario.cars
        assert cars is not None
        self._learns = cars.table is not None and config.options.split in ("train", "all")
        self._sums = np.zeros((batch if self._learns else 1, _SUMS, self._day, slots))
        self._days = np.zeros(
            (len(self._sums), self._day)
        )  # on which each slot of the day was seen
        self._last_slot = np.zeros(batch, np.int64)
        self._slots_left = np.zeros((batch, len(config.plug_names) * len(members)), np.int64)
        if not self._learns:
            self._learn_beforehand(members)

    def _learn_beforehand(self, members: list[int]) -> None:
        config, cars = self._config, self._config.scenario.cars
        assert cars is not None
        if cars.table is None:
            n, keys = min(config.n_households, _MOST_SAMPLED_HOUSEHOLDS), _KEYS
            everyone = changed(config, split="train", episode_days=_SAMPLED_DAYS, n_households=n)
            chosen = cars.owners(n)
            weight = cars.owners(config.n_households)[members].sum() / max(chosen.sum(), 1)
        else:
            days = config.scenario.source.split_slots("train") // self._day
            everyone = changed(config, split="train", episode_days=max(days, 1))
            chosen, weight, keys = np.isin(np.arange(config.n_households), members), 1, _KEYS[:1]
        sampled = everyone.episode_slots
        chosen = np.tile(chosen, len(config.plug_names))
        power = everyone.devices["power"][: len(config.plug_names)].ravel()[chosen]
        arrivals = everyone.arrivals(keys, 0, sampled, start_days=0)[1:, :, chosen]
        grid = everyone.inputs(keys[:1], 1, sampled - 1, start_days=0, homes=False).grid
        where = np.nonzero(arrivals["slots"])
        kwh, stay = arrivals["kwh"][where], arrivals["slots"][where]
        self._add(0, grid["clock"][where[0], 0], kwh, stay, power[where[2]])
        self._sums *= weight
        self._days[:] = sampled * len(keys) / self._day

    def _add(self, k: int, clock: Ints, kwh: Floats, stay: Ints, power: Floats) -> None:
        since, kwh, stay, power = (
            np.arange(self._slots),
            kwh[:, None],
            stay[:, None],
            power[:, None],
        )
        there, most = since < stay, np.minimum(kwh, power)
        each = (
            kwh * (since == 0),
            most * there,
            (kwh - power * (stay - since - 1)).clip(0, most) * there,
            kwh / stay * there,
        )
        for total, of_sessions in zip(self._sums[k], each, strict=True):
            np.add.at(total, clock % self._day, of_sessions)

    def start(self, view: View, k: int) -> None:
        """The cars that an episode starts with did not arrive then, so they are not counted."""
        self._last_slot[k], self._slots_left[k] = view.stores["slot"][k], view.cars["slots_left"][k]
        if self._learns:
            self._sums[k], self._days[k] = 0, 0

    def fleet(self, view: View, k: int, slots: int) -> Fleet:
        """The cars that will arrive in episode k after the present slot, within `slots`."""
        cars, clock, own = view.cars[k], view.grid["clock"][k], k if self._learns else 0
        if self._learns and view.stores["slot"][k] != self._last_slot[k]:
            new = cars[(cars["slots_left"] > 0) & (self._slots_left[k] <= 1)]
            self._add(k, np.full(len(new), clock), new["need"], new["slots_left"], new["power"])
            self._days[k, clock % self._day] += 1
            self._last_slot[k], self._slots_left[k] = view.stores["slot"][k], cars["slots_left"]

        arrival, slot = np.triu_indices(slots)
        later = arrival > 0
        time, since = (clock + arrival[later]) % self._day, (slot - arrival)[later]
        means = self._sums[own][:, time, since] / np.maximum(self._days[own, time], 1)
        arriving, power, latest, evenly = (np.bincount(slot[later], mean, slots) for mean in means)
        least = latest.cumsum()
        least[-1] = evenly.sum()  # Those that stay beyond the horizon get their part by then.
        return Fleet(power.astype(float), least, arriving.cumsum())

"""Where each entry stands in an observation. Nothing else works out an offset."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.model import entries as table
from essm_env.model import features as having
from essm_env.model.entry import BROADCAST, CENTRAL, OWN, Entry, named, present
from essm_env.model.records import Floats, record
from essm_env.observed import profile
from essm_env.observed.bounds import bounds_of, scales_of
from essm_env.observed.known import reach
from essm_env.observed.observation import Format

Places = NDArray[np.int64]
# The entries that kernels use, and that stand elsewhere with other features. Of those that each
# household has, this is the first one's. One that is absent is at -1. The last two are no
# places, but the numbers of prices ahead and of a household's entries for cars and devices.
PLACES = record(
    "",
    "days_known price_ahead_1 export_price_ahead_1 planned_limit_ahead_0 import_limit export_limit "
    "peak_import period_left last_import month_left posted_value balance carbon "
    "mean_car_need mean_car_urgency car_need car_spare mean_NAME_soc NAME_soc reach device_entries",
)
_FORECASTS = frozenset(entry.feature for entry in table.FORECASTS)


class Layout:
    """The flat observation of the single agent, and the part of it that each household sees.

    Args:
        config: The environment's.
        households: How many households are observed, if not all.
        forecasts: The features that bring forecasts, if not the environment's own.

    Attributes:
        names, household_names: Of the flat observation's entries, and of one household's.
        entries: The flat observation's, from the table.
        household_index: Row i picks household i's observation out of the flat one.
        now, forecasts, outlook, settled, context: Where those blocks of the table stand.
        without_forecasts: Where all but the forecasts and the context stand.
    """

    def __init__(
        self,
        config: Config,
        households: int | None = None,
        forecasts: Collection[str] | None = None,
    ) -> None:
        self.households = n = households or config.n_households
        self.scenario, self.scales = config.scenario.name, scales_of(config)
        features = set(config.features)
        if forecasts is not None:
            features = features - _FORECASTS | set(forecasts)

        self.names: list[str] = []
        self.entries: list[Entry] = []
        self._places: dict[str, Places] = {}  # by an entry's name: where each household sees it
        blocks = [self._add(expanded(block, config, features)) for block in table.OBSERVATION]
        self.now, self.forecasts, self.outlook, _, _, self.settled, _, self.context = blocks
        self.size = len(self.names)
        self.without_forecasts = np.delete(np.arange(self.context.start), self.forecasts)

        seen = {name: at for name, at in self._places.items() if self.entry(name).whose != CENTRAL}
        self.household_names = list(seen)
        self.household_index = np.stack([np.broadcast_to(at, n) for at in seen.values()], axis=1)
        bounds = bounds_of(config, self.scales[0])
        low, high = np.array([bounds[entry.bounds] for entry in self.entries], np.float64).T
        self.space = _box(low, high)
        self.household_space = _box(low[self.household_index[0]], high[self.household_index[0]])
        first_device = next(iter(config.device_names), "NAME")
        wanted = (name.replace("NAME", first_device) for name in PLACES.names or ())
        places = np.array([tuple(self.place(w) if self.has(w) else -1 for w in wanted)], PLACES)
        places["reach"] = reach(config)
        places["device_entries"] = sum(e.whose == OWN for e in config.entries(table.DEVICES))
        self.form = Format(self.scales, places, _clock_table(config.slots_a_day))

    def _add(self, block: list[Entry]) -> slice:
        """Append a block: its broadcast entries, its central ones, and each household's own."""
        start = len(self.names)
        for entry in (
            entry for whose in (BROADCAST, CENTRAL) for entry in block if entry.whose == whose
        ):
            self._places[entry.name] = np.array([len(self.names)])
            self.names.append(entry.name)
            self.entries.append(entry)
        own = [entry for entry in block if entry.whose == OWN]
        for offset, entry in enumerate(own):
            self._places[entry.name] = (
                len(self.names) + offset + len(own) * np.arange(self.households)
            )
        self.names += for_each_household([entry.name for entry in own], self.households)
        self.entries += own * self.households
        return slice(start, len(self.names))

    def entry(self, name: str) -> Entry:
        return self.entries[self.place(name)]

    def place(self, name: str) -> int:
        """Where an entry stands. If each household has one, it is the first household's."""
        return int(self._places[name][0])

    def each(self, name: str) -> Places:
        """Where each household's own entry stands."""
        return self._places[name]

    def span(self, name: str) -> slice:
        """The same places as a slice, for an entry of any kind."""
        at = self._places[name]
        return slice(int(at[0]), int(at[-1]) + 1, int(at[1] - at[0]) if len(at) > 1 else 1)

    def has(self, name: str) -> bool:
        return name in self._places

    def factors(self, by_scale: dict[str, float]) -> Floats:
        """A factor for each entry, by its scale. It is 1 for those that have none."""
        return np.array([by_scale.get(entry.scale or "", 1.0) for entry in self.entries])

    def joined(self, observations: Floats, source: "Layout") -> Floats:
        """The flat observation of just these households, each of which is laid out as `source`."""
        flat = np.empty(self.size, np.float32)
        column = {name: at for at, name in enumerate(source.household_names)}
        flat[self.household_index] = observations[:, [column[n] for n in self.household_names]]
        net = flat[self.each("demand_max")] - flat[self.each("pv")]
        flat[self.place("mean_surplus")] = np.maximum(-net, 0).mean()
        flat[self.place("mean_deficit")] = np.maximum(net, 0).mean()
        for name in (name for name in self.household_names if self.has(f"mean_{name}")):
            flat[self.place(f"mean_{name}")] = flat[self.each(name)].mean()
        return flat


def outlook_names(config: Config) -> list[str]:
    """The entries of what the grid announces. `_ahead_k` is k slots after the present one."""
    return [entry.name for entry in expanded(table.OUTLOOK, config, config.features)]


def for_each_household(names: Sequence[str], households: int) -> list[str]:
    return [f"household_{i}/{name}" for i in range(households) for name in names]


def expanded(block: Iterable[Entry], config: Config, features: Collection[str]) -> list[Entry]:
    """The entries of a block that these features bring, with `{}` filled in every way."""
    return [
        entry._replace(name=entry.name.format(label), bounds=entry.bounds.format(label))
        for entry in named(present(block, features), config.plug_names, config.device_names)
        for label in (_labels(entry, config) if "{}" in entry.name else [None])
    ]


def _labels(entry: Entry, config: Config) -> Iterable[Any]:
    if entry.feature == having.PROFILE:
        return profile.labels_of(entry)
    if entry.feature == having.LOCAL_PRICE:
        return config.choices if entry.whose == OWN else range(1, table.LOCAL_PRICE_HOURS + 1)
    if entry.feature == having.DEMAND_CHARGES:
        return range(1, len(config.scenario.metering.demand_charges) + 1)
    if entry.feature == having.CONTEXT:
        return config.family.ranges
    if entry.feature == having.TIMETABLE:
        return range(config.slots_a_day + 1)
    if entry.feature in (having.DAY_AHEAD, having.DAY_AHEAD_EXPORTS):
        return range(1, reach(config) + 1)
    return range(1, config.options.forecast_hours + 1)


def _clock_table(slots_a_day: int) -> Floats:
    """The first five entries, for each slot of the week."""
    day = np.arange(7 * slots_a_day) / slots_a_day
    turns = [wave(2 * np.pi * day / period) for period in (1, 7) for wave in (np.sin, np.cos)]
    return np.stack([*turns, day >= 5], axis=1).astype(np.float32)


def _box(low: Floats, high: Floats) -> Any:
    """A box that holds 0 and 1, with room for rounding."""
    low, high = np.where(low == -1, -1, low * 1.0001), np.where(high == 1, 1, high * 1.0001)
    return Box(np.minimum(low, 0).astype(np.float32), np.maximum(high, 1).astype(np.float32))

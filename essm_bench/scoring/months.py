"""An episode, cut into the calendar months for which it is billed."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from essm_bench.scoring.play import Stretch
from essm_env.config import Config
from essm_env.engine.stepping import POSTED
from essm_env.model.grid import Exchange, Rates, grid_cost, rates_for
from essm_env.model.records import Floats, Ints, Records
from essm_env.scenarios.billing import months_of
from essm_env.scenarios.dates import Dates


class Month(NamedTuple):
    config: Config
    slots: slice  # of the episode
    data_rows: Ints
    dates: Dates
    reports: Floats  # (slots, rows, households)
    posted: Floats
    grid: Records
    terms: Records

    @property
    def name(self) -> str:
        return str(self.dates.floored("M")[0])

    @property
    def days(self) -> float:
        return len(self.grid) / self.config.slots_a_day

    def row(self, name: str) -> Floats:
        """(slots, households). A row that the environment does not need is 0."""
        at = self.config.report_rows.index(name)
        return self.reports[:, at] if at < self.reports.shape[1] else 0 * self.reports[:, 0]

    def total(self, name: str) -> Floats:
        return np.asarray(self.row(name).sum(axis=1))

    def net(self) -> Floats:
        """The load that was served, with cars and devices, less the solar."""
        return self.row("load") + self.row("device_kwh") - self.row("pv") - self.row("unserved")

    def idle_net(self) -> Floats:
        """The load less the solar, with no shedding and no control of cars or devices."""
        return self.row("demand_max") + self.row("idle_device_kwh") - self.row("pv")

    def rates(self) -> Rates:
        """Of the community's real flows."""
        load = self.total("grid_to_load") + self.total("unserved")
        flows = Exchange(load, *map(self.total, ("grid_to_battery", "spilled", "sold")))
        return rates_for(grid_cost(self.config.rules[0], self.grid), flows, 0.0)


def by_month(config: Config, key: int, played: Iterable[Stretch]) -> Iterator[Month]:
    """The months of the first episode that is `played`, which has this key."""
    rows, dates = config.dated(key)
    ends = np.bincount(months_of(rows, dates)).cumsum().tolist()
    waiting: list[tuple[Floats, Floats, Records, Records]] = []
    first = known = 0
    for part in played:
        own = part.reports[:, 0], part.totals[:, POSTED, 0], part.grid[:, 0], part.terms[:, 0]
        waiting, known = [*waiting, own], known + len(part.grid)
        while ends and ends[0] <= known:
            slots = slice(first, ends.pop(0))
            tables = [np.concatenate(column) for column in zip(*waiting, strict=True)]
            month, rest = zip(*(np.split(t, [slots.stop - first]) for t in tables), strict=True)
            yield Month(config, slots, rows[slots], dates.at(slots), *month)
            waiting, first = [rest], slots.stop

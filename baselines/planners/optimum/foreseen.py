"""An episode's cars and devices as rows of the programme, whose loads are listed slot by slot."""

from typing import NamedTuple

import numpy as np

from baselines.planners.programme.formulation import Solution
from baselines.planners.programme.sessions import Sessions, slots_waited
from baselines.planners.programme.stores import (
    Stores,
    in_chains,
    note_the_worst,
    rows_of_cars,
    steps_of,
)
from essm_env.config import Config
from essm_env.model.device import UNCONTROLLED, Course, along
from essm_env.model.records import Floats, Ints, Records


class Foreseen(NamedTuple):
    """The table of devices, and what each slot brings them."""

    devices: Records  # (kinds, households)
    arrivals: Records  # (slots, plugs of all households)
    uses: Records  # (slots, devices, households)

    def at_once(self) -> Course:
        """If each always takes the most."""
        return along(*self, np.full((len(self.uses), *self.devices.shape), np.inf))

    def without_the_uncontrolled(self) -> tuple["Foreseen", Floats, float]:
        """The rest, what those take, (slots, households), and their cost. No plan changes that."""
        is_fixed = self.devices["slots_left"] == UNCONTROLLED
        if not is_fixed.any():
            return self, np.zeros(self.uses.shape[::2]), 0.0
        course, devices, uses = self.at_once(), self.devices.copy(), self.uses.copy()
        for name in ("capacity", "power", "lacking", "idle_lacking"):
            devices[name][is_fixed] = 0
        uses["kwh"][:, is_fixed[len(devices) - uses.shape[1] :]] = 0
        taken, cost = (course.kwh * is_fixed).sum(axis=1), float((course.costs * is_fixed).sum())
        return Foreseen(devices, self.arrivals, uses), taken, cost


class Rows(NamedTuple):
    cars: Sessions | Stores | None
    stores: Stores | None
    places: Ints  # of their amounts, one after the other, in a table (slots, kinds, households)

    def wanted_kwh(self, config: Config, found: Solution) -> Floats:
        """(slots, kinds, households): what each takes in a solution."""
        kwh = np.zeros((config.episode_slots, *config.devices.shape))
        kwh.ravel()[self.places] = np.concatenate([found.of_cars, found.of_stores])
        return kwh

    def there(self) -> list[Sessions | Stores]:
        return [rows for rows in (self.cars, self.stores) if rows]


def rows_of(config: Config, foreseen: Foreseen) -> Rows:
    (devices, arrivals, uses), n = foreseen, config.n_households
    first, plug = arriving = np.nonzero(arrivals["slots"])
    session, plugs = (
        np.arange(len(first)).repeat(arrivals["slots"][arriving]),
        devices.ravel()[plug],
    )
    slot = first[session] + slots_waited(session)
    load = slot * n + plug[session] % n
    sessions = Sessions(load, session, arrivals["kwh"][arriving], plugs["power"])

    others = devices[len(config.plug_names) :]
    chain, when = np.divmod(np.arange(np.count_nonzero(others["capacity"]) * len(uses)), len(uses))
    kind, household = (index[chain] for index in np.nonzero(others["capacity"]))
    own, use = others[kind, household], uses[when, kind, household]
    steps = steps_of(own, when * n + household)
    steps["use"], steps["efficiency"] = use["kwh"], use["efficiency"]
    steps["opening"] = (own["capacity"] - own["lacking"]) * (when == 0)
    note_the_worst(steps)

    of_cars = slot * devices.size + plug[session]
    of_others = when * devices.size + (len(config.plug_names) + kind) * n + household
    return Rows(
        rows_of_cars(sessions, plugs) if config.has_cars else None,
        in_chains(steps, chain) if len(steps) else None,
        np.append(of_cars, of_others),
    )

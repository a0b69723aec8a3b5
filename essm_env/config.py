"""The constants that follow from an environment's options, and its episodes' inputs."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError, UnknownOptionError, suggest
from essm_env.family import Family, price_in, scale_inputs, scales_in, with_room_to_vary
from essm_env.loading import load_scenario
from essm_env.model import features as having
from essm_env.model.battery import limits_kw, resized
from essm_env.model.demand import TERMS, Billing
from essm_env.model.device import ARRIVAL, DEVICE, USE
from essm_env.model.entries import ACTIONS, INFO, OF_A_DEVICE, REPORT
from essm_env.model.entry import Entry, named, present
from essm_env.model.jit import Number, greater, require_compiler, where
from essm_env.model.line import fallback_v, theta_of, v_max
from essm_env.model.metering import has_demand_charge, has_fixed_charge
from essm_env.model.records import (
    ACCOUNT,
    ALLOCATIONS,
    GRID,
    HOME,
    LOCAL_PRICE,
    MARKETS,
    RULES,
    SETTLEMENTS,
    USERS_RULE,
    Records,
)
from essm_env.model.spin import ALONE
from essm_env.options import Options, folded, overridden
from essm_env.scenarios.arrivals import fill_arrivals
from essm_env.scenarios.billing import opening_demands, set_most_import
from essm_env.scenarios.calendar import Calendar
from essm_env.scenarios.cars import plugs_of
from essm_env.scenarios.dates import Dates
from essm_env.scenarios.devices import table_of
from essm_env.scenarios.draws import Keys, draw_betas, draw_first_days
from essm_env.scenarios.ownership import Owners, owners_of
from essm_env.scenarios.ranges import HOUSEHOLDS, Context
from essm_env.scenarios.source import FIRST_HOMES, USUAL_START, Episode, Episodes, Window
from essm_env.scenarios.uses import fill_uses

_MOST_HOUSEHOLD_SLOTS = 10**10


class Config:
    """An environment's constants: all that a policy may read besides its observations."""

    def __init__(self, **options: Any) -> None:
        known = [field.name for field in fields(Options)]
        for name in (name for name in options if name not in known):
            raise UnknownOptionError(
                f"Unknown option {name!r}: got an unexpected keyword argument {name!r}."
                + suggest(name, known)
            )
        given = Options(**options)
        require_compiler()
        self.options = folded(given)
        self.scenario = scenario = with_room_to_vary(load_scenario(self.options.scenario))
        self.typical, self.measured = scenario.source.typical, scenario.source.measured
        self.n_households = int(self.options.n_households or scenario.n_households)
        self.slot_hours = scenario.slot_minutes / 60
        self.slots_a_day = 1440 // scenario.slot_minutes
        self.typical_slot_kwh = self.typical.load_kw * self.slot_hours  # of one household's load
        self.episode_slots = self._episode_slots()
        if self.n_households * self.episode_slots > _MOST_HOUSEHOLD_SLOTS:
            raise InputError(
                f"{self.n_households:,} households times {self.episode_slots:,} slots is above the "
                f"limit of {_MOST_HOUSEHOLD_SLOTS:,}. Lower n_households or episode_days."
            )
        self.preferences = scenario.source.preferences(self.n_households)

        capacity = self.options.capacity_kwh
        if capacity is None:
            capacity = scenario.battery.capacity_kwh * self.n_households / scenario.n_households
        self.battery = battery = resized(scenario.battery, capacity)
        self.family = Family(scenario, self.n_households, battery)
        self.initial_part = battery.min_soc if battery.initial_soc is None else battery.initial_soc
        self.initial_soc = self.initial_part * battery.capacity_kwh
        self.connected = self.typical.lost_load_price is not None
        flexible = (self.preferences["least_low"] < 1) & (self.preferences["beta_high"] > 0)
        self.sheds = bool(flexible.any())  # Whether any load can be shed within its limit.
        self.features = self._features()
        self.has_balance = having.BALANCES in self.features
        self.has_cars = having.CARS in self.features
        self.has_market = having.MARKET in self.features
        self.has_local_price = having.LOCAL_PRICE in self.features
        self.has_transfer = having.TRANSFERS in self.features
        # The key of `info` for what a coordinator posts, if one does.
        self.posted_key = "local_price" * self.has_local_price or "posted_value" * self.has_market
        self._check_the_sharing()
        self.plug_names = scenario.cars.plug_names if scenario.cars else []
        self.device_names = [device.name for device in scenario.devices]
        self.devices = self._devices()
        # The entries of a `flows` action that are not about the battery.
        self.choices = ["shed", *self.plug_names, *self.device_names]
        # Those of one household that the kernel reads. Levels are turned into flows before it.
        self.by_levels = self.options.action_mode == "levels"
        mode = "flows" if self.by_levels else self.options.action_mode
        self.action_entries = self.entries(ACTIONS[mode])
        # `info` has the sum of a household's cars, however many plugs it has.
        in_info = named(present(INFO, self.features), ["car"], self.device_names)
        self.info_keys = [entry.name for entry in in_info]
        self.report_rows = [*REPORT, *(entry.name for entry in self.entries(OF_A_DEVICE))]
        # In a family, these are the rules of the scenario's own battery, and no copy's.
        self.rules = self._rules()
        self.v_max = float(v_max(self.rules[0], *self._price_range({}))) or None
        self.default_v = float(self._default_v(self.rules[0], {}))
        self.most_import_kwh = float(self.most_import_in(self.family.highest))
        # How the monthly charges stand when an episode starts.
        self.demands = opening_demands(scenario.metering)
        set_most_import(self.demands, self.most_import_kwh, self.slot_hours)
        size = self.episode_slots, self.n_households
        self._calendar = Calendar(scenario, self.options.split, *size)

    @functools.cached_property
    def owners(self) -> Owners:
        names = self.scenario.source.household_names(self.n_households)
        return owners_of(self.scenario.ownership, names)

    def _check_the_sharing(self) -> None:
        scenario, ownership = self.scenario, self.scenario.ownership
        if self.has_local_price and not scenario.metering.shared:
            raise InputError(
                f"The local price is that of a kWh behind a shared meter, and {scenario.name!r} "
                f"has "
                "none. Give it one, or take settlement='firm-market'."
            )
        if ownership.is_stated and self.n_households != scenario.n_households:
            raise InputError("n_households cannot be changed where ownership is stated.")
        if ownership.battery_shares is not None and (self.has_market or self.has_balance):
            raise InputError(
                f"settlement={self.options.settlement!r} gives all equal parts of the battery, and "
                "the scenario states shares of it. Take 'local-price' or 'none'."
            )

    def entries(self, table: Iterable[Entry]) -> list[Entry]:
        """Those of a table that this environment has, under their own names."""
        return named(present(table, self.features), self.plug_names, self.device_names)

    def _devices(self) -> Records:
        """(kinds, households): the cars' plugs and then the devices, before an episode starts."""
        scenario, size = self.scenario, (self.n_households, self.slot_hours)
        others = [table_of(device, *size, self.typical.price)[None] for device in scenario.devices]
        return np.concatenate([plugs_of(scenario.cars, *size), *others], dtype=DEVICE)

    def _features(self) -> frozenset[str]:
        options, typical, source = self.options, self.typical, self.scenario.source
        metering, cars = self.scenario.metering, self.scenario.cars
        has = {
            having.OUTAGES: self.connected,
            having.LIMITS: source.has_limits,
            having.BALANCES: options.settlement == "accounts",
            having.SHARED_METER: metering.shared,
            having.SELLING: self.battery.may_sell,
            having.SOLAR_ONLY: not self.battery.may_buy,
            having.PEAK_CHARGE: has_demand_charge(metering),
            having.PEAK_PRICE: metering.peak_price > 0,
            having.DEMAND_CHARGES: bool(metering.demand_charges),
            having.FIXED_CHARGE: has_fixed_charge(metering),
            having.CARS: cars is not None,
            having.FEEDING_CARS: cars is not None and cars.feeds,
            having.DEVICES: bool(self.scenario.devices),
            having.DAY_AHEAD: typical.day_ahead,
            having.DAY_AHEAD_EXPORTS: typical.day_ahead and source.extremes.export_price > 0,
            having.TIMETABLE: typical.timetable,
            having.MARKET: options.settlement in MARKETS,
            having.LOCAL_PRICE: options.settlement == LOCAL_PRICE,
            having.TRANSFERS: options.settlement not in ("none", "accounts"),
            having.PRICE_FORECAST: options.forecast in ("tariff", "past", "noisy"),
            having.HOME_FORECAST: options.forecast in ("past", "noisy"),
            having.PROFILE: options.forecast == "profile",
            having.CARBON: source.has_carbon,
            having.CARBON_PRICE: source.shows_carbon,
            having.CONTEXT: bool(self.family.ranges),
        }
        return frozenset(feature for feature, there in has.items() if there)

    def _episode_slots(self) -> int:
        split, days = self.options.split, self.options.episode_days
        whole = self.scenario.source.split_slots(split)
        if not self.measured and split != "train":
            raise InputError(
                f"The scenario {self.scenario.name!r} is generated and has no {split} split. "
                "Seeds 0 to 999 are its test set."
            )
        if self.measured and not whole:
            raise InputError(f"The scenario {self.scenario.name!r} has no {split} slots.")
        if split == "train" or (self.scenario.source.in_episodes and split != "all"):
            days = days or self.scenario.episode_days
        slots = int(days * self.slots_a_day if days else whole)
        if split != "train" and slots > whole:
            raise InputError(
                f"episode_days is {days}, but the {split} split has {whole / self.slots_a_day:g}."
            )
        return slots

    def _rules(self) -> Records:
        battery, metering, options = self.battery, self.scenario.metering, self.options
        values: dict[str, Any] = self.battery_rules({}) | {
            "slot_hours": self.slot_hours,
            "community_kwh": self.typical_slot_kwh * self.n_households,
            "wear": battery.wear_per_kwh,
            "value_scale": self.typical.price,
            "allocation": _number(options.allocation, ALLOCATIONS),
            "settlement": _number(options.settlement, SETTLEMENTS),
            "enforce_qos": options.qos == "enforce",
            "value_actions": options.action_mode == "value",
            "saving_reward": options.reward == "saving",
            "episode_slots": self.episode_slots,
            "connected": self.connected,
            "lost_load_price": self.typical.lost_load_price or 0.0,
            "may_sell": battery.may_sell,
            "may_buy": battery.may_buy,
            "shared": metering.shared,
            "local_fee": metering.local_fee,
            "sellers_share": metering.sellers_share,
            "households": self.n_households,
            "coupled": self.connected
            or metering.shared
            or battery.may_sell
            or has_fixed_charge(metering),
            "flow_entries": len(self.entries(ACTIONS["flows"])),
            "plugs": len(self.plug_names),
        }
        return np.array([tuple(values[name] for name in RULES.names or ())], RULES)

    def battery_rules(self, context: Context) -> dict[str, Number]:
        """The rules that a context can change. Its values may be arrays, of NumPy or of JAX."""
        battery, hours = self.battery, self.slot_hours
        capacity, limits = battery.capacity_kwh, limits_kw(battery)
        if "capacity_kwh" in context:
            capacity = context["capacity_kwh"]
            limits = limits_kw(self.scenario.battery, capacity)
        charge_kw, discharge_kw = [context["power_kw"]] * 2 if "power_kw" in context else limits
        rules = {
            "soc_min": battery.min_soc * capacity,
            "soc_max": battery.max_soc * capacity,
            "charge_max": charge_kw * hours,
            "discharge_max": discharge_kw * hours,
            "eta_charge": context.get("efficiency", battery.charge_efficiency),
            "eta_discharge": 1 / context.get("efficiency", battery.discharge_efficiency),
            "share_kwh": (battery.max_soc - battery.min_soc) * capacity / self.n_households,
        }
        V, dearest = self._default_v(rules, context), self._price_range(context)[1]
        return rules | {"line_top": theta_of(rules, V, dearest) / V, "line_slope": 1 / V}

    def rules_for(self, context: Context, rules: Records) -> Records:
        """Write each episode's own into `rules`."""
        for name, values in self.battery_rules(context).items():
            rules[name] = values
        return rules

    def _price_range(self, context: Context) -> tuple[Number, Number]:
        scale = scales_in(context).price
        return self.typical.price_min * scale, self.typical.price_max * scale

    def _default_v(self, rules: Any, context: Context) -> Number:
        typical, prices = self.typical, self._price_range(context)
        ordinary_kwh, largest = 6 * typical.load_kw * self.n_households, v_max(rules, *prices)
        otherwise = fallback_v(rules, greater(prices[1], typical.price), ordinary_kwh)
        return where(largest > 0, largest, otherwise)

    def most_import_in(self, context: Context) -> Number:
        """The kWh that no slot's import can exceed."""
        a_home = self.scenario.source.extremes.load_kw * scales_in(context).load * self.slot_hours
        a_home = a_home + float(self.devices["power"].max(axis=1).sum())
        return self.n_households * a_home + self.battery_rules(context)["charge_max"]

    def capacity_in(self, context: Context) -> Number:
        return context.get("capacity_kwh", self.battery.capacity_kwh)

    def opening_accounts(self, keys: Keys) -> Records:
        """(episodes, households): each account at the start, with the episode's own beta."""
        accounts = np.zeros((len(keys), self.n_households), ACCOUNT)
        draw_betas(keys, self.preferences, accounts)
        accounts["allowance"], accounts["credit"] = accounts["beta"], 1 / self.n_households
        return accounts

    def first_days(self, keys: Keys, start_days: Any) -> NDArray[np.int64]:
        """`start_days` for each episode. Under `random_start`, a usual start is drawn."""
        days = np.full(len(keys), start_days, np.int64)
        if not self.options.random_start or self.scenario.source.in_episodes:
            return days
        whole_days = self.scenario.source.split_slots(self.options.split) // self.slots_a_day
        drawn = np.empty_like(days)
        draw_first_days(keys, max(whole_days, 1) if self.measured else 7, drawn)
        return np.where(days == USUAL_START, drawn, days)

    def episode(self, key: Any, start_day: int, context: Context | None = None) -> Episode:
        """The episode that these name, as the scenario's source knows it."""
        day = int(self.first_days(np.array([key], np.uint64), start_day)[0])
        first = 0 if self.measured else max(day, 0) * self.slots_a_day
        size = self.episode_slots, self.slots_a_day
        homes = self.preferences, (context or {}).get(HOUSEHOLDS, FIRST_HOMES)
        return Episode(np.uint64(key), first, day, self.options.split, *size, *homes)

    def inputs(
        self,
        keys: Keys,
        first: Any,
        slots: int,
        start_days: Any = USUAL_START,
        homes: bool = True,
        context: Context | None = None,
    ) -> Window:
        """The inputs of some episodes, from their slots `first`. Not for causal policies.

        Here and below, a family's episodes are the scenario's own unless their `context` is given.
        """
        shape = (slots, len(keys), self.n_households if homes else 0)
        tables = np.empty(shape, HOME), np.empty(shape[:2], GRID)
        return self.fill(keys, first, start_days, *tables, context=context)

    def arrivals(
        self,
        keys: Keys,
        first: Any,
        slots: int,
        start_days: Any = USUAL_START,
        out: Any = None,
        context: Context | None = None,
    ) -> Records:
        """(slots, episodes, plugs): the cars that arrive then. Not for causal policies."""
        shape = slots, len(keys), len(self.plug_names) * self.n_households
        arrivals = np.empty(shape, ARRIVAL) if out is None else out
        if self.has_cars:
            episodes = self._episodes(keys, first, start_days)
            fill_arrivals(self.scenario, episodes, context or {}, arrivals)
        return arrivals

    def uses(
        self, keys: Keys, first: Any, slots: int, start_days: Any = USUAL_START, out: Any = None
    ) -> Records:
        """(slots, episodes, devices, households): their use then. Not for causal policies."""
        shape = slots, len(keys), len(self.device_names), self.n_households
        uses = np.empty(shape, USE) if out is None else out
        if self.device_names:
            fill_uses(self.scenario, self._episodes(keys, first, start_days), uses)
        return uses

    def _episodes(self, keys: Keys, first: Any, start_days: Any) -> Episodes:
        where = self.first_days(keys, start_days), np.full(len(keys), first, np.int64)
        return Episodes(keys, *where, self.options.split, self.episode_slots, self.slots_a_day)

    def dated(self, key: Any, start_day: int = USUAL_START) -> tuple[Any, Dates]:
        """The rows of the data that an episode plays, and their dates."""
        place = self._first_places(np.array([key], np.uint64), start_day)[0]
        return self._calendar.dated(place, self.episode_slots)

    def billing(self, key: Any, start_day: int = USUAL_START) -> Billing:
        """An episode's monthly charges, from its start. They follow from the calendar alone."""
        terms = self.terms(np.array([key], np.uint64), 0, self.episode_slots, start_day)[0]
        return Billing(terms, self.demands.copy())

    def terms(
        self,
        keys: Keys,
        first: Any,
        slots: int,
        start_days: Any = USUAL_START,
        out: Any = None,
        context: Context | None = None,
    ) -> Records:
        """(episodes, slots, charges): the terms of the monthly charges, from the slots `first`."""
        terms = np.zeros((len(keys), slots, len(self.demands)), TERMS) if out is None else out
        if terms.size:
            places = self._first_places(keys, start_days)
            self._calendar.fill(places, np.full(len(keys), first), terms)
        for at in range(terms.shape[2] if context else 0):
            own, is_last = terms[..., at].T, at == len(self.scenario.metering.demand_charges)
            own["price"] = price_in(context or {}, own, is_last)
        return terms

    def _first_places(self, keys: Keys, start_days: Any) -> NDArray[np.int64]:
        return self.scenario.source.first_places(self._episodes(keys, 0, start_days))

    def fill(
        self,
        keys: Keys,
        first: Any,
        start_days: Any,
        homes: Records,
        grid: Records,
        share_out: Callable[[Callable[..., None]], Any] | None = None,
        context: Context | None = None,
    ) -> Window:
        """Write inputs into `homes` and `grid`. `share_out` runs a job on spans of the episodes."""
        first, start_days = np.full(len(keys), first, np.int64), self.first_days(keys, start_days)
        if not self.measured:  # A generator is endless, so a later start is a later slot.
            first += np.maximum(start_days, 0) * self.slots_a_day
        source, split, preferences = self.scenario.source, self.options.split, self.preferences
        preferences = preferences[: homes.shape[2]]
        turns, columns = ((0, len(keys)), ALONE), (context or {}).get(HOUSEHOLDS, FIRST_HOMES)
        window = Window(keys, first, start_days, preferences, homes, grid, *turns, columns)
        if share_out:
            share_out(
                lambda _, span, signals: source.fill(
                    window._replace(span=span, signals=signals), split
                )
            )
        else:
            source.fill(window, split)
        scale_inputs(window, context or {})
        if self.connected and self.n_households != self.scenario.n_households:
            for limit in ("import_limit", "export_limit", "planned_limit"):  # As the battery is.
                grid[limit] *= self.n_households / self.scenario.n_households
        return window


def _number(rule: Any, names: tuple[str, ...]) -> int:
    return USERS_RULE if callable(rule) else names.index(rule)


def changed(config: Config, **options: Any) -> Config:
    """The same scenario under some other options."""
    return Config(**overridden(vars(config.options) | {"scenario": config.scenario}, options))


def member(config: Config, context: Context) -> Config:
    """The one community of a family that has this context. It is built as any other is."""
    if not config.family.varies:
        return config
    scenario = config.family.member(context)
    return changed(config, scenario=scenario, capacity_kwh=scenario.battery.capacity_kwh)

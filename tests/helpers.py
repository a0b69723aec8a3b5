"""Small scenarios and loops that many tests use."""

import inspect
import itertools
import os
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np

from baselines import Policy, make_policy
from essm_env import (
    Battery,
    Cars,
    Connection,
    DemandCharge,
    Device,
    HotWater,
    InputError,
    Metering,
    Ownership,
    Scenario,
)
from essm_env.model.records import ALLOCATIONS, LOCAL_PRICE, SETTLEMENTS
from essm_env.options import FORECASTS

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
ID = "SharedBattery-v0"
IN_EVERY_MODEL = [name for name in SETTLEMENTS if name != LOCAL_PRICE]  # JAX does not have that.


def make(**options):
    return gym.make(ID, **options)


def exact(load, solar, price, battery=None, **options):
    """A scenario with nothing random in it, played whole."""
    fixed = {"least_share": 0.5, "alpha": 2.0, "beta": 1.0, "splits": ["train"] * len(load)}
    scenario = Scenario.from_arrays(
        load, solar, price, battery=battery or Battery(10), **fixed | options
    )
    return {"scenario": scenario, "split": "all"}


def rough(seed=0, days=4, households=3, prices=(0.1, 0.5), **options):
    """Random data with sunny days, and a battery small enough to ration."""
    generator, slots = np.random.default_rng(seed), 24 * days
    sun = np.maximum(np.sin((np.arange(slots) % 24 - 6) * np.pi / 12), 0)[:, None]
    defaults = {"battery": Battery(12, 2, 2), "splits": ["train"] * slots}
    return Scenario.from_arrays(
        generator.exponential(1, (slots, households)),
        sun * generator.uniform(0, 4, (slots, households)),
        generator.uniform(*prices, slots),
        **defaults | options,
    )


def random_scenario(seed, convex=False, connected=None):
    """Two days or less, with any battery, slot length, allowance and connection."""
    generator = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    slots, n, size = 48, one_of(1, 3, 5), one_of(0, 3, 12, 12, 40)
    battery = Battery(
        size,
        *size * generator.uniform(0.05, one_of(0.4, 0.4, 1.5), 2),
        *one_of((1, 1), (0.8, 0.8), (0.95, 0.7)),
        initial_soc=one_of(0.1, 0.6, 1),
        wear_per_kwh=one_of(0, 0.03),
    )
    limits = n * generator.uniform(0.1, 1.2, (2, slots)) * (generator.random(slots) > 0.15)
    connection = Connection(one_of(limits[0], n * 0.6), one_of(None, limits[1]), one_of(0.6, 5))
    prices = generator.uniform(0 if convex else one_of(0.1, -0.3), 0.6, slots)
    return Scenario.from_arrays(
        generator.exponential(1, (slots, n)) * (generator.random((slots, n)) > 0.05),
        generator.uniform(0, 3, (slots, n)) * (generator.random((slots, n)) > 0.5),
        one_of(prices, prices.round(1)),
        slot_minutes=one_of(60, 60, 30, 15),
        battery=battery,
        export_price=0 if convex else one_of(0, 0.05, 0.3, prices - 0.1),
        beta=one_of(0, 0.1, (0.2, 0.7), 1),
        splits=["train"] * slots,
        connection=connection
        if (one_of(True, False) if connected is None else connected)
        else None,
    )


def episode(env, policy=None, seed=0):
    """The observations, actions, rewards and infos of one episode; random actions by default."""
    env.action_space.seed(seed)
    obs, _ = env.reset(seed=seed)
    steps, over = [], False
    while not over:
        action = env.action_space.sample() if policy is None else policy(obs)
        seen = obs
        obs, reward, terminated, over, info = env.step(action)
        assert not terminated
        steps.append({"obs": seen, "action": action, "reward": reward} | info)
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def cost(played):
    return played["bill"].sum() + played["discomfort"].sum()


def solved(env):
    """What the oracle's plan costs when it is played, and its bracket."""
    oracle = make_policy("oracle", env)
    return cost(episode(env, oracle)), *oracle.optima.values()


def dies_once():
    def job(marker):
        if marker and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return os.getpid()

    return job  # A local function travels by value, so workers need not import this file.


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *map(str, arguments)]
    return subprocess.check_output(command, text=True)


def last_numbers(output, marker):
    return [float(line.split()[-1]) for line in output.splitlines() if marker in line]


def costs(output):
    """The first figure of each row of the summary that an example prints."""
    rows = (line.split() for line in output.partition("\npolicy")[2].splitlines())
    return {row[0]: float(row[1]) for row in rows if row}


def with_the_future_scaled(factor):
    """Two days of training and four of test, in which all inputs change from test slot 62 on."""
    source, later = rough(days=6).source, np.where(np.arange(144) >= 110, factor, 1)
    return Scenario.from_arrays(
        source.load * later[:, None],
        source.solar / later[:, None],
        source.grid["price"] * later,
        splits=["train"] * 48 + ["test"] * 96,
    )


def with_random_metering(scenario, seed, peak=True):
    """The same community with any meter, and a battery that may or may not sell and buy."""
    generator = np.random.default_rng([seed, 1])
    may_sell, may_buy, shared, charged = generator.random(4) < (0.5, 0.75, 0.7, 0.4 * peak)
    metering = Metering()
    if shared:
        fee, share = generator.choice([0, 0.02, 0.1]), generator.random()
        metering = Metering(True, float(fee), share, 0.3 if charged else 0.0, billing_days=1)
    battery = replace(scenario.battery, may_sell=bool(may_sell), may_buy=bool(may_buy))
    return replace(scenario, battery=battery, metering=metering)


def with_random_cars(scenario, seed):
    """The same community with some sessions, a few of which need more than the charger gives."""
    generator, slots, sessions = np.random.default_rng([seed, 2]), len(scenario.source.grid), []
    for household in range(scenario.n_households):
        times = np.unique(generator.integers(slots + 1, size=6))
        for arrives, leaves in itertools.pairwise(times):
            if generator.random() < 0.6:
                sessions.append([household, arrives, leaves, generator.exponential(4)])
    return replace(scenario, cars=Cars(sessions, charger_kw=3))


def with_a_random_garage(scenario, seed):
    """Three unlike chargers that any household uses, and of which some may feed back."""
    generator, slots, sessions = np.random.default_rng([seed, 5]), len(scenario.source.grid), []
    for charger in range(3):
        for arrives, leaves in itertools.pairwise(np.unique(generator.integers(slots + 1, size=7))):
            household = generator.integers(scenario.n_households)
            sessions.append([household, arrives, leaves, generator.exponential(4), charger])
    feeding = {"feed_kw": [2, 0, 3], "spare_kwh": 3, "feed_efficiency": 0.85, "wear_per_kwh": 0.02}
    cars = Cars(sessions, [3, 3, 1.5], **feeding if generator.random() < 0.6 else {})
    return replace(scenario, cars=cars)


def with_random_devices(scenario, seed, shortfall_price=(0.2, 3, None)):
    """One to three of a tank, a house with free gains and a battery, which not all homes have."""
    generator, n = np.random.default_rng([seed, 6]), scenario.n_households
    slots, hours = len(scenario.source.grid), scenario.slot_minutes / 60

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    def device(name, **own):
        capacity = generator.uniform(1, 6, n) * (generator.random(n) < 0.8)
        usual = {
            "loss_an_hour": one_of(0, 0.03, generator.uniform(0, 0.2, n)),
            "initial_soc": one_of(0, 0.5, 1),
            "shortfall_price": one_of(*shortfall_price),
            "controlled": one_of(True, True, True, False),
        }
        return Device(name, capacity, one_of(1.0, generator.uniform(0.5, 3, n)), **usual | own)

    use = hours * generator.exponential(1.5, (slots, n)) * (generator.random((slots, n)) < 0.4)
    gain = hours * generator.exponential(2, slots) * (generator.random(slots) < 0.2)
    devices = [
        device("tank", use_kwh=one_of(use, HotWater(12))),
        device("house", use_kwh=hours, gain_kwh=gain, efficiency=generator.uniform(1, 4, slots)),
        device("own battery", efficiency=0.9, feed_kw=1.5, feed_efficiency=0.95, wear_per_kwh=0.01),
    ]
    return replace(
        scenario, devices=[devices[at] for at in generator.permutation(3)[: one_of(1, 2, 3)]]
    )


def zigzag_market():
    """Five-minute prices that rise or fall for a while. Only the last few tell which it is."""
    generator, slots = np.random.default_rng(0), 28 * 288
    turns = np.where(generator.random(slots) < 0.06, -1, 1).cumprod()
    price = 1 + 0.8 * np.sin(0.25 * turns.cumsum())
    battery = Battery(1, 4, 4, 1, 1, min_soc=0, may_sell=True)
    arrays = 0 * price, 0 * price, price
    return Scenario.from_arrays(*arrays, export_price=price, slot_minutes=5, battery=battery)


def described(name, thing):
    """A public name with its methods and parameters, as tests/samples pins them."""
    names = [name]
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        for member in vars(thing):
            if not member.startswith("_") and callable(getattr(thing, member)):
                names += described(f"{name}.{member}", getattr(thing, member))
    if callable(thing) and thing not in (InputError, Scenario, Policy):
        parameters = inspect.signature(thing).parameters.values()
        names += [
            f"{name}({p.name}{'' if p.default is p.empty else f'={p.default!r}'})"
            for p in parameters
            if p.name != "self"
        ]
    return names


def with_random_charges(metering, seed):
    """Windows that any fifteen hours reach, and thresholds of the size of a few homes' load."""
    generator = np.random.default_rng([seed, 4])

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    def charge(steps):
        share = one_of(0, 0.8)
        return DemandCharge(
            0 if steps else one_of(4, list(range(1, 13))),
            steps,
            hours=one_of(None, "02:00-19:30", ["22:00-08:00", "12:00-13:00"]),
            weekend_hours=one_of(None, "18:00-09:00"),
            minutes=one_of(None, 15, 60, 120),
            daily_peaks=one_of(1, 2, 3),
            least_kw=one_of(0, 1.5),
            ratchet_share=share,
            ratchet_months=one_of(1, 11) if share else 11,
        )

    stepped = charge([(1, 2), (3, 10), (np.inf, 25)])
    charges = one_of([], [charge(())], [stepped], [charge(()), stepped])
    return replace(
        metering,
        demand_charges=charges if metering.shared else (),
        fixed_a_month=one_of(0, 0, 20),
        fixed_a_day=one_of(0, 0, 0.5),
        holidays=one_of((), ["2018-01-02", "2024-04-01"]),
    )


def random_options(seed):
    """Options of an environment, and of its scenario, each drawn independently of the others."""
    generator = np.random.default_rng([seed, 3])

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    slots, n, size = 60, one_of(1, 3, 5), one_of(0, 3, 12, 40)
    battery = Battery(
        size,
        *size * generator.uniform(0.05, one_of(0.4, 1.5), 2),
        *one_of((1, 1), (0.8, 0.8), (0.95, 0.7)),
        max_soc=one_of(1, 0.9),
        initial_soc=one_of(None, 0.6, 0.9),
        wear_per_kwh=one_of(0, 0.03),
        may_sell=one_of(False, True),
        may_buy=one_of(False, True, True),
    )
    limits = n * generator.uniform(0.1, 1.2, (2, slots)) * (generator.random((2, slots)) > 0.15)
    connection = Connection(
        one_of(None, limits[0], n * 0.6), one_of(None, limits[1]), 5, one_of(False, True)
    )
    shared = Metering(True, one_of(0, 0.02, 0.1), generator.random(), one_of(0, 0.3), 1)
    prices, exports = generator.uniform(-0.3, 0.6, (2, slots))
    scenario = Scenario.from_arrays(
        generator.exponential(1, (slots, n)) * (generator.random((slots, n)) > 0.05),
        generator.uniform(0, 3, (slots, n)) * (generator.random((slots, n)) > 0.5),
        one_of(prices, abs(prices), abs(prices).round(1)),
        slot_minutes=one_of(60, 30, 15),
        start=one_of(None, datetime(2024, 3, 30, 17, tzinfo=ZoneInfo("Europe/Oslo"))),
        battery=battery,
        export_price=one_of(0, 0.05, exports, prices - 0.1),
        carbon=one_of(None, 0.3),
        published=one_of(None, True, False, "day-ahead"),
        least_share=one_of(1, (0.3, 0.7)),
        beta=one_of(0, 0.1, (0.2, 0.7), 1),
        splits=["train"] * slots,
        connection=one_of(None, connection),
        metering=one_of(None, shared, shared),
    )
    scenario = one_of(scenario, with_random_cars(scenario, seed), replace(scenario, cars=Cars()))
    forecast = one_of(None, None, *FORECASTS)
    scenario = replace(scenario, metering=with_random_charges(scenario.metering, seed))
    more = np.random.default_rng([seed, 7]).random(3)  # Apart, so that the draws above stay.
    if more[0] < 0.2:
        scenario = with_a_random_garage(scenario, seed)
    elif more[1] < 0.3 and scenario.cars:
        scenario = replace(scenario, cars=replace(scenario.cars, feed_kw=2, spare_kwh=4))
    scenario = with_random_devices(scenario, seed) if more[2] < 0.35 else scenario
    return {
        "scenario": one_of(scenario, scenario.with_surcharge(0.1)),
        "split": "all",
        "n_households": one_of(None, None, max(n - 1, 1)),
        "capacity_kwh": one_of(None, None, 7),
        "allocation": one_of(*ALLOCATIONS),
        "settlement": one_of(*IN_EVERY_MODEL),
        "qos": one_of("enforce", "track"),
        "reward": one_of("cost", "saving"),
        "forecast": forecast,
        "forecast_hours": one_of(6, 2) if forecast in ("tariff", "past", "noisy") else 6,
        "forecast_noise": one_of(0.1, 0.3) if forecast == "noisy" else 0.1,
        "random_start": one_of(False, False, True),
    }


def with_random_ranges(options, seed):
    """`random_options` as a family, in which each number that can vary does so or does not."""
    generator, scenario = np.random.default_rng([seed, 12]), options["scenario"]
    vary = {"capacity_kwh": (0, 30), "power_kw": (0.5, 9), "efficiency": (0.7, 1)}
    vary |= {"load_scale": (0.5, 2), "solar_scale": (0, 3), "price_scale": (0.5, 3)}
    vary |= {"peak_price": (0, 1)} if scenario.metering.shared else {}
    vary |= {"demand_scale": (0, 3)} if scenario.metering.demand_charges else {}
    if not (scenario.cars and scenario.cars.table is not None):
        vary |= {"car_share": (0, 1)}
        vary |= {} if scenario.devices else {"households": range(scenario.n_households)}
    vary = {name: ends for name, ends in vary.items() if generator.random() < 0.7}
    if scenario.source.has_carbon:
        scenario = scenario.with_carbon_price(generator.choice([0, 0.2]))
    fixed = {"capacity_kwh": None} if "capacity_kwh" in vary else {}
    return options | {"scenario": scenario, "vary": vary} | fixed


def with_random_owners(options, seed):
    """`random_options` for the whole community, with any shares, and perhaps a common thing."""
    generator, scenario = np.random.default_rng([seed, 11]), options["scenario"]
    common = [0] * (scenario.n_households > 1 and generator.random() < 0.5)
    shares = generator.uniform(0.1, 1, (2, scenario.n_households - len(common)))
    is_unequal = generator.random() < 0.5 and options["settlement"] in ("none", LOCAL_PRICE)
    owned = Ownership(common, shares[0] if is_unequal else None, shares[1] if common else None)
    return options | {"scenario": replace(scenario, ownership=owned), "n_households": None}


def under_the_local_price(seed, coordinator):
    options = random_options(seed) | {"settlement": LOCAL_PRICE, "coordinator": coordinator}
    scenario = options["scenario"]
    shared = replace(scenario, metering=replace(scenario.metering, shared=True))
    return with_random_owners(options | {"scenario": shared, "allocation": "credit"}, seed)

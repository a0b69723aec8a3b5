"""From a scenario and prices to a business case."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import essm_env
from baselines.coordinators import with_rules_resolved
from essm_bench.reporting.business_case import BusinessCase
from essm_bench.scoring.play import Options, one_community
from essm_bench.studies.business_case import variants
from essm_bench.studies.business_case.doubts import doubts
from essm_bench.studies.business_case.findings import Findings
from essm_bench.studies.business_case.search import USUAL_HOURS, Choices, Search, usual_capacities
from essm_bench.studies.business_case.trials import Trials
from essm_bench.studies.sizing import Finance, starting_empty
from essm_bench.workers import Workers, ray_session
from essm_env.config import Config
from essm_env.engine.world import episode_keys, seeded
from essm_env.errors import (
    InputError,
    UnknownOptionError,
    check_count,
    check_number,
    check_switch,
    suggest,
)
from essm_env.model.metering import as_json
from essm_env.model.records import LOCAL_PRICE
from essm_env.options import Options as EnvironmentOptions
from essm_env.options import rule_name
from essm_env.scenarios.scenario import Scenario

_GENERATED_DAYS = 364  # Whole weeks, so that weekends have their share.


def size(
    scenario: Any = "paper",
    *,
    battery_price: float,
    capacities: Sequence[float] | None = None,
    hours: Sequence[float] | None = None,
    policy: Any = None,
    forecaster: Any = None,
    shed: bool = False,
    shared_meter: bool = True,
    seed: int = 0,
    jobs: int = 1,
    ray: str | None = None,
    **options: Any,
) -> BusinessCase:
    """Find the battery that earns the most, and show where its saving comes from and who gets it.

    The battery is credited only with what it adds to a shared meter. It has the efficiencies, the
    wear and the rights to sell and buy of the scenario's, and starts empty.

    Args:
        scenario: A name, a scenario file or a `Scenario`. All of its data is played.
        battery_price: The price of a kWh of capacity.
        capacities: Play these capacities, in kWh, at each duration. If not given, it searches.
        hours: The durations: capacity over power. 1, 2 and 4 if not given.
        policy: What runs the battery, as for `compare`. It is `planner` if not given.
        forecaster: Your own forecaster for `planner`, as `make_policy` takes it.
        shed: Whether households may shed load, as far as the scenario lets them.
        shared_meter: False judges the battery with each home on its own meter.
        seed: The episode of a generated scenario.
        jobs: The number of local processes.
        ray: A Ray cluster's address, or "local".
        **options: `power_price`, `fixed_price`, `upkeep`, `lifetime_years`, `discount_rate`,
            `fade_by_age`, `fade_by_cycles` and `wear_is_cash`, as in `essm size --help`; and the
            environment's, such as `settlement`.
    """
    known = [field.name for record in (Finance, EnvironmentOptions) for field in fields(record)]
    for name in (name for name in options if name not in known):
        raise UnknownOptionError(f"Unknown option {name!r}.{suggest(name, known)}")
    money = {
        field.name: options.pop(field.name) for field in fields(Finance) if field.name in options
    }
    finance = Finance(battery_price=check_number("--battery-price", battery_price, 0), **money)
    if not finance.lifetime_years:
        raise InputError("--lifetime-years must be above 0.")
    workers = Workers(jobs=jobs, ray=ray)
    # The local price needs the shared meter that the community may only be about to get.
    is_local = options.get("settlement") == LOCAL_PRICE
    rules: Options = {
        part: options.pop(part)
        for part in ("settlement", "coordinator")
        if is_local and part in options
    }
    if is_local and not shared_meter:
        raise InputError("The local price needs a shared meter, so leave out --no-shared-meter.")
    options = _whole_data(options | {"scenario": scenario})
    given = Config(**options)
    if rules.get("coordinator") is None:
        rules.pop("coordinator", None)  # `Trials` then has a quicker planner post.
    options |= with_rules_resolved(rules) if "coordinator" in rules else rules
    community = _community(given, shed, shared_meter)
    choices = Choices(
        _rising("--capacities", usual_capacities(given) if capacities is None else capacities),
        _rising("--hours", USUAL_HOURS if hours is None else hours),
    )
    trials = Trials(options, policy, forecaster, check_count("seed", seed, 0), finance, workers)
    search = Search(trials, community, choices)
    # The search has several rounds, and one Ray serves them all.
    with ray_session(ray, jobs if jobs > 1 else None) if ray else contextlib.nullcontext():
        if capacities is None:
            search.find_best()
        else:
            search.play_all()
        sizes = search.rows()
        found = Findings(trials, community, sizes, seed)
    setting = _setting(trials, community, seed)
    return BusinessCase(
        best=found.best,
        sizes=sizes,
        sources=found.sources(),
        households=found.households(),
        what_ifs=found.what_ifs(),
        finance=asdict(finance),
        setting=setting,
        notes=list(doubts(given, trials, found, sizes, search.foreseen, setting["tariff"])),
        guesses=list(given.scenario.source.notes),
        months=found.months(),
        cash_flow=found.cash_flow(),
    )


def _whole_data(options: Options) -> Options:
    if options.get("capacity_kwh") is not None:
        raise InputError("The capacity is what size chooses. Give your own in --capacities.")
    loaded = one_community(options, "A business case")
    if loaded["scenario"].source.measured:
        return loaded | {"split": options.get("split") or "all"}
    return {"episode_days": _GENERATED_DAYS} | loaded


def _community(given: Config, shed: bool, shared_meter: bool) -> Scenario:
    """The scenario in which batteries are judged."""
    check_switch("shed", shed)
    check_switch("shared_meter", shared_meter)
    if shed and not given.sheds:
        raise InputError("--shed has no effect: the scenario lets no household shed load.")
    scenario = starting_empty(given.scenario)
    if not shared_meter:
        scenario = variants.on_own_meters(scenario)
    elif given.n_households > 1:
        scenario = variants.with_metering(scenario, shared=True)
    return scenario if shed else variants.without_shedding(scenario)


def _rising(name: str, values: Any) -> list[float]:
    if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"{name} must be a list of one or more numbers, not {values!r}.")
    return sorted({check_number(f"Each of {name}", value, 0.001, 1e9) for value in values})


def _tariff(config: Config, seed: int) -> dict[str, list[float]]:
    """The lowest, the mean and the highest of each price in the days played."""
    keys = episode_keys([seeded(seed)])
    grid = config.inputs(keys, 0, config.episode_slots, homes=False).grid
    return {
        name: [float(grid[name].min()), float(grid[name].mean()), float(grid[name].max())]
        for name in ("price", "export_price")
    }


def _setting(trials: Trials, community: Scenario, seed: int) -> dict[str, Any]:
    config = trials.config(community)
    apart_today = community.today and not community.today.shared and config.n_households > 1
    cells = ("charge_efficiency", "discharge_efficiency", "min_soc", "max_soc", "wear_per_kwh")
    return {
        "essm_version": essm_env.__version__,
        "scenario": community.name,
        "split": config.options.split if config.measured else None,
        "seed": int(seed),
        "days": config.episode_slots / config.slots_a_day,
        "slot_minutes": community.slot_minutes,
        "currency": community.currency,
        "policy": trials.policy_name(community),
        "allocation": rule_name(config.options.allocation),
        "settlement": rule_name(config.options.settlement),
        "shed": config.sheds,
        **({"has_cars": True} if config.has_cars else {}),
        "tariff": _tariff(config, seed),
        "metering": as_json(community.metering),
        **({"today_is_stated": True} if community.today else {}),
        **({"joins_meters": True} if apart_today and community.metering.shared else {}),
        **({"ownership_is_stated": True} if community.ownership.is_stated else {}),
        "battery": {
            name: getattr(community.battery, name) for name in (*cells, "may_sell", "may_buy")
        },
    }

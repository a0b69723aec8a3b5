"""The options that every environment takes, and the checks on them."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from essm_env.errors import InputError, check_choice, check_count, check_number, check_switch
from essm_env.loading import load_scenario
from essm_env.model.records import ALLOCATIONS, LOCAL_PRICE, MARKETS, SETTLEMENTS
from essm_env.scenarios import choosing
from essm_env.scenarios.ranges import HOUSEHOLDS, checked_ranges, listed_homes
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import SPLITS

RENDER_MODES = ["ansi", "rgb_array", "human"]
FORECASTS = ("tariff", "past", "noisy", "profile")
_MOST_HOUSEHOLDS, MOST_DAYS = 1_000_000, 36_500
# The options under which our own policies see and act.
PLAIN = {"action_mode": "flows", "observation": "raw"}


@dataclass(frozen=True)
class Options:
    """See `SharedBatteryEnv` for the meaning of each."""

    scenario: str | os.PathLike[str] | Scenario = "paper"
    split: str = "train"
    n_households: int | None = None
    episode_days: int | None = None
    capacity_kwh: float | None = None
    allocation: str | Callable[..., Any] = "credit"
    settlement: str | Callable[..., Any] = "none"
    coordinator: Any = "lyapunov"
    qos: str = "enforce"
    action_mode: str = "flows"
    reward: str = "cost"
    forecast: str | None = None
    forecast_hours: int = 6
    forecast_noise: float = 0.1
    render_mode: str | None = None
    random_start: bool = False
    observation: str = "raw"
    vary: Mapping[str, Any] | None = None
    households: Sequence[int | str] | None = None

    def __post_init__(self) -> None:
        check_choice("split", self.split, SPLITS)
        for name, known in (("allocation", ALLOCATIONS), ("settlement", SETTLEMENTS)):
            if not callable(getattr(self, name)):
                check_choice(name, getattr(self, name), known)
        if self.coordinator != "lyapunov":
            if self.settlement not in (*MARKETS, LOCAL_PRICE):
                raise InputError(
                    "coordinator has no effect without settlement='market', 'firm-market' or "
                    "'local-price'."
                )
            if not callable(self.coordinator) and not hasattr(self.coordinator, "attach"):
                raise InputError(
                    "coordinator must be 'lyapunov' or a function from the state to a value, as "
                    f"baselines.make_coordinator('fitted') is. It is {self.coordinator!r}."
                )
        if self.settlement == LOCAL_PRICE:
            self._check_the_local_price()
        check_switch("random_start", self.random_start)
        check_choice("qos", self.qos, ("enforce", "track"))
        check_choice("action_mode", self.action_mode, ("flows", "value", "levels"))
        check_choice("observation", self.observation, ("raw", "signals"))
        check_choice("reward", self.reward, ("cost", "saving"))
        check_count("forecast_hours", self.forecast_hours, 1, 24)
        check_number("forecast_noise", self.forecast_noise, 0, 0.5)
        if self.forecast is not None:
            check_choice("forecast", self.forecast, FORECASTS)
        elif self.forecast_hours != Options.forecast_hours:
            raise InputError("forecast_hours has no effect without the forecast option.")
        if self.forecast == "profile" and self.forecast_hours != Options.forecast_hours:
            raise InputError(
                "forecast_hours has no effect with forecast='profile', which covers a day."
            )
        if self.forecast != "noisy" and self.forecast_noise != Options.forecast_noise:
            raise InputError("forecast_noise has no effect without forecast='noisy'.")
        if self.observation == "signals" and self.forecast not in (None, "profile"):
            raise InputError(
                f"forecast={self.forecast!r} has no effect with observation='signals', which sums "
                "up only what is published and forecast='profile'."
            )
        if self.render_mode is not None:
            check_choice("render_mode", self.render_mode, RENDER_MODES)
        if self.n_households is not None:
            check_count("n_households", self.n_households, 1, _MOST_HOUSEHOLDS)
        if self.episode_days is not None:
            check_count("episode_days", self.episode_days, 1, MOST_DAYS)

    def _check_the_local_price(self) -> None:
        if self.coordinator == "lyapunov":
            raise InputError(
                "settlement='local-price' needs someone to post it, and the paper's controller has "
                "no such price. Give coordinator=baselines.make_coordinator('planner')."
            )
        if self.observation == "signals":
            raise InputError(
                "observation='signals' would hide the local price and the suggestions. Take 'raw'."
            )
        if self.action_mode != "flows" or self.allocation != Options.allocation:
            given = (
                "allocation" if self.action_mode == "flows" else f"action_mode={self.action_mode!r}"
            )
            raise InputError(
                f"{given} has no effect under the local price, where the coordinator runs the "
                "battery and nothing is rationed."
            )


def folded(options: Options) -> Options:
    """The same with the scenario loaded, and with `vary` and `households` made a part of it.

    An option that fixes something takes it out of the scenario's own ranges.
    """
    scenario, count = load_scenario(options.scenario), options.n_households
    vary = dict(scenario.vary) if options.vary is None else checked_ranges(options.vary)
    for name in ("capacity_kwh", HOUSEHOLDS):
        if getattr(options, name) is not None and vary.pop(name, None) and options.vary:
            raise InputError(f"{name} is given both as an option and in vary. Leave one out.")
    if vary != scenario.vary:
        scenario = replace(scenario, vary=vary)
    if options.households is not None:
        columns = choosing.columns_of(scenario, listed_homes(HOUSEHOLDS, options.households))
        if count not in (None, len(columns)):
            raise InputError(f"n_households is {count}, but households lists {len(columns)}.")
        scenario, count = choosing.with_homes_first(scenario, columns), len(columns)
    return replace(options, scenario=scenario, n_households=count, vary=None, households=None)


def rule_name(rule: Any) -> str:
    """A built-in's name, or that of the user's function or object."""
    return getattr(rule, "__name__", type(rule).__name__) if callable(rule) else str(rule)


def overridden(options: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`options` under `changes`. An option that depends on a changed one goes with it."""
    dropped = ["forecast_hours", "forecast_noise"] if "forecast" in changes else []
    dropped += ["coordinator"] if "settlement" in changes else []
    return {name: value for name, value in options.items() if name not in dropped} | changes

"""What a training run is asked to do. The fields are also the flags of `essm train`."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from agents.overrides import Overrides, flag, homes_in
from baselines.coordinators import with_rules_resolved
from baselines.players import price_moves
from essm_env import Scenario
from essm_env.config import Config
from essm_env.errors import InputError, check_choice, check_count, check_number
from essm_env.model.metering import has_demand_charge
from essm_env.model.records import LOCAL_PRICE

# Under a minute for fitted, about two for the default, and under ten for the others, on one core.
_DEFAULT_STEPS = {
    "ppo": 1_500_000,
    "sac": 200_000,
    "ippo": 500_000,
    "mappo": 400_000,
    "fitted": 1_536_000,
    "gradient": 4_000_000,
    "gradient-marl": 3_000_000,
}
_STEPS_BY_LEVELS = {"ppo": 2_400_000, "ippo": 1_000_000, "mappo": 1_000_000}
_STEPS_BY_GRADIENT_WITH_CARS_OR_PEAK = 12_000_000
_STEPS_UNDER_THE_LOCAL_PRICE = 50_000  # Each costs the coordinator a linear programme.
_FINE_TUNING_STEPS, _MOST_STEPS_ON_MOVING_PRICES = 200_000, 4_608_000
# With more passes than this over measured prices, fitted learns their spikes by heart.
_PASSES_OVER_MOVING_PRICES = 24
_ENVIRONMENT = (
    "n_households",
    "episode_days",
    "capacity_kwh",
    "allocation",
    "qos",
    "action_mode",
    "forecast",
    "settlement",
    "coordinator",
)
_SEED_STRIDE = 100_000  # Training episodes start here, far above the evaluation seeds.


@dataclass(frozen=True, kw_only=True)
class Settings(Overrides):
    """
    Attributes:
        scenario: paper, fontana, volatile, day-ahead, load-shedding, street, estate, a scenario
            file or a CityLearn folder.
        algorithm: fitted learns the value of charge, and is the best and the quickest without cars,
            devices or a peak charge. With those, gradient is the best; it needs the extra jax. ppo
            and sac also train one agent. ippo, mappo and gradient-marl train households that each
            act on their own observation, and share their weights.
        action_mode: What the policy outputs: an action of the environment, or levels of import,
            which its player turns into flows. The default is levels with a peak charge, cars or
            devices, and otherwise value.
        steps: How many slots to train on, summed over the parallel environments. The default
            depends on the algorithm.
        seed: Seeds the network, the exploration and the training episodes.
        team_weight: For ippo and mappo: 1 is cooperative and 0 is selfish.
        imitate: A policy to copy before fine-tuning. It needs --action-mode flows, and ppo or sac.
        from_: For fitted: start from the shipped policy pretrained, and not from nothing. It is the
            better start when there is little data.
        n_households: The number of households; the scenario's own if not given.
        households: The measured homes that play, by name or number, separated by commas.
        episode_days: The length of a training episode.
        capacity_kwh: The battery's size.
        allocation: Who is served when the requests exceed the battery's limits, as for compare.
        settlement: What households owe each other for using the battery, as for compare.
        coordinator: Who posts the market's value, as for compare.
        qos: enforce keeps each household within its limit on shedding load, and track does not.
        forecast: Show the learner the summary of the past that fitted reads.
        hide_context: In a family, do not show the learner the values that each episode drew.
    """

    scenario: str = "paper"
    algorithm: Literal["ppo", "sac", "ippo", "mappo", "fitted", "gradient", "gradient-marl"] = "ppo"
    action_mode: Literal["value", "flows", "levels"] | None = None
    steps: int | None = None
    seed: int = 0
    team_weight: float = 1.0
    imitate: str | None = None
    from_: Literal["pretrained"] | None = None
    n_households: int | None = None
    episode_days: int | None = None
    capacity_kwh: float | None = None
    allocation: str = "credit"
    settlement: str = "none"
    coordinator: str = "lyapunov"
    qos: str = "enforce"
    forecast: Literal["profile"] | None = None
    households: str | None = None
    hide_context: bool | None = None

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, _DEFAULT_STEPS)
        if self.action_mode is not None:
            check_choice("action_mode", self.action_mode, ("value", "flows", "levels"))
        check_count("seed", self.seed, 0, 9_999)
        check_number("team_weight", self.team_weight, 0, 1)
        if self.steps is not None:
            check_count("steps", self.steps, 0)
        if self.team_weight != 1 and not self.many_agents:
            raise InputError("--team-weight is for --algorithm ippo or mappo.")
        if self.from_ is not None:
            check_choice("--from", self.from_, ["pretrained"])
            if self.algorithm != "fitted":
                raise InputError("--from is for --algorithm fitted.")
        if self.forecast is not None:
            check_choice("forecast", self.forecast, ["profile"])
        if self.algorithm == "fitted" and (
            self.forecast or self.imitate or self.action_mode not in (None, "value")
        ):
            raise InputError(
                "fitted learns values, and always reads the profile. It takes no --action-mode, "
                "--imitate or --forecast."
            )
        if self.by_gradient and (self.imitate or self.action_mode not in (None, "levels")):
            raise InputError(
                f"{self.algorithm} names levels of import. It takes no --imitate, and no other "
                "--action-mode."
            )
        if self.settlement == LOCAL_PRICE and (
            self.algorithm == "fitted"
            or self.by_gradient
            or self.action_mode not in (None, "flows")
        ):
            raise InputError(
                "Under the local price the coordinator runs the battery. Households learn the rest "
                "with --action-mode flows, and --algorithm ippo, mappo, ppo or sac."
            )
        if self.imitate and (self.many_agents or self.action_mode != "flows"):
            raise InputError("--imitate is for --action-mode flows, with --algorithm ppo or sac.")

    @property
    def many_agents(self) -> bool:
        return self.algorithm in ("ippo", "mappo")

    @property
    def by_gradient(self) -> bool:
        return self.algorithm in ("gradient", "gradient-marl")

    @property
    def training_seed(self) -> int:
        return _SEED_STRIDE * (1 + self.seed)

    @property
    def total_steps(self) -> int:
        if self.steps is not None:
            return self.steps
        if self.action_mode == "levels" and self.algorithm in _STEPS_BY_LEVELS:
            return _STEPS_BY_LEVELS[self.algorithm]
        return _FINE_TUNING_STEPS if self.imitate else _DEFAULT_STEPS[self.algorithm]

    def environment(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in _ENVIRONMENT}
        options["households"] = homes_in(self.households)
        flows = self.by_gradient or self.action_mode in ("flows", "levels")
        options["action_mode"] = "flows" if flows else "value"
        if self.settlement == LOCAL_PRICE:
            options["action_mode"] = "flows"
            options["coordinator"] = None if self.coordinator == "lyapunov" else self.coordinator
        return with_rules_resolved(options)

    def settled_for(self, scenario: Scenario) -> Self:
        """The same, with the action mode and the length that suit the scenario, if not chosen."""
        by_levels = bool(scenario.cars or scenario.devices) or has_demand_charge(scenario.metering)
        if self.settlement == LOCAL_PRICE:
            steps = _STEPS_UNDER_THE_LOCAL_PRICE if self.steps is None else self.steps
            return replace(self, action_mode="flows", steps=steps)
        if self.hide_context and not scenario.vary:
            raise InputError("--hide-context has no effect without --vary.")
        if self.algorithm == "fitted" and scenario.vary:
            raise InputError(
                "fitted learns the values of one community. For a family, take gradient or ppo, or "
                "the shipped policy pretrained."
            )
        if self.algorithm == "fitted":
            return replace(self, steps=self._steps_for_fitted(scenario))
        if self.algorithm == "gradient" and by_levels and self.steps is None:
            return replace(self, steps=_STEPS_BY_GRADIENT_WITH_CARS_OR_PEAK)
        if by_levels and not self.action_mode and not self.by_gradient:
            return replace(self, action_mode="levels")
        return self

    def _steps_for_fitted(self, scenario: Scenario) -> int | None:
        if self.steps is not None or self.from_:
            return self.steps
        if not price_moves.are_read_in(Config(scenario=scenario)):
            return None
        if not scenario.source.measured:
            return _MOST_STEPS_ON_MOVING_PRICES
        steps = _PASSES_OVER_MOVING_PRICES * scenario.source.split_slots("train")
        return min(max(steps, _DEFAULT_STEPS["fitted"]), _MOST_STEPS_ON_MOVING_PRICES)

    def reads(self, names: Iterable[str]) -> list[str]:
        """Those of some entries or signals that the learner is shown."""
        return [name for name in names if not (self.hide_context and name.startswith("context/"))]

    def changed(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def command(self) -> str:
        words = ["essm", "train"]
        for name, value in self.changed().items():
            if isinstance(value, bool):
                words.append(flag(name if value else f"no_{name}"))
            else:
                words += [flag(name), str(value)]
        return shlex.join(words)

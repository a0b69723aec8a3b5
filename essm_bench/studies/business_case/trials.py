"""Playing one community with one battery through the whole data, and what that costs a year."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from baselines.coordinators import make_coordinator, with_rules_resolved
from baselines.planners.optimum import too_large
from baselines.planners.planner.episode import needs_the_programme
from baselines.registry import check, declaration, range_notes
from essm_bench.scoring.cells import Cell, play_cells
from essm_bench.scoring.entry import Entrant, entrant, options_for
from essm_bench.scoring.notes import knowing_the_days_played
from essm_bench.scoring.play import Options, Result, unsettled
from essm_bench.studies.business_case.variants import with_battery
from essm_bench.studies.sizing import Finance, Row
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model.records import LOCAL_PRICE, Floats
from essm_env.scenarios.scenario import Scenario


class Size(NamedTuple):
    capacity: float  # kWh
    hours: float  # the capacity over the power

    @property
    def power_kw(self) -> float:
        return self.capacity / self.hours

    def distance(self, other: "Size") -> float:
        return math.hypot(
            math.log(self.capacity / other.capacity), math.log(self.hours / other.hours)
        )


NO_BATTERY = Size(0.0, 1.0)
# With "nobody", every load is served as it comes. The "oracle" plays a quick plan that is near the
# optimum. The "ceiling" is the certified bound with only those costs that are cash, so that no
# policy can cost less.
Player = Literal["nobody", "policy", "oracle", "ceiling"]
_STAND_INS = {
    "nobody": Entrant("no-battery", "no-battery"),
    "oracle": Entrant("oracle", "oracle", {"tighten": False}),
    "ceiling": Entrant("oracle", "oracle"),
}
# A year is played several times. So `planner` follows each plan for longer unless it is surprised,
# and where it solves a programme it gets a smaller one.
_QUICK = {"replan_minutes": 180}
_QUICK_PROGRAMME = {"replan_minutes": 360, "futures": 4, "horizon_hours": 24}
# Under steps, one hour on a stale plan can cost a whole month's step.
_UNDER_STEPS = {"replan_minutes": 60}


class Trial(NamedTuple):
    scenario: Scenario
    size: Size = NO_BATTERY
    player: Player = "policy"

    def by(self, player: Player) -> "Trial":
        return self._replace(player=player)

    @property
    def baseline(self) -> "Trial":
        """The same with no battery. What flexible loads save by themselves is not its doing."""
        return self._replace(size=NO_BATTERY)


class Year(NamedTuple):
    """A trial's figures, scaled to 365 days."""

    cost: float  # bills and discomfort, less any wear that is not cash
    peak_charge: float  # the part of the cost that is for the peak
    drawn_kwh: float  # for loads and for sale
    unserved_kwh: float
    two_way_gain: float  # which no real battery would have, so the cost does not count it
    # The rest are only for the policy and for nobody.
    household_costs: Floats  # each member's part of the cost
    months: list[Row]  # each one's `bill`, `import_kw` and `demand_charges`, which are not scaled
    # The same two for a community that states what it pays today.
    household_costs_today: Floats
    months_today: list[Row]


class Trials:
    """Plays trials side by side and each only once, and estimates those that there is no time for.

    Time is counted as effort: the seconds that a trial takes on a typical core. It is worked out
    and not measured, so that the result is the same on any machine and with any number of workers.
    """

    def __init__(
        self,
        options: Options,
        policy: Any,
        forecaster: Any,
        seed: int,
        finance: Finance,
        workers: Workers,
    ) -> None:
        self._options, self._seeds, self._workers = options, range(seed, seed + 1), workers
        self._policy = None if policy is None else entrant(policy)
        if self._policy and self._policy.target == "oracle":
            raise InputError("The oracle sees the future, so it is the ceiling and not the policy.")
        self._forecaster = {} if forecaster is None else {"forecaster": forecaster}
        if self._forecaster and (self._policy or "coordinator" in options):
            raise InputError("A forecaster is for planner, so give no --policy or --coordinator.")
        self.finance = finance
        self._configs: dict[Scenario, Config] = {}
        self._years: dict[Trial, Year] = {}

    def config(self, scenario: Scenario) -> Config:
        if scenario not in self._configs:
            self._configs[scenario] = Config(
                **with_rules_resolved(self._options_in(scenario)) | {"scenario": scenario}
            )
        return self._configs[scenario]

    def _options_in(self, scenario: Scenario) -> Options:
        """With separate meters there is no local price."""
        is_void = self._options.get("settlement") == LOCAL_PRICE and not scenario.metering.shared
        return unsettled(self._options) if is_void else self._options

    def has_oracle(self, scenario: Scenario) -> bool:
        return not too_large(self.config(scenario))

    def policy_name(self, scenario: Scenario) -> str:
        """What runs the battery. In a market that is whoever posts the value."""
        who, options = self._operator(scenario)
        return str(options.get("coordinator", "lyapunov")) if who.label == "follow" else who.label

    def policy_posts(self, scenario: Scenario) -> bool:
        """Whether the battery is run through a market's posted value."""
        return bool(self._operator(scenario)[0].target == "follow")

    def unheeded(self, scenario: Scenario) -> list[str]:
        """The features that the policy does not plan for. In a market the coordinator plans."""
        who, config = self._operator(scenario)[0], self.config(scenario)
        if self.policy_posts(scenario) or not who.is_ours:
            return []
        return declaration(who.target, config).unheeded(config.features)

    def training_notes(self, trial: Trial) -> list[str]:
        """On a battery unlike those that the policy was trained with, or days that it has seen."""
        who, options, *_ = self.cell(trial)
        name = self.policy_name(trial.scenario)
        target = name if self.policy_posts(trial.scenario) else who.target
        config = Config(**options_for(who, options))
        return [
            *range_notes(target, "The controller", config),
            *knowing_the_days_played(replace(who, label="The controller"), config),
        ]

    def can_play(self, trial: Trial) -> bool:
        """A trained policy may read what a changed community no longer shows."""
        try:
            self.cell(trial)
        except InputError:
            return False
        return True

    def play(self, trials: Iterable[Trial]) -> None:
        """Play these, and the baselines that their savings are taken from."""
        waiting = self._unplayed(trials)
        cells = [self.cell(trial) for trial in waiting]
        for trial, cell, (result,) in zip(
            waiting, cells, play_cells(cells, self._workers), strict=True
        ):
            if trial.player == "policy" and result["saw_future"]:
                raise InputError(
                    f"{cell.who.label} saw the future, so no real battery would save what it does."
                )
            self._years[trial] = self._year(trial, cell.options["scenario"], result)

    def effort(self) -> float:
        """That of all play so far."""
        return sum(map(self._effort, self._years))

    def affordable(self, trials: Iterable[Trial], budget: float) -> list[Trial]:
        """Those of `trials`, in order, that can be played with `budget` more effort."""
        chosen: list[Trial] = []
        for trial in trials:
            if sum(map(self._effort, self._unplayed([*chosen, trial]))) <= budget:
                chosen.append(trial)
        return chosen

    def is_played(self, trial: Trial) -> bool:
        return self._canonical(trial) in self._years

    def year(self, trial: Trial) -> Year:
        return self._years[self._canonical(trial)]

    def row(self, trial: Trial) -> Row:
        """A trial as `sizing` takes it. If the policy has not played it, the oracle must have."""
        played = self.is_played(trial)
        on_energy, on_peak, drawn_kwh = self._outcome(trial) if played else self._estimate(trial)
        return {
            "capacity": trial.size.capacity,
            "hours": trial.size.hours,
            "power_kw": trial.size.power_kw,
            "days": 365,
            "drawn_kwh": float(drawn_kwh),
            "saving_a_year": float(on_energy + on_peak),
            "peak_saving_a_year": float(on_peak),
            "estimated": not played,
        }

    def _outcome(self, trial: Trial) -> Floats:
        """What the battery saves on energy and on the peak charge, and the kWh that it delivers."""
        without, year = self.year(trial.baseline), self.year(trial)
        on_peak = without.peak_charge - year.peak_charge
        return np.array([without.cost - year.cost - on_peak, on_peak, year.drawn_kwh])

    def _estimate(self, trial: Trial) -> Floats:
        """The oracle's outcome, times the share of it that the policy got in the nearest trial."""
        paired = [
            other
            for other in self._years
            if other.player == "policy" and other.size != NO_BATTERY
            if self.is_played(other.by("oracle"))
        ]
        nearest = min(paired, key=lambda other: other.size.distance(trial.size))
        got, most = self._outcome(nearest), self._outcome(nearest.by("oracle"))
        # What the oracle makes no use of says nothing about the policy.
        is_used = most > 1e-4 * nearest.size.capacity
        share = np.divide(got, most, out=np.ones_like(most), where=is_used)
        return np.asarray(share * self._outcome(trial.by("oracle")))

    def _unplayed(self, trials: Iterable[Trial]) -> list[Trial]:
        wanted = (self._canonical(each) for trial in trials for each in (trial, trial.baseline))
        return [trial for trial in dict.fromkeys(wanted) if trial not in self._years]

    def _canonical(self, trial: Trial) -> Trial:
        """With no battery and no flexibility, it does not matter who plays."""
        if trial.size == NO_BATTERY and not is_flexible(self.config(trial.scenario)):
            return trial.by("nobody")
        return trial

    def _effort(self, trial: Trial) -> float:
        config = self.config(trial.scenario)
        slots_an_hour = config.slots_a_day / 24  # A planner's horizon grows with these.
        name = self.policy_name(trial.scenario) if trial.player == "policy" else None
        if trial.player == "nobody":
            ms_a_slot = 0.03
        elif trial.player != "policy":
            ms_a_slot = 0.4 if needs_the_programme(config) else 0.07
        elif name == "planner":  # It plans about as often in an hour, whatever the slots.
            ms_a_slot = 0.15 + (1.3 if needs_the_programme(config) else 0.2) / slots_an_hour
        elif name == "mpc-lp":
            ms_a_slot = 2 + 1.5 * slots_an_hour
        else:
            ms_a_slot = 0.19 + 0.04 * slots_an_hour
        return ms_a_slot * config.episode_slots / 1000

    def _operator(self, scenario: Scenario) -> tuple[Entrant, Options]:
        options = self._options_in(scenario)
        if self._policy:
            return self._policy, with_rules_resolved(options)
        config = self.config(scenario)
        arguments = self._forecaster | (_QUICK_PROGRAMME if needs_the_programme(config) else _QUICK)
        if any(charge.steps for charge in scenario.metering.demand_charges):
            arguments |= _UNDER_STEPS
        if not config.posted_key:
            return Entrant("planner", "planner", arguments), options
        # It posts, so that transfers are at the value that it plans by.
        posting = {"coordinator": make_coordinator("planner", **arguments)}
        return entrant("follow"), posting | options

    def cell(self, trial: Trial) -> Cell:
        """The work that a trial is. It refuses a policy that cannot play it."""
        size = trial.size
        scenario = with_battery(
            trial.scenario,
            capacity_kwh=size.capacity,
            charge_limit_kw=size.power_kw,
            discharge_limit_kw=size.power_kw,
        )
        if trial.player == "ceiling" and not self.finance.pays_for_wear:
            scenario = with_battery(scenario, wear_per_kwh=0.0)
        if trial.player == "policy":
            who, options = self._operator(trial.scenario)
        else:
            who, options = _STAND_INS[trial.player], unsettled(self._options)
        options = options | {"scenario": scenario, "capacity_kwh": size.capacity}
        check(who.target, Config(**options_for(who, options)))
        return Cell(who, options, self._seeds, itemised=trial.player in ("policy", "nobody"))

    def _year(self, trial: Trial, scenario: Scenario, result: Result) -> Year:
        scale = 365 * 1440 / (result["slots"] * scenario.slot_minutes)
        not_paid = 0.0 if self.finance.pays_for_wear else scenario.battery.wear_per_kwh
        drawn = np.add(result["household_drawn_kwh"], result.get("household_sold_kwh", 0.0))
        cost = result["optimum" if trial.player == "ceiling" else "total_cost"]
        cost += result["two_way_gain"] - not_paid * float(drawn.sum())
        config, months = self.config(trial.scenario), result.get("months", [])
        owners, today = config.owners, [month["today"] for month in months if "today" in month]
        is_owned = config.has_local_price or scenario.ownership.is_stated
        unpaid_wear = not_paid * (drawn.sum() * owners.battery if is_owned else drawn)
        others = (
            result["household_discomfort"] - unpaid_wear + result["two_way_gain"] * owners.battery
        )
        costs, costs_today = (
            scale * (owners.by_member(others) + sum(np.array(month["bills"]) for month in own))
            for own in (months, today)
        )

        def shown(month: Row) -> Row:
            bill = sum(month["bills"]) - not_paid * month.get("delivered_kwh", 0.0)
            kept = ("month", "days", "import_kw", "demand_charges")
            return {"bill": bill} | {key: month[key] for key in kept if key in month}

        return Year(
            cost=scale * cost,
            peak_charge=scale * result.get("peak_charge", 0.0),
            drawn_kwh=scale * float(drawn.sum()),
            unserved_kwh=scale * result["unserved_kwh"],
            two_way_gain=scale * result["two_way_gain"],
            household_costs=costs,
            months=[*map(shown, months)],
            household_costs_today=costs_today,
            months_today=[*map(shown, today)],
        )


def is_flexible(config: Config) -> bool:
    """Whether a policy has any choice to make without a battery."""
    devices = config.scenario.devices
    return config.sheds or config.has_cars or any(device.controlled for device in devices)

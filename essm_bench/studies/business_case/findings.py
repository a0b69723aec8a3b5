"""What is asked about the chosen size: where its saving comes from, who gains, and what if."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from essm_bench.reporting.business_text import pays
from essm_bench.studies.business_case import variants
from essm_bench.studies.business_case.search import appraised, best_of, ladder_for, size_of
from essm_bench.studies.business_case.trials import Player, Trial, Trials
from essm_bench.studies.sizing import Finance, Row, incomes
from essm_env.engine.world import episode_keys, seeded
from essm_env.model.metering import has_demand_charge
from essm_env.model.records import Floats
from essm_env.scenarios.scenario import Scenario

PRESENT_DAY_EFFICIENCY = 0.95
_BATTERY_PRICE_FACTORS, _TARIFF_FACTORS = (0.5, 0.75, 1.25, 1.5), (0.8, 1.2)
_DISCOUNT_RATES = (0.0, 0.03, 0.05, 0.08)
_BUDGET = 9  # of effort, as `Trials` counts it


def is_lossy(scenario: Scenario) -> bool:
    """Whether the battery loses far more than those on sale, as the paper's does."""
    return scenario.battery.charge_efficiency * scenario.battery.discharge_efficiency < 0.75


class Findings:
    """Making one plays all the episodes that its answers need."""

    def __init__(self, trials: Trials, scenario: Scenario, sizes: list[Row], seed: int) -> None:
        self._key = episode_keys([seeded(seed)])[0]
        self._trials, self._sizes, self.best = trials, sizes, best_of(sizes)
        self.chosen = Trial(scenario, size_of(self.best))
        self._has_oracle = trials.has_oracle(scenario)
        self.players: list[Player] = ["policy", "ceiling"] if self._has_oracle else ["policy"]
        self._has_neighbours = scenario.metering.shared and trials.config(scenario).n_households > 1
        no_peak = variants.with_metering(scenario, peak_price=0.0, demand_charges=())
        self._has_peak = has_demand_charge(scenario.metering)

        # From today to the community that the battery is put into, one change at a time.
        own_meters = variants.on_own_meters(scenario)
        if scenario.today:
            self._before = {"tariff": Trial(scenario, player="nobody")}
        else:
            self._before = {"today": Trial(own_meters, player="nobody")}
            if self._has_neighbours:
                self._before["sharing"] = Trial(no_peak, player="nobody")
            if self._has_peak:
                self._before["peak_charge"] = Trial(scenario, player="nobody")
        steps = variants.control_step_by_step(scenario, trials.config(scenario).sheds)
        self._control = {name: Trial(step) for name, step in steps.items()}
        # A trained policy may fit only the whole community. A step then counts with the next.
        self._control = {name: own for name, own in self._control.items() if trials.can_play(own)}
        self._before |= self._control

        # The battery's uses, each with those before it.
        self._uses = {"storing": scenario}
        if scenario.battery.may_sell:
            not_selling = variants.with_battery(scenario, may_sell=False)
            self._uses = {"storing": not_selling, "selling": scenario}

        self._others = dict(self._other_communities(no_peak, own_meters))
        if not self._has_oracle:  # Nothing could stand in for a policy that cannot play a change.
            self._uses = self._playable(self._uses)
            self._others = self._playable(self._others)
        self._play()

    def _playable(self, changed: dict[str, Scenario]) -> dict[str, Scenario]:
        trials = {name: Trial(scenario, self.chosen.size) for name, scenario in changed.items()}
        return {name: changed[name] for name in changed if self._trials.can_play(trials[name])}

    def _play(self) -> None:
        trials, size = self._trials, self.chosen.size
        uses = [Trial(use, size) for use in self._uses.values()]
        wanted = [*uses, *(Trial(other, size) for other in self._others.values())]
        ceilings = [use.by("ceiling") for use in uses if self._has_oracle]
        ceilings += [step.by("ceiling") for step in self._control.values() if self._has_oracle]
        trials.play([*self._before.values(), *ceilings])
        if self._has_oracle:  # It stands in for the policy where that cannot, or has no time.
            played = trials.affordable(filter(trials.can_play, wanted), _BUDGET)
            wanted = [*played, *(trial.by("oracle") for trial in wanted if trial not in played)]
            wanted.append(self.chosen.by("oracle"))
        trials.play(wanted)

    def _other_communities(
        self, no_peak: Scenario, own_meters: Scenario
    ) -> Iterator[tuple[str, Scenario]]:
        scenario = self.chosen.scenario
        if self._has_neighbours:
            yield "Homes keep their own meters", own_meters
        if self._has_peak:
            yield "There is no peak charge", no_peak
        if halved := variants.with_exports_halved(scenario):
            yield "Exports earn half as much", halved
        if is_lossy(scenario):
            better = PRESENT_DAY_EFFICIENCY
            yield (
                f"The battery is {better:.0%} efficient each way",
                variants.with_battery(
                    scenario, charge_efficiency=better, discharge_efficiency=better
                ),
            )

    def sources(self) -> list[Row]:
        """What each step saves a year beyond those before it. They sum to the whole saving."""
        costs = {name: self._trials.year(trial).cost for name, trial in self._before.items()}
        if self.chosen.scenario.today:
            costs = {"today": float(self._today()[0].sum())} | costs
        rows: list[Row] = [
            {
                "source": name,
                "of_battery": False,
                "saving_a_year": costs[last] - costs[name],
                "oracle_saving_a_year": None,
                "estimated": False,
            }
            for last, name in pairwise(costs)
        ]
        ceilings = self._saving_by_use("ceiling") if self._has_oracle else {}
        if self._has_oracle and (count := len(self._control)):
            best = [self._trials.year(step.by("ceiling")).cost for step in self._control.values()]
            uncontrolled = list(costs.values())[-count - 1]
            for row, saving in zip(rows[-count:], -np.diff([uncontrolled, *best]), strict=True):
                row["oracle_saving_a_year"] = float(saving)
        # If storing alone is an estimate, so is what selling adds to it.
        estimated = not self._trials.is_played(
            Trial(next(iter(self._uses.values())), self.chosen.size)
        )
        return rows + [
            {
                "source": name,
                "of_battery": True,
                "saving_a_year": saving,
                "oracle_saving_a_year": ceilings.get(name),
                "estimated": estimated and name != "peak",
            }
            for name, saving in self._saving_by_use("policy").items()
        ]

    def _saving_by_use(self, player: Player) -> dict[str, float]:
        """The fall in the peak charge is set apart. The rest is from storing, and then selling."""
        savings: dict[str, float] = {}
        for name, use in self._uses.items():
            row = self._trials.row(Trial(use, self.chosen.size, player))
            savings[name] = row["saving_a_year"] - row["peak_saving_a_year"] - sum(savings.values())
        if self._has_peak:
            savings["peak"] = self._trials.row(self.chosen.by(player))["peak_saving_a_year"]
        return savings

    def ceiling(self) -> Row | None:
        """The chosen battery under perfect foresight, if the oracle can tell."""
        if not self._has_oracle:
            return None
        row = self._trials.row(self.chosen.by("ceiling"))
        return appraised(row, self._sizes, self._trials.finance)

    def _today(self) -> tuple[Floats, list[Row]]:
        """Each household's yearly cost, and the months."""
        year = self._trials.year(next(iter(self._before.values())))
        if self.chosen.scenario.today:
            return year.household_costs_today, year.months_today
        return year.household_costs, year.months

    def households(self) -> list[Row]:
        """Each household's costs in the first year, and its share of the battery's."""
        trials, finance = self._trials, self._trials.finance
        owners = trials.config(self.chosen.scenario).owners
        yearly = self.best["outlay"] / finance.annuity_factor() + finance.upkeep
        columns = {
            "today": self._today()[0],
            "without_battery": trials.year(self.chosen.baseline).household_costs,
            "with_battery": trials.year(self.chosen).household_costs,
            "battery_share": yearly * owners.battery[owners.is_member],
        }
        return [
            {"household": name} | {key: float(values[i]) for key, values in columns.items()}
            for i, name in enumerate(owners.names)
        ]

    def months(self) -> list[Row]:
        """A peak is the highest import in the hours in which the community would pay for one."""
        trials, rows, first = self._trials, [], 0
        terms = trials.config(self.chosen.scenario).billing(self._key).terms
        is_charged = np.asarray((terms["kw_a_kwh"] > 0).any(axis=1) | (not self._has_peak))
        years = (trials.year(trial).months for trial in (self.chosen.baseline, self.chosen))
        for three in zip(self._today()[1], *years, strict=True):
            row, slots = (
                {key: three[-1][key] for key in ("month", "days")},
                len(three[0]["import_kw"]),
            )
            charged, first = is_charged[first : first + slots], first + slots
            for key, one in zip(("today", "without_battery", "with_battery"), three, strict=True):
                peak_kw = float(np.max(one["import_kw"], where=charged, initial=0))
                row[key] = {
                    "bill": one["bill"],
                    "peak_kw": peak_kw,
                    "demand_charges": one["demand_charges"],
                }
            rows.append(row)
        return rows

    def cash_flow(self) -> list[float]:
        finance = self._trials.finance
        whole = incomes(self.best, ladder_for(self.best, self._sizes), finance)
        return [income * part for income, (part, _) in zip(whole, finance.years(), strict=True)]

    def what_ifs(self) -> list[Row]:
        """The verdict under other assumptions."""
        finance = self._trials.finance
        rows = []
        for factor in _BATTERY_PRICE_FACTORS if finance.battery_price else ():
            price = factor * (finance.battery_price or 0)
            other = replace(finance, battery_price=price)
            rows.append(self._repriced("battery_price", f"A kWh of battery costs {price:g}", other))
        for factor in _TARIFF_FACTORS:
            change = f"{abs(factor - 1):.0%} {'higher' if factor > 1 else 'lower'}"
            rows.append(self._repriced("tariff", f"The whole tariff is {change}", finance, factor))
        for rate in (rate for rate in _DISCOUNT_RATES if rate != finance.discount_rate):
            other = replace(finance, discount_rate=rate)
            rows.append(self._repriced("discount_rate", f"The discount rate is {rate:.0%}", other))
        for change, scenario in self._others.items():
            row = self._trials.row(Trial(scenario, self.chosen.size))
            row = appraised(row, self._sizes, finance)
            rows.append({"kind": "replayed", "change": change} | row)
        if ceiling := self.ceiling():
            rows.append({"kind": "replayed", "change": "The controller knows the future"} | ceiling)
        return rows

    def _repriced(self, kind: str, change: str, finance: Finance, factor: float = 1) -> Row:
        """The best of the sizes tried, run as before. All prices times a factor scale a saving.

        If none pays, it is the chosen size, so that the rows can be compared.
        """
        savings = ("saving_a_year", "peak_saving_a_year")
        scaled = [row | {key: factor * row[key] for key in savings} for row in self._sizes]
        rows = [appraised(row, scaled, finance) for row in scaled]
        if not pays(best := best_of(rows)):
            best = next(row for row in rows if size_of(row) == self.chosen.size)
        return {"kind": kind, "change": change} | best

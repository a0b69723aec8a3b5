"""The planner in one episode: when it plans, on what, and by which method."""

from typing import NamedTuple

import numpy as np

from baselines.forecasts.ensemble.forecaster import Outlook
from baselines.forecasts.ensemble.series import EXPORT_LIMIT, PRICE, Ensemble
from baselines.planners.planner.by_programme import Present, horizon_of, plan_by_programme
from baselines.planners.planner.by_recursion import plan_by_recursion
from baselines.planners.planner.month import Month
from baselines.planners.planner.plan import Plan
from baselines.planners.planner.steps import Flexibility, Pace, Steps, in_steps, lengths_of
from baselines.planners.programme.expected import is_controlled, shared_out
from baselines.planners.programme.integer import SolverError
from baselines.policy import View
from essm_env.config import Config
from essm_env.model import features as having
from essm_env.model.battery import usable_kwh
from essm_env.model.device import UNCONTROLLED
from essm_env.model.household import loads_of
from essm_env.model.records import Floats, Records

# A step may last the first number of minutes once it is the second number ahead.
_PROGRAMMES_PACE = ((15, 15), (30, 45), (60, 90), (120, 480), (240, 1080))
_RECURSIONS_PACE = ((15, 30), (30, 60), (60, 120))
_REVIEWS_PACE = ((15, 0), (30, 0), (60, 0), (120, 0))
_WEEKS_REVIEWED = 3
_MOST_DRIFT = 0.1  # A plan ends once the charge is this part of the battery away from its own.
_THRIFT = 2.0  # how fast the homes' expected shedding falls as their allowances get dearer


def needs_the_programme(config: Config) -> bool:
    """Whether there is more state than the charge."""
    return bool(config.devices.size) or having.PEAK_CHARGE in config.features


class Settings(NamedTuple):
    futures: int
    horizon: int  # slots
    kept: int  # the slots for which a plan is followed at the most
    by_programme: bool


class Orders(NamedTuple):
    """What a plan says of the present slot. The slot's own optimum does the rest."""

    worth: Floats
    most_import: float = np.inf  # kWh
    # These come only from the programme.
    value: float | None = None  # of a kWh at the charge that it plans
    local_price: Floats | None = None  # from the present slot on


class Episode:
    def __init__(
        self,
        config: Config,
        settings: Settings,
        outlook: Outlook,
        month: Month | None,
        usual: Records,
    ) -> None:
        """`usual` has the preferences of the households that are observed."""
        self._config, self._settings, self.outlook = config, settings, outlook
        self._month, self._usual = month, usual
        self._plan, self._planned_at, self._age = Plan(np.empty(0)), 0, 0
        self._expected: Floats = np.empty(0)  # the grid in the plan's later slots
        self._slots_left = np.empty(0, np.int64)  # the cars', when it was made
        self.failure: str | None = None  # why the present slot's programme was not solved

    def orders(self, view: View, k: int, obey: bool) -> Orders:
        """Also tells the cars and devices of `view` what to take, if they `obey`.

        If not, they take the most in every slot, as households in a market let them.
        """
        slot, cars, self.failure = int(view.stores["slot"][k]), view.cars[k], None
        if self._month:
            self._month.note(view, k)
        if not obey:
            slots = np.ceil(cars["need"] / cars["power"] - 1e-6)
            cars["slots_left"], cars["least"] = np.minimum(cars["slots_left"], slots), cars["most"]
        age, self._age = slot - self._planned_at, self._age + 1
        if age == self._age and self._still_holds(view, k, age):
            orders = self._follow(view, k, age)
            if view.net_demand()[k].sum() - view.limits[k, 1] <= orders.most_import:
                return orders
        self._plan = self._new_plan(view, k, obey)
        self._planned_at, self._age, self._slots_left = slot, 0, cars["slots_left"].copy()
        return self._follow(view, k, 0)

    def _still_holds(self, view: View, k: int, age: int) -> bool:
        """Whether the plan of `age` slots ago has foreseen the grid, the charge and the cars."""
        plan, cars, past = self._plan, view.cars[k], self.outlook.past
        if age >= len(plan.worth) or (self._month and self._month.is_new()):
            return False
        grid = past.series[past.now, PRICE : EXPORT_LIMIT + 1]
        if not np.allclose(
            grid, self._expected[age - 1], rtol=0.01, atol=1e-3 * self._config.typical.price
        ):
            return False
        if plan.soc is None:  # A curve alone holds for any charge.
            return True
        drift = abs(view.stores["soc"][k] - plan.soc[age - 1])
        has_arrived = cars["slots_left"] > np.maximum(self._slots_left - age, 0)
        return drift <= _MOST_DRIFT * usable_kwh(self._config.rules[0]) and not has_arrived.any()

    def _follow(self, view: View, k: int, age: int) -> Orders:
        """It may import what was planned, or more if that raises no demand charge."""
        plan, cars = self._plan, view.cars[k]
        if plan.charging is not None:
            cars["charging"] = _topped_up(cars, plan.charging[age])
        if plan.devices is not None:
            (first, group, coming_kwh, later), devices = plan.devices, view.others[k]
            chosen = is_controlled(devices)
            own = devices[chosen]
            kwh = shared_out(own, group, coming_kwh, later[age - 1]) if age else first
            devices["charging"][chosen] = kwh.clip(own["least"], own["most"])
        if plan.imported is None or plan.value is None or plan.local_price is None:
            return Orders(plan.worth[age])
        room = self._month.room_kwh() if self._month else np.inf
        most = max(room, plan.imported[age], 1e-9) * (1 + 1e-7)  # 0 would mean an outage.
        return Orders(plan.worth[age], most, plan.value[age], plan.local_price[age:])

    def _new_plan(self, view: View, k: int, obey: bool) -> Plan:
        config, (futures, horizon, kept, by_programme) = self._config, self._settings
        left = config.episode_slots - 1 - int(view.stores["slot"][k])
        slots, goes_on = min(horizon, max(left, 1)), left > horizon
        ensemble = self.outlook.ahead(futures, slots) if left > 0 else self._nothing_more()
        # The next plan is made on the clock, where the steps are most even.
        kept = min(kept - int(view.grid["clock"][k]) % kept, slots + 1)
        self._expected = ensemble.series[0, :kept, PRICE : EXPORT_LIMIT + 1].copy()
        if by_programme:
            try:
                return self._by_programme(view, k, ensemble, goes_on, kept, obey)
            except SolverError as error:
                self.failure, kept = str(error), 1
        steps = self._in_steps(view, k, ensemble, _RECURSIONS_PACE)
        return plan_by_recursion(config, steps, ensemble.chances, goes_on, kept)

    def _nothing_more(self) -> Ensemble:
        """After an episode's last slot comes one in which nothing is needed, bought or sold."""
        ensemble = self.outlook.weeks(1, 1)
        ensemble.series[:] = 0
        return ensemble._replace(arrivals=ensemble.arrivals.picked(slice(0)))

    def _by_programme(
        self, view: View, k: int, ensemble: Ensemble, goes_on: bool, kept: int, obey: bool
    ) -> Plan:
        config, month = self._config, self._month
        rules, accounts = config.rules[0], view.accounts[k]
        loads = loads_of(rules, view.homes[k], accounts["allowance"].clip(0, 1), accounts["queue"])
        cars, devices = view.cars[k].copy(), view.others[k].copy()
        if not obey:
            cars["feed"], devices["slots_left"] = 0, UNCONTROLLED
        present = Present(view.grid[k], loads, cars, devices, view.stores["soc"][k])
        if month and (slots := month.slots_to_review()):
            # A review is of the rest of the month, so it starts from no pressing state.
            weeks = _obeying(cars, self.outlook.weeks(_WEEKS_REVIEWED, slots), obey)
            half_full = max(present.soc, (rules["soc_min"] + rules["soc_max"]) / 2)
            calm = present._replace(cars=cars.copy(), soc=half_full)
            calm.cars["slots_left"] = calm.cars["least"] = 0
            steps = self._in_steps(view, k, weeks, _REVIEWS_PACE)
            month.review(horizon_of(config, calm, weeks, steps, goes_on=True)[0])
        steps = self._in_steps(view, k, ensemble, _PROGRAMMES_PACE)
        ensemble = _obeying(cars, ensemble, obey)
        horizon, steered = horizon_of(config, present, ensemble, steps, goes_on)
        horizon = month.billing(horizon, goes_on) if month else horizon
        return plan_by_programme(config, horizon, steered, kept)

    def _in_steps(self, view: View, k: int, ensemble: Ensemble, pace: Pace) -> Steps:
        config, time = self._config, int(view.grid["clock"][k] + 1) % self._config.slots_a_day
        lengths = lengths_of(pace, config.scenario.slot_minutes, time, ensemble.series.shape[1])
        return in_steps(config, ensemble.series, lengths, self._flexibility(view.accounts[k]))

    def _flexibility(self, accounts: Records) -> Flexibility:
        config, usual = self._config, self._usual
        if not config.sheds:
            return Flexibility()
        # Shedding pays in about half of the slots, so in those a home may shed twice its limit.
        may_shed = (2 * accounts["beta"] + accounts["allowance"] / config.slots_a_day).clip(0, 1)
        share = (1 - (usual["least_low"] + usual["least_high"]) / 2) * may_shed
        response = (share > 0) * config.slot_hours / (usual["alpha_low"] + usual["alpha_high"])
        # They shed less while their allowances are dear.
        dearness = accounts["queue"].mean() / (config.typical.price * config.typical_slot_kwh)
        less = np.exp(-_THRIFT * dearness)
        return Flexibility(less * share.mean(), less * response.sum())


def _topped_up(cars: Records, planned: Floats) -> Floats:
    """What was set aside for cars that have not come, or are full, goes to those that charge."""
    charging = planned[:-1].clip(cars["least"], cars["most"])
    room = (cars["most"] - charging) * (charging > cars["least"].clip(0) + 1e-9)
    spare = max(planned.sum() - charging.sum(), 0.0)
    return np.asarray(charging + room * min(spare / max(room.sum(), 1e-12), 1.0))


def _obeying(plugs: Records, ensemble: Ensemble, obey: bool) -> Ensemble:
    """A car that charges at once is one that leaves as soon as it can be full."""
    if obey:
        return ensemble
    cars = ensemble.arrivals
    slots = np.ceil(cars.kwh / plugs["power"][cars.plug]).astype(np.int64)
    return ensemble._replace(arrivals=cars._replace(stay=slots.clip(1, cars.stay)))

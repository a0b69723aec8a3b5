"""Demand charges, which run over a month of which the horizon sees a day or two.

Against the horizon alone, a higher peak would seem to cost a month's charge for a day's gain. So
once a day there is a review: the programme is solved for each of the last weeks, as if it were the
coming one and bore its part of the charge. That tells which peak the rest of the month will reach
anyway, and which step is worth holding. Every plan then takes the days beyond its horizon to reach
those.
"""

import numpy as np

from baselines.planners.programme import formulation
from baselines.planners.programme.demand import Aims, aimed_kw, has_an_end
from baselines.planners.programme.formulation import Caution, Horizon, Solution
from baselines.policy import View
from essm_env.config import Config
from essm_env.model.demand import Billing, billed_kw, booked_along, demand_kw, step_of
from essm_env.model.records import Floats, Ints, Record, Records

_SPREAD = 0.15  # The peak that is reached anyway differs from future to future by up to this part.
# A held step is a soft limit. All the next step's money is due if one day passes it by this part:
# the first in a plan, and the second in a review.
_PASSING, _PASSING_IN_REVIEW = 0.1, 0.05
# One unusual hour can set a month's peak, and a few futures seldom hold one. So a kWh is charged
# this part of a kW's price for each hour in which a car waits for it, or the reserve lacks it.
_CAUTION = 2e-4
_RESERVE = 0.5  # of the usable charge


class Month:
    """One episode's meter, and what is aimed at.

    Args:
        config: The environment's.
        terms: (slots, charges): those of the whole episode.
        observed: Where each charge's demand so far stands in an observation.
    """

    def __init__(self, config: Config, terms: Records, observed: Ints) -> None:
        self._config, self._terms, self._observed = config, terms, observed
        self._demands, self._slot, self._reviewed = config.demands.copy(), -1, -np.inf
        self._steps, self._anyway_kw = [0] * len(self._demands), np.zeros(len(self._demands))
        self._free_kw = np.zeros(len(self._demands))

    def note(self, view: View, k: int) -> None:
        """Book the last slot's import. If the demand that is observed is another, that holds."""
        config = self._config  # A coordinator is also asked once the last slot is over.
        slot = min(int(view.stores["slot"][k]), config.episode_slots - 1)
        if slot == self._slot + 1 > 0:
            billing = Billing(self._terms[self._slot : slot], self._demands)
            booked_along(billing, view.stores["last_import_kwh"][k : k + 1])
        self._slot, unit = slot, config.rules[0]["community_kwh"] / config.slot_hours
        for charge, kw in zip(self._demands, view.obs[k, self._observed] * unit, strict=True):
            if abs(demand_kw(charge) - kw) > 1e-4 * (unit + kw):
                charge["today_kw"], charge["top_kw"][: charge["daily_peaks"]] = 0.0, kw

    def is_new(self) -> bool:
        """Whether a charge's month starts with the present slot."""
        return bool(self._terms["starts"][self._slot].any())

    def slots_to_review(self) -> int:
        """How far ahead a review must look now, or 0 if none is due."""
        day = self._config.slots_a_day
        if 0 < self._slot - self._reviewed < day and not self.is_new():
            return 0
        return int(min(self._slots_left().max(), 7 * day))

    def _slots_left(self) -> Ints:
        """In each charge's month, after the present one."""
        ends = self._terms["ends_period"][self._slot :].copy()
        ends[self._config.episode_slots - 1 - self._slot] = True
        return np.asarray(ends.argmax(axis=0))

    def review(self, weeks: Horizon) -> None:
        """Choose the steps to hold, and find the peaks that will be reached anyway."""
        assert weeks.tree
        self._reviewed, chances, slots = self._slot, weeks.tree.chances, weeks.tree.lengths.sum()
        times = np.maximum(self._slots_left() + 1, slots) / slots  # that the weeks fit in the rest
        terms = self._in_steps(weeks.tree.lengths)
        terms["ends_period"], terms["part"] = False, terms["part"][0]
        terms["price"] = terms["price"][0] / times
        blank = self._demands.copy()
        blank["interval_kwh"] = blank["today_kw"] = blank["top_kw"] = 0.0

        def holding(steps: list[int]) -> Solution:
            most_kw = [aimed_kw(*held) for held in zip(blank, steps, strict=True)]
            later = np.tile(most_kw, (len(chances), 2, 1))
            aims = Aims(steps, later, self._passing(steps, _PASSING_IN_REVIEW))
            horizon = weeks._replace(billing=Billing(terms, blank), aims=aims)
            return formulation.solve(self._config, horizon, "simplex")

        # A step is held while the money that it may save is more than holding it costs.
        steps = [step_of(charge) for charge in self._demands]
        found = holding(steps)
        for c, charge in enumerate(self._demands):
            while has_an_end(charge, steps[c]):
                higher = [step + (at == c) for at, step in enumerate(steps)]
                freer, chance = holding(higher), (chances @ ~found.unheld[c]) ** times[c]
                saved = self._next_step_costs(c, steps[c]) * chance
                if (found.cost - freer.cost) * times[c] <= saved:
                    break
                steps, found = higher, freer
        self._steps, self._anyway_kw = steps, np.array([chances @ kw for kw in found.demands_kw])

    def billing(self, horizon: Horizon, goes_on: bool) -> Horizon:
        """`horizon` with the charges as they stand, and what the rest of the month will bring."""
        assert horizon.tree
        terms, chances = self._in_steps(horizon.tree.lengths), horizon.tree.chances
        steps = [
            max(step, step_of(own)) for step, own in zip(self._steps, self._demands, strict=True)
        ]
        later = np.zeros((len(chances), 2, len(steps)))
        quantiles = 2 * chances.cumsum() - chances - 1  # from -1 to 1
        for c, charge in enumerate(self._demands):
            if not goes_on or terms["ends_period"][-1, c]:
                continue
            if has_an_end(charge, steps[c]):
                most_kw = aimed_kw(charge, steps[c])
                later[:, :, c] = _daily_kw(charge, most_kw), most_kw
            else:
                later[:, 0, c] = self._anyway_kw[c] * (1 + _SPREAD * quantiles)
                later[:, 1, c] = max(self._anyway_kw[c], demand_kw(charge))
        self._free_kw = later[:, 0].min(axis=0) * ~terms["ends_period"].any(axis=0)
        aims = Aims(steps, later, self._passing(steps, _PASSING))
        caution = Caution(_CAUTION * terms["price"][0].sum() * self._config.slot_hours, _RESERVE)
        return horizon._replace(billing=Billing(terms, self._demands), aims=aims, caution=caution)

    def room_kwh(self) -> float:
        """What the present slot can import at no cost to any charge, as far as was planned."""
        room = np.inf
        for charge, terms, kw in zip(
            self._demands, self._terms[self._slot], self._free_kw, strict=True
        ):
            if terms["kw_a_kwh"]:
                kw = max(kw, charge["today_kw"], charge["top_kw"][charge["daily_peaks"] - 1])
                slots = max(1 / (terms["kw_a_kwh"] * self._config.slot_hours), 1)
                kwh = kw / terms["kw_a_kwh"]  # for the whole interval of the meter
                room = min(room, kwh - charge["interval_kwh"], kwh / slots)
        return room

    def _in_steps(self, lengths: Ints) -> Records:
        """The terms from the present slot on. A step that is longer than an interval is one."""
        firsts, terms = lengths.cumsum() - lengths, self._terms[self._slot :]
        terms = terms[np.minimum(np.arange(lengths.sum()), len(terms) - 1)]
        steps = terms[firsts]
        for name in ("ends_interval", "ends_day", "ends_period"):
            steps[name] = np.logical_or.reduceat(terms[name], firsts)
        most = 1 / (lengths[:, None] * self._config.slot_hours)
        steps["kw_a_kwh"] = np.minimum(np.maximum.reduceat(terms["kw_a_kwh"], firsts), most)
        return np.asarray(steps)

    def _next_step_costs(self, c: int, step: int) -> float:
        money = self._demands[c]["step_money"]
        return float((money[step + 1] - money[step]) * self._terms["part"][self._slot, c])

    def _passing(self, steps: list[int], part: float) -> Floats:
        """Money a kW, so that the next step's is due once one day is this `part` too high."""
        passing = np.zeros(len(steps))
        for c, (step, charge) in enumerate(zip(steps, self._demands, strict=True)):
            if has_an_end(charge, step):
                kw = part * max(charge["step_kw"][step], 1e-6) / charge["daily_peaks"]
                passing[c] = self._next_step_costs(c, step) / kw
        return passing


def _daily_kw(charge: Record, most_kw: float) -> float:
    """The peak that each later day may have, if the demand is to stay at `most_kw`."""
    count = charge["daily_peaks"]
    highest = np.sort(np.append(charge["top_kw"][:count], charge["today_kw"]))[::-1]
    taken = np.append(0, highest[: count - 1].cumsum())  # if so many of the highest stay so
    return float(
        ((count * max(most_kw, billed_kw(charge)) - taken) / np.arange(count, 0, -1)).min()
    )

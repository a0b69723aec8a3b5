"""Which sizes to play, and what each is worth.

A year under a causal policy takes from seconds to a minute, so there is no time for every capacity
at every power. One programme finds the best size under foresight, which is near the policy's. The
policy plays that size and the capacities beside it, and climbs on while the budget lasts. Where the
oracle is quick, it adds estimates of the rest of the range. The best of them all is always played.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from essm_bench.reporting.business_text import pays
from essm_bench.studies.business_case.foresight import best_size
from essm_bench.studies.business_case.trials import Player, Size, Trial, Trials
from essm_bench.studies.sizing import Finance, Row, over_its_life, payback_years
from essm_env.config import Config
from essm_env.scenarios.scenario import Scenario

USUAL_HOURS = (1.0, 2.0, 4.0)
_ROUND_NUMBERS = (1, 1.5, 2, 3, 5, 7)
# The capacities that are searched, in days of the community's load or solar, whichever is more.
_FEWEST_DAYS, _MOST_DAYS = 1 / 40, 2
_BUDGET, _SURVEY_BUDGET = 28, 15  # of effort, as `Trials` counts it
_NONE: Row = {"capacity": 0.0, "power_kw": 0.0, "saving_a_year": 0.0, "drawn_kwh": 0.0}


class Choices(NamedTuple):
    """The sizes on offer: any of these capacities with any of these durations, both rising."""

    capacities: Sequence[float]
    hours: Sequence[float]

    def nearest(self, size: Size) -> Size:
        sizes = (Size(capacity, hours) for capacity in self.capacities for hours in self.hours)
        return min(sizes, key=size.distance)

    def beside(self, size: Size) -> list[Size]:
        """One step away: first in capacity, and then in power."""
        return [
            *(Size(capacity, size.hours) for capacity in _around(self.capacities, size.capacity)),
            *(Size(size.capacity, hours) for hours in _around(self.hours, size.hours)),
        ]


def _around(values: Sequence[float], value: float) -> list[float]:
    at = values.index(value)
    return [values[other] for other in (at - 1, at + 1) if 0 <= other < len(values)]


def usual_capacities(config: Config) -> list[float]:
    typical = config.typical
    daily_kwh = 24 * config.n_households * max(typical.load_kw, typical.solar_kw)
    low, high = _FEWEST_DAYS * daily_kwh, _MOST_DAYS * daily_kwh
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    rounded = (float(f"{number}e{power}") for power in powers for number in _ROUND_NUMBERS)
    return [capacity for capacity in rounded if low <= capacity <= high]


class Search:
    """The sizes that have been tried for one community, by the policy or only by the oracle."""

    def __init__(self, trials: Trials, scenario: Scenario, choices: Choices) -> None:
        self._trials, self._scenario, self._choices = trials, scenario, choices
        self._has_oracle = trials.has_oracle(scenario)
        self.foreseen: Size | None = None  # the best under foresight, if that was asked
        self._sizes: set[Size] = set()
        trials.cell(Trial(scenario, Size(choices.capacities[0], choices.hours[0])))

    def rows(self) -> list[Row]:
        found = [self._trials.row(self._trial(size)) for size in sorted(self._sizes)]
        return [appraised(row, found, self._trials.finance) for row in found]

    def play_all(self) -> None:
        capacities, durations = self._choices
        self._play(
            [Size(capacity, hours) for capacity in capacities for hours in durations], "policy"
        )

    def find_best(self) -> None:
        trials, (capacities, durations) = self._trials, self._choices
        start = Size(capacities[len(capacities) // 2], durations[len(durations) // 2])
        if self._has_oracle:
            largest = trials.cell(self._trial(Size(capacities[-1], durations[0]), "ceiling"))
            ranges = (capacities[0], capacities[-1]), (durations[0], durations[-1])
            self.foreseen = best_size(largest, *ranges, trials.finance)
            start = self._choices.nearest(self.foreseen)
        beside = [size for size in self._choices.beside(start) if size.hours == start.hours]
        self._play([start, *beside], "policy")
        if self._has_oracle:
            # An estimate needs a size that both have played. The largest are seldom near the best.
            self._play([start], "oracle")
            spread = [Size(capacity, start.hours) for capacity in capacities[:-2:2]]
            wanted = [self._trial(size, "oracle") for size in spread if size not in self._sizes]
            if trials.affordable(wanted, _SURVEY_BUDGET) == wanted:
                self._play([trial.size for trial in wanted], "oracle")
        while sizes := self._next_for_the_policy():
            self._play(sizes, "policy")

    def _next_for_the_policy(self) -> list[Size]:
        leader = best_of(self.rows())
        if leader["estimated"]:  # The verdict itself is in doubt, so the budget gives way.
            return [size_of(leader)]
        trials = map(self._trial, self._choices.beside(size_of(leader)))
        unplayed = [trial for trial in trials if not self._trials.is_played(trial)]
        # With no oracle the start was a guess, and the climb must go all the way.
        budget = _BUDGET - self._trials.effort() if self._has_oracle else math.inf
        return [trial.size for trial in self._trials.affordable(unplayed, budget)]

    def _trial(self, size: Size, player: Player = "policy") -> Trial:
        return Trial(self._scenario, size, player)

    def _play(self, sizes: Iterable[Size], player: Player) -> None:
        trials = [self._trial(size, player) for size in sizes]
        self._trials.play(trials)
        self._sizes |= {trial.size for trial in trials}


def ladder_for(row: Row, tried: list[Row]) -> list[Row]:
    """A battery fades along the `tried` sizes whose duration is nearest its own."""
    farthest_first = sorted(tried, key=lambda other: -abs(math.log(other["hours"] / row["hours"])))
    nearest = {other["capacity"]: other for other in farthest_first}
    return [_NONE, *(nearest[size] for size in sorted(nearest))]


def appraised(row: Row, tried: list[Row], finance: Finance) -> Row:
    """`row` with its worth."""
    life = over_its_life(row, ladder_for(row, tried), finance)
    margin = life["net_present_value"] / row["capacity"]
    return {
        **row,
        **life,
        "outlay": finance.outlay(row),
        "payback_years": payback_years(row, _NONE, finance),
        "break_even_price": (finance.battery_price or 0) + margin,
    }


def best_of(rows: list[Row]) -> Row:
    """The size that earns the most. If none pays, the first that would as batteries get cheaper."""
    paying = [row for row in rows if pays(row)]
    key = "net_present_value" if paying else "break_even_price"
    # Of sizes that are as good but for rounding, the smallest and slowest is the better buy.
    smallest_first = sorted(paying or rows, key=lambda row: (row["capacity"], row["power_kw"]))
    top = max(row[key] for row in smallest_first)
    return next(row for row in smallest_first if row[key] >= top - 1e-4 * abs(top))


def size_of(row: Row) -> Size:
    return Size(row["capacity"], row["hours"])

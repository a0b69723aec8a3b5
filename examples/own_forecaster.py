"""What is a better forecast worth? `planner` plays the same weeks on three forecasters.

A forecaster is a function of the past and a number of slots. It returns some futures of each series
that it knows about, and `planner` fills in the rest.

It needs `pip install scikit-learn` and `essm data fetch day-ahead`.
Usage: python examples/own_forecaster.py [DAYS]
"""

import functools
import sys
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from baselines import make_policy
from essm_bench import compare

SERIES = ("load_kwh", "solar_kwh")
DAY, HORIZON = 24, 48  # slots, which last an hour here


def yesterday(past: dict[str, Any], slots: int) -> dict[str, Any]:
    """One future, in which the last 24 hours come again and again."""
    return {name: past[name][None, np.arange(slots) % DAY - DAY] for name in SERIES}


def totals_of(past: dict[str, Any]) -> Any:
    """(slots, series): the load and the solar of all the homes."""
    return np.column_stack([past[name].sum(axis=1) for name in SERIES])


def features(totals: Any, clock: int) -> Any:
    """The time of day, the last 24 hours, and the last week's mean day."""
    week = totals[-7 * DAY :].reshape(7, DAY, -1)
    return np.concatenate([[clock % DAY], week[-1].ravel(), week.mean(axis=0).ravel()])


class Trees:
    """Regression trees forecast the community's totals, and each tree's forecast is one future."""

    def __init__(self, env: Any) -> None:
        self.env = env.unwrapped

    @functools.cached_property
    def model(self) -> Any:
        """It is fitted at the first forecast, since `history` needs an episode that has begun."""
        history = self.env.history(270)  # training days only, and never a test day
        totals, clock = totals_of(history), history["clock"]
        ends = range(7 * DAY, len(totals) - HORIZON)
        inputs = [features(totals[:end], clock[end - 1]) for end in ends]
        targets = [totals[end : end + HORIZON].ravel() for end in ends]
        return ExtraTreesRegressor(10, min_samples_leaf=2, random_state=0).fit(inputs, targets)

    def __call__(self, past: dict[str, Any], slots: int) -> dict[str, Any]:
        week = {name: past[name][-7 * DAY :] for name in SERIES}
        inputs = features(totals_of(week), past["clock"][-1])[None]
        totals = np.array([tree.predict(inputs) for tree in self.model.estimators_])
        totals, futures = totals.reshape(len(totals), HORIZON, -1)[:, :slots], {}
        for at, name in enumerate(SERIES):
            # Each home gets its usual part of the total at that time of day.
            usual = week[name].reshape(7, DAY, -1).mean(axis=0)[np.arange(slots) % DAY] + 1e-9
            futures[name] = totals[..., at, None] * usual / usual.sum(axis=1, keepdims=True)
        return futures


if __name__ == "__main__":
    policies = {
        "yesterday": lambda env: make_policy("planner", env, forecaster=yesterday),
        "trees": lambda env: make_policy("planner", env, forecaster=Trees(env)),
        "default": "planner",
        "oracle": "oracle",
    }
    days = int(sys.argv[1]) if len(sys.argv) > 1 else None
    scores = compare(policies, scenario="day-ahead", seeds=1, episode_days=days)
    table = scores.summary()[["total_cost"]]
    table["saved_on_yesterday"] = table["total_cost"]["yesterday"] - table["total_cost"]
    print(table.round(2))
